"""Which host has which IP address.

The controller sees only a new host's first frames, and its ARP and its neighbour solicitations
until each has named an address. So when one is wanted the controller asks for it at every host
port. A host that has fallen silent is asked for in the same way, at its own port.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping, Set
from ipaddress import IPv4Address, IPv6Address, ip_address
from math import inf

from controller_app.control.discovery.frames import HEADER_BYTES
from controller_app.network.vlans import Host
from controller_app.pipeline.tables import CONTROLLER_ADDRESS

#: A host does not say when it gives an address up, so an answer is believed for only so long.
FRESH_S = 60.0
#: The least time between two questions for one address.
ASK_S = 1.0
ADDRESSES_A_HOST = 64

_OURS = bytes.fromhex(CONTROLLER_ADDRESS.replace(":", ""))
_OUR_IPV6 = IPv6Address("fe80::fa:7eff:fe00:1").packed
_ALL_NODES = IPv6Address("ff02::1").packed
_IPV4, _ARP, _IPV6 = b"\x08\x00", b"\x08\x06", b"\x86\xdd"
_ICMPV6, _ECHO, _SOLICITATION, _ADVERTISEMENT = 58, 128, 135, 136


class Addresses:
    """The IP addresses that hosts have claimed, and those that are still to be asked for.

    Its frames have no tags, whether it reads or writes them.
    """

    def __init__(self, latest: Mapping[Host, str], of: Mapping[Host, tuple[str, ...]]) -> None:
        #: The IP address by which to ask whether each host is still there.
        self.latest = dict(latest)
        #: Those that each host has claimed, the latest last.
        self.of = dict(of)
        #: By IP address: its host in each VLAN, and when that last claimed it.
        self._claims: dict[str, dict[Host, float]] = {}
        for host, address in self.by_host():
            self._claims.setdefault(address, {})[host] = -inf
        self._asked_at: dict[str, float] = {}
        self._wanted: set[str] = set()

    def by_host(self) -> Iterator[tuple[Host, str]]:
        return ((host, address) for host, own in self.of.items() for address in own)

    def note(self, host: Host, frame: bytes, now: float) -> None:
        """An address that is only being tried is listed, and is asked for before any use."""
        claimed = claimed_address(frame)
        if not (address := claimed or _tried_address(frame)):
            return
        holders = self._claims.get(address, {})
        for other in [h for h in holders if h.vlan == host.vlan and h != host]:
            if not claimed:
                return
            self._withdraw(other, address)
        self._claims.setdefault(address, {})[host] = now if claimed else -inf
        if address not in (own := self.of.get(host, ())):
            self.of[host] = (*own, address)
            if len(own) >= ADDRESSES_A_HOST:
                self._withdraw(host, own[0])

    def note_served(self, host: Host, frame: bytes) -> None:
        """Note the address by which to ask for a host. An IPv4 source may be a routed packet's."""
        if address := claimed_address(frame):
            if "." in address or "." not in self.latest.get(host, ""):
                self.latest[host] = address
        elif frame[12:14] == _IPV4 and len(frame) >= 34 and any(frame[26:30]):
            self.latest.setdefault(host, str(IPv4Address(frame[26:30])))

    def follow(self, hosts: Mapping[Host, Host]) -> None:
        """Keep only what is of these hosts, which are from now on known as their values."""
        self.latest = {hosts[h]: address for h, address in self.latest.items() if h in hosts}
        self.of = {hosts[h]: own for h, own in self.of.items() if h in hosts}
        self._claims = {
            address: kept
            for address, claims in self._claims.items()
            if (kept := {hosts[h]: at for h, at in claims.items() if h in hosts})
        }

    def keep(self, hosts: Set[Host]) -> None:
        if not (hosts >= self.latest.keys() and hosts >= self.of.keys()):
            self.follow({host: host for host in hosts})

    def hosts_of(self, address: str, vlan: int | None, now: float) -> list[Host]:
        """Those that have an IP address, in this VLAN or in any. If none has, it is asked for."""
        claims = self._claims.get(address, {}).items()
        found = [host for host, at in claims if now - at < FRESH_S and vlan in (None, host.vlan)]
        if not found:
            self._wanted.add(address)
        return found

    def questions(self, now: float) -> list[bytes]:
        self._asked_at = {address: at for address, at in self._asked_at.items() if now - at < ASK_S}
        due, self._wanted = self._wanted - self._asked_at.keys(), set()
        self._asked_at |= dict.fromkeys(due, now)
        return [question(address) for address in due]

    def _withdraw(self, host: Host, address: str) -> None:
        self.of[host] = tuple(own for own in self.of[host] if own != address)
        del self._claims[address][host]
        if not self._claims[address]:
            del self._claims[address]


