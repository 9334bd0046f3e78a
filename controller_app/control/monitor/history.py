"""What each link has done: as it was seen, as it was imported, and as an operator corrected it."""

from collections.abc import Iterable, Mapping, Set
from math import inf
from typing import NamedTuple

from controller_app.availability import packed, timeline
from controller_app.availability.ahw import History
from controller_app.availability.blackouts import AT_ONCE_S
from controller_app.availability.intervals import Interval
from controller_app.availability.packed import Packed
from controller_app.availability.timeline import Cause, Span, State, Timeline
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.discovery.naming import Naming
from controller_app.control.monitor.evidence import RecordedHistory
from controller_app.control.monitor.pauses import PAUSE_S
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import Conflict
from controller_app.network.wiring import Cable

#: When a network is taken down, as by Mininet's exit, its links fail one after another and then go
#: out of sight, with less than this between two steps. Those are no outages.
EXIT_S = 2.0
#: Times in the JSON form are rounded to this, and a sliver that is left by that is no history.
_RESOLUTION_S = 2e-6

#: Each link's timeline when it was last packed. It outlives a `LinkHistory`, since a standby makes
#: a new one for each copy that it gets.
_PACKED: dict[Cable, tuple[Timeline, Packed]] = {}


class Verdict(NamedTuple):
    """A link's state, as it is judged now."""

    state: State
    #: Why it is down. An unknown state has a cause only if the link has gone with a deleted port.
    cause: Cause | None
    #: When the state began, which may be before it was noticed. Minus infinity if it never worked.
    since: float


class _Failure(NamedTuple):
    """What it takes to undo an outage that is under way."""

    at: float
    #: The timeline's end as it was. A failure soon after another has joined the two.
    last_spans: Timeline


class _Interrupted(NamedTuple):
    """An outage that went out of sight when its link's port was deleted."""

    outage: Span
    at: float
    #: The link's switches that have stayed connected since.
    witnesses: frozenset[int]


