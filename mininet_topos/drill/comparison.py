"""All runs of a drill's cases under each subject, and how the subjects compare."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from controller_app.errors import some
from controller_app.formats.outages.writer import as_text_cell
from controller_app.planning.wording import Json, Table, counted, figure
from controller_app.planning.worst import Harm
from controller_app.routing.paths import Pair
from mininet_topos.drill import results as found
from mininet_topos.drill import statistics
from mininet_topos.drill.cases import AND, Parts, Rules
from mininet_topos.drill.results import NO_RECOVERY, NOT_RUN, UNFINISHED, VERDICTS, Result
from mininet_topos.drill.runner import MOST_STREAMS, rate_for, resolution_ms
from mininet_topos.emulation.traffic import DEFAULT_RATE_PPS
from mininet_topos.topologies.spec import LabSpec

_OF_A_RUN = "lost_ms", "repair_lost_ms", "longest_gap_ms", "reordered", "retransmitted"
#: In a run's row, these are means over its streams.
_OF_A_STREAM = "hops_before", "hops_during", "delay_before_ms", "delay_during_ms"


@dataclass
class Subject:
    """A controller with its settings, and what its runs have found."""

    name: str
    #: By case, in the order of the runs.
    runs: dict[Parts, list[Result]] = field(default_factory=dict)
    #: The pairs that got nothing through even before the first failure.
    unreachable: set[Pair] = field(default_factory=set)
    #: Those that got through then, but not between all of their addresses.
    partly_unreachable: set[Pair] = field(default_factory=set)

    @property
    def all_runs(self) -> list[Result]:
        return [run for runs in self.runs.values() for run in runs]

    def add(self, run: Result) -> None:
        self.runs.setdefault(run.parts, []).append(run)

    def fail_the_rest(self, cases: Iterable[Parts], repeats: int, reason: str) -> None:
        for case in cases:
            runs = self.runs.setdefault(case, [])
            runs += [Result(case, "failed", reason)] * (repeats - len(runs))

    def worst(self, case: Parts) -> Result:
        """The run with the worst verdict, and of those, with no recovery or the most loss."""
        runs = self.runs.get(case) or [Result(case, NOT_RUN, "the drill ended before it")]
        return min(
            runs, key=lambda run: (VERDICTS.index(run.verdict), not run.stranded, -run.lost_ms)
        )

    def lost_ms(self, case: Parts) -> list[float]:
        """Of the runs that timed a failover."""
        return [run.lost_ms for run in self.runs.get(case, ()) if run.is_timed]

    def has_recovered(self, case: Parts) -> bool:
        """Whether all its runs have a time to compare, which is not just the drill's patience."""
        runs = self.runs.get(case, ())
        return bool(runs) and all(run.is_timed for run in runs)


