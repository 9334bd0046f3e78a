"""Setting up the routes that touch this domain, from their destinations back to their sources.

A packet has room for one tag, and not for the paper's list of hops. So the source publishes its
route, and each domain on it chooses the tag that the route has on the way in. A domain publishes
that tag once the next domain has, and once its own switches hold the rules. When the source sees
its neighbour's tag, the whole route is there. Nobody but the source has any say in where it goes.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller_app.control.domains.adverts import Advert
from controller_app.control.te.tag_allocator import Hops, TagAllocator
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.domains.intent import (
    BorderRoute,
    BorderTag,
    InterDomainIntent,
    Neighbour,
    TransitSegment,
)
from controller_app.pipeline.fabric import DpidPair
from controller_app.pipeline.tags import TaggedPath


class SignallingInput(NamedTuple):
    """All that the setting up of routes depends on."""

    adverts: Mapping[str, Advert]
    neighbours: Mapping[Port, Neighbour]
    across: Mapping[DpidPair, tuple[Hops, ...]]
    transit: bool


class Signalling:
    """Keeps this domain's segment of each route that any domain asks for, with its tags."""

    def __init__(self, domain: str, remembered: InterDomainIntent, allocator: TagAllocator) -> None:
        self.segments = remembered.segments
        #: How many legs found no tag free.
        self.refused = 0
        self._domain, self._allocator = domain, allocator
        #: A leg keeps its tag for as long as its route is asked for, even without a segment: a
        #: domain with no controller goes on using it.
        self._entries = {leg: p.entry for leg, p in self.segments.items() if p.entry}

    def update(self, given: SignallingInput, now: float) -> None:
        border_tags, segments, self.refused = {}, {}, 0
        legs = list(self._legs(given))
        self._recall(given, legs)
        for source, route, number in legs:
            leg, entry, passing = route.leg(number), None, 0 < number < len(route.hops)
            if number:
                if not (entry := self._border_tag(leg, route.hops[number - 1].enters, now)):
                    continue
                border_tags[leg] = entry
            welcome = given.transit or not passing or source == self._domain
            if welcome and (segment := self._segment(given, route, number, entry, now)):
                segments[leg] = segment
        self._allocator.give_back(
            (_stub(g) for leg, g in self._entries.items() if leg not in border_tags), now
        )
        self._allocator.give_back(_paths_of(self.segments) - _paths_of(segments), now)
        self._entries, self.segments = border_tags, segments

    def _legs(self, given: SignallingInput) -> Iterator[tuple[str, BorderRoute, int]]:
        for source, advert in sorted(given.adverts.items()):
            for route in sorted(advert.routes):
                if source == self._domain:
                    yield source, route, 0
                for number, (leaves, enters) in enumerate(route.hops, start=1):
                    if enters in given.neighbours and _leads(given, Hop(enters, leaves)):
                        yield source, route, number

    def _recall(self, given: SignallingInput, legs: list[tuple[str, BorderRoute, int]]) -> None:
        """Claim again the tags that this domain has published, in case its state was lost."""
        published = given.adverts[self._domain].tags
        for _, route, number in legs:
            if (leg := route.leg(number)) in published and leg not in self._entries:
                border_tag = BorderTag(route.hops[number - 1].enters, published[leg])
                if self._allocator.claim(_stub(border_tag)):
                    self._entries[leg] = border_tag

    def _border_tag(self, leg: str, port: Port, now: float) -> BorderTag | None:
        if leg in self._entries:
            return self._entries[leg]
        tagged = self._take((Hop(port, port),), now)
        return BorderTag(port, tagged.tag) if tagged else None

    def _segment(
        self,
        given: SignallingInput,
        route: BorderRoute,
        number: int,
        entry: BorderTag | None,
        now: float,
    ) -> TransitSegment | None:
        if number == len(route.hops):
            return TransitSegment(entry, None)
        hop = route.hops[number]
        beyond = _leads(given, hop) and given.adverts.get(given.neighbours[hop.leaves].domain)
        if not beyond or (tag := beyond.tags.get(route.leg(number + 1))) is None:
            return None
        exit_, ends = BorderTag(hop.leaves, tag), (route.start_of(number), hop.leaves.dpid)
        if ends[0] == ends[1]:
            return TransitSegment(entry, exit_)
        old = self.segments.get(route.leg(number), TransitSegment(None, None)).paths
        paths = self._tagged(given.across.get(ends, ()), old, now) or old
        return TransitSegment(entry, exit_, paths) if paths else None

    def _tagged(
        self, wanted: tuple[Hops, ...], old: tuple[TaggedPath, ...], now: float
    ) -> tuple[TaggedPath, ...]:
        """The main path and bypasses, tagged. A path that changes its role gets a new tag."""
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
        path = self._allocator.take(hops, now)
        self.refused += not path
        return path


def tags_in_use(inter_domain: InterDomainIntent) -> list[TaggedPath]:
    border_tags = (segment.entry for segment in inter_domain.segments.values() if segment.entry)
    return [*_paths_of(inter_domain.segments), *map(_stub, border_tags)]


def _leads(given: SignallingInput, hop: Hop) -> bool:
    return hop.leaves in given.neighbours and given.neighbours[hop.leaves].port == hop.enters


def _paths_of(segments: Mapping[str, TransitSegment]) -> set[TaggedPath]:
    return {path for segment in segments.values() for path in segment.paths}


def _stub(border_tag: BorderTag) -> TaggedPath:
    """A path of one port, by which the allocator holds a border's tag."""
    return TaggedPath(border_tag.tag, (Hop(border_tag.port, border_tag.port),))
