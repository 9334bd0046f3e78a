"""The lanes in use, and their tags. These are given from the top down, and routes' from below."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

from controller_app.control.routes import TAG_REST_S
from controller_app.network.wiring import Hop
from controller_app.pipeline.fabric import Lane, TaggedPath
from controller_app.pipeline.tags import Tags

Hops = tuple[Hop, ...]


class Lanes:
    def __init__(self, in_use: Iterable[Lane]) -> None:
        self._users = Counter(in_use)
        self._by_hops = {_hops(lane): lane for lane in self._users}
        self._resting: deque[tuple[float, TaggedPath]] = deque()
        self.tags = Tags(self.paths())

    def paths(self) -> Iterator[TaggedPath]:
        """All whose tags a switch may still hold."""
        yield from (path for lane in self._users for path in lane.paths)
        yield from (path for _, path in self._resting)

    def enter(self, paths: tuple[Hops, ...], routes: Tags, now: float) -> Lane | None:
        """The lane of a primary and perhaps a backup. None if a link has no tag left."""
        while self._resting and now - self._resting[0][0] > TAG_REST_S:
            self.tags.release(self._resting.popleft()[1])
        if paths not in self._by_hops:
            tagged = [path for hops in paths if (path := self.tags.assign_last(hops, routes))]
            if len(tagged) < len(paths):
                self._resting += ((now, path) for path in tagged)
                return None
            self._by_hops[paths] = Lane(*tagged)
        self._users[self._by_hops[paths]] += 1
        return self._by_hops[paths]

    def leave(self, lane: Lane, now: float) -> None:
        self._users[lane] -= 1
        if not self._users[lane]:
            del self._users[lane], self._by_hops[_hops(lane)]
            self._resting += ((now, path) for path in lane.paths)


def _hops(lane: Lane) -> tuple[Hops, ...]:
    return tuple(path.hops for path in lane.paths)
