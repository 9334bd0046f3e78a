"""A report's map, with some sets of links marked."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from math import cos, radians
from statistics import fmean
from typing import Any, NamedTuple

import networkx
import numpy
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.transforms import Bbox

from controller_app.network.distance import on_earth
from controller_app.network.topology import Topology
from controller_app.planning.figures import INK, PLAIN, add_legend, as_html, is_narrow, shortened

MOST_LABELS = 120
#: How far a map is stretched, in either direction, to fill its figure.
MOST_STRETCH = 2.0
#: Where a name is tried: its offset in points, and its alignment, across and then up.
_PLACES = [
    *product([(4, "left"), (-4, "right")], [(3, "bottom"), (-3, "top"), (0, "center")]),
    *product([(0, "center")], [(4, "bottom"), (-4, "top")]),
]

Point = tuple[float, float]


class Marking(NamedTuple):
    """Links that are drawn alike, and their entry in the legend."""

    label: str
    links: Collection[str]
    colour: str
    width: float = 2.6
    dashes: Any = "-"


@as_html
def draw_map(figure: Figure, topology: Topology, markings: Sequence[Marking]) -> None:
    """A link with several markings has each, the larger set's around the smaller's."""
    axes, at = figure.add_subplot(), _positions(topology)
    markings = [marking for marking in markings if marking.links]
    smallest_first = sorted(markings, key=lambda marking: len(marking.links))
    drawn: Counter[frozenset[str]] = Counter()
    for link in topology.links.values():
        one, other = sorted(link.ends)
        nth = drawn[frozenset(link.ends)]
        drawn[frozenset(link.ends)] += 1
        bend = 0.12 * ((nth + 1) // 2) * (-1) ** nth  # parallel links fan out
        line: Any = {"arrowstyle": "-", "connectionstyle": f"arc3,rad={bend}"}
        own = [marking for marking in smallest_first if link.id in marking.links]
        for depth, look in enumerate(own or [Marking("", (), PLAIN, 1)]):
            line |= {"color": look.colour, "lw": look.width + 5 * depth, "ls": look.dashes}
            line |= {"zorder": 1 + bool(own) / (2 + depth), "shrinkA": 0, "shrinkB": 0}
            axes.add_artist(FancyArrowPatch(at[one], at[other], **line))
    xs, ys = ([point[n] for point in at.values()] for n in (0, 1))
    axes.scatter(xs, ys, 14, INK, zorder=3)
    axes.margins(0.08)
    axes.set_axis_off()
    shape = (max(ys) - min(ys)) / (max(xs) - min(xs) or 1e-9)
    height_in = min(4.6, 2 + len(at) / 6)
    figure.set_figheight(height_in)
    stretch = height_in / figure.get_figwidth() / (shape or 1e-9)
    axes.set_aspect(min(max(stretch, 1 / MOST_STRETCH), MOST_STRETCH), "datalim")
    keys = [
        Line2D([], [], color=m.colour, lw=m.width, ls=m.dashes, label=m.label) for m in markings
    ]
    add_legend(figure, keys)
    marked = {end for m in markings for link in m.links for end in topology.links[link].ends}
    order = sorted(at, key=lambda name: (name not in marked, -len(topology.links_at[name])))
    axes.set_title(" ", loc="right", size=9, y=1)  # so that the layout has room for the note
    if unnamed := len(at) - _add_names(figure, at, order[:MOST_LABELS]):
        note = f"no room for {unnamed:,} of the {len(at):,} names"
        axes.set_title(note, loc="right", size=9, y=1, style="italic")


def _add_names(figure: Figure, at: Mapping[str, Point], names: Sequence[str]) -> int:
    """Each goes where it covers no other name and no switch. Returns how many found a place."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    (axes,) = figure.axes
    taken = [Bbox([xy, xy]).padded(2) for xy in axes.transData.transform([*at.values()])]
    look: Any = {"textcoords": "offset points", "color": INK, "size": 9}
    look["bbox"] = {"color": "white", "alpha": 0.7, "pad": 0, "lw": 0}
    room = Bbox([(0, axes.bbox.y0), (figure.bbox.x1, axes.bbox.y1)])
    for name in names:
        text = axes.annotate(
            shortened(name, 18 if is_narrow(figure) else 30), at[name], (0, 0), **look
        )
        for (dx, across), (dy, up) in _PLACES:
            text.set(position=(dx, dy), ha=across, va=up)
            box = text.get_window_extent()
            if room.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                taken.append(box.padded(2))
                break
        else:
            text.remove()
    return len(axes.texts)


def _positions(topology: Topology) -> Mapping[str, Point]:
    """Where the file has them. A switch without one goes among its neighbours."""
    graph: networkx.Graph[str] = networkx.Graph(link.ends for link in topology.links.values())
    graph.add_nodes_from(topology.switches)
    at = {name: switch.position for name, switch in topology.switches.items() if switch.position}
    if 2 * len(at) < len(graph):
        layout = networkx.spring_layout(graph, seed=1, iterations=200)
        points = numpy.array([*layout.values()])
        points = points @ numpy.linalg.svd(points)[2].T  # its longest extent goes across
        return {name: (float(x), float(y)) for name, (x, y) in zip(layout, points, strict=True)}
    if all(map(on_earth, at.values())):
        squeeze = cos(radians(fmean(y for _, y in at.values())))
        at = {name: (x * squeeze, y) for name, (x, y) in at.items()}
    for name in [name for name in graph if name not in at]:
        near = [at[other] for other in graph[name] if other in at] or list(at.values())
        at[name] = fmean(x for x, _ in near), fmean(y for _, y in near)
    return at
