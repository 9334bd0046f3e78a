"""Sets of time, as sorted and disjoint (start, end) pairs of seconds."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from math import inf

Interval = tuple[float, float]
Intervals = tuple[Interval, ...]


def merge(intervals: Iterable[Interval], bridging_s: float = 0.0) -> Intervals:
    """The union, with gaps of up to `bridging_s` filled in."""
    merged: list[Interval] = []
    for start, end in sorted(intervals):
        if merged and start - merged[-1][1] <= bridging_s:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        elif start < end:
            merged.append((start, end))
    return tuple(merged)


def union(*sets: Intervals) -> Intervals:
    return merge(interval for intervals in sets for interval in intervals)


def intersection(first: Intervals, *others: Intervals) -> Intervals:
    for other in others:
        common = []
        i = j = 0
        while i < len(first) and j < len(other):
            start, end = max(first[i][0], other[j][0]), min(first[i][1], other[j][1])
            if start < end:
                common.append((start, end))
            if first[i][1] < other[j][1]:
                i += 1
            else:
                j += 1
        first = tuple(common)
    return first


def complement(intervals: Intervals, within: Interval) -> Intervals:
    starts = [within[0], *(end for _, end in intervals)]
    ends = [*(start for start, _ in intervals), within[1]]
    return intersection(merge(zip(starts, ends, strict=True)), (within,))


def covers(intervals: Intervals, time: float) -> bool:
    at = bisect_right(intervals, (time, inf))
    return at > 0 and time < intervals[at - 1][1]


def overlaps(intervals: Intervals, other: Interval) -> bool:
    at = bisect_left(intervals, (other[1], -inf))
    return at > 0 and other[0] < intervals[at - 1][1]


def duration_s(intervals: Intervals) -> float:
    return sum(end - start for start, end in intervals)
