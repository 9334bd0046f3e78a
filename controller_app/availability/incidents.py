"""Which overlapping outages have one cause, and which only coincide.

On a large network some link is nearly always down, so overlap alone says little. What gives a
common cause away is that outages *start* together. Take two links, one with n outages and one with
m >= n, in T seconds of observation. If they are independent, each of the n starts falls within g
seconds of one of the m with probability 2gm/T, so the number that do is binomial. A pair of links
is coupled when that number is too high for chance, at any g: a cut duct shows at milliseconds, and
a flood at hours.

Only starts that were seen count. Links that are found down at a restart seem to start together, and
so do all links in a blackout.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from controller_app.availability.ahw import History, observed
from controller_app.availability.blackouts import Blackout, find_blackouts, without_blackouts
from controller_app.availability.intervals import duration_s
from controller_app.availability.outages import LinkPair, Outage, Overlap, outages_of, overlaps_of
from controller_app.network.components import Components
from controller_app.network.topology import Topology

#: The chance that a history of independent links shows any coupled pair at all.
FALSE_ALARM = 0.01
#: A link that is up for less than this share of the time overlaps with everything.
CHRONIC_AVAILABILITY = 0.2

_FINEST_CLOCK_S = 0.05
_COARSE_CLOCKS_S = (86400, 3600, 900, 300, 60, 1)


class Coupling(NamedTuple):
    """The evidence that two links' outages have a common cause."""

    p_value: float
    spread_s: float  # how far apart the two links' joint outages start


Incident = tuple[Outage, ...]


@dataclass(frozen=True)
class Evidence:
    """A history, searched for outages with a common cause."""

    #: Like `outages`, it is without the blackouts.
    history: History
    observed_s: float
    outages: list[Outage]
    #: For two links, the positions in `outages` of each two of their outages that overlap.
    overlaps: Mapping[LinkPair, list[Overlap]]
    couplings: Mapping[LinkPair, Coupling]
    chronic: frozenset[str]
    blackouts: list[Blackout]
    #: With those of the blackouts.
    all_outages: list[Outage]

    def incidents(self, together_s: float | None = None) -> list[Incident]:
        """All outages, grouped by cause.

        Coupled links' outages are joined. So are any that overlap and start within `together_s`.
        """
        joined = []
        for pair, overlaps in self.overlaps.items():
            reach_s = self.couplings[pair].spread_s if pair in self.couplings else -1.0
            reach_s = reach_s if together_s is None else max(reach_s, together_s)
            joined += [both for both in overlaps if _gap_s(self.outages, both) <= reach_s]
        causes, incidents = Components(joined), defaultdict(list)
        for at, outage in enumerate(self.outages):
            incidents[causes[at]].append(outage)
        return [tuple(incident) for incident in incidents.values()]


def examine(history: History, topology: Topology | None = None) -> Evidence:
    """A topology tells a blackout from the failure of all the links that a log happens to name."""
    observed_s, outages = duration_s(observed(history)), outages_of(history)
    blackouts = find_blackouts(history, [o for o in outages if o.start_seen], topology)
    history = without_blackouts(history, blackouts)
    if topology:  # a retired link has helped to tell the blackouts, and says nothing more
        history = {link: ahw for link, ahw in history.items() if link in topology.links}
    telling = outages_of(history)
    chronic = frozenset(
        link
        for link, ahw in history.items()
        if ahw.failed and (ahw.availability or 0.0) < CHRONIC_AVAILABILITY
    )
    overlaps = overlaps_of(telling)
    suspects = {
        pair: [_gap_s(telling, both) for both in found]
        for pair, found in overlaps.items()
        if len(found) > 1 and chronic.isdisjoint(pair)
    }
    seen = [outage for outage in telling if outage.start_seen]
    couplings = dict(_couplings(suspects, seen, observed_s))
    return Evidence(history, observed_s, telling, overlaps, couplings, chronic, blackouts, outages)


def _gap_s(outages: list[Outage], both: Overlap) -> float:
    return outages[both[1]].start - outages[both[0]].start


def _couplings(
    gaps_s: Mapping[LinkPair, list[float]], outages: list[Outage], observed_s: float
) -> Iterator[tuple[LinkPair, Coupling]]:
    counts = Counter(outage.link for outage in outages)
    pairs_tried = len(counts) * (len(counts) - 1) / 2
    tick_s = _clock_tick_s(outages)
    for pair, found in gaps_s.items():
        fewer, more = sorted(counts[link] for link in pair)
        gaps = sorted(found)[1:fewer]
        near_by_chance = [min(1.0, more * (2 * gap + tick_s) / observed_s) for gap in gaps]
        p_values = scipy.special.bdtrc(range(1, len(gaps) + 1), fewer, near_by_chance).tolist()
        least = min(p_values, default=1.0)
        p_value = least * len(set(gaps))  # each width of gap is one more try
        if gaps and p_value * pairs_tried < FALSE_ALARM:
            spread_s = max(gap for gap, p in zip(gaps, p_values, strict=True) if p == least)
            yield pair, Coupling(p_value, spread_s)


def _clock_tick_s(outages: list[Outage]) -> float:
    """In an hourly log, "at the same time" only means within the hour."""
    times = np.array([outage[:2] for outage in outages]).ravel().round(2)
    times = times[times < times.max(initial=0.0)]  # an open outage ends at an arbitrary "now"
    steps = np.diff(times)
    return next((tick for tick in _COARSE_CLOCKS_S if not (steps % tick).any()), _FINEST_CLOCK_S)
