"""VLAN ids for paths. A path keeps one id all the way, and ids need differ only on a link."""

from collections import defaultdict
from collections.abc import Iterable
from functools import reduce
from operator import or_
from typing import NamedTuple

from controller_app.network.wiring import Hop, Port

FIRST_TAG = 2  # some switches treat VLAN 1 as untagged
LAST_TAG = 4094
TAGS_PER_LINK = LAST_TAG - FIRST_TAG + 1
#: An egress of the safety net has so many ids, from its entry tag on. That is a multiple of them.
NET_IDS = 3
ENTRY_TAGS = range(LAST_TAG + 1 - NET_IDS, FIRST_TAG, -NET_IDS)


def net_ids(entry_tags: Iterable[int]) -> int:
    """A bit for each id that these stand for."""
    return sum((1 << NET_IDS) - 1 << tag for tag in entry_tags)


class TaggedPath(NamedTuple):
    """Both directions use it, under the same tag."""

    tag: int
    hops: tuple[Hop, ...]


class Tags:
    """The VLAN ids that are taken on each link."""

    def __init__(self, in_use: Iterable[TaggedPath], barred: int = 0) -> None:
        #: A bit for each id that no link has free.
        self.barred = barred
        self._taken: dict[Port, int] = defaultdict(int)  # a bit for each tag
        on_hop: dict[Hop, int] = defaultdict(int)
        for tag, hops in in_use:
            bit = 1 << tag
            for hop in hops:
                on_hop[hop] |= bit
        for hop, bits in on_hop.items():
            for port in hop:
                self._taken[port] |= bits

    def __or__(self, other: "Tags") -> "Tags":
        both = Tags((), self.barred | other.barred)
        for port in {*self._taken, *other._taken}:
            both._taken[port] = self._taken[port] | other._taken[port]
        return both

    def assign(self, hops: tuple[Hop, ...]) -> TaggedPath | None:
        """The path with the lowest tag that is free on all its links, if there is one."""
        taken = self._taken_on(hops)
        tag = (~taken & (taken + 1)).bit_length() - 1
        return self.take(TaggedPath(tag, hops)) if tag <= LAST_TAG else None

    def assign_last(self, hops: tuple[Hop, ...], others: "Tags") -> TaggedPath | None:
        """The same with the highest tag, which `others` must not have either."""
        free = ~(self._taken_on(hops) | others._taken_on(hops)) & (2 << LAST_TAG) - 1
        return self.take(TaggedPath(free.bit_length() - 1, hops)) if free else None

    def bar(self, ids: int) -> None:
        self.barred = ids

    def is_free(self, path: TaggedPath) -> bool:
        return not self._taken_on(path.hops) >> path.tag & 1

    def fullest(self, hops: tuple[Hop, ...]) -> Hop:
        return max(hops, key=lambda hop: self._taken[hop.leaves].bit_count())

    def anywhere(self) -> int:
        """A bit for each id that a path has on any link."""
        return reduce(or_, self._taken.values(), 0)

    def release(self, path: TaggedPath) -> None:
        for port in (port for hop in path.hops for port in hop):
            self._taken[port] &= ~(1 << path.tag)

    def take(self, path: TaggedPath) -> TaggedPath:
        bit, taken = 1 << path.tag, self._taken
        for leaves, enters in path.hops:
            taken[leaves] |= bit
            taken[enters] |= bit
        return path

    def _taken_on(self, hops: tuple[Hop, ...]) -> int:
        taken = self.barred | (1 << FIRST_TAG) - 1
        for leaves, enters in hops:
            taken |= self._taken[leaves] | self._taken[enters]
        return taken
