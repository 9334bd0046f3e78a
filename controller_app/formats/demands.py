"""A traffic matrix: a list of directions, a square table, or SNDlib's demands."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from controller_app.errors import InputError
from controller_app.formats.tables import DELIMITERS, HEADING_ROWS, records, words
from controller_app.formats.text import read_text
from controller_app.formats.units import MBPS, quantity, unit_in
from controller_app.network.topology import Topology

MAX_FILE_MB = 50

Pair = tuple[str, str]

_SOURCES = {"source", "src", "from", "origin", "ingress"}
_TARGETS = {"target", "dst", "to", "dest", "destination", "egress"}
_RATES = {"mbps", "rate", "traffic", "demand", "load", "bandwidth", "value"}
_SNDLIB_UNITS = {"MBITPERSEC": "mbit/s", "GBITPERSEC": "gbit/s", "KBITPERSEC": "kbit/s"}


class _Entry(NamedTuple):
    place: str
    source: str
    target: str
    rate: str
    unit: str | None = None


def read_demands(file: Path, topology: Topology) -> dict[Pair, float]:
    """In Mbit/s, by direction. One that is given twice is added up."""
    text = read_text(file, MAX_FILE_MB)
    if text.lstrip().startswith("<"):
        entries = _sndlib_xml(text, file)
    elif section := re.search(r"(?ms)^DEMANDS *\((.*?)^ *\)", text):
        entries = _sndlib(section[1], text.count("\n", 0, section.start(1)) + 1, file)
    else:
        entries = _table(text, file, topology)
    demands = defaultdict[Pair, float](float)
    for place, source, target, rate, unit in entries:
        try:
            pair = topology.switch(source).name, topology.switch(target).name
            mbps = quantity(rate, MBPS, unit)
        except InputError as error:
            raise InputError(f"{file}, {place}: {error}") from None
        except ValueError as error:
            raise InputError(f'{file}, {place}: "{rate[:60]}" {error}.') from None
        if mbps and pair[0] != pair[1]:
            demands[pair] += mbps
    if not demands:
        raise InputError(f"{file}: it has no traffic between two switches.")
    return dict(demands)


def _table(text: str, file: Path, topology: Topology) -> Iterator[_Entry]:
    """Its headings may be below a title. A list needs none."""
    for number, line in enumerate(text.split("\n", HEADING_ROWS)[:HEADING_ROWS]):
        for delimiter in filter(line.__contains__, DELIMITERS):
            (cells,) = records(line[:100_000].lstrip("# ") or " ", delimiter, str(file))
            while cells and not cells[-1]:
                cells.pop()
            named = [cell in topology.switches for cell in cells]
            rows = enumerate(records(text, delimiter, str(file)), start=1)
            below = ((n, row) for n, row in rows if n > number and any(row) and row[0][:1] != "#")
            if columns := _columns(cells):
                unit = unit_in(cells[columns[2]], MBPS)
                return _listed(
                    ((n, r) for n, r in below if n > number + 1), columns, len(cells), unit, file
                )
            if len(cells) == 3 and named == [True, True, False]:
                return _listed(below, (0, 1, 2), 3, None, file)
            if sum(named[1:]) > 1 and 2 * sum(named) > len(named) - 1:
                unit = unit_in(cells[0], MBPS) if "/" in cells[0] or "ps" in cells[0] else None
                return _square(((n, r) for n, r in below if n > number + 1), cells, unit, file)
    raise InputError(
        f"{file}: expected the headings source,target,mbps, a square table with the names of "
        f"{topology.name}'s switches, or SNDlib's demands."
    )


def _columns(headings: list[str]) -> tuple[int, ...]:
    """Those of the source, the target and the rate. Empty unless there is one of each."""
    ends = [[at for at, h in enumerate(headings) if k & {*words(h)}] for k in (_SOURCES, _TARGETS)]
    rest = (at for at in range(len(headings)) if at not in (*ends[0], *ends[1]))
    rates = [at for at in rest if _RATES & {*words(headings[at])} or unit_in(headings[at], MBPS)]
    found = tuple(at for each in (*ends, rates) if len(each) == 1 for at in each)
    return found if len({*found}) == 3 else ()


_Rows = Iterator[tuple[int, list[str]]]


def _listed(
    rows: _Rows, columns: tuple[int, ...], width: int, unit: str | None, file: Path
) -> Iterator[_Entry]:
    for number, cells in rows:
        if len(cells) <= max(columns) or any(cells[width:]):
            raise InputError(
                f"{file}, row {number}: expected {width} cells, and found {len(cells)}."
            )
        source, target, rate = (cells[at] for at in columns)
        yield _Entry(f"row {number}", source, target, rate, unit)


def _square(rows: _Rows, headings: list[str], unit: str | None, file: Path) -> Iterator[_Entry]:
    """From each row's switch to each column's."""
    for number, (source, *rates) in rows:
        if any(rates[len(headings) - 1 :]):
            raise InputError(f"{file}, row {number}: it has more cells than there are headings.")
        for target, rate in zip(headings[1:], rates, strict=False):
            if rate not in ("", "-"):
                yield _Entry(f"row {number}", source, target, rate, unit)


def _sndlib(section: str, first_line: int, file: Path) -> Iterator[_Entry]:
    for number, line in enumerate(section.split("\n"), start=first_line):
        if line := line.partition("#")[0].strip():
            if not (
                found := re.match(
                    r"[^\s(]+\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*\S+\s+(\S+)", line[:1000]
                )
            ):
                raise InputError(f'{file}, line {number}: expected "ID ( A B ) UNIT VALUE".')
            yield _Entry(f"line {number}", found[1], found[2], found[3])


def _sndlib_xml(text: str, file: Path) -> Iterator[_Entry]:
    from defusedxml.ElementTree import fromstring

    try:
        root = fromstring(text)
    except (ParseError, ValueError) as error:
        raise InputError(f"{file}: it is not SNDlib's XML: {error}.") from None
    unit = (root.findtext("{*}meta/{*}unit") or "MBITPERSEC").strip()
    if unit not in _SNDLIB_UNITS:
        raise InputError(f'{file}: its unit "{unit[:60]}" is no rate of bits.')
    for demand in root.iterfind(".//{*}demands/{*}demand"):
        source, target, rate = (
            (demand.findtext(f"{{*}}{key}") or "").strip()
            for key in ("source", "target", "demandValue")
        )
        yield _Entry(f"demand {demand.get('id')}", source, target, rate, _SNDLIB_UNITS[unit])
