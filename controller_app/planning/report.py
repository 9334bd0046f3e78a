"""An evaluation as one HTML page that needs nothing else."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from rich.cells import cell_len

from controller_app.availability.ahw import History
from controller_app.availability.intervals import Intervals, duration_s, intersection
from controller_app.availability.risks import RiskGroup
from controller_app.availability.scenarios import DAY_S
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.topology import Topology
from controller_app.planning import figures, wording
from controller_app.planning.comparison import SIGNIFICANCE
from controller_app.planning.evaluation import Backtest, Evaluation
from controller_app.planning.figures import COLOURS, GREY, INK, PLAIN, as_html
from controller_app.planning.inputs import PlanningInput
from controller_app.planning.maps import Marking, draw_map
from controller_app.planning.score_wording import backtest_sentences, score_table
from controller_app.planning.wording import Table, counted
from controller_app.routing.reports import group_json

#: A table may break a word of more characters than this.
_LONG_WORD = 14

Links = frozenset[str]


def render(package: str, **values: object) -> str:
    """That package's report.html, which may extend the page that is here."""
    loader = ChoiceLoader([PackageLoader(package, "."), PackageLoader(__package__, ".")])
    templates = Environment(loader=loader, autoescape=True)
    templates.filters["least_width"] = _least_width
    templates.tests["long"] = lambda text: _longest_word(text) > _LONG_WORD
    return templates.get_template("report.html").render(values)


def _longest_word(text: object) -> int:
    return max(map(cell_len, str(text).split()), default=0)


def _least_width(table: Table) -> int:
    """In characters, with each cell wrapped between its words, and within long ones."""
    columns = zip(table.headings, *table.rows, strict=True)
    widths = [2 + min(_LONG_WORD, max(map(_longest_word, column))) for column in columns]
    return sum(widths if table.headings[-1] else widths[:-1])  # a note has a line of its own


def group_markings(groups: Sequence[tuple[str, Links]]) -> dict[Links, Marking]:
    """Names with the same links share a marking. Those after the last colour share a grey one."""
    names: dict[Links, list[str]] = {}
    for name, links in groups:
        names.setdefault(links, []).append(name)
    markings = {
        links: Marking(", ".join(names[links]), links, colour)
        for links, colour in zip(names, COLOURS, strict=False)
    }
    rest = [links for links in names if links not in markings]
    others = Marking(f"the other {len(rest):,}", Links().union(*rest), GREY)
    return markings | dict.fromkeys(rest, others)


def render_report(backtest: Backtest, result: Evaluation, log: OutageLog) -> str:
    topology, history = backtest.inputs.topology, backtest.history
    whole = PlanningInput(topology, history)
    learned = [(group.name, Links(group.links)) for group in whole.groups]
    declared = [(risk, links) for risk, links in topology.risk_groups.items() if links]
    markings = group_markings([*learned, *declared])
    failed = sorted(history, key=lambda link: -duration_s(history[link].failed))
    failed = [link for link in failed if history[link].failed]
    grouped = [link for links in markings for link in sorted(links) if link in failed]
    rows = [*dict.fromkeys([*grouped, *failed])][: figures.MOST_TIMELINE_ROWS]
    return render(
        __package__,
        topology=topology,
        log_name=Path(log.source).name,
        verdict=result.verdict,
        method=backtest_sentences(result),
        significance=SIGNIFICANCE,
        left_out=[*_left_out(topology, result, log, history)],
        scores=score_table(result),
        groups=wording.group_table([*map(group_json, whole.groups)]),
        blackouts=len(whole.evidence.blackouts),
        declared=_declared_table(topology, declared, whole.groups, history),
        learned_colours={name: markings[links].colour for name, links in learned},
        declared_colours={name: markings[links].colour for name, links in declared},
        comparison=_draw_comparison(result),
        map=draw_map(topology, [*dict.fromkeys(markings.values())]),
        timeline=_draw_timeline(rows, history, markings, result),
        rows=len(rows),
        failed=len(failed),
    )


def _left_out(
    topology: Topology, result: Evaluation, log: OutageLog, history: History
) -> Iterator[str]:
    if log.skipped_rows:
        yield f"{counted(log.skipped_rows, 'row')} of the log that could not be read."
    if unscored := result.connected_pairs - result.pairs:
        yield f"{unscored:,} of the {result.connected_pairs:,} connected pairs (--pairs)."
    size = len(topology.switches)
    if apart := size * (size - 1) // 2 - result.connected_pairs:
        yield f"{counted(apart, 'pair')} that the map does not connect."
    if unseen := len(topology.links.keys() - history.keys()):
        yield f"The log never names {counted(unseen, 'link')}. Such a link counts as always up."


def _declared_table(
    topology: Topology,
    declared: Sequence[tuple[str, Links]],
    learned: Sequence[RiskGroup],
    history: History,
) -> Table:
    rows = [
        (
            risk,
            "-" if (chance := topology.risks[risk]) is None else f"{chance:g}",
            len(_together(links, history)),
            ", ".join(group.name for group in learned if group.declared == risk) or "-",
            ", ".join(sorted(links)),
        )
        for risk, links in declared
    ]
    return Table(("risk", ">probability", ">times all down", "seen as", "links"), rows)


def _together(links: Links, history: History) -> Intervals:
    return intersection(*(history[link].failed if link in history else () for link in links))


@as_html
def _draw_timeline(
    figure: Figure,
    links: Sequence[str],
    history: History,
    markings: Mapping[Links, Marking],
    result: Evaluation,
) -> None:
    """An outage has the colour of the largest group that was down as a whole."""

    def in_days(times: Intervals) -> Intervals:
        return tuple((down / DAY_S, up / DAY_S) for down, up in times)

    rows = {link: [(GREY, in_days(history[link].failed))] for link in links}
    for group in sorted((g for g in markings if markings[g].colour != GREY), key=len):
        layer = markings[group].colour, in_days(_together(group, history))
        for link in group & rows.keys():
            rows[link].append(layer)
    start, split, end = (t.timestamp() / DAY_S for t in (result.start, result.split, result.end))
    axes: Any = figures.add_outages(figure, rows, (start, end))
    axes.axvspan(split, end, color=figures.SHADE, zorder=0)
    axes.set_title("planned on", loc="left")
    axes.set_title("scored on", loc="right")
    ticks = AutoDateLocator(minticks=2, maxticks=6 if figures.is_narrow(figure) else 9)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=ticks, major_formatter=ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]


@as_html
def _draw_comparison(figure: Figure, result: Evaluation) -> None:
    names = [f"{s.strategy}, {s.paths} working, backup {s.backup}" for s in result.scores]
    minutes = [score.downtime_min_per_year for score in result.scores]
    axes, share = figures.add_rows(figure, names, 0.2)
    bars = axes.barh(range(len(names)), minutes, share, color=PLAIN)
    axes.bar_label(bars, [*map(wording.figure, minutes)], padding=3)
    label = "the map had no way at all"
    line = axes.axvline(result.unavoidable_min_per_year, color=INK, ls=":", lw=1, label=label)
    axes.set(xlabel="minutes down a year, for the mean pair", xlim=(0, 1.2 * max(minutes) or 1))
    axes.locator_params("x", nbins=4 if figures.is_narrow(figure) else 7)
    axes.xaxis.set_major_formatter("{x:,g}")
    figures.add_legend(figure, [line])
