"""OpenFlow 1.3 and 1.5, where they differ in what this controller sends.

The framework encodes the matches, actions and instructions. Few of those are distinct, so each is
encoded once, and the messages that are sent by the thousand are put together from the pieces.
"""

import struct
from collections.abc import Iterable
from itertools import starmap
from typing import Any

from controller_app.network.vlans import UNTAGGED
from controller_app.openflow.framework import OPENFLOW_1_3, OPENFLOW_1_5, PROTOCOLS, versions
from controller_app.pipeline.caches import cached
from controller_app.pipeline.rules import (
    ANY_TAG,
    Action,
    Bucket,
    Match,
    Output,
    PopVlan,
    PushVlan,
    SetPcp,
    SetQueue,
    SetVid,
)

PIPELINE_VERSION = 1
#: Our flows have "FATE" in the cookie's upper half, and the pipeline's version in the lower.
COOKIE_OWNER = 0x46415445 << 32
COOKIE_OWNER_MASK = 0xFFFFFFFF << 32
COOKIE = COOKIE_OWNER | PIPELINE_VERSION
GROUP_IDS = range(0x46410000, 0x46420000)

ALL_BITS = 2**64 - 1
TAGGED = 0x1000  # OFPVID_PRESENT
ANY = 0xFFFFFFFF  # for a port, a group or a buffer
ALL_TABLES = 0xFF
#: Open vSwitch's group property "selection_method=dp_hash" with parameter 0: hash the five-tuple.
HASH_ALL_PORTS = struct.pack("!HHII4x16sQ", 0xFFFF, 40, 0x154D, 1, b"dp_hash", 0)

_ONF = 0x4F4E4600
_ATOMIC_AND_ORDERED = 0b11

Message = Any
#: A message's type, and all of it that follows the header.
Body = tuple[int, bytes]


class OpenFlow13:
    """Encodes what the controller sends, for OpenFlow 1.3."""

    version, name = OPENFLOW_1_3, "1.3"
    _FLOW_LISTING = "FlowStats"

    def __init__(self) -> None:
        self.ofp, self.parser = PROTOCOLS[self.version]
        self._everything = self.parser.OFPMatch()
        self._no_match = _serialised(self._everything)
        self.request = cached(self._request)
        self._field = cached(self._one_field)
        self.action = cached(self._action)
        self.piece = cached(self._piece)

    def metering(self, meter: int) -> tuple[bytes, bytes]:
        """What goes ahead of a flow's instructions, and what ahead of its actions."""
        return self.piece("OFPInstructionMeter", meter), b""

    def bucket(self, number: int, bucket: Bucket, actions: bytes) -> bytes:
        watched = ANY if bucket.watch_port is None else bucket.watch_port
        return struct.pack("!HHII4x", 16 + len(actions), bucket.weight, watched, ANY) + actions

    def group_mod(self, command: int, kind: int, id_: int, buckets: Iterable[bytes]) -> bytes:
        return struct.pack("!HBxI", command, kind, id_) + b"".join(buckets)

    def packet_out(self, in_port: int, out_port: int, frame: bytes) -> Body:
        output = self._output(out_port)
        head = struct.pack("!IIH6x", ANY, in_port, len(output))
        return self.ofp.OFPT_PACKET_OUT, head + output + frame

    def bundle_step(self, step: str) -> Body:
        kind = getattr(self.ofp, f"ONF_BCT_{step}_REQUEST")
        return self._message("ONFBundleCtrlMsg", 1, kind, _ATOMIC_AND_ORDERED, [])

    def bundled(self, message: bytes) -> Body:
        head = struct.pack(
            "!III2xH", _ONF, self.ofp.ONF_ET_BUNDLE_ADD_MESSAGE, 1, _ATOMIC_AND_ORDERED
        )
        return self.ofp.OFPT_EXPERIMENTER, head + message

    def flows_request(self, table: int, match: Match | None = None) -> Body:
        """For our own flows in one table."""
        kind, data = self._flows_request(self._FLOW_LISTING, table, only_ours=True)
        return kind, data.removesuffix(self._no_match) + self.match(match) if match else data

    def all_flows_request(self) -> Body:
        return self._flows_request(self._FLOW_LISTING, ALL_TABLES, only_ours=False)

    def count_request(self, only_ours: bool) -> Body:
        return self._flows_request("AggregateStats", ALL_TABLES, only_ours)

    def flow_count(self, aggregate: Any) -> int:
        return int(aggregate.flow_count)

    def meters_request(self) -> Body:
        return self.request("MeterConfigStats")

    def _output(self, port: int) -> bytes:
        return self.piece("OFPActionOutput", port, self.ofp.OFPCML_NO_BUFFER)

    def _flows_request(self, kind: str, table: int, only_ours: bool) -> Body:
        anywhere = {"table_id": table, "out_port": ANY, "out_group": ANY, "flags": 0}
        cookie = {"cookie": COOKIE_OWNER * only_ours, "cookie_mask": COOKIE_OWNER_MASK * only_ours}
        return self.request(kind, **anywhere, **cookie, match=self._everything)

    def _request(self, kind: str, *values: int, **named: Any) -> Body:
        return self._message(f"OFP{kind}Request", *values, **named)

    def _message(self, name: str, *values: object, **named: object) -> Body:
        message = getattr(self.parser, name)(versions.ProtocolDesc(self.version), *values, **named)
        message.serialize()
        return message.msg_type, bytes(message.buf[8:])

    def match(self, match: Match) -> bytes:
        named = zip(match._fields, match, strict=True)
        fields: dict[str, Any] = {name: value for name, value in named if value is not None}
        if (vid := match.vlan_vid) is not None:
            fields["vlan_vid"] = {ANY_TAG: (TAGGED, TAGGED), UNTAGGED: 0}.get(vid, TAGGED | vid)
        if other := fields.pop("other"):
            return _serialised(self.parser.OFPMatch(**fields, **dict(other)))
        data = b"".join(starmap(self._field, fields.items()))
        head = struct.pack("!HH", self.ofp.OFPMT_OXM, 4 + len(data))
        return head + data + bytes(-(4 + len(data)) % 8)

    def _one_field(self, name: str, value: object) -> bytes:
        data = _serialised(self.parser.OFPMatch(**{name: value}))
        return data[4 : int.from_bytes(data[2:4], "big")]

    def _action(self, action: Action) -> bytes:
        match action:
            case Output(port):
                return self._output(port)
            case SetVid(vid):
                return _serialised(self.parser.OFPActionSetField(vlan_vid=TAGGED | vid))
            case SetPcp(pcp):
                return _serialised(self.parser.OFPActionSetField(vlan_pcp=pcp))
            case SetQueue(queue):
                return self.piece("OFPActionSetQueue", queue)
            case PushVlan():
                return self.piece("OFPActionPushVlan")
            case PopVlan():
                return self.piece("OFPActionPopVlan")
        raise ValueError(f"{action} is only ever read")

    def _piece(self, kind: str, *values: int) -> bytes:
        return _serialised(getattr(self.parser, kind)(*values))


