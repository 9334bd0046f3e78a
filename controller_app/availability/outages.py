"""A history's outages, and which of them overlap."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import islice
from typing import NamedTuple

from controller_app.availability.ahw import History

#: With more outages under way than this, a new one is compared only with its neighbours: so many
#: that began just before it, and so many on each side of it by name. A large group is still joined
#: up that way, since its links are each other's neighbours by name every time that it fails.
CROWD, NEIGHBOURS = 64, 4

LinkPair = tuple[str, str]
#: Two outages' positions in a list, the earlier first.
Overlap = tuple[int, int]


class Outage(NamedTuple):
    """One time that a link was down."""

    start: float
    end: float
    link: str
    #: Whether the link was seen to be up just before, and just after. If not, it was only found
    #: down, or was lost from sight.
    start_seen: bool = True
    end_seen: bool = True


def outages_of(history: History) -> list[Outage]:
    """In the order of their starts."""
    outages = []
    for link, ahw in history.items():
        rises, falls = (set(times) for times in zip(*ahw.stable or [(None, None)], strict=True))
        outages += [Outage(*span, link, span[0] in falls, span[1] in rises) for span in ahw.failed]
    return sorted(outages)


def atomic_intervals(outages: Iterable[Outage]) -> Iterator[tuple[frozenset[Outage], float]]:
    """Each stretch of time in which the same outages are under way, and its length."""
    events = sorted((time, outage) for outage in outages for time in (outage.start, outage.end))
    under_way: frozenset[Outage] = frozenset()
    since = 0.0
    for time, outage in events:
        if under_way and time > since:
            yield under_way, time - since
        under_way, since = under_way ^ {outage}, time


def overlaps_of(outages: Sequence[Outage]) -> dict[LinkPair, list[Overlap]]:
    """Among those whose starts were seen.

    A long outage counts once against each other link, however often that one fails in it.
    """
    found: dict[LinkPair, list[Overlap]] = defaultdict(list)
    of_link, crowded = defaultdict(list), set()
    under_way: dict[str, int] = {}  # the earliest first
    names: list[str] = []
    ends: list[tuple[float, str]] = []
    for later, (start, end, link, start_seen, _) in enumerate(outages):
        if not start_seen:
            continue
        while ends and ends[0][0] <= start:
            del under_way[over := heappop(ends)[1]], names[bisect_left(names, over)]
        others: Iterable[str] = under_way
        if len(under_way) > CROWD:
            crowded.add(link)
            at = bisect_left(names, link)
            near = names[max(0, at - NEIGHBOURS) : at + NEIGHBOURS]
            others = dict.fromkeys([*near, *islice(reversed(under_way), NEIGHBOURS)])
        for other in others:
            _note(found[min(link, other), max(link, other)], under_way[other], later)
        under_way[link] = later
        of_link[link].append(later)
        insort(names, link)
        heappush(ends, (end, link))
    for one, other in found if crowded else ():
        if one in crowded or other in crowded:
            found[one, other] = _between(outages, sorted(of_link[one] + of_link[other]))
    return found


def _note(overlaps: list[Overlap], earlier: int, later: int) -> None:
    if not overlaps or overlaps[-1][0] != earlier:
        overlaps.append((earlier, later))


def _between(outages: Sequence[Outage], of_two_links: list[int]) -> list[Overlap]:
    overlaps: list[Overlap] = []
    longest, *rest = of_two_links
    for later in rest:
        if outages[later].start < outages[longest].end:
            _note(overlaps, longest, later)
        if outages[later].end > outages[longest].end:
            longest = later
    return overlaps
