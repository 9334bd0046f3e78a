"""A switch's intent, spelt out as flows and groups.

    from a host:  PORT -> SOURCE -> DESTINATION -> ROUTE -> select -> fast failover -> a link
    in transit:   PORT -> PATH -> TURN -> fast failover -> the next link, else back
    arriving:     PORT -> PATH -> TURN -> DELIVER -> a host
    sent back:    PORT -> PATH -> TURN -> RETRY -> fast failover -> the next path

Between switches a frame wears one VLAN tag. Its id names the path. Its three priority bits say how
many working paths were tried before this one, and whether the frame is *returning* from a dead
link (crankback). A returning frame is never turned round again, and the ingress only ever moves
it on to a path not yet tried. So it arrives if any path is whole. If none is, it enters the safety
net, and never leaves that for a path.

A broadcast is copied at the ingress, once for each other switch with hosts, and each copy travels
like a unicast. It needs no spanning tree, and is protected as well as any other frame. A source
address is admitted on one port only, and a meter bounds what that port may have flooded.
"""

from collections.abc import Iterator
from itertools import starmap
from typing import NamedTuple

from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import (
    FALLBACK,
    NORMAL,
    PORT_FALLBACK,
    PORT_URGENT,
    URGENT,
    Attempt,
    failover,
    first_of,
    onward,
    turn,
)
from controller_app.pipeline.domains.borders import border_flows, junction_flow
from controller_app.pipeline.fields import NONE_TRIED, for_egress, origin, returning, to_egress
from controller_app.pipeline.reservations import (
    IPV4,
    IPV6,
    UDP,
    Queued,
    entrance,
    meter_of,
    tunnel_flows,
)
from controller_app.pipeline.rules import (
    ANY_TAG,
    BRIDGED_ADDRESS,
    CONTROLLER,
    IN_PORT,
    LLDP_ADDRESS,
    METER_IDS,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    Match,
    Meter,
    Output,
    PopVlan,
    PushVlan,
    Table,
    Tables,
)
from controller_app.pipeline.safety_net import or_into_net, unknown_tags
from controller_app.pipeline.slots import shortened
from controller_app.pipeline.switch_intent import Peer, SwitchIntent
from controller_app.pipeline.tags import TaggedPath

#: Hosts answer to this when the controller asks for their IP addresses.
CONTROLLER_ADDRESS = "02:fa:7e:00:00:01"
#: IEEE 802.1Q reserves these sixteen addresses for one link, and no bridge forwards them.
LINK_LOCAL = ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")

#: What a host port may send to the controller. Ports of no known kind share one such meter.
PACKET_INS = Meter(rate=50, burst=100, of_packets=True)
#: A hundred ports that come up together get about so many probes.
PROBES = Meter(rate=2000, burst=2000, of_packets=True)
_SHARED_METER, RESERVED_METERS = METER_IDS[0], METER_IDS[4096:]
#: A port has one of each. Probes have their own, since in a loop the others are exhausted.
_HOST_METERS, _PROBE_METERS, _FLOOD_METERS = (METER_IDS[at : at + 1365] for at in (1, 1366, 2731))
#: No port has the number 0. Its meter is for the probes at all ports that have no role yet.
_SHARED_PROBE_METER = _PROBE_METERS[0]
_PUSH = PushVlan()
_FLOODED = FlowKey(Table.DESTINATION, FALLBACK, Match())
#: UDP to an IP multicast group, such as video, is flooded without a limit.
_STREAMED = [
    FlowKey(
        Table.DESTINATION,
        PORT_FALLBACK + 1,
        Match(eth_dst=groups, other=(("eth_type", ip), ("ip_proto", UDP))),
    )
    for ip, groups in (
        (IPV4, ("01:00:5e:00:00:00", "ff:ff:ff:80:00:00")),
        (IPV6, ("33:33:00:00:00:00", "ff:ff:00:00:00:00")),
    )
]


class PeerRules(NamedTuple):
    """All that a switch has for one other switch alone."""

    flows: dict[FlowKey, Effect]
    #: Takes a copy of a broadcast there.
    copy: Bucket


class FoundRules(NamedTuple):
    """What a switch's rules say of the network, to a controller that has lost its state."""

    hosts: dict[str, Port]
    #: Stubs that stand for the tags in use at each port.
    paths: list[TaggedPath]


