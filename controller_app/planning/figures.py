"""What the reports' figures share: two widths, legends, and rows with names."""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Concatenate, ParamSpec

import matplotlib
from markupsafe import Markup
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from controller_app.availability.intervals import Interval, Intervals, merge
from controller_app.errors import printable

COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#807000")
PLAIN, GREY, INK, SHADE = "#b4bcc6", "#66707c", "#1d2733", "#eef2f7"
#: In inches. The page shows the one that suits the screen, so that no phone shrinks the text.
WIDTHS = {"wide": 8.0, "narrow": 3.7}
#: As many as fit on a sheet of paper.
MOST_TIMELINE_ROWS = 50

#: Text stays text, in the reader's own font, and a "$" in a name is no formula.
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#dde3ea",
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))

Data = ParamSpec("Data")


def as_html(draw: Callable[Concatenate[Figure, Data], None]) -> Callable[Data, Markup]:
    """Turns a function that draws on a figure into one that returns it as SVG, in both widths."""

    def drawn(*data: Data.args, **more: Data.kwargs) -> Markup:
        html = ""
        for name, inches in WIDTHS.items():
            style = _STYLE | {"svg.hashsalt": draw.__name__ + name}
            with matplotlib.rc_context(style), warnings.catch_warnings(), io.StringIO() as file:
                warnings.simplefilter("ignore")  # about glyphs that only the browser needs to have
                draw(figure := Figure((inches, 2.6), layout="constrained"), *data, **more)
                figure.savefig(file, format="svg", metadata=_NO_METADATA)
                html += f'<svg class="{name}"' + file.getvalue().partition("<svg")[2]
        return Markup(f"<figure>{html}</figure>")

    return drawn


def is_narrow(figure: Figure) -> bool:
    return figure.get_figwidth() < WIDTHS["wide"]


def shortened(name: str, most: int = 42) -> str:
    """Without its middle, since names often differ only at one end."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def add_legend(figure: Figure, keys: Sequence[Artist]) -> None:
    """Below the figure, which grows by as much."""
    if keys:
        labels = [shortened(str(key.get_label())) for key in keys]
        key_in = 0.7 + 0.075 * max(map(len, labels))
        columns = max(1, int(figure.get_figwidth() / key_in))
        figure.legend(keys, labels, loc="outside lower center", ncols=columns, frameon=False)
        figure.set_figheight(figure.get_figheight() + 0.1 + 0.19 * -(-len(keys) // columns))


def add_rows(figure: Figure, names: Sequence[str], row_in: float) -> tuple[Axes, float]:
    """Axes with a row for each name, at y = 0, 1, and so on, and the share of a row to draw in.

    A narrow figure has each name above its row.
    """
    axes, name_in = figure.add_subplot(), 0.19 * is_narrow(figure)
    share = 0.8 * row_in / (row_in + name_in)
    figure.set_figheight(0.8 + len(names) * (row_in + name_in))
    axes.set_ylim(len(names) - 0.5, share / 2 - 1.1)
    axes.set_yticks(range(len(names)), [*map(shortened, names)])
    axes.tick_params(left=False, labelleft=not name_in)
    axes.spines["left"].set_visible(False)
    for row, name in enumerate(names if name_in else ()):
        place = axes.get_yaxis_transform()
        axes.text(
            0, row - share / 2, shortened(name), va="bottom", transform=place, in_layout=False
        )
    return axes, share


def add_outages(
    figure: Figure, rows: Mapping[str, Iterable[tuple[str, Intervals]]], span: Interval
) -> Axes:
    """Each row has times in colours, the later colour on top."""
    axes, share = add_rows(figure, [*rows], 0.16)
    length = span[1] - span[0] or 1.0
    for row, layers in enumerate(rows.values()):
        for colour, times in layers:
            bars = [(down, up - down) for down, up in merge(times, length / 2000)]
            axes.broken_barh(bars, (row - share / 2, share), color=colour, lw=1.5)
    axes.grid(axis="y")
    axes.set_xlim(span[0] - 0.02 * length, span[1] + 0.02 * length)  # a log's ends are outages
    return axes
