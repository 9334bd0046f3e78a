"""A drill or a soak as one HTML page that needs nothing else."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from controller_app.planning import figures
from controller_app.planning.figures import COLOURS, GREY, as_html
from controller_app.planning.maps import Marking, draw_map
from controller_app.planning.report import group_markings, render
from mininet_topos.drill import results as found
from mininet_topos.drill.cases import AND, Parts
from mininet_topos.drill.comparison import Comparison, Subject
from mininet_topos.drill.results import Result
from mininet_topos.drill.soak_results import SoakResult
from mininet_topos.drill.verdict import Verdict
from mininet_topos.topologies.spec import LabSpec

WORST_CASES, PLOTTED_CASES, LISTED_PAIRS = 4, 60, 40
#: So many rows of subjects' runs fit on a sheet of paper.
_RUNS_A_FIGURE = 45
_RED, _BLUE = COLOURS[:2]
_DASHES = "-", "--", "-.", ":"
_UNTIMED = "passed, but not timed"
#: The worst first.
_LOOKS: dict[str, Any] = {
    "failed": (_RED, 4),
    "passed": (_BLUE, 2.2),
    _UNTIMED: (_BLUE, 2.2, ":"),
    "idle": (GREY, 1.2, "--"),
}


def drill_report(spec: LabSpec, verdict: Verdict, comparison: Comparison, command: str) -> str:
    results = comparison.results
    measured = [result for result in results if result.streams]
    measured.sort(key=lambda r: (r.verdict != "failed", -r.lost_ms - r.repair_lost_ms))
    whole = [r for r in measured if not (r.stranded or r.stranded_after_repair)]
    plotted = [] if comparison.is_single else comparison.cases[:PLOTTED_CASES]
    step = max(1, _RUNS_A_FIGURE // (len(comparison.subjects) + 1))
    return render(
        __package__,
        topology=spec.topology,
        verdict=verdict,
        command=command,
        failed=[result for result in results if result.verdict == "failed"],
        remarks=[*comparison.remarks()],
        first=comparison.subjects[0].name,
        side_by_side=comparison.table(),
        spread=plotted and _draw_spread(comparison),
        runs=[_draw_runs(comparison, plotted[n : n + step]) for n in range(0, len(plotted), step)],
        unplotted=len(comparison.cases) - len(plotted),
        has_stranded=any(_stranded(s, comparison.cases) for s in comparison.subjects),
        cases=found.table(results, comparison.resolution_ms),
        apart=[
            (r.name, found.listed(r.disconnected, LISTED_PAIRS)) for r in results if r.disconnected
        ],
        unreachable=found.listed(found.unordered(comparison.subjects[0].unreachable), 10_000),
        map=draw_map(spec.topology, _markings(spec, comparison.outcomes)),
        gaps=whole and _draw_gaps(whole),
        worst=[*map(_draw_losses, measured[:WORST_CASES])],
    )


def soak_report(spec: LabSpec, verdict: Verdict, soak: SoakResult | None, command: str) -> str:
    groups = [(group.name, frozenset(group.links)) for group in (soak.groups if soak else ())]
    markings = group_markings(groups)
    colours = {name: markings[links].colour for name, links in groups}
    failed = {link for part in (soak.parts if soak else ()) for link in part.links}
    others = Marking("failed", failed.difference(*markings), figures.INK, 1.4)
    return render(
        __package__,
        topology=spec.topology,
        verdict=verdict,
        command=command,
        soak=soak,
        colours=colours,
        map=draw_map(spec.topology, [*dict.fromkeys(markings.values()), others]),
        timeline=soak and soak.parts and _draw_outages(soak, colours),
        most_rows=figures.MOST_TIMELINE_ROWS,
    )


def _markings(spec: LabSpec, results: Sequence[Result]) -> list[Marking]:
    def label(result: Result) -> str:
        return _UNTIMED if result.verdict == "passed" and not result.is_timed else result.verdict

    markings, taken = [], set[str]()
    for name, look in _LOOKS.items():
        links = spec.links_of(*(part for r in results if label(r) == name for part in r.parts))
        markings.append(Marking(name, links - taken, *look))
        taken |= links
    return markings


def _stranded(subject: Subject, cases: Sequence[Parts]) -> int:
    """How many of its runs of these cases had traffic that did not return."""
    return sum(bool(r.streams and r.stranded) for case in cases for r in subject.runs.get(case, ()))


def _keys(comparison: Comparison) -> list[Line2D]:
    looks = zip(comparison.subjects, cycle(COLOURS), cycle("os^Dv"), cycle(_DASHES))
    return [Line2D([], [], color=c, marker=m, ls=ls, label=s.name) for s, c, m, ls in looks]


def _add_loss_axis(axes: Axes, comparison: Comparison) -> float:
    """The same in each figure. Returns its end."""
    runs = (run for subject in comparison.subjects for run in subject.all_runs if run.is_timed)
    linear_ms = 10 * comparison.resolution_ms
    end_ms = 1.2 * max([linear_ms, *(run.lost_ms for run in runs)])
    if end_ms > 20 * linear_ms:
        axes.set_xscale("symlog", linthresh=linear_ms)
        end_ms *= 2
    axes.set(xlabel="ms lost", xlim=(-0.05 * linear_ms, end_ms))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.grid(axis="x")
    return end_ms


@as_html
def _draw_spread(figure: Figure, comparison: Comparison) -> None:
    """Each subject's distribution over all its runs."""
    axes, keys = figure.add_subplot(), _keys(comparison)
    end_ms = _add_loss_axis(axes, comparison)
    for subject, key in zip(comparison.subjects, keys, strict=True):
        if all_ms := sorted(ms for case in comparison.cases for ms in subject.lost_ms(case)):
            count = len(all_ms) + _stranded(subject, comparison.cases)
            shares = [n / count for n in (*range(len(all_ms) + 1), len(all_ms))]
            look: Any = {"color": key.get_color(), "ls": key.get_linestyle(), "lw": 2}
            axes.step([all_ms[0], *all_ms, end_ms], shares, where="post", **look)
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set(ylabel="runs that lost at most that", ylim=(0, 1.03))
    figures.add_legend(figure, keys)


