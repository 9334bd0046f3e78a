"""Judging methods on the future: plan on the earlier part of a log, and score on the later."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from itertools import starmap
from math import inf
from random import Random
from statistics import fmean

from controller_app.availability.scenarios import what_happened
from controller_app.errors import InputError
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.topology import Topology
from controller_app.planning.backtest_options import BacktestOptions
from controller_app.planning.inputs import PlanningInput, pairs_of
from controller_app.planning.survival import ObservedFailures
from controller_app.routing.downtime import observed_downtime_min, unavoidable_downtime_min
from controller_app.routing.path_sets import Progress, choose_paths
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.search import Graph
from controller_app.routing.settings import STRATEGY_NAMES, Settings, is_custom, name_of

#: The backup paper's three: one shortest path with FPR, with SSR, and alone.
BACKUP_PAPER = ("fpr", "ssr", "none")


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
        self.inputs, self._future = PlanningInput(topology, past), future
        if not any(ahw.failed for ahw in future.values()):
            raise InputError(f"{log.source}: its later part has no outages to score on.")
        self._connected = list(filter(Graph(topology).connects, pairs_of(topology)))
        if not self._connected:
            raise InputError(f"{topology.name}: no two switches are connected.")
        self.pairs = _sample(self._connected, options.pairs)
        named = [*filter(is_custom, [settings.strategy]), *options.strategies]
        self.methods = [replace(settings, strategy=strategy) for strategy in named]
        if all(map(is_custom, named)):
            self.methods += [replace(settings, strategy=name) for name in STRATEGY_NAMES]
            # A good backup hides much of the difference between working paths.
            self.methods += [
                replace(settings, strategy=s, backup="none") for s in ("ahw", "suurballe")
            ]
            alone = replace(settings, strategy="shortest", paths=1)
            self.methods += [replace(alone, backup=backup) for backup in BACKUP_PAPER]
        self.methods = list(dict.fromkeys(self.methods))

    def run(self, progress: Progress = lambda _: None) -> Evaluation:
        topology, model = self.inputs.topology, self.inputs.model
        future = what_happened(self._future)
        quickest = Settings(strategy="shortest", paths=1, backup="none")
        shortest = choose_paths(topology, model, self.pairs, quickest)
        scores, failures = [], ObservedFailures(self.inputs.net(self.methods[0]), future)
        for method in self.methods:
            sets = choose_paths(topology, model, self.pairs, method, progress)
            downtime = list(observed_downtime_min(topology, future, sets).values())
            score = _score(method, sets, shortest, downtime)
            with_net = fmean(starmap(failures.downtime_min, sets.items()))
            scores.append(replace(score, downtime_with_net_min_per_year=with_net))
        start, split, end = (datetime.fromtimestamp(time, timezone.utc) for time in self.times)
        return Evaluation(
            start,
            split,
            end,
            len(self.inputs.evidence.all_outages),
            sum(len(ahw.failed) for ahw in self._future.values()),
            len(self.pairs),
            len(self._connected),
            fmean(unavoidable_downtime_min(topology, future, self.pairs).values()),
            tuple(scores),
        )


def _sample(pairs: list[Pair], most: int) -> list[Pair]:
    """The same pairs on every run."""
    if not most or len(pairs) <= most:
        return pairs
    return [pairs[at] for at in sorted(Random(0).sample(range(len(pairs)), most))]


def _score(
    method: Settings,
    sets: dict[Pair, PathSet],
    shortest: dict[Pair, PathSet],
    downtime: Sequence[float],
) -> Score:
    def stretch(rank: int) -> float:
        both = ((sets[p].working[rank].latency_ms, shortest[p].working[0].latency_ms) for p in sets)
        return fmean([ours / least for ours, least in both if least] or [1.0])

    return Score(
        name_of(method.strategy),
        method.paths,
        method.backup,
        fmean(downtime),
        max(downtime),
        downtime.count(0.0) / len(downtime),
        stretch(0),
        stretch(-1),
        max((found.gap for found in sets.values() if found.gap is not None), default=None),
    )