def common_tables(intent: SwitchIntent, copies: tuple[Bucket, ...], metered: bool) -> Tables:
    """The rules that are not of one peer, one destination or one passing path. They are few."""
    flows = dict(_ports(intent, metered))
    meters = {effect.meter: PACKET_INS for effect in flows.values() if effect.meter}
    if metered:
        meters[_SHARED_PROBE_METER] = PROBES
    if intent.host_ports or intent.border:
        flows.update(_hosts(intent, copies))
    for port in intent.host_ports if metered and intent.flood_limit else ():
        meter = _meter_at(port, _FLOOD_METERS)
        meters[meter] = Meter(intent.flood_limit, intent.flood_limit, of_packets=True)
        flooded = FlowKey(Table.DESTINATION, PORT_FALLBACK, Match(in_port=port))
        flows[flooded] = flows[_FLOODED]._replace(meter=meter)
        flows |= dict.fromkeys(_STREAMED, flows[_FLOODED])
    for fellow, tries in sorted({(p.fellow, len(p.working)) for p in intent.peers.values()}):
        flows.update(_arrivals(origin(fellow), tries))
    for one, other, tries in sorted(intent.crossings):
        for tried in range(tries):
            flows.update((*turn(one, other, tried), *turn(other, one, tried)))
    flows.update(starmap(junction_flow, intent.junctions.items()))
    flows.update(unknown_tags(intent.net_ports))
    queues = Queued(intent.queued_ports, not intent.queued_ports.isdisjoint(intent.host_ports))
    for tunnel, dpid in intent.tunnels:
        flows.update(tunnel_flows(tunnel, dpid, intent.net_entry(tunnel.egress), queues))
    for meter, reserved in intent.reserved.items():
        net = intent.net_entry(reserved.tunnel.egress) if reserved.tunnel.primary.hops else None
        flows.update(entrance(reserved, meter if metered else None, net, queues))
        if metered:
            meters[meter] = meter_of(reserved)
    return Tables.of(flows, meters)


def read_back(dpid: int, tables: Tables) -> tuple[set[Port], FoundRules]:
    """The link ports, hosts and path tags that a switch's rules were written for.

    It reverses `_ports`, `_hosts` and the flows of PATH, also as earlier releases wrote them.
    """
    link_ports, found = set(), FoundRules({}, [])
    for table, _, match in tables.flows:
        port = Port(dpid, match.in_port or 0)
        if table == Table.PORT and match.vlan_vid == ANY_TAG and not match.eth_dst:
            link_ports.add(port)
        elif table == Table.SOURCE and match.eth_src:
            found.hosts[match.eth_src] = port
        elif table == Table.PATH and match.vlan_vid is not None and match.vlan_vid != ANY_TAG:
            found.paths.append(TaggedPath(match.vlan_vid, (Hop(port, port),)))
    return link_ports, found


def reports_probes(tables: Tables) -> bool:
    """Whether a switch with these rules sends us the probes that come in at any port."""
    flows = _probes_at_any_port(_SHARED_PROBE_METER in tables.meters)
    return all(tables.flows.get(key) == effect for key, effect in flows)


def _meter_at(port: int, ids: range) -> int:
    return ids[port % len(ids)]


def _probes_at_any_port(metered: bool) -> Iterator[Flow]:
    effect = Effect((Output(CONTROLLER),), meter=_SHARED_PROBE_METER if metered else None)
    for address in (LLDP_ADDRESS, BRIDGED_ADDRESS):
        yield FlowKey(Table.PORT, URGENT, Match(eth_dst=address)), effect


