"""A table with a row for each link, read by its headings."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from controller_app.errors import InputError
from controller_app.formats import tables
from controller_app.formats.notes import ignore, warn, what_was_ignored
from controller_app.formats.options import TABLE_ROLES, LogFormat
from controller_app.formats.tables import Columns, Headings, Row
from controller_app.formats.topology import cables, graphs
from controller_app.formats.topology.link_columns import SITES, UNITS, find_columns
from controller_app.formats.units import (
    MBPS,
    is_bare,
    quantity,
    unit_in,
)
from controller_app.network.names import clean_name
from controller_app.network.topology import Topology

_NO_VALUE = {"", "-", "n/a", "na", "none", "null", "unknown", "?", "\u2014"}
#: The first release took only these for headings, and any third column for the latency.
_FIRST_HEADINGS = {"source", "target", "from", "to", "src", "dst", "node1", "node2"}


class NoDevices(InputError):
    """A table of cables names their ports, and not whose those are."""


def find_headings(text: str, source: str, form: LogFormat) -> tuple[Headings, Columns] | None:
    given = {role: heading for role, heading in form.columns.items() if role in TABLE_ROLES}
    text, fault = text[:200_000], None
    for headings in tables.possible_headings(text, source, tables.DELIMITERS + " "):
        if not given and (len(headings.texts) < 2 or any(map(is_bare, headings.texts))):
            continue
        try:
            columns = find_columns(headings.texts, given)
        except InputError as error:
            is_wide = headings.delimiter != " " and len(headings.texts) > 2
            if isinstance(error, tables.TwoColumns) and is_wide:
                raise InputError(f"{source}, row {headings.number}: {error}") from None
            fault = error
            continue
        if "a" not in given:
            columns = _with_devices(headings, columns, text, source)
        if {"a", "b"} <= columns.keys() and ("a" in given or _heads(headings, columns, text)):
            return headings, columns
    if any(given.values()):
        raise InputError(f"{source}: {fault or 'name the ends too: --column a=... --column b=...'}")
    return None


def read(text: str, source: str, form: LogFormat) -> Topology:
    found = find_headings(text, source, form)
    assert found
    headings, columns = found
    if headings.delimiter == " ":
        text = re.sub(r"(?m)(?<=\S)[ \t]+#.*$", "", text)
    if _has_unnamed_latency(headings, columns, form):
        texts = [*headings.texts, "the third column"][:3]
        if any(map(is_bare, _third_cells(headings, text))):
            warn(source, f'"{texts[2]}" is taken for the latency. If it is not: --column latency=')
            headings, columns = headings._replace(texts=texts), {**columns, "latency": (2,)}
    units = {
        role: unit_in(headings.of(columns, role), kind) or next(iter(kind))
        for role, kind in UNITS.items()
        if role in columns
    }
    round_trip = re.search("rtt|round", headings.of(columns, "latency"), re.IGNORECASE)
    shown = units | ({"latency": f"{units['latency']}, halved"} if round_trip else {})
    headings.note_use(columns, {role: f"{unit} unless a cell says" for role, unit in shown.items()})
    graphs.warn_of_unused(source, headings.unused(columns), {*columns, *form.columns})
    rows = []
    is_netbox = any(tables.is_termination(each) or each == "side_a_name" for each in headings.texts)
    for row in tables.rows_below(headings, columns, text, source):
        if row.cells["a"].startswith("#"):
            ignore(tables.NO_DATA, row.example, row.number)
            continue
        try:
            ends = _ends(row, is_netbox)
            data = _attributes(row, units, headings.of(columns, "capacity"), bool(round_trip))
        except ValueError as error:
            raise InputError(f"{source}, row {row.number}: {error}") from None
        status, medium = (row.cells.get(role, "") for role in ("status", "type"))
        rows.append(cables.Cable(row.number, ends, status, medium, data))
    is_label = tables.words(headings.of(columns, "id"))[-1:] in (["label"], ["name"])
    links = cables.links_of(rows, source, is_netbox)
    if not links:
        raise InputError(f"{source}: none of its rows is a link.{what_was_ignored()}")
    return graphs.from_arcs(links, source, ids_are_labels=is_label or is_netbox)


def _with_devices(headings: Headings, columns: Columns, text: str, source: str) -> Columns:
    """Refuses those of NetBox's views of cables that lack the devices. A site is none."""
    ports = [(at,) for at, each in enumerate(headings.texts) if tables.is_termination(each)]
    if len(ports) < 2:
        return columns
    rows = _below(headings, text)

    def cells(positions: tuple[int, ...]) -> list[str]:
        return [row[at] for row in rows for at in positions if at < len(row)]

    if {"a", "b"} <= columns.keys():
        is_site = re.search(SITES, headings.of(columns, "a"), re.IGNORECASE)
        if not is_site and not (rows and cells(columns["a"]) == cells(columns.get("a-port", ()))):
            return columns
    elif len(ports) == 2 and all(":" in cell for port in ports for cell in cells(port)):
        return {"a": ports[0], "b": ports[1]}
    raise NoDevices(
        f"{source}: these cables have no columns for their devices. In NetBox, export All Data, "
        'or add "Device A" and "Device B" under Configure Table.'
    )


