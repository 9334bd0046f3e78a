"""What is behind each port: another switch, or hosts.

A port that comes up is probed in quick rounds. If a probe comes in at another switch, the two ports
are a link. If several rounds go unheard, it is a host port. Until then nothing is flooded to it and
nothing is learned from it. A round counts only once the switch has answered an echo that was sent
after the probe, so a busy switch or controller makes discovery slower, and never wrong.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from controller_app.availability.timeline import State
from controller_app.control.memory import Memory
from controller_app.network.wiring import Cable, Port

QUICK_PROBE_S = 0.09
LINK_PROBE_S = 1.0
HOST_PROBE_S = 5.0
#: Unheard rounds after which a port is a host port, and after which a remembered link is gone.
HOST_ROUNDS = 3
GONE_ROUNDS = 20
#: How long a host port may be down before its hosts are forgotten.
HOST_PORT_DOWN_S = 10.0
#: How long a switch is remembered when it is neither connected nor linked to one that is.
STRAY_SWITCH_S = 60.0


class PortStatus(NamedTuple):
    address: str
    up: bool


@dataclass
class _Probing:
    """A port of a connected switch, since it last went up or down."""

    up: bool
    since: float
    due_at: float = -inf
    sent_at: float | None = None  # of the round under way
    heard_at: float = -inf  # when a probe last crossed it, either way
    unheard: int = 0
    silent_at: float = -inf  # when the latest unheard probe was sent

    @property
    def decided(self) -> bool:
        return not self.up or self.heard_at > -inf or self.unheard >= HOST_ROUNDS


class Discovery:
    def __init__(self, memory: Memory, now: float) -> None:
        self.bridges = dict(memory.bridges)
        self.addresses = dict(memory.port_addresses)
        self.host_ports = set(memory.fabric.host_ports)
        self.cable_at = {port: cable for cable in memory.fabric.cables for port in cable}
        self.connected: set[int] = set()
        #: The connected switches that have confirmed their rules, and so can hear probes.
        self.ready: set[int] = set()
        self._ports: dict[Port, _Probing] = {}
        self._echoed_at: dict[int, float] = {}
        self._left_at = dict.fromkeys(self.bridges, now)

    @property
    def cables(self) -> frozenset[Cable]:
        return frozenset(self.cable_at.values())

    @property
    def busy(self) -> bool:
        """Whether more links or host ports may be about to appear."""
        return self.ready != self.connected or not all(p.decided for p in self._ports.values())

    def state(self, cable: Cable) -> State:
        """One end is enough to see a failure, which is how a dead switch's links are seen."""
        ends = [self._ports.get(port) for port in cable if port.dpid in self.connected]
        if not all(end and end.up for end in ends):
            return State.DOWN
        return State.UP if len(ends) == 2 else State.UNKNOWN

    def proven(self, cable: Cable) -> bool:
        """Whether a probe has crossed since both ends came up."""
        return all(port in self._ports and self._ports[port].heard_at > -inf for port in cable)

    def connect(self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float) -> None:
        self.disconnect(dpid, now)
        self.connected.add(dpid)
        self.bridges[dpid] = name
        del self._left_at[dpid]
        remembered = {port.number for port in self.addresses if port.dpid == dpid}
        for number in remembered | set(ports):
            self.set_port(Port(dpid, number), ports.get(number), now)

    def disconnect(self, dpid: int, now: float) -> None:
        self.connected.discard(dpid)
        self.ready.discard(dpid)
        self._left_at[dpid] = now
        self._ports = {port: probing for port, probing in self._ports.items() if port.dpid != dpid}

    def set_port(self, port: Port, status: PortStatus | None, now: float) -> None:
        """A port was added or changed, or with None, removed."""
        if status is None:
            self._ports.pop(port, None)
            self.addresses.pop(port, None)
            self.host_ports.discard(port)
            return
        self.addresses[port] = status.address
        if port not in self._ports or self._ports[port].up != status.up:
            self._ports[port] = _Probing(status.up, now)

    def hear(self, origin: Port, at: Port, sent_at: float, now: float) -> bool:
        """Note that a probe from `origin` came in `at` a port. Says whether it crossed a link."""
        ends = [self._ports.get(port) for port in (origin, at)]
        if origin == at or not all(end and end.up and end.since <= sent_at for end in ends):
            return False
        cable = Cable.between(origin, at)
        rivals = {self.cable_at.get(port, cable) for port in cable} - {cable}
        # A cable from a switch to itself, or a third switch on a hub, carries nothing.
        usable = origin.dpid != at.dpid and not any(self._in_use(rival, now) for rival in rivals)
        for port in cable:
            self.host_ports.discard(port)
            if usable or port not in self.cable_at:
                self._ports[port].heard_at, self._ports[port].unheard = now, 0
        if usable:
            for rival in rivals:
                self._remove(rival)
            self.cable_at |= dict.fromkeys(cable, cable)
        return usable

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
            self._remove(self.cable_at[port])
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
                    probing.due_at = now + interval_s - (now + hash(port) % 97 / 97) % interval_s
                    probing.sent_at = now
                    due.append(port)
        self._forget_strays(now)
        return due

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
        cable = self.cable_at.get(port)
        if cable is None:
            if probing.unheard < HOST_ROUNDS:
                return QUICK_PROBE_S if probing.heard_at == -inf else LINK_PROBE_S
            self.host_ports.add(port)
            return HOST_PROBE_S
        if self.proven(cable) or self.state(cable) is not State.UP:
            return LINK_PROBE_S if probing.decided else QUICK_PROBE_S
        if all(self._ports[end].unheard >= GONE_ROUNDS for end in cable):
            self._remove(cable)
        return QUICK_PROBE_S

    def _in_use(self, cable: Cable, now: float) -> bool:
        return self.proven(cable) and all(
            now - self._ports[port].heard_at < 3 * LINK_PROBE_S for port in cable
        )

    def _remove(self, cable: Cable) -> None:
        for port in cable:
            del self.cable_at[port]

    def _forget_strays(self, now: float) -> None:
        overdue = {
            dpid for dpid, left_at in self._left_at.items() if now - left_at > STRAY_SWITCH_S
        }
        if not overdue or not self.connected:
            return
        strays = overdue - set(self._linked_to(self.connected))
        for cable in self.cables:
            if cable.low.dpid in strays or cable.high.dpid in strays:
                self._remove(cable)
        self.host_ports = {port for port in self.host_ports if port.dpid not in strays}
        self.addresses = {p: mac for p, mac in self.addresses.items() if p.dpid not in strays}
        for dpid in strays:
            del self.bridges[dpid], self._left_at[dpid]

    def _linked_to(self, dpids: set[int]) -> Iterator[int]:
        seen, frontier = set(dpids), dpids
        while frontier:
            cables = (cable for port, cable in self.cable_at.items() if port.dpid in frontier)
            frontier = {port.dpid for cable in cables for port in cable} - seen
            seen |= frontier
            yield from frontier
