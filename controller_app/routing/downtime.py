"""The minutes a year in which all of a pair's paths are down: as expected, or as observed."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from operator import mul

import numpy as np

from controller_app.availability.scenarios import YEAR_S, Scenario
from controller_app.network.topology import Topology
from controller_app.routing.exposure import Exposure, Hits
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.search import Batch, Floats, Graph, filled

YEAR_MIN = YEAR_S / 60


def expected_downtime_min(
    topology: Topology, forecast: Sequence[Scenario], path_sets: Mapping[Pair, PathSet]
) -> dict[Pair, float]:
    """The scenarios are independent causes, which may also strike at once."""
    return _downtime_min(topology, forecast, path_sets, Exposure.failure)


def observed_downtime_min(
    topology: Topology, observed: Sequence[Scenario], path_sets: Mapping[Pair, PathSet]
) -> dict[Pair, float]:
    """The scenarios are separate stretches of time, so those that hit every path add up."""

    def cost(exposure: Exposure, hits: Sequence[Hits]) -> Floats:
        weight: Floats = reduce(mul, (each.sign() for each in hits)) @ exposure.weight
        return weight

    return _downtime_min(topology, observed, path_sets, cost)


def unavoidable_downtime_min(
    topology: Topology, observed: Sequence[Scenario], pairs: Sequence[Pair]
) -> dict[Pair, float]:
    """The time in which the map itself had no way between the two. No paths can do better."""
    graph = Graph(topology)
    batch, apart = Batch.of(graph, pairs), np.zeros(len(pairs))
    for links, weight, _ in observed:
        island = graph.islands_without(links)
        apart += weight * (island[batch.sources] != island[batch.targets])
    return dict(zip(pairs, (apart * YEAR_MIN).tolist(), strict=True))


def _downtime_min(
    topology: Topology,
    scenarios: Sequence[Scenario],
    path_sets: Mapping[Pair, PathSet],
    share_down: Callable[[Exposure, Sequence[Hits]], Floats],
) -> dict[Pair, float]:
    graph = Graph(topology)
    exposure = Exposure(graph, scenarios)
    downtime = dict.fromkeys(path_sets, YEAR_MIN)
    for some, batch in Batch.split(graph, [pair for pair, s in path_sets.items() if s.working]):
        sets = [path_sets[pair].paths for pair in some]
        ranks = [
            graph.to_arcs([paths[rank] if rank < len(paths) else None for paths in sets])
            for rank in range(max(map(len, sets)))
        ]
        share = share_down(exposure, [exposure.hits(batch, paths) for paths in filled(ranks)])
        downtime.update(zip(some, (share * YEAR_MIN).tolist(), strict=True))
    return downtime
