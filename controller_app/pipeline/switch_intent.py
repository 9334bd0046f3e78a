"""Each switch's part in the fabric: all that its rules depend on, and no more."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Any, NamedTuple, TypeVar

from controller_app.network.vlans import ANY_VLAN, Host, PortVlans, inner_tag, vlans_at
from controller_app.pipeline.caches import cached
from controller_app.pipeline.domains.borders import Border
from controller_app.pipeline.domains.intent import InterDomainIntent
from controller_app.pipeline.domains.transit import Mark, Ways, junctions
from controller_app.pipeline.fabric import DpidPair, Egress, Fabric, Reserved, TaggedPathSet, Tunnel
from controller_app.pipeline.fields import BACKWARD, OUTWARD
from controller_app.pipeline.inner_tags import leaving_path
from controller_app.pipeline.local_repair import Detours
from controller_app.pipeline.rules import Action
from controller_app.pipeline.safety_net import NetEntry
from controller_app.pipeline.slots import Slots, even_slots

_NO_PATHS = TaggedPathSet(())

T = TypeVar("T")


class Exit(NamedTuple):
    """Where a path meets one of its two end switches."""

    port: int
    tag: int


class Peer(NamedTuple):
    """Another switch with hosts, the ways to it, and their shares."""

    dpid: int
    working: tuple[Exit, ...]
    backups: tuple[Exit, ...]
    net: NetEntry | None
    slots: Slots
    #: Whether both are borders, so that what it sends must not be exported again.
    fellow: bool


class Members(NamedTuple):
    """Which switches get a VLAN's floods. A border gets all, and may have to export them."""

    #: By dpid, the VLANs of its ports.
    of_switch: Mapping[int, frozenset[int]] = {}
    borders: frozenset[int] = frozenset()

    @property
    def vlans(self) -> frozenset[int]:
        return frozenset[int]().union(*self.of_switch.values())

    def takes(self, dpid: int, vlan: int) -> bool:
        return vlan in self.of_switch.get(dpid, ()) or dpid in self.borders


#: The two ports by which paths pass through, and how many working paths their pairs have.
Crossing = tuple[int, int, int]
#: One direction of paths that pass through: the in-port, the out-port and the egress's entry tag.
Passage = tuple[int, int, int]


@dataclass
class SwitchIntent:
    """What one switch is to do. If that has not changed, nor have its rules."""

    dpid: int = 0
    link_ports: set[int] = field(default_factory=set)
    host_ports: set[int] = field(default_factory=set)
    bridged_ports: set[int] = field(default_factory=set)
    flood_limit: int = 0
    hosts_per_port: int = 0
    #: By host port. None in a flat network.
    vlans: dict[int, PortVlans] | None = None
    members: Members = field(default_factory=Members)
    local_hosts: dict[Host, int] = field(default_factory=dict)  # each one's port
    without_ipv4: set[Host] = field(default_factory=set)
    without_ipv6: set[Host] = field(default_factory=set)
    #: By address and tag to match, the switch that delivers or exports. Switches share this.
    destinations: Mapping[Host, int] = field(default_factory=dict)
    peers: dict[int, Peer] = field(default_factory=dict)  # by dpid
    crossings: dict[Crossing, int] = field(default_factory=dict)  # a bit for each path's tag
    #: For local repair: the same paths again, and the ways into the net that the switch has.
    passages: dict[Passage, int] = field(default_factory=dict)
    detours: Detours = field(default_factory=dict)
    tunnels: list[tuple[Tunnel, int]] = field(default_factory=list)  # each with this switch's dpid
    reserved: dict[int, Reserved] = field(default_factory=dict)  # by meter, of what starts here
    #: Those with the queue for reserved traffic, if any passes.
    queued_ports: frozenset[int] = frozenset()
    junctions: dict[Mark, Ways] = field(default_factory=dict)  # of routes between domains
    border: Border | None = None
    #: Its links inside the domain, the drained ones last, if there is a safety net.
    net_ports: tuple[int, ...] = ()
    net_tags: Mapping[Egress, int] = field(default_factory=dict)

    @property
    def leaving_path(self) -> tuple[Action, ...]:
        return leaving_path(self.vlans is not None)

    def net_entry(self, dpid: int, between_borders: bool = False) -> NetEntry | None:
        tag = self.net_tags.get(Egress(dpid, between_borders))
        return NetEntry(tag, self.net_ports) if tag else None


class Intents(dict[int, SwitchIntent]):
    """By dpid. A switch that the fabric does not mention gets an empty intent."""

    def __init__(self, fabric: Fabric) -> None:
        self.fabric = fabric

    def __missing__(self, dpid: int) -> SwitchIntent:
        return self.setdefault(dpid, SwitchIntent(dpid))


