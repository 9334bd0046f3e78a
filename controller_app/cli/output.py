"""Printing. Results go to standard output, and warnings and progress to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

Json = dict[str, Any]


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns, never wrapped or cut, so that `grep` works. A heading in ">" aligns right."""
    cells = [[heading.lstrip(">") for heading in headings], *([*map(str, row)] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padding = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (
            pad + cell if heading.startswith(">") else cell + pad
            for heading, cell, pad in zip(headings, row, padding, strict=True)
        )
        print("  ".join(padded).rstrip())


def figure(value: float | None) -> str:
    """About three significant digits, and no exponent."""
    if value is None:
        return "-"
    if 0 < value < 0.005:
        return "<0.01"
    return f"{value:,.{0 if value >= 100 or not value else 1 if value >= 10 else 2}f}"


def print_pairs(pairs: list[Json]) -> None:
    """The pairs of `plan` and of `paths`: a line on each, and a line for each of its paths."""
    for pair in pairs:
        downtime = figure(pair["downtime_min_per_year"])
        expected = f"; expect {downtime} min down a year" if pair["reachable"] else ""
        print(f"{pair['source']} to {pair['target']}: {_verdict(pair)}{expected}")
        for path in pair["paths"]:
            share = f"{path['weight']:5.0%}" if path.get("up") else " down" if "up" in path else ""
            print(f"  {path['role']:7}{share} {figure(path['latency_ms']):>6} ms  {_route(path)}")
    protected, reachable = (sum(pair[key] for pair in pairs) for key in ("protected", "reachable"))
    if len(pairs) != 1:
        print(
            f"\n{len(pairs)} pairs: {protected} protected, {reachable - protected} unprotected, "
            f"{len(pairs) - reachable} unreachable."
        )


def _verdict(pair: Json) -> str:
    if pair["protected"] or not pair["reachable"]:
        return "protected" if pair["protected"] else "unreachable"
    labels = {"declared": "risk", "hidden": "learned group"}
    shared = (f"{labels.get(r['kind'], r['kind'])} {r['name']}" for r in pair["shared"])
    return f"unprotected, all paths share {', '.join(shared)}"


def _route(path: Json) -> str:
    """Names a link only where its two ends do not, as with the second of two parallel links."""
    text, *switches = path["switches"]
    for link, previous, switch in zip(path["links"], path["switches"], switches, strict=False):
        plain = link in (f"{previous}-{switch}", f"{switch}-{previous}")
        text += f" > {switch}" if plain else f" >[{link}]> {switch}"
    return str(text)
