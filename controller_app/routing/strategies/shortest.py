"""The k loop-free paths of least latency (Yen's algorithm)."""

from collections.abc import Sequence

import numpy as np
import scipy

from controller_app.network.topology import Topology
from controller_app.routing.paths import Pair, Path
from controller_app.routing.search import Arcs, Batch, Floats, Graph, Ints, Sparse, pack


def shortest_paths(topology: Topology, pairs: Sequence[Pair]) -> dict[Pair, Path]:
    """For those of the pairs that are connected."""
    graph = Graph(topology)
    found = zip(pairs, graph.to_paths(Batch.of(graph, pairs).shortest()), strict=True)
    return {pair: path for pair, path in found if path}


def k_shortest(batch: Batch, count: int, costs: Floats | None = None) -> list[Arcs]:
    """The shortest path of each pair, then the second shortest, and so on; empty past the last.

    `costs` is links by pairs, and takes the place of latency.
    """
    if count == 1 and costs is None:
        return [batch.shortest()]
    matrix, arc_of, link_of, share = _without_parallel_links(batch.graph)
    ranks: list[list[list[int]]] = [[] for _ in range(count)]
    ends = zip(batch.sources.tolist(), batch.targets.tolist(), strict=True)
    for pair, (source, target) in enumerate(ends):
        matrix.data = (batch.graph.length if costs is None else costs[:, pair])[link_of] * share
        trees = scipy.sparse.csgraph.yen(matrix, source, target, count, return_predecessors=True)[
            1
        ].tolist()
        for rank, paths in enumerate(ranks):
            arcs, at = [], target
            while rank < len(trees) and at != source:
                step = trees[rank][at], at
                arcs += arc_of[step]
                at = step[0]
            paths.append(arcs)
    return [pack(paths) for paths in ranks]


def _without_parallel_links(
    graph: Graph,
) -> tuple[Sparse, dict[tuple[int, int], list[int]], Ints, Floats]:
    """A matrix holds one edge a pair, so each further one gets a node of its own half way.

    Also gives the arcs that each edge stands for, and for each entry its link and its share of it.
    """
    arc_of: dict[tuple[int, int], list[int]] = {}
    parts, nodes = [], len(graph.switches)
    for arc, (tail, head) in enumerate(zip(graph.tail.tolist(), graph.head.tolist(), strict=True)):
        if (tail, head) in arc_of:
            arc_of |= {(tail, nodes): [arc], (nodes, head): []}
            parts += [(arc >> 1, 0.5)] * 2
            nodes += 1
        else:
            arc_of[tail, head] = [arc]
            parts.append((arc >> 1, 1.0))
    ends = np.array(list(arc_of), np.int32).T
    matrix = scipy.sparse.csr_array((np.arange(1, len(parts) + 1), tuple(ends)), (nodes, nodes))
    links, shares = np.array(parts)[matrix.data - 1].T
    return matrix, arc_of, links.astype(np.intp), shares
