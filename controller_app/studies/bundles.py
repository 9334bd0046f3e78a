"""Networks like those of Table 3 in Zhang, Perrig and Zhang: all short paths between two nodes."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, pairwise
from math import log
from pathlib import Path as File
from random import Random
from typing import NamedTuple

import networkx

from controller_app.errors import InputError
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import Link, Topology
from controller_app.routing.paths import Pair, Path
from controller_app.studies.study import Row

PAIRS_TRIED = 150


class _Kind(NamedTuple):
    links: int
    paths: int
    most_hops: int
    #: For the stand-in, a graph grown by preferential attachment: its nodes, and each one's links.
    grown: tuple[int, int]
    #: How the name of Rocketfuel's file starts.
    isp: str | None = None


TABLE_3 = {
    "AS-Small": _Kind(26, 13, 4, (40, 2)),
    "AS-Large": _Kind(129, 79, 4, (150, 4)),
    "ISP-Deep": _Kind(268, 698, 6, (200, 2), isp="1221"),
    "ISP-Wide": _Kind(322, 296, 3, (120, 16), isp="1239"),
}


class Bundle(NamedTuple):
    """A pair's short paths, and the network that they make up."""

    topology: Topology
    pair: Pair
    #: The shortest first.
    paths: list[Path]
    size: Row


def table_3(random: Random, rocketfuel: File | None) -> dict[str, Bundle]:
    return {name: _bundle(kind, random, rocketfuel) for name, kind in TABLE_3.items()}


def _bundle(kind: _Kind, random: Random, rocketfuel: File | None) -> Bundle:
    """Of the pair that comes nearest to the table's counts."""
    if rocketfuel and kind.isp:
        if not (files := sorted(rocketfuel.glob(f"{kind.isp}*latencies*"))):
            raise InputError(
                f"--data {rocketfuel}: expected a folder with {kind.isp}-latencies.intra."
            )
        source, edges = "Rocketfuel", [k.ends for k in load_topology(files[0]).links.values()]
    else:
        grown = networkx.barabasi_albert_graph(*kind.grown, seed=random)
        source, edges = "made up", [(f"n{one}", f"n{other}") for one, other in grown.edges]
    graph = networkx.Graph(edges)

    def distance(paths: list[Path]) -> float:
        links = len({link for path in paths for link in path.links})
        return abs(log((links + 1) / kind.links)) + abs(log((len(paths) + 1) / kind.paths))

    nodes, degrees = zip(*graph.degree, strict=True)
    pairs = (random.choices(nodes, degrees, k=2) for _ in range(PAIRS_TRIED))
    found = ([*islice(_paths(graph, a, b, kind.most_hops), 2 * kind.paths)] for a, b in pairs)
    if len(paths := sorted(min(found, key=distance), key=lambda path: len(path.links))) < 2:
        raise InputError(
            f"--data {rocketfuel}: AS{kind.isp} has too few paths. Is it Rocketfuel's?"
        )
    steps = (step for p in paths for step in zip(p.links, p.switches, p.switches[1:], strict=False))
    topology = Topology.of(Link(id_, (min(ends), max(ends))) for id_, *ends in steps)
    size: Row = {"source": source, "links": len(topology.links), "paths": len(paths)}
    size |= {"links in Table 3": kind.links, "paths in Table 3": kind.paths}
    return Bundle(topology, (paths[0].switches[0], paths[0].switches[-1]), paths, size)


def _paths(
    graph: "networkx.Graph[str]", source: str, target: str, most_hops: int
) -> Iterator[Path]:
    """networkx lists these too, but without turning back where the target is out of reach."""
    hops_left = defaultdict(lambda: most_hops, networkx.shortest_path_length(graph, target))
    walks: list[tuple[str, ...]] = [(source,)] * (source != target)
    while walks:
        if (walk := walks.pop())[-1] == target:
            links = (" ".join(sorted(ends)) for ends in pairwise(walk))
            yield Path(walk, tuple(links), len(walk) - 1)
        else:
            onward = (n for n in graph[walk[-1]] if n not in walk)
            walks += ((*walk, n) for n in onward if len(walk) + hops_left[n] <= most_hops)
