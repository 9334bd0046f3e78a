"""The path sets in force, and when to ask for new ones."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from math import inf

from controller_app.availability.ahw import History
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.background_job import RETRY_S
from controller_app.control.state.events import Announce, EventRiskLearned, to_nobody
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.damage import exposed_pairs, whole_pairs
from controller_app.control.te.replan import Job, Plan
from controller_app.network.wiring import Part
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.tags import TaggedPath, Tags
from controller_app.routing.settings import Settings

#: How long planning waits for discovery to finish. It never waits after a failure.
PATIENCE_S = 3.0
#: Evidence ages even when nothing happens.
REFRESH_S = 3600.0
#: How long a tag stays unused after its path was given up: well past the sweep of its rules.
TAG_REST_S = 30.0
#: Where a failure hits so many pairs besides, those that it leaves exposed are mended first.
MENDED_AT_ONCE = 50

PathSetsByPair = Mapping[DpidPair, TaggedPathSet]

log = logging.getLogger(__name__)


class PathSets:
    """Each pair's tagged paths, and the link states that they were planned for."""

    def __init__(
        self, settings: Settings, snapshot: Snapshot, announce: Announce = to_nobody
    ) -> None:
        self.by_pair: PathSetsByPair = snapshot.fabric.path_sets
        self.planned_with = snapshot.planned_with
        self.plan = Plan({}, {}, [], [])
        #: The link states that the path sets answer, and the one being planned for.
        self.answered: LinkStates | None = None
        self._asked: LinkStates | None = None
        self.settings, self._announce = settings, announce
        self._resting: deque[tuple[float, TaggedPath]] = deque()
        self._refresh_at = inf
        self._not_before = -inf
        self._waiting_since = inf
        self._withdrawn = False
        self._refresh = False
        #: Whether the plan under way is of all pairs, and so may be one that was asked for.
        self._asked_for_all = False
        self._tags: Tags | None = None
        #: The pairs that are to have paths, or None for all; and those that were last asked for.
        self.pairs: frozenset[DpidPair] | None = None
        self._asked_pairs: frozenset[DpidPair] | None = None
        #: The pairs that failures have left exposed, until the switches have their new paths.
        self._exposed: set[DpidPair] = set()
        #: Whether the plan under way is for such pairs, and whether others wait for the next.
        self._repair = self._others_wait = False

    @property
    def tags(self) -> Tags:
        """All that path sets have, or lately had."""
        if self._tags is None:
            in_use = (path for path_set in self.by_pair.values() for path in path_set.paths)
            self._tags = Tags([*in_use, *(path for _, path in self._resting)])
        return self._tags

    def reconfigure(self, settings: Settings) -> None:
        self.settings, self._withdrawn = settings, True

    def refresh(self) -> None:
        """The history or the load has changed, so plan all pairs again."""
        self._refresh = True

    def up_to_date(self, states: LinkStates) -> bool:
        return self._asked is None and not self._outdated(states) and not self._rescue(states)

    def go_round(self, part: Part) -> bool:
        """Whether all pairs were planned without this link or switch, but as a last resort."""
        if not self.answered or self._asked or self._withdrawn or self._others_wait:
            return False
        return self.answered.stable.isdisjoint(self.answered.named.links_of_part(part))

    def due(self, states: LinkStates, discovering: Callable[[], bool], now: float) -> bool:
        if self._asked or now < self._not_before:
            return False
        if self.up_to_date(states):
            self._waiting_since = inf
            return now >= self._refresh_at
        self._waiting_since = min(self._waiting_since, now)
        failure = self.answered and self.answered.stable - states.stable - states.recovering
        return bool(failure) or not discovering() or now - self._waiting_since > PATIENCE_S

    def end_rests(self, now: float) -> None:
        while self._resting and now - self._resting[0][0] > TAG_REST_S:
            self._resting.popleft()
            self._tags = None

    def ask(self, states: LinkStates, history: History, others: Tags, now: float) -> Job:
        """`others` has the tags that are not the pairs'."""
        self.end_rests(now)
        rescue_only = not self._outdated(states) and now < self._refresh_at
        renewing = self._withdrawn or self._refresh
        loss = states.is_a_loss_since(self.answered)
        same = self.answered is not None and states.calls_for_the_same(self.answered)
        partial = not renewing and (loss or (same and self._some_wait))
        self._asked, self._waiting_since, self._withdrawn = states, inf, False
        self._refresh, self._asked_for_all = False, not (rescue_only or partial)
        self._asked_pairs, self._others_wait = self.pairs, False
        if self._asked_for_all:
            self._refresh_at = now + REFRESH_S
        pairs, in_place = self._to_plan(states, partial)
        return Job(
            named=states.named,
            stable=states.stable,
            recovering=states.recovering,
            down=states.down,
            history=history,
            settings=self.settings,
            pairs=pairs,
            path_sets=in_place,
            tags=self.tags | others,
            same_settings=self.planned_with == repr(self.settings),
            rescue_only=rescue_only,
            partial=partial,
        )

    def is_repairing(self, states: LinkStates, confirmed: PathSetsByPair) -> bool:
        """From a failure until each pair that it has left exposed has its new paths installed."""
        seen = self._asked or self.answered
        if self._repair or (seen and seen.stable - states.stable):
            return True
        return any(confirmed.get(pair) != self.by_pair.get(pair) for pair in self._exposed)

    def note_installed(self, confirmed: PathSetsByPair) -> None:
        if not self._repair:
            self._exposed = {p for p in self._exposed if confirmed.get(p) != self.by_pair.get(p)}

    def adopt(self, plan: Plan, now: float) -> None:
        if not self._withdrawn:  # else it was made for path sets that are no longer there
            if not plan.complete:
                earlier = {p: m for p, m in self.plan.downtime_min.items() if p not in plan.changes}
                downtime_min = {**earlier, **plan.downtime_min}
                problems = plan.problems or self.plan.problems
                plan = replace(plan, downtime_min=downtime_min, problems=problems)
            self._report(plan)
            self._change(plan.changes, now)
            self.plan, self.planned_with, self.answered = plan, repr(self.settings), self._asked
        self._asked, self._repair = None, False

    def withdraw(
        self,
        tried: PathSetsByPair,
        in_force: PathSetsByPair,
        sound: set[int],
        now: float,
    ) -> bool:
        """Pairs with a new path through a switch that cannot take it go back to what they had."""

        def doomed(pair: DpidPair, path_set: TaggedPathSet) -> bool:
            old = in_force[pair].paths if pair in in_force else ()
            hops = (hop for path in path_set.paths if path not in old for hop in path.hops)
            return any(port.dpid not in sound for hop in hops for port in hop)

        changed = (pair for pair, path_set in tried.items() if path_set is not in_force.get(pair))
        lost = {pair: in_force.get(pair) for pair in changed if doomed(pair, tried[pair])}
        self._withdrawn |= bool(lost)
        self._change(lost, now)
        return bool(lost)

    def let_rest(self, paths: Iterable[TaggedPath], now: float) -> None:
        for path in paths:
            self._resting.append((now, self.tags.take(path)))

    def give_up(self, now: float, wait_s: float = RETRY_S) -> None:
        """There is no plan to use. The path sets in force stay, and the planner is asked again."""
        self._asked, self._not_before = None, now + wait_s
        self._refresh |= self._asked_for_all
        self._repair, self._others_wait = False, True

    @property
    def _some_wait(self) -> bool:
        return self._others_wait or self.pairs is not self._asked_pairs

    def _to_plan(self, states: LinkStates, partial: bool) -> tuple[set[DpidPair], PathSetsByPair]:
        """The pairs that are to get paths, and the path sets in force that may be replaced."""
        wanted = combinations(sorted(states.edges), 2) if self.pairs is None else self.pairs
        pairs = {pair for pair in wanted if states.edges.issuperset(pair)}
        failure = self.answered and self.answered.stable - states.stable
        whole = whole_pairs(self.by_pair, states) & pairs if partial or failure else set()
        hit = {pair: paths for pair, paths in self.by_pair.items() if pair not in whole}
        if failure:
            exposed = exposed_pairs(hit, states, (group.links for group in self.plan.groups))
            self._exposed, self._repair = self._exposed | exposed, bool(exposed)
            if partial and exposed and len(hit) - len(exposed) > MENDED_AT_ONCE:
                self._others_wait = True
                return exposed & pairs, {pair: hit[pair] for pair in exposed}
        return (pairs - whole, hit) if partial else (pairs, self.by_pair)

    def _change(self, changes: Mapping[DpidPair, TaggedPathSet | None], now: float) -> None:
        tags = self.tags
        for pair, new in changes.items():
            before, after = (each.paths if each else () for each in (self.by_pair.get(pair), new))
            self._resting += ((now, path) for path in before if path not in after)
            for path in after:
                if path not in before:
                    tags.take(path)
        if changes:
            self.by_pair = {pair: new for pair, new in {**self.by_pair, **changes}.items() if new}

    def _outdated(self, states: LinkStates) -> bool:
        if self._withdrawn or self._refresh or self.answered is None:
            return True
        return self._some_wait or not states.calls_for_the_same(self.answered)

    def _rescue(self, states: LinkStates) -> bool:
        """Whether a flap has come that may help a pair whose paths all hang on unstable links."""
        if self.answered is None or states.recovering == self.answered.recovering:
            return False
        return bool(states.recovering) and (
            len(self.by_pair) < len(self.plan.downtime_min) or self._any_cut_off(states)
        )

    def _any_cut_off(self, states: LinkStates) -> bool:
        dead = {hop for link in states.down for hop in states.named.cable_of[link].hops}
        return bool(dead) and not all(
            any(dead.isdisjoint(hops) for _, hops in path_set.paths)
            for path_set in self.by_pair.values()
        )

    def _report(self, plan: Plan) -> None:
        if plan.changes:
            pairs = len({*plan.downtime_min, *plan.changes})
            log.info("new paths for %d of %d pairs", len(plan.changes), pairs)
        known = {group.links for group in self.plan.groups}
        for group in plan.groups:
            if group.links not in known:
                log.info("links %s fail together (%d times)", ", ".join(group.links), group.times)
                self._announce([EventRiskLearned(group=group)])
        for problem in plan.problems:
            log.error("%s", problem)
