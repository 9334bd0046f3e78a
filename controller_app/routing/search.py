"""Shortest-path searches for many pairs at once, each pair with link costs of its own.

Every method here needs several searches a pair, and a search in Python costs a millisecond. So a
*batch* of pairs goes through Bellman-Ford together: distances are a switches-by-pairs array, and
relaxing one switch is a few numpy calls for all pairs. Sweeping back and forth in breadth-first
order settles a real map in about five sweeps.

Link number `l` is crossed by arc `2l` from its first end, and by arc `2l + 1` from its second.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from controller_app.network.components import Components
from controller_app.network.topology import Topology
from controller_app.routing.paths import Pair, Path

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
#: scipy loads each of its parts on first use. The controller itself needs none, only its planner.
Sparse: TypeAlias = "scipy.sparse.csr_array"

#: One path a row, as arcs from the target back to the source, padded with NO_ARC.
Arcs = NDArray[np.intp]
NO_ARC = -1

#: Pairs times links in one batch: enough to hide Python's overhead, and small for the cache.
BATCH_CELLS = 600_000
#: What all links cost together, when costs are made whole numbers.
COST_UNITS = 2.0**44


class Graph:
    """A topology as arrays."""

    def __init__(self, topology: Topology) -> None:
        self.switches = list(topology.switches)
        self.links = list(topology.links)
        self.switch_number = {name: number for number, name in enumerate(self.switches)}
        self.link_number = {id_: number for number, id_ in enumerate(self.links)}
        links, size = topology.links.values(), len(self.switches)
        self.tail = np.array([self.switch_number[e] for link in links for e in link.ends], np.intp)
        self.head = self.tail[np.arange(len(self.tail)) ^ 1]
        self.latency_ms = np.array([link.latency_ms for link in links], float)
        #: Latency in whole numbers, so that sums are exact, with ties going to fewer hops.
        self.length = np.round(self.latency_ms * 1e4) * 4 * size + 2

        self.island = self.islands_without(())
        self.degree = np.bincount(self.head, minlength=size)
        self.arcs_by_head = np.argsort(self.head, kind="stable")
        self.first_arc_into = np.cumsum(self.degree) - self.degree

    @cached_property
    def sweep(self) -> list[tuple[int, Ints, tuple[Ints, Ints]]]:
        """Each switch, its neighbours, and the arcs and the links that come from them."""
        into = np.split(self.arcs_by_head, self.first_arc_into[1:])
        neighbours = [self.tail[arcs].tolist() for arcs in into]

        def breadth_first(start: int) -> list[int]:
            order, seen = [start], {start}
            for switch in order:
                order += (new := [s for s in dict.fromkeys(neighbours[switch]) if s not in seen])
                seen.update(new)
            return order

        # It starts from an edge of each island, which is where a first search ends.
        starts = np.unique(self.island[self.degree > 0]).tolist()
        order = (s for start in starts for s in breadth_first(breadth_first(start)[-1]))
        return [(s, self.tail[into[s]], (into[s], into[s] >> 1)) for s in order]

    def islands_without(self, links: Iterable[str]) -> Ints:
        """For each switch one that stands for all that the other links still connect it to."""
        lost = {*links}
        ends = zip(self.links, self.tail[::2].tolist(), self.head[::2].tolist(), strict=True)
        islands = Components((one, other) for link, one, other in ends if link not in lost)
        return np.array([islands[switch] for switch in range(len(self.switches))], np.intp)

    def connects(self, pair: Pair) -> bool:
        one, other = (self.island[self.switch_number[end]] for end in pair)
        return bool(one == other)

    def latency_of(self, paths: Arcs) -> Floats:
        total: Floats = np.append(self.latency_ms, 0.0)[paths >> 1].sum(axis=1)
        return total

    def incidence(self, paths: Arcs) -> Sparse:
        """A paths-by-links matrix with a one for each link of each path."""
        used = paths != NO_ARC
        starts = np.append(0, np.cumsum(used.sum(axis=1)))
        shape = len(paths), len(self.links)
        return scipy.sparse.csr_array((np.ones(starts[-1]), paths[used] >> 1, starts), shape)

    def to_paths(self, paths: Arcs) -> list[Path | None]:
        tails = [self.switches[switch] for switch in self.tail]
        result: list[Path | None] = []
        sizes = (paths != NO_ARC).sum(axis=1).tolist()
        latencies = self.latency_of(paths).round(6).tolist()
        for row, size, latency_ms in zip(paths.tolist(), sizes, latencies, strict=True):
            if not size:
                result.append(None)
                continue
            arcs = row[size - 1 :: -1]
            switches = (*[tails[arc] for arc in arcs], tails[arcs[-1] ^ 1])
            result.append(Path(switches, tuple([self.links[a >> 1] for a in arcs]), latency_ms))
        return result

    def to_arcs(self, paths: Sequence[Path | None]) -> Arcs:
        first_end = [self.switches[switch] for switch in self.tail[::2]]
        rows = []
        for path in paths:
            links = [self.link_number[link] for link in path.links] if path else []
            hops = zip(links, path.switches if path else (), strict=False)
            rows.append([2 * link + (first_end[link] != tail) for link, tail in hops][::-1])
        return pack(rows)


@dataclass(frozen=True)
class Batch:
    """Pairs of switches that are searched together."""

    graph: Graph
    sources: Ints
    targets: Ints
    #: Links by pairs: those that a pair may not use.
    closed: Flags | None = None

    @classmethod
    def of(cls, graph: Graph, pairs: Sequence[Pair]) -> "Batch":
        numbers = [[graph.switch_number[end] for end in pair] for pair in pairs]
        return cls(graph, *np.array(numbers, np.intp).reshape(-1, 2).T)

    @classmethod
    def split(
        cls, graph: Graph, pairs: Sequence[Pair], most: int | None = None
    ) -> Iterator[tuple[Sequence[Pair], "Batch"]]:
        size = most or max(64, BATCH_CELLS // max(1, len(graph.links)))
        for start in range(0, len(pairs), size):
            yield pairs[start : start + size], cls.of(graph, pairs[start : start + size])

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, chosen: Ints | Flags) -> "Batch":
        closed = None if self.closed is None else self.closed[:, chosen]
        return Batch(self.graph, self.sources[chosen], self.targets[chosen], closed)

    def shortest(self) -> Arcs:
        return self.search(self.graph.length[:, None])

    def cheapest(self, link_costs: Floats) -> Arcs:
        """Paths of least cost (links by pairs, none negative), and of least latency among those."""
        return self.search(self.tie_broken(link_costs))

    def tie_broken(self, link_costs: Floats) -> Floats:
        """In whole numbers. Equal paths then tie exactly, and rounding never picks between them."""
        latency = self.graph.latency_ms + 0.01 * self.graph.latency_ms.mean() + 1e-9
        costs: Floats = link_costs * (COST_UNITS / (link_costs.sum(axis=0) + 1e-100))
        np.rint(costs, out=costs)
        costs += np.ceil(1e-7 * COST_UNITS * latency / latency.sum())[:, None]
        return costs

    def search(self, costs: Floats) -> Arcs:
        """The cheapest path of each pair, or an empty one where every way costs infinity.

        `costs` has a row for each link or for each arc, and a column for each pair or one for all.
        Arcs may be negative, but every cycle must be positive.
        """
        shift = int(len(costs) == len(self.graph.links))  # turns an arc into its row
        if self.closed is not None:
            costs = np.where(np.repeat(self.closed, 2 - shift, axis=0), np.inf, costs)
        # Unless an arc is negative, what lies beyond the target cannot lead to a better path.
        distance = self._distances(
            np.ascontiguousarray(costs), shift, to_targets=costs.min(initial=0) >= 0
        )
        return self._walk_back(distance, np.broadcast_to(costs, (len(costs), len(self))), shift)

    def distances(self, link_costs: Floats) -> Floats:
        """Switches by pairs: the least cost from each pair's source."""
        return self._distances(np.ascontiguousarray(link_costs), shift=1)

    def _distances(self, costs: Floats, shift: int, to_targets: bool = False) -> Floats:
        """Switches by pairs. With `to_targets`, only those nearer than the target are final."""
        graph = self.graph
        result = np.full((len(graph.switches), len(self)), np.inf)
        result[self.sources, np.arange(len(self))] = 0.0
        pairs, distance, sweep = np.arange(len(self)), result, graph.sweep
        while len(pairs):
            before = distance.copy()
            for switch, neighbours, rows in sweep:
                offers = distance.take(neighbours, axis=0)
                offers += costs.take(rows[shift], axis=0)
                np.minimum(distance[switch], np.minimum.reduce(offers), out=distance[switch])
            sweep = sweep[::-1]
            if to_targets:
                np.minimum(before, distance[self.targets[pairs], np.arange(len(pairs))], out=before)
            # A few pairs need twice the sweeps of the rest, so the settled ones are let go.
            unsettled = np.flatnonzero((distance < before).any(axis=0))
            if 2 * len(unsettled) <= len(pairs):
                result[:, pairs] = distance
                pairs, distance = pairs[unsettled], distance.take(unsettled, axis=1)
                costs = costs.take(unsettled, axis=1) if costs.shape[1] > 1 else costs
        return result

    def _walk_back(self, distance: Floats, costs: Floats, shift: int) -> Arcs:
        graph, columns = self.graph, []
        walking = np.flatnonzero(np.isfinite(distance[self.targets, np.arange(len(self))]))
        at = self.targets[walking]
        while len(walking):
            # One entry for each arc into each walker's switch; the first that is tight wins.
            degree = graph.degree[at]
            first = np.cumsum(degree) - degree
            entries = np.repeat(graph.first_arc_into[at] - first, degree) + np.arange(degree.sum())
            arcs, pairs = graph.arcs_by_head[entries], np.repeat(walking, degree)
            offers = distance[graph.tail[arcs], pairs] + costs[arcs >> shift, pairs]
            tight = np.flatnonzero(offers == np.repeat(distance[at, walking], degree))
            taken = arcs[tight[np.searchsorted(tight, first)]]
            columns.append(np.full(len(self), NO_ARC))
            columns[-1][walking] = taken
            going_on = graph.tail[taken] != self.sources[walking]
            walking, at = walking[going_on], graph.tail[taken[going_on]]
        return np.column_stack(columns) if columns else np.full((len(self), 1), NO_ARC)


def pack(rows: Sequence[Sequence[int]]) -> Arcs:
    width = max([1, *map(len, rows)])
    padded = [[*row, *[NO_ARC] * (width - len(row))] for row in rows]
    return np.array(padded, np.intp).reshape(len(rows), width)


def replaced(paths: Arcs, rows: Ints | Flags, new: Arcs) -> Arcs:
    """A copy of `paths` with `new` in the given rows."""
    result = np.full((len(paths), max(paths.shape[1], new.shape[1])), NO_ARC)
    result[:, : paths.shape[1]] = paths
    result[rows] = NO_ARC
    result[rows, : new.shape[1]] = new
    return result


def filled(paths: list[Arcs]) -> list[Arcs]:
    """Where a pair has fewer paths than the others, its first path stands in for the rest."""
    missing = [path[:, 0] == NO_ARC for path in paths]
    return [replaced(p, rows, paths[0][rows]) for p, rows in zip(paths, missing, strict=True)]
