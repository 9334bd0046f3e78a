"""An outage log's rows as text, by role: from CSV as spreadsheets save it, or from JSON."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from controller_app.errors import InputError
from controller_app.formats.documents import parse_document
from controller_app.formats.outages.columns import Columns, find_columns, is_known

MAX_ROWS = 1_000_000
#: How far down the headings may be, below titles and notes.
HEADING_ROWS = 20
_DELIMITERS = ",;\t|"


class Row(NamedTuple):
    """One row of a log, before its names and times are understood."""

    #: As a spreadsheet counts, or the position in a JSON list.
    number: int
    cells: Mapping[str, str]
    problem: str | None = None


def read_rows(text: str, source: str, given: Mapping[str, str]) -> list[Row]:
    if text.count("\n") > 2 * MAX_ROWS:
        raise _too_long(source)
    reader = _json_rows if is_json(text) else _csv_rows
    rows = list(islice(reader(text, source, given), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise _too_long(source)
    return rows


def is_json(text: str) -> bool:
    return text.lstrip().startswith(("[", "{"))


def has_log_headings(text: str) -> bool:
    try:
        _find_headings(text, "", {})
    except InputError:
        return False
    return True


def _too_long(source: str) -> InputError:
    return InputError(f"{source}: more than the limit of {MAX_ROWS:,} rows.")


def _csv_rows(text: str, source: str, given: Mapping[str, str]) -> Iterator[Row]:
    delimiter, number, headings, columns = _find_headings(text, source, given)
    records = islice(_records(text, delimiter, source), number, None)
    for at, cells in enumerate(records, start=number + 1):
        if not any(cells) or cells == headings or (cells[0][:1] == "#" and not any(cells[1:])):
            continue
        problem = None
        if any(cells[len(headings) :]):
            problem = f"more cells than headings. Quote any cell that holds {delimiter!r}."
        yield Row(at, _by_role(cells, columns), problem)


def _records(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    """A quoted cell may hold line breaks. One that is never closed would swallow the rest."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    number = 0
    try:
        for number, cells in enumerate(reader, start=1):
            if any(
                "\n" in cell and cell.count(delimiter) > 2 * cell.count("\n") - 1 for cell in cells
            ):
                raise InputError(f"{source}, row {number}: a quotation mark is not closed.")
            yield [cell.strip() for cell in cells]
    except csv.Error:
        raise InputError(
            f"{source}, row {number + 1}: a cell is too long, or a quotation mark is not closed."
        ) from None


def _find_headings(
    text: str, source: str, given: Mapping[str, str]
) -> tuple[str, int, list[str], Columns]:
    """The delimiter and the first row that make a log. Failing that, the likeliest one's fault."""
    named = {heading.casefold() for heading in given.values()}
    tries = []
    for number, line in enumerate(text.split("\n", HEADING_ROWS)[:HEADING_ROWS], start=1):
        for delimiter in _DELIMITERS:
            (headings,) = _records(line[:10_000].lstrip("# ") or " ", delimiter, source)
            try:
                return delimiter, number, headings, find_columns(headings, given)
            except InputError as error:
                known = sum(is_known(h) or h.casefold() in named for h in headings)
                tries.append(((known, len(headings)), f"{source}, row {number}: {error}"))
    raise InputError(max(tries, key=lambda found: found[0])[1])


def _json_rows(text: str, source: str, given: Mapping[str, str]) -> Iterator[Row]:
    data = parse_document(text, source).data
    if (
        isinstance(data, dict)
        and len(lists := [v for v in data.values() if isinstance(v, list)]) == 1
    ):
        data = lists[0]
    if not isinstance(data, list) or not all(isinstance(entry, dict) for entry in data):
        raise InputError(f"{source}: expected a list of objects, one for each outage or event.")
    headings = list(dict.fromkeys(key for entry in data for key in entry))
    try:
        columns = find_columns(headings, given) if data else {}
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    for number, entry in enumerate(data, start=1):
        values = {
            role: [entry.get(headings[at]) for at in where] for role, where in columns.items()
        }
        texts = {role: [str(v) for v in found if v is not None] for role, found in values.items()}
        yield Row(number, {role: " ".join(found).strip() for role, found in texts.items()})


def _by_role(cells: Sequence[str], columns: Columns) -> dict[str, str]:
    return {
        role: " ".join([cells[at] for at in positions if at < len(cells)]).strip()
        for role, positions in columns.items()
    }
