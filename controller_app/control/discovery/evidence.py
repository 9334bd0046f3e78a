"""What has been seen at each port, and when. It holds no conclusion: `roles` draws those."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from controller_app.availability.timeline import Cause, State
from controller_app.control.discovery.switches import KnownSwitches
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.difference import SWEEP_AFTER_S
from controller_app.pipeline.fabric import Fabric

#: So many probes in a row must be missed before anything is concluded from that.
ROUNDS = 3
#: Opening a blocked port wrongly makes a loop, so that takes more of them.
APART_ROUNDS = 2 * ROUNDS


class Sighting(NamedTuple):
    """The probes of one kind that have crossed between two ports, in either direction."""

    first_at: float
    last_at: float
    times: int = 1


@dataclass
class PortEvidence:
    """A port of a connected switch, since it last went up or down."""

    fault: Cause | None
    since: float
    #: When LLDP last crossed it, in either direction.
    heard_at: float = -inf
    #: When a probe last came back in at the port that it had left by, and how many have in a row.
    looped_at: float = -inf
    loops: int = 0
    #: Another domain was heard through a bridge, and its floods may come in here until then.
    shared_until: float = -inf
    #: For a link's port: when a host's frame first came in after a probe last crossed.
    host_at: float = -inf
    #: When its latest probes were sent that are over: no report of them can still be on its way.
    rounds: list[float] = field(default_factory=list)
    #: For how long the controller has run while it was down.
    down_s: float = 0.0

    @property
    def silent(self) -> bool:
        """Whether its LLDP arrives nowhere, and none comes in."""
        return self.probed_after(self.heard_at)

    @property
    def looped(self) -> bool:
        return self.loops >= ROUNDS and not self.probed_after(self.looped_at)

    def probed_after(self, time: float, rounds: int = ROUNDS) -> bool:
        return len(self.rounds) >= rounds and self.rounds[-rounds] > time

    def note_round(self, sent_at: float) -> None:
        self.rounds = [*self.rounds, sent_at][-APART_ROUNDS:]


class Evidence:
    """All that the ports' roles follow from. What was stored counts as seen at the start."""

    def __init__(self, switches: KnownSwitches, stored: Fabric, now: float) -> None:
        self.switches = switches
        self.ports: dict[Port, PortEvidence] = {}
        earlier = Sighting(-inf, now, ROUNDS)
        #: Where LLDP has crossed, in the order in which it first did.
        self.lldp = dict.fromkeys(sorted(stored.cables - stored.bridged), earlier)
        #: Where bridge probes have crossed since LLDP last crossed either port.
        self.bridge_probes = dict.fromkeys(stored.bridged, earlier)
        #: By our port, the other domain's port that was heard there. It is replaced at each change.
        self.neighbours = stored.inter_domain.neighbours
        #: The host ports that the topology names. They get no LLDP.
        self.declared: set[Port] = set()
        #: The ports whose switches have confirmed a link's rules there, and so flood nothing there.
        self.link_ports = {port for cable in stored.cables for port in cable}

    def is_up(self, port: Port, at: float = inf) -> bool:
        """Whether its switch is connected, and it has been up since `at` or earlier."""
        found = self.ports.get(port)
        return found is not None and found.fault is None and found.since <= at

    def state(self, cable: Cable) -> tuple[State, Cause | None]:
        """A link's state by its ports. One end can show it down, as where the other is dead."""
        ends = [self.ports.get(port) for port in cable if port.dpid in self.switches.connected]
        faults = [end.fault if end else Cause.PORT for end in ends]
        if any(faults):
            return State.DOWN, Cause.PORT if Cause.PORT in faults else Cause.LIVENESS
        own_ends = 1 if cable.low in self.neighbours or cable.high in self.neighbours else 2
        return State.UP if len(ends) == own_ends else State.UNKNOWN, None

    def misses(self, port: Port, far: Port, since: float) -> bool:
        """Whether `far` has not heard the port's probes since then, though it was listening.

        A switch that is away is not waited for.
        """
        since = max(since, self.switches.listening_since.get(far.dpid, -inf))
        return port in self.ports and self.ports[port].probed_after(since)

    def see_lldp(self, cable: Cable, now: float) -> None:
        """Record LLDP across a cable. It disproves a bridge there, which would have dropped it."""
        if self.bridge_probes:
            self.bridge_probes = _without(self.bridge_probes, cable.__contains__)
        for port in cable:
            if found := self.ports.get(port):
                found.heard_at = now
        self.lldp[cable] = _once_more(self.lldp.get(cable), now)

    def see_bridge_probe(self, pair: Cable, now: float) -> None:
        self.bridge_probes[pair] = _once_more(self.bridge_probes.get(pair), now)

    def see_loop(self, port: Port, sent_at: float, now: float) -> None:
        """Record a probe that has come back. Copies of one count once."""
        seen = self.ports[port]
        if sent_at > seen.looped_at:
            seen.loops = 1 if seen.probed_after(seen.looped_at) else seen.loops + 1
            seen.looped_at = now

    def see_other_domain(self, port: Port, now: float) -> None:
        if self.ports[port].shared_until == -inf:
            self.ports[port].shared_until = now + SWEEP_AFTER_S

    def see_host(self, port: Port, link: Cable, now: float) -> None:
        seen = self.lldp.get(link) or self.bridge_probes.get(link)
        if seen and self.ports[port].host_at < seen.last_at:
            self.ports[port].host_at = now

    def erase(self, ports: Callable[[Port], bool]) -> None:
        """Forget all that has crossed these ports."""
        self.lldp = _without(self.lldp, ports)
        self.bridge_probes = _without(self.bridge_probes, ports)
        self.link_ports = {port for port in self.link_ports if not ports(port)}

    def keep(self, lldp: Callable[[Cable], bool], bridge_probes: Callable[[Cable], bool]) -> None:
        """Keep only the sightings that pass these tests. Later ones have disproved the rest."""
        self.lldp = {cable: seen for cable, seen in self.lldp.items() if lldp(cable)}
        self.bridge_probes = {k: seen for k, seen in self.bridge_probes.items() if bridge_probes(k)}
        linked = self.neighbours.items()
        linked = {at: n for at, n in linked if Cable.between(at, n.port) in self.lldp}.items()
        if len(linked) < len(self.neighbours):
            self.neighbours = dict(linked)


def _once_more(seen: Sighting | None, now: float) -> Sighting:
    return Sighting(seen.first_at, now, seen.times + 1) if seen else Sighting(now, now)


def _without(seen: dict[Cable, Sighting], ports: Callable[[Port], bool]) -> dict[Cable, Sighting]:
    return {pair: each for pair, each in seen.items() if not any(map(ports, pair))}
