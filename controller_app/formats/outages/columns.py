"""Which column of an outage log is which."""

import re
from collections.abc import Mapping, Sequence

from controller_app.errors import InputError, did_you_mean

#: For each role, the positions of its column: two where a date and a time stand apart.
Columns = Mapping[str, tuple[int, ...]]

# In order of preference, and without the filler words below.
_SYNONYMS = {
    "link": "link circuit segment cable edge span trunk line interface port",
    "source": "source src a enda aend nodea node1 switcha switch1 sitea end1 u from",
    "target": "target dst dest destination b z endb bend zend nodeb node2 switchb switch2 siteb "
    "end2 v to",
    "down": "down start started begin began failed failure fail since opened from",
    "up": "up end ended stop restored resolved recovered repaired cleared finish closed until to",
    "state": "state event status operstatus action type",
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


def find_columns(headings: Sequence[str], given: Mapping[str, str]) -> Columns:
    """The columns of a log with these headings. Raises InputError where they do not make one."""
    found: dict[str, tuple[int, ...]] = {
        role: (_position(headings, heading),) for role, heading in given.items()
    }

    def claim(role: str, synonyms: Sequence[str]) -> None:
        taken = {at for positions in found.values() for at in positions}
        for synonym in synonyms if role not in found else ():
            matches = [
                at for at, h in enumerate(headings) if at not in taken and _core(h) == synonym
            ]
            if matches:
                found[role] = _one_column(headings, matches, role)
                return

    # "from" and "to" are a link's ends unless another column names the link.
    if "source" not in found:
        claim("link", _SYNONYMS["link"].split())
    for role in ("down", "up") if "time" not in found else ():
        claim(
            role, [s for s in _SYNONYMS[role].split() if "link" in found or s not in ("from", "to")]
        )
    for role in ("source", "target") if "link" not in found else ():
        claim(role, _SYNONYMS[role].split())
    if "up" in found:
        claim("down", ["from", "time"])
    else:
        claim("time", ["time"])
        claim("state", _SYNONYMS["state"].split())
    return _complete(found, headings)


def _complete(found: Columns, headings: Sequence[str]) -> Columns:
    naming = ("source", "target") if {"source", "target"} <= found.keys() else ("link",)
    timing = ("time", "state") if "time" in found and "up" not in found else ("down", "up")
    if missing := [role for role in naming + timing if role not in found]:
        listed = ", ".join(f'"{heading[:40]}"' for heading in headings[:12] if heading)
        raise InputError(
            f"no column for {' or '.join(missing)} among {listed}. "
            f"Name it, as in: --column {missing[0]}=HEADING"
        )
    return {role: found[role] for role in naming + timing}


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def _core(heading: str) -> str:
    """ "Start Time (UTC)" is "start", "link_id" is "link", and "Timestamp" is "time"."""
    words = _words(heading)
    core = "".join(word for word in words if word not in _FILLER)
    core = core.removesuffix("time") if core in ("starttime", "endtime") else core
    return core or ("time" if _TIME_WORDS.intersection(words) else "link" * (words == ["name"]))


def _one_column(headings: Sequence[str], matches: list[int], role: str) -> tuple[int, ...]:
    dates = [at for at in matches if "date" in _words(headings[at])]
    times = [at for at in matches if "time" in _words(headings[at]) and at not in dates]
    if len(matches) == 2 and len(dates) == len(times) == 1:
        return dates[0], times[0]
    if len(matches) > 1:
        one, other = (headings[at] for at in matches[:2])
        raise InputError(
            f'both "{one}" and "{other}" could be the {role} column. '
            f"Choose, as in: --column '{role}={one}'"
        )
    return (matches[0],)


def _position(headings: Sequence[str], heading: str) -> int:
    folded = [found.casefold() for found in headings]
    if heading.strip().casefold() not in folded:
        raise InputError(f'no column "{heading}".{did_you_mean(heading, headings)}')
    return folded.index(heading.strip().casefold())


def is_known(heading: str) -> bool:
    """Whether this looks like a heading at all, and not like a title or a value."""
    core = _core(heading)
    return core == "time" or any(core in synonyms.split() for synonyms in _SYNONYMS.values())
