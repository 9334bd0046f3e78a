"""A timeline as an array. A long one is summed up, or sent to another process, in a millisecond."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller_app.availability.ahw import Ahw
from controller_app.availability.intervals import Interval
from controller_app.availability.timeline import Cause, Span, State, Timeline, common

Packed = NDArray[Any]
#: Sorted and disjoint intervals, one a row: its start and its end.
Bounds = NDArray[np.float64]

_ROW = np.dtype([("state", "u1"), ("start", "f8"), ("end", "f8"), ("cause", "u1")], align=True)
_STATES, _CAUSES = tuple(State), (None, *Cause)


class Summary(NamedTuple):
    """What the API says of one link's history."""

    availability: float | None
    outages: int
    outages_by_cause: Counter[Cause]


def pack(spans: Iterable[Span]) -> Packed:
    rows = [(_STATES.index(s.state), s.start, s.end, _CAUSES.index(s.cause)) for s in spans]
    return np.array(rows, _ROW)


def unpack(packed: Packed) -> Timeline:
    rows = packed.tolist()
    return tuple(Span(_STATES[state], start, end, _CAUSES[why]) for state, start, end, why in rows)


def repack(packed: Packed, old: Timeline, new: Timeline) -> Packed:
    """`pack(new)`, given that of `old`. Only the spans that differ are looked at."""
    expired, head, tail = common(old, new)
    parts = packed[expired:][:head], pack(new[head : len(new) - tail]), packed[len(old) - tail :]
    return np.concatenate(parts)


def bounds(packed: Packed, state: State, window: Interval) -> Bounds:
    """The time in one state. Spans that touch are one interval."""
    wanted = packed["state"] == _STATES.index(state)
    starts = np.maximum(packed["start"][wanted], window[0])
    ends = np.minimum(packed["end"][wanted], window[1])
    return bridged(np.column_stack((starts, ends)).compress(starts < ends, axis=0), 0.0)


def outages(packed: Packed, window: Interval) -> Bounds:
    """From each outage's start to its end, with any unknown time in it, as of a restart."""
    down = packed["state"] == _STATES.index(State.DOWN)
    first, last = _firsts(down), _firsts(down[::-1])[::-1]
    starts = np.maximum(packed["start"][first], window[0])
    ends = np.minimum(packed["end"][last], window[1])
    return bridged(np.column_stack((starts, ends)).compress(starts < ends, axis=0), 0.0)


def bridged(intervals: Bounds, gap_s: float) -> Bounds:
    """With gaps of up to `gap_s` filled in."""
    kept = np.ones(intervals.shape, bool)
    kept[1:, 0] = kept[:-1, 1] = intervals[1:, 0] - intervals[:-1, 1] > gap_s
    return intervals.ravel().compress(kept.ravel()).reshape(-1, 2)


def each(intervals: Bounds) -> Iterator[Interval]:
    for at in range(0, len(intervals), 1000):
        yield from zip(*intervals[at : at + 1000].T.tolist(), strict=True)


def to_ahw(packed: Packed, window: Interval) -> Ahw:
    return Ahw(*(tuple(each(bounds(packed, state, window))) for state in (State.UP, State.DOWN)))


def summary(packed: Packed, window: Interval) -> Summary:
    up, down = (bounds(packed, state, window) for state in (State.UP, State.DOWN))
    up_s, down_s = (float((found[:, 1] - found[:, 0]).sum()) for found in (up, down))
    firsts = _firsts(packed["state"] == _STATES.index(State.DOWN))
    counts = np.bincount(packed["cause"][firsts]).tolist()
    causes = Counter({c: count for c, count in zip(_CAUSES, counts, strict=False) if c and count})
    availability = up_s / (up_s + down_s) if up_s + down_s else None
    return Summary(availability, len(outages(packed, window)), causes)


def unwatched(timelines: Iterable[Packed], now: float) -> Bounds:
    """The gaps in which nothing at all was known, from the first span until now."""
    spans = (np.column_stack((each["start"], each["end"])) for each in timelines)
    known = _covered([np.array([[now, now]]), *(bridged(each, 0.0) for each in spans)], 1)
    gaps = known.ravel()[1:-1].reshape(-1, 2)
    return gaps[gaps[:, 1] <= now]


def availability_of(paths: Iterable[Iterable[Packed]], window: Interval) -> float | None:
    """That of `parallel` over the `series` of each path's links."""
    # A path is up while all of its links are, and down while any is. A path set is the reverse.
    up, down = [], []
    for links in map(list, paths):
        up.append(_covered([bounds(link, State.UP, window) for link in links], len(links)))
        down.append(_covered([bounds(link, State.DOWN, window) for link in links], 1))
    up_s, down_s = (
        float((found[:, 1] - found[:, 0]).sum())
        for found in (_covered(up, 1), _covered(down, len(down)))
    )
    return up_s / (up_s + down_s) if up_s + down_s else None


def _firsts(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The first of each run of true flags."""
    return flags & np.diff(flags, prepend=False)


def _covered(sets: list[Bounds], times: int) -> Bounds:
    """The time that is in at least so many of the sets."""
    edges = np.concatenate(sets).ravel()
    order = edges.argsort(kind="stable")
    inside = np.cumsum(1 - 2 * (order & 1)) >= times
    return edges[order[np.diff(inside, prepend=False)]].reshape(-1, 2)
