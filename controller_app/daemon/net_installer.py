"""Keeping the switches' safety net equal to the wanted one, a few rules at a time.

A frame must never meet two nets under one id, or it could loop. So each egress's new net takes the
generation that is not in force. All switches clear that, then all build it, and only then do they
lead frames into it. Which generation is in force is read from the switches, so a controller that
has died half-way need not remember. A net that they have already, whole or in part, stays where it
is. So does the old one while a switch is away, which still leads frames into it.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Set

from controller_app.control.te.net_keeper import NetKeeper
from controller_app.openflow.installed import InstalledRules
from controller_app.pipeline.difference import SWEEP_AFTER_S, difference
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

#: The changes that are sent at once. New paths may have to wait for so many.
SLICE = 300

Flows = Mapping[FlowKey, Effect]
#: From a switch's dpid and the net's flows that it has, to those that it is to have next.
Stage = Callable[[int, Flows], Flows]
#: After each slice, whether more can be done at once.
Slices = Iterator[bool]


class _Stages:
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

    def _wanted(self, flows_of: Callable[[NetIntent, int, int], Flows], dpid: int) -> Flows:
        return {k: e for g, part in self._parts.items() for k, e in flows_of(part, dpid, g).items()}


class NetInstaller:
    """Does a slice of its work at each step, so that the installer is always free for paths."""

    def __init__(
        self, keeper: NetKeeper, switches: Mapping[int, InstalledRules], now: Callable[[], float]
    ) -> None:
        """`switches` is by dpid, and changes as they come and go."""
        self._keeper, self._switches, self._now = keeper, switches, now
        self._net: NetIntent | None = None
        self._slices: Slices = iter(())
        #: The switches that are to be rid of their net, to make room.
        self._full: set[int] = set()

    def step(self) -> bool:
        """Whether more can be done at once."""
        if (net := self._keeper.wanted) and net is not self._net:
            self._net, self._slices, self._keeper.installed = net, self._install(net), False
        return next(self._slices, False)

    def give_way_at(self, rules: InstalledRules) -> None:
        """The switch has refused a rule of the net, or has no room. It gets a smaller net."""
        self._keeper.refused(rules.switch.dpid)
        self._full.add(rules.switch.dpid)
        self._net, self._slices = None, iter(())
        rules.switch.errors.clear()
        rules.forget()

    def make_room(self) -> None:
        for dpid, rules in self._switches.items():
            if dpid in self._full and rules.in_service:
                self._full.remove(dpid)
                rules.apply_to_net(difference(rules.net, Tables()).in_order)
        if any(rules.in_service and not rules.net_checked for rules in self._switches.values()):
            self._keeper.installed = False

    def _install(self, net: NetIntent) -> Slices:
        stages = _Stages(net, (yield from self._choose_ids(net)))
        for stage in (stages.cleared, stages.built, stages.entered):
            for dpid in net.steps:
                while not (yield from self._bring(dpid, stage)):
                    yield False
        self._keeper.in_force = net

        keys = (key for rules in self._switches.values() for key in rules.net.flows)
        found = {key.match.vlan_vid for key in keys if generation_of(key) != ENTRY}
        safe_at = self._now() + SWEEP_AFTER_S * bool(found - stages.ids - stages.spared)
        while self._now() < safe_at:
            yield False
        for rules in self._switches.values():
            rules.net_checked = False
        while True:  # a switch that reconnects, or whose rules were changed, is checked again
            for dpid, rules in [*self._switches.items()]:
                if not rules.net_checked:
                    away = dpid in net.away
                    rules.net_checked = away or (yield from self._bring(dpid, stages.swept))
            self._keeper.installed = all(k.net_checked for k in self._switches.values())
            yield False

    def _choose_ids(self, net: NetIntent) -> Generator[bool, None, set[int]]:
        """For each egress, the id in force if that has only rules of this net, else the other."""
        entered, differing = Counter[int](), set[int | None]()
        for dpid in net.steps:
            while not ((rules := self._switches.get(dpid)) and rules.in_service):
                yield False
            entered.update(ids_entered(rules.net))
            for generation in GENERATIONS:
                found = {k: e for k, e in rules.net.flows.items() if generation_of(k) == generation}
                wanted = layer_flows(net, dpid, generation) if found else {}
                differing.update(k.match.vlan_vid for k, e in found.items() if wanted.get(k) != e)
            yield True

        def chosen(tag: int) -> int:
            both = [tag + generation for generation in GENERATIONS]
            in_force = [id_ for id_ in both if entered[id_] and id_ not in differing]
            return in_force[0] if in_force else min(both, key=entered.__getitem__)

        return {chosen(tag) for egress, tag in net.tags.items() if egress.dpid in net.steps}

    def _bring(self, dpid: int, stage: Stage) -> Generator[bool, None, bool]:
        """Whether the switch has come to this stage."""
        if not ((rules := self._switches.get(dpid)) and rules.in_service):
            return False
        known = rules.net
        flows = stage(dpid, known.flows)
        changes = [] if flows == known.flows else difference(known, Tables.of(flows, {})).in_order
        for start in range(0, len(changes), SLICE):
            if not rules.wait_until_applied():  # or a path's refusal would count as the net's
                return False
            answer = rules.apply_to_net(changes[start : start + SLICE])
            known = rules.net
            answered = rules.switch.wait(answer)
            if rules.switch.errors:
                self.give_way_at(rules)
            yield answered
            if not (answered and rules.in_service and rules.net is known):
                return False
        yield True
        return True


def _with_ids(ids: Set[int], flows: Flows) -> Flows:
    return {key: effect for key, effect in flows.items() if key.match.vlan_vid in ids}
