"""What is behind each port: another switch, another domain, or hosts.

A port that comes up is probed in quick rounds. If a probe comes in at another switch, the two ports
are a link. If several rounds go unheard, it is a host port. Until then nothing is flooded to it and
nothing is learned from it. A round counts only once the switch has answered an echo that was sent
after the probe, so a busy switch or controller makes discovery slower, and never wrong.
"""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from controller_app.availability.timeline import Cause, State
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import LOCAL, Cable, Hop, Port
from controller_app.pipeline.domains.intent import Neighbour

QUICK_PROBE_S = 0.09
SLOW_PROBE_S = 5.0
#: A loop can close behind ports that stay up, so host ports are probed this often. A large network
#: is probed less often, down to the slow pace, so that it gets no more than this many a second.
HOST_PROBE_S, HOST_PROBES_PER_S = 1.0, 100
#: Unheard rounds after which a port is a host port.
HOST_ROUNDS = 3
#: A link that was heard this lately keeps its ports, whatever else is heard on them.
IN_USE_S = 3.0
#: How long a host port may be down before its hosts are forgotten.
HOST_PORT_DOWN_S = 10.0
#: How long a switch is remembered when it is neither connected nor linked to one that is.
STRAY_SWITCH_S = 60.0


class PortStatus(NamedTuple):
    """A port as its switch describes it."""

    address: str
    #: Why it is not up.
    fault: Cause | None = None
    speed_mbps: float = 0.0
    #: Its switch cannot see its interface, and says that it is down whether it is or not.
    hidden: bool = False
    name: str = ""


@dataclass
class _Probing:
    """A port of a connected switch, since it last went up or down."""

    fault: Cause | None
    since: float
    due_at: float = -inf
    sent_at: float | None = None  # of the round under way
    heard_at: float = -inf  # when a probe last crossed it, either way
    unheard: int = 0
    silent_at: float = -inf  # when the latest unheard probe was sent
    unusable: Cable | None = None  # what its probes cross, if that cannot be a link

    @property
    def up(self) -> bool:
        return self.fault is None

    @property
    def decided(self) -> bool:
        return not self.up or self.heard_at > -inf or self.unheard >= HOST_ROUNDS


