"""Where does this packet come out? A model of OpenFlow 1.3 switches running given tables."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller_app.network.vlans import UNTAGGED
from controller_app.network.wiring import Cable, Hop, Port
from controller_app.pipeline.inner_tags import HIDDEN_TAGS, READ_ANEW
from controller_app.pipeline.rules import (
    ANY_TAG,
    CONTROLLER,
    IN_PORT,
    Action,
    Bucket,
    FlowKey,
    Group,
    GroupType,
    Match,
    Output,
    PopVlan,
    PushVlan,
    SetPcp,
    SetVid,
    Tables,
)


class Frame(NamedTuple):
    """An Ethernet frame, as far as rules look at it."""

    source: str
    destination: str
    tags: tuple[tuple[int, int], ...] = ()  # (id, priority), the outermost first
    flow_hash: int = 0  # stands for the headers that a select group hashes
    #: Its further fields, by their OpenFlow names.
    fields: frozenset[tuple[str, object]] = frozenset()


class Start(NamedTuple):
    """Where in its first switch a frame begins."""

    table: int = 0
    metadata: int = 0


class Visit(NamedTuple):
    """A frame's pass through one switch."""

    at: Port
    frame: Frame
    flows: list[FlowKey]
    groups: list[Group]
    #: The ports that fast failover passed over.
    dead: list[Port]
    sent: list[tuple[int, Frame]]


@dataclass
class Trace:
    """All that became of a frame and its copies."""

    delivered: list[tuple[Port, Frame]] = field(default_factory=list)
    crossed: list[Hop] = field(default_factory=list)
    #: The priority bits of the frame's tag, on each of those hops.
    bits: list[int] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list, compare=False)
    to_controller: bool = False
    looped: bool = False


class Tracer:
    """Follows a frame through the switches' tables, with some links failed."""

    def __init__(
        self,
        tables: Mapping[int, Tables],
        cables: Iterable[Cable],
        more: Mapping[int, Tables] | None = None,
        give_way: Callable[[], object] = lambda: None,
        vlan_limit: Callable[[int], int] = lambda _: 1,
    ) -> None:
        """Each switch has the rules in both `tables` and `more`. `give_way` is called at each.

        `vlan_limit` says, by dpid, how many of a frame's tags a switch sees, as in Open vSwitch.
        """
        self._vlan_limit = vlan_limit
        self._far_end = {one: other for c in cables for one, other in (c, (c.high, c.low))}
        self._tables, self._give_way = (tables, more or {}), give_way

    def trace(
        self,
        frame: Frame,
        in_port: Port,
        failed: Collection[Cable] = (),
        start: Start | None = None,
    ) -> Trace:
        trace, dead = Trace(), {port for cable in failed for port in cable}
        arrivals: deque[tuple[Port, Frame, frozenset[object]]] = deque()
        arrivals.append((in_port, frame, frozenset()))
        while arrivals:
            at, frame, been = arrivals.popleft()
            if (at, frame.tags[:1]) in been:
                trace.looped = True
                continue
            been |= {(at, frame.tags[:1])}
            self._give_way()
            trace.visits.append(visit := self._switch(at, frame, dead, start or Start()))
            start = None
            for number, copy in visit.sent:
                out = Port(at.dpid, at.number if number == IN_PORT else number)
                if number == CONTROLLER:
                    trace.to_controller = True
                elif number == at.number or out in dead:
                    continue
                elif out in self._far_end:
                    trace.crossed.append(Hop(out, self._far_end[out]))
                    trace.bits.append(copy.tags[0][1] if copy.tags else 0)
                    arrivals.append((self._far_end[out], copy, been))
                else:
                    trace.delivered.append((out, copy))
        return trace

    def _switch(self, at: Port, frame: Frame, dead: set[Port], start: Start) -> Visit:
        visit = Visit(at, frame, [], [], [], [])
        indexes = [each[at.dpid].by_table_and_port for each in self._tables if at.dpid in each]
        reading = _Reading(frame, self._vlan_limit(at.dpid), dead, visit)
        table: int | None = start.table
        metadata = start.metadata
        while table is not None:
            keys = (table, at.number), (table, None)
            flows = (flow for index in indexes for key in keys for flow in index.get(key, ()))
            matching = [flow for flow in flows if _matches(flow[0].match, reading.seen, metadata)]
            if not matching:
                break
            key, effect = max(matching, key=lambda flow: flow[0].priority)
            visit.flows.append(key)
            reading.seen = reading.apply(effect.actions, reading.seen)
            metadata = metadata if effect.metadata is None else effect.metadata
            table = effect.goto
        return visit


