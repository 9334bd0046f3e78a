"""The report's figures, as SVG."""

import io
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from itertools import cycle
from math import cos, radians
from statistics import fmean
from typing import Any

import matplotlib
import networkx
from matplotlib.dates import ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from controller_app.availability.ahw import History
from controller_app.availability.intervals import duration_s
from controller_app.availability.risks import RiskGroup
from controller_app.availability.scenarios import DAY_S
from controller_app.network.distance import on_earth
from controller_app.network.topology import Topology
from controller_app.planning.evaluation import Evaluation

COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#807000")
PLAIN, INK = "#b4bcc6", "#1d2733"
MOST_LABELS = 120
MOST_TIMELINE_ROWS = 60

#: Text stays text, in the reader's own font, and a "$" in a name is no formula.
STYLE: Any = {"svg.fonttype": "none", "text.parse_math": False, "font.size": 9}

Point = tuple[float, float]


def group_colours(groups: Sequence[RiskGroup]) -> dict[str, str]:
    return dict(zip((group.name for group in groups), cycle(COLOURS), strict=False))


def marked(colour: str) -> Any:
    return {"color": colour, "lw": 2.6}


@matplotlib.rc_context(STYLE)
def draw_map(topology: Topology, looks: Mapping[str, Any]) -> str:
    """`looks` has the line style of each link that is not plain."""
    figure = Figure(figsize=(10, 7))
    axes, at = figure.add_subplot(), _positions(topology)
    drawn: Counter[frozenset[str]] = Counter()
    for link in topology.links.values():
        one, other = sorted(link.ends)
        nth = drawn[frozenset(link.ends)]
        drawn[frozenset(link.ends)] += 1
        bend = 0.12 * ((nth + 1) // 2) * (-1) ** nth  # parallel links fan out
        look: Any = looks.get(link.id, {"color": PLAIN, "lw": 1})
        line: Any = {
            "arrowstyle": "-",
            "connectionstyle": f"arc3,rad={bend}",
            "shrinkA": 0,
            "shrinkB": 0,
        }
        axes.add_artist(FancyArrowPatch(at[one], at[other], **line, **look))
    axes.scatter([x for x, _ in at.values()], [y for _, y in at.values()], 14, INK, zorder=3)
    for name, point in at.items() if len(at) <= MOST_LABELS else ():
        axes.annotate(name[:30], point, (4, 4), textcoords="offset points", size=8, color=INK)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    return as_svg(figure, "map")


@matplotlib.rc_context(STYLE)
def draw_timeline(history: History, groups: Sequence[RiskGroup], result: Evaluation) -> str:
    """The links of each group side by side, and then the others that were down the longest."""
    colours = link_colours(groups)
    worst = sorted(history, key=lambda link: -duration_s(history[link].failed))
    rows = list(dict.fromkeys([*colours, *(link for link in worst if history[link].failed)]))
    rows = rows[:MOST_TIMELINE_ROWS]
    figure = Figure(figsize=(10, 0.9 + 0.17 * len(rows)))
    axes: Any = figure.add_subplot()
    for row, link in enumerate(rows):
        bars = [(_day(down), (up - down) / DAY_S) for down, up in history[link].failed]
        axes.broken_barh(bars, (row - 0.4, 0.8), color=colours.get(link, "#66707c"), lw=0.8)
    start, split, end = (_day(t.timestamp()) for t in (result.start, result.split, result.end))
    axes.axvspan(split, end, color="#eef2f7", zorder=0)
    for middle, text in (((start + split) / 2, "planned on"), ((split + end) / 2, "scored on")):
        axes.text(middle, -1.1, text, ha="center")
    axes.set_yticks(range(len(rows)), [link[:40] for link in rows], size=8)
    axes.set(xlim=(start, end), ylim=(len(rows) - 0.4, -0.7))
    axes.xaxis_date()
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    return as_svg(figure, "timeline")


@matplotlib.rc_context(STYLE)
def draw_comparison(result: Evaluation) -> str:
    figure = Figure(figsize=(10, 0.9 + 0.3 * len(result.scores)))
    axes = figure.add_subplot()
    names = [f"{s.strategy}, {s.paths} working, backup {s.backup}" for s in result.scores]
    minutes = [score.downtime_min_per_year for score in result.scores]
    axes.barh(names, minutes, color=[COLOURS[1] if m == min(minutes) else PLAIN for m in minutes])
    axes.axvline(
        result.unavoidable_min_per_year, color=INK, ls=":", label="the map had no way at all"
    )
    axes.invert_yaxis()
    axes.set_xlabel("minutes down a year, for the mean pair")
    axes.legend(frameon=False, loc="upper right")
    axes.spines[["top", "right"]].set_visible(False)
    return as_svg(figure, "comparison")


def link_colours(groups: Sequence[RiskGroup]) -> dict[str, str]:
    """A link in several groups takes the colour of the first."""
    of_group, colours = group_colours(groups), dict[str, str]()
    for group in groups:
        colours |= {link: of_group[group.name] for link in group.links if link not in colours}
    return colours


def _positions(topology: Topology) -> Mapping[str, Point]:
    """Where the file has them. A switch without one goes among its neighbours."""
    graph: networkx.Graph[str] = networkx.Graph(link.ends for link in topology.links.values())
    graph.add_nodes_from(topology.switches)
    at = {name: switch.position for name, switch in topology.switches.items() if switch.position}
    if 2 * len(at) < len(graph):
        layout = networkx.spring_layout(graph, seed=1, iterations=200)
        return {name: (float(x), float(y)) for name, (x, y) in layout.items()}
    if all(map(on_earth, at.values())):
        squeeze = cos(radians(fmean(y for _, y in at.values())))
        at = {name: (x * squeeze, y) for name, (x, y) in at.items()}
    for name in [name for name in graph if name not in at]:
        near = [at[other] for other in graph[name] if other in at] or list(at.values())
        at[name] = fmean(x for x, _ in near), fmean(y for _, y in near)
    return at


def _day(seconds: float) -> float:
    return float(date2num(datetime.fromtimestamp(seconds, timezone.utc)))  # type: ignore[no-untyped-call]


def as_svg(figure: Figure, name: str) -> str:
    text, nothing = io.StringIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with matplotlib.rc_context({"svg.hashsalt": name}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that only the browser needs to have
        figure.savefig(text, format="svg", bbox_inches="tight", metadata=nothing)
    return text.getvalue()[text.getvalue().index("<svg") :]
