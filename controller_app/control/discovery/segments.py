"""Ordinary bridges that are plugged into more than one of our ports.

A bridge keeps LLDP to itself, so a port whose LLDP goes unheard also gets a probe that bridges
pass on. The ports that hear each other's are a *segment*, and a broadcast would circle through it.
So one of them serves the bridge's hosts, and the others are *blocked* while they still hear it.

Two of the ports are a link instead, if nothing else joins their switches or the topology says so.
That is a last resort: the bridge's hosts are then not served, and it drops a frame that cranks
back, since it has learned that the destination lies the other way.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from math import inf
from typing import NamedTuple

from controller_app.availability.timeline import State
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.network.components import Components
from controller_app.network.wiring import Cable, Port

#: Once a probe is missed, two ports are apart if all their probes go unheard for this long.
APART_S = 0.5
#: A link's port leads to a bridge once so many probes have crossed with no LLDP among them.
#: On a link that only loses frames, each of the two kinds is as likely to get through.
WITHOUT_LLDP = 24


class Handover(NamedTuple):
    """A bridge's hosts are served by another port from now on."""

    old: Port
    new: Port


class Segments:
    """Which ports a bridge joins, and what each of them is used for."""

    def __init__(
        self, discovery: Discovery, naming: Naming, bridged: Iterable[Cable], now: float
    ) -> None:
        self._discovery, self._naming = discovery, naming
        #: By pair of ports: when a probe last crossed, and when one was first missed after that.
        self._heard_at = dict.fromkeys(bridged, now)
        self._missed_at: dict[Cable, float] = {}
        self._without_lldp: Counter[Port] = Counter()
        #: For each blocked port, the one that is used in its place.
        self.blocked: dict[Port, Port] = {}
        self.ports: set[Port] = set()
        self._block(self._segments(), occupied=())

    @property
    def bridged(self) -> frozenset[Cable]:
        return frozenset(self._heard_at)

    def is_mirrored(self, port: Port) -> bool:
        """Whether it is blocked for a port that is out of our reach, and can only mirror probes."""
        return port in self.blocked and self.blocked[port].dpid not in self._discovery.connected

    def hear(self, origin: Port, at: Port, sent_at: float, now: float) -> bool:
        """Note a probe of the kind that bridges pass on. Says whether it crossed a link."""
        discovery = self._discovery
        if origin == at and self.is_mirrored(at):
            origin = self.blocked[at]
        elif origin == at:
            return at in self.ports and discovery.hear(origin, at, sent_at, now)
        elif not all([*map(self._may_be_bridged, (origin, at))]):
            return False
        self._note(pair := Cable.between(origin, at), now)
        return pair in discovery.cables and discovery.hear(origin, at, sent_at, now)

    def hear_foreign(self, origin: Port, at: Port, it_serves: bool, now: float) -> None:
        """Another domain's port is like one whose switch is not connected."""
        if not it_serves:
            self._discovery.hurry(at)  # so that the other domain hears of the bridge at once
        elif origin.dpid not in self._discovery.bridges and self._may_be_bridged(at):
            self._note(Cable.between(origin, at), now)

    def hear_lldp(self, origin: Port, at: Port) -> None:
        """No bridge is between the two. What seemed one may be a switch that has now connected."""
        for port in (origin, at):
            self._without_lldp.pop(port, None)
        if origin != at and not self.ports.isdisjoint((origin, at)):
            for pair in [pair for pair in self._heard_at if origin in pair or at in pair]:
                del self._heard_at[pair]
                if pair in self._discovery.cables and pair != Cable.between(origin, at):
                    self._discovery.retire(pair)

    def tick(self, occupied: Collection[Port], now: float) -> list[Handover]:
        """`occupied` has the ports on which hosts are known."""
        if not self._heard_at and not self.ports:
            return []
        discovery, before = self._discovery, self.blocked
        self._heard_at = {k: at for k, at in self._heard_at.items() if self._is_joined(k, now)}
        self._missed_at = {k: at for k, at in self._missed_at.items() if k in self._heard_at}
        segments, occupied = self._segments(), set(occupied)
        for cable in {discovery.cable_at.get(port) for ports in segments for port in ports}:
            if cable and cable not in self._heard_at:  # its port now leads to the bridge
                discovery.retire(cable)
        if not discovery.busy and not discovery.newcomers:
            self._choose_links(segments, occupied)
        handovers = self._block(segments, occupied)
        for port, old in before.items():
            if port not in self.blocked and discovery.is_open(port):
                discovery.host_ports.add(port)
                if not discovery.is_up(old):
                    discovery.host_ports.discard(old)
                handovers.append(Handover(old, port))
        return handovers

    def _note(self, pair: Cable, now: float) -> None:
        self._heard_at[pair] = now
        self._missed_at.pop(pair, None)

    def _may_be_bridged(self, port: Port) -> bool:
        """Counts a probe that has crossed the port."""
        if port in self._discovery.cable_at and port not in self.ports:
            self._without_lldp[port] += 1
            if self._without_lldp[port] < WITHOUT_LLDP:
                return False
        return self._discovery.is_up(port)

    def _is_joined(self, pair: Cable, now: float) -> bool:
        """As in discovery, only a round that the switch has confirmed counts as unheard."""
        discovery = self._discovery
        if pair in discovery.cables:  # a link that is down is still a link
            return True
        ends = [port for port in pair if port.dpid in discovery.connected]
        if discovery.addresses.keys().isdisjoint(pair) or not all(map(discovery.is_up, ends)):
            return False
        unheard_at = [discovery.unheard_at(port) for port in ends] or [-inf]
        if max(unheard_at) <= self._heard_at[pair]:
            return True
        for port in ends:
            discovery.hurry(port)
        return min(unheard_at) < self._missed_at.setdefault(pair, now) + APART_S

    def _segments(self) -> list[set[Port]]:
        return Components[Port](self._heard_at).sets()

    def _choose_links(self, segments: list[set[Port]], occupied: set[Port]) -> None:
        """A bridge with no hosts also stands in for links that are down."""
        discovery = self._discovery
        known, working = Components[int](), Components[int]()

        def count(cable: Cable) -> None:
            known.join(*cable.dpids)
            if discovery.state(cable)[0] is not State.DOWN:
                working.join(*cable.dpids)

        for cable in discovery.cables - self.bridged:
            if discovery.neighbours.keys().isdisjoint(cable):
                count(cable)
        free = {port: ports for ports in segments for port in ports}
        for pair in sorted(self._heard_at, key=lambda pair: (pair not in discovery.cables, pair)):
            ports, (one, other) = free.get(pair.low, set()), pair.dpids
            others = working if ports.isdisjoint(occupied) else known
            possible, declares = ports and discovery.may_link(pair), self._naming.named.declares
            if possible and (others[one] != others[other] or declares(pair)):
                if pair not in discovery.cables:
                    discovery.add(pair)
                count(pair)
                free = {port: rest for port, rest in free.items() if rest is not ports}
            elif pair in discovery.cables:
                discovery.retire(pair)

    def _block(self, segments: list[set[Port]], occupied: Collection[Port]) -> list[Handover]:
        """Returns a handover for each host port that this closes."""
        discovery = self._discovery

        def claim(port: Port) -> tuple[bool, ...]:
            """A switch that is not connected can be made neither to stop nor to start serving."""
            serves, connected = port in discovery.host_ports, port.dpid in discovery.connected
            taken = port in discovery.cable_at or port.dpid not in discovery.bridges
            return taken, serves, serves != connected, port in occupied

        self.ports, self.blocked = set().union(*segments), {}
        for ports in segments:
            used = max(sorted(ports), key=claim)
            self.blocked |= dict.fromkeys(ports - {used} - discovery.cable_at.keys(), used)
        closed = discovery.host_ports & self.blocked.keys()
        discovery.block(self.blocked.keys())
        return [Handover(port, self.blocked[port]) for port in sorted(closed)]
