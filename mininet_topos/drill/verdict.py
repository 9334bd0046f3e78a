"""A drill's verdict, which the terminal, the report, JSON and JUnit XML all show alike."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from controller_app.errors import printable, some
from controller_app.planning.wording import Json, counted, figure
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.comparison import Comparison, Subject
from mininet_topos.drill.results import (
    STOPPED,
    VERDICTS,
    Result,
    listed,
    shown_ms,
    unordered,
    verdict_of,
)
from mininet_topos.drill.runner import MOST_HOSTS, MOST_STREAMS
from mininet_topos.topologies.spec import LabSpec

TOO_SLOW = "This machine could not keep up at times, so some loss may be its own."


@dataclass(frozen=True)
class Verdict:
    """What a drill or a soak found, by which rule, under which conditions, and of what not."""

    #: failed, passed, idle or stopped.
    word: str
    headline: str
    rule: str
    conditions: str
    left_out: Sequence[str]
    #: False for a pass that shows nothing about failover: none was timed, or no limit was set.
    is_tested: bool = True

    def as_json(self) -> Json:
        texts = {key: getattr(self, key) for key in ("headline", "rule", "conditions", "left_out")}
        conclusive = self.is_tested and self.word in ("passed", "failed")
        return {"verdict": self.word, "conclusive": conclusive, **texts}

    def __str__(self) -> str:
        lines = [self.headline, f"  Rule: {self.rule}", f"  Conditions: {self.conditions}"]
        lines += (f"  Left out: {what}" for what in self.left_out)
        return "\n".join(map(printable, lines))


def drill_verdict(
    spec: LabSpec, comparison: Comparison, rules: Rules, setting: str, error: str | None = None
) -> Verdict:
    """That of the first subject. `setting` describes the controllers and the lab.

    `error` is what ended the drill, if that was no signal.
    """
    first, *others = comparison.subjects
    results, runs = comparison.outcomes, first.all_runs
    word = verdict_of(results, comparison.is_complete)
    is_tested = word != "passed" or any(run.is_timed for run in runs)
    opening = word.capitalize() if is_tested else "No failover was timed"
    if not comparison.is_complete:
        stopped = "after {} of {} runs".format(*comparison.runs)
        opening += f" {stopped}, with no verdict" if word == STOPPED else f", and stopped {stopped}"
    counts = Counter(result.verdict for result in results)
    words = {} if is_tested else {"passed": "only cut hosts off until the repair"}
    tally = ", ".join(f"{counts[v]} {words.get(v, v)}" for v in VERDICTS if counts[v])
    whose = f" under {first.name}" * bool(others)
    headline = [f"{opening}: of {counted(len(results), 'case')}{whose}, {tally}."]
    headline += [f"It ended with an error: {error}."] * bool(error)
    headline += [f"{r.name}: {r.reason}." for r in results if r.verdict == "failed"][:1]
    return Verdict(
        word,
        " ".join([*headline, *_costs(runs, comparison.resolution_ms)]),
        _rule(spec, rules),
        " ".join(filter(None, _conditions(spec, comparison, rules, setting))),
        [*_left_out(spec, comparison)],
        is_tested,
    )


def _costs(runs: Sequence[Result], resolution_ms: float) -> Iterator[str]:
    """Traffic that never returned has no cost, since the drill only stopped waiting for it."""
    which = " that traffic recovered from" * any(run.stranded for run in runs)
    failure = max((r for r in runs if r.is_timed), key=attrgetter("lost_ms"), default=None)
    if not failure:
        return
    cost = shown_ms(failure.lost_ms, resolution_ms)
    yield f"The worst failure{which}, {failure.name}, cost {cost} ms of traffic."
    repairs = (run for run in runs if not (run.stranded or run.stranded_after_repair))
    repair = max(repairs, key=attrgetter("repair_lost_ms"), default=None)
    if repair and repair.repair_lost_ms > failure.lost_ms:
        yield f"The repair of {repair.name} cost more: {figure(repair.repair_lost_ms)} ms."


def _rule(spec: LabSpec, rules: Rules) -> str:
    most_ms = rules.max_loss_ms
    return (
        "After each failure and each repair, all traffic that has a way returns within "
        f"{rules.patience_s:g} s"
        + (
            ". Its loss has no limit (--max-loss-ms)."
            if most_ms is None
            else f", at a cost of at most {most_ms:g} ms."
        )
        + " No frame leaves its VLAN." * spec.topology.has_vlans
    )


def _conditions(spec: LabSpec, comparison: Comparison, rules: Rules, setting: str) -> Iterator[str]:
    how = {
        "cut": "was cut",
        "silence": "dropped all frames with its ports up",
        "loss": f"dropped {rules.loss_percent:g}% of its frames",
        "flap": "flapped",
    }
    repeats = f", in each of {comparison.repeats} runs" * (comparison.repeats > 1)
    yield f"Each part {how[rules.by]}{repeats}."
    yield setting
    switches = any(spec.is_switch(part) for case in comparison.cases for part in case)
    if rules.controller_dead and switches and rules.by in ("cut", "flap"):
        yield "For the repair of a switch, the controller was started again."
    yield (
        f"A case times up to {MOST_STREAMS} {rules.traffic.upper()} streams"
        + " by their longest stall" * (rules.traffic == "tcp")
        + f", and sees nothing shorter than {comparison.resolution_ms:g} ms."
    )
    if any(s.unsent for each in comparison.subjects for run in each.all_runs for s in run.streams):
        yield TOO_SLOW


def _left_out(spec: LabSpec, comparison: Comparison) -> Iterator[str]:
    others, results = comparison.subjects[1:], comparison.outcomes
    for subject in comparison.subjects:
        yield from _never_worked(subject, f" under {subject.name}" * bool(others))
    names: dict[str, list[str]] = {}
    for result in results:
        if result.verdict != "failed" and not result.is_timed:
            names.setdefault(result.note, []).append(result.name)
    for why, own in names.items():
        yield f"{counted(len(own), 'case')}, {'each ' * (len(own) > 1)}since {why}: {some(own)}."
    if apart := [r.name for r in results if r.disconnected and r.streams]:
        yield f"The loss of the pairs that had no way at all without {some(apart)}."
    planned = spec.links_of(*(part for case in comparison.planned for part in case))
    if spared := [link for link in spec.topology.links if link not in planned]:
        yield f"{counted(len(spared), 'link')} in no case: {some(spared)}."
    if (hosts := len(spec.hosts.keys() - spec.routers)) > MOST_HOSTS:
        yield f"In each case, all of the {hosts:,} hosts but the nearest {MOST_HOSTS}."
    if others:
        rivals = some([subject.name for subject in others])
        yield f"The runs under {rivals}, which are compared and do not count for this verdict."


def _never_worked(subject: Subject, whose: str) -> Iterator[str]:
    kinds = {"": subject.unreachable, "Some addresses of ": subject.partly_unreachable}
    for what, pairs in kinds.items():
        if both := unordered(pairs):
            count = counted(len(both), "pair")
            yield f"{what}{count} that never worked{whose}, with nothing failed: {listed(both)}."
