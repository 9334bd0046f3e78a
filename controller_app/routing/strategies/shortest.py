"""The k loop-free paths of least latency (Yen's algorithm)."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import yen

from controller_app.network.topology import Topology
from controller_app.routing.paths import Pair, Path
from controller_app.routing.search import Arcs, Batch, Graph, pack


def shortest_paths(topology: Topology, pairs: Sequence[Pair]) -> dict[Pair, Path]:
    """For those of the pairs that are connected."""
    graph = Graph(topology)
    found = zip(pairs, graph.to_paths(Batch.of(graph, pairs).shortest()), strict=True)
    return {pair: path for pair, path in found if path}


def k_shortest(batch: Batch, count: int) -> list[Arcs]:
    """The shortest path of each pair, then the second shortest, and so on; empty past the last."""
    if count == 1:
        return [batch.shortest()]
    matrix, arc_of = _without_parallel_links(batch.graph)
    ranks: list[list[list[int]]] = [[] for _ in range(count)]
    for source, target in zip(batch.sources.tolist(), batch.targets.tolist(), strict=True):
        trees = yen(matrix, source, target, count, return_predecessors=True)[1].tolist()
        for rank, paths in enumerate(ranks):
            arcs, at = [], target
            while rank < len(trees) and at != source:
                step = trees[rank][at], at
                arcs += arc_of[step]
                at = step[0]
            paths.append(arcs)
    return [pack(paths) for paths in ranks]


def _without_parallel_links(graph: Graph) -> tuple[csr_array, dict[tuple[int, int], list[int]]]:
    """A matrix holds one edge a pair, so each further one gets a node of its own half way."""
    arc_of: dict[tuple[int, int], list[int]] = {}
    lengths, nodes = [], len(graph.switches)
    for arc, (tail, head) in enumerate(zip(graph.tail.tolist(), graph.head.tolist(), strict=True)):
        if (tail, head) in arc_of:
            arc_of |= {(tail, nodes): [arc], (nodes, head): []}
            lengths += [graph.length[arc >> 1] / 2] * 2
            nodes += 1
        else:
            arc_of[tail, head] = [arc]
            lengths.append(graph.length[arc >> 1])
    ends = np.array(list(arc_of), np.int32).T
    return csr_array((lengths, tuple(ends)), (nodes, nodes)), arc_of
