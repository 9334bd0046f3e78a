"""What the controller reads in a frame: its source, its tag, and the controller's own probes.

A probe is an LLDP frame that a switch sends out of one port. Where it comes in is the link's other
end, and how long it took is the link's delay. It is signed, so no host can make up a link.
Where there are domains, it also says which domain and switch sent it. Ordinary bridges drop LLDP,
so there is a second kind of probe, with the same content, that they take for a multicast.
"""

import hmac
import struct
from typing import NamedTuple

from controller_app.network.vlans import UNTAGGED
from controller_app.network.wiring import Port
from controller_app.pipeline.rules import BRIDGED_ADDRESS, LLDP_ADDRESS, VLAN_TYPES
from controller_app.pipeline.tables import CONTROLLER_ADDRESS, LACP_ADDRESS

HEADER_BYTES, TAG_BYTES = 14, 4
#: The rank of a controller that has written no rule yet.
UNRANKED = b"\xff" * 8

_LLDP_DESTINATION = bytes.fromhex(LLDP_ADDRESS.replace(":", ""))
_BRIDGED_DESTINATION = bytes.fromhex(BRIDGED_ADDRESS.replace(":", ""))
_LLDP_TYPE, _EXPERIMENTAL_TYPE = b"\x88\xcc", b"\x88\xb6"
_LOCALLY_ASSIGNED = b"\x07"
_LOCAL_ORGANISATION = b"\x02\xfa\x7e\x01"  # a locally administered identifier, and a subtype
_RANK = b"\x02\xfa\x7e\x02"
_PAYLOAD = struct.Struct("!QIdH")
_SIGNATURE_BYTES = 16
_MOST_NAME_BYTES = 400
_TAG = struct.Struct("!HH")
#: The id of a probe's tag, where any would do.
_SOME_TAG = 2
_OURS = bytes.fromhex(CONTROLLER_ADDRESS.replace(":", ""))
_SLOW_PROTOCOLS = bytes.fromhex(LACP_ADDRESS.replace(":", ""))
_LACP = b"\x88\x09\x01"  # a type and a subtype
_END = b"\0\0"


class Probe(NamedTuple):
    """Which port sent an LLDP probe, and when."""

    origin: Port
    sent_at: float
    domain: str = ""
    switch: str = ""


def source_address(frame: bytes) -> str | None:
    """The frame's source. None if it is too short, or is from a group or the zero address."""
    source = frame[6:12]
    return (
        source.hex(":")
        if len(frame) >= HEADER_BYTES and any(source) and not source[0] & 1
        else None
    )


def split_tag(frame: bytes) -> tuple[int, bytes]:
    """The id of the frame's outer tag, or UNTAGGED, and the frame without that tag."""
    kind, control = _TAG.unpack(frame[12:16].ljust(TAG_BYTES))
    return (control & 0xFFF, frame[:12] + frame[16:]) if kind in VLAN_TYPES else (UNTAGGED, frame)


def tagged(frame: bytes, tag: int) -> bytes:
    return frame if tag == UNTAGGED else frame[:12] + _TAG.pack(VLAN_TYPES[0], tag) + frame[12:]


def is_slow_protocol(frame: bytes) -> bool:
    """Whether it is for the address of LACP and its kin, which no switch forwards."""
    return frame.startswith(_SLOW_PROTOCOLS)


def is_lacp(frame: bytes) -> bool:
    return is_slow_protocol(frame) and frame[12:15] == _LACP


def is_lldp(frame: bytes) -> bool:
    return frame.startswith(_LLDP_DESTINATION)


def is_probe(frame: bytes) -> bool:
    """Whether the frame has a probe's destination. Its signature is not checked."""
    return frame.startswith((_LLDP_DESTINATION, _BRIDGED_DESTINATION))


def holds_probe(data: bytes) -> bool:
    """Whether a message looks as if it carried one of our probes, signed well or not."""
    return _BRIDGED_DESTINATION in data or (
        _LLDP_DESTINATION in data and _LOCAL_ORGANISATION in data
    )