def switch_intents(fabric: Fabric, earlier: Intents | None = None) -> Intents:
    """With those of any earlier fabric, only the pairs that differ from it are looked at."""
    intents = Intents(fabric)
    for cable in fabric.cables:
        for port in cable:
            intents[port.dpid].link_ports.add(port.number)
    for port in fabric.host_ports:
        intents[port.dpid].host_ports.add(port.number)
        intents[port.dpid].flood_limit = fabric.flood_limit
        intents[port.dpid].hosts_per_port = fabric.hosts_per_port
    for pair in fabric.bridged:
        for port in pair:
            intents[port.dpid].bridged_ports.add(port.number)
    _add_vlans(fabric, intents)
    _add_hosts(fabric, intents)
    _add_net(fabric, intents)
    _add_pairs(fabric, intents, earlier)
    _add_reserved(fabric, intents)
    _add_segments(fabric.inter_domain, intents, _add_borders(fabric, intents))
    return intents


def _add_vlans(fabric: Fabric, intents: Intents) -> None:
    if fabric.vlans is None:
        return
    ports: dict[int, dict[int, PortVlans]] = {dpid: {} for dpid in _borders(fabric)}
    for port in fabric.host_ports:
        ports.setdefault(port.dpid, {})[port.number] = vlans_at(port, fabric.vlans)
    of_switch = {dpid: _vlans_of(frozenset(each.values())) for dpid, each in ports.items()}
    for dpid, vlans in ports.items():
        intents[dpid].vlans = vlans
        intents[dpid].members = Members(of_switch, frozenset(_borders(fabric)))


@cached
def _vlans_of(ports: frozenset[PortVlans]) -> frozenset[int]:
    return frozenset[int]().union(*(vlans.all for vlans in ports))


def _add_hosts(fabric: Fabric, intents: Intents) -> None:
    for host, at in fabric.hosts.items():
        intents[at.dpid].local_hosts[host] = at.number
        if host in fabric.without_ipv4:
            intents[at.dpid].without_ipv4.add(host)
        if host in fabric.without_ipv6:
            intents[at.dpid].without_ipv6.add(host)
    foreign, gateways = fabric.inter_domain.hosts, fabric.inter_domain.gateways
    places = {host: at.dpid for host, at in fabric.hosts.items()}
    own = _to_match(places, fabric)
    by_border: dict[int | None, Mapping[Host, int]] = {
        dpid: _to_match(places | dict.fromkeys(foreign, dpid), fabric) for dpid in _borders(fabric)
    }
    for dpid in {port.dpid for port in fabric.host_ports} | _borders(fabric):
        intents[dpid].destinations = by_border.get(dpid) or by_border.get(gateways.get(dpid), own)


def _to_match(places: Mapping[Host, T], fabric: Fabric) -> dict[Host, T]:
    """The same, with the tag that flows are to match in place of each host's VLAN.

    In a flat network an address that is in one place only is reached there with any tag.
    """
    if fabric.vlans is not None:
        return {Host(mac, inner_tag(vlan)): at for (mac, vlan), at in places.items()}
    some = {mac: at for (mac, _), at in places.items()}
    spread = {mac for (mac, _), at in places.items() if at != some[mac]}
    return {h if h.mac in spread else _in_any_vlan(h.mac): at for h, at in places.items()}


@cached
def _in_any_vlan(mac: str) -> Host:
    return Host(mac, ANY_VLAN)


def _borders(fabric: Fabric) -> set[int]:
    return {port.dpid for port in fabric.inter_domain.neighbours}


def _add_net(fabric: Fabric, intents: Intents) -> None:
    inner = (c for c in fabric.cables if fabric.inter_domain.neighbours.keys().isdisjoint(c))
    ports = ((not fabric.drains.isdisjoint((c, *c.dpids)), port) for c in inner for port in c)
    for _, port in sorted(ports) if fabric.net_tags else ():
        intents[port.dpid].net_ports += (port.number,)
        intents[port.dpid].net_tags = fabric.net_tags


