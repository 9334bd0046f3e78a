"""Widest disjoint paths (Nelakuditi and Zhang, On Selection of Paths for Multipath Routing).

The paths are disjoint only in their bottlenecks: a path is worth having if it adds to what the set
can carry. A path here is a tuple of link numbers, and `residual` has what each link has left.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller_app.routing.bandwidth.accounts import Way, ways
from controller_app.routing.paths import Pair, Path
from controller_app.routing.search import NO_ARC, Arcs, Batch, Graph, pack

#: For a link whose capacity is not known.
DEFAULT_CAPACITY_MBPS = 1000.0

Links = tuple[int, ...]


class Carried(NamedTuple):
    """A path in use, and its pair's own traffic on it, each way."""

    path: Path
    there_mbps: float = 0.0
    back_mbps: float = 0.0


@dataclass(frozen=True)
class Usage:
    """What a live network is carrying."""

    loads_mbps: Mapping[Way, float] = field(default_factory=dict)
    working: Mapping[Pair, Sequence[Carried]] = field(default_factory=dict)


def width(paths: Iterable[Links], residual: Sequence[float]) -> float:
    """Take the widest path, take its width from its links, and go on with the rest."""
    paths, total = list(paths), 0.0
    left = {link: residual[link] for path in paths for link in path}
    while paths:
        widest = max(paths, key=lambda p: (min(left[k] for k in p), -_distance(p, residual)))
        paths.remove(widest)
        taken = min(left[link] for link in widest)
        left |= {link: left[link] - taken for link in widest}
        total += taken
    return total


def select(
    paths: Sequence[Links],
    feasible: Iterable[Links],
    residual: Sequence[float],
    eta: int,
    psi: float,
) -> list[Links]:
    """One round: add or swap in a path if that widens the set by the share psi. Else prune one."""

    def merit(some: list[Links]) -> tuple[float, float]:
        return round(width(some, residual), 9), -sum(_distance(path, residual) for path in some)

    without_one = [[path for path in paths if path != gone] for gone in paths]
    kept = [list(paths)] if len(paths) < eta else without_one
    offers = [[*some, new] for new in feasible if new not in paths for some in kept]
    best, now = max(offers, key=merit, default=None), merit(list(paths))[0]
    if best and (not paths or merit(best)[0] > (1 + psi) * now):
        return best
    fewer = max(without_one, key=merit, default=None)
    return fewer if fewer and (merit(fewer)[0] >= now or len(paths) > eta) else list(paths)


def _distance(path: Links, residual: Sequence[float]) -> float:
    return sum(1 / max(residual[link], 1e-9) for link in path)


class Widths:
    """Chooses for one pair after another. Each sees the traffic that those before it have moved."""

    def __init__(self, graph: Graph, capacities_mbps: Sequence[float | None], usage: Usage) -> None:
        self._graph, self._usage = graph, usage
        self._capacity = np.array([mbps or DEFAULT_CAPACITY_MBPS for mbps in capacities_mbps])
        tails = (graph.switches[switch] for switch in graph.tail)
        self._arc = {Way(graph.links[arc >> 1], tail): arc for arc, tail in enumerate(tails)}
        self._load = np.array([usage.loads_mbps.get(way, 0.0) for way in self._arc])

    def detours(self, batch: Batch) -> list[Arcs]:
        """Short candidates may all be narrow. These weigh a narrow link ever more heavily."""
        narrowness = np.maximum(self._residual(), 1e-3)
        narrowness = narrowness.max() / narrowness
        return [batch.cheapest(np.minimum(narrowness**power, 1e6)[:, None]) for power in (1, 4, 16)]

    def choose(self, batch: Batch, offered: list[Arcs], eta: int, psi: float) -> list[Arcs]:
        rows = zip(batch.sources, batch.targets, *(arcs.tolist() for arcs in offered), strict=True)
        chosen = [
            self._choose(
                (self._graph.switches[source], self._graph.switches[target]), found, eta, psi
            )
            for source, target, *found in rows
        ]
        return [pack([paths[at] if paths[at:] else () for paths in chosen]) for at in range(eta)]

    def _choose(
        self, pair: Pair, offered: list[list[int]], eta: int, psi: float
    ) -> list[list[int]]:
        carried = self._usage.working.get(pair, ())
        for path, there_mbps, back_mbps in carried:  # its own traffic is not in its way
            arcs = [self._arc[way] for way in ways(path) if way in self._arc]
            self._carry(arcs, -there_mbps, -back_mbps)
        whole = (c.path for c in carried if all(way in self._arc for way in ways(c.path)))
        in_use = [[self._arc[way] for way in ways(path)][::-1] for path in whole]
        feasible = ([arc for arc in arcs if arc != NO_ARC] for arcs in offered)
        arcs_of = {tuple(arc >> 1 for arc in arcs): arcs for arcs in (*in_use, *feasible) if arcs}

        paths, residual = list(arcs_of)[: len(in_use)], self._residual().tolist()
        while (better := select(paths, arcs_of, residual, eta, psi)) != paths:
            paths = better
        there_mbps = sum(each.there_mbps for each in carried) / len(paths)
        back_mbps = sum(each.back_mbps for each in carried) / len(paths)
        for links in paths:
            self._carry(arcs_of[links], there_mbps, back_mbps)
        return [arcs_of[links] for links in paths]

    def _carry(self, arcs: list[int], there_mbps: float, back_mbps: float) -> None:
        self._load[arcs] += there_mbps
        self._load[[arc ^ 1 for arc in arcs]] += back_mbps

    def _residual(self) -> np.ndarray:
        """A path serves both directions, so a link has what its busier one leaves."""
        busier = np.maximum(self._load[::2], self._load[1::2])
        residual: np.ndarray = np.clip(self._capacity - busier, 0, self._capacity)
        return residual
