"""What stands before a syslog message: times, hosts and counters.

RFC 5424 fixes their order. RFC 3164 describes a habit, to which each device and collector adds, so
here the time is looked for, and the fields on either side of it are told by their shape.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from controller_app.formats.outages.zones import ABBREVIATIONS

#: By name, and not from `calendar`, which follows the locale.
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = f"(?ai:{'|'.join(_MONTHS)})"
_YEAR = r"(?:19|20)\d\d"
#: A zone's name ends the time, or a host follows it. Otherwise the name is the host's own.
_ZONE = (
    r"[A-Z]{3,5}[+-]\d\d?(?::?\d\d)?|UTC|GMT|[A-Z]{3,5}(?= ?:|\])"
    rf"|(?:{'|'.join(sorted(ABBREVIATIONS))}|[A-Z]{{2,4}}T)"
    rf"(?=\s+(?!fpc\d|(?:{_YEAR} )?{_MONTH} )(?:[\w.-]+\s+){{1,2}}(?:%|\S+:))"
)
_TIME = re.compile(
    r"(?P<bracket>\[)?(?P<mark>[*.%#])?(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? )?"
    r"(?:(?P<date>\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?)(?:T|,?\s+)"
    rf"|(?P<day1>\d\d?)[- ](?P<month1>{_MONTH})[- ](?P<year1>{_YEAR}) "
    rf"|(?:(?P<year2>{_YEAR}) )?(?P<month2>{_MONTH})[ /]+(?P<day2>\d\d?)"
    rf"(?:,?[ /](?P<year3>{_YEAR}))? +)"
    r"(?P<clock>\d\d?:\d\d:\d\d)(?:[.,:](?P<fraction>\d{1,9})(?:\.\d+)?)?(?P<half> [AP]M\b)?"
    r"(?P<offset>Z|[+-]\d\d(?::?\d\d)?| [+-]\d\d:?\d\d)?"
    rf"(?: (?P<zone>{_ZONE}))?(?: (?P<year4>{_YEAR})(?=[\s\]]))?"
    r"(?(bracket)\])(?P<end> ?:)?(?:\s+|$|(?=%))"
)
_LEVEL = "(?i:emerg(?:ency)?|alert|crit(?:ical)?|err(?:or)?|warn(?:ing)?|notice|info|debug)"
_FIELD = re.compile(
    r"(?:(?P<counter>\d*:(?![\da-f]*:))"  # and not the start of an IPv6 address
    r"|(?:\d+ )?<\d{1,3}>(?P<version>1 )?"  # the priority, after the length that TCP's framing adds
    r"|\[syslog@9 [^\]]*\]:?"  # Cisco's session
    r"|(?:RP|LC|SP|DRP)/\d+/\w+/\w+:"  # IOS XR's node
    rf"|[<\[]?(?:(?i:auth|authpriv|cron|daemon|kern|syslog|user|local\d)[.:])?{_LEVEL}[>\]]?(?=\s)"
    r"|[IWMDE](?= \d\d/)"  # ProCurve's severity
    r"|[^\s%#>]{1,80}(?:[#>]|\](?=%))"  # the prompt at which a terminal showed the line
    r"|(?P<name>[\w/][\w.:/@-]{0,254}?)"
    rf"(?:(?P<colon>:)(?=[\s<]|{_MONTH} |\d{{4}}-)|(?=\s)))\s*"
)
_RFC_5424 = re.compile(r"(\S+) (\S+) \S+ (?=\S)")
_ADDRESS = re.compile(r"[\d.]+|[\da-f]*:[\da-f:.]+", re.IGNORECASE)
#: So many fields may stand before a time.
MAX_FIELDS = 8


class Stamp(NamedTuple):
    """A line's time. A part that it lacks is 0."""

    #: One such as 01/02/26, whose order the whole log must settle. It then has no parts.
    date: str
    year: int
    month: int
    day: int
    #: With its zone, if it has one.
    clock: str
    #: Cisco's "*": the clock has not been set from a reliable source.
    starred: bool


class Envelope(NamedTuple):
    """A line in its parts. The message starts with the name of its program, if it has one."""

    stamp: Stamp
    host: str | None
    message: str


def open_envelope(line: str) -> Envelope | None:
    """None if it has no date. Of two times the first counts, which is the collector's."""
    before, time = _up_to_a_time(line, 0)
    if not time:
        return None
    stamp, at = _stamp(time), time.end()
    if any(each["version"] for each in before) and (header := _RFC_5424.match(line, at)):
        return Envelope(stamp, header[1].strip("-") or None, f"{header[2]}: {line[header.end() :]}")
    host = next((each["name"] for each in reversed(before) if _is_host(each)), None)
    after, own_time = _up_to_a_time(line, at)
    first = next((each for each in after if each["name"] or each["counter"]), None)
    if first and _is_host(first) and not time["end"]:
        # A name with a colon is a program's, unless a device's own header or message follows it.
        is_device = own_time or re.match(r"%|\d+: ", line[first.end() :])
        if not first["colon"] or (is_device and not host):
            host, at = first["name"], first.end()
    if own_time and (own_time["end"] or any(each["counter"] for each in after)):
        # Cisco puts its own name after a counter. That says more than a sender's address.
        named = (b["name"] for a, b in pairwise(after) if a["counter"] and _is_host(b))
        if not host or _ADDRESS.fullmatch(host):
            host = next(named, host)
        at = own_time.end()
    return Envelope(stamp, host and (host.partition("/")[0] or None), line[at:])


def _up_to_a_time(line: str, at: int) -> tuple[list[re.Match[str]], re.Match[str] | None]:
    fields: list[re.Match[str]] = []
    while not (time := _TIME.match(line, at)) and len(fields) < MAX_FIELDS:
        if not (field := _FIELD.match(line, at)):
            break
        fields.append(field)
        at = field.end()
    return fields, time


def _is_host(field: re.Match[str]) -> bool:
    return bool(field["name"]) and not field["name"].isdecimal()


def _stamp(time: re.Match[str]) -> Stamp:
    fraction = time["fraction"]
    zone = time["offset"] or (time["zone"] and f" {time['zone']}")
    clock = (
        f"{time['clock']}{f'.{fraction[:6]}' if fraction else ''}{time['half'] or ''}{zone or ''}"
    )
    starred = time["mark"] == "*"
    if date := time["date"]:
        if iso := re.fullmatch(r"(\d{4})\D(\d+)\D(\d+)", date):
            return Stamp("", int(iso[1]), int(iso[2]), int(iso[3]), clock, starred)
        return Stamp(date, 0, 0, 0, clock, starred)
    year = time["year1"] or time["year2"] or time["year3"] or time["year4"] or 0
    month = _MONTHS.index((time["month1"] or time["month2"]).casefold()) + 1
    return Stamp("", int(year), month, int(time["day1"] or time["day2"]), clock, starred)
