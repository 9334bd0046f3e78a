"""Time zones, by name, by offset, and by the abbreviations that logs write."""

import re
from datetime import datetime, timedelta, timezone, tzinfo

from dateutil import tz

from controller_app.errors import InputError

#: The hours east of Greenwich that an abbreviation stands for, unless --timezone has it too.
_USUAL = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "WAT": 1, "CAT": 2, "EAT": 3, "PKT": 5},
    **{"WIB": 7, "ICT": 7, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5},
    **{"ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3, "EST": -5},
    **{"MET": 1, "MEST": 2, "NST": -3.5, "NDT": -2.5, "WITA": 8, "WIT": 9, "PHT": 8, "MYT": 8},
    **{"EDT": -4, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
#: The meanings among which --timezone chooses.
_SEVERAL = {
    **{"AST": (-4, 3), "ADT": (-3, 4), "BST": (1, 6, 11), "CDT": (-5, -4), "CST": (-6, -5, 8, 9.5)},
    **{"EST": (-5, 10), "GST": (4, -2), "IST": (5.5, 1, 2), "MST": (-7, 8), "PST": (-8, 8)},
    **{"SST": (-11, 8), "EDT": (-4, 11)},
}
ABBREVIATIONS = {*_USUAL, *_SEVERAL}


def zone_named(name: str) -> tzinfo:
    try:
        offset = re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name)
        if offset:
            minutes = int(offset[2]) * 60 + int(offset[3] or 0)
            return tz.tzoffset(name, minutes * (60 if offset[1] == "+" else -60))
        if zone := tz.gettz(name):
            return zone
    except ValueError:
        pass
    raise InputError(f'no time zone "{name}". Give one like Europe/Berlin or +02:00.')


def zone_abbreviated(name: str, moment: datetime, given: tzinfo | None) -> tzinfo | None:
    """What `name` means at a local time, for a user in the `given` zone. None if it is unclear."""
    seasons = moment, moment.replace(fold=1), *(datetime(moment.year, m, 15) for m in (1, 7))
    local = [each.replace(tzinfo=given) for each in seasons if given]
    named = [each for each in local if each.tzname() == name]
    hours = [(each.utcoffset() or timedelta()) / timedelta(hours=1) for each in named or local]
    fitting = hours if named else [each for each in hours if each in _SEVERAL.get(name, ())]
    if fitting or name in _USUAL:
        return timezone(timedelta(hours=fitting[0] if fitting else _USUAL[name]))
    return None if name in _SEVERAL else given
