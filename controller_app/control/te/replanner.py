"""When to ask the planner for new path sets, what to tell it, and taking its answer."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import inf

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.warm_start import WarmStart
from controller_app.control.monitor.link_state import LinkStates, Monitor
from controller_app.control.state.background_job import BackgroundJob, Work
from controller_app.control.state.options import Options
from controller_app.control.te.busy_pairs import BusyPairs
from controller_app.control.te.demand import Demand
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.replan import Plan, replan
from controller_app.pipeline.fabric import Fabric
from controller_app.routing.bandwidth.accounts import Booking, loads_kbps

#: How long planning waits for discovery to finish. The first job after a failure does not wait.
PATIENCE_S = 3.0
#: All pairs are planned this often, since evidence ages even when nothing happens.
REFRESH_S = 3600.0


class Replanner:
    """Sends the dirty pairs to the planner, once the switches that are connecting have come."""

    def __init__(
        self,
        discovery: Discovery,
        naming: Naming,
        warm_start: WarmStart,
        monitor: Monitor,
        path_sets: PathSets,
    ) -> None:
        self.demand, self.busy = Demand(monitor.measurements), BusyPairs()
        #: How many plans were made, and how long they took in all.
        self.plans, self.planning_s = 0, 0.0
        self._job = BackgroundJob[None, Plan]("paths")
        self._erasures = 0
        self._dirty_since = self._refresh_at = inf
        self._discovery, self._naming, self._warm_start = discovery, naming, warm_start
        self._monitor, self._path_sets = monitor, path_sets

    def surveys(self, polled: set[int], now: float) -> set[int]:
        """The switches that are to be asked what they have sent to each other."""
        if polled and self._heeds_load and self.demand.survey_due(now):
            return polled
        return self.busy.surveys_due(now)

    def surveyed(self, ingress: int, sent_bytes: Mapping[int, int], now: float) -> None:
        self.busy.note(ingress, sent_bytes, now)
        if self._heeds_load:
            self.demand.note(ingress, sent_bytes, now)

    def tick(
        self,
        options: Options,
        states: LinkStates,
        fabric: Fabric,
        bookings: Iterable[Booking],
        now: float,
    ) -> list[Work]:
        path_sets, named = self._path_sets, states.named
        self.busy.tick(options, states.edges, path_sets.by_pair, now)
        path_sets.limit_to(self.busy.chosen)
        first = path_sets.answered is None and not self._warm_start.inherited
        if self._warm_start.under_way or (first and self._discovery.newcomers):
            return []
        capacities_mbps = self._naming.capacities_mbps
        if self._heeds_load and self.demand.has_shifted(named, fabric, capacities_mbps, now):
            path_sets.refresh()
        if self._erasures != self._monitor.history.erasures or now >= self._refresh_at:
            self._erasures, self._refresh_at = self._monitor.history.erasures, inf
            path_sets.refresh()
        if not self._is_due(states, now):
            return []
        job = path_sets.ask(states, self._monitor.history.evidence(now), now)
        self._dirty_since = inf
        if not job.partial:
            self._refresh_at = now + REFRESH_S
        job = replace(job, capacities_mbps=capacities_mbps)
        if self._heeds_load:
            usage = self.demand.usage(named, fabric, loads_kbps(bookings, ()), now)
            job = replace(job, usage=usage)
        urgent = bool(job.partial and path_sets.answered and path_sets.answered.stable - job.stable)
        return [self._job.start(partial(replan, job), partial(self._take, now), urgent)]

    def _is_due(self, states: LinkStates, now: float) -> bool:
        if not self._job.is_free(now) or self._path_sets.up_to_date(states):
            self._dirty_since = inf
            return False
        self._dirty_since, before = min(self._dirty_since, now), self._path_sets.answered
        failure = before and before.stable - states.stable - states.recovering
        overdue = now - self._dirty_since > PATIENCE_S
        return bool(failure) or overdue or not self._monitor.discovering

    @property
    def _heeds_load(self) -> bool:
        return self._path_sets.settings.strategy == "widest"

    def _take(self, asked_at: float, plan: Plan | None, now: float) -> None:
        if plan is None:
            self._path_sets.give_up()
            return
        self.plans += 1
        self.planning_s += now - asked_at
        self._path_sets.adopt(plan, self._monitor.states(now).inside(), now)
