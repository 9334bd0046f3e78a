"""The rules for hosts: admitting their frames, flooding them, and delivering them.

A source is admitted on one port only. A broadcast is copied at the ingress, once for each other
switch with hosts, and each copy travels like a unicast. It needs no spanning tree, and is protected
as well as any other frame. A meter bounds what each port may have flooded.

Where ports have VLANs, an admitted frame gets its VLAN's inner tag, and the copies go only to that
VLAN's switches. Paths and the safety net know no VLANs, so the egress looks at the tag again, and
drops what it cannot place. In a flat network the egress delivers by the address alone, since it
may not see the tag. The ingress there matches a tag only for an address on several switches.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from controller_app.network.vlans import (
    ANY_VLAN,
    PRIORITY_TAG,
    UNTAGGED,
    Host,
    PortVlans,
    inner_tag,
)
from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import DELIVERING, FALLBACK, NORMAL, PORT_FALLBACK, URGENT
from controller_app.pipeline.domains.borders import border_flows
from controller_app.pipeline.fields import to_egress
from controller_app.pipeline.inner_tags import HIDDEN_TAGS, HIDE_SECOND_TAG, with_tag
from controller_app.pipeline.meters import flood_meter, host_meter, through_meter
from controller_app.pipeline.reservations import IPV4, IPV6, UDP
from controller_app.pipeline.rules import (
    CONTROLLER,
    Action,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    Match,
    Output,
    PopVlan,
    PushVlan,
    SetVid,
    Table,
)
from controller_app.pipeline.switch_intent import SwitchIntent

_BEFORE_ALL = URGENT + 3  # also before reservations
_ARP, _IPV6 = (("eth_type", 0x0806),), (("eth_type", IPV6),)
#: Neighbour solicitations go there. Not every switch can match the type of an ICMPv6 message.
_SOLICITED_NODES = "33:33:ff:00:00:00", "ff:ff:ff:00:00:00"
_FLOODED = FlowKey(Table.DESTINATION, FALLBACK, Match())
_TO_ALL = FlowKey(Table.DELIVER, FALLBACK, Match())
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

Actions = tuple[Action, ...]


def edge_flows(intent: SwitchIntent, copies: Mapping[int, Bucket], metered: bool) -> Iterator[Flow]:
    """`copies` has, by each peer's dpid, the bucket that takes a broadcast there."""
    limited = metered and bool(intent.flood_limit)
    yield from _admissions(intent, metered)
    yield FlowKey(Table.EGRESS, FALLBACK, Match()), Effect(goto=Table.DELIVER)  # after apps' flows
    if intent.vlans is None:
        yield from _flat_deliveries(intent)
        yield from _floods(ANY_VLAN, [*copies.values()], intent.host_ports if limited else set())
        to_all: Mapping[int, Actions] = {ANY_VLAN: tuple(map(Output, sorted(intent.host_ports)))}
    else:
        yield from _deliveries_in_vlans(intent, intent.vlans)
        yield from _floods_in_vlans(intent, copies, limited)
        to_all = _to_all_in_vlans(tuple(sorted(intent.vlans.items())))
    yield from (with_tag(tag, _TO_ALL, Effect(actions)) for tag, actions in to_all.items())
    if intent.border:
        yield from border_flows(intent.border, to_all, intent.leaving_path)


@cached
def destination_flow(host: Host, egress: int | None) -> Flow:
    """The flow that sends a host's frames to its `egress`, which is None for this switch."""
    effect = Effect(goto=Table.EGRESS) if egress is None else to_egress(egress)
    return with_tag(host.vlan, FlowKey(Table.DESTINATION, NORMAL, Match(eth_dst=host.mac)), effect)


def admitted_by(match: Match) -> Host | None:
    """For a flow of SOURCE, the host that it admits, with its tag in place of its VLAN."""
    tag = ANY_VLAN if match.vlan_vid is None else match.vlan_vid
    return Host(match.eth_src, tag) if match.eth_src else None


