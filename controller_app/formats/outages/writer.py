"""Writing a history as an outage log."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import datetime, timezone

from controller_app.availability.ahw import History

#: A spreadsheet runs a cell that starts with one of these as a formula, unless a quote is first.
FORMULA_STARTS = ("=", "+", "-", "@")
#: How many rows or spans are in one part of a text that is written in parts.
PART = 500


def write_log(history: History, now: float) -> str:
    """CSV, one outage a row. An outage that lasts until `now` has no end."""
    outages = sorted((*span, link) for link, ahw in history.items() for span in ahw.failed)
    return "".join(log_parts(outages, now))


def log_parts(outages: Iterable[tuple[float, float, str]], now: float) -> Iterator[str]:
    """The same a part at a time, from each outage's start, end and link."""
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["link", "down", "up"])
    for number, (down, up, link) in enumerate(outages, start=1):
        rows.writerow([as_text_cell(link), iso_time(down), iso_time(up) if up < now else ""])
        if number % PART == 0:
            yield text.getvalue()
            text.truncate(text.seek(0))
    yield text.getvalue()


def as_text_cell(text: str) -> str:
    return f"'{text}" if text.lstrip("'").startswith(FORMULA_STARTS) else text


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="milliseconds")
