"""One switch's connection. Sending never blocks, and a request can wait for its answer.

Other apps share the connection. A reply or an error is told from theirs by its transaction id, and
is taken out of the stream as bytes. So they get none of ours, and we get none of theirs.
"""

import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any

from controller_app.openflow import clock
from controller_app.openflow.counters import PORT_BYTES_1_3
from controller_app.openflow.decoder import split_listing
from controller_app.openflow.dialect import ANY, DIALECTS, Body, Message
from controller_app.openflow.encoder import Encoder
from controller_app.openflow.framework import OPENFLOW_1_3, hub, wire
from controller_app.pipeline.difference import Change, rank_of

#: A switch is *stalled* if it has owed an answer for this long, while others gave theirs so often.
#: If none does, it is the controller that is busy, or a machine that they share.
STALL_S = 1.0
STALL_CHECKS = 4
#: It also has so many times what the others took meanwhile. A busy Open vSwitch serves its bridges
#: in turn, 50 messages at a time, so a slice takes five turns where an echo takes one.
STALL_TURNS = 10
#: Changes sent between two barriers. Their replies show that a switch is slow, and not stalled.
SLICE = 200

_HEADER = struct.Struct("!BBHI")
_FLOWS = 1  # the listing that is OFPMP_FLOW in 1.3, and OFPMP_FLOW_DESC in 1.5
_GROUP_COUNTERS, _METER_COUNTERS = 6, 9  # OFPMP_GROUP and OFPMP_METER, or under 1.5 with _STATS
_LISTING = struct.Struct("!HH4x")
#: Error, echo, experimenter, listing, barrier, role and bundle. A switch chooses the others' ids.
_REPLY_TYPES = {1, 3, 4, 19, 21, 25, 33}


class Answer:
    """The parts of a reply, as they come."""

    def __init__(self, then: Callable[["Answer"], object] | None) -> None:
        self.body: list[Any] = []
        self.error: Message = None
        self.done = hub.Event()
        self.then = then


