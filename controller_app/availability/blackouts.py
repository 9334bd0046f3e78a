"""Times at which most of the network failed at once.

No path avoids a blackout, so it says nothing about which links share a risk. If it were taken as
evidence, it would couple every two links.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb, inf
from statistics import median

import numpy as np

from controller_app.availability.ahw import Ahw, History
from controller_app.availability.intervals import covers, union
from controller_app.availability.outages import Outage
from controller_app.network.components import Components
from controller_app.network.topology import Topology

#: Outages that start within this long are "at once": monitoring polls every few minutes.
AT_ONCE_S = 600.0
#: Fewer links than this are a duct or a switch, unless they are all that there is.
FEWEST_LINKS = 4
#: The same where there is no map. A log names only the links that fail, and may be of one duct.
FEWEST_WITH_NO_MAP = 10


@dataclass(frozen=True)
class Blackout:
    """It lasts from its first outage's start until half of its links are back."""

    start: float
    end: float
    outages: tuple[Outage, ...]


def find_blackouts(
    history: History, outages: Sequence[Outage], topology: Topology | None
) -> list[Blackout]:
    """`outages` are those whose starts were seen, in order."""
    stable = np.array([span for ahw in history.values() for span in ahw.stable]).reshape(-1, 2)
    rises, falls = np.sort(stable.T)
    starts = np.array([outage.start for outage in outages])
    links_up = np.searchsorted(rises, starts, "right") - np.searchsorted(falls, starts, "right")
    blackouts, taken = [], 0
    for at, recent in _bursts(outages):
        if at < taken or len(recent) <= max(1, links_up[at]):
            continue
        now = outages[at].start
        down = [outage for outage in recent if outage.end > now]
        if len(down) > 1 and _is_most(down, now, history, topology):
            end = median(outage.end for outage in down)
            taken = int(np.searchsorted(starts, min(end, now + AT_ONCE_S)))
            blackouts.append(Blackout(down[0].start, end, (*down, *outages[at + 1 : taken])))
            recent.clear()
    return blackouts


def without_blackouts(history: History, blackouts: Sequence[Blackout]) -> History:
    """Their outages become unknown time. A link that stays down long after is still down then."""
    left = {link: set(ahw.failed) for link, ahw in history.items()} if blackouts else {}
    for blackout in blackouts:
        all_back_by = blackout.end + max(AT_ONCE_S, blackout.end - blackout.start)
        for start, end, link, *_ in blackout.outages:
            left[link].discard((start, end))
            if end > all_back_by:
                left[link].add((blackout.end, end))
    return {**history} | {k: Ahw(history[k].stable, union(tuple(left[k]))) for k in left}


def _bursts(outages: Sequence[Outage]) -> Iterator[tuple[int, deque[Outage]]]:
    """The last outage to start in each second, and all that have started lately."""
    recent: deque[Outage] = deque()
    for at, outage in enumerate(outages):
        recent.append(outage)
        while recent[0].start < outage.start - AT_ONCE_S:
            recent.popleft()
        following = outages[at + 1].start if at + 1 < len(outages) else inf
        if following >= min(outage.start // 1 + 1, outage.end):
            yield at, recent


def _is_most(down: list[Outage], now: float, history: History, topology: Topology | None) -> bool:
    up = {link for link, ahw in history.items() if covers(ahw.stable, now)}
    # The first release stored the end of a Mininet as outages, which soon go out of sight. The
    # network was then only the links that were being watched.
    teardown = all(not o.end_seen and o.end - o.start < AT_ONCE_S for o in down)
    if topology and not teardown:
        up |= {k for k in topology.links if k not in history or not covers(history[k].failed, now)}
    if len(down) <= len(up):
        return False
    if topology is None:
        return teardown or len(down) >= FEWEST_WITH_NO_MAP
    if up and len(down) < FEWEST_LINKS and not teardown:
        return False
    return _share_of_pairs_joined(topology, up, {outage.link for outage in down}) < 0.5


def _share_of_pairs_joined(topology: Topology, up: set[str], down: set[str]) -> float:
    """Three of four parallel links are most of a network, and a path can still avoid them."""
    ends = {link: topology.links[link].ends for link in (up | down) & topology.links.keys()}
    switches = {end for both in ends.values() for end in both}
    if not switches:
        return 0.0
    sizes = map(len, Components(ends[link] for link in up & ends.keys()).sets())
    return sum(comb(size, 2) for size in sizes) / comb(len(switches), 2)
