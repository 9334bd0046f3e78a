"""A switch's listings of flows, groups and meters, as rules.

What is not recognised becomes Foreign. So it differs from what is wanted, and is mended.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from controller_app.network.vlans import UNTAGGED, Host
from controller_app.openflow.dialect import (
    ALL_BITS,
    ANY,
    COOKIE,
    COOKIE_OWNER,
    GROUP_IDS,
    TAGGED,
    OpenFlow13,
)
from controller_app.openflow.framework import OPENFLOW_1_3
from controller_app.pipeline.caches import cached
from controller_app.pipeline.edge import admitted_by
from controller_app.pipeline.fields import egress_of
from controller_app.pipeline.foreign_flows import UNKNOWN_FIELD, ForeignFlow
from controller_app.pipeline.rules import (
    ANY_TAG,
    METER_IDS,
    Action,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Foreign,
    Group,
    GroupType,
    Match,
    Meter,
    Output,
    PopVlan,
    PushVlan,
    SetPcp,
    SetQueue,
    SetVid,
    Tables,
)

_UNREADABLE = (AttributeError, AssertionError, KeyError, ValueError, struct.error)
#: A flow's table, priority, timeouts and cookie, and the length of its match.
_HEAD_1_3, _HEAD_1_5 = struct.Struct("!2xB9xHI6xQ18xH"), struct.Struct("!4xBxHI4xQ2xH")


class Decoder:
    """For one reading of one switch."""

    def __init__(self, dialect: OpenFlow13, selection: bytes) -> None:
        self.ids: dict[Group, int] = {}
        self._dialect, self._selection = dialect, selection
        self._unread: dict[int, bytes] = {}
        self._groups: dict[int, Group] = {}
        #: By their bytes, with this switch's groups in place of the ids. Most occur many times.
        self._effects: dict[bytes, Effect] = {}
        self._buckets: dict[bytes, Bucket] = {}

    def tables(self, flows: list[bytes], groups: list[bytes], meters: list[Any]) -> Tables:
        by_id = ((int.from_bytes(entry[4:8], "big"), entry) for entry in groups)
        self._unread = {id_: entry for id_, entry in by_id if id_ in GROUP_IDS}
        for id_ in list(self._unread):
            self._group(id_)
        ours = {m.meter_id: self._meter(m) for m in meters if m.meter_id in METER_IDS}
        return Tables(dict(map(self._flow, flows)), dict.fromkeys(self.ids), ours)

    def _flow(self, entry: bytes) -> Flow:
        key, as_we_write, _, instructions = _split_flow(self._dialect, entry)
        if not as_we_write:
            return key, Effect((Foreign("cookie or timeout"),))
        if instructions not in self._effects:
            actions, metadata, goto, meter = _effect(self._dialect, instructions)
            self._effects[instructions] = Effect(self._linked(actions), metadata, goto, meter)
        return key, self._effects[instructions]

    def _bucket(self, data: bytes) -> Bucket:
        if data not in self._buckets:
            actions, weight, watch_port = _bucket(self._dialect, data)
            self._buckets[data] = Bucket(self._linked(actions), weight, watch_port)
        return self._buckets[data]

    def _linked(self, actions: Iterable[Action]) -> tuple[Action, ...]:
        return tuple([self._group(int(a.what)) if type(a) is _GroupId else a for a in actions])

    def _group(self, id_: int) -> Action:
        if entry := self._unread.pop(id_, None):
            kind, found, selection = _split_group(self._dialect, entry)
            buckets = [*map(self._bucket, found)]
            group = Group(kind, tuple(buckets))
            odd = selection != (self._selection if kind is GroupType.SELECT else b"")
            if odd or group in self.ids:  # a second copy must not pass for the first
                group = Group(kind, (*buckets, Bucket((Foreign(f"group {id_}"),))))
            self._groups[id_], self.ids[group] = group, id_
        return self._groups.get(id_) or Foreign(f"group {id_}")

    def _meter(self, found: Any) -> Meter:
        rate, burst = (found.bands[0].rate, found.bands[0].burst_size) if found.bands else (0, 0)
        return Meter(rate, burst, bool(found.flags & self._dialect.ofp.OFPMF_PKTPS))


def split_listing(body: bytes, at: int = 0) -> list[bytes]:
    """Its entries, each of which has its length `at` that place."""
    entries, start = [], 0
    while start + at + 1 < len(body):
        end = start + max(8, body[start + at] << 8 | body[start + at + 1])
        entries.append(body[start:end])
        start = end
    return entries


def split_off_foreign(
    dialect: OpenFlow13, flows: Iterable[bytes]
) -> tuple[list[bytes], list[ForeignFlow]]:
    """Our flows' entries, and the other flows."""
    at = 24 if dialect.version == OPENFLOW_1_3 else 16
    owner, ours, others = COOKIE_OWNER.to_bytes(8, "big")[:4], [], []
    for entry in flows:
        if entry.startswith(owner, at):
            ours.append(entry)
        else:
            key, _, _, instructions = _split_flow(dialect, entry)
            goto = _effect(dialect, instructions).goto
            others.append(ForeignFlow(key, _number(entry[at : at + 8]), goto=goto))
    return ours, others