@as_html
def _draw_runs(figure: Figure, comparison: Comparison, cases: Sequence[Parts]) -> None:
    subjects, keys = comparison.subjects, _keys(comparison)
    axes, share = figures.add_rows(figure, [*map(AND.join, cases)], 0.1 * (1 + len(subjects)))
    end_ms = _add_loss_axis(axes, comparison)
    for number, (subject, key) in enumerate(zip(subjects, keys, strict=True)):
        shift, colour = share * ((number + 0.5) / len(subjects) - 0.5), key.get_color()
        for row, case in enumerate(cases):
            runs_ms, marker = subject.lost_ms(case), key.get_marker()
            axes.plot(
                runs_ms, [row + shift] * len(runs_ms), color=colour, marker=marker, ms=4, lw=1
            )
            if _stranded(subject, [case]):
                axes.plot(end_ms, row + shift, "x", color=colour, mew=2, clip_on=False)
    figures.add_legend(figure, keys)


@as_html
def _draw_gaps(figure: Figure, results: Sequence[Result]) -> None:
    longest_ms = [
        max((gap.length_ms for gap in stream.gaps), default=0)
        for result in results
        for stream in result.streams
    ]
    axes = figure.add_subplot()
    axes.ecdf(longest_ms, color=_BLUE, lw=2, clip_on=False, zorder=3)
    if max(longest_ms) > 200:
        axes.set_xscale("symlog", linthresh=10)
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.set(xlabel="a stream's longest gap, in ms", ylabel="streams with at most that")
    axes.set(xlim=(0, 1.1 * max(1, *longest_ms)), ylim=(0, 1.03))
    axes.grid()


@as_html
def _draw_losses(figure: Figure, result: Result) -> None:
    figure.set_figheight(1.9)
    axes = figure.add_subplot()
    ends_ms = [sum(gap) for stream in result.streams for gap in stream.gaps]
    end_ms = 1.1 * max(result.repaired_at_ms + 500, *ends_ms, 0)
    for stream, colour, dashes in zip(result.streams, COLOURS, _DASHES, strict=False):
        times_ms, lost_ms = [-0.03 * end_ms], [0.0]
        for gap in stream.gaps:
            times_ms += gap.at_ms, sum(gap)
            lost_ms += lost_ms[-1], lost_ms[-1] + gap.length_ms
        if not result.stranded_after_repair:  # else nothing is known of what followed
            times_ms, lost_ms = [*times_ms, end_ms], [*lost_ms, lost_ms[-1]]
        label = f"{stream.source} to {stream.target}"
        axes.plot([ms / 1000 for ms in times_ms], lost_ms, dashes, color=colour, label=label)
    axes.axvspan(0, result.repaired_at_ms / 1000, color=figures.SHADE, zorder=0)
    outcome = found.NO_RECOVERY if result.stranded else result.verdict
    name = figures.shortened(result.name, 28 if figures.is_narrow(figure) else 70)
    figure.suptitle(f"{name}: {outcome}", x=0.01, ha="left", size=9, weight="bold")
    axes.set(xlabel="seconds since the failure", ylabel="ms lost so far")
    figures.add_legend(figure, axes.get_lines())


@as_html
def _draw_outages(figure: Figure, soak: SoakResult, colours: dict[str, str]) -> None:
    parts = soak.parts[: figures.MOST_TIMELINE_ROWS]
    rows = {part.name: [(colours.get(part.name, GREY), part.down)] for part in parts}
    axes = figures.add_outages(figure, rows, (0, soak.length_s))
    axes.locator_params("x", nbins=5)
    axes.set_xlabel("seconds since the start")
