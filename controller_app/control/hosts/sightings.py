"""Where and when each host was last seen, and with which addresses. It outlasts the host."""

from collections.abc import Iterable, Mapping
from heapq import nsmallest
from math import inf

from controller_app.control.state.snapshot import Sighting
from controller_app.network.vlans import ANY_VLAN, Host
from controller_app.network.wiring import Port

#: So many hosts that have gone are remembered.
MOST_GONE = 2000
#: A busy host's time is stored this often.
STORED_S = 60.0


class Sightings:
    """A sighting of each host that is known, and of the latest that have gone."""

    def __init__(self, stored: Mapping[Host, Sighting]) -> None:
        #: It is replaced at each change.
        self.stored = stored
        #: The exact times of the known hosts that have been seen since the start.
        self._seen_at: dict[Host, float] = {}

    @property
    def exact(self) -> dict[Host, Sighting]:
        seen_at = self._seen_at
        return {h: s._replace(at=seen_at.get(h, s.at)) for h, s in self.stored.items()}

    def saw(self, hosts: Iterable[Host], now: float) -> None:
        self._seen_at.update(dict.fromkeys(hosts, now))

    def follow(self, ports: Mapping[Host, Port], addresses: Mapping[Host, tuple[str, ...]]) -> None:
        """`ports` has the known hosts."""
        stored, changes = self.stored, {}
        for host in self._seen_at.keys() - ports.keys():
            if old := stored.get(host):
                changes[host] = old._replace(at=self._seen_at[host])
            del self._seen_at[host]
        for host, port in ports.items():
            old, own, at = stored.get(host), addresses.get(host, ()), self._seen_at.get(host)
            is_due = at and old and at - (old.at or -inf) >= STORED_S
            if is_due or not old or (old.port, old.addresses) != (port, own):
                changes[host] = Sighting(port, at or (old.at if old else None), own)
        if changes:
            self.stored = _bounded({**stored, **changes}, ports)

    def replace_switch(self, old: int, new: int) -> dict[Host, Sighting]:
        """Returns the sightings that were at the old one."""
        there = ((host, seen) for host, seen in self.stored.items() if seen.port.dpid == old)
        moved = {host: seen._replace(port=Port(new, seen.port.number)) for host, seen in there}
        self.stored = {**self.stored, **moved}
        return moved

    def forget(self, hosts: Iterable[Host]) -> None:
        gone = {*hosts}
        self.stored = {host: seen for host, seen in self.stored.items() if host not in gone}


def _bounded(sightings: dict[Host, Sighting], known: Mapping[Host, Port]) -> dict[Host, Sighting]:
    """An earlier release's host whose VLAN has become known has not gone."""
    macs, gone = {host.mac for host in known}, sightings.keys() - known.keys()
    placed = {host for host in gone if host.vlan == ANY_VLAN and host.mac in macs}
    oldest = nsmallest(len(gone) - MOST_GONE, gone, key=lambda h: (sightings[h].at or -inf, h))
    for host in placed.union(oldest):
        del sightings[host]
    return sightings
