"""One link's AHW as it is being written: spans of known state, the last of which may be open."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from enum import Enum
from itertools import compress, count, filterfalse, groupby, takewhile
from math import inf
from operator import attrgetter, ne
from typing import NamedTuple

from controller_app.availability.ahw import Ahw
from controller_app.availability.intervals import Interval, merge

SAME_NEWS_S = 1.0


class State(str, Enum):
    """What a link is doing."""

    UP = "up"
    DOWN = "down"
    DRAINED = "drained"  # an operator said that it is being worked on
    UNKNOWN = "unknown"  # never stored: it is the time between spans


class Cause(str, Enum):
    """How an outage was first seen."""

    PORT = "port"  # a port lost its carrier, or was switched off
    LIVENESS = "liveness"  # a port is up but not live, as when its BFD session fails
    SILENT = "silent"  # nothing arrives, in one direction or both
    LOSS = "loss"  # too much is lost, for too long


class Span(NamedTuple):
    """A stretch of time in which a link was in one state. An open one has no end yet."""

    state: State
    start: float
    end: float = inf
    cause: Cause | None = None


#: In order, and with no overlap. It may be long, so spans are found by bisection.
Timeline = tuple[Span, ...]

_START, _END, _BOTH = attrgetter("start"), attrgetter("end"), attrgetter("start", "end")


def state(timeline: Timeline) -> State:
    return timeline[-1].state if timeline and timeline[-1].end == inf else State.UNKNOWN


def state_since(timeline: Timeline) -> float | None:
    """When the link was first seen in its present state, after any other. None if it is unknown."""
    same = takewhile(lambda span: span.state is state(timeline), reversed(timeline))
    return min(map(_START, same), default=None)


def record(
    timeline: Timeline, new: State, now: float, stable_after_s: float, cause: Cause | None = None
) -> Timeline:
    """The timeline after the link was seen in state `new`. What is past is never overlapped."""
    if new is state(timeline):
        # A port that loses its carrier may say that it is not live a moment before it says why.
        if new is State.DOWN and cause is Cause.PORT and timeline[-1].cause is Cause.LIVENESS:
            late = now - timeline[-1].start > SAME_NEWS_S
            return timeline if late else (*timeline[:-1], timeline[-1]._replace(cause=cause))
        return timeline
    if new is State.DOWN and recovering(timeline, now, stable_after_s):
        return (*timeline[:-2], timeline[-2]._replace(end=inf))  # a flap: the same outage goes on
    if timeline:
        last = timeline[-1]
        now = max(now, last.start if last.end == inf else last.end)
        never_up = last.state is State.UP and last.start == now  # it was silent from the start
        timeline = (
            timeline[:-1] if never_up else (*timeline[:-1], last._replace(end=min(last.end, now)))
        )
    return timeline if new is State.UNKNOWN else (*timeline, Span(new, now, cause=cause))


def until(timeline: Timeline, time: float) -> Timeline:
    """All that comes after this time becomes unknown."""
    kept = timeline[: bisect_left(timeline, time, key=_START)]
    return (*kept[:-1], kept[-1]._replace(end=time)) if kept and kept[-1].end > time else kept


def touching(timeline: Timeline, period: Interval) -> slice:
    """Where the spans are that have a moment in common with the period."""
    return slice(
        bisect_left(timeline, period[0], key=_END), bisect_right(timeline, period[1], key=_START)
    )


def common(old: Timeline, new: Timeline) -> tuple[int, int, int]:
    """How many spans have expired, and how many are the same after those, and at the end."""
    expired = bisect_left(old, new[0].start, key=_START) if new else len(old)
    most = min(len(old) - expired, len(new))
    head = next(compress(count(), map(ne, old[expired:], new)), most)
    ends = map(ne, reversed(old[expired + head :]), reversed(new[head:]))
    return expired, head, next(compress(count(), ends), most - head)


def recovering(timeline: Timeline, now: float, stable_after_s: float) -> bool:
    """Whether the link came back from an outage, and has not yet been up for longer than L."""
    if len(timeline) < 2 or state(timeline) is not State.UP:
        return False
    outage, up = timeline[-2:]
    return (
        outage.state is State.DOWN and outage.end == up.start and now - up.start <= stable_after_s
    )


def filled(timeline: Timeline, other: Timeline) -> Timeline:
    """The timeline, with what another knows of its unknown time."""
    expired, head, _ = common(other, timeline)
    return with_spans(timeline, [*unknown_to(timeline, other[:expired] + other[expired + head :])])


def unknown_to(timeline: Timeline, spans: Iterable[Span]) -> Iterator[Span]:
    """The parts of these spans that fall into the timeline's unknown time."""
    for span in spans:
        start = span.start
        for known in timeline[touching(timeline, (start, span.end))]:
            if start < known.start:
                yield span._replace(start=start, end=known.start)
            start = known.end
        if start < span.end:
            yield span._replace(start=start)


def with_spans(timeline: Timeline, spans: list[Span]) -> Timeline:
    """They are in order, and fall into unknown time."""
    if not spans:
        return timeline
    near = touching(timeline, (spans[0].start, spans[-1].end))
    mixed = tuple(sorted((*timeline[near], *spans), key=_BOTH))
    return timeline[: near.start] + mixed + timeline[near.stop :]


def excused(timeline: Timeline, during: Interval) -> tuple[Timeline, int]:
    """With the outages that touch this time turned into drained time, and how many those are."""

    def goes_on(at: int) -> bool:
        """Whether this span is the same outage as the one before, after unknown time."""
        return 0 < at < len(timeline) and timeline[at - 1].state is timeline[at].state is State.DOWN

    near = touching(timeline, during)
    start = next(filterfalse(goes_on, count(near.start, -1)))
    stop = next(filterfalse(goes_on, count(max(near.start, near.stop))))
    spans = timeline[start:stop]
    drained = (s._replace(state=State.DRAINED) if s.state is State.DOWN else s for s in spans)
    outages = sum(state is State.DOWN for state, _ in groupby(span.state for span in spans))
    return (*timeline[:start], *drained, *timeline[stop:]), outages


def forget_before(timeline: Timeline, horizon: float) -> Timeline:
    """The timeline without the spans that ended before `horizon`."""
    if timeline and timeline[0].end <= horizon:
        return timeline[bisect_right(timeline, horizon, key=_END) :]
    return timeline


def closed(timeline: Timeline, at: float) -> Timeline:
    """The timeline of a controller that was last alive `at` a time. What came after is unknown."""
    return record(timeline, State.UNKNOWN, at, stable_after_s=0)


def to_ahw(timeline: Timeline, now: float, window_s: float) -> Ahw:
    up, down = (
        merge((span.start, span.end) for span in timeline if span.state is wanted)
        for wanted in (State.UP, State.DOWN)
    )
    return Ahw(up, down).during((now - window_s, now))
