"""How a route crosses a domain, under each of the three repairs of Li et al., section VI.A."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller_app.availability.scenarios import RiskModel
from controller_app.network.topology import Topology
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.paths import Pair, Path
from controller_app.routing.search import Batch, Graph
from controller_app.routing.settings import Settings
from controller_app.routing.strategies.shortest import shortest_paths

Across = Mapping[Pair, Path]


class Transit(NamedTuple):
    """From one border to another."""

    main: Path
    #: Each leaves the main path at one switch, and joins it again at a later one.
    bypasses: tuple[Path, ...] = ()
    #: Whether other domains are to rely on it. If not, their sources turn to their backups.
    up: bool = True

    def reversed(self) -> "Transit":
        return Transit(self.main.reversed(), tuple(map(Path.reversed, self.bypasses)), self.up)


def _by_neighbours(sound: Topology, _: RiskModel, usual: Across) -> dict[Pair, Transit]:
    """The path stays. Each of its links has a detour, of which only the link's two ends know."""
    steps = {
        pair: [*zip(p.links, p.switches, p.switches[1:], strict=False)] for pair, p in usual.items()
    }
    wanted, graph = [*dict.fromkeys(step for path in steps.values() for step in path)], Graph(sound)
    closed = np.equal.outer(np.array(graph.links, object), np.array([s[0] for s in wanted], object))
    batch = replace(Batch.of(graph, [step[1:] for step in wanted]), closed=closed)
    detour = dict(zip(wanted, graph.to_paths(batch.shortest()), strict=True))
    return {
        pair: Transit(
            path,
            tuple(filter(None, map(detour.get, steps[pair]))),
            up=all(step[0] in sound.links or detour[step] for step in steps[pair]),
        )
        for pair, path in usual.items()
    }


def _by_borders(sound: Topology, model: RiskModel, usual: Across) -> dict[Pair, Transit]:
    """The shortest path that is whole, and its FPR backup. Other domains notice nothing."""
    sets = choose_paths(sound, model, list(usual), Settings(strategy="shortest", paths=1))
    return {
        pair: Transit(paths.working[0], paths.backups)
        if paths.working
        else Transit(usual[pair], up=False)
        for pair, paths in sets.items()
    }


def _by_the_source(sound: Topology, _: RiskModel, usual: Across) -> dict[Pair, Transit]:
    """The failure is told to all. The path is mended too, for those with no other route."""
    whole = shortest_paths(sound, list(usual))
    return {
        pair: Transit(whole.get(pair, path), up=sound.links.keys() >= {*path.links})
        for pair, path in usual.items()
    }


#: Each takes the domain with only its sound links, and the paths across it when all is well.
REPAIRS: Mapping[str, Callable[[Topology, RiskModel, Across], dict[Pair, Transit]]] = {
    "neighbour": _by_neighbours,
    "border": _by_borders,
    "domain": _by_the_source,
}
