"""One link's AHW as it is being written: spans of known state, the last of which may be open."""

from enum import Enum
from math import inf
from typing import NamedTuple

from controller_app.availability.ahw import Ahw
from controller_app.availability.intervals import merge


class State(str, Enum):
    UP = "up"
    DOWN = "down"
    UNKNOWN = "unknown"  # never stored: it is the time between spans


class Span(NamedTuple):
    state: State
    start: float
    end: float = inf


Timeline = tuple[Span, ...]


def state(timeline: Timeline) -> State:
    return timeline[-1].state if timeline and timeline[-1].end == inf else State.UNKNOWN


def record(timeline: Timeline, new: State, now: float, stable_after_s: float) -> Timeline:
    """The timeline after the link was seen in state `new`."""
    if new is state(timeline):
        return timeline
    if new is State.DOWN and recovering(timeline, now, stable_after_s):
        return (*timeline[:-2], timeline[-2]._replace(end=inf))  # a flap: the same outage goes on
    if timeline:
        last = timeline[-1]
        now = max(now, last.start if last.end == inf else last.end)  # the clock may step back
        timeline = (*timeline[:-1], last._replace(end=min(last.end, now)))
    return timeline if new is State.UNKNOWN else (*timeline, Span(new, now))


def recovering(timeline: Timeline, now: float, stable_after_s: float) -> bool:
    """Whether the link came back from an outage, and has not yet been up for longer than L."""
    if len(timeline) < 2 or state(timeline) is not State.UP:
        return False
    outage, up = timeline[-2:]
    return (
        outage.state is State.DOWN and outage.end == up.start and now - up.start <= stable_after_s
    )


def forget_before(timeline: Timeline, horizon: float) -> Timeline:
    """The timeline without the spans that ended before `horizon`."""
    if timeline and timeline[0].end <= horizon:
        return tuple(span for span in timeline if span.end > horizon)
    return timeline


def to_ahw(timeline: Timeline, now: float, window_s: float) -> Ahw:
    up, down = (
        merge((span.start, span.end) for span in timeline if span.state is wanted)
        for wanted in (State.UP, State.DOWN)
    )
    return Ahw(up, down).during((now - window_s, now))
