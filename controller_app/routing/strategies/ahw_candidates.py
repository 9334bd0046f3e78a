"""Choosing among candidate paths by their AHWs, as Zhang, Perrig and Zhang do.

Both methods maximise the MAM: they minimise the observed time in which all chosen paths were down.
The rows of `observed` are the paper's atomic intervals, merged where the same links are down.
"""

import numpy as np
import scipy

from controller_app.routing.exposure import Exposure
from controller_app.routing.search import NO_ARC, Arcs, Batch, Flags, Floats, Ints, filled, replaced
from controller_app.routing.strategies.solver import minimise


def greedy(batch: Batch, observed: Exposure, candidates: list[Arcs], count: int) -> list[Arcs]:
    """Table 2: add the path that covers the most uncovered time, until none covers any more."""
    downs = [observed.hits(batch, paths).sign() for paths in filled(candidates)]
    picks = [np.argmin([down @ observed.weight for down in downs], axis=0)]
    uncovered = None
    while len(picks) < count:
        latest = sum(
            scipy.sparse.diags_array(1.0 * (picks[-1] == n)) @ down for n, down in enumerate(downs)
        )
        uncovered = latest if uncovered is None else uncovered * latest
        gains = np.array([(uncovered - uncovered * down) @ observed.weight for down in downs])
        picks.append(np.where(gains.max(axis=0) > 0, gains.argmax(axis=0), -1))
    return [_picked(candidates, pick) for pick in picks]


def integer_program(
    batch: Batch, observed: Exposure, candidates: list[Arcs], count: int
) -> list[Arcs]:
    """Theorem 2, one pair at a time. Among equally available sets, it takes the shorter paths."""
    downs = [observed.hits(batch, paths) for paths in candidates]
    picks = np.full((count, len(batch)), -1)
    for pair in range(len(batch)):
        own = [
            down.indices[down.indptr[pair] : down.indptr[pair + 1]]
            for down, paths in zip(downs, candidates, strict=True)
            if paths[pair, 0] != NO_ARC
        ]
        intervals = np.unique(np.concatenate(own))
        covers = np.array([~np.isin(intervals, rows) for rows in own]).T
        chosen = _best_cover(covers, observed.weight[intervals], min(count, len(own)))
        picks[: len(chosen), pair] = chosen
    return [_picked(candidates, pick) for pick in picks]


def _best_cover(covers: Flags, lengths: Floats, count: int) -> Ints:
    """Maximise the sum of |a_j| y_j, with y_j at most the sum of x_i over a_j's covering set."""
    paths = covers.shape[1]
    # An interval that too few paths miss, or that all do, is the same whatever is chosen.
    in_doubt = covers.any(axis=1) & ((~covers).sum(axis=1) >= count)
    covers, merged = np.unique(covers[in_doubt], axis=0, return_inverse=True)
    if covers[:, :count].any(axis=1).all():
        return np.arange(count)
    lengths = np.bincount(merged.ravel(), lengths[in_doubt]).astype(float)
    # In units of the shortest interval, so that the preference for low ranks decides only ties.
    lengths /= max(lengths.min(), lengths.max() * 1e-8)
    rank = np.arange(paths) / (paths * count * 100)
    solution = minimise(
        costs=np.concatenate([rank, -lengths]),
        binary=paths,
        constraints=[
            (np.hstack([covers, -np.eye(len(covers))]), 0, np.inf),
            (np.concatenate([np.ones(paths), np.zeros(len(covers))]), count, count),
        ],
    )
    assert solution.values is not None  # any `count` paths are feasible, and there is no limit
    return np.flatnonzero(solution.values[:paths] > 0.5)


def _picked(candidates: list[Arcs], pick: Ints) -> Arcs:
    paths = np.full((len(pick), 1), NO_ARC)
    for number, candidate in enumerate(candidates):
        paths = replaced(paths, pick == number, candidate[pick == number])
    return paths
