"""The rules of the safety net.

    entering:  an ingress with no path left gives a frame its egress's entry tag, and any live link
    in it:     PORT -> PATH -> TURN -> RETRY -> fast failover -> a lower neighbour, or a later layer

An egress has three VLAN ids, on all links: its entry tag, and one for each of two generations of
the net. The priority bits are the layer. A switch turns the entry tag into the generation that is
in force. So the paths' rules know only the entry tag, and a new net changes none of them.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import FALLBACK, NORMAL, Attempt, outlet
from controller_app.pipeline.fabric import Egress
from controller_app.pipeline.fields import (
    FIRST_LAYER,
    IN_NET,
    is_in_net,
    origin,
    stays_inside,
    to_turn,
)
from controller_app.pipeline.inner_tags import leaving_path
from controller_app.pipeline.rules import (
    IN_PORT,
    Action,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    Match,
    Output,
    SetPcp,
    SetVid,
    Table,
    Tables,
    groups_of,
)
from controller_app.pipeline.tags import NET_IDS

#: What is added to an entry tag.
ENTRY, GENERATIONS = 0, (1, 2)

#: Ports in the order in which they are tried, each with the layer that a frame has on it.
Choices = tuple[tuple[int, int], ...]
#: A frame's layer, its in-port if that is among its choices, and its choices.
Step = tuple[int, int | None, Choices]


class NetEntry(NamedTuple):
    """How one switch puts frames for one egress into the net."""

    tag: int
    ports: tuple[int, ...]


class NetIntent(NamedTuple):
    """The net that the switches are to have."""

    #: By switch, and then by destination.
    steps: Mapping[int, Mapping[int, tuple[Step, ...]]]
    tags: Mapping[Egress, int]
    #: The switches that it leaves out, and that may still be forwarding by an earlier net.
    away: frozenset[int] = frozenset()
    has_vlans: bool = False


def or_into_net(
    attempts: list[Attempt], entry: NetEntry | None, in_port: int | None = None
) -> list[Attempt]:
    """These attempts, and then the net. The port that a frame has just come in by is up."""
    if entry is None:
        return attempts
    tried = {port for (port, _), _ in attempts}
    ports = entry.ports if in_port is None else (in_port,)
    return [*attempts, *(((port, entry.tag), FIRST_LAYER) for port in ports if port not in tried)]


def unknown_tags(ports: tuple[int, ...]) -> Iterator[Flow]:
    """What a switch has beside its paths' rules, whatever the net is."""
    for port in ports:
        missed = FlowKey(Table.PATH, FALLBACK, Match(in_port=port))
        yield missed, to_turn(IN_NET)
    if ports:
        yield FlowKey(Table.TURN, FALLBACK, Match(metadata=IN_NET)), Effect(goto=Table.RETRY)


def entry_flows(net: NetIntent, dpid: int, generation: int) -> dict[FlowKey, Effect]:
    def effect(egress: Egress, tag: int) -> Effect:
        return _arrived(egress, net) if egress.dpid == dpid else _entering(tag + generation)

    return {_key(Table.TURN, tag): effect(egress, tag) for egress, tag in _served(net, dpid)}


def layer_flows(net: NetIntent, dpid: int, generation: int) -> dict[FlowKey, Effect]:
    flows = {}
    for egress, tag in _served(net, dpid):
        if egress.dpid == dpid:
            flows[_key(Table.RETRY, tag + generation)] = _arrived(egress, net)
        for step in net.steps[dpid][egress.dpid]:
            layer, in_port, _ = step
            flows[_key(Table.RETRY, tag + generation, layer, in_port)] = _onward(step)
    return flows


def generation_of(key: FlowKey) -> int | None:
    """ENTRY or one of GENERATIONS, or None for a flow that is not the net's."""
    _, _, match = key
    return match.vlan_vid % NET_IDS if is_in_net(match) and match.vlan_vid else None


def ids_entered(net: Tables) -> set[int]:
    """For each egress, the VLAN id of the generation that this switch leads frames into."""
    actions = (effect.actions for key, effect in net.flows.items() if key.table == Table.TURN)
    return {action.vid for each in actions for action in each if isinstance(action, SetVid)}


def own_tags(dpid: int, net: Tables) -> dict[Egress, int]:
    """The entry tags of the switch that has these rules."""
    return {
        Egress(dpid, stays_inside(effect)): key.match.vlan_vid or 0
        for key, effect in net.flows.items()
        if generation_of(key) == ENTRY and effect.goto == Table.EGRESS
    }


def split_off_net(tables: Tables) -> tuple[Tables, Tables]:
    """A switch's other rules, and the net's. A group that both use is in both.

    A group that no flow uses goes with the former, and so do those that it leads to.
    """
    net = Tables.of({k: e for k, e in tables.flows.items() if generation_of(k) is not None}, {})
    if not net.flows:
        return tables, net
    rest = Tables.of({k: e for k, e in tables.flows.items() if k not in net.flows}, {})
    unused = [g for g in tables.groups if g not in rest.groups and g not in net.groups]
    needed = rest.groups.keys() | groups_of([Effect(tuple(unused))])
    groups = {g: None for g in tables.groups if g in needed}
    return Tables(rest.flows, groups, tables.meters), net


def _served(net: NetIntent, dpid: int) -> Iterator[tuple[Egress, int]]:
    destinations = net.steps.get(dpid, {})
    return ((egress, tag) for egress, tag in net.tags.items() if egress.dpid in destinations)


@cached
def _key(table: Table, tag: int, layer: int | None = None, in_port: int | None = None) -> FlowKey:
    match = Match(in_port=in_port, metadata=IN_NET, vlan_vid=tag, vlan_pcp=layer)
    return FlowKey(table, NORMAL + (in_port is not None), match)


@cached
def _entering(tag: int) -> Effect:
    return Effect((SetVid(tag),), goto=Table.RETRY)


def _arrived(egress: Egress, net: NetIntent) -> Effect:
    return Effect(leaving_path(net.has_vlans), origin(egress.between_borders), Table.EGRESS)


@cached
def _onward(step: Step) -> Effect:
    """It does not name the destination, so destinations share groups."""
    layer, in_port, choices = step

    def send(port: int, then: int) -> tuple[Action, ...]:
        out = Output(IN_PORT) if port == in_port else outlet(port)
        return (out,) if then == layer else (SetPcp(then), out)

    if len(choices) < 2:
        return Effect(send(*choices[0]))
    buckets = (Bucket(send(port, then), watch_port=port) for port, then in choices)
    return Effect((Group(GroupType.FAST_FAILOVER, tuple(buckets)),))
