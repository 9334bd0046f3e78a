"""Which column of an outage log is which."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from controller_app.errors import InputError
from controller_app.formats.options import LOG_ROLES
from controller_app.formats.tables import (
    Columns,
    claim,
    could_be_either,
    is_termination,
    named_columns,
    words,
)
from controller_app.formats.units import SECONDS

#: A ticket is opened and closed later than its outage begins and ends.
TICKET_TIMES = {"opened", "created", "reported", "closed"}

# In order of preference, and without the filler words below.
_SYNONYMS = {
    "link": "link circuit segment cable edge span trunk line",
    "interface": "interface ifname ifdescr if intf iface port portno portnumber",
    "device": "device switch router host hostname node sys sysname dpid instance agent",
    "message": "problem trigger",
    "source": "source src a enda aend nodea node1 switcha switch1 sitea end1 u from",
    "target": "target dst dest destination b z endb bend zend nodeb node2 switchb switch2 siteb "
    "end2 v to",
    "down": "down start started begin began failed failure fail lost since occurred opened created "
    "reported from",
    "up": "up end ended stop restored restoration resolved recovered recovery repaired cleared "
    "finish closed until to",
    "duration": "duration down downfor length lasted elapsed",
    "state": "state event status ifoperstatus operstatus operstate operationalstatus action type",
}
_TIME_WORDS = {"time", "timestamp", "ts", "date", "datetime", "when", "epoch", "unix"}
_FILLER = _TIME_WORDS | {
    "at",
    "on",
    "utc",
    "gmt",
    "local",
    "iso",
    "s",
    "ms",
    "id",
    "name",
    "outage",
}
#: A time with one of these is the outage's own, and so comes before any other.
_OF_THE_OUTAGE = re.compile("^(service|impact|fault|actual|circuit|link|traffic)+(?=.)")


def find_columns(headings: Sequence[str], given: Mapping[str, str]) -> Columns:
    """The columns of a log with these headings. Raises InputError where they do not make one."""
    found = named_columns(headings, {role: given[role] for role in given if role in LOG_ROLES})

    def take(role: str, synonyms: Sequence[str] = ()) -> bool:
        synonyms = synonyms or _SYNONYMS[role].split()
        claim(found, headings, role, lambda heading: _rank(heading, role, synonyms))
        return bool(found.get(role))

    by_ends = "source" in found
    if not by_ends and (found.keys() & {"device", "interface"} or not take("link")):
        if take("interface") and not take("device"):
            found["link"] = found.pop("interface")
        elif "interface" not in found and take("message"):
            take("device")
    # "from" and "to" are a link's ends unless another column names the link.
    named = bool(found.keys() & {"link", "interface", "message"})
    for role in ("down", "up") if "time" not in found else ():
        take(role, [s for s in _SYNONYMS[role].split() if named or s not in ("from", "to")])
    for role in () if named else ("source", "target"):
        take(role)
    if found.get("up") or "duration" in found:
        take("down", ["from", "time"])
    elif not (take("time", ["time"]) and take("state")) and take("duration"):
        found.setdefault("down", found.pop("time", ()))
    if _is_of_cables(headings, found) and not given.keys() & {"down", "duration"}:
        raise InputError("this is a table of cables, and an outage log is wanted here.")
    return _checked({role: at for role, at in found.items() if at}, headings)


def _is_of_cables(headings: Sequence[str], found: Columns) -> bool:
    """Whether it is NetBox's, or its "outages" would be a record's date and a cable's length."""
    start, length = ("".join(headings[at] for at in found.get(r, ())) for r in ("down", "duration"))
    is_length = words(length) in (["length"], ["length", "m"])
    return any(map(is_termination, headings)) or (core(start) == "created" and is_length)


def _checked(found: Columns, headings: Sequence[str]) -> Columns:
    namings = ("source", "target"), ("device", "interface"), ("device", "message")
    naming = next((roles for roles in namings if {*roles} <= found.keys()), ("link",))
    timing = ("down", "up") if "up" in found or "duration" not in found else ("down", "duration")
    timing = ("time", "state") if "time" in found and timing[1] not in found else timing
    if missing := [role for role in naming + timing if role not in found]:
        listed = ", ".join(f'"{heading[:40]}"' for heading in headings[:12] if heading)
        raise InputError(
            f"no column for {' or '.join(missing)} among {listed}. "
            f"Name it, as in: --column {missing[0]}=HEADING"
        )
    return {role: found[role] for role in naming + timing}


def check_ticket_times(headings: Sequence[str], columns: Columns, given: Mapping[str, str]) -> None:
    """Refuses a ticket's time where another column may have the outage's."""
    used = {at for positions in columns.values() for at in positions}
    for role in {"down", "up"} & columns.keys() - given.keys():
        signs = {*_SYNONYMS[role].split()} - TICKET_TIMES - {"from", "to"}
        others = [
            text for at, text in enumerate(headings) if at not in used and signs & {*words(text)}
        ]
        if others and core(ticket_s := headings[columns[role][0]]) in TICKET_TIMES:
            raise could_be_either(role, others[0], ticket_s)


def _rank(heading: str, role: str, synonyms: Sequence[str]) -> int | None:
    found = core(heading)
    if role == "duration":
        has_unit = bool(SECONDS.keys() & words(heading))
        found = core(" ".join(word for word in words(heading) if word not in SECONDS))
        return 0 if found in (*synonyms, "downtime") or (has_unit and not found) else None
    if role in ("down", "up") and (own := _OF_THE_OUTAGE.sub("", found)) != found:
        return synonyms.index(own) - len(synonyms) if own in synonyms else None
    return synonyms.index(found) if found in synonyms else None


@lru_cache(maxsize=1024)
def core(heading: str) -> str:
    """ "Start Time (UTC)" is "start", "link_id" is "link", and "Timestamp" is "time"."""
    found = words(heading)
    rest = "".join(word for word in found if word not in _FILLER)
    rest = rest.removesuffix("time") if rest in ("starttime", "endtime") else rest
    return rest or ("time" if _TIME_WORDS.intersection(found) else "link" * (found == ["name"]))


def is_known(heading: str) -> bool:
    """Whether this looks like a heading at all, and not like a title or a value."""
    return core(heading) in ("time", *" ".join(_SYNONYMS.values()).split())