def bytes_by_flow(dialect: OpenFlow13, flows: Iterable[bytes]) -> dict[FlowKey, int]:
    """A count that is not available is left out."""
    return {key: n for key, n in _byte_counts(dialect, flows) if n != ALL_BITS}


def bytes_by_egress(dialect: OpenFlow13, flows: Iterable[bytes]) -> dict[int, int]:
    """Of the flows of the routing table."""
    counts = ((egress_of(key.match), n) for key, n in bytes_by_flow(dialect, flows).items())
    return {egress: n for egress, n in counts if egress is not None}


def bytes_by_source(dialect: OpenFlow13, flows: Iterable[bytes]) -> dict[tuple[int, Host], int]:
    """By the port and the host that a flow admits. A count that is not available never changes."""
    counts = Counter[tuple[int, Host]]()
    for (_, _, match), octets in _byte_counts(dialect, flows):
        if host := admitted_by(match):
            counts[match.in_port or 0, host] += octets
    return counts


def _byte_counts(dialect: OpenFlow13, flows: Iterable[bytes]) -> Iterator[tuple[FlowKey, int]]:
    for key, _, counters, _ in (_split_flow(dialect, entry) for entry in flows):
        if dialect.version == OPENFLOW_1_3:
            yield key, _number(counters[8:])
        else:
            yield key, dialect.parser.OFPStats.parser(counters, 0).get("byte_count", ALL_BITS)


class _GroupId(Foreign):
    """A group that is known by its id so far."""


def _split_flow(dialect: OpenFlow13, entry: bytes) -> tuple[FlowKey, bool, bytes, bytes]:
    """Its key, whether it has our cookie and no timeout, its counters and its instructions."""
    head = _HEAD_1_3 if dialect.version == OPENFLOW_1_3 else _HEAD_1_5
    table, priority, timeouts, cookie, length = head.unpack_from(entry)
    start = head.size - 4
    end = start + (length + 7) // 8 * 8
    counters, rest = (entry[32:48], entry[end:]) if head is _HEAD_1_3 else _first(entry[end:])
    key = _key(dialect, table, priority, entry[start:end])
    return key, cookie == COOKIE and not timeouts, counters, rest


@cached
def _key(dialect: OpenFlow13, table: int, priority: int, match: bytes) -> FlowKey:
    return FlowKey(table, priority, read_match(dialect, match))


def _split_group(dialect: OpenFlow13, entry: bytes) -> tuple[GroupType, list[bytes], bytes]:
    start, end = 8, len(entry)
    if dialect.version != OPENFLOW_1_3:
        start, end = 16, 16 + int.from_bytes(entry[8:10], "big")
    return GroupType(entry[2] % 4), split_listing(entry[start:end]), entry[end:]


