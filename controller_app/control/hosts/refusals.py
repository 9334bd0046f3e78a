"""The ports at which hosts' frames are turned away, for the status."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from controller_app.control.discovery.links import Discovery
from controller_app.control.hosts.membership import Membership
from controller_app.control.state.options import DEFAULT_HOST_TIMEOUT_S
from controller_app.network.vlans import VLAN_IDS, Host
from controller_app.network.wiring import LOCAL, Port

#: At its slow rate, LACP sends three frames in this time.
LACP_TIMEOUT_S = 90.0


class Room:
    """How full each port is. The limit is on addresses: a router may have one in every VLAN."""

    def __init__(self, ports: Mapping[Host, Port], most_addresses: int) -> None:
        self._most, self._hosts = most_addresses, Counter[Port]()
        self._addresses = defaultdict[Port, set[str]](set)
        for host, port in ports.items():
            self.add(host, port)

    def add(self, host: Host, port: Port) -> None:
        self._addresses[port].add(host.mac)
        self._hosts[port] += 1

    def takes(self, mac: str | None, port: Port) -> bool:
        """Whether it has room for a further host with this address, or with None, any new one."""
        addresses = self._addresses[port]
        has_room = mac in addresses or len(addresses) < self._most
        return has_room and self._hosts[port] < self._most + len(VLAN_IDS)


class Refusals:
    """When a frame was last turned away at each port, by the reason."""

    def __init__(self, discovery: Discovery, membership: Membership) -> None:
        #: The ports that have as many hosts as they may.
        self.full: set[Port] = set()
        #: Those that cannot be used, and those at which LACP is offered.
        self.unserved: dict[Port, float] = {}
        self.lacp: dict[Port, float] = {}
        #: Those that do not take the tag that a frame had, which may be UNTAGGED.
        self.tags: dict[Port, tuple[int, float]] = {}
        self._discovery, self._membership = discovery, membership

    def tick(self, room: Room, now: float) -> None:
        """Forget what is old, and what no longer holds."""
        host_ports, since = self._discovery.host_ports, now - DEFAULT_HOST_TIMEOUT_S
        self.full = {port for port in self.full if not room.takes(None, port)}
        self.unserved = {
            p: at for p, at in self.unserved.items() if at > since and self._cannot_be_used(p)
        }
        self.lacp = {
            port: at
            for port, at in self.lacp.items()
            if now - at < LACP_TIMEOUT_S and self._discovery.is_up(port, at)
        }
        self.tags = {
            port: (tag, at)
            for port, (tag, at) in self.tags.items()
            if at > since and port in host_ports and self._membership.at(port).vlan_of(tag) is None
        }

    def _cannot_be_used(self, port: Port) -> bool:
        discovery = self._discovery
        if port in discovery.cable_at:
            return port not in discovery.neighbours
        exists = port.number == LOCAL or port in discovery.addresses
        return exists and port.dpid in discovery.connected and not discovery.is_up(port)
