"""A study's data as CSV, and its plots as PNG."""

import csv
from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from controller_app.studies.study import Findings, Plot, Sheet


def write_files(findings: Findings, folder: Path) -> Iterator[Path]:
    for sheet in findings.sheets:
        data = folder / f"{sheet.name}.csv"
        with data.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, sheet.rows[0])
            writer.writeheader()
            writer.writerows(sheet.rows)
        yield data
        if sheet.plot:
            _draw(sheet, sheet.plot).savefig(data.with_suffix(".png"), dpi=110)
            yield data.with_suffix(".png")


def _draw(sheet: Sheet, plot: Plot) -> Figure:
    panels = list(dict.fromkeys(row.get(plot.panels or "", "") for row in sheet.rows))
    figure = Figure(figsize=(2.5 + 3 * len(panels), 3.6), layout="constrained")
    figure.suptitle(sheet.title)
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(1, len(panels), number, title=panel, xlabel=plot.x)
        rows = [row for row in sheet.rows if row.get(plot.panels or "", "") == panel]
        for y in plot.ys:
            points = [(row[plot.x], row[y]) for row in rows if row[y] != ""]
            axes.plot(*zip(*points, strict=True), label=y, marker="o" if len(rows) < 30 else "")
        axes.set_yscale("log" if plot.log_y else "linear")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(plot.y_label)
    figure.axes[0].legend()
    return figure