@dataclass
class Comparison:
    """The first subject is the one that is tested, and the others are set against it."""

    planned: Sequence[Parts]
    subjects: Sequence[Subject]
    repeats: int
    rate_pps: int
    resolution_ms: float
    #: What the planner expects of each case that it chose.
    forecasts: Mapping[Parts, Json] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        spec: LabSpec,
        cases: Mapping[Parts, Harm | None],
        names: Iterable[str],
        repeats: int,
        rules: Rules,
    ) -> "Comparison":
        forecasts = {
            case: {"stranded_pairs": harm.stranded_pairs, "added_hops": harm.added_hops}
            for case, harm in cases.items()
            if harm
        }
        rate_pps, subjects = rate_for(spec, MOST_STREAMS, DEFAULT_RATE_PPS), [*map(Subject, names)]
        return cls([*cases], subjects, repeats, rate_pps, resolution_ms(spec, rules), forecasts)

    @property
    def cases(self) -> list[Parts]:
        """Those that have been run."""
        return [case for case in self.planned if case in self.subjects[0].runs]

    @property
    def results(self) -> list[Result]:
        return [*map(self.subjects[0].worst, self.cases)]

    @property
    def outcomes(self) -> list[Result]:
        """Of all planned cases, under the first subject. One passes only with all its runs."""
        first, outcomes = self.subjects[0], []
        for case in self.planned:
            worst, made = first.worst(case), len(first.runs.get(case, ()))
            if 0 < made < self.repeats and worst.verdict != "failed":
                why = f"the drill ended after {made} of its {self.repeats} runs"
                worst = Result(case, UNFINISHED, why, command=worst.command)
            outcomes.append(worst)
        return outcomes

    @property
    def is_complete(self) -> bool:
        made, planned = self.runs
        return made == planned

    @property
    def is_single(self) -> bool:
        return len(self.subjects) == self.repeats == 1

    @property
    def runs(self) -> tuple[int, int]:
        """How many have been made, of how many."""
        made = sum(len(subject.all_runs) for subject in self.subjects)
        return made, len(self.planned) * len(self.subjects) * self.repeats

    def ratio(self, subject: Subject, cases: Sequence[Parts]) -> statistics.Ratio | None:
        """Against the first, over those of these cases from which both recovered."""
        if not (common := self._common(subject, cases)):
            return None
        own, base = (
            [*zip(*map(s.lost_ms, common), strict=False)] for s in (subject, self.subjects[0])
        )
        return statistics.ratio(own, base, self.resolution_ms)

    def as_json(self) -> Json:
        first, *others = self.subjects
        whole: Json = {"complete": self.is_complete, "rate_pps": self.rate_pps}
        whole |= {"resolution_ms": self.resolution_ms}
        whole |= {"not_run": [case for case in self.planned if case not in first.runs]}
        against = {"against": {each.name: self._json(each) for each in others}} if others else {}
        return {**whole, **self._json(first), **against}

    def as_csv(self) -> str:
        text = io.StringIO()
        rows = csv.writer(text, lineterminator="\n")
        about = "resolution_ms", "crossing_pairs", "reason"
        rows.writerow(["subject", "failure", "run", "verdict", *_OF_A_RUN, *_OF_A_STREAM, *about])
        for subject in self.subjects:
            for number, run in (
                each for runs in subject.runs.values() for each in enumerate(runs, 1)
            ):
                row = [subject.name, run.name, number, run.verdict, *_figures(run)]
                row += self.resolution_ms, run.crossing_pairs, run.reason
                rows.writerow(as_text_cell(v) if isinstance(v, str) else v for v in row)
        return text.getvalue()

    def table(self) -> Table:
        if self.is_single:
            return found.table(self.results, self.resolution_ms)
        rows: list[tuple[object, ...]] = [
            (AND.join(case), *(self._cell(each, case) for each in self.subjects))
            for case in self.cases
        ]
        for name, text in found.FELT.items():
            cells = [text(subject.all_runs) for subject in self.subjects]
            rows += [(name, *cells)] * any(cell != "-" for cell in cells)
        return Table(("lost ms", *(f">{each.name}" for each in self.subjects)), rows)

    def remarks(self) -> Iterator[str]:
        """What the table needs said, and how the subjects compare."""
        if self.repeats > 1 and self.cases:
            yield (
                "Each figure is the median of the runs, with their range, and in brackets the "
                f"{statistics.CONFIDENCE:.0%} confidence interval."
                + " With ~, it differs from the first column's by no more than the noise."
                * (len(self.subjects) > 1)
            )
        for subject in self.subjects if len(self.subjects) > 1 else ():
            worst = [*map(subject.worst, self.cases)]
            if idle := [result.name for result in worst if result.verdict == "idle"]:
                yield f"Under {subject.name}, no pair's traffic crosses {some(idle)}."
            if failed := [result for result in worst if result.verdict == "failed"]:
                yield (
                    f"Under {subject.name}, {counted(len(failed), 'case')} failed. "
                    f"{failed[0].name}: {failed[0].reason}."
                )
        yield from map(self._sentence, self.subjects[1:])
        for case in (case for case in self.cases if case in self.forecasts):
            yield (
                "With no controller, the planner expects {} to strand {stranded_pairs:,} pairs of "
                "switches, and to add {added_hops:,} hops to the others' ways."
            ).format(AND.join(case), **self.forecasts[case])

    def _common(self, subject: Subject, cases: Sequence[Parts]) -> list[Parts]:
        return [c for c in cases if subject.has_recovered(c) and self.subjects[0].has_recovered(c)]

    def _sentence(self, subject: Subject) -> str:
        first, count = self.subjects[0].name, len(self._common(subject, self.cases))
        if not (both := self.ratio(subject, self.cases)):
            return f"No case has a time under both {subject.name} and {first}."
        said = f"Over the {counted(count, 'case')} that both carried, {subject.name} lost "
        said += f"{figure(both.times)} times as much as {first}"
        if not both.interval:
            return f"{said}. One run cannot tell that from noise: add --repeat."
        low, high = map(figure, both.interval)
        return f"{said} [{low} to {high}]" + (
            ", which is within the noise." if both.within_noise else "."
        )

    def _cell(self, subject: Subject, case: Parts) -> str:
        worst, runs_ms = subject.worst(case), subject.lost_ms(case)
        if worst.stranded or not runs_ms:
            words = {"passed": "disconnects", "failed": NO_RECOVERY if worst.streams else "failed"}
            return words.get(worst.verdict, worst.verdict)
        middle, (least, most), interval = statistics.spread(runs_ms, self.resolution_ms)
        text = found.shown_ms(middle, self.resolution_ms)
        if interval:
            text += " ({}-{}) [{}-{}]".format(*map(_short, (least, most, *interval)))
        both = subject is not self.subjects[0] and self.ratio(subject, [case])
        return (
            "failed, " * (worst.verdict == "failed") + "~" * bool(both and both.within_noise) + text
        )

    def _json(self, subject: Subject) -> Json:
        worst = [*map(subject.worst, self.cases)]
        answer = {
            "verdict": found.verdict_of(worst, self.is_complete),
            "unreachable": sorted(subject.unreachable),
            "failures": [self._case_json(subject, result) for result in worst],
        }
        if subject is self.subjects[0]:
            return answer
        both = self.ratio(subject, self.cases)
        cases = len(self._common(subject, self.cases))
        return answer | {"compared": both and {"cases": cases, **both._asdict()}}

    def _case_json(self, subject: Subject, worst: Result) -> Json:
        case, runs = worst.parts, subject.runs.get(worst.parts, ())
        runs_ms = [] if worst.stranded else subject.lost_ms(case)
        spread = statistics.spread(runs_ms, self.resolution_ms) if runs_ms else (None,) * 3
        answer = worst.as_json() | {
            "lost_ms": max((run.lost_ms for run in runs), default=0),
            "runs_lost_ms": [run.lost_ms if run.streams else None for run in runs],
            **dict(zip(("median_lost_ms", "range_ms", "interval_ms"), spread, strict=True)),
        }
        if subject is not self.subjects[0]:
            both = self.ratio(subject, [case])
            return answer | {"within_noise": both and both.within_noise}
        return answer | ({"forecast": self.forecasts[case]} if case in self.forecasts else {})


def _figures(run: Result) -> Iterator[float | None]:
    """Where traffic did not return, they would only say how long the drill waited."""
    unknown = (
        {"lost_ms", "longest_gap_ms", "hops_during", "delay_during_ms"} if run.stranded else set()
    )
    unknown |= {"repair_lost_ms", "longest_gap_ms"} if run.stranded_after_repair else set()
    for key in _OF_A_RUN:
        yield getattr(run, key) if run.streams and key not in unknown else None
    for key in _OF_A_STREAM:
        values = (getattr(stream, key) for stream in run.streams if key not in unknown)
        known = [value for value in values if value is not None]
        yield round(fmean(known), 3) if known else None


def _short(ms: float) -> str:
    return f"{ms:,.0f}" if ms >= 10 else f"{ms:.2g}"
