"""Frames that must stay in their VLAN, or not get in at all, and where they come out."""

import os
import selectors
import socket
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from typing import NamedTuple

from controller_app.control.discovery.frames import split_tag, tagged
from mininet_topos.drill.probes import tap
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import LATE_S, send_frames
from mininet_topos.emulation.vlans import trunk_of

_BROADCAST, _NOBODY = "ff:ff:ff:ff:ff:ff", "02:00:00:fa:7e:00"
_EXPERIMENTAL_TYPE = b"\x88\xb5"
#: Linux may hand a frame's outer tag over beside the frame.
_SOL_PACKET, _AUXDATA, _HAS_TAG = 263, 8, 1 << 4
_DETAILS = struct.Struct("I12xH2x")
#: Each host tries to reach so many other VLANs.
MOST_TARGETS = 3


class Attempt(NamedTuple):
    """A frame that a host sends."""

    host: str
    what: str
    destination: str
    tags: tuple[int, ...]
    #: The only VLAN in which it may come out. With None, it may nowhere.
    vlan: int | None


def find_leaks(lab: RunningLab, hosts: Iterable[str]) -> list[str]:
    """Have each of these hosts try to reach other VLANs. Returns what got there, in words."""
    spec, mark = lab.spec, os.urandom(8)
    attempts, leaks = [a for host in hosts for a in _attempts(lab, host)], set()
    with ExitStack() as sockets, selectors.DefaultSelector() as taps:
        for host in spec.hosts:
            found = sockets.enter_context(tap(lab, spec.edge_interface(host)))
            found.setsockopt(_SOL_PACKET, _AUXDATA, 1)
            taps.register(found, selectors.EVENT_READ, (host, found))
        for number, attempt in enumerate(attempts):
            _send(lab, attempt, mark + number.to_bytes(4, "big"))
        deadline = time.monotonic() + LATE_S
        while (left_s := deadline - time.monotonic()) > 0:
            for host, found in (key.data for key, _ in taps.select(left_s)):
                for number, tag in _marked(found, mark):
                    sent, vlan = attempts[number], spec.port_vlans(host).vlan_of(tag)
                    if vlan is None or vlan != sent.vlan:
                        leaks.add(f"{sent.what} from {sent.host} reached {host}")
    return sorted(leaks)


def _attempts(lab: RunningLab, host: str) -> Iterator[Attempt]:
    spec, port = lab.spec, lab.spec.port_vlans(host)
    in_vlan = {vlan: other for other, vlans in spec.vlans.items() for vlan in vlans}
    for vlan in spec.vlans[host]:
        own = () if vlan == port.native else (vlan,)
        yield Attempt(host, "a broadcast", _BROADCAST, own, vlan)
        yield Attempt(host, "an unknown unicast", _NOBODY, own, vlan)
        for other in sorted(in_vlan.keys() - {vlan})[:MOST_TARGETS]:
            yield Attempt(host, "a unicast", lab.host(in_vlan[other]).MAC(), own, vlan)
            yield Attempt(host, "a double tag", _BROADCAST, (vlan, other), port.vlan_of(vlan))
    for other in sorted(in_vlan.keys() - port.all)[:MOST_TARGETS]:
        yield Attempt(host, "a forged tag", _BROADCAST, (other,), None)


def _send(lab: RunningLab, attempt: Attempt, payload: bytes) -> None:
    host = lab.host(attempt.host)
    addresses = bytes.fromhex((attempt.destination + host.MAC()).replace(":", ""))
    frame = (addresses + _EXPERIMENTAL_TYPE + payload).ljust(60, b"\0")
    for tag in reversed(attempt.tags):
        frame = tagged(frame, tag)
    if lab.spec.port_vlans(attempt.host).tagged:
        with suppress(OSError), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
            raw.sendto(frame, (trunk_of(attempt.host), 0))
    else:
        send_frames(host, [frame])


def _marked(found: socket.socket, mark: bytes) -> Iterator[tuple[int, int]]:
    """The number and the outer tag of each marked frame that the switch has sent there."""
    with suppress(OSError):
        for _ in range(10_000):
            frame, ((*_, details),), _, address = found.recvmsg(256, 64)
            if mark in frame and address[2] == socket.PACKET_OUTGOING:
                flags, control = _DETAILS.unpack(details)
                tag = control & 0xFFF if flags & _HAS_TAG else split_tag(frame)[0]
                yield int.from_bytes(frame.partition(mark)[2][:4], "big"), tag
