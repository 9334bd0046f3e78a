"""Each switch's part in the fabric: all that its rules depend on, and no more."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple

from controller_app.pipeline.caches import cached
from controller_app.pipeline.domains.borders import Border
from controller_app.pipeline.domains.intent import InterDomainIntent
from controller_app.pipeline.domains.transit import Mark, Ways, junctions
from controller_app.pipeline.fabric import Egress, Fabric, Reserved, TaggedPathSet, Tunnel
from controller_app.pipeline.safety_net import NetEntry
from controller_app.pipeline.slots import Slots, even_slots


class Exit(NamedTuple):
    """Where a path meets one of its two end switches."""

    port: int
    tag: int


class Peer(NamedTuple):
    """Another switch with hosts, and the ways to it."""

    dpid: int
    working: tuple[Exit, ...]
    backups: tuple[Exit, ...]
    net: NetEntry | None = None


class Crossing(NamedTuple):
    """A path that passes through."""

    tag: int
    one_port: int
    other_port: int
    tries: int  # how many working paths its pair has


@dataclass
class SwitchIntent:
    """What one switch is to do. If that has not changed, nor have its rules."""

    link_ports: set[int] = field(default_factory=set)
    host_ports: set[int] = field(default_factory=set)
    bridged_ports: set[int] = field(default_factory=set)
    flood_limit: int = 0
    local_hosts: dict[str, int] = field(default_factory=dict)  # MAC address -> port
    remote_hosts: dict[str, int] = field(default_factory=dict)  # MAC address -> dpid
    peers: dict[Peer, Slots] = field(default_factory=dict)
    crossings: list[Crossing] = field(default_factory=list)
    tunnels: list[tuple[Tunnel, int]] = field(default_factory=list)  # each with this switch's dpid
    reserved: dict[int, Reserved] = field(default_factory=dict)  # by meter, of what starts here
    #: Those with the queue for reserved traffic, if any passes.
    queued_ports: frozenset[int] = frozenset()
    junctions: dict[Mark, Ways] = field(default_factory=dict)  # of routes between domains
    border: Border | None = None
    #: Its links inside the domain, the drained ones last, if there is a safety net.
    net_ports: tuple[int, ...] = ()
    net_tags: Mapping[Egress, int] = field(default_factory=dict)

    def net_entry(self, dpid: int, between_borders: bool = False) -> NetEntry | None:
        tag = self.net_tags.get(Egress(dpid, between_borders))
        return NetEntry(tag, self.net_ports) if tag else None


def switch_intents(fabric: Fabric) -> dict[int, SwitchIntent]:
    """By dpid. A switch that the fabric does not mention gets an empty intent."""
    intents: dict[int, SwitchIntent] = defaultdict(SwitchIntent)
    for cable in fabric.cables:
        for port in cable:
            intents[port.dpid].link_ports.add(port.number)
    for port in fabric.host_ports:
        intents[port.dpid].host_ports.add(port.number)
        intents[port.dpid].flood_limit = fabric.flood_limit
    for pair in fabric.bridged:
        for port in pair:
            intents[port.dpid].bridged_ports.add(port.number)
    hosts = fabric.hosts.items()
    for dpid in {port.dpid for port in (*fabric.host_ports, *fabric.inter_domain.neighbours)}:
        intents[dpid].local_hosts = {mac: at.number for mac, at in hosts if at.dpid == dpid}
        intents[dpid].remote_hosts = {mac: at.dpid for mac, at in hosts if at.dpid != dpid}

    _add_net(fabric, intents)
    _add_pairs(fabric, intents)
    _add_reserved(fabric, intents)
    _add_segments(fabric.inter_domain, intents, _add_borders(fabric.inter_domain, intents))
    return intents


def _add_net(fabric: Fabric, intents: dict[int, SwitchIntent]) -> None:
    inner = (c for c in fabric.cables if fabric.inter_domain.neighbours.keys().isdisjoint(c))
    ports = ((not fabric.drains.isdisjoint((c, *c.dpids)), port) for c in inner for port in c)
    for _, port in sorted(ports) if fabric.net_tags else ():
        intents[port.dpid].net_ports += (port.number,)
        intents[port.dpid].net_tags = fabric.net_tags


def _add_pairs(fabric: Fabric, intents: dict[int, SwitchIntent]) -> None:
    """A pair that has no paths rides the safety net."""
    borders = {port.dpid for port in fabric.inter_domain.neighbours}
    in_net = sorted({dpid for dpid, _ in fabric.net_tags if intents[dpid].net_ports})
    for pair in sorted({*fabric.path_sets, *combinations(in_net, 2)}):
        paths = fabric.path_sets.get(pair) or TaggedPathSet(())
        peers, crossings = _parts(*pair, paths)
        evenly = even_slots(len(paths.working) or 1)
        for dpid, (there, working, backups, _) in zip(pair, peers, strict=True):
            net = intents[dpid].net_entry(there, borders.issuperset(pair))
            if working or net:
                slots = fabric.splits.get((dpid, there), evenly) if working else evenly
                intents[dpid].peers[Peer(there, working, backups, net)] = slots
        for dpid, crossing in crossings:
            intents[dpid].crossings.append(crossing)


def _add_reserved(fabric: Fabric, intents: dict[int, SwitchIntent]) -> None:
    for meter, reserved in fabric.reserved.items():
        intents[reserved.ingress].reserved[meter] = reserved
    for tunnel in dict.fromkeys(reserved.tunnel for reserved in fabric.reserved.values()):
        for dpid in tunnel.dpids:
            intents[dpid].tunnels.append((tunnel, dpid))
    for dpid, number in fabric.queued_ports:
        if intents[dpid].tunnels or intents[dpid].reserved:
            intents[dpid].queued_ports |= {number}


def _add_borders(
    inter_domain: InterDomainIntent, intents: dict[int, SwitchIntent]
) -> dict[int, Border]:
    fellows = frozenset(port.dpid for port in inter_domain.neighbours)
    borders = {dpid: Border(fellows, inter_domain.hosts) for dpid in fellows}
    for port, neighbour in inter_domain.neighbours.items():
        intents[port.dpid].border = borders[port.dpid]
        borders[port.dpid].neighbours[port.number] = neighbour.address
    for dpid, gateway in inter_domain.gateways.items():
        if gateway in borders:
            borders[gateway].clients += intents[dpid].local_hosts
            if dpid not in borders:
                intents[dpid].remote_hosts |= dict.fromkeys(inter_domain.hosts, gateway)
    return borders


def _add_segments(
    inter_domain: InterDomainIntent, intents: dict[int, SwitchIntent], borders: dict[int, Border]
) -> None:
    def alive(ways: Ways) -> Ways:
        dead = inter_domain.dead_ports
        return tuple(way for way in ways if way.port not in dead) if dead else ways

    backups: dict[str, Ways] = {}
    for (dpid, domain), routes in inter_domain.routes.items():
        legs = [route.leg(0) for route in routes]
        for first, second in pairwise(
            legs[::-1] if (dpid, domain) in inter_domain.turning else legs
        ):
            backups[first] = junctions(inter_domain.segments[second]).start
        if dpid in borders:
            start = junctions(inter_domain.segments[legs[0]], backups.get(legs[0], ())).start
            borders[dpid].departures[domain] = alive(start)
    for leg, segment in inter_domain.segments.items():
        if segment.exit:
            for arrival, ways in junctions(segment, backups.get(leg, ())).ways.items():
                intents[arrival.port.dpid].junctions[arrival] = alive(ways)
        elif segment.entry and segment.entry.port.dpid in borders:
            borders[segment.entry.port.dpid].arrivals.append(segment.entry)


@cached
def _parts(
    low: int, high: int, paths: TaggedPathSet
) -> tuple[list[Peer], list[tuple[int, Crossing]]]:
    tries = len(paths.working)
    from_low = tuple(Exit(path.hops[0].leaves.number, path.tag) for path in paths.paths)
    from_high = tuple(Exit(path.hops[-1].enters.number, path.tag) for path in paths.paths)
    ends = (high, from_low), (low, from_high)
    crossings = [
        (one.dpid, Crossing(tag, one.number, other.number, tries))
        for tag, hops in paths.paths
        for (_, one), (other, _) in pairwise(hops)
    ]
    return [Peer(there, exits[:tries], exits[tries:]) for there, exits in ends], crossings
