"""Judging methods on the future: plan on the earlier part of a log, and score on the later."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from itertools import chain
from math import inf, sqrt
from random import Random
from statistics import fmean
from typing import NamedTuple

from controller_app.availability.outages import outages_of
from controller_app.availability.scenarios import what_happened
from controller_app.errors import InputError
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.topology import Topology
from controller_app.planning.backtest_options import BacktestOptions, Method, methods_of
from controller_app.planning.comparison import Comparison, PairsDown, compare
from controller_app.planning.inputs import PlanningInput, pairs_of
from controller_app.planning.survival import ObservedFailures, numbers_in
from controller_app.planning.verdict import Findings, sentences
from controller_app.planning.wording import Json
from controller_app.routing.downtime import observed_downtime_min, unavoidable_downtime_min
from controller_app.routing.path_sets import Progress, choose_paths
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.search import Graph
from controller_app.routing.settings import Settings, name_of


@dataclass(frozen=True, slots=True)
class Score:
    """How one method's paths did on outages that it had not seen."""

    strategy: str
    paths: int
    backup: str
    #: The mean over the pairs, and the worst pair's.
    downtime_min_per_year: float
    worst_min_per_year: float
    #: The share of the pairs that were never down.
    never_down: float
    #: Latency over the shortest path's, as a mean over the pairs: of the quickest working path,
    #: and of the slowest.
    stretch: float
    slowest_stretch: float
    #: For `opr`: the largest gap that its time limit left.
    gap: float | None = None
    #: The mean over the pairs, where the safety net takes over from the paths.
    downtime_with_net_min_per_year: float | None = None


@dataclass(frozen=True, slots=True)
class Evaluation:
    """How each method did on the later part of a history, having seen only the earlier."""

    start: datetime
    #: Paths were planned on the outages before this moment, and scored on those after it.
    split: datetime
    end: datetime
    outages_before: int
    outages_after: int
    #: The connected pairs that were scored, and how many there are.
    pairs: int
    connected_pairs: int
    #: The mean time in which the map itself had no way between a pair. No method can do better.
    unavoidable_min_per_year: float
    scores: tuple[Score, ...]
    #: The share by which each downtime may be off, from the number of outages: two standard
    #: errors, and more where links fail together.
    uncertainty: float | None = None
    #: The downtime of `ahw` over that of `ahw` with no history, and the chance of so large a
    #: difference if history did not matter.
    history_ratio: float | None = None
    history_p_value: float | None = None
    verdict: str = ""
    #: One for each method and pair, with the columns of `evaluate --csv`.
    rows: tuple[Json, ...] = field(default=(), repr=False, compare=False)


class _Outcome(NamedTuple):
    """How one plan did on the later outages. Downtime is in minutes a year."""

    sets: dict[Pair, PathSet]
    downtime: dict[Pair, float]
    with_net: dict[Pair, float]
    pairs_down: PairsDown


