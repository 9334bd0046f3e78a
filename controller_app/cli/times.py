"""Times as an operator types and reads them: on this machine's clock, or in a given zone."""

import logging
import re
import time
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo

from dateutil import tz

from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.times import Ambiguous, Times
from controller_app.formats.outages.writer import iso_time
from controller_app.formats.outages.zones import zone_named
from controller_app.formats.units import duration_s

FORMS = "12h, yesterday, 22:00 or 2026-03-01T04:12"

_AGO = re.compile(r"(\d[\d.]* ?[a-z]+(?: ?\d[\d.]* ?[a-z]+)*?)(?: ago)?", re.ASCII)
_DAY_AND_CLOCK = re.compile(r"(today|yesterday)? ?(?:(\d\d?):(\d\d)(?::(\d\d))?)?", re.ASCII)

log = logging.getLogger(__name__)


def local_zone(name: str | None) -> tzinfo:
    return zone_named(name) if name else tz.tzlocal()


def local_time(when: float | str, zone: tzinfo | None = None, to: str = "seconds") -> str:
    """With its offset, so that it can be given to any option that takes a time."""
    seconds = datetime.fromisoformat(when).timestamp() if isinstance(when, str) else when
    return datetime.fromtimestamp(seconds, zone or tz.tzlocal()).isoformat(timespec=to)


def period(
    since: str | None, until: str | None, form: LogFormat, dates_in_utc: bool = False
) -> dict[str, float]:
    """Those of `since` and `until` that are given, in seconds from 1970."""
    given = {name: text for name, text in (("since", since), ("until", until)) if text is not None}
    zone, now, seconds = local_zone(form.timezone), time.time(), {}
    for name, text in given.items():
        try:
            if (at := _relative(text, zone, now)) is None:
                times = Times(given.values(), form, None if dates_in_utc else zone)
                if times.lacks_a_unit and not dates_in_utc:
                    raise ValueError(text)
                at = times.seconds(text)
                _warn_of_utc(name, text, form, at) if dates_in_utc else None
        except Ambiguous as error:
            raise InputError(f"--{name}: {error}") from None
        except (ValueError, OverflowError) as error:
            why = error if "clocks" in str(error) else f'"{text[:60]}" is not a time like {FORMS}.'
            raise InputError(f"--{name}: {why}") from None
        seconds[name] = at
    if len(seconds) == 2 and seconds["until"] < seconds["since"]:
        raise InputError("with --until before --since, it ends before it starts.")
    return seconds


def as_query(seconds: dict[str, float]) -> dict[str, str]:
    return {name: iso_time(at) for name, at in seconds.items()}


def _relative(text: str, zone: tzinfo, now: float) -> float | None:
    """A time of day alone is the last time that the clock showed it."""
    text = " ".join(text.lower().split())[:100]
    if text == "now":
        return now
    if ago := _AGO.fullmatch(text):
        with suppress(ValueError):  # it may be a date, such as 1 march 2026
            return max(now - duration_s(ago[1], None), 0)
    if not (text and (found := _DAY_AND_CLOCK.fullmatch(text))):
        return None
    day, (hour, minute, second) = found[1], (int(n or 0) for n in found.groups()[1:])
    today = datetime.fromtimestamp(now, zone)
    moment = today.replace(hour=hour, minute=minute, second=second, microsecond=0, fold=0)
    if day == "yesterday" or (not day and moment.timestamp() > now):
        moment -= timedelta(days=1)
    return moment.timestamp()


def _warn_of_utc(name: str, text: str, form: LogFormat, at: float) -> None:
    """As released, `history` takes a date that names no zone as UTC."""
    if form.timezone or (shown := local_time(at)).endswith("+00:00"):
        return
    if Times([text], form, tz.tzoffset(None, 3600)).seconds(text) != at:
        log.warning("--%s names no zone, so it is UTC: %s here. See --timezone.", name, shown)
