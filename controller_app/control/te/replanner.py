"""When to ask the planner for new path sets, what to tell it, and taking its answer."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.warm_start import WarmStart
from controller_app.control.monitor.link_state import LinkStates, Monitor
from controller_app.control.state.background_job import Work
from controller_app.control.state.options import Options
from controller_app.control.te.busy_pairs import BusyPairs
from controller_app.control.te.demand import Demand
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.replan import Plan, replan
from controller_app.control.te.tag_pool import TagPool
from controller_app.pipeline.fabric import Fabric
from controller_app.routing.bandwidth.accounts import Booking, loads_kbps


class Replanner:
    """Has at most one plan under way, and none until the network has had time to appear."""

    def __init__(
        self,
        discovery: Discovery,
        naming: Naming,
        warm_start: WarmStart,
        monitor: Monitor,
        path_sets: PathSets,
        pool: TagPool,
    ) -> None:
        self.demand, self.busy = Demand(monitor.measurements), BusyPairs()
        #: How many plans were made, and how long they took in all.
        self.plans, self.planning_s = 0, 0.0
        self._erasures = 0
        self._discovery, self._naming, self._warm_start = discovery, naming, warm_start
        self._monitor, self._path_sets, self._pool = monitor, path_sets, pool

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
        path_sets.pairs = self.busy.chosen
        first = path_sets.answered is None and not self._warm_start.inherited
        if self._warm_start.under_way or (first and self._discovery.newcomers):
            return []
        capacities_mbps = self._naming.capacities_mbps
        if self._heeds_load and self.demand.has_shifted(named, fabric, capacities_mbps, now):
            path_sets.refresh()
        if self._erasures != self._monitor.history.erasures:
            self._erasures = self._monitor.history.erasures
            path_sets.refresh()
        if not path_sets.due(states, lambda: self._monitor.discovering, now):
            return []
        failure = states.is_a_loss_since(path_sets.answered)
        job = path_sets.ask(states, self._monitor.history.evidence(now), self._pool.tags, now)
        job = replace(job, capacities_mbps=capacities_mbps)
        if self._heeds_load:
            job = replace(
                job, usage=self.demand.usage(named, fabric, loads_kbps(bookings, ()), now)
            )
        return [
            Work("paths", partial(replan, job), partial(self._take, now), failure and job.partial)
        ]

    @property
    def _heeds_load(self) -> bool:
        return self._path_sets.settings.strategy == "widest"

    def _take(self, asked_at: float, plan: Plan | None, now: float) -> None:
        if plan is None:
            self._path_sets.give_up(now)
            return
        self.plans += 1
        self.planning_s += now - asked_at
        paths = (path for new in plan.changes.values() if new for path in new.paths)
        if all(map(self._pool.tags.is_free, paths)):
            self._path_sets.adopt(plan, now)
        else:  # a reservation or the safety net has taken one of its tags meanwhile
            self._path_sets.give_up(now, wait_s=0)
