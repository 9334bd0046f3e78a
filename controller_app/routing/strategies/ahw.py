"""The `ahw` strategy: the k paths that are least likely to be down together.

The problem is NP-complete (Zhang, Perrig and Zhang, Theorem 1), and the independent path is often
not a short one, so choosing among candidates misses it. This is a local search over the whole
graph instead:

1. Start from Suurballe's paths, so that the result is never worse than disjoint ones.
2. *Descend*: search for each path again, against the scenarios that hit the others.
3. *Kick*: where a scenario still hits every path, send one path around it, whatever the others
   are doing; find the others anew; descend; and keep the better set.
"""

from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np

from controller_app.routing.exposure import Exposure
from controller_app.routing.search import Arcs, Batch, Flags, Floats, Ints, replaced
from controller_app.routing.strategies.suurballe import suurballe

DESCENT_ROUNDS = 3
KICKS = 3
#: How much more a kicked path minds the scenarios that it is to avoid than any others.
KICK_WEIGHT = 30.0
#: Prices of latency, in the path's own risk, that are tried in turn to meet the stretch limit.
LATENCY_PRICES = (0.3, 1.5, 8.0)

_NOISE = 1e-6


def independent(batch: Batch, exposure: Exposure, count: int, max_stretch: float) -> list[Arcs]:
    shortest = batch.shortest()
    limit_ms = np.maximum(batch.graph.latency_of(shortest), 1e-9) * max_stretch * (1 + 1e-9)
    search = _Search(batch, exposure, shortest, limit_ms)
    if count == 1:
        return [search.within_limit(np.outer(exposure.link_hazard, np.ones(len(batch))))]

    paths = suurballe(batch, count)
    too_long = np.flatnonzero(~search.meets_limit(paths))
    paths[0] = replaced(paths[0], too_long, shortest[too_long])
    return search.kick(search.descend(paths))


@dataclass(frozen=True)
class _Search:
    batch: Batch
    exposure: Exposure
    shortest: Arcs
    limit_ms: Floats

    def __getitem__(self, rows: Ints) -> "_Search":
        return _Search(self.batch[rows], self.exposure, self.shortest[rows], self.limit_ms[rows])

    def descend(self, paths: list[Arcs]) -> list[Arcs]:
        paths, count = list(paths), len(paths)
        untried = np.full(len(self.batch), count)  # paths left to try since the last gain
        for turn in range(DESCENT_ROUNDS * count):
            rows, at = np.flatnonzero(untried > 0), (count - 1 - turn) % count
            if not len(rows):
                break
            part, old = self[rows], [path[rows] for path in paths]
            others = old[:at] + old[at + 1 :]
            new = part.best_beside(others)
            gained = part.prefers([*others, new], old)
            paths[at] = replaced(paths[at], rows[gained], new[gained])
            untried[rows] = np.where(gained, count, untried[rows]) - 1
        return paths

    def kick(self, paths: list[Arcs]) -> list[Arcs]:
        avoid = None
        latest = paths
        for kick in range(KICKS):
            fatal = reduce(mul, (self.exposure.hits(self.batch, path).sign() for path in latest))
            avoid = fatal if avoid is None else avoid.maximum(fatal)
            rows = np.flatnonzero(np.diff(avoid.indptr))
            if not len(rows):
                break
            part = self[rows]
            costs = self.exposure.spread(avoid[rows]) * KICK_WEIGHT
            costs += self.exposure.link_hazard[:, None]
            # The kicked path is in turn the one that meets the stretch limit, and a free one.
            new = [part.within_limit(costs) if kick % 2 else part.batch.cheapest(costs)]
            while len(new) < len(paths):
                new.append(part.best_beside(new))
            new = part.descend(new[::-1])
            gained = part.prefers(new, [path[rows] for path in paths])
            latest = [replaced(old, rows, path) for old, path in zip(paths, new, strict=True)]
            paths = [replaced(o, rows[gained], n[gained]) for o, n in zip(paths, new, strict=True)]
        return paths

    def best_beside(self, others: list[Arcs]) -> Arcs:
        """The path that best adds to `others`. It meets the stretch limit if none of them does."""
        costs = self.exposure.link_costs([self.exposure.hits(self.batch, p) for p in others])
        return self.within_limit(costs, excused=self.meets_limit(others))

    def within_limit(self, costs: Floats, excused: Flags | bool = False) -> Arcs:
        """Cheap paths that meet the stretch limit, found by putting a rising price on latency."""
        graph, paths = self.batch.graph, self.batch.cheapest(costs)
        rows = np.flatnonzero(~(self.meets_limit([paths]) | excused))
        # At a price of one, the limit's worth of latency costs as much as the shortest path's risk.
        risk = graph.incidence(self.shortest[rows]).multiply(costs[:, rows].T).sum(axis=1)
        unit = np.zeros(len(self.batch))
        unit[rows] = risk / self.limit_ms[rows]
        for price in LATENCY_PRICES:
            if not len(rows):
                return paths
            priced = costs[:, rows] + np.outer(graph.latency_ms, price * unit[rows])
            paths = replaced(paths, rows, self.batch[rows].cheapest(priced))
            rows = rows[graph.latency_of(paths[rows]) > self.limit_ms[rows]]
        return replaced(paths, rows, self.shortest[rows])

    def meets_limit(self, paths: list[Arcs]) -> Flags:
        quickest_ms = np.min([self.batch.graph.latency_of(path) for path in paths], axis=0)
        meets: Flags = quickest_ms <= self.limit_ms
        return meets

    def prefers(self, new: list[Arcs], old: list[Arcs]) -> Flags:
        """Whether the new set fails less, or as much with less latency."""
        (new_risk, new_ms), (old_risk, old_ms) = self._score(new), self._score(old)
        level = new_risk <= old_risk * (1 + _NOISE)
        return (new_risk < old_risk * (1 - _NOISE)) | (level & (new_ms < old_ms * (1 - _NOISE)))

    def _score(self, paths: list[Arcs]) -> tuple[Floats, Floats]:
        risk = self.exposure.failure([self.exposure.hits(self.batch, path) for path in paths])
        return risk, np.sum([self.batch.graph.latency_of(path) for path in paths], axis=0)
