"""Printing. Results go to standard output, and warnings and progress to standard error."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.cells import cell_len

from controller_app.errors import FatewiseError, InputError, printable
from controller_app.planning.wording import Json, Table, blackout_lines, figure, group_table


def tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def exiting_on_error() -> Iterator[None]:
    try:
        yield
    except FatewiseError as error:
        tell("\n".join(map(printable, f"error: {error}".split("\n"))))
        sys.exit(2 if isinstance(error, InputError) else 1)


def check_output(option: str, file: Path | None, *suffixes: str) -> None:
    """Before the work is done, and so that no file of another kind is overwritten."""
    if file and (file.suffix.lower() not in suffixes or not file.parent.is_dir()):
        raise InputError(
            f"--{option} {file}: give a name that ends in {suffixes[0]}, in a folder that exists."
        )


def write_output(file: Path, text: str) -> None:
    try:
        file.write_text(text, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(f"{file}: cannot write it: {error.strerror}.") from None
    tell(f"Wrote {file}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None, allow_nan=False))


def print_table(table: Table) -> None:
    """Plain columns, never wrapped or cut, so that `grep` works."""
    headings, rows = table
    cells = [
        [heading.lstrip(">") for heading in headings],
        *([printable(str(c)) for c in row] for row in rows),
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padding = (" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (
            pad + cell if heading.startswith(">") else cell + pad
            for heading, cell, pad in zip(headings, row, padding, strict=True)
        )
        print("  ".join(padded).rstrip())


def print_risks(groups: list[Json], blackouts: list[Json]) -> None:
    if groups:
        print()
        print_table(group_table(groups))
    if any(group["includes"] for group in groups):
        print(
            "\nLook first for what the links of a group that is not indented have in common. An "
            "indented one\nis a wider failure, which took the groups that it names and more."
        )
    if blackouts:
        print("", *blackout_lines(blackouts), sep="\n")


def print_pairs(pairs: list[Json], left_out: int = 0, with_sum: bool = True) -> None:
    """The pairs of `plan` and of `paths`: a line on each, and a line for each of its paths.

    `left_out` protected pairs are only counted.
    """
    for pair in pairs:
        downtime = pair["reachable"] and pair["downtime_min_per_year"]
        expected = f"; expect {figure(downtime)} min down a year" if downtime else ""
        with_net = pair.get("downtime_with_net_min_per_year")
        if downtime and with_net is not None and figure(with_net) != figure(downtime):
            expected += f", and {figure(with_net)} with the safety net"
        expected += f"; up to {pair['gap']:.0%} from the optimum" if pair.get("gap") else ""
        print(f"{pair['source']} to {pair['target']}: {_verdict(pair)}{expected}")
        if pair["reachable"] and not pair["paths"]:
            print("  it uses the safety net, and gets paths when it carries traffic")
        for path in pair["paths"]:
            share = f"{path['weight']:5.0%}" if path.get("up") else " down" if "up" in path else ""
            print(
                f"  {path['role']:7}{share} {figure(path['latency_ms']):>6} ms  {path_text(path)}"
            )
    protected, reachable = (sum(pair[key] for pair in pairs) for key in ("protected", "reachable"))
    if with_sum and len(pairs) + left_out != 1:
        print(
            f"\n{len(pairs) + left_out} pairs: {protected + left_out} protected, "
            f"{reachable - protected} unprotected, {len(pairs) - reachable} unreachable."
        )


def _verdict(pair: Json) -> str:
    if pair["protected"] or not pair["reachable"]:
        return "protected" if pair["protected"] else "unreachable"
    return f"unprotected, all paths share {' and '.join(map(_risk, pair['shared']))}"


def _risk(risk: Json) -> str:
    names = {
        "declared": f"risk {risk['name']}",
        "hidden": f"learned {risk['name']} [{', '.join(risk['links'])}]",
    }
    name = names.get(risk["kind"], f"{risk['kind']} {risk['name']}")
    return f"{name} (no way around)" if risk["unavoidable"] else name


def path_text(path: Json) -> str:
    """Names a link only where its two ends do not, as with the second of two parallel links."""
    text, *switches = path["switches"]
    for link, previous, switch in zip(path["links"], path["switches"], switches, strict=False):
        plain = link in (f"{previous}-{switch}", f"{switch}-{previous}")
        text += f" > {switch}" if plain else f" >[{link}]> {switch}"
    return str(text)
