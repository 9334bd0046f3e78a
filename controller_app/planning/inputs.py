"""A network and its past, examined once, and then planned for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

from controller_app.availability.ahw import History
from controller_app.availability.incidents import examine
from controller_app.availability.risks import RiskGroup, learn_groups
from controller_app.availability.scenarios import RiskModel
from controller_app.errors import InputError
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.topology import Topology
from controller_app.planning.survival import expected_with_net_min
from controller_app.routing.downtime import expected_downtime_min
from controller_app.routing.path_sets import Progress, choose_paths
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import PairPlan
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.settings import Settings

#: All pairs of about 1,400 switches.
MAX_PAIRS = 1_000_000


class PlanningInput:
    """A topology, the evidence in its history, and the risk model that follows."""

    def __init__(self, topology: Topology, history: History) -> None:
        self.topology, self.history = topology, history
        self.evidence = examine(history, topology)
        self.model = RiskModel.of(topology, self.evidence)

    @classmethod
    def of(
        cls, topology: Topology, log: OutageLog | None, stable_after_s: float
    ) -> "PlanningInput":
        return cls(topology, log.history(stable_after_s) if log else {})

    @cached_property
    def groups(self) -> list[RiskGroup]:
        return learn_groups(self.evidence, self.topology)

    def net(self, settings: Settings) -> SafetyNet:
        """The one that a controller installs where every switch has hosts."""
        learned = (group.links for group in self.groups)
        return SafetyNet(self.topology, settings.safety_net, learned, reroute=settings.reroute)

    def with_net(self, plans: Sequence[PairPlan], settings: Settings) -> list[PairPlan]:
        """The plans, with the downtime that is left with the safety net."""
        minutes = {(plan.source, plan.target): plan.downtime_min_per_year for plan in plans}
        if settings.safety_net:
            net, forecast = self.net(settings), self.model.forecast
            minutes = expected_with_net_min(net, forecast, path_sets_of(plans), minutes)
        return [
            replace(p, downtime_with_net_min_per_year=minutes[p.source, p.target]) for p in plans
        ]

    def plan(
        self, pairs: Sequence[Pair], settings: Settings, progress: Progress = lambda _: None
    ) -> list[PairPlan]:
        return self.judged(choose_paths(self.topology, self.model, pairs, settings, progress))

    def judged(self, path_sets: Mapping[Pair, PathSet]) -> list[PairPlan]:
        downtime = expected_downtime_min(self.topology, self.model.forecast, path_sets)
        known = KnownRisks(self.topology, self.groups)
        return [
            PairPlan(
                *pair,
                found.working,
                found.backups,
                downtime[pair],
                reachable=bool(found.working),
                shared=known.shared_by(found.paths),
                gap=found.gap,
            )
            for pair, found in path_sets.items()
        ]


def path_sets_of(plans: Sequence[PairPlan]) -> dict[Pair, PathSet]:
    return {(plan.source, plan.target): PathSet(plan.working, plan.backups) for plan in plans}


def pairs_of(topology: Topology, between: Pair | None = None, advice: str = "") -> list[Pair]:
    """Each unordered pair once, or only the one that a user named. `advice` is for too many."""
    if between:
        source, target = (topology.switch(name).name for name in between)
        if source == target:
            raise InputError(f'--between takes two different switches, not "{source}" twice.')
        return [(source, target)]
    size = len(topology.switches)
    if size * (size - 1) // 2 > MAX_PAIRS:
        raise InputError(
            f"{topology.name}: {size:,} switches make more than the limit of {MAX_PAIRS:,} pairs."
            + advice
        )
    return list(combinations(topology.switches, 2))