@cached
def _bucket(dialect: OpenFlow13, data: bytes) -> Bucket:
    if dialect.version == OPENFLOW_1_3:
        (weight, watched), actions = struct.unpack_from("!2xHI", data), data[16:]
    else:
        end = 8 + int.from_bytes(data[2:4], "big")
        actions, more = data[8:end], {found[1]: found[4:] for found in _each(data[end:])}
        weight = int.from_bytes(more.get(dialect.ofp.OFPGBPT_WEIGHT, b"")[:2], "big")
        watched = int.from_bytes(more.get(dialect.ofp.OFPGBPT_WATCH_PORT, b"\xff" * 4), "big")
    found = tuple(_action(dialect, action) for action in _each(actions))
    return Bucket(found, weight, None if watched == ANY else watched)


@cached
def _effect(dialect: OpenFlow13, data: bytes) -> Effect:
    ofp, effect = dialect.ofp, Effect()
    actions: list[Action] = []
    for instruction in _each(data):
        kind = int.from_bytes(instruction[:2], "big")
        if kind == ofp.OFPIT_GOTO_TABLE:
            effect = effect._replace(goto=instruction[4])
        elif kind == ofp.OFPIT_WRITE_METADATA and _number(instruction[16:]) == ALL_BITS:
            effect = effect._replace(metadata=_number(instruction[8:16]))
        elif dialect.version == OPENFLOW_1_3 and kind == ofp.OFPIT_METER:
            effect = effect._replace(meter=_number(instruction[4:]))
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            for action in _each(instruction[8:]):
                if action == dialect.metering(meter := _number(action[4:8]))[1]:
                    effect = effect._replace(meter=meter)
                else:
                    actions.append(_action(dialect, action))
        else:
            actions.append(Foreign("instruction"))
    return effect._replace(actions=tuple(actions))


@cached
def _action(dialect: OpenFlow13, data: bytes) -> Action:
    try:
        action = dialect.parser.OFPAction.parser(data, 0)
    except _UNREADABLE:
        return Foreign(data.hex())
    match type(action).__name__, getattr(action, "key", None):
        case "OFPActionOutput", _:
            return Output(action.port)
        case "OFPActionGroup", _:
            return _GroupId(str(action.group_id))
        case "OFPActionSetField", "vlan_vid" if isinstance(action.value, int):
            return SetVid(action.value & ~TAGGED)
        case "OFPActionSetField", "vlan_pcp":
            return SetPcp(action.value)
        case "OFPActionSetQueue", _:
            return SetQueue(action.queue_id)
        case "OFPActionPushVlan", _:
            return PushVlan()
        case "OFPActionPopVlan", _:
            return PopVlan()
    return Foreign(data.hex())


@cached
def read_match(dialect: OpenFlow13, data: bytes) -> Match:
    try:
        fields = dict(dialect.parser.OFPMatch.parser(data, 0).items())
    except _UNREADABLE:
        return Match(other=((UNKNOWN_FIELD, data.hex()),))
    known = {name: fields.pop(name) for name in Match._fields if name in fields}
    vid = known.pop("vlan_vid", None)
    if vid == (TAGGED, TAGGED):
        known["vlan_vid"] = ANY_TAG
    elif isinstance(vid, int) and vid & TAGGED:
        known["vlan_vid"] = vid & ~TAGGED
    elif vid == 0:
        known["vlan_vid"] = UNTAGGED
    elif vid is not None:
        fields["vlan_vid"] = vid
    return Match(**known, other=tuple(sorted(fields.items())))


def _first(data: bytes) -> tuple[bytes, bytes]:
    """The first of some structures, which state their length and are padded, and the rest."""
    length = max(8, (_number(data[2:4]) + 7) // 8 * 8)
    return data[:length], data[length:]


def _each(data: bytes) -> Iterator[bytes]:
    while data:
        one, data = _first(data)
        yield one


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")
