"""A drill as one HTML page that needs nothing else."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from controller_app.planning import figures
from controller_app.planning.report import render
from mininet_topos.drill import results as found
from mininet_topos.drill.cases import AND
from mininet_topos.drill.comparison import Comparison
from mininet_topos.drill.results import Result
from mininet_topos.drill.soak import SoakResult
from mininet_topos.topologies.spec import LabSpec

WORST_CASES, PLOTTED_CASES = 4, 60
_RED, _BLUE = figures.COLOURS[:2]
_LOOKS: dict[str, Any] = {
    "failed": {"color": _RED, "lw": 4},
    "passed": {"color": _BLUE, "lw": 1.6},
    "idle": {"color": "#66707c", "lw": 1.2, "ls": "--"},
}


def drill_report(spec: LabSpec, setting: str, comparison: Comparison) -> str:
    """A link looks like the worst verdict of the first subject's cases that took it down."""
    results = comparison.results
    worst_last = sorted(results, key=lambda result: -found.VERDICTS.index(result.verdict))
    looks = {
        k: _LOOKS[result.verdict] for result in worst_last for k in spec.links_of(*result.parts)
    }
    measured = [result for result in results if result.streams]
    measured.sort(key=lambda r: (r.verdict != "failed", -r.lost_ms - r.repair_lost_ms))
    return render(
        __package__,
        topology=spec.topology,
        verdict=found.verdict_of(results),
        summary=found.summary(results, comparison.resolution_ms),
        remarks=[*comparison.remarks()],
        first=None if comparison.is_single else comparison.subjects[0].name,
        side_by_side=comparison.table(),
        spread=not comparison.is_single and Markup(_draw_runs(comparison)),
        setting=setting,
        map=Markup(figures.draw_map(spec.topology, looks)),
        cases=found.table(results, comparison.resolution_ms),
        failed=[result for result in results if result.verdict == "failed"],
        apart=[(r.name, len(r.disconnected), found.listed(r.disconnected)) for r in results],
        gaps=measured and Markup(_draw_gaps(measured)),
        worst=measured and Markup(_draw_losses(measured[:WORST_CASES])),
    )


def soak_report(spec: LabSpec, setting: str, verdict: Result, soak: SoakResult) -> str:
    colours = [figures.COLOURS[n % len(figures.COLOURS)] for n in range(len(soak.groups))]
    looks = {
        link: figures.marked(colour)
        for group, colour in zip(soak.groups, colours, strict=True)
        for link in group.links
    }
    return render(
        __package__,
        topology=spec.topology,
        verdict=verdict.verdict,
        summary=f"{verdict.verdict.capitalize()}: {soak}",
        setting=setting,
        map=Markup(figures.draw_map(spec.topology, looks)),
        failed=[verdict] * bool(verdict.reason),
        soak=soak,
        colours=colours,
    )


@matplotlib.rc_context(figures.STYLE)
def _draw_runs(comparison: Comparison) -> str:
    """Above, each subject's distribution over all its runs. Below, each run of each case."""
    cases, subjects = comparison.cases[:PLOTTED_CASES], comparison.subjects
    heights = 2.6, 0.6 + len(cases) * (0.12 + 0.08 * len(subjects))
    figure = Figure(figsize=(10, sum(heights)), layout="constrained")
    whole, each = figure.subplots(2, sharex=True, height_ratios=heights)
    looks = zip(cycle(figures.COLOURS), cycle("os^Dv"), cycle(["-", "--", "-.", ":"]))
    for number, (subject, (colour, marker, dashes)) in enumerate(
        zip(subjects, looks, strict=False)
    ):
        all_ms = [ms for case in comparison.cases for ms in subject.lost_ms(case)]
        look = {"color": colour, "marker": marker, "label": f"{subject.name[:40]} ({len(all_ms)})"}
        whole.plot([], [], dashes, **look)
        if all_ms:
            whole.ecdf(all_ms, color=colour, ls=dashes, lw=2)
        shift = 0.7 * ((number + 0.5) / len(subjects) - 0.5)
        for row, runs_ms in enumerate(map(subject.lost_ms, cases)):
            each.plot(
                runs_ms, [row + shift] * len(runs_ms), color=colour, marker=marker, ms=4, lw=1
            )
    whole.set_xscale("symlog", linthresh=10 * comparison.resolution_ms)
    whole.yaxis.set_major_formatter("{x:.0%}")
    whole.set(ylabel="runs that lost at most that", ylim=(0, 1.03))
    whole.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), title="subject (runs)")
    each.set_yticks(range(len(cases)), [AND.join(case)[:40] for case in cases])
    each.set(xlabel="ms lost", ylim=(len(cases) - 0.5, -0.5))
    each.set_xlim(left=-0.3 * comparison.resolution_ms)
    for axes in (whole, each):
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(labelbottom=True)
        axes.grid(color="#e6eaef")
        axes.spines[["top", "right"]].set_visible(False)
    return figures.as_svg(figure, "runs")


@matplotlib.rc_context(figures.STYLE)
def _draw_gaps(results: Sequence[Result]) -> str:
    longest_ms = [
        max((gap.length_ms for gap in stream.gaps), default=0)
        for result in results
        for stream in result.streams
    ]
    figure = Figure(figsize=(10, 2.8))
    axes = figure.add_subplot()
    axes.ecdf(longest_ms, color=_BLUE, lw=2)
    if max(longest_ms) > 200:
        axes.set_xscale("symlog", linthresh=10)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set(xlabel="a stream's longest gap, in ms", ylabel="streams with at most that")
    axes.set(xlim=(0, 1.1 * max(1, *longest_ms)), ylim=(0, 1.03))
    axes.grid(color="#e6eaef")
    axes.spines[["top", "right"]].set_visible(False)
    return figures.as_svg(figure, "gaps")


@matplotlib.rc_context(figures.STYLE)
def _draw_losses(results: Sequence[Result]) -> str:
    figure = Figure(figsize=(10, 0.3 + 1.7 * len(results)), layout="constrained")
    for number, result in enumerate(results, start=1):
        axes = figure.add_subplot(len(results), 1, number)
        ends_ms = [sum(gap) for stream in result.streams for gap in stream.gaps]
        end_ms = 1.1 * max(result.repaired_at_ms + 500, *ends_ms, 0)
        for stream, colour, dashes in zip(
            result.streams, figures.COLOURS, ["-", "--", "-.", ":"], strict=False
        ):
            times_ms, lost_ms = [-0.03 * end_ms], [0.0]
            for gap in stream.gaps:
                times_ms += gap.at_ms, sum(gap)
                lost_ms += lost_ms[-1], lost_ms[-1] + gap.length_ms
            seconds = [ms / 1000 for ms in (*times_ms, end_ms)]
            label = f"{stream.source} to {stream.target}"
            axes.plot(seconds, [*lost_ms, lost_ms[-1]], dashes, color=colour, label=label)
        axes.axvspan(0, result.repaired_at_ms / 1000, color="#eef2f7", zorder=0)
        axes.set_title(f"{result.name[:100]}: {result.verdict}", loc="left", weight="bold")
        axes.set(ylabel="ms lost so far")
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel("seconds since the failure")
    return figures.as_svg(figure, "losses")