class LinkHistory:
    """Each link's timeline, for as long as the window."""

    def __init__(self, options: Options, naming: Naming, snapshot: Snapshot, now: float) -> None:
        self.timelines = dict(snapshot.timelines)
        self.forgotten_risks = snapshot.forgotten_risks
        self._naming = naming
        #: How many outages have turned out to be none.
        self.erasures = 0
        self._steps_since = self._step_at = -inf
        self._failures: dict[Cable, _Failure] = {}
        self._interrupted: dict[Cable, _Interrupted] = {}
        self.configure(options, now)

    def configure(self, options: Options, now: float) -> None:
        """Take new options. The window skips unwatched time, so a clock's jump deletes nothing."""
        self.options, self._window_s = options, options.window_s
        for cable in _PACKED.keys() - self.timelines.keys():
            del _PACKED[cable]
        arrays = map(packed_timeline, self.timelines, self.timelines.values())
        for start, end in reversed(packed.unwatched(arrays, now).tolist()):
            if end > now - self._window_s:
                self._window_s += end - start

    def window(self, now: float) -> Interval:
        return now - self._window_s, now

    def evidence(self, now: float) -> RecordedHistory:
        known = self.timelines, self.options.history, self.forgotten_risks
        return recorded_history(self._naming.named, *known, self.window(now))

    def record(self, cable: Cable, verdict: Verdict, pause: Interval, now: float) -> bool:
        """Enter a verdict in the link's timeline. Returns whether its state has changed."""
        spans, (state, cause, since) = self.timelines.get(cable, ()), verdict
        if news := state is not timeline.state(spans):
            failure = self._failures.pop(cable, None)
            if state is State.UNKNOWN and cause and timeline.state(spans) is State.DOWN:
                self._interrupted[cable] = _Interrupted(spans[-1], now, frozenset(cable.dpids))
            elif interrupted := self._interrupted.pop(cable, None):
                spans = _resumed(interrupted, spans)
            if pause[0] - PAUSE_S <= since <= pause[1]:  # it may have changed at any time in there
                spans, since = timeline.until(spans, pause[0]), now
            elif timeline.state(spans) is State.DRAINED:
                since = now
            elif state is State.DOWN:
                self._note_step(now)
                self._failures[cable] = _Failure(now, spans[-2:])
            elif state is State.UNKNOWN and failure and failure.at >= self._note_step(now):
                spans, self.erasures = _without(failure, spans), self.erasures + 1
        spans = timeline.record(spans, state, since, self.options.stable_after_s, cause)
        if spans := timeline.forget_before(spans, now - self._window_s):
            self.timelines[cable] = spans
        elif self.timelines.pop(cable, None):
            self._naming.forget(cable)
            _PACKED.pop(cable, None)
        return news

    def note_network(self, cables: Set[Cable], connected: Set[int]) -> None:
        """Keep an interrupted outage in mind while its link is gone and one of its switches stays.

        If the ports then come back, it was no exit but a failure, such as that of a line card.
        """
        self._interrupted = {
            cable: interrupted._replace(witnesses=witnesses)
            for cable, interrupted in self._interrupted.items()
            if cable not in cables and (witnesses := interrupted.witnesses & connected)
        }

    def lose_sight(self, since: float) -> None:
        self.timelines = {k: timeline.until(spans, since) for k, spans in self.timelines.items()}

    def move(self, old: Cable, new: Cable | None) -> None:
        """Move a link's history to its new ports, or with None delete it."""
        spans = self.timelines.pop(old, ())
        _PACKED.pop(old, None)
        interrupted = self._interrupted.pop(old, None)
        if new:
            own = self.timelines.get(new)
            self.timelines[new] = timeline.filled(own, spans) if own else spans
            interrupted = None if own else interrupted
            self._interrupted |= {new: interrupted} if interrupted else {}
        risks = self.forgotten_risks.items()
        moved = (
            (frozenset(filter(None, (new if c == old else c for c in cs))), at) for cs, at in risks
        )
        self.forgotten_risks = {cables: at for cables, at in moved if len(cables) > 1}

    def forget_risk(self, cables: frozenset[Cable], at: float) -> None:
        latest = max(at, self.forgotten_risks.get(cables, at))
        self.forgotten_risks = {**self.forgotten_risks, cables: latest}

    def excuse(self, cables: Iterable[Cable], during: Interval) -> int:
        """Turn outages that were maintenance into drained time. Returns how many there were."""
        changes, count = {}, 0
        for cable in cables:
            old = self.timelines.get(cable, ())
            new, outages = timeline.excused(old, during)
            if new and new[-1] != old[-1] and new[-1].end == inf:
                raise Conflict(
                    f"link {self._naming.named.name_of_part(cable)} is still down. "
                    "Drain it, and mark the outage after that."
                )
            changes[cable], count = new, count + outages
        for cable in filter(changes.get, changes):
            self.timelines[cable] = changes[cable]
            packed_timeline(cable, changes[cable])  # now, while the change is small
        return count

    def add(self, cable: Cable, spans: Timeline, now: float) -> int:
        """Import spans into the link's unknown time only. Returns how many outages that added."""
        own, horizon = self.timelines.get(cable, ()), now - self.options.window_s
        past = timeline.forget_before(timeline.until(spans, now), horizon)
        if new := [s for s in timeline.unknown_to(own, past) if s.end - s.start > _RESOLUTION_S]:
            self.timelines[cable] = timeline.with_spans(own, new)
            packed_timeline(cable, self.timelines[cable])  # now, while the change is small
        return sum(span.state is State.DOWN for span in new)

    def _note_step(self, now: float) -> float:
        """Note that a link failed or went out of sight. Returns when this run of them began."""
        if now - self._step_at >= EXIT_S or now - self._steps_since > AT_ONCE_S:
            self._steps_since = now
        self._step_at = now
        return self._steps_since


def packed_timeline(cable: Cable, spans: Timeline) -> Packed:
    old, array = _PACKED.get(cable) or ((), packed.pack(()))
    if old is not spans:
        _PACKED[cable] = spans, (array := packed.repack(array, old, spans))
    return array


def _resumed(interrupted: _Interrupted, spans: Timeline) -> Timeline:
    """The timeline with the outage open again, unless an operator has since corrected it."""
    if spans and (spans[-1].end > interrupted.at or spans[-1].state is State.DRAINED):
        return spans
    return (*timeline.until(spans, interrupted.outage.start), interrupted.outage)


def _without(failure: _Failure, spans: Timeline) -> Timeline:
    since = failure.last_spans[0].start if failure.last_spans else failure.at
    return (*timeline.until(spans, since), *timeline.until(failure.last_spans, failure.at))


def recorded_history(
    named: NamedTopology,
    timelines: Mapping[Cable, Timeline],
    imported: History,
    forgotten_risks: Mapping[frozenset[Cable], float],
    window: Interval,
) -> RecordedHistory:
    return RecordedHistory(
        {named.name_of_part(c): packed_timeline(c, spans) for c, spans in timelines.items()},
        imported,
        [([*map(named.name_of_part, cables)], at) for cables, at in forgotten_risks.items()],
        named.topology,
        window,
    )
