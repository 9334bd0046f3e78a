"""Keeping the switches' safety net equal to the wanted one, a few rules at a time.

A frame must never meet two nets under one id, or it could loop. So a new net takes the generation
that is not in force. All switches clear that, then all build it, and only then do they lead frames
into it. Which generation is in force is read from the switches, so a controller that has died
half-way need not remember. A net that they have already, whole or in part, stays where it is.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import partial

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
    generations_entered,
    layer_flows,
)

#: The changes that are sent at once. New paths may have to wait for so many.
SLICE = 300

Flows = Mapping[FlowKey, Effect]
#: From a switch's dpid and the net's flows that it has, to those that it is to have next.
Stage = Callable[[int, Flows], Flows]
#: After each slice, whether more can be done at once.
Slices = Iterator[bool]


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
        generation = yield from self._generation_for(net)
        layers = partial(layer_flows, net, generation=generation)
        entries = partial(entry_flows, net, generation=generation)

        def cleared(dpid: int, flows: Flows) -> Flows:
            wanted = layers(dpid) if _of(generation, flows) else {}
            alien = {k for k, effect in _of(generation, flows).items() if wanted.get(k) != effect}
            return {key: effect for key, effect in flows.items() if key not in alien}

        stages: list[Stage] = [
            cleared,
            lambda dpid, flows: {**flows, **layers(dpid)},
            lambda dpid, flows: (
                {k: e for k, e in flows.items() if generation_of(k) != ENTRY} | entries(dpid)
            ),
        ]
        for stage in stages:
            for dpid in net.steps:
                while not (yield from self._bring(dpid, stage)):
                    yield False
        self._keeper.in_force = net

        old = any(generation_of(k) not in (ENTRY, generation) for k in self._all_flows())
        safe_at = self._now() + SWEEP_AFTER_S * old
        while self._now() < safe_at:
            yield False
        for rules in self._switches.values():
            rules.net_checked = False
        while True:  # a switch that reconnects, or whose rules were changed, is checked again
            for dpid, rules in [*self._switches.items()]:
                if not rules.net_checked:
                    whole = yield from self._bring(dpid, lambda at, _: layers(at) | entries(at))
                    rules.net_checked = whole
            self._keeper.installed = all(k.net_checked for k in self._switches.values())
            yield False

    def _generation_for(self, net: NetIntent) -> Generator[bool, None, int]:
        """The one in force if it has nothing but rules of this net, and else the other."""
        entered, differing = Counter[int](), set[int]()
        for dpid in net.steps:
            while not ((rules := self._switches.get(dpid)) and rules.in_service):
                yield False
            entered.update(generations_entered(rules.net))
            for generation in set(GENERATIONS) - differing:
                found = _of(generation, rules.net.flows)
                if found and not found.items() <= layer_flows(net, dpid, generation).items():
                    differing.add(generation)
            yield True
        in_force = [g for g in GENERATIONS if entered[g] and g not in differing]
        return in_force[0] if in_force else min(GENERATIONS, key=entered.__getitem__)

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

    def _all_flows(self) -> Iterator[FlowKey]:
        return (key for rules in self._switches.values() for key in rules.net.flows)


def _of(generation: int, flows: Flows) -> Flows:
    return {key: effect for key, effect in flows.items() if generation_of(key) == generation}
