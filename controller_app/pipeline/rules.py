"""Flows and groups as values, free of any OpenFlow library or version.

A group has no id here. It is known by its content, and an action holds the group itself. So equal
groups are shared, a group is never modified under a packet's feet, and a restarted controller
recognises what it finds in a switch. Ids are handed out on the wire.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
ANY_TAG = -1
#: The types of an 802.1Q and of an 802.1ad tag.
VLAN_TYPES = 0x8100, 0x88A8
LLDP_ADDRESS = "01:80:c2:00:00:0e"
#: Of the probes that ordinary bridges pass on: a locally administered group.
BRIDGED_ADDRESS = "03:fa:7e:00:00:01"
METER_IDS = range(0x4000, 0x8000)
RESERVED_QUEUE = 1


class Table(IntEnum):
    """The flow tables. A packet passes them in rising order."""

    PORT = 0
    SOURCE = 1
    DESTINATION = 2
    ROUTE = 3
    PATH = 4
    TURN = 5
    RETRY = 6
    EGRESS = 7
    DELIVER = 8


class Match(NamedTuple):
    """The fields that a flow matches. None matches anything."""

    in_port: int | None = None
    metadata: int | None = None
    eth_src: str | None = None
    eth_dst: str | tuple[str, str] | None = None  # an address, or an address and a mask
    vlan_vid: int | None = None  # a tag, ANY_TAG or UNTAGGED
    vlan_pcp: int | None = None
    other: tuple[tuple[str, object], ...] = ()  # any further fields, sorted by name


class FlowKey(NamedTuple):
    """What tells a flow from all others in a switch."""

    table: int
    priority: int
    match: Match


_MADE: WeakValueDictionary[object, Any] = WeakValueDictionary()


class _Unique(type):
    """Equal actions are one object, so that comparing and hashing large tables is quick."""

    def __call__(cls, *fields: object) -> Any:
        made = _MADE.get((cls, fields))
        if made is None:
            made = _MADE[cls, fields] = super().__call__(*fields)
        return made


@dataclass(frozen=True, eq=False)
class Output(metaclass=_Unique):
    """Sends the packet out of a port."""

    port: int


@dataclass(frozen=True, eq=False)
class PushVlan(metaclass=_Unique):
    """Adds a VLAN tag."""


@dataclass(frozen=True, eq=False)
class PopVlan(metaclass=_Unique):
    """Removes the outer VLAN tag."""


@dataclass(frozen=True, eq=False)
class SetVid(metaclass=_Unique):
    """Sets the outer tag's VLAN id."""

    vid: int


@dataclass(frozen=True, eq=False)
class SetPcp(metaclass=_Unique):
    """Sets the outer tag's priority bits."""

    pcp: int


@dataclass(frozen=True, eq=False)
class SetQueue(metaclass=_Unique):
    """Chooses the queue at the port that the packet leaves by."""

    queue: int


@dataclass(frozen=True, eq=False)
class Foreign(metaclass=_Unique):
    """Something read from a switch that this pipeline would never write."""

    what: str


class GroupType(IntEnum):
    """OpenFlow's kinds of group, with their numbers."""

    ALL = 0
    SELECT = 1
    INDIRECT = 2
    FAST_FAILOVER = 3


class Bucket(NamedTuple):
    """One of a group's lists of actions."""

    actions: tuple["Action", ...]
    weight: int = 0
    watch_port: int | None = None


class _Slotted(metaclass=_Unique):
    __slots__ = ("__weakref__",)  # which `dataclass` adds only from Python 3.11 on


@dataclass(frozen=True, eq=False, slots=True)
class Group(_Slotted):
    """As an action: send the packet through this group."""

    type: GroupType
    buckets: tuple[Bucket, ...]
    #: How many groups a packet may pass after this one, and all those that it may.
    depth: int = field(init=False, repr=False)
    chain: tuple["Group", ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        chain = tuple(groups_of(self.buckets))
        object.__setattr__(self, "depth", max([g.depth + 1 for g in chain], default=0))
        object.__setattr__(self, "chain", chain)


Action = Output | PushVlan | PopVlan | SetVid | SetPcp | SetQueue | Group | Foreign


class Effect(NamedTuple):
    """A flow's instructions. With none, it drops the packet."""

    actions: tuple[Action, ...] = ()
    metadata: int | None = None
    goto: int | None = None
    meter: int | None = None  # an id


class Meter(NamedTuple):
    """Drops what exceeds a rate: in packets a second, or else in kilobits a second."""

    rate: int
    burst: int
    of_packets: bool


Flow = tuple[FlowKey, Effect]


@dataclass(frozen=True)
class Tables:
    """One switch's rules."""

    flows: Mapping[FlowKey, Effect] = field(default_factory=dict)
    groups: Mapping[Group, None] = field(default_factory=dict)  # a set that keeps its order
    meters: Mapping[int, Meter] = field(default_factory=dict)  # by id

    @cached_property
    def by_table_and_port(self) -> Mapping[tuple[int, int | None], list[Flow]]:
        """By the in-port that they match, which keeps each of the tracer's look-ups short."""
        found: dict[tuple[int, int | None], list[Flow]] = {}
        for flow in self.flows.items():
            found.setdefault((flow[0].table, flow[0].match.in_port), []).append(flow)
        return found

    @classmethod
    def of(cls, flows: Mapping[FlowKey, Effect], meters: Mapping[int, Meter]) -> "Tables":
        """These flows and meters, and the groups that the flows need."""
        return cls(flows, groups_of(flows.values()), meters)


class Rules(NamedTuple):
    """Which flows and groups are meant."""

    flows: Iterable[FlowKey] = ()
    groups: Iterable[Group] = ()


def groups_of(users: Iterable[Effect | Bucket]) -> dict[Group, None]:
    """All that a packet may pass from these, each after those that it leads to."""
    groups: dict[Group, None] = {}
    for user in users:
        for action in user.actions:
            if type(action) is Group and action not in groups:
                for group in action.chain:
                    groups[group] = None
                groups[action] = None
    return groups
