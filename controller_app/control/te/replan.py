"""One round of planning for the live network. It runs in a process of its own, on plain values."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

from controller_app.availability.ahw import History
from controller_app.availability.blackouts import Blackout
from controller_app.availability.incidents import examine
from controller_app.availability.risks import RiskGroup, learn_groups
from controller_app.availability.scenarios import RiskModel, Scenario
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.evidence import RecordedHistory
from controller_app.control.te.tagging import Tagging
from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.tags import Tags
from controller_app.routing.downtime import expected_downtime_min
from controller_app.routing.path_sets import OnFault, choose_paths
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.settings import Settings, is_custom
from controller_app.routing.strategies.widest import Usage

#: Paths that are in place stay there unless new ones save more than this share of the downtime.
WORTH_A_CHANGE = 0.02
#: A history of more spans takes too long to examine while a pair may be cut off, and one more
#: outage changes little in it.
LONG_HISTORY = 5000


@dataclass(frozen=True)
class Job:
    """All that one plan needs, as values that can be sent to the planner's process."""

    named: NamedTopology
    history: History
    settings: Settings
    #: Links that are stable, links that are up but were just down, and links that are down.
    stable: set[str]
    recovering: set[str]
    down: set[str]
    #: The pairs to plan. Any other that has a path set here is to have none.
    pairs: Set[DpidPair]
    path_sets: Mapping[DpidPair, TaggedPathSet]
    #: The VLAN ids that are taken.
    tags: Tags
    #: Whether the path sets in place were chosen with these settings.
    same_settings: bool = True
    #: Whether the pairs are only some, such as those that a failure has hit.
    partial: bool = False
    #: For `widest`, and a user's own strategy.
    capacities_mbps: Mapping[str, float | None] | None = None
    usage: Usage | None = None

    @property
    def topology(self) -> Topology:
        known = self.named.topology
        return known.with_capacities(self.capacities_mbps) if self.capacities_mbps else known


@dataclass(frozen=True)
class Plan:
    """The planner's answer to a job."""

    #: The path sets that differ; None for a pair that is to have none.
    changes: Mapping[DpidPair, TaggedPathSet | None]
    downtime_min: Mapping[DpidPair, float]
    groups: list[RiskGroup]
    problems: list[str]
    #: Whether it is of all pairs.
    complete: bool = True
    forecast: Sequence[Scenario] = ()
    blackouts: Sequence[Blackout] = ()


class _Learned(NamedTuple):
    topology: Topology
    model: RiskModel
    groups: list[RiskGroup]


#: What this process last learned from a long history, if it has.
_last_learned: list[_Learned] = []


def replan(job: Job) -> Plan:
    named = job.named
    _, model, groups = _learned(job)
    pairs = {
        (named.name_of[low], named.name_of[high]): (low, high) for low, high in sorted(job.pairs)
    }
    old = {pair: named.path_set(job.path_sets.get(dpids)) for pair, dpids in pairs.items()}
    faults: list[InputError] = []
    new = _on_stable_links(job, model, old, faults.append)
    new = new | _rescued(job, model, new, faults.append)

    tagging = _tagged(job, model, new, old, faults.append)
    path_sets = {dpids: tagging.tagged_set(pair) for pair, dpids in pairs.items()}
    problems = tagging.problems()
    if texts := [*dict.fromkeys(map(str, faults))]:
        others = f" It failed for {len(texts) - 1:,} more." * (len(texts) > 1)
        problems.append(f"{texts[0]}{others} Any paths in force stay.")
    unstable = named.topology.links.keys() - job.stable
    installed = {pair: _to_count_on(tagging.path_set(pair), unstable, job.down) for pair in pairs}
    downtime = expected_downtime_min(named.topology, model.forecast, installed)
    return Plan(
        {
            pair: path_sets.get(pair)
            for pair in {*job.pairs, *job.path_sets}
            if path_sets.get(pair) != job.path_sets.get(pair)
        },
        {pairs[pair]: minutes for pair, minutes in downtime.items()},
        groups,
        problems,
        complete=not job.partial,
        forecast=model.forecast,
        blackouts=model.evidence.blackouts,
    )