def _add_pairs(fabric: Fabric, intents: Intents, earlier: Intents | None) -> None:
    """A pair that has no paths uses the safety net."""
    in_net = sorted({dpid for dpid, _ in fabric.net_tags if intents[dpid].net_ports})
    if earlier is not None and _wiring(earlier.fabric) == _wiring(fabric):
        old = earlier.fabric
        due = _differing(old.path_sets, fabric.path_sets)
        due |= {(min(way), max(way)) for way in _differing(old.splits, fabric.splits)}
        for dpid, intent in earlier.items():
            intents[dpid].peers, intents[dpid].crossings = {**intent.peers}, {**intent.crossings}
            intents[dpid].passages = {**intent.passages}
    else:
        old, due = Fabric(), {*fabric.path_sets, *combinations(in_net, 2)}
    borders, riders = _borders(fabric), set(in_net)
    for pair in due:
        before, paths = (each.path_sets.get(pair, _NO_PATHS) for each in (old, fabric))
        tries, fellow = len(paths.working), borders.issuperset(pair)
        for changed in (before, paths) if before is not paths else ():
            _toggle_crossings(changed, intents)
            if fabric.local_repair:
                tags = [fabric.net_tags.get(Egress(dpid, fellow), 0) for dpid in pair]
                _toggle_passages(changed, intents, *tags)
        from_low = tuple([Exit(hops[0].leaves.number, tag) for tag, hops in paths.paths])
        from_high = tuple([Exit(hops[-1].enters.number, tag) for tag, hops in paths.paths])
        for (dpid, there), exits in ((pair, from_low), (pair[::-1], from_high)):
            intent, evenly = intents[dpid], even_slots(tries or 1)
            net = intent.net_entry(there, fellow)
            if tries or (net and riders.issuperset(pair)):
                slots = fabric.splits.get((dpid, there), evenly) if tries else evenly
                intent.peers[there] = Peer(there, exits[:tries], exits[tries:], net, slots, fellow)
            else:
                intent.peers.pop(there, None)


def _wiring(fabric: Fabric) -> object:
    """What all pairs' rules depend on."""
    of_net = fabric.net_tags, fabric.drains, fabric.local_repair
    return fabric.cables, of_net, fabric.inter_domain.neighbours


def _differing(old: Mapping[DpidPair, Any], new: Mapping[DpidPair, Any]) -> set[DpidPair]:
    if old is new:
        return set()
    return {
        pair for pair, value in new.items() if old.get(pair) is not value
    } | old.keys() - new.keys()


def _toggle_crossings(paths: TaggedPathSet, intents: Intents) -> None:
    """Enters the paths at the switches that they pass, or takes them out again."""
    for tag, hops in paths.paths:
        for (_, (dpid, one)), ((_, other), _) in pairwise(hops):
            crossings, crossing = intents[dpid].crossings, (one, other, len(paths.working))
            if tags := crossings.pop(crossing, 0) ^ 1 << tag:
                crossings[crossing] = tags


def _toggle_passages(paths: TaggedPathSet, intents: Intents, to_low: int, to_high: int) -> None:
    for tag, hops in paths.paths:
        for (_, (dpid, one)), ((_, other), _) in pairwise(hops):
            passages = intents[dpid].passages
            for passage in ((one, other, to_high), (other, one, to_low)):
                if tags := passages.pop(passage, 0) ^ 1 << tag:
                    passages[passage] = tags


def _add_reserved(fabric: Fabric, intents: Intents) -> None:
    for meter, reserved in fabric.reserved.items():
        if reserved.vlan and fabric.vlans is not None:
            reserved = reserved._replace(vlan=inner_tag(reserved.vlan))
        intents[reserved.ingress].reserved[meter] = reserved
    for tunnel in dict.fromkeys(reserved.tunnel for reserved in fabric.reserved.values()):
        for dpid in tunnel.dpids:
            intents[dpid].tunnels.append((tunnel, dpid))
    for dpid, number in fabric.queued_ports:
        if intents[dpid].tunnels or intents[dpid].reserved:
            intents[dpid].queued_ports |= {number}


def _add_borders(fabric: Fabric, intents: Intents) -> dict[int, Border]:
    inter_domain, fellows = fabric.inter_domain, frozenset(_borders(fabric))
    foreign = _to_match(inter_domain.hosts, fabric)
    borders = {dpid: Border(fellows, foreign) for dpid in fellows}
    for port, neighbour in inter_domain.neighbours.items():
        intents[port.dpid].border = borders[port.dpid]
        borders[port.dpid].neighbours[port.number] = neighbour.address
    for dpid, gateway in inter_domain.gateways.items():
        if gateway in borders:
            borders[gateway].clients.update(
                _to_match(dict.fromkeys(intents[dpid].local_hosts), fabric)
            )
    return borders


def _add_segments(
    inter_domain: InterDomainIntent, intents: Intents, borders: dict[int, Border]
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
            if segment.entry and leg in inter_domain.turned_back:
                arrival = Mark(*segment.entry, OUTWARD)
                intents[arrival.port.dpid].junctions[arrival] = (Mark(*segment.entry, BACKWARD),)
        elif segment.entry and segment.entry.port.dpid in borders:
            borders[segment.entry.port.dpid].arrivals.append(segment.entry)