def questions_to(host: Host, addresses: Iterable[str | None], flooded: bool = False) -> list[bytes]:
    """Frames that make a host answer: an IPv6 ping, and a question for each address."""
    frames = [_icmpv6(_ALL_NODES, _ECHO, bytes(4)), *map(question, filter(None, addresses))]
    return frames if flooded else [_octets(host.mac) + frame[6:] for frame in frames]


def is_for_the_controller(frame: bytes) -> bool:
    return frame.startswith(_OURS[:4])


def padded_question(host: Host, address: str, size: int) -> bytes:
    """An ARP request with so large a payload. Its answer is for an address that ends in that."""
    frame = _octets(host.mac) + question(address)[6:]
    return (frame[:26] + size.to_bytes(2, "big") + frame[28:]).ljust(HEADER_BYTES + size, b"\0")


def answered_size(frame: bytes) -> int | None:
    """That of the padded request, if the frame answers one."""
    padded = is_for_the_controller(frame) and not frame.startswith(_OURS)
    return int.from_bytes(frame[4:6], "big") if padded else None


def may_be_copied(frame: bytes) -> bool:
    """Whether it is of a kind that a known host's rules forward, and also send here."""
    return frame[12:14] == _ARP or (frame[12:14] == _IPV6 and frame.startswith(b"\x33\x33\xff"))


def shows_an_address(frame: bytes) -> bool:
    """Whether its sender was given an IP address. Any interface that is up has a link-local one."""
    if frame[12:14] == _IPV6:
        return any(frame[22:38]) and frame[22:24] != _OUR_IPV6[:2]
    return frame[12:14] == _ARP or (frame[12:14] == _IPV4 and any(frame[26:30]))


def claimed_address(frame: bytes) -> str | None:
    """The IP address that an ARP or neighbour discovery message gives as its sender's."""
    if frame[12:14] == _ARP and len(frame) >= 42 and any(frame[28:32]):
        return str(IPv4Address(frame[28:32]))
    if _is_icmpv6(frame, _ADVERTISEMENT):
        return str(IPv6Address(frame[62:78]))
    if _is_icmpv6(frame, _SOLICITATION) and frame[22:38] not in (bytes(16), _OUR_IPV6):
        return str(IPv6Address(frame[22:38]))
    return None


def _tried_address(frame: bytes) -> str | None:
    """The one that its sender is about to take, by duplicate address detection (RFC 4862)."""
    is_trial = _is_icmpv6(frame, _SOLICITATION) and not any(frame[22:38])
    return str(IPv6Address(frame[62:78])) if is_trial else None


def _is_icmpv6(frame: bytes, kind: int) -> bool:
    return frame[12:14] == _IPV6 and len(frame) >= 78 and frame[20:55:34] == bytes([_ICMPV6, kind])


def question(address: str) -> bytes:
    wanted = ip_address(address).packed
    if len(wanted) == 4:  # from 0.0.0.0, so that no host's cache is touched (RFC 5227)
        arp = bytes.fromhex("0001 0800 06 04 0001") + _OURS + bytes(4 + 6) + wanted
        return (b"\xff" * 6 + _OURS + _ARP + arp).ljust(60, b"\0")
    group = IPv6Address("ff02::1:ff00:0").packed[:13] + wanted[13:]
    return _icmpv6(group, _SOLICITATION, bytes(4) + wanted + b"\x01\x01" + _OURS)


def _octets(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def _icmpv6(group: bytes, kind: int, body: bytes) -> bytes:
    summed = _OUR_IPV6 + group + struct.pack("!IIBx", 4 + len(body), _ICMPV6, kind) + body
    checksum = -int.from_bytes(summed, "big") % 0xFFFF
    header = struct.pack("!IHBB", 6 << 28, 4 + len(body), _ICMPV6, 255) + _OUR_IPV6 + group
    message = struct.pack("!BxH", kind, checksum) + body
    return b"\x33\x33" + group[12:] + _OURS + _IPV6 + header + message
