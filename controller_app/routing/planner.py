"""Path sets for pairs of switches, by any strategy and backup method."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from controller_app.availability.scenarios import YEAR_S, Scenario
from controller_app.network.topology import Topology
from controller_app.routing.backups import fpr, ssr
from controller_app.routing.disjoint import suurballe
from controller_app.routing.exposure import Exposure
from controller_app.routing.independent import independent
from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.search import Arcs, Batch, Graph, filled
from controller_app.routing.settings import Settings
from controller_app.routing.shortest import k_shortest

#: Pairs times links in one batch: enough to hide Python's overhead, and small enough for the cache.
BATCH_CELLS = 1_000_000
YEAR_MIN = YEAR_S / 60

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    batch: Batch
    exposure: Exposure
    settings: Settings


STRATEGIES: Mapping[str, Callable[[Problem], list[Arcs]]] = {
    "ahw": lambda p: independent(p.batch, p.exposure, p.settings.paths, p.settings.max_stretch),
    "suurballe": lambda p: suurballe(p.batch, p.settings.paths),
    "shortest": lambda p: k_shortest(p.batch, p.settings.paths),
}

BACKUPS: Mapping[str, Callable[[Problem, list[Arcs]], list[Arcs]]] = {
    "fpr": lambda p, working: [fpr(p.batch, p.exposure, working)],
    "ssr": lambda p, working: [ssr(p.batch, working)],
    "none": lambda p, working: [],
}


def choose_paths(
    topology: Topology, scenarios: Sequence[Scenario], pairs: Sequence[Pair], settings: Settings
) -> dict[Pair, PathSet]:
    """A path set for each pair. It is empty where the two are not connected."""
    graph = Graph(topology)
    exposure = Exposure(graph, scenarios)
    chosen = dict.fromkeys(pairs, PathSet())
    for some in _in_batches([pair for pair in pairs if graph.connects(pair)], graph):
        problem = Problem(Batch.of(graph, some), exposure, settings)
        working = STRATEGIES[settings.strategy](problem)
        backups = BACKUPS[settings.backup](problem, working)
        for pair, *paths in zip(some, *map(graph.to_paths, working + backups), strict=True):
            chosen[pair] = _path_set(paths[: len(working)], paths[len(working) :])
    return chosen


def expected_downtime_min(
    topology: Topology, scenarios: Sequence[Scenario], path_sets: Mapping[Pair, PathSet]
) -> dict[Pair, float]:
    """The minutes a year in which all of a pair's paths are down, if the scenarios hold."""
    graph = Graph(topology)
    exposure = Exposure(graph, scenarios)
    downtime = dict.fromkeys(path_sets, YEAR_MIN)
    for some in _in_batches([pair for pair, found in path_sets.items() if found.working], graph):
        batch, sets = Batch.of(graph, some), [path_sets[pair].paths for pair in some]
        ranks = [
            graph.to_arcs([paths[rank] if rank < len(paths) else None for paths in sets])
            for rank in range(max(map(len, sets)))
        ]
        failure = exposure.failure([exposure.hits(batch, paths) for paths in filled(ranks)])
        downtime.update(zip(some, (failure * YEAR_MIN).tolist(), strict=True))
    return downtime


def _in_batches(pairs: list[T], graph: Graph) -> Iterator[list[T]]:
    size = max(64, BATCH_CELLS // max(1, len(graph.links)))
    return (pairs[start : start + size] for start in range(0, len(pairs), size))


def _path_set(working: Sequence[Path | None], backups: Sequence[Path | None]) -> PathSet:
    """Methods repeat a path, or leave it empty, where the graph has no more to give."""
    distinct = sorted(dict.fromkeys(filter(None, working)), key=lambda path: path.latency_ms)
    return PathSet(tuple(distinct), tuple(p for p in backups if p and p not in distinct))
