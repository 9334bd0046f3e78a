"""The pairs' paths, as the switches have confirmed them, or after a restart, as remembered."""

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import combinations, permutations
from typing import NamedTuple
from weakref import WeakKeyDictionary

from controller_app.availability.packed import availability_of
from controller_app.availability.risks import RiskGroup
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.operator.view import View
from controller_app.errors import NotFound, did_you_mean
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.slots import SLOTS, Slots, even_slots
from controller_app.routing.paths import Path, PathSet
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import Json, PairPlan, pair_json
from controller_app.web.forms import SLICE


class _Judged(NamedTuple):
    """Judging all pairs of a large network takes a second, so that is kept while it holds."""

    path_sets: Mapping[DpidPair, TaggedPathSet]
    down: set[str]
    groups: list[RiskGroup]
    risks: KnownRisks
    plans: dict[DpidPair, PairPlan]


_JUDGED = WeakKeyDictionary[NamedTopology, _Judged]()


class Pairs:
    """Each pair's paths and protection in one view. A pair is judged when first asked for."""

    def __init__(self, view: View) -> None:
        self.named, self.edges, self.down = view.named, sorted(view.states.edges), view.states.down
        self._view, self._fabric, self._plan = view, view.fabric, view.plan
        inputs = view.fabric.path_sets, self.down, view.plan.groups
        judged = _JUDGED.get(view.named)
        if not judged or (judged.path_sets, judged.down, judged.groups) != inputs:
            up = view.named.topology.keeping(view.named.cable_of.keys() - self.down)
            judged = _JUDGED[view.named] = _Judged(*inputs, KnownRisks(up, view.plan.groups), {})
        self._risks, self._plans = judged.risks, judged.plans

    def directions(self, source: str | None = None, target: str | None = None) -> list[DpidPair]:
        one, other = (None if name is None else self._dpid(name) for name in (source, target))
        return [
            d for d in permutations(self.edges, 2) if one in (None, d[0]) and other in (None, d[1])
        ]

    def plans(self, give_way: Callable[[], object]) -> list[PairPlan]:
        """The plan of each unordered pair."""
        found = []
        for number, pair in enumerate(combinations(self.edges, 2), start=1):
            if number % SLICE == 0 and pair not in self._plans:
                give_way()
            found.append(self.plan(pair))
        return found

    def counts(self, give_way: Callable[[], object]) -> dict[str, int]:
        """How many unordered pairs are protected, unprotected and unreachable."""
        found = Counter((plan.reachable, plan.protected) for plan in self.plans(give_way))
        protected, unprotected = found[True, True], found[True, False]
        others = sum(found.values()) - protected - unprotected
        return {"protected": protected, "unprotected": unprotected, "unreachable": others}

    def plan(self, direction: DpidPair) -> PairPlan:
        """A pair's plan, with its paths from the lower dpid to the higher."""
        pair = min(direction), max(direction)
        if pair not in self._plans:
            paths = self.named.path_set(self._fabric.path_sets.get(pair))
            whole = [path for path in paths.paths if path.survives(self.down)]
            names = self.named.name_of[pair[0]], self.named.name_of[pair[1]]
            reachable, shared = bool(whole), self._risks.shared_by(whole)
            if self._view.on_demand and not paths.paths and not self._risks.parts((), names):
                reachable, shared = True, self._risks.parting(names)  # it uses the safety net
            self._plans[pair] = PairPlan(*names, paths.working, paths.backups, 0, reachable, shared)
        return self._plans[pair]

    def shown(self, direction: DpidPair, with_past: bool = False) -> Json:
        plan, both = self.plan(direction), (min(direction), max(direction))
        paths = PathSet(plan.working, plan.backups)
        if both != direction:
            paths, ends = paths.reversed(), (plan.target, plan.source)
            plan = PairPlan(*ends, paths.working, paths.backups, 0, plan.reachable, plan.shared)
        pair = pair_json(plan)
        pair["downtime_min_per_year"] = self._plan.downtime_min.get(both)  # None until planned
        up = [path.survives(self.down) for path in paths.paths]
        weights = _weights(paths, self._fabric.splits.get(direction), up)
        for path, weight, is_up in zip(pair["paths"], weights, up, strict=True):
            path |= {"weight": weight, "up": is_up}
        if with_past and paths.paths:
            view, cable_of = self._view, self.named.cable_of
            each = ((view.packed(cable_of[link]) for link in p.links) for p in paths.paths)
            pair["past_availability"] = availability_of(each, view.window)
        return pair

    def in_use(self, plan: PairPlan) -> list[Path]:
        """The working paths on which flows start, by the splits of both directions."""
        pair, count = (
            (self.named.dpid_of[plan.source], self.named.dpid_of[plan.target]),
            len(plan.working),
        )
        both = (_slots(self._fabric.splits.get(way), count) for way in (pair, pair[::-1]))
        return [
            plan.working[first] for first in sorted({first for slots in both for first in slots})
        ]

    def is_even(self, direction: DpidPair) -> bool:
        return direction not in self._fabric.splits

    def _dpid(self, name: str) -> int:
        if name not in self.named.dpid_of:
            hint = did_you_mean(name, self.named.dpid_of)
            raise NotFound(f'no switch "{name[:200]}" in the network.{hint}')
        return self.named.dpid_of[name]


def _slots(slots: Slots | None, count: int) -> Slots:
    return slots if slots is not None and max(slots) < count else even_slots(count)


def _weights(paths: PathSet, slots: Slots | None, up: list[bool]) -> list[float]:
    """A broken path's share goes where crankback takes it: to the next path that is whole."""
    count, weights = len(paths.working), [0.0] * len(up)
    for first, share in Counter(_slots(slots, count)).items() if count else ():
        order = [*range(first, count), *range(first), *range(count, len(up))]
        for taken in [at for at in order if up[at]][:1]:
            weights[taken] += share / SLOTS
    return weights
