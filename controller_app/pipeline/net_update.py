"""The stages by which switches change from one safety net to another.

A frame must never meet two nets under one id, or it could loop. So each egress's new net takes the
generation that is not in force. All switches clear that, then all build it, and only then do they
lead frames into it. Which generation is in force is read from the switches, so a controller that
has died half-way need not remember. A net that they have already, whole or in part, stays where it
is. So does the old one while a switch is away, which still leads frames into it.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Set

from controller_app.pipeline.rules import Effect, FlowKey, Tables
from controller_app.pipeline.safety_net import (
    ENTRY,
    GENERATIONS,
    NetIntent,
    entry_flows,
    generation_of,
    ids_entered,
    layer_flows,
)

Flows = Mapping[FlowKey, Effect]
#: From a switch's dpid and the net's flows that it has, to those that it is to have next.
Stage = Callable[[int, Flows], Flows]


class Generations:
    """Chooses each egress's generation for a new net, from the nets that the switches have."""

    def __init__(self, net: NetIntent) -> None:
        self._net, self._entered, self._differing = net, Counter[int](), set[int | None]()

    def note(self, dpid: int, tables: Tables) -> None:
        self._entered.update(ids_entered(tables))
        for generation in GENERATIONS:
            found = {k: e for k, e in tables.flows.items() if generation_of(k) == generation}
            wanted = layer_flows(self._net, dpid, generation) if found else {}
            self._differing.update(k.match.vlan_vid for k, e in found.items() if wanted.get(k) != e)

    def chosen_ids(self) -> set[int]:
        """For each egress, the id in force if that has only rules of this net, else the other."""
        net, entered = self._net, self._entered

        def chosen(tag: int) -> int:
            both = [tag + generation for generation in GENERATIONS]
            in_force = [id_ for id_ in both if entered[id_] and id_ not in self._differing]
            return in_force[0] if in_force else min(both, key=entered.__getitem__)

        return {chosen(tag) for egress, tag in net.tags.items() if egress.dpid in net.steps}


class NetStages:
    """What a switch is to have after each stage of a change to this net, given what it has."""

    def __init__(self, net: NetIntent, ids: set[int]) -> None:
        """`ids` has the VLAN id of each egress's new generation."""
        self.ids = ids
        #: What stays of the old net: its generations, and the entries for egresses that are away.
        self.spared = {tag + g for tag in net.tags.values() for g in GENERATIONS if net.away} - ids
        self.spared |= {tag for egress, tag in net.tags.items() if egress.dpid in net.away}
        self._parts = {
            g: net._replace(tags={e: tag for e, tag in net.tags.items() if tag + g in ids})
            for g in GENERATIONS
        }

    def cleared(self, dpid: int, flows: Flows) -> Flows:
        found = _with_ids(self.ids, flows)
        wanted = self._wanted(layer_flows, dpid) if found else {}
        return {k: e for k, e in flows.items() if k not in found or wanted.get(k) == e}

    def built(self, dpid: int, flows: Flows) -> Flows:
        return {**flows, **self._wanted(layer_flows, dpid)}

    def entered(self, dpid: int, flows: Flows) -> Flows:
        layers = {key: effect for key, effect in flows.items() if generation_of(key) != ENTRY}
        return {**layers, **_with_ids(self.spared, flows), **self._wanted(entry_flows, dpid)}

    def swept(self, dpid: int, flows: Flows) -> Flows:
        wanted = {**self._wanted(layer_flows, dpid), **self._wanted(entry_flows, dpid)}
        return {**_with_ids(self.spared, flows), **wanted}

    def has_old_layers(self, tables: Tables) -> bool:
        """Whether the sweep would remove rules that frames on their way may still need."""
        found = {key.match.vlan_vid for key in tables.flows if generation_of(key) != ENTRY}
        return bool(found - self.ids - self.spared)

    def _wanted(self, flows_of: Callable[[NetIntent, int, int], Flows], dpid: int) -> Flows:
        return {k: e for g, part in self._parts.items() for k, e in flows_of(part, dpid, g).items()}


def _with_ids(ids: Set[int], flows: Flows) -> Flows:
    return {key: effect for key, effect in flows.items() if key.match.vlan_vid in ids}