def rank_at(now: float, key: bytes) -> bytes:
    """Of a controller that has written its first rules now. The key breaks a tie."""
    return int(1000 * now).to_bytes(6, "big") + _sign(_RANK, key)[:2]


def rank_in(frame: bytes) -> bytes | None:
    """Its sender's, if it looks like a probe. One of a release that has no ranks has the lowest."""
    if not (is_probe(frame) and _LOCAL_ORGANISATION in frame):
        return None
    return frame.partition(_LOCAL_ORGANISATION)[0].partition(_RANK)[2][: len(UNRANKED)]


def write_probe(
    probe: Probe, source: str, key: bytes, lldp: bool = True, rank: bytes = UNRANKED
) -> bytes:
    sender = f"{probe.domain}/{probe.switch}".encode()[:_MOST_NAME_BYTES] if probe.domain else b""
    payload = sender + _PAYLOAD.pack(*probe.origin, probe.sent_at, len(sender))
    fields = (
        _field(1, _LOCALLY_ASSIGNED + b"dpid:%016x" % probe.origin.dpid),
        _field(2, _LOCALLY_ASSIGNED + b"%d" % probe.origin.number),
        _field(3, struct.pack("!H", 15)),  # seconds to live
        _field(127, _RANK + rank),
        _field(127, _LOCAL_ORGANISATION + payload + _sign(payload, key)),
    )
    if not lldp:
        return (
            _header(_BRIDGED_DESTINATION, source, _EXPERIMENTAL_TYPE) + b"".join(fields[-2:]) + _END
        )
    return _header(_LLDP_DESTINATION, source, _LLDP_TYPE) + b"".join(fields) + _END


def notice_of(mac: str) -> bytes:
    """A frame from which a bridge learns where `mac` is. Hosts and our switches ignore it."""
    return _header(_BRIDGED_DESTINATION, mac, _EXPERIMENTAL_TYPE).ljust(60, b"\0")


def to_be_mirrored(frame: bytes) -> bytes:
    """The probe with a tag, for which our rules send it back even with no controller."""
    return tagged(frame[:6] + _OURS + frame[12:], _SOME_TAG)


def of_size(probe: bytes, size: int) -> bytes:
    """The probe with a tag, as traffic has, and padded. It is read from its end."""
    padding = bytes(size - TAG_BYTES - len(probe))
    return tagged(probe[:HEADER_BYTES] + padding + probe[HEADER_BYTES:], _SOME_TAG)


def with_two_tags() -> bytes:
    """A frame that a switch gives back as it is, if it sees both."""
    return tagged(tagged((2 * _OURS + _EXPERIMENTAL_TYPE).ljust(60, b"\0"), _SOME_TAG), _SOME_TAG)


def read_probe(frame: bytes, key: bytes) -> Probe | None:
    """The probe in a frame, or None unless it was written with this key."""
    frame = frame[: -len(_END)]
    body, signature = frame[:-_SIGNATURE_BYTES], frame[-_SIGNATURE_BYTES:]
    payload = body[-_PAYLOAD.size - int.from_bytes(body[-2:], "big") :]
    if not hmac.compare_digest(signature, _sign(payload, key)):
        return None
    dpid, number, sent_at, length = _PAYLOAD.unpack(payload[-_PAYLOAD.size :])
    domain, _, switch = payload[:length].decode(errors="ignore").partition("/")
    return Probe(Port(dpid, number), sent_at, domain, switch)


def _header(destination: bytes, source: str, kind: bytes) -> bytes:
    return destination + bytes.fromhex(source.replace(":", "")) + kind


def _field(kind: int, value: bytes) -> bytes:
    return struct.pack("!H", kind << 9 | len(value)) + value


def _sign(payload: bytes, key: bytes) -> bytes:
    return hmac.digest(key, payload, "sha256")[:_SIGNATURE_BYTES]
