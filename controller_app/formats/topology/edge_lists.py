"""Lists of "FROM TO" or "FROM TO LATENCY", with no headings."""

import re

from controller_app.errors import InputError
from controller_app.formats.notes import count_in, ignore, note, warn
from controller_app.formats.topology import graphs
from controller_app.formats.units import MILLISECONDS, is_bare, quantity
from controller_app.network.names import clean_name
from controller_app.network.topology import Topology

#: The separator is chosen by so many lines.
FIRST_LINES = 2000


def read(text: str, source: str) -> Topology:
    count_in("line")
    lines = {}
    for number, whole in enumerate(text.split("\n"), start=1):
        if (line := re.split(r"(?:^|\s)#", whole)[0].strip()) and line[:4] != "sep=":
            lines[number] = line
        elif whole.strip():
            ignore("a comment", whole, number)
    sample = [line for line in [*lines.values()][1:FIRST_LINES] if not line.isdecimal()]
    separator = _separator(sample or [*lines.values()])
    rows = {n: row for n, line in lines.items() if (row := _fields(line, separator))}
    _refuse_a_matrix([*rows.values()], source)
    _drop_counts(rows)
    arcs: list[graphs.Edge] = []
    for number, fields in rows.items():
        if not _is_link(fields) or (
            lines[number][0] in ",;" and is_bare(fields[-1]) and len(fields) == 2
        ):
            raise InputError(
                f'{source}, line {number}: expected "FROM TO" or "FROM TO LATENCY_MS", found '
                f'"{lines[number][:60]}". If it has headings: --column a=HEADING --column b=HEADING'
            )
        latency_ms = quantity(fields[2], MILLISECONDS) if fields[2:] else None
        arcs.append((fields[0], fields[1], {"latency_ms": latency_ms}))
    if any(len(fields) == 3 for fields in rows.values()):
        note("latency: the third column, in ms unless a cell says")
    topology = graphs.from_arcs(arcs, source)
    first = next(iter(rows.values()))
    lone = [
        k for k in topology.links.values() if all(len(topology.links_at[e]) == 1 for e in k.ends)
    ]
    if len(arcs) > 2 and [[*link.ends] for link in lone] == [first]:
        warn(
            source,
            f'"{"-".join(first)}" joins nothing else. If that line has headings, put # before it',
        )
    return topology


def _separator(lines: list[str]) -> str | None:
    """One that makes a link of every line, and finds the most latencies. Names may hold another."""
    tries = {mark: [_fields(line, mark) for line in lines] for mark in ("\t", ";", ",", " ", "|")}
    fitting = [mark for mark, rows in tries.items() if all(map(_is_link, filter(None, rows)))]
    if any(", " in line for line in lines) and " " in fitting:
        fitting.remove(" ")
    return max(fitting, key=lambda mark: sum(map(len, tries[mark])), default=None)


def _fields(line: str, separator: str | None) -> list[str]:
    """With no separator, the line's own first, with commas last: Rocketfuel's names hold them."""
    separator = separator or next((mark for mark in ("\t", ";", ", ", " ") if mark in line), ",")
    if '"' in line:
        parts = re.findall(rf'\s*"[^"]*"|[^{re.escape(separator)}]+', line)
    else:
        parts = line.split(separator)
    fields = [field for part in parts if (field := clean_name(part).strip('"')) not in ("", "{}")]
    if len(fields) == 4 and fields[3] in MILLISECONDS:
        return [*fields[:2], " ".join(fields[2:])]
    return fields


def _is_link(fields: list[str]) -> bool:
    try:
        return len(fields) == 2 or (len(fields) == 3 and quantity(fields[2], MILLISECONDS) >= 0)
    except ValueError:
        return False


def _refuse_a_matrix(rows: list[list[str]], source: str) -> None:
    """Three rows of three are one only if they mirror each other, around zeros."""
    body = [row[-(len(rows) - 1) :] for row in rows[1:]]
    labelled = len(rows) > 3 and all(len(row) == len(rows) for row in rows[1:])
    mirrored = len(rows) == 3 and rows == [*map(list, zip(*rows, strict=False))]
    small = mirrored and all(re.fullmatch(r"0(\.0*)?", row[at]) for at, row in enumerate(rows))
    if small or (labelled and all(is_bare(cell) for row in body for cell in row)):
        raise InputError(
            f'{source}: this is an adjacency matrix. Give a line "FROM TO" for each link.'
        )


def _drop_counts(rows: dict[int, list[str]]) -> None:
    """A first line or two that have the number of switches, of links, or of both."""
    numbers = [*rows][:2]
    heads = numbers if all(len(rows[number]) == 1 for number in numbers) else numbers[:1]
    rest = [row for number, row in rows.items() if number not in heads]
    switches, links = str(len({end for row in rest for end in row[:2]})), str(len(rest))
    counts = [field for number in heads for field in rows[number]]
    if len(rest) > 1 and counts in ([switches], [links], [switches, links]):
        may_be_a_link = len(heads) < len(counts) and all(len(row) == 2 for row in rest)
        advice = ". If it is a link, move it down" * may_be_a_link
        for number in heads:
            ignore(
                f"it counts what follows{advice}", " ".join(rows.pop(number)), number, may_be_a_link
            )
