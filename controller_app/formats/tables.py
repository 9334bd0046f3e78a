"""Tables under headings, as spreadsheets save them. Logs and link tables share this."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller_app.errors import InputError, did_you_mean, some
from controller_app.formats.notes import count_in, ignore, note

#: How far down the headings may be, below titles and notes.
HEADING_ROWS = 20
DELIMITERS = ",;\t|"
NO_DATA = "a title, a comment or the headings again"

#: For each role, the positions of its column: two where a date and a time stand apart.
Columns = Mapping[str, tuple[int, ...]]


class Row(NamedTuple):
    """One row's text by role, before its names, figures and times are understood."""

    #: As a spreadsheet counts, or the position in a JSON list.
    number: int
    cells: Mapping[str, str]
    problem: str | None = None
    #: The line, if a device or a monitor wrote it. Those also report interfaces that are no ports.
    reported: str = ""
    #: How many of the file's entries it stands for.
    entries: int = 1

    @property
    def example(self) -> str:
        return self.reported or ", ".join(filter(None, self.cells.values()))


class Headings(NamedTuple):
    """A table's row of headings."""

    number: int
    delimiter: str
    texts: list[str]

    def of(self, columns: Columns, role: str) -> str:
        return " ".join(self.texts[at] for at in columns.get(role, ()))

    def unused(self, columns: Columns) -> list[str]:
        used = {at for positions in columns.values() for at in positions}
        return [text for at, text in enumerate(self.texts) if text and at not in used]

    def note_use(self, columns: Columns, units: Mapping[str, str]) -> None:
        for role in columns:
            unit = f", in {units[role]}" if role in units else ""
            note(f'{role}: "{self.of(columns, role)[:60]}"{unit}')
        if unused := self.unused(columns):
            note(f"""ignored: {some([f'"{text[:40]}"' for text in unused], most=12)}""")


def possible_headings(text: str, source: str, delimiters: str = DELIMITERS) -> Iterator[Headings]:
    for number, line in enumerate(text.split("\n", HEADING_ROWS)[:HEADING_ROWS], start=1):
        for delimiter in delimiters:
            (texts,) = records(line[:10_000].lstrip("# ") or " ", delimiter, source)
            yield Headings(number, delimiter, texts)


def rows_below(headings: Headings, columns: Columns, text: str, source: str) -> Iterator[Row]:
    number, delimiter, texts = headings
    count_in("row")
    for at, cells in enumerate(records(text, delimiter, source), start=1):
        if at == number or not any(cells):
            continue
        is_rule = cells[0][:2] in ("--", ":-", "") and not "".join(cells).strip("-:")
        if at < number or cells == texts or is_rule or (cells[0][:1] == "#" and not any(cells[1:])):
            ignore(NO_DATA, delimiter.join(cells), at)
            continue
        problem = None
        if any(cells[len(texts) :]):
            problem = f"more cells than headings. Quote any cell that holds {delimiter!r}."
        by_role = {
            role: " ".join([cells[at] for at in positions if at < len(cells)]).strip()
            for role, positions in columns.items()
        }
        yield Row(at, by_role, problem)


def records(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    """A quoted cell may hold line breaks. One that is never closed would swallow the rest."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    number = width = 0
    try:
        for number, cells in enumerate(reader, start=1):
            # In a row as wide as the last, a cell has swallowed others only if it holds as many.
            per_line = max(width - 1, 2) if len(cells) == width else 2
            if any("\n" in c and c.count(delimiter) >= per_line * c.count("\n") for c in cells):
                raise InputError(f"{source}, row {number}: a quotation mark is not closed.")
            width = len(cells)
            yield [cell.strip() for cell in cells]
    except csv.Error:
        raise InputError(
            f"{source}, row {number + 1}: a cell is too long, or a quotation mark is not closed."
        ) from None


def has_more_rows_than(text: str, most: int) -> bool:
    """Quickly, and so only where that is certain. A quoted cell may hold a few line breaks."""
    if (lines := text.count("\n")) <= most + HEADING_ROWS:
        return False
    filled = len(re.findall(r"\n(?=[^\s#,;])", text))
    return lines > 2 * most or filled - text.count('"') // 2 > most + HEADING_ROWS


def words(heading: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def is_termination(heading: str) -> bool:
    """NetBox's word for a cable's end, by which its table of cables is known."""
    return words(heading)[:2] in (["termination", "a"], ["termination", "b"])


def named_columns(headings: Sequence[str], given: Mapping[str, str]) -> dict[str, tuple[int, ...]]:
    """By --column. An empty heading says that no column has that role."""
    folded = [found.casefold() for found in headings]
    for heading in given.values():
        if heading and heading.strip().casefold() not in folded:
            raise InputError(f'no column "{heading}".{did_you_mean(heading, headings)}')
    return {
        role: (folded.index(heading.strip().casefold()),) if heading else ()
        for role, heading in given.items()
    }


def claim(
    found: dict[str, tuple[int, ...]],
    headings: Sequence[str],
    role: str,
    rank: Callable[[str], int | None],
) -> None:
    """Gives the role the free column of the lowest rank, unless it has one. None is no match."""
    taken = {at for positions in found.values() for at in positions}
    ranks = {at: rank(text) for at, text in enumerate(headings) if at not in taken}
    best = min((each for each in ranks.values() if each is not None), default=None)
    if role in found or best is None:
        return
    matches = [at for at, each in ranks.items() if each == best]
    dates = [at for at in matches if "date" in words(headings[at])]
    times = [at for at in matches if "time" in words(headings[at]) and at not in dates]
    if len(matches) == 2 and len(dates) == len(times) == 1:
        matches = dates + times
    elif len(matches) > 1:
        raise could_be_either(role, *(headings[at] for at in matches[:2]))
    found[role] = tuple(matches)


class TwoColumns(InputError):
    """These are a table's headings, but two of them fit one role."""


def could_be_either(role: str, one: str, other: str) -> TwoColumns:
    return TwoColumns(
        f'both "{one}" and "{other}" could be the {role} column. '
        f"Choose, as in: --column '{role}={one}'"
    )
