"""Suurballe's method: k paths that share as few links as they can, with the least total latency."""

import numpy as np

from controller_app.routing.search import NO_ARC, Arcs, Batch, Ints


def suurballe(batch: Batch, count: int) -> list[Arcs]:
    """A minimum-cost flow, one augmenting path at a time.

    Each further use of a link costs more than any detour, so where no disjoint set exists the
    paths share only what they must.
    """
    length = np.repeat(batch.graph.length, 2)[:, None]
    sharing = length.sum()
    flow = np.zeros((len(length), len(batch)), np.int8)  # flow[a] == -flow[a ^ 1]
    for _ in range(count):
        costs = np.where(flow >= 0, length + sharing * flow, sharing * (flow + 1) - length)
        # With one more for each hop, no cycle of the residual graph is free.
        arcs, pairs = _entries(batch.search(costs + 1))
        flow[arcs, pairs] += 1
        flow[arcs ^ 1, pairs] -= 1
    paths = []
    for _ in range(count):
        paths.append(batch.search(np.where(flow > 0, length, np.inf)))
        flow[_entries(paths[-1])] -= 1
    return paths


def _entries(paths: Arcs) -> tuple[Ints, Ints]:
    used = paths != NO_ARC
    return paths[used], np.nonzero(used)[0]
