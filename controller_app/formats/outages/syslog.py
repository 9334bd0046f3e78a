"""Syslog's messages about links, from Cisco's systems and those like them, Junos and Linux."""

import re
from calendar import isleap
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from controller_app.errors import InputError
from controller_app.formats.notes import note, warn
from controller_app.formats.options import LogFormat
from controller_app.formats.tables import Row

#: By name, and not from `calendar`, which follows the locale.
_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
_CLOCK = r"\d\d:\d\d:\d\d(?:\.\d+)?"
_HEADER = re.compile(
    r"(?:<\d+>(?:1 )?)?(?:\d+: )?(?:(?P<named>[\w.-]+): )?[*.]?"
    rf"(?:(?P<iso>\d{{4}}-\d\d-\d\d[T ]{_CLOCK}(?:Z|[+-]\d\d:?\d\d)?)"
    rf"|(?:(?P<year1>\d{{4}}) )?(?P<month>{'|'.join(_MONTHS)}) +(?P<day>\d\d?) "
    rf"(?:(?P<year2>\d{{4}}) )?(?P<clock>{_CLOCK})(?: (?P<year3>\d{{4}})(?= ))?"
    r"(?: (?P<zone>[A-Z]{3,4})(?=:))?)"
    r"(?:: | +(?:\w+\.(?:emerg|alert|crit|err|warning|warn|notice|info|debug) +)?"
    r"(?P<host>[\w.:-]*\w):? )"
)
_NAME = r"(?P<interface>[\w./:@-]*\w)"
_MESSAGES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"Interface {_NAME}(?: \([^)]*\))?, changed state to "
        r"(?:administratively )?(?P<state>up|down)",
        rf"%ETHPORT-\d-IF_\w+: Interface {_NAME}(?: \([^)]*\))? is (?P<state>up|down)",
        rf"SNMP_TRAP_LINK_(?P<state>UP|DOWN)\b.*(?:ifName |interface-name=\"){_NAME}",
        rf"\s{_NAME}:? (?:NIC )?Link (?:is )?(?P<state>up|down)\b",
        rf"\s{_NAME}: (?P<state>Lost|Gained) carrier",
    )
]
#: Only the lines that have this are looked at.
_SIGN = re.compile(r"changed state|IF_(?:UP|DOWN)|_LINK_|[Ll]ink |carrier")


def is_syslog(text: str) -> bool:
    """Most of its first lines have a time, and then a host or a message."""
    lines = [line for line in text[:20_000].split("\n")[:40] if line.strip()]
    return 2 * sum(bool(_HEADER.match(line)) and ":" in line[20:] for line in lines) > len(lines)


def rows(text: str, source: str, form: LogFormat) -> Iterator[Row]:
    lines = [(n, line[:2000]) for n, line in enumerate(text.split("\n"), 1) if _SIGN.search(line)]
    found = [
        (number, header, message)
        for number, line in lines
        for message in [next(filter(None, (each.search(line) for each in _MESSAGES)), None)]
        if message
        for header in [_HEADER.match(line)]
    ]
    if not found:
        raise InputError(f"{source}: this syslog has no message of a link going down or up.")
    note(f"used: the {len(found):,} lines that say that a link went down or came up")
    headers = [header for _, header, _ in found if header]
    years = _years([header for header in headers if not _year_of(header)], source, form.year)
    if any(not (header["host"] or header["named"]) for header in headers):
        warn(source, f'lines that name no device are taken to be from "{Path(source).stem}"')
    for number, header, message in found:
        if not header:
            yield Row(number, {}, "the line does not begin with a time and a host.")
            continue
        time = header["iso"] or "{}-{:02}-{:0>2} {} {}".format(
            _year_of(header) or next(years),
            _month(header),
            header["day"],
            header["clock"],
            header["zone"] or "",
        )
        cells = {
            "device": header["host"] or header["named"] or Path(source).stem,
            "interface": message["interface"],
            "time": time.strip(),
            "state": "up" if message["state"].lower() in ("up", "gained") else "down",
        }
        yield Row(number, cells)


def _year_of(header: re.Match[str]) -> str | None:
    return header["year1"] or header["year2"] or header["year3"] or (header["iso"] or "")[:4]


def _month(header: re.Match[str]) -> int:
    return _MONTHS.index(header["month"]) + 1


def _years(headers: list[re.Match[str]], source: str, last_year: int | None) -> Iterator[int]:
    """A jump of over half a year between two lines crosses a new year."""
    days: list[tuple[int, int, int]] = []
    for header in headers:
        year, month, _ = days[-1] if days else (0, _month(header), 0)
        jump = _month(header) - month
        days.append((year + (jump < -6) - (jump > 6), _month(header), int(header["day"])))
    if not days:
        return iter(())
    last, *last_day = max(days)
    if last_year is None:
        limit = date.today() + timedelta(days=1)  # for any time zone
        last_year = limit.year - (last_day > [limit.month, limit.day])
        leap_days = [year - last for year, *day in days if day == [2, 29]]
        while leap_days and not isleap(last_year + leap_days[0]):
            last_year -= 1
        warn(
            source,
            f"its lines have no year. It is taken to end in {last_year}, the latest that is not in "
            "the future. --year gives another",
        )
    return iter([last_year + year - last for year, _, _ in days])
