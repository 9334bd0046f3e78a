"""The times in an outage log. What could mean two things is refused, never guessed."""

import re
from collections.abc import Collection
from datetime import datetime, timezone, tzinfo

from dateutil import parser, tz

from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.zones import zone_abbreviated, zone_named
from controller_app.formats.units import SECONDS, duration_s, is_bare

_NUMBER = re.compile(r"\d{1,19}([.,]\d+)?", re.ASCII)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?")
_SHORT_DATE = re.compile(r"(?<![\d:./-])(\d\d?)[./-](\d\d?)[./-](\d{4}|\d\d)(?!\d)")
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
_FIRST_EPOCH_S = 1e8  # the year 1973
_LAST_EPOCH_S = 1e11  # the year 5138. A larger number is in milli-, micro- or nanoseconds.
#: A clock time with an offset, and the zone's name before or after that, which adds nothing.
_OFFSET = re.compile(
    r"(:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?)\s*\(?(?:[A-Z]{1,5}\s*)?"
    r"([+-]\d\d?(?::?\d\d)?)(?![\d/-])\)?(?:\s*(?:\(.*\)|\[.*\]|[A-Z]{2,5}\b))?"
)


class Ambiguous(InputError):
    """The log needs an option. Skipping the row would be no answer."""


class Times:
    """Reads the times of one log, with what all of them together say about their form."""

    def __init__(self, texts: Collection[str], form: LogFormat, zone: tzinfo | None = None) -> None:
        """`zone` is that of times that name none, unless the form has one."""
        self._zone = zone_named(form.timezone) if form.timezone else zone
        self._unit = form.time_unit
        self._zoned: bool | None = None
        self._order = form.date_order or _evident_order(texts)
        numbers = [text for text in texts if _NUMBER.fullmatch(text)]
        self._compact = all(_COMPACT_DATE.fullmatch(text) for text in numbers)
        #: Whether it has numbers that are too small to count from 1970, and no unit for them.
        self.lacks_a_unit = bool(numbers) and not (
            self._unit or self._compact or max(map(_number, numbers)) > _FIRST_EPOCH_S
        )
        low, high = _SPREADSHEET_DAYS
        self._day_numbers = not all(map(str.isdecimal, numbers)) and all(
            low < _number(text) < high for text in numbers
        )

    def seconds(self, text: str) -> float:
        """Since 1970."""
        if _NUMBER.fullmatch(text) and self._unit and _number(text) < _FIRST_EPOCH_S:
            return self._counted_s(text)
        if _NUMBER.fullmatch(text) and not self._compact:
            return self._epoch_s(text)
        try:
            moment = self._moment(text)
            return self._in_zone(moment, text).timestamp()
        except InputError:
            raise
        except (ValueError, ArithmeticError):
            raise InputError(
                f'"{text[:60]}" is not a time. Write it like 2026-03-01T04:12Z.'
            ) from None

    def length_s(self, text: str) -> float:
        if is_bare(text) and not self._unit:
            raise Ambiguous(f'in which unit is the duration "{text[:60]}"? Say with --time-unit.')
        try:
            return duration_s(text, self._unit)
        except ValueError as error:
            raise InputError(f'"{text[:60]}" {error}.') from None

    def _counted_s(self, text: str) -> float:
        if (seconds := _number(text) * SECONDS[self._unit or "s"]) > _LAST_EPOCH_S:
            raise InputError(f"{text} {self._unit} is thousands of years.")
        return seconds

    def _epoch_s(self, text: str) -> float:
        if self._day_numbers:
            raise Ambiguous(f'"{text}" looks like a spreadsheet\'s day number. Save it as a date.')
        seconds = _number(text)
        while seconds > _LAST_EPOCH_S:
            seconds /= 1000
        return seconds

    def _moment(self, text: str) -> datetime:
        if text[4:5] == "-":
            try:
                return datetime.fromisoformat(
                    re.sub(r"(:\d\d:[\d.]+) ?(?:UTC|GMT|Z)$", r"\1+00:00", text)
                )
            except ValueError:
                pass  # before Python 3.11 it takes only its own output
        if len(text) > 100:
            raise ValueError(text)
        if short := _SHORT_DATE.search(text):
            text = f"{text[: short.start()]}{self._iso_date(short)}{text[short.end() :]}"
        # dateutil follows POSIX, where "UTC+2" and "PST-0800" have the opposite sign.
        text = _OFFSET.sub(r"\1 \2", text)
        names: list[str] = []

        def zone_of(name: str | None, offset_s: int | None) -> int | None:
            if name and offset_s is None:
                names.append(name)
            return offset_s

        one, other = (
            parser.parse(text, default=default, tzinfos=zone_of)
            for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
        )
        year_first = re.match(r"(\d{4})\D(\d\d?)\D", text)
        if one != other or (year_first and int(year_first[2]) != one.month):
            raise ValueError(text)  # dateutil filled in a missing part, or swapped two
        return self._abbreviated(one, names[0], text) if names else one

    def _iso_date(self, short: re.Match[str]) -> str:
        if self._order is None or (self._order == "ymd" and len(short[3]) == 4):
            raise Ambiguous(
                f'in "{short[0]}", which is the day and which the month? '
                "Say --date-order dmy or --date-order mdy."
            )
        part = dict(zip(self._order, map(int, short.groups()), strict=True))
        return f"{part['y'] + 2000 * (part['y'] < 100)}-{part['m']:02}-{part['d']:02}"

    def _abbreviated(self, moment: datetime, name: str, text: str) -> datetime:
        if not (zone := zone_abbreviated(name, moment, self._zone)):
            advice = "None is that of --timezone" if self._zone else "Say which with --timezone"
            raise Ambiguous(f'"{name}" may be more than one time zone. {advice}.')
        return _on_the_clock(moment, zone, text)

    def _in_zone(self, moment: datetime, text: str) -> datetime:
        zoned = moment.tzinfo is not None
        if not 1970 <= moment.year < 5000:
            raise ValueError(text)
        if self._zone is None and self._zoned not in (None, zoned):
            raise Ambiguous(
                f'"{text}" names {"a" if zoned else "no"} time zone, unlike the times before it. '
                "Say with --timezone which one the bare times are in."
            )
        self._zoned = zoned
        if zoned or self._zone is None:
            return moment if zoned else moment.replace(tzinfo=timezone.utc)
        return _on_the_clock(moment, self._zone, text)


def _on_the_clock(moment: datetime, zone: tzinfo, text: str) -> datetime:
    moment = moment.replace(tzinfo=zone)
    if tz.datetime_ambiguous(moment) or not tz.datetime_exists(moment):
        raise InputError(f'the clocks were changed at "{text}". Add its offset from UTC.')
    return moment


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _evident_order(texts: Collection[str]) -> str | None:
    """Day first or month first, if some date has a day past the twelfth and none says otherwise."""
    orders = set()
    for text in texts:
        if text[4:5] != "-" and (short := _SHORT_DATE.search(text)) and len(short[3]) == 4:
            orders |= {order for order, day in (("dmy", 1), ("mdy", 2)) if int(short[day]) > 12}
    return orders.pop() if len(orders) == 1 else None
