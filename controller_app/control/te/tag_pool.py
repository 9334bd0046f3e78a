"""Tags for the paths of reservations and of other domains' routes.

They are given from the top down, while the planner gives the pairs' tags from below.
"""

from collections import deque
from collections.abc import Iterable

from controller_app.control.te.path_sets import TAG_REST_S, PathSets
from controller_app.network.wiring import Hop
from controller_app.pipeline.tags import TaggedPath, Tags

Hops = tuple[Hop, ...]


class TagPool:
    """Gives out tags, and lets each one rest before it is given out again."""

    def __init__(self, path_sets: PathSets, in_use: Iterable[TaggedPath]) -> None:
        self._path_sets = path_sets
        self._resting: deque[tuple[float, TaggedPath]] = deque()
        #: All that a switch may still hold.
        self.tags = Tags(in_use)

    def take(self, hops: Hops, now: float) -> TaggedPath | None:
        """None if a link has no tag left."""
        while self._resting and now - self._resting[0][0] > TAG_REST_S:
            self.tags.release(self._resting.popleft()[1])
        return self.tags.assign_last(hops, self._path_sets.tags)

    def claim(self, path: TaggedPath) -> bool:
        """Take this very tag, if nothing in the pool has it."""
        if free := self.tags.is_free(path):
            self.tags.take(path)
        return free

    def give_back(self, paths: Iterable[TaggedPath], now: float) -> None:
        self._resting += ((now, path) for path in paths)
