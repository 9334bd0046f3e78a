"""A switch's listings of flows, groups and meters, as rules.

What is not recognised becomes Foreign. So it differs from what is wanted, and is mended.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from controller_app.openflow.dialect import ALL_BITS, ANY, COOKIE, GROUP_IDS, TAGGED, OpenFlow13
from controller_app.openflow.framework import OPENFLOW_1_3
from controller_app.pipeline.caches import cached
from controller_app.pipeline.fields import egress_of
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


class _Flow(NamedTuple):
    table: int
    priority: int
    timeouts: int
    cookie: int
    match: bytes
    counters: bytes
    instructions: bytes


class Decoder:
    """For one reading of one switch."""

    def __init__(self, dialect: OpenFlow13, selection: bytes) -> None:
        self.ids: dict[Group, int] = {}
        self._dialect, self._selection = dialect, selection
        self._unread: dict[int, bytes] = {}
        self._groups: dict[int, Group] = {}

    def tables(self, flows: list[bytes], groups: list[bytes], meters: list[Any]) -> Tables:
        by_id = ((int.from_bytes(entry[4:8], "big"), entry) for entry in groups)
        self._unread = {id_: entry for id_, entry in by_id if id_ in GROUP_IDS}
        for id_ in list(self._unread):
            self._group(id_)
        ours = {m.meter_id: self._meter(m) for m in meters if m.meter_id in METER_IDS}
        return Tables(dict(map(self._flow, flows)), dict.fromkeys(self.ids), ours)

    def _flow(self, entry: bytes) -> Flow:
        flow = _split_flow(self._dialect, entry)
        effect = self._linked(_effect(self._dialect, flow.instructions))
        if flow.cookie != COOKIE or flow.timeouts:
            effect = Effect((Foreign("cookie or timeout"),))
        return FlowKey(flow.table, flow.priority, read_match(self._dialect, flow.match)), effect

    def _linked(self, effect: Effect) -> Effect:
        if not any(isinstance(action, _GroupId) for action in effect.actions):
            return effect
        return effect._replace(actions=self._actions(effect.actions))

    def _actions(self, actions: Iterable[Action]) -> tuple[Action, ...]:
        return tuple(self._group(int(a.what)) if isinstance(a, _GroupId) else a for a in actions)

    def _group(self, id_: int) -> Action:
        if entry := self._unread.pop(id_, None):
            kind, found, selection = _split_group(self._dialect, entry)
            buckets = [bucket._replace(actions=self._actions(bucket.actions)) for bucket in found]
            group = Group(kind, tuple(buckets))
            odd = selection != (self._selection if kind is GroupType.SELECT else b"")
            if odd or group in self.ids:  # a second copy must not pass for the first
                group = Group(kind, (*buckets, Bucket((Foreign(f"group {id_}"),))))
            self._groups[id_], self.ids[group] = group, id_
        return self._groups.get(id_) or Foreign(f"group {id_}")

    def _meter(self, found: Any) -> Meter:
        rate, burst = (found.bands[0].rate, found.bands[0].burst_size) if found.bands else (0, 0)
        return Meter(rate, burst, bool(found.flags & self._dialect.ofp.OFPMF_PKTPS))


def split_listing(body: bytes) -> list[bytes]:
    """Its entries, each of which starts with its length."""
    entries, start = [], 0
    while start < len(body):
        end = start + max(8, _number(body[start : start + 2]))
        entries.append(body[start:end])
        start = end
    return entries


def bytes_by_egress(dialect: OpenFlow13, flows: Iterable[bytes]) -> dict[int, int]:
    """Of the flows of the routing table. A count that is not available is left out."""
    counts = ((egress_of(match), octets) for match, octets in _byte_counts(dialect, flows))
    return {egress: n for egress, n in counts if egress is not None and n != ALL_BITS}


def bytes_by_source(dialect: OpenFlow13, flows: Iterable[bytes]) -> dict[str, int]:
    """Of the flows that admit hosts. A count that is not available never changes."""
    return {match.eth_src: n for match, n in _byte_counts(dialect, flows) if match.eth_src}


def _byte_counts(dialect: OpenFlow13, flows: Iterable[bytes]) -> Iterator[tuple[Match, int]]:
    for flow in (_split_flow(dialect, entry) for entry in flows):
        if dialect.version == OPENFLOW_1_3:
            octets = _number(flow.counters[8:])
        else:
            octets = dialect.parser.OFPStats.parser(flow.counters, 0).get("byte_count", ALL_BITS)
        yield read_match(dialect, flow.match), octets


class _GroupId(Foreign):
    """A group that is known by its id so far."""


def _split_flow(dialect: OpenFlow13, entry: bytes) -> _Flow:
    if dialect.version == OPENFLOW_1_3:
        table, priority, timeouts, cookie, counts = struct.unpack_from("!2xB9xHI6xQ16s", entry)
        match, rest = _first(entry[48:])
        return _Flow(table, priority, timeouts, cookie, match, counts, rest)
    table, priority, timeouts, cookie = struct.unpack_from("!4xBxHI4xQ", entry)
    match, rest = _first(entry[24:])
    return _Flow(table, priority, timeouts, cookie, match, *_first(rest))


def _split_group(dialect: OpenFlow13, entry: bytes) -> tuple[GroupType, list[Bucket], bytes]:
    start, end = 8, len(entry)
    if dialect.version != OPENFLOW_1_3:
        start, end = 16, 16 + int.from_bytes(entry[8:10], "big")
    buckets = [_bucket(dialect, data) for data in _each(entry[start:end], length_at=0)]
    return GroupType(entry[2] % 4), buckets, entry[end:]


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
    fields = dict(dialect.parser.OFPMatch.parser(data, 0).items())
    known = {name: fields.pop(name) for name in Match._fields if name in fields}
    vid = known.pop("vlan_vid", None)
    if vid == (TAGGED, TAGGED):
        known["vlan_vid"] = ANY_TAG
    elif isinstance(vid, int) and vid & TAGGED:
        known["vlan_vid"] = vid & ~TAGGED
    elif vid is not None:
        fields["vlan_vid"] = vid
    return Match(**known, other=tuple(sorted(fields.items())))


def _first(data: bytes, length_at: int = 2) -> tuple[bytes, bytes]:
    """The first of some structures, which state their length and are padded, and the rest."""
    length = max(8, (_number(data[length_at : length_at + 2]) + 7) // 8 * 8)
    return data[:length], data[length:]


def _each(data: bytes, length_at: int = 2) -> Iterator[bytes]:
    while data:
        one, data = _first(data, length_at)
        yield one


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")
