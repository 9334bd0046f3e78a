"""The one owner of the VLAN ids.

The planner gives the pairs' paths the lowest free ids. Tunnels and other domains' routes get the
highest. The safety net's are barred on all links.
"""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Set

from controller_app.network.wiring import Hop
from controller_app.pipeline.fabric import Egress, Fabric
from controller_app.pipeline.tags import ENTRY_TAGS, TaggedPath, Tags, net_ids

#: How long a tag stays unused after it was given back. That is well past the sweep of its rules,
#: which another domain does not confirm to us.
TAG_REST_S = 30.0

Hops = tuple[Hop, ...]


class TagAllocator:
    """Gives out VLAN ids, and lets each one rest before it is given out again."""

    def __init__(self, remembered: Fabric, of_routes: Iterable[TaggedPath] = ()) -> None:
        tunnels = (path for found in remembered.reserved.values() for path in found.tunnel.paths)
        self._others = Tags([*tunnels, *of_routes])
        self._pairs = {path for paths in remembered.path_sets.values() for path in paths.paths}
        #: The ids of the pairs' paths, with those that rest. None until it is next needed.
        self._pair_tags: Tags | None = None
        self._pairs_resting: deque[tuple[float, TaggedPath]] = deque()
        self._others_resting: deque[tuple[float, TaggedPath]] = deque()
        self._kept: Collection[TaggedPath] = ()
        #: Each egress's entry tag, once no path has it, so that it may be put in the switches.
        self.net_tags = remembered.net_tags
        self._bar(self.net_tags)

    def keep(self, paths: Collection[TaggedPath]) -> None:
        """These were given back and may still carry frames, so their rests begin again."""
        self._kept = paths

    # Pairs

    def lend(self, now: float) -> Tags:
        """A copy of all that is taken, from which the planner tags new paths."""
        self._end_rests(now)
        return self._of_pairs | self._others

    def is_free_for_pair(self, path: TaggedPath) -> bool:
        """False if a tunnel, a route or the net has taken this tag since it was lent."""
        return self._others.is_free(path)

    def exchange(self, old: Collection[TaggedPath], new: Iterable[TaggedPath], now: float) -> None:
        """A pair gives paths up, and takes others."""
        self._pairs.difference_update(old)
        self._pairs.update(map(self._of_pairs.take, new))
        self._pairs_resting += ((now, path) for path in old if path not in self._pairs)

    # Tunnels and routes

    def take(self, hops: Hops, now: float) -> TaggedPath | None:
        """The path with the highest free tag. None if a link has none left."""
        self._end_rests(now)
        return self._others.assign_last(hops, self._of_pairs)

    def claim(self, path: TaggedPath) -> bool:
        """Take this very tag, if no tunnel or route has it."""
        if free := self._others.is_free(path):
            self._others.take(path)
        return free

    def give_back(self, paths: Iterable[TaggedPath], now: float) -> None:
        self._others_resting += ((now, path) for path in paths)

    # The safety net

    @property
    def net_is_waiting(self) -> bool:
        """Whether an egress is not yet planned for, or a path is still to give up its tag."""
        return self._for_net != self.net_tags

    def claim_for_net(self, egresses: Set[Egress]) -> bool:
        """Bar a tag for each egress. Returns whether paths must give theirs up for that."""
        if self._for_net.keys() == egresses:
            return False
        kept = {egress: tag for egress, tag in self._for_net.items() if egress in egresses}
        barred, held = self._others.anywhere() | net_ids(kept.values()), self._of_pairs.anywhere()
        tags = [tag for tag in ENTRY_TAGS if not barred & net_ids([tag])]
        tags.sort(key=lambda tag: bool(held & net_ids([tag])))  # those that no path holds first
        new = dict(zip(sorted(egresses - kept.keys()), tags, strict=False))
        self._bar(kept | new)
        return bool(held & net_ids(new.values()))

    def release_to_net(self, planned: Set[int], now: float) -> None:
        """Put in `net_tags` the barred tags that no path holds, for the switches in `planned`."""
        if not self.net_is_waiting:
            return
        self._end_rests(now)
        held = self._of_pairs.anywhere()
        ready = {
            egress: tag
            for egress, tag in self._for_net.items()
            if egress in self.net_tags or (egress.dpid in planned and not held & net_ids([tag]))
        }
        if ready != self.net_tags:
            self.net_tags = ready

    def inherit(self, paths: Iterable[TaggedPath], net: Mapping[Egress, int], now: float) -> None:
        """Note the tags in a switch's rules, for a controller that has lost its state."""
        self._pairs_resting += ((now, self._of_pairs.take(path)) for path in paths)
        free = {egress: tag for egress, tag in net.items() if tag not in self._for_net.values()}
        self._bar({**free, **self._for_net})
        self.net_tags = {**free, **self.net_tags}

    @property
    def _of_pairs(self) -> Tags:
        if self._pair_tags is None:
            self._pair_tags = Tags([*self._pairs, *(path for _, path in self._pairs_resting)])
        return self._pair_tags

    def _bar(self, tags: Mapping[Egress, int]) -> None:
        self._for_net = tags
        self._others.bar(net_ids(tags.values()))

    def _end_rests(self, now: float) -> None:
        for resting in (self._others_resting, self._pairs_resting):
            while resting and now - resting[0][0] > TAG_REST_S:
                if (path := resting.popleft()[1]) in self._kept:
                    resting.append((now, path))
                elif resting is self._others_resting:
                    self._others.release(path)
                else:
                    self._pair_tags = None  # a withdrawal may have put the path back in use
