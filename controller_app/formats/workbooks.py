"""A file's text, where the file may be an Excel workbook: one of its sheets then becomes CSV."""

import csv
import io
import warnings
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from controller_app.errors import InputError, some
from controller_app.formats.notes import note, warn
from controller_app.formats.options import LogFormat
from controller_app.formats.text import MEGABYTE, decode, read_bytes

MAX_COLUMNS, MAX_SHEETS = 200, 100
#: A sheet is judged by so many of its first rows.
FIRST_ROWS = 50


class TooWide(InputError):
    """A sheet lacks the wanted columns, which may be among those past the limit."""


def read_text_or_sheet(
    path: Path, limit_mb: int, form: LogFormat, fits: Callable[[str], bool]
) -> str:
    """Of several sheets, that which `fits`. A workbook may unpack to twice the limit."""
    data = read_bytes(path, limit_mb)
    if not _is_workbook(data, path, 2 * limit_mb):
        return decode(data, path, form.encoding, ", or name its encoding, as in --encoding cp1252")
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not keep
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            text, too_wide = _as_csv(_chosen(book.worksheets[:MAX_SHEETS], path, form.sheet, fits))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets many kinds escape from a damaged file
        raise InputError(f"{path}: a damaged workbook: {str(error)[:200]}.") from None
    if too_wide:
        limit = f"it has cells past the limit of {MAX_COLUMNS} columns"
        if not fits(text):
            raise TooWide(f"{path}: {limit}. Move the columns that matter to the left.")
        warn(str(path), f"{limit}, which are ignored")
    return text


def _is_workbook(data: bytes, path: Path, unpacked_mb: int) -> bool:
    if not data.startswith(b"PK\3\4"):
        return False
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    except (BadZipFile, ValueError, NotImplementedError, OSError):
        raise InputError(f"{path}: a damaged workbook or zip file.") from None
    if "xl/workbook.xml" in sizes and sum(sizes.values()) > unpacked_mb * MEGABYTE:
        raise InputError(f"{path}: it unpacks to more than the limit of {unpacked_mb} MB.")
    return "xl/workbook.xml" in sizes


def _chosen(sheets: list[Any], path: Path, name: str | None, fits: Callable[[str], bool]) -> Any:
    read = {sheet: _as_csv(sheet, FIRST_ROWS) for sheet in sheets}
    starts = {sheet: text for sheet, (text, too_wide) in read.items() if text.strip() or too_wide}
    if not starts:
        raise InputError(f"{path}: the workbook is empty.")
    named = [sheet for sheet in starts if sheet.title.casefold() == (name or "").casefold()]
    fitting = named or [sheet for sheet, text in starts.items() if fits(text)] or [*starts][:1]
    if len(fitting) > 1:
        titles = some([f'"{sheet.title}"' for sheet in fitting])
        raise InputError(f"{path}: any of the sheets {titles} could be meant. Choose with --sheet.")
    others = [f'"{sheet.title}"' for sheet in starts if sheet is not fitting[0]]
    note(f'the sheet "{fitting[0].title}" of a workbook' + f", not {some(others)}" * bool(others))
    return fitting[0]


def _as_csv(sheet: Any, rows: int | None = None) -> tuple[str, bool]:
    """Also whether it has cells past the limit of columns."""
    sheet.reset_dimensions()  # which some programs get wrong
    text, too_wide = io.StringIO(), False
    writer = csv.writer(text, lineterminator="\n")
    for row in sheet.iter_rows(max_row=rows, values_only=True):
        cells = [*map(_as_text, row[:MAX_COLUMNS])]
        writer.writerow(cells if any(cells) else ())
        too_wide = too_wide or row[MAX_COLUMNS:].count(None) < len(row) - MAX_COLUMNS
    return text.getvalue(), too_wide


def _as_text(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()  # its time may be in another column
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f} s"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(str(value).split())