class OpenFlow15(OpenFlow13):
    """The same for OpenFlow 1.5, where that differs."""

    version, name = OPENFLOW_1_5, "1.5"
    _FLOW_LISTING = "FlowDescStats"

    def metering(self, meter: int) -> tuple[bytes, bytes]:
        return b"", self.piece("OFPActionMeter", meter)

    def bucket(self, number: int, bucket: Bucket, actions: bytes) -> bytes:
        more = b""
        if bucket.weight:
            more += struct.pack("!HHH2x", self.ofp.OFPGBPT_WEIGHT, 8, bucket.weight)
        if bucket.watch_port is not None:
            more += struct.pack("!HHI", self.ofp.OFPGBPT_WATCH_PORT, 8, bucket.watch_port)
        length = 8 + len(actions) + len(more)
        return struct.pack("!HHI", length, len(actions), number) + actions + more

    def group_mod(self, command: int, kind: int, id_: int, buckets: Iterable[bytes]) -> bytes:
        joined = b"".join(buckets)
        return struct.pack("!HBxIH2xI", command, kind, id_, len(joined), ANY) + joined

    def packet_out(self, in_port: int, out_port: int, frame: bytes) -> Body:
        output = self._output(out_port)
        head = struct.pack("!IH2x", ANY, len(output)) + self.match(Match(in_port=in_port))
        return self.ofp.OFPT_PACKET_OUT, head + output + frame

    def bundle_step(self, step: str) -> Body:
        kind = getattr(self.ofp, f"OFPBCT_{step}_REQUEST")
        return self._message("OFPBundleCtrlMsg", 1, kind, _ATOMIC_AND_ORDERED, [])

    def bundled(self, message: bytes) -> Body:
        head = struct.pack("!I2xH", 1, _ATOMIC_AND_ORDERED)
        return self.ofp.OFPT_BUNDLE_ADD_MESSAGE, head + message

    def flow_count(self, aggregate: Any) -> int:
        return int(aggregate.stats["flow_count"])

    def meters_request(self) -> Body:
        return self.request("MeterDescStats")


def _serialised(piece: Any) -> bytes:
    data = bytearray()
    piece.serialize(data, 0)
    return bytes(data)


DIALECTS = {dialect.version: dialect for dialect in (OpenFlow13(), OpenFlow15())}
