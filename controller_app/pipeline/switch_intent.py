"""Each switch's part in the fabric: all that its rules depend on, and no more."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from controller_app.pipeline.domains.borders import Border
from controller_app.pipeline.domains.intent import Abroad
from controller_app.pipeline.domains.transit import Mark, Ways, junctions
from controller_app.pipeline.fabric import Fabric, Lane, Reserved, Route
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


class Crossing(NamedTuple):
    """A path that passes through."""

    tag: int
    one_port: int
    other_port: int
    tries: int  # how many working paths its pair has


@dataclass
class Role:
    link_ports: set[int] = field(default_factory=set)
    host_ports: set[int] = field(default_factory=set)
    local_hosts: dict[str, int] = field(default_factory=dict)  # MAC address -> port
    remote_hosts: dict[str, int] = field(default_factory=dict)  # MAC address -> dpid
    peers: dict[Peer, Slots] = field(default_factory=dict)
    crossings: list[Crossing] = field(default_factory=list)
    lanes: list[tuple[Lane, int]] = field(default_factory=list)  # each with this switch's dpid
    reserved: dict[int, Reserved] = field(default_factory=dict)  # by meter, of what starts here
    junctions: dict[Mark, Ways] = field(default_factory=dict)  # of routes between domains
    border: Border | None = None


def assign_roles(fabric: Fabric) -> dict[int, Role]:
    """By dpid. A switch that the fabric does not mention gets an empty role."""
    roles: dict[int, Role] = defaultdict(Role)
    for cable in fabric.cables:
        for port in cable:
            roles[port.dpid].link_ports.add(port.number)
    for port in fabric.host_ports:
        roles[port.dpid].host_ports.add(port.number)
    hosts = fabric.hosts.items()
    for dpid in {port.dpid for port in (*fabric.host_ports, *fabric.abroad.neighbours)}:
        roles[dpid].local_hosts = {mac: at.number for mac, at in hosts if at.dpid == dpid}
        roles[dpid].remote_hosts = {mac: at.dpid for mac, at in hosts if at.dpid != dpid}

    for (low, high), route in sorted(fabric.routes.items()):
        (at_low, at_high), crossings = _parts(low, high, route)
        evenly = even_slots(len(route.working))
        roles[low].peers[at_low] = fabric.splits.get((low, high), evenly)
        roles[high].peers[at_high] = fabric.splits.get((high, low), evenly)
        for dpid, crossing in crossings:
            roles[dpid].crossings.append(crossing)
    _add_reserved(fabric, roles)
    _add_passages(fabric.abroad, roles, _add_borders(fabric.abroad, roles))
    return roles


def _add_reserved(fabric: Fabric, roles: dict[int, Role]) -> None:
    for meter, reserved in fabric.reserved.items():
        roles[reserved.ingress].reserved[meter] = reserved
    for lane in dict.fromkeys(reserved.lane for reserved in fabric.reserved.values()):
        for dpid in lane.dpids:
            roles[dpid].lanes.append((lane, dpid))


def _add_borders(abroad: Abroad, roles: dict[int, Role]) -> dict[int, Border]:
    fellows = frozenset(port.dpid for port in abroad.neighbours)
    borders = {dpid: Border(fellows, abroad.hosts) for dpid in fellows}
    for port, neighbour in abroad.neighbours.items():
        roles[port.dpid].border = borders[port.dpid]
        borders[port.dpid].neighbours[port.number] = neighbour.address
    for dpid, gateway in abroad.gateways.items():
        if gateway in borders:
            borders[gateway].clients += roles[dpid].local_hosts
            if dpid not in borders:
                roles[dpid].remote_hosts |= dict.fromkeys(abroad.hosts, gateway)
    return borders


def _add_passages(abroad: Abroad, roles: dict[int, Role], borders: dict[int, Border]) -> None:
    def alive(ways: Ways) -> Ways:
        dead = abroad.dead_ports
        return tuple(way for way in ways if way.port not in dead) if dead else ways

    backups: dict[str, Ways] = {}
    for (dpid, domain), routes in abroad.routes.items():
        legs = [route.leg(0) for route in routes]
        for first, second in pairwise(legs[::-1] if (dpid, domain) in abroad.turning else legs):
            backups[first] = junctions(abroad.passages[second]).start
        if dpid in borders:
            start = junctions(abroad.passages[legs[0]], backups.get(legs[0], ())).start
            borders[dpid].departures[domain] = alive(start)
    for leg, passage in abroad.passages.items():
        if passage.exit:
            for arrival, ways in junctions(passage, backups.get(leg, ())).ways.items():
                roles[arrival.port.dpid].junctions[arrival] = alive(ways)
        elif passage.entry and passage.entry.port.dpid in borders:
            borders[passage.entry.port.dpid].arrivals.append(passage.entry)


@lru_cache(maxsize=1 << 14)  # a new plan leaves most routes as they were
def _parts(low: int, high: int, route: Route) -> tuple[list[Peer], list[tuple[int, Crossing]]]:
    tries = len(route.working)
    from_low = tuple(Exit(path.hops[0].leaves.number, path.tag) for path in route.paths)
    from_high = tuple(Exit(path.hops[-1].enters.number, path.tag) for path in route.paths)
    ends = (high, from_low), (low, from_high)
    crossings = [
        (one.dpid, Crossing(tag, one.number, other.number, tries))
        for tag, hops in route.paths
        for (_, one), (other, _) in pairwise(hops)
    ]
    return [Peer(there, exits[:tries], exits[tries:]) for there, exits in ends], crossings
