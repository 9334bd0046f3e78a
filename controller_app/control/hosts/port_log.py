"""The log's lines on host ports that go down and come back."""

import logging
from collections.abc import Callable, Mapping

from controller_app.control.discovery.links import Discovery
from controller_app.errors import some
from controller_app.network.vlans import Host
from controller_app.network.wiring import Port

log = logging.getLogger(__name__)


class PortLog:
    """A link's port is left to the link's own lines, and a switch that leaves to its own."""

    def __init__(self, discovery: Discovery, name: Callable[[Port], str]) -> None:
        self._discovery, self._name = discovery, name
        self._host_ports, self._down = discovery.host_ports, set[Port]()

    def tick(self, hosts: Mapping[Host, Port]) -> None:
        """Before the hosts of a port that has gone are forgotten."""
        discovery = self._discovery
        watched, self._host_ports = self._host_ports | self._down, discovery.host_ports
        seen = {port for port in watched if port.dpid in discovery.connected}
        down = {port for port in seen if not discovery.is_up(port)}
        for port in sorted(down - self._down):
            behind = sorted(host.in_words for host, at in hosts.items() if at == port)
            log.warning(
                "%s %s%s",
                self._name(port),
                "is down" if port in discovery.addresses else "is removed",
                f", with host{'s' * (len(behind) > 1)} {some(behind, 3)}" if behind else "",
            )
        for port in sorted(self._down & seen - down):
            log.info("%s is up", self._name(port))
        self._down = (down | self._down - seen) & discovery.addresses.keys()
