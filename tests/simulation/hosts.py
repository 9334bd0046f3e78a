"""A host as far as the controller can tell: it announces itself, and answers ARP."""

from dataclasses import dataclass, field
from functools import partial
from ipaddress import IPv4Address

from controller_app.control.discovery.frames import split_tag, tagged
from controller_app.network.vlans import UNTAGGED

_ARP = bytes.fromhex("0806 0001 0800 06 04")


@dataclass(eq=False)
class Stack:
    network: object
    port: object
    mac: str
    ip: str
    tag: int | None = None
    mtu: int = 1500
    #: The frames that have come to its port, in any VLAN.
    seen: list = field(default_factory=list)

    def announce(self):
        self.network.arrive(self.port, self._arp(1, b"\xff" * 6, IPv4Address(self.ip).packed))

    def take(self, port, data):
        if port != self.port:
            return
        self.seen.append(data)
        tag, frame = split_tag(data)
        asks = frame[12:22] == _ARP + b"\0\1" and frame[38:42] == IPv4Address(self.ip).packed
        if asks and tag == (self.tag or UNTAGGED) and len(frame) <= self.mtu + 14:
            answer = self._arp(2, frame[22:28], frame[28:32])
            self.network.scheduler.after(0, partial(self.network.arrive, port, answer))

    def _arp(self, kind, to, ip):
        own = bytes.fromhex(self.mac.replace(":", ""))
        arp = _ARP + bytes([0, kind]) + own + IPv4Address(self.ip).packed + to + ip
        return tagged(to + own + arp, self.tag or UNTAGGED)
