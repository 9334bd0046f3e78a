"""Setting up the routes that touch this domain, from their destinations back to their sources.

A packet has room for one tag, and not for the paper's list of hops. So the source publishes its
route, and each domain on it chooses the tag that the route has on the way in. A domain publishes
that tag once the next domain has, and once its own switches hold the rules. When the source sees
its neighbour's tag, the whole route is there. Nobody but the source has any say in where it goes.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller_app.control.domains.adverts import Advert
from controller_app.control.te.tag_pool import Hops, TagPool
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.domains.intent import Abroad, Gate, Itinerary, Neighbour, Passage
from controller_app.pipeline.fabric import DpidPair
from controller_app.pipeline.tags import TaggedPath


class Givens(NamedTuple):
    adverts: Mapping[str, Advert]
    neighbours: Mapping[Port, Neighbour]
    across: Mapping[DpidPair, tuple[Hops, ...]]
    transit: bool


class Signalling:
    def __init__(self, domain: str, remembered: Abroad, pool: TagPool) -> None:
        self.passages = remembered.passages
        #: How many legs found no tag free.
        self.refused = 0
        self._domain, self._pool = domain, pool
        #: A leg keeps its tag for as long as its route is asked for, even without a passage: a
        #: domain with no controller goes on using it.
        self._gates = {leg: p.entry for leg, p in self.passages.items() if p.entry}

    def update(self, givens: Givens, now: float) -> None:
        gates, passages, self.refused = {}, {}, 0
        legs = list(self._legs(givens))
        self._recall(givens, legs)
        for source, route, number in legs:
            leg, entry, passing = route.leg(number), None, 0 < number < len(route.hops)
            if number:
                if not (entry := self._gate(leg, route.hops[number - 1].enters, now)):
                    continue
                gates[leg] = entry
            welcome = givens.transit or not passing or source == self._domain
            if welcome and (passage := self._passage(givens, route, number, entry, now)):
                passages[leg] = passage
        self._pool.give_back((_stub(g) for leg, g in self._gates.items() if leg not in gates), now)
        self._pool.give_back(_paths_of(self.passages) - _paths_of(passages), now)
        self._gates, self.passages = gates, passages

    def _legs(self, givens: Givens) -> Iterator[tuple[str, Itinerary, int]]:
        for source, advert in sorted(givens.adverts.items()):
            for route in sorted(advert.routes):
                if source == self._domain:
                    yield source, route, 0
                for number, (leaves, enters) in enumerate(route.hops, start=1):
                    if enters in givens.neighbours and _leads(givens, Hop(enters, leaves)):
                        yield source, route, number

    def _recall(self, givens: Givens, legs: list[tuple[str, Itinerary, int]]) -> None:
        """A controller that has lost its state keeps to the tags that it had published."""
        published = givens.adverts[self._domain].tags
        for _, route, number in legs:
            if (leg := route.leg(number)) in published and leg not in self._gates:
                gate = Gate(route.hops[number - 1].enters, published[leg])
                if self._pool.claim(_stub(gate)):
                    self._gates[leg] = gate

    def _gate(self, leg: str, port: Port, now: float) -> Gate | None:
        if leg in self._gates:
            return self._gates[leg]
        tagged = self._take((Hop(port, port),), now)
        return Gate(port, tagged.tag) if tagged else None

    def _passage(
        self, givens: Givens, route: Itinerary, number: int, entry: Gate | None, now: float
    ) -> Passage | None:
        if number == len(route.hops):
            return Passage(entry, None)
        hop = route.hops[number]
        beyond = _leads(givens, hop) and givens.adverts.get(givens.neighbours[hop.leaves].domain)
        if not beyond or (tag := beyond.tags.get(route.leg(number + 1))) is None:
            return None
        exit_, ends = Gate(hop.leaves, tag), (route.start_of(number), hop.leaves.dpid)
        if ends[0] == ends[1]:
            return Passage(entry, exit_)
        old = self.passages.get(route.leg(number), Passage(None, None)).paths
        paths = self._tagged(givens.across.get(ends, ()), old, now) or old
        return Passage(entry, exit_, paths) if paths else None

    def _tagged(
        self, wanted: tuple[Hops, ...], old: tuple[TaggedPath, ...], now: float
    ) -> tuple[TaggedPath, ...]:
        """A path keeps its tag only in the same role, since its rules differ with that."""
        if [*wanted] == [path.hops for path in old]:
            return old
        if not wanted or not (main := self._kept(wanted[0], old[:1]) or self._take(wanted[0], now)):
            return ()
        beside = old[1:] if main in old else ()
        bypasses = (self._kept(hops, beside) or self._take(hops, now) for hops in wanted[1:])
        return main, *filter(None, bypasses)

    @staticmethod
    def _kept(hops: Hops, old: tuple[TaggedPath, ...]) -> TaggedPath | None:
        return next((path for path in old if path.hops == hops), None)

    def _take(self, hops: Hops, now: float) -> TaggedPath | None:
        path = self._pool.take(hops, now)
        self.refused += not path
        return path


def tags_in_use(abroad: Abroad) -> list[TaggedPath]:
    gates = (passage.entry for passage in abroad.passages.values() if passage.entry)
    return [*_paths_of(abroad.passages), *map(_stub, gates)]


def _leads(givens: Givens, hop: Hop) -> bool:
    return hop.leaves in givens.neighbours and givens.neighbours[hop.leaves].port == hop.enters


def _paths_of(passages: Mapping[str, Passage]) -> set[TaggedPath]:
    return {path for passage in passages.values() for path in passage.paths}


def _stub(gate: Gate) -> TaggedPath:
    """To the pool, a tag at one port."""
    return TaggedPath(gate.tag, (Hop(gate.port, gate.port),))
