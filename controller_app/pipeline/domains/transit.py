"""How frames cross a domain on somebody's route, and how they find their way back.

A frame travels *outward* until it meets a failure that no bypass gets round. Then it turns
*backward*, and retraces the route through all domains to its source, which gives it the backup
route. The way back has the same bypasses, so whatever got this far can get back. On either way, a
frame is cranked back to where a bypass starts, if that is behind it.

Each of these steps is taken at most once, and a backward frame that is stuck is dropped. So no
domain tries one way after another for a failure elsewhere, and nothing loops.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.caches import cached
from controller_app.pipeline.domains.intent import TransitSegment
from controller_app.pipeline.fields import BACKWARD, OUTWARD, returning
from controller_app.pipeline.tags import TaggedPath


class Mark(NamedTuple):
    """A frame at a port, coming or going, with the id and the priority bits of its tag."""

    port: Port
    tag: int
    bits: int


#: Where a frame can go next: by the first of these whose port is up.
Ways = tuple[Mark, ...]


class Junctions(NamedTuple):
    """Where a frame goes next, at each switch of a segment."""

    #: For a frame that sets out on this segment.
    start: Ways
    #: For each frame that comes in.
    ways: Mapping[Mark, Ways]


@cached
def junctions(segment: TransitSegment, backup: Ways = ()) -> Junctions:
    """`backup` is for the frames that come back, where this is the source."""
    entry, exit_, paths = segment
    assert exit_
    length = len(paths[0].hops) if paths else 0
    backward = (Mark(*entry, BACKWARD),) if entry else backup
    back = _Direction([*map(_reversed, paths)], BACKWARD, backward, stuck=lambda _: ())
    out = (Mark(*exit_, OUTWARD), *back.onward(0))
    forth = _Direction([*paths], OUTWARD, out, stuck=lambda at: back.onward(length - at))
    ways = dict((*forth.junctions(), *back.junctions()))
    ways[Mark(*exit_, BACKWARD)] = back.onward(0)
    if entry:
        ways[Mark(*entry, OUTWARD)] = forth.onward(0)
    return Junctions(forth.onward(0), ways)


class _Direction:
    """A place is a switch's position on the main path."""

    def __init__(
        self, paths: list[TaggedPath], bits: int, beyond: Ways, stuck: Callable[[int], Ways]
    ) -> None:
        self._main, *bypasses = paths or [TaggedPath(0, ())]
        self._bits, self._beyond, self._stuck = bits, beyond, stuck
        starts = {hop.leaves.dpid: at for at, hop in enumerate(self._main.hops)}
        ends = {hop.enters.dpid: at for at, hop in enumerate(self._main.hops, start=1)}
        self._bypasses = {
            range(starts[path.hops[0].leaves.dpid], ends[path.hops[-1].enters.dpid]): path
            for path in bypasses
        }

    def onward(self, place: int) -> Ways:
        if place == len(self._main.hops):
            return self._beyond
        return (self._ahead(self._main, place), *self._around(place))

    def junctions(self) -> Iterator[tuple[Mark, Ways]]:
        for at in range(len(self._main.hops)):
            yield self._arrived(self._main, at), self.onward(at + 1)
        for places, bypass in self._bypasses.items():
            for at in places[:-1]:
                yield self._returned(self._main, at), self._around(at)
            for at in range(1, len(bypass.hops)):
                behind = self._behind(bypass, at)
                yield self._arrived(bypass, at - 1), (self._ahead(bypass, at), behind)
                yield self._returned(bypass, at), (behind,)
            yield self._arrived(bypass, len(bypass.hops) - 1), self.onward(places.stop)
            yield self._returned(bypass, 0), self._stuck(places.start)

    def _around(self, place: int) -> Ways:
        """The main path is broken, at this place or further on."""
        for places, bypass in self._bypasses.items():
            if place == places.start:
                return (self._ahead(bypass, 0), *self._stuck(place))
            if place in places:
                return (self._behind(self._main, place),)
        return self._stuck(place)

    def _ahead(self, path: TaggedPath, at: int) -> Mark:
        return Mark(path.hops[at].leaves, path.tag, self._bits)

    def _arrived(self, path: TaggedPath, at: int) -> Mark:
        return Mark(path.hops[at].enters, path.tag, self._bits)

    def _behind(self, path: TaggedPath, at: int) -> Mark:
        return Mark(path.hops[at - 1].enters, path.tag, returning(self._bits))

    def _returned(self, path: TaggedPath, at: int) -> Mark:
        return Mark(path.hops[at].leaves, path.tag, returning(self._bits))


def _reversed(path: TaggedPath) -> TaggedPath:
    return TaggedPath(path.tag, tuple(Hop(enters, leaves) for leaves, enters in path.hops[::-1]))
