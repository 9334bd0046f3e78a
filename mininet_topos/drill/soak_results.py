"""What a soak found, and its verdict."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import comb, floor
from statistics import fmean
from typing import NamedTuple

from controller_app.availability.intervals import Intervals, duration_s
from controller_app.errors import some
from controller_app.planning.wording import Json, Table, counted, duration, figure, percent
from controller_app.routing.paths import Pair
from mininet_topos.drill.results import STOPPED
from mininet_topos.drill.schedule import Schedule
from mininet_topos.drill.verdict import TOO_SLOW, Verdict


class GroupResult(NamedTuple):
    """A hidden group. `learned` is None where the controller cannot be asked."""

    name: str
    links: list[str]
    failures: int
    learned: bool | None


class PartResult(NamedTuple):
    """A link or a risk that failed, and when."""

    name: str
    links: list[str]
    down: Intervals


@dataclass(frozen=True)
class SoakResult:
    """Each availability is a share of the time, as the mean over the pairs."""

    length_s: float
    #: The longest down first.
    parts: list[PartResult]
    #: The share of each pair's packets that arrived.
    arrived: Mapping[Pair, float]
    rate_pps: int
    #: The planner's, for Fatewise's paths and safety net with no controller.
    forecast: float
    #: While the map had any way at all, on this schedule.
    connected: float
    groups: list[GroupResult]
    #: False if it was stopped early.
    complete: bool = True
    #: What went wrong with a controller that was to stay alive.
    trouble: str | None = None
    #: The most that a cut or a repair came late, and the packets that were due and not sent.
    late_s: float = 0.0
    unsent: int = 0

    @property
    def outages(self) -> int:
        return sum(len(part.down) for part in self.parts)

    @property
    def measured(self) -> float:
        return fmean(self.arrived.values())

    def as_json(self) -> Json:
        keys = "length_s", "outages", "measured", "forecast", "connected", "complete"
        return {key: getattr(self, key) for key in keys} | {
            "pairs": [*self.arrived],
            "measured_by_pair": [*self.arrived.values()],
            "groups": [group._asdict() for group in self.groups],
            "failed": [
                {"name": name, "links": links, "outages": len(down), "down_s": duration_s(down)}
                for name, links, down in self.parts
            ],
        }

    def availabilities(self) -> Table:
        rows = {
            "measured": self.measured,
            "the most that these failures allowed": self.connected,
            "the planner's forecast, for Fatewise's switches alone": self.forecast,
        }
        return Table(("", ">availability"), [(what, _rounded_down(x)) for what, x in rows.items()])

    def part_table(self) -> Table:
        rows = [
            (name, len(down), figure(duration_s(down)), ", ".join(links) * (links != [name]))
            for name, links, down in self.parts
        ]
        return Table(("failed", ">outages", ">s down", ""), rows)

    def group_table(self) -> Table:
        words = {True: "yes", False: "no", None: "unknown"}
        rows = [(g.name, g.failures, words[g.learned], ", ".join(g.links)) for g in self.groups]
        return Table(("hidden group", ">failures", "learned", "links"), rows)


def soak_verdict(
    schedule: Schedule, found: SoakResult | None, least_percent: float, setting: str
) -> Verdict:
    """`found` is None if it was stopped before it had a result."""
    rule = (
        f"At least {least_percent:.10g}% of the packets arrive, as the mean over the pairs."
        if least_percent
        else "None. Any availability passes until --min-availability is given."
    )
    conditions, planned = f"{schedule.origin} {setting}", duration(schedule.length_s)
    if not found:
        headline = "Stopped before it had a result."
        return Verdict(STOPPED, headline, rule, conditions, [f"All of the {planned}."])
    if found.trouble:
        word, opening = "failed", f"Failed, since {found.trouble}"
    elif not found.complete:
        word = STOPPED
        opening = f"Stopped after {duration(found.length_s)} of {planned}, with no verdict"
    elif 100 * found.measured < least_percent:
        word, opening = "failed", f"Failed, since the availability is below {least_percent:.10g}%"
    elif not found.outages:
        word, opening = "idle", "Idle, since nothing failed in that time"
    else:
        word, opening = "passed", "Passed" if least_percent else "Not judged, since it has no limit"
    (source, target), least = min(found.arrived.items(), key=lambda each: each[1])
    headline = (
        f"{opening}. Over {duration(found.length_s)} with {counted(found.outages, 'outage')}, "
        f"{_rounded_down(found.measured)} of the packets arrived, where about "
        f"{percent(found.connected)} was possible."
        + f" The worst pair, {source} to {target}, had {_rounded_down(least)}."
        * (least < max(found.arrived.values()))
    )
    return Verdict(
        word,
        headline,
        rule,
        " ".join([conditions, *_conditions(found)]),
        [*_left_out(schedule, found)],
        is_tested=word != "passed" or bool(least_percent),
    )


def _conditions(found: SoakResult) -> Iterator[str]:
    if found.parts:
        yield f"What failed, the longest down first: {some([part.name for part in found.parts])}."
    yield (
        f"{counted(len(found.arrived), 'pair')} of hosts sent {found.rate_pps} packets a second, "
        "one way."
    )
    if found.late_s > 1:
        yield f"Failures came up to {found.late_s:.0f} s late, since they were too many a second."
    if found.unsent:
        yield TOO_SLOW


def _left_out(schedule: Schedule, found: SoakResult) -> Iterator[str]:
    spec = schedule.spec
    if not found.complete:
        yield f"The last {duration(max(0, schedule.length_s - found.length_s))} of the schedule."
    if silent := (pairs := comb(len(spec.hosts), 2)) - len(found.arrived):
        yield f"{silent:,} of the {pairs:,} pairs of hosts, which sent nothing."
    failed = {link for part in found.parts for link in part.links}
    if spared := [link for link in spec.topology.links if link not in failed]:
        yield f"{counted(len(spared), 'link')} that never failed: {some(spared)}."
    if any(group.learned is None for group in found.groups):
        yield "Whether the hidden groups were learned, since the controller could not be asked."


def _rounded_down(share: float) -> str:
    """In percent, so that it never reaches a limit, or 100%, that the share itself does not."""
    return f"{floor(round(share * 1e5, 6)) / 1000:.3f}%"
