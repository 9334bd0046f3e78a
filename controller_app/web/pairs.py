"""The pairs' paths, as the switches have confirmed them, or after a restart, as remembered."""

from collections import Counter
from collections.abc import Callable
from itertools import combinations, permutations
from weakref import WeakKeyDictionary

from controller_app.availability.ahw import Ahw, History, parallel, series
from controller_app.control.controller import Controller
from controller_app.errors import NotFound, did_you_mean
from controller_app.pipeline.fabric import DpidPair
from controller_app.pipeline.slots import SLOTS, Slots, even_slots
from controller_app.routing.paths import PathSet
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import Json, PairPlan, pair_json
from controller_app.web.backend import Scene
from controller_app.web.forms import SLICE

#: Judging all pairs of a large network takes a second, so that is kept while it holds.
_JUDGED: WeakKeyDictionary[Controller, tuple[object, KnownRisks, dict[DpidPair, PairPlan]]]
_JUDGED = WeakKeyDictionary()


class Pairs:
    """One moment's. It may be read over several turns of the controller."""

    def __init__(self, scene: Scene) -> None:
        controller = scene.controller
        self.named, edges, _, _, self.down, _ = controller.states(scene.now)
        self.edges = sorted(edges)
        self._fabric, self._plan = (
            controller.confirmed or controller.fabric,
            controller.path_sets.plan,
        )
        grounds = self.named, self._fabric.path_sets, self.down, self._plan.groups
        if controller not in _JUDGED or _JUDGED[controller][0] != grounds:
            up = self.named.topology.keeping(self.named.cable_of.keys() - self.down)
            _JUDGED[controller] = grounds, KnownRisks(up, self._plan.groups), {}
        _, self._risks, self._plans = _JUDGED[controller]

    def directions(self, source: str | None = None, target: str | None = None) -> list[DpidPair]:
        one, other = (None if name is None else self._dpid(name) for name in (source, target))
        return [
            d for d in permutations(self.edges, 2) if one in (None, d[0]) and other in (None, d[1])
        ]

    def plans(self, breathe: Callable[[], object]) -> list[PairPlan]:
        """Each unordered pair once."""
        found = []
        for number, pair in enumerate(combinations(self.edges, 2), start=1):
            if number % SLICE == 0 and pair not in self._plans:
                breathe()
            found.append(self.plan(pair))
        return found

    def plan(self, direction: DpidPair) -> PairPlan:
        """From the lower dpid to the higher."""
        pair = min(direction), max(direction)
        if pair not in self._plans:
            paths = self.named.path_set(self._fabric.path_sets.get(pair))
            whole = [path for path in paths.paths if path.survives(self.down)]
            names = self.named.name_of[pair[0]], self.named.name_of[pair[1]]
            shared = self._risks.shared_by(whole)
            self._plans[pair] = PairPlan(
                *names, paths.working, paths.backups, 0, bool(whole), shared
            )
        return self._plans[pair]

    def shown(self, direction: DpidPair, history: History | None = None) -> Json:
        plan, both = self.plan(direction), (min(direction), max(direction))
        paths = PathSet(plan.working, plan.backups)
        if both != direction:
            paths = paths.reversed()
            plan = PairPlan(
                plan.target,
                plan.source,
                paths.working,
                paths.backups,
                0,
                plan.reachable,
                plan.shared,
            )
        pair = pair_json(plan)
        pair["downtime_min_per_year"] = self._plan.downtime_min.get(
            both
        )  # None until it is planned
        up = [path.survives(self.down) for path in paths.paths]
        weights = _weights(paths, self._fabric.splits.get(direction), up)
        for path, weight, is_up in zip(pair["paths"], weights, up, strict=True):
            path |= {"weight": weight, "up": is_up}
        if history is not None and paths.paths:
            each = (series(history.get(link, Ahw()) for link in p.links) for p in paths.paths)
            pair["past_availability"] = parallel(each).availability
        return pair

    def is_even(self, direction: DpidPair) -> bool:
        return direction not in self._fabric.splits

    def _dpid(self, name: str) -> int:
        if name not in self.named.dpid_of:
            hint = did_you_mean(name, self.named.dpid_of)
            raise NotFound(f'no switch "{name[:200]}" in the network.{hint}')
        return self.named.dpid_of[name]


def _weights(paths: PathSet, slots: Slots | None, up: list[bool]) -> list[float]:
    """A broken path's share goes where crankback takes it: to the next path that is whole."""
    count, weights = len(paths.working), [0.0] * len(up)
    if count and (slots is None or max(slots) >= count):
        slots = even_slots(count)
    for first, share in Counter(slots).items() if count else ():
        order = [*range(first, count), *range(first), *range(count, len(up))]
        for taken in [at for at in order if up[at]][:1]:
            weights[taken] += share / SLOTS
    return weights
