"""The routes in force, and when to ask for new ones."""

import logging
from collections import deque
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller_app.availability.ahw import History
from controller_app.control.atlas import Atlas
from controller_app.control.memory import Memory
from controller_app.control.replan import Job, Plan
from controller_app.pipeline.fabric import DpidPair, Route, TaggedPath
from controller_app.routing.settings import Settings

#: How long planning waits for discovery to finish. It never waits after a failure.
PATIENCE_S = 3.0
#: Evidence ages even when nothing happens.
REFRESH_S = 3600.0
RETRY_S = 5.0
#: How long a tag stays unused after its path was given up: well past the sweep of its rules.
TAG_REST_S = 30.0

log = logging.getLogger(__name__)


class Situation(NamedTuple):
    """All that a plan depends on, but for the history."""

    atlas: Atlas
    edges: frozenset[int]
    stable: set[str]
    recovering: set[str]
    down: set[str]

    def calls_for_the_same(self, other: "Situation") -> bool:
        """A flapping link moves between `recovering` and `down`, and that changes no plan."""
        return (self.atlas, self.edges, self.stable) == (other.atlas, other.edges, other.stable)


class Routes:
    def __init__(self, settings: Settings, memory: Memory) -> None:
        self.routes: Mapping[DpidPair, Route] = memory.fabric.routes
        self.planned_with = memory.planned_with
        self.plan = Plan({}, {}, [], [])
        #: The situation that the routes answer, and the one being planned for.
        self.answered: Situation | None = None
        self._asked: Situation | None = None
        self._settings = settings
        self._resting: deque[tuple[float, TaggedPath]] = deque()
        self._refresh_at = inf
        self._not_before = -inf
        self._waiting_since = inf

    def up_to_date(self, situation: Situation) -> bool:
        return self._asked is None and not self._outdated(situation) and not self._rescue(situation)

    def due(self, situation: Situation, discovering: bool, now: float) -> bool:
        if self._asked or now < self._not_before:
            return False
        if self.up_to_date(situation):
            self._waiting_since = inf
            return now >= self._refresh_at
        self._waiting_since = min(self._waiting_since, now)
        failure = self.answered is not None and not self.answered.stable.isdisjoint(situation.down)
        return failure or not discovering or now - self._waiting_since > PATIENCE_S

    def ask(self, situation: Situation, history: History, now: float) -> Job:
        while self._resting and now - self._resting[0][0] > TAG_REST_S:
            self._resting.popleft()
        rescue_only = not self._outdated(situation) and now < self._refresh_at
        self._asked, self._waiting_since = situation, inf
        if not rescue_only:
            self._refresh_at = now + REFRESH_S
        return Job(
            **situation._asdict(),
            history=history,
            settings=self._settings,
            routes=self.routes,
            resting=[path for _, path in self._resting],
            same_settings=self.planned_with == repr(self._settings),
            rescue_only=rescue_only,
        )

    def adopt(self, plan: Plan, now: float) -> None:
        self._report(plan)
        for pair, new in plan.changes.items():
            old = self.routes[pair].paths if pair in self.routes else ()
            self._resting += ((now, path) for path in old if not new or path not in new.paths)
        if plan.changes:
            self.routes = {
                pair: new for pair, new in {**self.routes, **plan.changes}.items() if new
            }
        self.plan, self.planned_with = plan, repr(self._settings)
        self.answered, self._asked = self._asked, None

    def give_up(self, now: float) -> None:
        """The planner failed. The routes in force stay, and it is asked again shortly."""
        self._asked, self._not_before = None, now + RETRY_S

    def _outdated(self, situation: Situation) -> bool:
        return self.answered is None or not situation.calls_for_the_same(self.answered)

    def _rescue(self, situation: Situation) -> bool:
        """Whether a flap has come that may help a pair whose paths all hang on unstable links."""
        if self.answered is None or situation.recovering == self.answered.recovering:
            return False
        return bool(situation.recovering) and (
            len(self.routes) < len(self.plan.downtime_min) or self._any_cut_off(situation)
        )

    def _any_cut_off(self, situation: Situation) -> bool:
        dead = {port for link in situation.down for port in situation.atlas.cable_of[link]}
        return bool(dead) and any(
            all(any(hop.leaves in dead for hop in path.hops) for path in route.paths)
            for route in self.routes.values()
        )

    def _report(self, plan: Plan) -> None:
        if plan.changes:
            log.info("new paths for %d of %d pairs", len(plan.changes), len(plan.downtime_min))
        known = {group.links for group in self.plan.groups}
        for group in plan.groups:
            if group.links not in known:
                log.info("links %s fail together (%d times)", ", ".join(group.links), group.times)
        for problem in plan.problems:
            log.error("%s", problem)
