"""The path sets in force, and when to ask for new ones."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from math import inf

from controller_app.availability.ahw import History
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.background_job import RETRY_S
from controller_app.control.state.events import Announce, EventRiskLearned, to_nobody
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.replan import Job, Plan
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.tags import TaggedPath, Tags
from controller_app.routing.settings import Settings

#: How long planning waits for discovery to finish. It never waits after a failure.
PATIENCE_S = 3.0
#: Evidence ages even when nothing happens.
REFRESH_S = 3600.0
#: How long a tag stays unused after its path was given up: well past the sweep of its rules.
TAG_REST_S = 30.0

log = logging.getLogger(__name__)


class PathSets:
    """Each pair's tagged paths, and the link states that they were planned for."""

    def __init__(
        self, settings: Settings, snapshot: Snapshot, announce: Announce = to_nobody
    ) -> None:
        self.by_pair: Mapping[DpidPair, TaggedPathSet] = snapshot.fabric.path_sets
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

    def ask(self, states: LinkStates, history: History, now: float) -> Job:
        self.end_rests(now)
        rescue_only = not self._outdated(states) and now < self._refresh_at
        renewing = self._withdrawn or self._refresh
        broken_only = not renewing and states.is_a_loss_since(self.answered)
        self._asked, self._waiting_since, self._withdrawn = states, inf, False
        self._refresh, self._asked_for_all = False, not (rescue_only or broken_only)
        if self._asked_for_all:
            self._refresh_at = now + REFRESH_S
        return Job(
            named=states.named,
            edges=states.edges,
            stable=states.stable,
            recovering=states.recovering,
            down=states.down,
            history=history,
            settings=self.settings,
            path_sets=self.by_pair,
            resting=[path for _, path in self._resting],
            same_settings=self.planned_with == repr(self.settings),
            rescue_only=rescue_only,
            broken_only=broken_only,
        )

    def adopt(self, plan: Plan, now: float) -> None:
        if not self._withdrawn:  # else it was made for path sets that are no longer there
            if not plan.complete:
                downtime_min = {**self.plan.downtime_min, **plan.downtime_min}
                problems = plan.problems or self.plan.problems
                plan = replace(plan, downtime_min=downtime_min, problems=problems)
            self._report(plan)
            self._change(plan.changes, now)
            self.plan, self.planned_with, self.answered = plan, repr(self.settings), self._asked
        self._asked = None

    def withdraw(
        self,
        tried: Mapping[DpidPair, TaggedPathSet],
        in_force: Mapping[DpidPair, TaggedPathSet],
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
        self._resting += ((now, path) for path in paths)
        self._tags = None

    def give_up(self, now: float, wait_s: float = RETRY_S) -> None:
        """There is no plan to use. The path sets in force stay, and the planner is asked again."""
        self._asked, self._not_before = None, now + wait_s
        self._refresh |= self._asked_for_all

    def _change(self, changes: Mapping[DpidPair, TaggedPathSet | None], now: float) -> None:
        for pair, new in changes.items():
            old = self.by_pair[pair].paths if pair in self.by_pair else ()
            self.let_rest((path for path in old if not new or path not in new.paths), now)
        if changes:
            self.by_pair = {pair: new for pair, new in {**self.by_pair, **changes}.items() if new}

    def _outdated(self, states: LinkStates) -> bool:
        if self._withdrawn or self._refresh or self.answered is None:
            return True
        return not states.calls_for_the_same(self.answered)

    def _rescue(self, states: LinkStates) -> bool:
        """Whether a flap has come that may help a pair whose paths all hang on unstable links."""
        if self.answered is None or states.recovering == self.answered.recovering:
            return False
        return bool(states.recovering) and (
            len(self.by_pair) < len(self.plan.downtime_min) or self._any_cut_off(states)
        )

    def _any_cut_off(self, states: LinkStates) -> bool:
        dead = {port for link in states.down for port in states.named.cable_of[link]}
        return bool(dead) and any(
            all(any(hop.leaves in dead for hop in path.hops) for path in path_set.paths)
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
