"""Which overlapping outages have one cause, and which only coincide.

On a large network some link is nearly always down, so overlap alone says little. What gives a
common cause away is that outages *start* together. Take two links, one with n outages and one with
m >= n, in T seconds of observation. If they are independent, each of the n starts falls within g
seconds of one of the m with probability 2gm/T, so the number that do is binomial. A pair of links
is coupled when that number is too high for chance, at any g: a cut duct shows at milliseconds, and
a flood at hours.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import bdtrc

from controller_app.availability.ahw import History, observed
from controller_app.availability.intervals import duration_s

#: The chance that a history of independent links shows any coupled pair at all.
FALSE_ALARM = 0.01
#: A link that is up for less than this share of the time overlaps with everything.
CHRONIC_AVAILABILITY = 0.2

_FINEST_CLOCK_S = 0.05
_COARSE_CLOCKS_S = (86400, 3600, 900, 300, 60, 1)

LinkPair = tuple[str, str]


class Outage(NamedTuple):
    """One time that a link was down."""

    start: float
    end: float
    link: str


class Coupling(NamedTuple):
    """The evidence that two links' outages have a common cause."""

    p_value: float
    spread_s: float  # how far apart the two links' joint outages start


Incident = tuple[Outage, ...]


@dataclass(frozen=True)
class Evidence:
    """A history, searched for outages with a common cause."""

    history: History
    observed_s: float
    outages: list[Outage]
    #: For two links, the positions in `outages` of each two of their outages that overlap.
    overlaps: Mapping[LinkPair, list[tuple[int, int]]]
    couplings: Mapping[LinkPair, Coupling]
    chronic: frozenset[str]

    def incidents(self, together_s: float | None = None) -> list[Incident]:
        """All outages, grouped by cause.

        Coupled links' outages are joined. So are any that overlap and start within `together_s`.
        """
        joined = []
        for pair, overlaps in self.overlaps.items():
            reach_s = self.couplings[pair].spread_s if pair in self.couplings else -1.0
            reach_s = reach_s if together_s is None else max(reach_s, together_s)
            joined += [both for both in overlaps if _gap_s(self.outages, both) <= reach_s]
        size = len(self.outages)
        ends = np.array(joined, dtype=np.int32).reshape(-1, 2).T
        graph = coo_array((np.ones(len(joined)), tuple(ends)), shape=(size, size))
        incidents = defaultdict(list)
        for outage, label in zip(self.outages, connected_components(graph)[1], strict=True):
            incidents[label].append(outage)
        return [tuple(incident) for incident in incidents.values()]


def examine(history: History) -> Evidence:
    outages = sorted(Outage(*span, link) for link, ahw in history.items() for span in ahw.failed)
    observed_s = duration_s(observed(history))
    chronic = frozenset(
        link
        for link, ahw in history.items()
        if ahw.failed and (ahw.availability or 0.0) < CHRONIC_AVAILABILITY
    )
    overlaps = _overlaps(outages)
    suspects = {
        pair: [_gap_s(outages, both) for both in found]
        for pair, found in overlaps.items()
        if len(found) > 1 and chronic.isdisjoint(pair)
    }
    couplings = dict(_couplings(suspects, outages, observed_s))
    return Evidence(history, observed_s, outages, overlaps, couplings, chronic)


def atomic_intervals(outages: Iterable[Outage]) -> Iterator[tuple[frozenset[Outage], float]]:
    """Each stretch of time in which the same outages are under way, and its length."""
    events = sorted((time, outage) for outage in outages for time in (outage.start, outage.end))
    under_way: frozenset[Outage] = frozenset()
    since = 0.0
    for time, outage in events:
        if under_way and time > since:
            yield under_way, time - since
        under_way, since = under_way ^ {outage}, time


def _overlaps(outages: list[Outage]) -> dict[LinkPair, list[tuple[int, int]]]:
    """A long outage counts once against each other link, however often that one fails in it."""
    found = defaultdict(list)
    met: dict[int, set[str]] = {}
    for later, (start, _, link) in enumerate(outages):
        met = {earlier: links for earlier, links in met.items() if outages[earlier].end > start}
        for earlier, links in met.items():
            if link not in links:
                links.add(link)
                other = outages[earlier].link
                found[min(link, other), max(link, other)].append((earlier, later))
        met[later] = set()
    return found


def _gap_s(outages: list[Outage], both: tuple[int, int]) -> float:
    return outages[both[1]].start - outages[both[0]].start


def _couplings(
    gaps_s: Mapping[LinkPair, list[float]], outages: list[Outage], observed_s: float
) -> Iterator[tuple[LinkPair, Coupling]]:
    counts = Counter(outage.link for outage in outages)
    pairs_tried = len(counts) * (len(counts) - 1) / 2
    tick_s = _clock_tick_s(outages)
    for pair, found in gaps_s.items():
        fewer, more = sorted(counts[link] for link in pair)
        gaps = np.sort(found)[:fewer]
        if len(gaps) < 2:
            continue
        near_by_chance = np.minimum(1.0, more * (2 * gaps[1:] + tick_s) / observed_s)
        p_values = bdtrc(np.arange(1, len(gaps)), fewer, near_by_chance)
        p_values *= len(np.unique(gaps[1:]))  # each width of gap is one more try
        if p_values.min() * pairs_tried < FALSE_ALARM:
            best = np.flatnonzero(p_values == p_values.min())[-1]
            yield pair, Coupling(float(p_values[best]), float(gaps[1:][best]))


def _clock_tick_s(outages: list[Outage]) -> float:
    """In an hourly log, "at the same time" only means within the hour."""
    times = np.array([outage[:2] for outage in outages]).ravel().round(2)
    times = times[times < times.max(initial=0.0)]  # an open outage ends at an arbitrary "now"
    steps = np.diff(times)
    return next((tick for tick in _COARSE_CLOCKS_S if not (steps % tick).any()), _FINEST_CLOCK_S)