def _below(headings: Headings, text: str) -> list[list[str]]:
    """The first rows, as far as they can be read."""
    lines = text.split("\n", 1000)[headings.number : 1000]
    text = "\n".join(line if '"' in line else re.split(r"(?:^|\s)#", line)[0] for line in lines)
    rows = []
    with suppress(InputError):  # reading the table will name the row
        for row in filter(any, tables.records(text, headings.delimiter, "")):
            rows.append(row)
    return rows


def _heads(headings: Headings, columns: Columns, text: str) -> bool:
    """Whether this row is no link itself, as "switch1,switch2" may be, and fits those below."""
    ends = [headings.of(columns, role).casefold() for role in "ab"]
    if not (below := _below(headings, text)):
        return len(columns) > 2 or '"' in text
    if len(below[0]) <= max(columns["a"] + columns["b"]):
        return False
    width = len([*filter(None, headings.texts)])
    if headings.delimiter == " " and len(below[0]) not in (width, width + 1):
        return False
    above = [
        line for line in text.split("\n", headings.number)[: headings.number - 1] if line[:1] != "#"
    ]
    if above and all(line.strip(" ,;").count(headings.delimiter) == width - 1 for line in above):
        return False
    if {*ends} <= _FIRST_HEADINGS:
        return True
    names = {cell.casefold() for row in below if row != headings.texts for cell in row}
    shapes = {(name[:-1], name[-1:].isdigit()) for name in names}
    alike = any((end[:-1], end[-1].isdigit()) in shapes for end in ends) and len(columns) == 2
    return not (alike or names & {*ends})


def _has_unnamed_latency(headings: Headings, columns: Columns, form: LogFormat) -> bool:
    first = {text.lower() for text in headings.texts[:2]} <= _FIRST_HEADINGS
    return (
        first and len(columns) == 2 and len(headings.texts) <= 3 and "latency" not in form.columns
    )


def _third_cells(headings: Headings, text: str) -> Iterator[str]:
    return (row[2] for row in _below(headings, text)[:100] if len(row) > 2)


def _ends(row: Row, is_netbox: bool) -> tuple[cables.End, cables.End]:
    """NetBox has cables with a loose end, and puts a port's label in brackets after its name."""
    cells = row.cells
    if row.problem or not (is_netbox or (cells["a"] and cells["b"])):
        raise ValueError(row.problem or "a link needs both of its ends.")

    def end(side: str) -> cables.End:
        port = re.sub(r"^(\d+)\.0$", r"\1", cells.get(f"{side}-port", ""))  # as pandas saves it
        port = port.partition(" (")[0] if is_netbox and not cables.names_a_side(port) else port
        return cables.End(clean_name(cells[side]), port, cells.get(f"{side}-type", ""))

    return end("a"), end("b")


def _attributes(
    row: Row, units: Mapping[str, str], capacity_heading: str, round_trip: bool
) -> dict[str, Any]:
    cells = dict(row.cells)
    if "length-unit" in cells and is_bare(cells.get("length", "")):
        if not cells["length-unit"]:
            raise ValueError(f"the length {cells['length'][:60]} has no unit.")
        cells["length"] += f" {cells['length-unit']}"
    if is_bare(length := cells.get("length", "")):
        length += f" {units['length']}"
    if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0 m", length):
        raise ValueError(f"is the point in {length} a decimal one? Leave it out, or the last 0.")
    figures: dict[str, Any] = {}
    for role, unit in units.items():
        if (text := cells[role]).lower() not in _NO_VALUE:
            try:
                figures[role] = quantity(text, UNITS[role], unit)
            except ValueError as error:
                raise ValueError(f'the {role} "{text[:60]}" {error}.') from None
    unstated = is_bare(cells.get("capacity", "")) and not unit_in(capacity_heading, MBPS)
    if unstated and figures["capacity"] >= graphs.DOUBTFUL_MBPS:
        raise ValueError(
            f"is the capacity {cells['capacity']} in Mbit/s? "
            'Put its unit in the heading, as in "Speed (kbit/s)".'
        )
    if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", cells.get("capacity", "")):
        raise ValueError(
            f"is the point in the capacity {cells['capacity']} a decimal one? "
            "Leave it out, or the last 0."
        )
    risks, latency_ms = cells.get("risks", ""), figures.get("latency")
    return {
        "id": None if cells.get("id") == "\u2014" else cells.get("id"),
        "latency_ms": latency_ms / 2 if latency_ms and round_trip else latency_ms,
        "length_km": figures.get("length"),
        "capacity_mbps": figures.get("capacity"),
        "risks": None if risks.lower() in _NO_VALUE else risks.replace("|", ";"),
    }
