"""Writing a history as an outage log."""

import csv
import io
from datetime import datetime, timezone

from controller_app.availability.ahw import History

#: A spreadsheet runs a cell that starts with one of these as a formula, unless a quote is first.
FORMULA_STARTS = ("=", "+", "-", "@")


def write_log(history: History, now: float) -> str:
    """CSV, one outage a row. An outage that lasts until `now` has no end."""
    outages = sorted((*span, link) for link, ahw in history.items() for span in ahw.failed)
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["link", "down", "up"])
    for down, up, link in outages:
        cell = f"'{link}" if link.lstrip("'").startswith(FORMULA_STARTS) else link
        rows.writerow([cell, iso_time(down), iso_time(up) if up < now else ""])
    return text.getvalue()


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="milliseconds")