class Channel:
    """Queues the messages for a switch, and matches its replies to the requests."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self.dialect = DIALECTS[datapath.ofproto.OFP_VERSION]
        self.request = self.dialect.request
        self.encoder = Encoder(self.dialect)
        self.open = True
        self.has_bundles = self.has_meters = self.spreads_udp = self.is_open_vswitch = False
        #: Open vSwitch's userspace datapath lists a port's queues, and sends all through the first.
        self.heeds_queues = True
        #: Why the switch has refused flows, groups or meters, since this was last emptied.
        self.errors: list[str] = []
        self.error_count = 0
        #: Whether it has refused us as a slave, since a later leader has taken it.
        self.fenced = False
        self.answered_at = self._owing_since = clock.now()
        #: How long it has lately made us wait for an answer.
        self.took_s = 0.0
        self._checks, self._others_took_s = 0, 0.0
        self._answers: dict[int, Answer] = {}
        # Rules and frames get no reply but an error, whose id says which of the two was refused.
        self._rule_xid, self._frame_xid = self._next_xid(), self._next_xid()
        # The framework's own queue blocks its caller when a switch stops reading.
        self._outbox = bytearray()
        self._posted = hub.Event()
        hub.spawn(self._write)

    @property
    def stalled(self) -> bool:
        if self._checks < STALL_CHECKS:
            return False
        return clock.now() - self._owing_since > STALL_S + STALL_TURNS * self._others_took_s

    def check(self, others_took_s: float) -> None:
        """Call this each time that other switches have answered, with their usual `took_s`."""
        if self._answers and not self.stalled:
            self._checks += 1
            self._others_took_s = max(self._others_took_s, others_took_s)

    def send_frame(self, port: int, frame: bytes) -> None:
        packet_out = self.dialect.packet_out(self.dialect.ofp.OFPP_CONTROLLER, port, frame)
        self._post(packet_out, self._frame_xid)

    def resubmit(self, in_port: int, frame: bytes) -> None:
        packet_out = self.dialect.packet_out(in_port, self.dialect.ofp.OFPP_TABLE, frame)
        self._post(packet_out, self._frame_xid)

    def ask(self, request: Body, then: Callable[[Answer], object] | None = None) -> Answer:
        """`then` is called if and when the whole answer has come."""
        if not self._answers:
            self._owing_since, self._checks, self._others_took_s = clock.now(), 0, 0.0
        xid = self._next_xid()
        answer = self._answers[xid] = Answer(then)
        self._post(request, xid)
        return answer

    def wait(self, answer: Answer) -> bool:
        """Whether it came. It is not waited for once the switch has stalled or gone."""
        while self.open and not self.stalled and not answer.done.wait(0.05):
            pass
        return bool(answer.done.is_set())

    def apply(self, changes: list[Change], atomic: bool = False) -> Answer:
        """Send the changes. The answer is done when the switch has made them."""
        if atomic and self.has_bundles and len(changes) > 1:
            self._bundle_step("OPEN")
            self._send(changes, bundled=True)
            self._bundle_step("COMMIT")
            return self.ask(self.request("Barrier"))
        # A switch may reorder messages, but not across a barrier.
        answers = [self._send(list(rank)) for _, rank in groupby(changes, key=rank_of)]
        return answers[-1] if answers else self.ask(self.request("Barrier"))

    def is_ours(self, message: bytes) -> bool:
        _, kind, _, xid = _HEADER.unpack_from(message)
        if kind == self.dialect.ofp.OFPT_ERROR and xid in (self._rule_xid, self._frame_xid):
            return True
        return kind in _REPLY_TYPES and xid in self._answers

    def take_reply(self, message: bytes) -> None:
        ofp, (_, kind, _, xid) = self.dialect.ofp, _HEADER.unpack_from(message)
        now = clock.now()
        faded_s = self.took_s - STALL_TURNS * (now - self.answered_at)  # it outlasts a burst
        self.took_s = max(now - self._owing_since, faded_s)
        self.answered_at = self._owing_since = now
        self._checks, self._others_took_s = 0, 0.0
        error = self.parsed(message) if kind == ofp.OFPT_ERROR else None
        if not (answer := self._answers.get(xid)):
            if error:
                self._note_error(error, of_rule=xid == self._rule_xid)
            return
        if kind == ofp.OFPT_MULTIPART_REPLY:
            listing, flags = _LISTING.unpack_from(message, _HEADER.size)
            answer.body += self._entries(listing, message)
            if flags & ofp.OFPMPF_REPLY_MORE:
                return
        del self._answers[xid]
        answer.error = error
        answer.done.set()
        if answer.then:
            answer.then(answer)

    def parsed(self, message: bytes) -> Message:
        return wire.msg(self.datapath, *_HEADER.unpack_from(message), message)

    def close(self) -> None:
        self.open = False
        self._posted.set()
        with suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def _entries(self, listing: int, message: bytes) -> list[Any]:
        """Rules and counters stay bytes: the framework takes long to parse a table."""
        ofp, body = self.dialect.ofp, message[_HEADER.size + _LISTING.size :]
        if listing == ofp.OFPMP_PORT_STATS and self.dialect.version == OPENFLOW_1_3:
            return [body[at : at + PORT_BYTES_1_3] for at in range(0, len(body), PORT_BYTES_1_3)]
        long = ofp.OFPMP_GROUP_DESC, ofp.OFPMP_PORT_STATS, ofp.OFPMP_TABLE_FEATURES
        if listing in (_FLOWS, _GROUP_COUNTERS, *long):
            return split_listing(body)
        if listing == _METER_COUNTERS:
            return split_listing(body, at=4)
        if listing == ofp.OFPMP_METER_FEATURES:  # Open vSwitch has 1.3's form under 1.5 too
            return [body]
        entries = getattr(self.parsed(message), "body", [])
        return entries if isinstance(entries, list) else [entries]

    def _next_xid(self) -> int:
        """From the framework's counter, so that no other app gets the same one."""
        xid: int = (self.datapath.xid + 1) & ANY
        self.datapath.xid = xid
        return xid

    def _note_error(self, error: Message, of_rule: bool) -> None:
        """A refused frame is only counted: its port may have been deleted while it was sent."""
        ofp = self.dialect.ofp
        self.error_count += 1
        if (error.type, error.code) == (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE):
            self.fenced = True
        elif of_rule and error.type == ofp.OFPET_EXPERIMENTER:
            self.errors.append(f"extension error {error.exp_type}")
        elif of_rule:
            self.errors.append(ofp.ofp_error_code_to_str(error.type, error.code))

    def _bundle_step(self, step: str) -> None:
        def answered(answer: Answer) -> None:
            if answer.error:
                self._note_error(answer.error, of_rule=True)

        self.ask(self.dialect.bundle_step(step), answered)

    def _send(self, changes: list[Change], bundled: bool = False) -> Answer:
        framed = partial(self._framed, self._rule_xid)
        for start in range(0, len(changes), SLICE):
            if start:
                hub.sleep(0)
            bodies = map(self.encoder.encode, changes[start : start + SLICE])
            if bundled:
                bodies = map(self.dialect.bundled, map(framed, bodies))
            self._outbox += b"".join(map(framed, bodies))
            answer = self.ask(self.request("Barrier"))
        return answer

    def _post(self, body: Body, xid: int) -> None:
        self._outbox += self._framed(xid, body)
        if not self._posted.is_set():
            self._posted.set()

    def _framed(self, xid: int, body: Body) -> bytes:
        kind, data = body
        return _HEADER.pack(self.dialect.version, kind, 8 + len(data), xid) + data

    def _write(self) -> None:
        while self._posted.wait() and self.open:
            self._posted.clear()
            data, self._outbox = self._outbox, bytearray()
            self.datapath.send(data)
