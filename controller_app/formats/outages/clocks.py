"""What a syslog's dates do not say: their year, and whether the clock had been set."""

from bisect import bisect
from calendar import isleap
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import accumulate, pairwise

from controller_app.formats.notes import warn
from controller_app.formats.outages.envelope import Stamp

#: Where devices with no battery start to count.
_FIRST_DAYS = (1, 1), (3, 1)
_FIRST_YEARS = 1900, 1969, 1970, 1993
#: Dates with no year are compared as if each month had 31 days.
_YEAR_DAYS = 12 * 31


def from_unset_clocks(lines: Sequence[tuple[str | None, Stamp]], source: str) -> set[int]:
    """The positions of the lines whose date is suspect, and far from that of the sound ones around.

    A star alone is not enough, since a device with no NTP marks right times so too.
    """
    stamps = [stamp for _, stamp in lines]
    sound = [at for at, stamp in enumerate(stamps) if not (stamp.starred or _is_at_start(stamp))]
    synchronised = {lines[at][0] for at in sound}
    sound = sound or [at for at, stamp in enumerate(stamps) if not _is_near_start(stamp)]
    unset, doubted = set(), False
    for at in sorted({*range(len(stamps))} - {*sound}) if sound else ():
        (host, stamp), place = lines[at], bisect(sound, at)
        around = [stamps[each] for each in sound[max(place - 1, 0) : place + 1]]
        if stamp.year not in _FIRST_YEARS and _fits(stamp, around):
            continue
        if _is_near_start(stamp) or host in synchronised:
            unset.add(at)
        else:
            doubted = True
    if doubted or (stamps and not synchronised):
        warn(source, "its times are from a clock that may not have been set. Check their dates")
    return unset


def _is_at_start(stamp: Stamp) -> bool:
    return stamp.year in _FIRST_YEARS or (_day(stamp) == 0 and stamp.clock.startswith("00:0"))


def _is_near_start(stamp: Stamp) -> bool:
    return stamp.year in _FIRST_YEARS or (stamp.month, stamp.day) in _FIRST_DAYS


def _day(stamp: Stamp) -> int:
    return (stamp.month - 1) * 31 + stamp.day - 1


def _fits(stamp: Stamp, around: list[Stamp]) -> bool:
    """Whether it is between these dates, or within a day of one."""
    if stamp.year and all(each.year and abs(each.year - stamp.year) > 1 for each in around):
        return False
    half = _YEAR_DAYS // 2
    apart = [(_day(each) - _day(stamp) + half) % _YEAR_DAYS - half for each in around]
    return min(apart) <= 1 and max(apart) >= -1 and max(apart) - min(apart) < half


def with_years(stamps: Sequence[Stamp], source: str, last_year: int | None) -> Iterator[str]:
    """Each time as text. One with no year takes it from `last_year`, or from those with one."""
    dated = [stamp for stamp in stamps if stamp.month]
    crossed = _new_years(dated)
    bare = [(n, s.month, s.day) for n, s in zip(crossed, dated, strict=True) if not s.year]
    known = [stamp.year - n for n, stamp in zip(crossed, dated, strict=True) if stamp.year]
    if bare and (last_year or not known):
        first_year = (last_year or _latest_year(bare, source)) - max(bare)[0]
    else:
        first_year = known[-1] if known else 0
    years = (stamp.year or first_year + n for n, stamp in zip(crossed, dated, strict=True))
    for stamp in stamps:
        day = f"{next(years)}-{stamp.month:02}-{stamp.day:02}" if stamp.month else stamp.date
        yield f"{day} {stamp.clock}"


def _new_years(stamps: Sequence[Stamp]) -> list[int]:
    """How many lie between the first line and each. The newest line may be the first.

    A step of over half a year against the log's order crosses one. So does one of over eleven
    months with it, which is a line that came late.
    """
    steps = [_day(later) - _day(earlier) for earlier, later in pairwise(stamps)]
    times = [(_day(stamp), stamp.clock) for stamp in stamps]
    order = -1 if sum((a < b) - (a > b) for a, b in pairwise(times)) < 0 else 1
    crossings = (
        order * ((order * step < -_YEAR_DAYS / 2) - (order * step > _YEAR_DAYS - 31))
        for step in steps
    )
    return [*accumulate(crossings, initial=0)][: len(stamps)]


def _latest_year(days: list[tuple[int, int, int]], source: str) -> int:
    last, *last_day = max(days)
    limit = date.today() + timedelta(days=1)  # for any time zone
    year = limit.year - (last_day > [limit.month, limit.day])
    leap_days = [each - last for each, *day in days if day == [2, 29]]
    while leap_days and not isleap(year + leap_days[0]):
        year -= 1
    warn(
        source,
        f"its lines have no year. It is taken to end in {year}, the latest that is not in the "
        "future. --year gives another",
    )
    return year