class _Reading:
    """A frame in one switch, which sees only its first tags."""

    def __init__(self, frame: Frame, vlan_limit: int, dead: set[Port], visit: Visit) -> None:
        self._limit, self._dead, self._visit = vlan_limit, dead, visit
        self.seen = self._read(frame)

    def apply(self, actions: Iterable[Action], frame: Frame) -> Frame:
        for action in actions:
            match action:
                case Output(port):
                    self._visit.sent.append((port, self._whole(frame)))
                case PushVlan():  # Open vSwitch keeps two of the tags that it sees
                    frame = frame._replace(tags=(frame.tags[:1] or ((0, 0),)) + frame.tags[:1])
                case PopVlan():
                    frame = frame._replace(tags=frame.tags[1:])
                case SetVid(vid) if frame.tags:
                    frame = frame._replace(tags=((vid, frame.tags[0][1]), *frame.tags[1:]))
                case SetPcp(pcp):
                    frame = frame._replace(tags=((frame.tags[0][0], pcp), *frame.tags[1:]))
                case Group() if action is READ_ANEW:
                    frame = self._read(self._whole(frame))
                case Group():
                    self._visit.groups.append(action)
                    for bucket in _chosen(action, frame, self._dead, self._visit):
                        self.apply(bucket.actions, frame)
        return frame

    def _read(self, frame: Frame) -> Frame:
        self._hidden = frame.tags[self._limit :]
        if not self._hidden:
            return frame
        return frame._replace(tags=frame.tags[: self._limit], fields=frozenset(HIDDEN_TAGS[0]))

    def _whole(self, frame: Frame) -> Frame:
        if not self._hidden:
            return frame
        return frame._replace(tags=frame.tags + self._hidden, fields=self._visit.frame.fields)


def _matches(match: Match, frame: Frame, metadata: int) -> bool:
    vid, pcp = frame.tags[0] if frame.tags else (UNTAGGED, None)
    return (
        (match.vlan_vid in (None, vid) or (match.vlan_vid == ANY_TAG and vid != UNTAGGED))
        and match.vlan_pcp in (None, pcp)
        and frame.fields.issuperset(match.other)
        and match.metadata in (None, metadata)
        and match.eth_src in (None, frame.source)
        and (match.eth_dst in (None, frame.destination) or _in_range(frame, match.eth_dst))
    )


def _in_range(frame: Frame, wanted: object) -> bool:
    if not isinstance(wanted, tuple):
        return False
    address, value, mask = (int(mac.replace(":", ""), 16) for mac in (frame.destination, *wanted))
    return address & mask == value


def _chosen(group: Group, frame: Frame, dead: set[Port], visit: Visit) -> Iterator[Bucket]:
    if group.type is GroupType.SELECT:
        slots = [bucket for bucket in group.buckets for _ in range(bucket.weight)]
        yield slots[frame.flow_hash % len(slots)]
    elif group.type is GroupType.FAST_FAILOVER:
        for bucket in group.buckets:
            if (watched := Port(visit.at.dpid, bucket.watch_port or 0)) not in dead:
                yield bucket
                break
            visit.dead.append(watched)
    else:
        yield from group.buckets
