"""What each port is: a link's end, a host port, blocked, or not yet known.

This is one function of the evidence, so no conclusion can feed another, and each is undone when the
evidence changes. The roles in force count in two ways only. A port that cannot be probed for now
keeps its role, and where ports are equally fit for a job, the one that has it keeps it.
"""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property

from controller_app.control.discovery.cables import find_cables
from controller_app.control.discovery.evidence import ROUNDS, Evidence
from controller_app.control.discovery.segments import (
    Needs,
    bridges_as_links,
    closed_ports,
    joined_pairs,
)
from controller_app.network.wiring import Cable, Port

#: How long a host port may be down, as while its link is renegotiated, and keep its hosts.
HOST_PORT_DOWN_S = 10.0


@dataclass(frozen=True)
class Roles:
    """What the ports are used for, and which of them need more probes."""

    #: The links, with those that cross a bridge and those to other domains.
    cables: frozenset[Cable] = frozenset()
    host_ports: frozenset[Port] = frozenset()
    #: The pairs of ports that bridge probes cross, and those of them that are known to be bridged.
    joined: Set[Cable] = frozenset()
    bridged: frozenset[Cable] = frozenset()
    #: For each port that would close a loop, the one that is used in its place.
    closed: Mapping[Port, Port] = field(default_factory=dict)
    #: Cables from a switch to itself, and to a third switch on a hub. They carry nothing.
    unusable: Set[Cable] = frozenset()
    #: The ports that are up, and whose role is still to be found or confirmed.
    unknown: Set[Port] = frozenset()
    #: Those that get back what they send.
    looped: Set[Port] = frozenset()

    @cached_property
    def cable_at(self) -> dict[Port, Cable]:
        return {port: cable for cable in self.cables for port in cable}

    @cached_property
    def on_bridges(self) -> set[Port]:
        return {port for pair in self.bridged for port in pair}

    @cached_property
    def blocked(self) -> dict[Port, Port]:
        """The closed ports that are known to lead to a bridge."""
        return {port: used for port, used in self.closed.items() if port in self.on_bridges}


def find_roles(evidence: Evidence, in_force: Roles, needs: Needs) -> Roles:
    links, unusable, contested = find_cables(evidence)
    cabled = {port for cable in (*links, *unusable) for port in cable}
    over_bridges = in_force.cables & in_force.bridged
    joined = joined_pairs(evidence, over_bridges)
    # One bridge probe closes a port, since the two are joined by something. It takes several, with
    # the LLDP that went ahead of each of them lost, to tell that this is not a cable.
    pairs = {pair for pair in joined if cabled.isdisjoint(pair)}
    bridged = frozenset(pair for pair in pairs if evidence.bridge_probes[pair].times >= ROUNDS)
    unknown = _unconfirmed(evidence, cabled).union(contested, *pairs - bridged)

    over_bridges &= bridged
    switches = evidence.switches
    if bridged and not switches.newcomers and not probing(unknown, evidence):
        over_bridges = frozenset(bridges_as_links(evidence, bridged, links, over_bridges, needs))
    linked = cabled.union(*over_bridges)
    closed = closed_ports(evidence, pairs, linked, in_force.host_ports, needs)
    looped = {port for port, seen in evidence.ports.items() if seen.looped}
    host_ports = _host_ports(evidence, in_force, linked.union(closed, looped))
    cables = over_bridges | links
    # Later stages compare these often, and the same object compares at once.
    cables = in_force.cables if cables == in_force.cables else cables
    return Roles(cables, host_ports, joined, bridged, closed, unusable, unknown, looped)


def probing(unknown: Set[Port], evidence: Evidence) -> set[int]:
    """The switches at which any of these ports is probed, so that its role will soon be known."""
    return {port.dpid for port in unknown}.intersection(evidence.switches.in_service)


def _unconfirmed(evidence: Evidence, cabled: Set[Port]) -> set[Port]:
    """The ports that LLDP has neither crossed since they came up, nor clearly failed to cross."""
    return {
        port
        for port, seen in evidence.ports.items()
        if not (seen.fault or (port in cabled and seen.heard_at >= seen.since) or seen.silent)
    }


def _host_ports(evidence: Evidence, in_force: Roles, others: Set[Port]) -> frozenset[Port]:
    def keeps_role(port: Port) -> bool:
        if seen := evidence.ports.get(port):
            return seen.down_s <= HOST_PORT_DOWN_S
        return port.dpid in evidence.switches.names and port.dpid not in evidence.switches.connected

    ports = {port for port, seen in evidence.ports.items() if not seen.fault and seen.silent}
    ports.update(filter(keeps_role, in_force.host_ports))
    for port, used in in_force.blocked.items():
        if port not in others and evidence.is_up(port):  # it takes over
            ports.add(port)
            if not evidence.is_up(used):
                ports.discard(used)
    return frozenset(ports - others)
