"""A switch that takes the name of one that is gone replaces it.

The old one is forgotten. Its links are retired under the new dpid, so each gets its history and its
drain back when it is found, like any link that returns. Its hosts are asked for at the new ports.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.warm_start import WarmStart
from controller_app.control.hosts.locations import Hosts
from controller_app.control.hosts.questions import question_at
from controller_app.control.monitor.link_state import Monitor
from controller_app.network.vlans import Host
from controller_app.network.wiring import Port

log = logging.getLogger(__name__)


@dataclass
class Replacements:
    """Replaces switches, and looks for their hosts."""

    discovery: Discovery
    naming: Naming
    warm_start: WarmStart
    monitor: Monitor
    hosts: Hosts
    #: By a new switch's dpid, the hosts that have not been found again, with their IP addresses.
    _missing: dict[int, dict[Host, list[str | None]]] = field(default_factory=dict)
    _asked: set[Port] = field(default_factory=set)

    def follow(self, now: float) -> None:
        """A switch is not gone while it is awaited after a start, or while it still forwards."""
        for old, new in [*self.naming.successors()]:
            cables = (cable for cable in self.discovery.cables if old in cable.dpids)
            if not (self.warm_start.awaits(old) or any(map(self.monitor.still_forwards, cables))):
                self._replace(old, new, now)

    def questions(self) -> Iterator[tuple[Port, bytes]]:
        """For the missing hosts, once at each of their new switch's host ports."""
        self._missing = {
            dpid: left
            for dpid, hosts in self._missing.items()
            if (left := {h: own for h, own in hosts.items() if h not in self.hosts.ports})
        }
        self._asked = {port for port in self._asked if port.dpid in self._missing}
        for port in sorted(self.discovery.host_ports - self._asked) if self._missing else ():
            if port.dpid in self._missing and self.discovery.is_up(port):
                self._asked.add(port)
                for host, addresses in self._missing[port.dpid].items():
                    yield from question_at(port, host, addresses, self.hosts.membership)

    def _replace(self, old: int, new: int, now: float) -> None:
        name = self.naming.known_as[old].name
        log.warning("switch %s is replaced: its dpid was %016x, and is %016x", name, old, new)
        self._missing[new] = self.hosts.replace_switch(old, new)
        self.discovery.forget(self.discovery.bridges.keys() & {old})
        self.monitor.replace_switch(old, new, now)