class Backtest:
    """A log cut in two, and the pairs and methods to be tried on it."""

    def __init__(
        self, topology: Topology, log: OutageLog, settings: Settings, options: BacktestOptions
    ) -> None:
        start, end = log.window
        split = start + options.train * (end - start)
        self.times = start, split, end
        self.history = log.history(options.stable_after_s)
        past, future = (
            {link: ahw.during(part) for link, ahw in self.history.items()}
            for part in ((-inf, split), (split, end))
        )
        self.inputs, self._outages = PlanningInput(topology, past), outages_of(future)
        if not self._outages:
            raise InputError(f"{log.source}: its later part has no outages to score on.")
        self._connected = list(filter(Graph(topology).connects, pairs_of(topology)))
        if not self._connected:
            raise InputError(f"{topology.name}: no two switches are connected.")
        self.pairs = _sample(self._connected, options.pairs)
        self.methods = methods_of(settings, options.strategies)
        self._ahw, self._future = replace(settings, strategy="ahw"), what_happened(future)
        self._failures = ObservedFailures(self.inputs.net(settings), self._future)

    def run(self, progress: Progress = lambda _: None) -> Evaluation:
        topology, quickest = (
            self.inputs.topology,
            Settings(strategy="shortest", paths=1, backup="none"),
        )
        shortest = choose_paths(topology, self.inputs.model, self.pairs, quickest)
        unavoidable = unavoidable_downtime_min(topology, self._future, self.pairs)
        outcomes = {method: self._try(method, progress) for method in self.methods}
        rows = {
            method: [*_rows(method, outcome, shortest, unavoidable)]
            for method, outcome in outcomes.items()
        }
        findings = self._findings(outcomes)
        start, split, end = (datetime.fromtimestamp(time, timezone.utc) for time in self.times)
        return Evaluation(
            start,
            split,
            end,
            len(self.inputs.evidence.all_outages),
            len(self._outages),
            len(self.pairs),
            len(self._connected),
            fmean(unavoidable.values()),
            tuple(_score(method, rows[method], outcomes[method].sets) for method in self.methods),
            # The total of n exponential outages has a standard error of sqrt(2 / n).
            uncertainty=2 * sqrt(2 / len(self._outages)),
            history_ratio=findings.paths.ours / findings.paths.theirs
            if findings.paths.theirs
            else None,
            history_p_value=findings.paths.p_value,
            verdict=" ".join(sentences(findings)),
            rows=tuple(chain.from_iterable(rows.values())),
        )

    def _try(self, method: Method, progress: Progress = lambda _: None) -> _Outcome:
        try:
            inputs = self.inputs
            sets = choose_paths(
                inputs.topology, inputs.model, self.pairs, method.settings, progress
            )
        except InputError as error:
            is_renamed = method.name != name_of(method.settings.strategy)
            raise InputError(f"{method.name}: {error}" if is_renamed else str(error)) from None
        return self._outcome(sets)

    def _outcome(self, sets: dict[Pair, PathSet]) -> _Outcome:
        failures = self._failures
        broken = Counter(
            case for paths in sets.values() for case in numbers_in(failures.broken(paths)).tolist()
        )
        return _Outcome(
            sets,
            observed_downtime_min(self.inputs.topology, self._future, sets),
            {pair: failures.downtime_min(pair, paths) for pair, paths in sets.items()},
            {self._future[case].links: pairs for case, pairs in broken.items()},
        )

    def _findings(self, outcomes: Mapping[Method, _Outcome]) -> Findings:
        topology, ahw = self.inputs.topology, Method("ahw", self._ahw)
        learned = outcomes.get(ahw) or self._try(ahw)
        no_history = PlanningInput(topology, {}).model
        blind = self._outcome(choose_paths(topology, no_history, self.pairs, self._ahw))
        alone = (
            self._outcome({pair: PathSet(paths.working) for pair, paths in each.sets.items()})
            for each in (learned, blind)
        )
        best = min(outcomes, key=lambda method: fmean(outcomes[method].downtime.values()))
        lead = self._compare(outcomes[best], learned)
        return Findings(
            self._compare(learned, blind),
            self._compare(*alone) if self._ahw.backup != "none" else None,
            (fmean(learned.with_net.values()), fmean(blind.with_net.values()))
            if self._ahw.safety_net
            else None,
            (best.options, lead) if lead.incidents and lead.ours < lead.theirs else None,
            len(outcomes),
        )

    def _compare(self, ours: _Outcome, theirs: _Outcome) -> Comparison:
        minutes = fmean(ours.downtime.values()), fmean(theirs.downtime.values())
        return compare(self._outages, ours.pairs_down, theirs.pairs_down, minutes)


def _sample(pairs: list[Pair], most: int) -> list[Pair]:
    """The same pairs on every run."""
    if not most or len(pairs) <= most:
        return pairs
    return [pairs[at] for at in sorted(Random(0).sample(range(len(pairs)), most))]


def _rows(
    method: Method,
    outcome: _Outcome,
    shortest: Mapping[Pair, PathSet],
    unavoidable: Mapping[Pair, float],
) -> Iterator[Json]:
    for pair, paths in outcome.sets.items():
        working, least_ms = paths.working, shortest[pair].working[0].latency_ms
        yield {
            "strategy": method.name,
            "paths": method.settings.paths,
            "backup": method.settings.backup,
            "source": pair[0],
            "target": pair[1],
            "downtime_min_per_year": outcome.downtime[pair],
            "downtime_with_net_min_per_year": outcome.with_net[pair],
            "unavoidable_min_per_year": unavoidable[pair],
            "stretch": working[0].latency_ms / least_ms if least_ms else None,
            "slowest_stretch": working[-1].latency_ms / least_ms if least_ms else None,
        }


def _score(method: Method, rows: Sequence[Json], sets: Mapping[Pair, PathSet]) -> Score:
    def mean(key: str) -> float:
        return fmean([row[key] for row in rows if row[key] is not None] or [1.0])

    downtime = [row["downtime_min_per_year"] for row in rows]
    return Score(
        method.name,
        method.settings.paths,
        method.settings.backup,
        fmean(downtime),
        max(downtime),
        downtime.count(0.0) / len(downtime),
        mean("stretch"),
        mean("slowest_stretch"),
        max((found.gap for found in sets.values() if found.gap is not None), default=None),
        mean("downtime_with_net_min_per_year"),
    )
