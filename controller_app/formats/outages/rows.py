"""The formats of outage logs. Each gives rows of text by role, which the reader then checks."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from controller_app.errors import InputError
from controller_app.formats import tables
from controller_app.formats.documents import parse_document
from controller_app.formats.notes import count_in, note, warn
from controller_app.formats.options import LogFormat
from controller_app.formats.outages import monitoring, prometheus, syslog
from controller_app.formats.outages.columns import (
    TICKET_TIMES,
    check_ticket_times,
    core,
    find_columns,
    is_known,
)
from controller_app.formats.outages.history_json import is_archive
from controller_app.formats.tables import Columns, Headings, Row
from controller_app.formats.units import SECONDS, is_bare, unit_in

MAX_ROWS = 1_000_000
_NEXT_OBJECT = re.compile(r"\}[,\s]+\{")
_UTC = re.compile(r"\b(?:UTC|GMT)( ?[+-]\d[\d:]*)?")
HAS_TIMES = re.compile(r"\d{4}-\d\d-\d\d|\d[./]\d{4}\b|[ T]\d\d?:\d\d|\b1\d{9}")


class Format(NamedTuple):
    """A kind of log."""

    name: str
    fits: Callable[[str], object]
    rows: Callable[[str, str, LogFormat], Iterable[Row]]


def read_rows(text: str, source: str, form: LogFormat) -> list[Row]:
    name, _, reader = format_of(text, form)
    note(f"read as {name}")
    too_long = InputError(f"{source}: more than the limit of {MAX_ROWS:,} rows.")
    if reader is _table_rows and tables.has_more_rows_than(text, MAX_ROWS):
        raise too_long
    if reader in (_json_rows, _json_lines_rows) and len(_NEXT_OBJECT.findall(text)) >= MAX_ROWS:
        raise too_long
    if len(rows := list(islice(reader(text, source, form), MAX_ROWS + 1))) > MAX_ROWS:
        raise too_long
    return rows


def format_of(text: str, form: LogFormat) -> Format:
    """A table with a log's headings is one, though its cells may quote syslog."""
    found = next(each for each in FORMATS if each.fits(text))
    is_table = found.rows is syslog.rows and log_headings(text[:20_000], form.columns)
    return FORMATS[-1] if is_table else found


def is_log(text: str, form: LogFormat) -> bool:
    """Whether it surely is one. "Link, From, To" is a table of links unless it has times."""
    name, start = format_of(text, form).name, text[:20_000]
    if name == "JSON":
        timed = re.search(
            r'(?i)"[^"]{0,20}(down|start|time|date|state|status)[^"]{0,20}"\s*:', start
        )
        graph = re.search(r'"(links|edges|nodes|src|switches|topology)"\s*:\s*[\[{]', text)
        return is_archive(text) or bool(timed and not graph)
    if name != "a table":
        return True
    if not (found := log_headings(start, form.columns)):
        return False
    return core(found[0].of(found[1], "down")) != "from" or bool(HAS_TIMES.search(start))


def log_headings(text: str, given: Mapping[str, str]) -> tuple[Headings, Columns] | None:
    try:
        return _find_headings(text, "", given)
    except InputError:
        return None


def _table_rows(text: str, source: str, form: LogFormat) -> Iterator[Row]:
    headings, columns = _find_headings(text, source, form.columns)
    rows = tables.rows_below(headings, columns, text, source)
    return _in_plain_terms(rows, headings, columns, source, form)


def _find_headings(text: str, source: str, given: Mapping[str, str]) -> tuple[Headings, Columns]:
    """The first row that makes a log. Failing that, the likeliest one's fault."""
    named = {heading.casefold() for heading in given.values()}
    tries = []
    for headings in tables.possible_headings(text, source):
        try:
            return headings, find_columns(headings.texts, given)
        except InputError as error:
            known = sum(is_known(h) or h.casefold() in named for h in headings.texts)
            tries.append(
                ((known, len(headings.texts)), f"{source}, row {headings.number}: {error}")
            )
    raise InputError(max(tries, key=lambda found: found[0])[1])


