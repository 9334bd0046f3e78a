"""What is behind each port: another switch, another domain, a bridge, or hosts.

A port that comes up is probed in quick rounds. If a probe comes in at another switch, the two ports
are a link. If several rounds go unheard, it is a host port. Until then nothing is flooded to it and
nothing is learned from it. Events only add to the `evidence`, from which the `roles` follow.
"""

from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import NamedTuple

from controller_app.availability.timeline import Cause
from controller_app.control.discovery.evidence import Evidence, PortEvidence
from controller_app.control.discovery.roles import Roles, find_roles, probing
from controller_app.control.discovery.rounds import Rounds
from controller_app.control.discovery.segments import Needs
from controller_app.control.discovery.switches import KnownSwitches
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import LOCAL, Cable, Hop, Port
from controller_app.pipeline.domains.intent import Neighbour


class PortStatus(NamedTuple):
    """A port as its switch describes it."""

    address: str
    #: Why it is not up.
    fault: Cause | None = None
    speed_mbps: float = 0.0
    #: Its switch cannot see its interface, and says that it is down whether it is or not.
    hidden: bool = False
    name: str = ""
    #: What it has been set not to do, such as "forward".
    barred: str = ""


class Discovery:
    """The switches and their ports, the evidence on each port, and the roles that it gives."""

    def __init__(self, snapshot: Snapshot, now: float) -> None:
        stored = snapshot.fabric
        self.switches = KnownSwitches(snapshot.bridges)
        self.bridges, self.connected = self.switches.names, self.switches.connected
        self.evidence = Evidence(self.switches, stored, now)
        self.is_up, self.state = self.evidence.is_up, self.evidence.state
        self.rounds = Rounds(self.evidence)
        self.addresses = dict(snapshot.port_addresses)
        self.speeds_mbps: dict[Port, float] = {}
        self.port_names: dict[Port, str] = {}
        self.barred: dict[Port, str] = {}
        #: Each switch's own port. It counts as a port only while it is declared.
        self._local: dict[Port, PortStatus | None] = {}
        self._needs = Needs()
        self.roles = Roles(stored.cables, stored.host_ports, bridged=stored.bridged)
        self._conclude()

    @property
    def cables(self) -> frozenset[Cable]:
        return self.roles.cables

    @property
    def cable_at(self) -> Mapping[Port, Cable]:
        return self.roles.cable_at

    @property
    def host_ports(self) -> frozenset[Port]:
        return self.roles.host_ports

    @property
    def neighbours(self) -> Mapping[Port, Neighbour]:
        """By our port, the other domains' ports. Their cables are among the others."""
        return self.evidence.neighbours

    @property
    def set_aside(self) -> Set[int]:
        return self.switches.set_aside

    @property
    def newcomers(self) -> set[int]:
        return self.switches.newcomers

    @property
    def probing(self) -> set[int]:
        """The switches at which more links or host ports may be about to appear."""
        return probing(self.roles.unknown, self.evidence)

    @property
    def switches_addresses(self) -> set[str]:
        """Of our own ports, and of those that face us in other domains."""
        return {*self.addresses.values(), *(far.address for far in self.neighbours.values())}

    def probed(self, cable: Cable) -> tuple[Hop, ...]:
        """The hops that a link's probes take. Another domain mirrors them to where they left."""
        if self.neighbours and (ours := self.neighbours.keys() & cable):
            return tuple(Hop(port, port) for port in ours)
        return cable.hops

    def facing_lost_switch(self, cable: Cable) -> Port | None:
        """The link's end that can probe a switch whose connection was lost, if there is one."""
        ends = (near for near, far in cable.hops if far.dpid in self.switches.lost)
        return next((near for near in ends if near.dpid in self.switches.listening_since), None)

    def is_open(self, port: Port) -> bool:
        """Whether the port is up, with no link found behind it."""
        return port not in self.cable_at and self.is_up(port)

    def tick(
        self, needs: Needs, installing: bool, ran_s: float, now: float
    ) -> tuple[list[Port], set[int]]:
        """Draw conclusions. Returns the ports to probe now, and the switches to send an echo.

        Switches that have no rules yet are waited for only while rules are being `installed`.
        The controller has run for `ran_s` since the last tick.
        """
        all_listen = not (installing and self.newcomers)
        self.rounds.finish(all_listen, now)
        for seen in self.evidence.ports.values():
            if seen.fault:
                seen.down_s += ran_s
        self._needs = needs
        self._conclude()
        if strays := self.switches.strays(self.cables, ran_s):
            self.forget(strays)
        return self.rounds.start(self.roles, all_listen, now)

    def connect(self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float) -> None:
        if dpid in self.connected:
            self.disconnect(dpid)
        # A port with another address has been made anew, as in each run of Mininet.
        remembered = {port: mac for port, mac in self.addresses.items() if port.dpid == dpid}
        remembered.pop(Port(dpid, LOCAL), None)  # whose address follows those of the others
        kept = remembered.items() & {(Port(dpid, n), each.address) for n, each in ports.items()}
        linked = (port for port in self.cable_at if port.dpid == dpid)
        self._delete({port for port in linked if port.number not in ports})
        self._delete({port for port, _ in remembered.items() - kept})
        if any(far.port.dpid == dpid for far in self.neighbours.values()):
            self.evidence.erase(lambda port: port.dpid == dpid)  # it was another domain's
        self.switches.connect(dpid, name, bool(kept) if remembered else None, now)
        for number, status in ports.items():
            self.set_port(Port(dpid, number), status, now)
        self._conclude()

    def disconnect(self, dpid: int) -> None:
        ports = [port for port in self.evidence.ports if port.dpid == dpid]
        self.switches.disconnect(dpid, any(map(self.is_up, ports)))
        self._local.pop(Port(dpid, LOCAL), None)
        for port in ports:
            del self.evidence.ports[port]

    def set_port(self, port: Port, status: PortStatus | None, now: float) -> None:
        """Record a new or changed port. With None it was deleted, and its link or hosts go too."""
        if port.number == LOCAL:
            self._local[port] = status
        if status is None or (port.number == LOCAL and port not in self.evidence.declared):
            if port in self.addresses:
                self._delete({port})
                self._conclude()
            return
        self.addresses[port], self.port_names[port] = status.address, status.name
        self.barred.pop(port, None)
        if status.barred:
            self.barred[port] = status.barred
        if status.speed_mbps:  # a port that is down may not say
            self.speeds_mbps[port] = status.speed_mbps
        fault = None if status.hidden and port not in self.cable_at else status.fault
        if port not in self.evidence.ports or self.evidence.ports[port].fault != fault:
            self.evidence.ports[port] = PortEvidence(fault, now)

    def declare_host_ports(self, ports: set[Port], now: float) -> None:
        """Take the topology's host ports. They get no LLDP, and never become links."""
        self.evidence.declared = ports
        linked = ports & self.cable_at.keys()
        self.evidence.erase(linked.__contains__)
        for port, status in [*self._local.items()]:
            self.set_port(port, status, now)
        self._conclude()

    def hear_neighbour(self, far: Neighbour, at: Port, now: float) -> None:
        """Record LLDP from another domain, which has come in at a port that is up."""
        if far.port.dpid in self.bridges and far.port.dpid not in self.connected:
            self.forget({far.port.dpid})  # it was ours, and has gone over to them
        evidence, cable = self.evidence, Cable.between(at, far.port)
        # With one address on both ends, the two switches would mirror a probe for ever.
        if far.address == self.addresses[at] or far.port.dpid in self.bridges:
            evidence.see_lldp(Cable(at, at), now)  # it is neither a link nor a host port
        elif self.neighbours.get(at) == far:
            evidence.see_lldp(cable, now)
        else:
            evidence.erase(cable.__contains__)
            evidence.see_lldp(cable, now)
            evidence.neighbours = {**evidence.neighbours, at: far}
            self._conclude()

    def hear_host(self, port: Port, source: str, known: bool, now: float) -> None:
        """Record a frame that is no probe at a link's port. It may be from a `known` host.

        It is no sign of a host there if the far switch may have sent it: by an interface of its
        own, or because its rules still have the far end as a host port.
        """
        link = self.cable_at[port]
        far = link.high if port == link.low else link.low
        could_flood = self.is_up(far) if far.dpid in self.connected else known
        flooded = could_flood and far not in self.evidence.link_ports and far.dpid in self.bridges
        if not flooded and source not in self.switches_addresses:
            self.evidence.see_host(port, link, now)

    def leads_to_hosts(self, port: Port, since: float) -> bool:
        """Whether a frame that came in at `since` can be a host's. It also asks for a new round."""
        seen = self.evidence.ports.get(port)
        if not seen or seen.fault or max(seen.heard_at, seen.looped_at, seen.shared_until) >= since:
            return False
        if not (seen.silent and seen.probed_after(since, rounds=1)):
            self.rounds.hurry(port)
            if self.neighbours:  # another domain may have flooded it, over a cable that is new
                return False
        return port in self.host_ports and seen.silent

    def floods_are_probed(self, since: float) -> bool:
        """Whether each host port has been probed since then. Those that have not are probed now.

        A probe follows a frame that was flooded there, and so shows any way back into the network.
        """
        reachable = self.connected - self.set_aside
        ports = (port for port in self.host_ports if port.dpid in reachable and self.is_up(port))
        due = [port for port in ports if not self.evidence.ports[port].probed_after(since, 1)]
        for port in due:
            self.rounds.hurry(port)
        return not due

    def note_listening(self, dpids: Set[int], now: float) -> None:
        """These switches have the rules that report probes."""
        for dpid in dpids & self.connected:
            self.switches.listening_since.setdefault(dpid, now)

    def rules_confirmed(self, dpids: Set[int], cables: Iterable[Cable], now: float) -> None:
        """These switches now report probes, and have the rules for these links."""
        self.note_listening(dpids, now)
        others = {port for port in self.evidence.link_ports if port.dpid not in dpids}
        confirmed = (port for cable in cables for port in cable if port.dpid in dpids)
        self.evidence.link_ports = others.union(confirmed)

    def inherit(self, host_ports: Iterable[Port]) -> None:
        """Take over the host ports of the rules that were found in a switch."""
        self.roles = replace(self.roles, host_ports=self.host_ports.union(host_ports))

    def retire(self, cable: Cable) -> None:
        """Forget a link, so that what is behind its ports is found out afresh."""
        self.evidence.erase(cable.__contains__)
        self._conclude()

    def forget(self, dpids: Set[int]) -> None:
        """Forget switches that are not connected, with their links and ports."""
        self.switches.forget(dpids)
        self._delete({port for port in self.addresses if port.dpid in dpids})
        self.evidence.erase(lambda port: port.dpid in dpids)
        self._conclude()

    def _conclude(self) -> None:
        self.roles = roles = find_roles(self.evidence, self.roles, self._needs)
        self.evidence.keep(
            lambda cable: cable in roles.cables or cable in roles.unusable,
            roles.joined.__contains__,
        )

    def _delete(self, ports: Set[Port]) -> None:
        """Forget these ports. One that is added again under the same number is a new port."""
        self.evidence.erase(ports.__contains__)
        self.roles = replace(self.roles, host_ports=self.host_ports - ports)
        details = self.addresses, self.port_names, self.speeds_mbps, self.barred
        for port in ports:
            for known in (self.evidence.ports, *details):
                known.pop(port, None)
