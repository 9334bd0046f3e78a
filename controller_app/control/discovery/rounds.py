"""When each port is probed, and when a probe is known to have arrived wherever it will.

A probe's *round* is over in two steps. First its switch answers an echo that was sent after it, so
the probe has left. Then every switch in service answers a later echo, so any report of the probe
has been read. A probe that leaves while a switch still waits for its first rules is no round at
all. So a slow channel or a busy machine makes discovery slower, and never wrong.
"""

from collections import deque
from collections.abc import Set
from dataclasses import dataclass, field
from math import inf

from controller_app.control.discovery.evidence import ROUNDS, Evidence, PortEvidence
from controller_app.control.discovery.roles import Roles
from controller_app.network.wiring import Port

#: The least time between a port's probes, and the least that a probe is given to cross its cable.
QUICK_PROBE_S = 0.09
#: The most time between a port's probes, since a cable can be moved with no port going down.
SLOW_PROBE_S = 5.0
#: A loop can close behind ports that stay up, so host ports are probed this often. A large network
#: is probed less often, down to the slow pace, so that it gets no more than this many a second.
HOST_PROBE_S, HOST_PROBES_PER_S = 1.0, 100


@dataclass
class _Round:
    sent_at: float
    #: Whether it is waited for. The others end with echoes that are sent anyway.
    urgent: bool
    #: By when its switch had confirmed that it has sent the probe.
    left_by: float = inf


@dataclass
class _Probing:
    """A port that is up, on a switch that reports probes."""

    seen: PortEvidence
    sent_at: float = -inf
    hurried: bool = True
    under_way: deque[_Round] = field(default_factory=deque)


class Rounds:
    """Says which probes and echoes are due, and enters the rounds that are over as evidence."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._switches = evidence, evidence.switches
        self._ports: dict[Port, _Probing] = {}
        #: When each switch was last asked for an echo that is to end rounds.
        self._asked_at: dict[int, float] = {}
        self._waited_for: Set[int] = frozenset()

    def hurry(self, port: Port) -> None:
        if probing := self._ports.get(port):
            probing.hurried = True

    def finish(self, all_listen: bool, now: float) -> None:
        """Enter the rounds that are over. `all_listen` is false while a switch is waited for."""
        switches, echoed_at = self._switches, self._switches.echoed_at
        waited_for, self._waited_for = self._waited_for, switches.in_service
        read_until = min(map(echoed_at.__getitem__, self._waited_for), default=-inf)
        # A switch that has dropped out may have heard the probes that are under way.
        void = not (all_listen and waited_for <= self._waited_for)
        earlier, self._ports = self._ports, {}
        for port, seen in self._evidence.ports.items():
            if seen.fault or port.dpid not in switches.listening_since:
                continue
            probing = earlier.get(port)
            if probing is None or probing.seen is not seen:
                probing = _Probing(seen)
            self._ports[port], under_way = probing, probing.under_way
            if under_way and echoed_at[port.dpid] >= probing.sent_at:
                under_way[-1].left_by = min(under_way[-1].left_by, now)
            if void:
                under_way.clear()
            while under_way and _is_over(under_way[0], read_until, now):
                seen.note_round(under_way.popleft().sent_at)

    def start(self, roles: Roles, all_listen: bool, now: float) -> tuple[list[Port], set[int]]:
        """The ports to probe now, and the switches to send an echo so that rounds can end."""
        probes, needed_until = [], -inf
        host_probe_s = max(HOST_PROBE_S, len(roles.host_ports) / HOST_PROBES_PER_S)
        in_doubt, echoed_at = self._in_doubt(roles) | roles.unknown, self._switches.echoed_at
        for port, probing in self._ports.items():
            under_way = probing.under_way
            at_edge = port in roles.host_ports or port in roles.closed or port in roles.looped
            full = len(under_way) >= ROUNDS
            for round_ in under_way:
                unheard = not at_edge and probing.seen.heard_at < round_.sent_at
                if round_.left_by < inf and (round_.urgent or full or unheard):
                    needed_until = max(needed_until, round_.left_by)
            sent_at = probing.sent_at
            # A host that moves waits for one round at each port that is known to be silent.
            at_once = probing.hurried and probing.seen.silent and port not in roles.on_bridges
            too_soon = now - sent_at < QUICK_PROBE_S and not at_once
            if full or too_soon or echoed_at[port.dpid] < sent_at:
                continue
            hurried = probing.hurried or port in in_doubt
            every_s = min(host_probe_s, SLOW_PROBE_S) if at_edge else SLOW_PROBE_S
            if hurried or _turn_has_come(port, at_edge, every_s, sent_at, now):
                probing.sent_at, probing.hurried = now, False
                if all_listen:
                    under_way.append(_Round(now, urgent=hurried or port in roles.on_bridges))
                probes.append(port)
        return probes, self._echoes_due(needed_until, now)

    def _in_doubt(self, roles: Roles) -> set[Port]:
        """The ports of each bridge whose latest probe has not crossed it."""
        ports, doubts = self._evidence.ports, set[Port]()
        for pair in roles.bridged - roles.cables:
            last_at = self._evidence.bridge_probes[pair].last_at
            if any(port in ports and ports[port].probed_after(last_at, rounds=1) for port in pair):
                doubts.update(pair)
        return doubts

    def _echoes_due(self, needed_until: float, now: float) -> set[int]:
        """The switches that have yet to answer an echo sent after `needed_until`, and owe none."""
        echoed_at = self._switches.echoed_at
        in_service, asked = self._switches.in_service, self._asked_at.items()
        self._asked_at = {d: at for d, at in asked if d in in_service and echoed_at[d] < at}
        due = {dpid for dpid in in_service if echoed_at[dpid] < needed_until}
        due -= self._asked_at.keys()
        self._asked_at |= dict.fromkeys(due, now)
        return due


def _is_over(round_: _Round, read_until: float, now: float) -> bool:
    return round_.left_by <= read_until and now - round_.sent_at >= QUICK_PROBE_S


def _turn_has_come(port: Port, at_edge: bool, every_s: float, sent_at: float, now: float) -> bool:
    """Whether a port's periodic probe is due. Ports take turns, or a queue would look like delay.

    A switch's host ports have one turn, so that they share an echo.
    """
    phase = hash(port.dpid if at_edge else port) % 97 * 0.618
    return (now / every_s + phase) // 1 != (sent_at / every_s + phase) // 1