class Discovery:
    """The switches, links and host ports that have been found, and the probing of each port."""

    def __init__(self, snapshot: Snapshot, now: float) -> None:
        self.bridges = dict(snapshot.bridges)
        self.addresses = dict(snapshot.port_addresses)
        self.speeds_mbps: dict[Port, float] = {}
        self.port_names: dict[Port, str] = {}
        self.host_ports = set(snapshot.fabric.host_ports)
        self.cables = snapshot.fabric.cables
        self.cable_at = {port: cable for cable in snapshot.fabric.cables for port in cable}
        #: By our port. Their cables are among the others. It is replaced at each change.
        self.neighbours = snapshot.fabric.inter_domain.neighbours
        self.connected: set[int] = set()
        #: The connected switches that have confirmed their rules, and so can hear probes.
        self.ready: set[int] = set()
        #: Those that for now get no new paths, since they do not answer or have refused a rule.
        self.set_aside: Set[int] = frozenset()
        self._ports: dict[Port, _Probing] = {}
        #: The host ports that the topology names, and the ports that may not be host ports.
        self.declared: set[Port] = set()
        self.blocked: Set[Port] = frozenset()
        #: Each switch's own port. It counts as a port only while it is declared.
        self._local: dict[Port, PortStatus | None] = {}
        self._echoed_at: dict[int, float] = {}
        self._left_at = dict.fromkeys(self.bridges, now)
        #: Those that had our rules when their connections ended. If alive, they mirror probes.
        self._lost: set[int] = set()
        #: Those that left with no port up, as they do when Mininet exits.
        self._taken_down: set[int] = set()
        #: The connected ones that are nothing like what was remembered, and the others.
        self._rebuilt: set[int] = set()
        self._unchanged: set[int] = set()

    @property
    def busy(self) -> bool:
        """Whether more links or host ports may be about to appear."""
        return not all(p.decided for port, p in self._ports.items() if port.dpid in self.ready)

    @property
    def newcomers(self) -> set[int]:
        """The switches that are about to get their first rules."""
        return self.connected - self.ready - self.set_aside

    @property
    def switches_addresses(self) -> set[str]:
        """Of our own ports, and of those that face us in other domains."""
        return {*self.addresses.values(), *(far.address for far in self.neighbours.values())}

    @property
    def unusable(self) -> set[Cable]:
        """Cables from a switch to itself, and to a third switch on a hub. They carry nothing."""
        return {p.unusable for p in self._ports.values() if p.unusable and not p.unheard}

    def state(self, cable: Cable) -> tuple[State, Cause | None]:
        """One end is enough to see a failure, which is how a dead switch's links are seen."""
        ends = [self._ports.get(port) for port in cable if port.dpid in self.connected]
        faults = [end.fault if end else Cause.PORT for end in ends]
        if any(faults):
            return State.DOWN, Cause.PORT if Cause.PORT in faults else Cause.LIVENESS
        return State.UP if len(ends) == len(self.probed(cable)) else State.UNKNOWN, None

    def probed(self, cable: Cable) -> tuple[Hop, ...]:
        """The ways of a link's probes. Those to another domain come back to where they left."""
        if self.neighbours and (ours := self.neighbours.keys() & cable):
            return tuple(Hop(port, port) for port in ours)
        return cable.hops

    def facing_lost_switch(self, cable: Cable) -> Port | None:
        """The end from which to ask whether the switch at the other is dead, or only cut off."""
        ends = (near for near, far in cable.hops if far.dpid in self._lost)
        return next((near for near in ends if near.dpid in self.ready), None)

    def is_mirrored(self, port: Port) -> bool:
        """Whether the switch beyond is out of our reach, and sends this port's probes back."""
        facing = port in self.cable_at and self.facing_lost_switch(self.cable_at[port])
        return port in self.neighbours or bool(facing)

    def is_up(self, port: Port) -> bool:
        return port in self._ports and self._ports[port].up

    def is_open(self, port: Port) -> bool:
        """Whether the port is up, with no link found behind it."""
        return port not in self.cable_at and self.is_up(port)

    def is_unheard(self, port: Port) -> bool:
        return port in self._ports and self._ports[port].unheard > 0

    def unheard_at(self, port: Port) -> float:
        """When its latest probe was sent that is known to have crossed no link."""
        return self._ports[port].silent_at

    def hurry(self, port: Port) -> None:
        if port in self._ports:
            self._ports[port].due_at = -inf

    def may_link(self, cable: Cable) -> bool:
        ends_are_free = self.declared.isdisjoint(cable) and all(map(self.is_open, cable))
        return cable in self.cables or (ends_are_free and cable.low.dpid != cable.high.dpid)

    def block(self, ports: Set[Port]) -> None:
        self.blocked = ports
        self.host_ports -= ports

    def declare_host_ports(self, ports: set[Port], now: float) -> None:
        """These get no LLDP, and never become links."""
        self.declared = ports
        for cable in {self.cable_at[port] for port in ports if port in self.cable_at}:
            self.retire(cable)
        for port, status in self._local.items():
            self._set_port(port, status if port in ports else None, now)

    def connect(self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float) -> None:
        self.disconnect(dpid, now)
        self.connected.add(dpid)
        self.bridges[dpid] = name
        for port in [port for port, n in self.neighbours.items() if n.port.dpid == dpid]:
            self.retire(self.cable_at[port])  # the switch has come over from another domain
        del self._left_at[dpid]
        self._lost.discard(dpid)
        self._taken_down.discard(dpid)
        # A port with another address has been made anew, as in each run of Mininet.
        remembered = {port: mac for port, mac in self.addresses.items() if port.dpid == dpid}
        remembered.pop(Port(dpid, LOCAL), None)  # whose address follows those of the others
        kept = {Port(dpid, n): status.address for n, status in ports.items()}.items()
        for port, _ in remembered.items() - kept:
            self.set_port(port, None, now)
        if remembered:
            (self._unchanged if remembered.items() & kept else self._rebuilt).add(dpid)
        for number, status in ports.items():
            self.set_port(Port(dpid, number), status, now)

    def disconnect(self, dpid: int, now: float) -> None:
        self._lost |= self.ready & {dpid}
        if not any(probing.up for port, probing in self._ports.items() if port.dpid == dpid):
            self._taken_down |= self.connected & {dpid}
        for dpids in (self.connected, self.ready, self._rebuilt, self._unchanged):
            dpids.discard(dpid)
        self._left_at[dpid] = now
        self._local.pop(Port(dpid, LOCAL), None)
        self._ports = {port: probing for port, probing in self._ports.items() if port.dpid != dpid}

    def set_port(self, port: Port, status: PortStatus | None, now: float) -> None:
        """A port was added or changed. With None it was deleted, and its link or hosts go too."""
        if port.number == LOCAL:
            self._local[port] = status
        if port.number != LOCAL or port in self.declared:
            self._set_port(port, status, now)

    def _set_port(self, port: Port, status: PortStatus | None, now: float) -> None:
        if status is None:
            if port in self.cable_at:
                self.retire(self.cable_at[port])
            self._ports.pop(port, None)
            self.addresses.pop(port, None)
            self.port_names.pop(port, None)
            self.host_ports.discard(port)
            return
        self.addresses[port], self.port_names[port] = status.address, status.name
        if status.speed_mbps:  # a port that is down may not say
            self.speeds_mbps[port] = status.speed_mbps
        fault = None if status.hidden and port not in self.cable_at else status.fault
        if port not in self._ports or self._ports[port].fault != fault:
            self._ports[port] = _Probing(fault, now)

    def hear(self, origin: Port, at: Port, sent_at: float, now: float) -> bool:
        """Note that a probe from `origin` came in `at` a port. Says whether it crossed a link."""
        ends = [self._ports.get(port) for port in (origin, at) if port not in self.declared]
        if len(ends) < 2 or not all(end and end.up and end.since <= sent_at for end in ends):
            return False
        if origin == at:
            if mirrored := self.is_mirrored(at):
                self._ports[at].heard_at, self._ports[at].unheard = now, 0
            return mirrored
        cable = Cable.between(origin, at)
        rivals = {self.cable_at.get(port, cable) for port in cable} - {cable}
        usable = origin.dpid != at.dpid and not any(self._in_use(rival, now) for rival in rivals)
        if usable and cable not in self.cables:
            self._retire_if_moved(cable)
            self.add(cable)
        for port in cable:
            self.host_ports.discard(port)
            if usable or port not in self.cable_at:
                probing = self._ports[port]
                probing.heard_at, probing.unheard = now, 0
                probing.unusable = None if usable else cable
        return usable

    def hear_neighbour(self, neighbour: Neighbour, at: Port, now: float) -> None:
        probing = self._ports.get(at)
        if probing is None or not probing.up or at in self.declared:
            return
        if neighbour.port.dpid in self._left_at:  # it was ours, and has gone over to them
            self.forget({neighbour.port.dpid})
        # With one address on both ends, the two switches would mirror a probe for ever.
        distinct = (
            neighbour.address != self.addresses[at] and neighbour.port.dpid not in self.bridges
        )
        if distinct and self.neighbours.get(at) != neighbour:
            self.add(Cable.between(at, neighbour.port))
            self.neighbours = {**self.neighbours, at: neighbour}
        self.host_ports.discard(at)
        probing.heard_at, probing.unheard = now, 0

    def echoed(self, dpid: int, sent_at: float) -> None:
        self._echoed_at[dpid] = sent_at

    def leads_to_hosts(self, port: Port, since: float) -> bool:
        """Whether a frame that came in at `since` was a host's. Until that is sure, probe again."""
        probing = self._ports.get(port)
        if probing is None or not probing.up or probing.heard_at >= since:
            return False
        if probing.unheard < HOST_ROUNDS or probing.silent_at < since:
            probing.due_at = -inf
            return False
        if port in self.cable_at:
            self.retire(self.cable_at[port])
        self.host_ports.add(port)
        return True

    def tick(self, now: float) -> list[Port]:
        """Draw conclusions from the rounds that are over. Returns the ports to probe now."""
        due = []
        for port, probing in self._ports.items():
            if not probing.up:
                if now - probing.since > HOST_PORT_DOWN_S:
                    self.host_ports.discard(port)
            elif port.dpid in self.ready and self._round_is_over(port, probing, now):
                interval_s = self._conclude(port, probing)
                if now >= probing.due_at:
                    # Slow probes get a phase of their own, or their queue would look like delay.
                    # Only a switch's host ports go together, to share an echo.
                    phase = hash(port.dpid if port in self.host_ports else port) % 97 * 0.618
                    probing.due_at = now + interval_s * (1 - (now / interval_s + phase) % 1)
                    probing.sent_at = now
                    due.append(port)
        self._forget_strays(now)
        return due

    def add(self, cable: Cable) -> None:
        for rival in {self.cable_at[port] for port in cable if port in self.cable_at}:
            self.retire(rival)
        self.cable_at |= dict.fromkeys(cable, cable)
        self.cables |= {cable}
        self.host_ports -= {*cable}

    def retire(self, cable: Cable) -> None:
        """What is behind its ports is to be found out afresh."""
        self.cables -= {cable}
        self.neighbours = {port: n for port, n in self.neighbours.items() if port not in cable}
        for port in cable:
            del self.cable_at[port]
            if old := self._ports.get(port):
                old.due_at = old.heard_at = -inf

    def forget(self, strays: set[int]) -> None:
        """Switches that are not connected, with their links and ports."""
        self._lost -= strays
        self._taken_down -= strays
        for cable in self.cables:
            if cable.low.dpid in strays or cable.high.dpid in strays:
                self.retire(cable)
        self.host_ports = {port for port in self.host_ports if port.dpid not in strays}
        self.addresses = {p: mac for p, mac in self.addresses.items() if p.dpid not in strays}
        for dpid in strays:
            del self.bridges[dpid], self._left_at[dpid]

    def _round_is_over(self, port: Port, probing: _Probing, now: float) -> bool:
        if probing.sent_at is None:
            return True
        answered = self._echoed_at.get(port.dpid, -inf) >= probing.sent_at
        if not answered or now - probing.sent_at < QUICK_PROBE_S:
            return False
        if probing.heard_at < probing.sent_at:
            probing.unheard += 1
            probing.silent_at = probing.sent_at
        probing.sent_at = None
        return True

    def _conclude(self, port: Port, probing: _Probing) -> float:
        """Settle what the port is, if that can be done. Returns the time between its probes."""
        # A link that has gone silent is an outage. It takes a host's frame to make it a host port.
        if probing.unheard < HOST_ROUNDS or port in self.cable_at:
            return SLOW_PROBE_S if probing.decided else QUICK_PROBE_S
        if port not in self.blocked:
            self.host_ports.add(port)
        return min(max(HOST_PROBE_S, len(self.host_ports) / HOST_PROBES_PER_S), SLOW_PROBE_S)

    def _in_use(self, cable: Cable, now: float) -> bool:
        return all(p in self._ports and now - self._ports[p].heard_at < IN_USE_S for p in cable)

    def _retire_if_moved(self, new: Cable) -> None:
        """Two switches' only link is unplugged at both ends, and they are joined on other ports."""
        others = [cable for cable in self.cables if cable.dpids == new.dpids]
        if len(others) == 1 and not any(map(self.is_up, others[0])):
            self.retire(others[0])

    def _forget_strays(self, now: float) -> None:
        if not self._left_at:
            return
        if self._taken_down:
            others = self.bridges.keys() - self._taken_down
            self.forget(self._taken_down.difference(self._linked_to(others)))
        # Where every switch has been made anew, those of the former network will not be back.
        patience_s = 0 if len(self._rebuilt) > 1 and not self._unchanged else STRAY_SWITCH_S
        overdue = {dpid for dpid, at in self._left_at.items() if now - at >= patience_s}
        if overdue and self.connected:
            self.forget(overdue - set(self._linked_to(self.connected)))

    def _linked_to(self, dpids: set[int]) -> Iterator[int]:
        seen, frontier = set(dpids), dpids
        while frontier:
            cables = (cable for port, cable in self.cable_at.items() if port.dpid in frontier)
            frontier = {port.dpid for cable in cables for port in cable} - seen
            seen |= frontier
            yield from frontier
