"""One switch's connection. Sending never blocks, and a request can wait for its answer."""

import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from typing import Any

from controller_app.openflow.codec import Codec, Message
from controller_app.openflow.framework import hub
from controller_app.pipeline.difference import Change, layer_of
from controller_app.pipeline.rules import Tables

#: A switch that takes longer than this to answer is disconnected, so that others need not wait.
ANSWER_S = 10.0
#: Messages encoded before other green threads get a turn: about five milliseconds of work.
SLICE = 50

_TIME = struct.Struct("!d")


class Answer:
    """The parts of a reply, as they come."""

    def __init__(self) -> None:
        self.body: list[Any] = []
        self.failed = False
        self.done = hub.Event()


class Channel:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.dpid: int = datapath.id
        self.open = True
        #: What the switch has refused since its tables were last read.
        self.errors: list[str] = []
        self._ofp = datapath.ofproto
        self._parser = datapath.ofproto_parser
        self._codec = Codec(datapath)
        self._has_bundles = False
        self._answers: dict[int, Answer] = {}
        # The framework's own queue blocks its caller when a switch stops reading.
        self._outbox = hub.Queue()
        self._writer = hub.spawn(self._write)

    def send_frame(self, port: int, frame: bytes) -> None:
        self._packet_out(self._ofp.OFPP_CONTROLLER, port, frame)

    def resubmit(self, in_port: int, frame: bytes) -> None:
        self._packet_out(in_port, self._ofp.OFPP_TABLE, frame)

    def send_echo(self, now: float) -> None:
        self._send([self._parser.OFPEchoRequest(self.datapath, _TIME.pack(now))])

    @staticmethod
    def echo_time(reply: Message) -> float | None:
        return _TIME.unpack(reply.data)[0] if len(reply.data) == _TIME.size else None

    def read_tables(self) -> Tables | None:
        """Our rules in the switch, or None if it has gone."""
        self.errors.clear()
        trial = self._ask(self._bundle(self._ofp.ONF_BCT_OPEN_REQUEST))
        flows, groups = (self._ask(request) for request in self._codec.table_requests())
        if not (self.wait(flows) and self.wait(groups)):
            self.close()
            return None
        self._has_bundles = not trial.failed
        self._answers.clear()  # a bundle's reply is not waited for: only its refusal matters
        if self._has_bundles:
            self._send([self._bundle(self._ofp.ONF_BCT_DISCARD_REQUEST)])
        return self._codec.decode(flows.body, groups.body)

    def apply(self, changes: list[Change], atomic: bool = False) -> Answer:
        """Send the changes. The answer is done when the switch has made them."""
        bundled = atomic and self._has_bundles and len(changes) > 1
        messages = self._bundled(changes) if bundled else self._ordered(changes)
        while some := list(islice(messages, SLICE)):
            self._send(some)
            hub.sleep(0)
        return self._ask(self._parser.OFPBarrierRequest(self.datapath))

    def wait(self, answer: Answer) -> bool:
        if self.open and not answer.done.wait(ANSWER_S):
            self.close()
        return self.open and not answer.failed

    def take_reply(self, reply: Message) -> None:
        if answer := self._answers.get(reply.xid):
            answer.body += getattr(reply, "body", None) or ()
            if not getattr(reply, "flags", 0) & self._ofp.OFPMPF_REPLY_MORE:
                self._answers.pop(reply.xid).done.set()

    def take_error(self, error: Message) -> None:
        if answer := self._answers.pop(error.xid, None):
            answer.failed = True
            answer.done.set()
        elif error.type == self._ofp.OFPET_EXPERIMENTER:
            self.errors.append(f"extension error {error.exp_type}")
        else:
            self.errors.append(self._ofp.ofp_error_code_to_str(error.type, error.code))

    def close(self) -> None:
        self.open = False
        self._outbox.put(None)
        for answer in self._answers.values():
            answer.done.set()
        with suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def _packet_out(self, in_port: int, out_port: int, frame: bytes) -> None:
        output, no_buffer = [self._parser.OFPActionOutput(out_port)], self._ofp.OFP_NO_BUFFER
        self._send([self._parser.OFPPacketOut(self.datapath, no_buffer, in_port, output, frame)])

    def _bundle(self, step: int) -> Message:
        return self._parser.ONFBundleCtrlMsg(self.datapath, 1, step, self._bundle_flags, [])

    def _bundled(self, changes: list[Change]) -> Iterator[Message]:
        yield self._bundle(self._ofp.ONF_BCT_OPEN_REQUEST)
        for message in map(self._codec.encode, changes):
            yield self._parser.ONFBundleAddMsg(self.datapath, 1, self._bundle_flags, message, [])
        yield self._bundle(self._ofp.ONF_BCT_COMMIT_REQUEST)

    def _ordered(self, changes: list[Change]) -> Iterator[Message]:
        """A switch may reorder messages, but not across a barrier."""
        for number, (_, layer) in enumerate(groupby(changes, key=layer_of)):
            if number:
                yield self._parser.OFPBarrierRequest(self.datapath)
            yield from map(self._codec.encode, layer)

    @property
    def _bundle_flags(self) -> int:
        return int(self._ofp.ONF_BF_ATOMIC | self._ofp.ONF_BF_ORDERED)

    def _ask(self, request: Message) -> Answer:
        self._send([request])
        answer = self._answers[request.xid] = Answer()
        return answer

    def _send(self, messages: Iterable[Message]) -> None:
        data = bytearray()
        for message in messages:
            self.datapath.set_xid(message)
            message.serialize()
            data += message.buf
        self._outbox.put(data)

    def _write(self) -> None:
        for data in iter(self._outbox.get, None):
            self.datapath.send(data)
