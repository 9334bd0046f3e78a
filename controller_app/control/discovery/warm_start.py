"""The wait, after a start, for the switches that are carrying traffic already.

Were the first ones to connect given new rules, they would lose their paths to those still away. A
controller knows whom to wait for from its stored state. If that is lost, it reads it from the rules
in the switches: each port that they treat as a link has another switch behind it. So nothing is
decided while the rules of a connected switch are still unread. Such a controller cannot keep the
paths that it finds, so it also waits for a switch that leaves or stalls before it replaces them.
"""

from controller_app.control.discovery.links import Discovery
from controller_app.network.wiring import Port
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.tables import FoundRules, read_back, reports_probes

#: Open vSwitch tries to reconnect at least every eight seconds.
WARM_START_S = 10.0


class WarmStart:
    """Holds rule changes back after a start, until the switches that carry traffic are back."""

    def __init__(self, discovery: Discovery, wait_s: float) -> None:
        #: Whether paths were found in the switches that this controller knows nothing of.
        self.inherited = False
        self._discovery, self._left_s = discovery, wait_s
        self._switches = set(discovery.bridges)
        self._link_ports: set[Port] = set()
        #: The switches whose rules have been read, and those of them that had none.
        self._read: set[int] = set()
        self._blank: set[int] = set()
        self._installed = False

    @property
    def under_way(self) -> bool:
        """Whether switches are awaited. False while only switches with no rules have connected."""
        connected = self._discovery.connected
        unread = connected - self._read
        if self.inherited:
            away = self._read - self._blank - self._discovery.switches.in_service
            if unread or (away and self._left_s > 0):
                return True
        elif unread - self._discovery.set_aside and not self._installed:
            return True
        only_blank = bool(connected) and connected <= self._blank
        return bool(self._switches or self._link_ports) and not only_blank

    def awaits(self, dpid: int) -> bool:
        return dpid in self._switches

    def note_rules(self, dpid: int, tables: Tables, now: float) -> None:
        """Where they report probes, discovery and planning need not wait for the first update."""
        self._read.add(dpid)
        if not tables.flows:
            self._blank.add(dpid)
        elif not self._installed and reports_probes(tables):
            self._discovery.note_listening({dpid}, now)

    def note_installed(self) -> None:
        """Switches have confirmed our own rules, in place of any that were found."""
        self.inherited, self._installed = False, True

    def tick(self, ran_s: float) -> None:
        """Stop waiting for what is back, or overdue. The controller has run for `ran_s` more."""
        self._left_s -= ran_s
        if self._left_s <= 0:
            self._switches, self._link_ports = set(), set()
        self._switches &= self._discovery.bridges.keys() - self._discovery.connected
        self._link_ports = {port for port in self._link_ports if self._discovery.is_open(port)}

    def inherit(self, dpid: int, tables: Tables, now: float) -> FoundRules:
        """Wait for the switches behind the link ports that these rules have. Returns the rest."""
        link_ports, found = read_back(dpid, tables)
        if link_ports:
            if not self.inherited:
                self.inherited, self._left_s = True, WARM_START_S
            self._link_ports |= link_ports
            self._discovery.rules_confirmed({dpid}, (), now)  # they report probes as they are
        self._discovery.inherit(found.hosts.values())
        return found
