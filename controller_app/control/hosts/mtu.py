"""How large the hosts' frames may be. OpenFlow does not tell a port's MTU.

So one host on each port is asked for its address in ARP requests that are padded to some size, and
it answers those that reach it. A request that is too large is an error in the port's counters. So
this is done again only after twice as long each time.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_app.control.discovery.frames import HEADER_BYTES, TAG_BYTES
from controller_app.control.discovery.size_search import SizeSearch
from controller_app.control.hosts.addresses import padded_question
from controller_app.network.vlans import Host, PortVlans
from controller_app.network.wiring import Port

ETHERNET_MTU, LARGEST_MTU = 1500, 9216
FIRST_WAIT_S, AGREEING_ROUNDS = 2.0, 2
#: An interface takes frames with room for two tags beyond its MTU.
_SLACK_BYTES = 8


@dataclass
class _Asking:
    host: Host
    since: float
    due_at: float = 0.0
    search: SizeSearch = field(default_factory=lambda: SizeSearch(AGREEING_ROUNDS, ETHERNET_MTU))


class HostMtus:
    """The MTU behind each host port."""

    def __init__(self, stored: Mapping[Port, int]) -> None:
        #: Where it is not Ethernet's usual one. It is replaced at each change.
        self.unusual = stored
        self._asking: dict[Port, _Asking] = {}

    def largest_frame(
        self, ports: Mapping[Host, Port], given: Mapping[Port, PortVlans] | None
    ) -> int:
        """That of any host, as it is on a link: with the path's tag, and any tag under that."""
        if given is None:
            with_tag = {port for host, port in ports.items() if host.vlan >= 0}
        else:
            with_tag = {port for port, vlans in given.items() if vlans != PortVlans()}
        sizes = (
            self.unusual.get(p, ETHERNET_MTU) + TAG_BYTES * (p in with_tag)
            for p in with_tag.union(ports.values())
        )
        return HEADER_BYTES + TAG_BYTES + max(sizes, default=ETHERNET_MTU)

    def start_afresh(self) -> None:
        self._asking = {}

    def answered(self, port: Port, size: int) -> None:
        if (asking := self._asking.get(port)) and asking.search.under_way:
            asking.search.heard(size)
            if not asking.search.under_way:
                mtu = asking.search.limit or LARGEST_MTU
                mtu -= mtu % 100 if mtu % 100 <= _SLACK_BYTES else 0
                found = {**self.unusual, port: mtu}
                self.unusual = {port: mtu for port, mtu in found.items() if mtu != ETHERNET_MTU}

    def tick(
        self, ports: Mapping[Host, Port], addresses: Mapping[Host, str], now: float
    ) -> list[tuple[Host, bytes]]:
        """The requests that are due, each with the host that it is for."""
        if self.unusual and (empty := self.unusual.keys() - ports.values()):
            self.unusual = {port: mtu for port, mtu in self.unusual.items() if port not in empty}
        self._asking = {
            port: asking
            for port, asking in self._asking.items()
            if ports.get(asking.host) == port and "." in addresses.get(asking.host, "")
        }
        for host, address in addresses.items():
            if (port := ports.get(host)) and port not in self._asking and "." in address:
                self._asking[port] = _Asking(host, now)
        due = []
        for asking in self._asking.values():
            if now >= asking.due_at and not asking.search.under_way:
                asking.due_at = now + max(FIRST_WAIT_S, now - asking.since)
                asking.search.begin(LARGEST_MTU)
            for size in asking.search.sizes_due(now):
                due.append(
                    (asking.host, padded_question(asking.host, addresses[asking.host], size))
                )
        return due