def _admissions(intent: SwitchIntent, metered: bool) -> Iterator[Flow]:
    """What the controller does not know of a host, it learns from copies. So no frame waits."""
    copy = Output(CONTROLLER)
    for host, port in intent.local_hosts.items():
        key = FlowKey(Table.SOURCE, NORMAL, Match(in_port=port, eth_src=host.mac))
        if host.vlan == ANY_VLAN:
            yield key, Effect((copy,), goto=Table.DESTINATION)
            continue
        for tag, actions in _ways_in(host.vlan, intent.vlans[port] if intent.vlans else None):
            yield (flow := with_tag(tag, key, Effect(actions, goto=Table.DESTINATION)))
            if tag == PRIORITY_TAG:
                continue
            (_, priority, match), meter = flow[0], host_meter(port) if metered else None
            copying = Effect((copy, *actions), goto=Table.DESTINATION, meter=meter)
            if host in intent.without_ipv4:
                yield FlowKey(Table.SOURCE, priority + 1, match._replace(other=_ARP)), copying
            if host in intent.without_ipv6:
                soliciting = match._replace(eth_dst=_SOLICITED_NODES, other=_IPV6)
                yield FlowKey(Table.SOURCE, priority + 1, soliciting), copying


def _ways_in(vlan: int, port: PortVlans | None) -> Iterator[tuple[int, Actions]]:
    """Each tag with which a VLAN's frames come in at a port, and what gives them the inner tag."""
    if not port:
        yield vlan, ()
        return
    for tag in (UNTAGGED, PRIORITY_TAG) if vlan == port.native else (vlan,):
        yield tag, HIDE_SECOND_TAG * (tag != UNTAGGED) + _retagging(tag, inner_tag(vlan))


def _flat_deliveries(intent: SwitchIntent) -> Iterator[Flow]:
    ports = defaultdict[str, set[int]](set)
    for host, port in intent.local_hosts.items():
        ports[host.mac].add(port)
    for mac, numbers in ports.items():
        delivery = Effect(tuple(map(Output, sorted(numbers))))
        yield FlowKey(Table.DELIVER, DELIVERING, Match(eth_dst=mac)), delivery


def _deliveries_in_vlans(intent: SwitchIntent, vlans: Mapping[int, PortVlans]) -> Iterator[Flow]:
    for fields in HIDDEN_TAGS:
        for table in (Table.DESTINATION, Table.DELIVER):
            yield FlowKey(table, _BEFORE_ALL, Match(other=fields)), Effect()
    for (mac, vlan), port in intent.local_hosts.items():
        key = FlowKey(Table.DELIVER, DELIVERING, Match(eth_dst=mac))
        yield with_tag(inner_tag(vlan), key, Effect(_leaving(port, vlan, vlans[port])))


def _floods_in_vlans(
    intent: SwitchIntent, copies: Mapping[int, Bucket], limited: bool
) -> Iterator[Flow]:
    """Only an admitted host floods, and at a border, those of other domains."""
    ports = defaultdict[int, set[int]](set)
    for host, port in intent.local_hosts.items():
        ports[host.vlan].add(port)
    entering = intent.members.vlans if intent.border else frozenset()
    for vlan in sorted(ports.keys() | entering):
        buckets = [copy for dpid, copy in copies.items() if intent.members.takes(dpid, vlan)]
        yield from _floods(inner_tag(vlan), buckets, ports[vlan] if limited else set())


def _floods(tag: int, copies: list[Bucket], limited_ports: set[int]) -> Iterator[Flow]:
    flood = Effect((Group(GroupType.ALL, tuple(copies)),) if copies else (), goto=Table.EGRESS)
    for key in (_FLOODED, *_STREAMED) if limited_ports else (_FLOODED,):
        yield with_tag(tag, key, flood)
    for port in limited_ports:
        from_port = FlowKey(Table.DESTINATION, PORT_FALLBACK, Match(in_port=port))
        yield with_tag(tag, from_port, through_meter(flood_meter(port), flood))


@cached
def _to_all_in_vlans(ports: tuple[tuple[int, PortVlans], ...]) -> dict[int, Actions]:
    """By inner tag. A group leaves the frame as it was, for any export after it."""
    buckets = defaultdict[int, list[Bucket]](list)
    for port, vlans in ports:
        for vlan in vlans.all:
            buckets[inner_tag(vlan)].append(Bucket(_leaving(port, vlan, vlans)))
    return {tag: (Group(GroupType.ALL, tuple(each)),) for tag, each in sorted(buckets.items())}


def _leaving(port: int, vlan: int, vlans: PortVlans) -> Actions:
    return *_retagging(inner_tag(vlan), UNTAGGED if vlan == vlans.native else vlan), Output(port)


def _retagging(old: int, new: int) -> Actions:
    if old == new:
        return ()
    return (PopVlan(),) if new == UNTAGGED else (*(PushVlan(),) * (old == UNTAGGED), SetVid(new))
