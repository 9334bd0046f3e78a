"""OPR: the two paths of least joint failure probability (Cui, Stoica and Katz, section 4.1).

The paper minimises x'Py over a primary x and a backup y, and finds it by enumeration. For a given
x the best y is a shortest path, by the costs Px. So only x is enumerated here, a link at a time
from the source, and a start is dropped once a bound shows that it cannot beat the best pair:

    min over y of (Px)y  +  the least sum of g_i on any way on to the target
    min over y of (Px + d)y

Here g_i is the least that link i can cost beside any y (Gilmore and Lawler), and d_j is the least
that the rest of x can cost beside link j.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from controller_app.routing.exposure import Exposure
from controller_app.routing.search import BATCH_CELLS, Arcs, Batch, Flags, Floats, Ints, replaced

#: A pair of paths counts as optimal when none can be better by more than this share.
TOLERANCE = 1e-4


def opr(
    batch: Batch, exposure: Exposure, guess: list[Arcs], time_limit_s: float
) -> tuple[list[Arcs], Floats]:
    """Each pair's primary and backup, and by what share they may be worse than the optimum."""
    paths, gaps = list(guess), np.zeros(len(batch))
    for row in range(len(batch)):
        rows = np.array([row])
        joint = exposure.joint_probabilities(batch.sources[row], batch.targets[row])
        search = _Search(batch[rows], joint, [path[rows] for path in guess])
        gaps[row] = search.run(time_limit_s)
        best = sorted(search.best, key=lambda path: batch.graph.latency_of(path)[0])  # equation 5
        paths = [replaced(old, rows, new) for old, new in zip(paths, best, strict=True)]
    return paths, gaps


class _Starts(NamedTuple):
    """Paths from the source that have equally many links, one a row."""

    #: The last arc first.
    arcs: Arcs
    at: Ints
    #: No pair costs less whose primary starts so.
    bound: Floats

    def only(self, rows: Ints | Flags | slice) -> "_Starts":
        return _Starts(self.arcs[rows], self.at[rows], self.bound[rows])


class _Search:
    """Branch and bound for one pair. Many starts are extended at once, the longest first."""

    def __init__(self, pair: Batch, joint: Floats, guess: list[Arcs]) -> None:
        self._pair, self._graph, self._joint = pair, pair.graph, joint
        first, second = (self._graph.incidence(path) for path in guess)
        self.best, self._cost = guess, float((second @ (first @ joint).T)[0, 0])
        back = Batch(self._graph, pair.targets, pair.sources)
        #: Switches by links: d, for a start that has come to that switch.
        self._beside = back[np.zeros(len(joint), np.intp)].distances(joint)
        self._least = self._beside[pair.sources[0]]
        self._rest = back.distances(self._least[:, None])[:, 0]

    def run(self, time_limit_s: float) -> float:
        """Returns the gap."""
        until, source = perf_counter() + time_limit_s, self._pair.sources
        most = max(16, BATCH_CELLS // (8 * len(self._joint)))
        waiting = [_Starts(np.empty((1, 0), np.intp), source, self._rest[source])]
        while waiting and perf_counter() < until:
            starts = waiting.pop()
            starts = starts.only(np.argsort(starts.bound, kind="stable"))
            starts = starts.only(self._may_win(starts.bound))
            waiting += [starts.only(slice(most, None))] * (len(starts.at) > most)
            if len(starts.at):
                waiting.append(self._extended(starts.only(slice(most))))
        bound = min((each.bound.min(initial=np.inf) for each in waiting), default=np.inf)
        return float(1 - bound / self._cost) if self._may_win(bound) else 0.0

    def _may_win(self, bound: Floats | float) -> Flags:
        return np.less(bound, self._cost * (1 - TOLERANCE))

    def _extended(self, starts: _Starts) -> _Starts:
        """By one link in every way. The best that reaches the target may become the best pair."""
        graph = self._graph
        rows, arcs = np.nonzero(graph.tail == starts.at[:, None])
        longer, at = np.column_stack([arcs, starts.arcs[rows]]), graph.head[arcs]
        new = _Starts(longer, at, self._least[longer >> 1].sum(axis=1) + self._rest[at])
        is_simple = (graph.tail[longer] != at[:, None]).all(axis=1)
        new = new.only(is_simple & self._may_win(new.bound))

        costs = (graph.incidence(new.arcs) @ self._joint).T
        both = np.hstack([costs, costs + self._beside[new.at].T])
        copies = self._pair[np.zeros(both.shape[1], np.intp)]
        alone, with_rest = np.split(copies.distances(both)[self._pair.targets[0]], 2)
        arrived = new.at == self._pair.targets[0]
        if arrived.any():
            row = np.flatnonzero(arrived)[alone[arrived].argmin()]
            if self._may_win(alone[row]):
                self.best = [new.arcs[[row]], self._pair.cheapest(costs[:, [row]])]
                self._cost = float(alone[row])
        return new._replace(bound=np.maximum(alone + self._rest[new.at], with_rest)).only(~arrived)