def _ports(intent: SwitchIntent, metered: bool) -> Iterator[Flow]:
    def to_controller(meter: int | None) -> Effect:
        return Effect((Output(CONTROLLER),), meter=meter if metered else None)

    def probes(port: int, address: str) -> Flow:
        key = FlowKey(Table.PORT, PORT_URGENT, Match(in_port=port, eth_dst=address))
        return key, to_controller(_meter_at(port, _PROBE_METERS))

    for port in intent.link_ports:
        tagged = Match(in_port=port, vlan_vid=ANY_TAG)
        yield FlowKey(Table.PORT, NORMAL, tagged), Effect(goto=Table.PATH)
        probe = Match(in_port=port, eth_dst=LLDP_ADDRESS)
        yield FlowKey(Table.PORT, PORT_URGENT, probe), to_controller(None)
    for port in intent.host_ports:
        yield probes(port, LLDP_ADDRESS)
        unknown = FlowKey(Table.SOURCE, PORT_FALLBACK, Match(in_port=port))
        yield unknown, to_controller(_meter_at(port, _HOST_METERS))
    yield from _probes_at_any_port(metered)
    # By this its neighbours tell that a switch which has lost its controller still forwards.
    asked = Match(eth_src=CONTROLLER_ADDRESS, eth_dst=LLDP_ADDRESS, vlan_vid=ANY_TAG)
    mirror = Effect((PopVlan(), Output(IN_PORT)))
    yield FlowKey(Table.PORT, PORT_URGENT + 1, asked), mirror
    for port in intent.host_ports | intent.bridged_ports:
        yield probes(port, BRIDGED_ADDRESS)
        if port in intent.host_ports or port in intent.link_ports:
            across = asked._replace(in_port=port, eth_dst=BRIDGED_ADDRESS)
            yield FlowKey(Table.PORT, PORT_URGENT + 1, across), mirror
        else:  # it is blocked
            yield FlowKey(Table.SOURCE, PORT_FALLBACK, Match(in_port=port)), Effect()
    answer = Match(eth_dst=CONTROLLER_ADDRESS)
    yield FlowKey(Table.DESTINATION, NORMAL, answer), to_controller(_SHARED_METER)
    yield FlowKey(Table.PORT, FALLBACK, Match()), Effect(goto=Table.SOURCE)
    yield FlowKey(Table.SOURCE, URGENT, Match(eth_dst=LINK_LOCAL)), Effect()
    yield FlowKey(Table.SOURCE, FALLBACK, Match()), to_controller(_SHARED_METER)


def _hosts(intent: SwitchIntent, copies: tuple[Bucket, ...]) -> Iterator[Flow]:
    for mac, port in intent.local_hosts.items():
        admitted = Match(in_port=port, eth_src=mac)
        yield FlowKey(Table.SOURCE, NORMAL, admitted), Effect(goto=Table.DESTINATION)
        yield FlowKey(Table.DELIVER, NORMAL, Match(eth_dst=mac)), Effect((Output(port),))
    flood = (Group(GroupType.ALL, copies),) if copies else ()
    yield _FLOODED, Effect(flood, goto=Table.DELIVER)
    to_all = tuple(Output(port) for port in sorted(intent.host_ports))
    yield FlowKey(Table.DELIVER, FALLBACK, Match()), Effect(to_all)
    if intent.border:
        yield from border_flows(intent.border, to_all)


@cached
def destination_flow(mac: str, egress: int | None) -> Flow:
    """The flow that sends a host's frames to its `egress`, which is None for this switch."""
    effect = Effect(goto=Table.DELIVER) if egress is None else to_egress(egress)
    return FlowKey(Table.DESTINATION, NORMAL, Match(eth_dst=mac)), effect


def peer_rules(peer: Peer) -> PeerRules:
    end = origin(peer.fellow)
    flows = dict([onward(port, tag, end) for port, tag in peer.working + peer.backups])
    starts = []
    for first in range(len(peer.working) or 1):
        attempts = _attempts(peer, first)
        # The tag comes after the hash, which would not see past it and a tag of the host's own.
        starts.append((_PUSH, failover(or_into_net(attempts, peer.net))))
        for done, ((port, tag), tried) in enumerate(attempts, start=1):
            if (returned := _returned(port, tag, tried)) not in flows:
                flows[returned] = first_of(or_into_net(attempts[done:], peer.net, port), port)
    buckets = [Bucket(start, weight=1) for start in starts]
    split = Group(GroupType.SELECT, tuple([buckets[path] for path in shortened(peer.slots)]))
    flows[_routed(peer.dpid)] = Effect((split,))
    return PeerRules(flows, Bucket(starts[0]))


def _attempts(peer: Peer, first: int) -> list[Attempt]:
    """The working paths from `first` round to the one before it, and then the backups."""
    working = peer.working[first:] + peer.working[:first]
    backups = [(backup, NONE_TRIED) for backup in peer.backups]
    return [*zip(working, range(len(working)), strict=True), *backups]


@cached
def _returned(port: int, tag: int, tried: int) -> FlowKey:
    match = Match(in_port=port, vlan_vid=tag, vlan_pcp=returning(tried))
    return FlowKey(Table.RETRY, NORMAL, match)


@cached
def _routed(egress: int) -> FlowKey:
    return FlowKey(Table.ROUTE, NORMAL, for_egress(egress))


def _arrivals(end: int, tries: int) -> Iterator[Flow]:
    for tried in range(tries):
        arrived = Match(metadata=end, vlan_vid=ANY_TAG, vlan_pcp=tried)
        yield FlowKey(Table.TURN, NORMAL, arrived), Effect((PopVlan(),), goto=Table.DELIVER)
    yield FlowKey(Table.TURN, FALLBACK, Match(metadata=end)), Effect(goto=Table.RETRY)