def _json_rows(text: str, source: str, form: LogFormat) -> Iterator[Row]:
    data = parse_document(text, source).data
    if isinstance(data, dict):
        lists = [value for value in data.values() if isinstance(value, list)]
        data = lists[0] if len(lists) == 1 else None if lists else [data]
    if not isinstance(data, list):
        data = [None]
    return _object_rows(dict(enumerate(data, start=1)), source, form)


def _json_lines_rows(text: str, source: str, form: LogFormat) -> Iterator[Row]:
    objects: dict[int, object] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            if line.strip():
                objects[number] = json.loads(line)
        except (ValueError, RecursionError):
            if not form.skip_bad_rows:
                raise InputError(f"{source}, line {number}: bad JSON.") from None
            objects[number] = {}
    return _object_rows(objects, source, form)


def _object_rows(objects: Mapping[int, Any], source: str, form: LogFormat) -> Iterator[Row]:
    if not all(isinstance(entry, dict) for entry in objects.values()):
        raise InputError(f"{source}: expected a list of objects, one for each outage or event.")
    count_in("row")
    keys = list(dict.fromkeys(key for entry in objects.values() for key in entry))
    try:
        columns = find_columns(keys, form.columns) if objects else {}
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

    def cell(entry: Mapping[str, object], positions: tuple[int, ...]) -> str:
        values = (entry.get(keys[at]) for at in positions)
        return " ".join([str(value) for value in values if value is not None]).strip()

    rows = (
        Row(number, {role: cell(entry, at) for role, at in columns.items()})
        for number, entry in objects.items()
    )
    return _in_plain_terms(rows, Headings(0, "", keys), columns, source, form)


def _in_plain_terms(
    rows: Iterator[Row], headings: Headings, columns: Columns, source: str, form: LogFormat
) -> Iterator[Row]:
    """Puts into cells what their heading says: a unit, a zone, or that they are SNMP's codes."""
    try:
        check_ticket_times(headings.texts, columns, form.columns)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    unit = unit_in(headings.of(columns, "duration"), SECONDS)
    headings.note_use(columns, {"duration": unit} if unit else {})
    if "down" not in form.columns and core(opened := headings.of(columns, "down")) in TICKET_TIMES:
        warn(source, f'"{opened}" is taken for the start of an outage, though a ticket comes later')
    if unit:
        rows = (_with_unit(row, unit) for row in rows)
    for role in ("down", "up", "time"):
        zone = _UTC.search(headings.of(columns, role))
        if zone and (zone[1] or form.timezone):
            rows = map(partial(_with_zone, role, zone[0]), rows)
    if "oper" in core(headings.of(columns, "state")):
        rows = monitoring.with_oper_status(rows)
    return monitoring.link_problems(rows, source) if "message" in columns else rows


def _with_unit(row: Row, unit: str) -> Row:
    text = row.cells["duration"]
    return row._replace(cells={**row.cells, "duration": f"{text} {unit}"}) if is_bare(text) else row


def _with_zone(role: str, zone: str, row: Row) -> Row:
    is_local = re.search(r"(?i)[ T]\d\d?:[\d:.]+( ?[AP]M)?$", text := row.cells[role])
    return row._replace(cells={**row.cells, role: f"{text} {zone}"}) if is_local else row


_JSON = re.compile(r"\s*[\[{]")

#: The first that fits is taken.
FORMATS = (
    Format("a Prometheus range query", prometheus.is_prometheus, prometheus.rows),
    Format("JSON lines", re.compile(r"\s*\{[^\n]*\}[ \t]*\n\s*\{").match, _json_lines_rows),
    Format("syslog", syslog.is_syslog, syslog.rows),
    Format("JSON", _JSON.match, _json_rows),
    Format("a table", lambda _: True, _table_rows),
)
