"""A switch's intent, spelt out as flows and groups.

    from a host:  PORT -> SOURCE -> DESTINATION -> ROUTE -> select -> fast failover -> a link
    in transit:   PORT -> PATH -> TURN -> fast failover -> the next link, else back
    arriving:     PORT -> PATH -> TURN -> EGRESS -> DELIVER -> a host
    sent back:    PORT -> PATH -> TURN -> RETRY -> fast failover -> the next path

Between switches a frame wears one VLAN tag. Its id names the path. Its three priority bits say how
many working paths were tried before this one, and whether the frame is *returning* from a dead
link (crankback). A returning frame is never turned round again, and the ingress only ever moves
it on to a path not yet tried. So it arrives if any path is whole. If none is, it enters the safety
net, and never leaves that for a path.
"""

from collections.abc import Iterator, Mapping
from itertools import starmap
from typing import NamedTuple

from controller_app.network.vlans import Host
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
from controller_app.pipeline.domains.borders import junction_flow
from controller_app.pipeline.edge import admitted_by, edge_flows
from controller_app.pipeline.fields import NONE_TRIED, for_egress, origin, returning
from controller_app.pipeline.inner_tags import HIDDEN_TAGS
from controller_app.pipeline.meters import (
    PACKET_INS,
    PROBES,
    SHARED_METER,
    SHARED_PROBE_METER,
    flood_meter,
    host_meter,
    new_hosts,
    probe_meter,
)
from controller_app.pipeline.reservations import (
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
    Action,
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
#: They may be asked to answer to any of these, to tell one question from another.
CONTROLLER_ADDRESSES = "02:fa:7e:00:00:00", "ff:ff:ff:ff:00:00"
#: IEEE 802.1Q reserves these sixteen addresses for one link, and no bridge forwards them.
LINK_LOCAL = ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")
LACP_ADDRESS = "01:80:c2:00:00:02"
_PUSH = PushVlan()


class PeerRules(NamedTuple):
    """All that a switch has for one other switch alone."""

    flows: dict[FlowKey, Effect]
    #: Takes a copy of a broadcast there.
    copy: Bucket


class FoundRules(NamedTuple):
    """What a switch's rules say of the network, to a controller that has lost its state."""

    #: Each with the tag that it sends, in place of its VLAN.
    hosts: dict[Host, Port]
    #: Stubs that stand for the tags in use at each port.
    paths: list[TaggedPath]


def common_tables(intent: SwitchIntent, copies: Mapping[int, Bucket], metered: bool) -> Tables:
    """The rules that are not of one peer, one destination or one passing path. They are few."""
    flows = dict(_ports(intent, metered))
    meters = {effect.meter: PACKET_INS for effect in flows.values() if effect.meter}
    if metered:
        meters[SHARED_PROBE_METER] = PROBES
        meters |= dict.fromkeys(
            map(host_meter, intent.host_ports), new_hosts(intent.hosts_per_port)
        )
    if intent.host_ports or intent.border:
        flows.update(edge_flows(intent, copies, metered))
    for port in intent.host_ports if metered and intent.flood_limit else ():
        meters[flood_meter(port)] = Meter(intent.flood_limit, intent.flood_limit, of_packets=True)
    for fellow, tries in sorted({(p.fellow, len(p.working)) for p in intent.peers.values()}):
        flows.update(_arrivals(origin(fellow), tries, intent.leaving_path))
    for one, other, tries in sorted(intent.crossings):
        for tried in range(tries):
            flows.update((*turn(one, other, tried), *turn(other, one, tried)))
    flows.update(starmap(junction_flow, intent.junctions.items()))
    flows.update(unknown_tags(intent.net_ports))
    queues = Queued(intent.queued_ports, not intent.queued_ports.isdisjoint(intent.host_ports))
    for tunnel, dpid in intent.tunnels:
        flows.update(
            tunnel_flows(tunnel, dpid, intent.net_entry(tunnel.egress), queues, intent.leaving_path)
        )
    for meter, reserved in intent.reserved.items():
        net = intent.net_entry(reserved.tunnel.egress) if reserved.tunnel.primary.hops else None
        flows.update(entrance(reserved, meter if metered else None, net, queues))
        if metered:
            meters[meter] = meter_of(reserved)
    return Tables.of(flows, meters)


def read_back(dpid: int, tables: Tables) -> tuple[set[Port], FoundRules]:
    """The link ports, hosts and path tags that a switch's rules were written for.

    It reverses `_ports`, `edge_flows` and the flows of PATH, also as earlier releases wrote them.
    """
    found = FoundRules({}, [])
    for table, _, match in tables.flows:
        port = Port(dpid, match.in_port or 0)
        if table == Table.SOURCE and (host := admitted_by(match)):
            found.hosts[host] = port
        elif table == Table.PATH and match.vlan_vid is not None and match.vlan_vid != ANY_TAG:
            found.paths.append(TaggedPath(match.vlan_vid, (Hop(port, port),)))
    return link_ports_in(dpid, tables), found


def link_ports_in(dpid: int, tables: Tables) -> set[Port]:
    matches = (match for table, _, match in tables.flows if not table and not match.eth_dst)
    return {Port(dpid, match.in_port or 0) for match in matches if match.vlan_vid == ANY_TAG}


def reports_probes(tables: Tables) -> bool:
    """Whether a switch with these rules sends us the probes that come in at any port."""
    flows = _probes_at_any_port(SHARED_PROBE_METER in tables.meters)
    return all(tables.flows.get(key) == effect for key, effect in flows)


def _probes_at_any_port(metered: bool) -> Iterator[Flow]:
    effect = Effect((Output(CONTROLLER),), meter=SHARED_PROBE_METER if metered else None)
    for address in (LLDP_ADDRESS, BRIDGED_ADDRESS):
        yield FlowKey(Table.PORT, URGENT, Match(eth_dst=address)), effect


def _ports(intent: SwitchIntent, metered: bool) -> Iterator[Flow]:
    def to_controller(meter: int | None) -> Effect:
        return Effect((Output(CONTROLLER),), meter=meter if metered else None)

    def probes(port: int, address: str) -> Flow:
        key = FlowKey(Table.PORT, PORT_URGENT, Match(in_port=port, eth_dst=address))
        return key, to_controller(probe_meter(port))

    for port in intent.link_ports:
        tagged = Match(in_port=port, vlan_vid=ANY_TAG)
        yield FlowKey(Table.PORT, NORMAL, tagged), Effect(goto=Table.PATH)
        probe = Match(in_port=port, eth_dst=LLDP_ADDRESS)
        yield FlowKey(Table.PORT, PORT_URGENT, probe), to_controller(None)
    for port in intent.host_ports:
        yield probes(port, LLDP_ADDRESS)
        unknown = FlowKey(Table.SOURCE, PORT_FALLBACK, Match(in_port=port))
        yield unknown, to_controller(host_meter(port))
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
    answer = Match(eth_dst=CONTROLLER_ADDRESSES)
    yield FlowKey(Table.DESTINATION, NORMAL, answer), to_controller(SHARED_METER)
    yield FlowKey(Table.PORT, FALLBACK, Match()), Effect(goto=Table.SOURCE)
    yield FlowKey(Table.SOURCE, URGENT, Match(eth_dst=LINK_LOCAL)), Effect()
    yield (
        FlowKey(Table.SOURCE, PORT_URGENT, Match(eth_dst=LACP_ADDRESS)),
        to_controller(SHARED_METER),
    )
    if intent.vlans is not None:
        # The controller's frame with two tags comes back with one if the second is hidden.
        trial = Match(
            CONTROLLER, eth_dst=CONTROLLER_ADDRESS, vlan_vid=ANY_TAG, other=HIDDEN_TAGS[0]
        )
        yield FlowKey(Table.PORT, NORMAL, trial), Effect((PopVlan(), Output(CONTROLLER)))
    yield FlowKey(Table.SOURCE, FALLBACK, Match()), to_controller(SHARED_METER)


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
    flows[routed_to(peer.dpid)] = Effect((split,))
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
def routed_to(egress: int) -> FlowKey:
    return FlowKey(Table.ROUTE, NORMAL, for_egress(egress))


def _arrivals(end: int, tries: int, leaving_path: tuple[Action, ...]) -> Iterator[Flow]:
    for tried in range(tries):
        arrived = Match(metadata=end, vlan_vid=ANY_TAG, vlan_pcp=tried)
        yield FlowKey(Table.TURN, NORMAL, arrived), Effect(leaving_path, goto=Table.EGRESS)
    yield FlowKey(Table.TURN, FALLBACK, Match(metadata=end)), Effect(goto=Table.RETRY)
