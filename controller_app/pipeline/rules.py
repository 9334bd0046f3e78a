"""Flows and groups as values, free of any OpenFlow library or version.

A group has no id here. It is known by its content, and an action holds the group itself. So equal
groups are shared, a group is never modified under a packet's feet, and a restarted controller
recognises what it finds in a switch. Ids are handed out on the wire.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
ANY_TAG = -1


class Table(IntEnum):
    PORT = 0
    SOURCE = 1
    DESTINATION = 2
    ROUTE = 3
    PATH = 4
    TURN = 5
    RETRY = 6
    DELIVER = 7


class Match(NamedTuple):
    in_port: int | None = None
    metadata: int | None = None
    eth_src: str | None = None
    eth_dst: str | tuple[str, str] | None = None  # an address, or an address and a mask
    vlan_vid: int | None = None  # a tag, or ANY_TAG
    vlan_pcp: int | None = None
    other: tuple[tuple[str, object], ...] = ()  # only in flows read from a switch


class FlowKey(NamedTuple):
    table: int
    priority: int
    match: Match


@dataclass(frozen=True, slots=True)
class Output:
    port: int


@dataclass(frozen=True, slots=True)
class PushVlan:
    pass


@dataclass(frozen=True, slots=True)
class PopVlan:
    pass


@dataclass(frozen=True, slots=True)
class SetVid:
    vid: int


@dataclass(frozen=True, slots=True)
class SetPcp:
    pcp: int


@dataclass(frozen=True, slots=True)
class Foreign:
    """Something read from a switch that this pipeline would never write."""

    what: str


class GroupType(Enum):
    ALL = 0
    SELECT = 1
    INDIRECT = 2
    FAST_FAILOVER = 3


class Bucket(NamedTuple):
    actions: tuple["Action", ...]
    weight: int = 0
    watch_port: int | None = None


@dataclass(frozen=True)
class Group:
    """As an action: send the packet through this group."""

    type: GroupType
    buckets: tuple[Bucket, ...]

    def __post_init__(self) -> None:
        # Groups nest and are looked up often, so hash each only once.
        object.__setattr__(self, "_hash", hash((self.type.value, self.buckets)))

    def __hash__(self) -> int:
        return int(self.__dict__["_hash"])

    @property
    def depth(self) -> int:
        """How many groups a packet may pass after this one."""
        inner = (a for bucket in self.buckets for a in bucket.actions if isinstance(a, Group))
        return max((group.depth + 1 for group in inner), default=0)


Action = Output | PushVlan | PopVlan | SetVid | SetPcp | Group | Foreign


class Effect(NamedTuple):
    """A flow's instructions. With none, it drops the packet."""

    actions: tuple[Action, ...] = ()
    metadata: int | None = None
    goto: int | None = None


Flow = tuple[FlowKey, Effect]


@dataclass(frozen=True)
class Tables:
    """One switch's rules."""

    flows: Mapping[FlowKey, Effect] = field(default_factory=dict)
    groups: Mapping[Group, None] = field(default_factory=dict)  # a set that keeps its order

    @classmethod
    def of(cls, flows: Mapping[FlowKey, Effect]) -> "Tables":
        """These flows, and the groups that they need."""
        actions = (action for effect in flows.values() for action in effect.actions)
        return cls(flows, dict.fromkeys(_groups_in(actions)))


def _groups_in(actions: Iterable[Action]) -> Iterator[Group]:
    for action in actions:
        if isinstance(action, Group):
            for bucket in action.buckets:
                yield from _groups_in(bucket.actions)
            yield action