def _to_count_on(paths: PathSet, unstable: set[str], down: set[str]) -> PathSet:
    """For the expected downtime. A spare over a link that is down or drained lowers none."""
    for unusable in (unstable, down):
        if whole := tuple(path for path in paths.paths if path.survives(unusable)):
            return PathSet(whole)
    return paths


def _learned(job: Job) -> _Learned:
    topology = job.named.topology
    is_long = isinstance(job.history, RecordedHistory) and job.history.spans > LONG_HISTORY
    if is_long and job.partial and _last_learned and _last_learned[0].topology == topology:
        return _last_learned[0]
    evidence = examine(job.history, topology)
    learned = _Learned(topology, RiskModel.of(topology, evidence), learn_groups(evidence, topology))
    _last_learned[:] = [learned] * is_long
    return learned


def _on_stable_links(
    job: Job, model: RiskModel, old: dict[Pair, PathSet], on_fault: OnFault
) -> dict[Pair, PathSet]:
    topology = job.topology
    usable = topology.keeping(job.stable)
    fresh = choose_paths(usable, model, list(old), job.settings, usage=job.usage, on_fault=on_fault)
    unstable = topology.links.keys() - job.stable
    # A user's own strategy has the last word, whatever the forecast says of its paths.
    may_stay = job.same_settings and not is_custom(job.settings.strategy)
    intact = {
        pair: PathSet(paths.working, tuple(p for p in paths.backups if p.survives(unstable)))
        for pair, paths in old.items()
        if may_stay and paths.working and all(p.survives(unstable) for p in paths.working)
    }
    before, after = (
        expected_downtime_min(topology, model.forecast, {pair: sets[pair] for pair in intact})
        for sets in (intact, fresh)
    )
    for pair, paths in intact.items():
        # `widest` has a hysteresis of its own.
        narrower = job.usage and set(paths.working) != set(fresh[pair].working)
        as_safe = after[pair] >= before[pair] * (1 - WORTH_A_CHANGE)
        if as_safe and _as_quick(paths, fresh[pair]) and not narrower:
            fresh[pair] = paths
    return {pair: _with_spares(fresh[pair], old[pair], unstable, job.settings) for pair in old}


def _as_quick(old: PathSet, new: PathSet) -> bool:
    if (len(old.working), len(old.backups)) != (len(new.working), len(new.backups)):
        return False
    both = zip(old.paths, new.paths, strict=True)
    return all(ours.latency_ms <= theirs.latency_ms for ours, theirs in both)


def _with_spares(new: PathSet, old: PathSet, unstable: set[str], settings: Settings) -> PathSet:
    """Keep broken paths as last backups where there is room. They work once their links do."""
    if not new.working:
        return old
    room = settings.paths + (settings.backup != "none") - len(new.paths)
    spares = [path for path in old.paths if not path.survives(unstable) and path not in new.paths]
    return PathSet(new.working, (*new.backups, *spares[:room]))


def _rescued(
    job: Job, model: RiskModel, sets: dict[Pair, PathSet], on_fault: OnFault
) -> dict[Pair, PathSet]:
    """New paths for the pairs that are cut off, over links that are not yet stable too."""
    cut_off = [pair for pair, s in sets.items() if not any(p.survives(job.down) for p in s.paths)]
    if not cut_off:
        return {}
    topology = job.topology.keeping(job.stable | job.recovering)
    found = choose_paths(topology, model, cut_off, job.settings, on_fault=on_fault)
    return {pair: _with_spares(found[pair], sets[pair], job.down, job.settings) for pair in cut_off}


def _tagged(
    job: Job,
    model: RiskModel,
    new: Mapping[Pair, PathSet],
    old: Mapping[Pair, PathSet],
    on_fault: OnFault,
) -> Tagging:
    def choose(pairs: Sequence[Pair], without: Set[str]) -> dict[Pair, PathSet]:
        usable = job.topology.keeping(job.stable - without)
        return choose_paths(usable, model, pairs, job.settings, usage=job.usage, on_fault=on_fault)

    unstable = job.topology.links.keys() - job.stable
    may_stay = old.items() if job.same_settings else ()
    whole = {pair: s for pair, s in may_stay if all(path.survives(unstable) for path in s.paths)}
    tagging = Tagging(new, job.named, job.tags, job.path_sets)
    tagging.fill_up(whole, choose)
    return tagging
