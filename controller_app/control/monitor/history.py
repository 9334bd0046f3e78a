"""What each link has done: as it was seen, as it was imported, and as an operator corrected it."""

from collections.abc import Iterable, Mapping
from math import inf

from controller_app.availability import timeline
from controller_app.availability.ahw import History, without_joint_outages
from controller_app.availability.intervals import Interval
from controller_app.availability.timeline import Cause, State, Timeline
from controller_app.control.discovery.named_topology import Naming
from controller_app.control.monitor.imported_history import with_imported
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import Conflict
from controller_app.network.wiring import Cable

#: Times in the JSON form are rounded to this, and a sliver that is left by that is no history.
_RESOLUTION_S = 2e-6


class LinkHistory:
    """Each link's timeline, for as long as the window."""

    def __init__(self, options: Options, naming: Naming, snapshot: Snapshot) -> None:
        self.options = options
        self.timelines = dict(snapshot.timelines)
        self.forgotten_risks = snapshot.forgotten_risks
        self._naming = naming

    def ahws(self, now: float) -> History:
        named = self._naming.named
        return {
            named.name_of_part(cable): timeline.to_ahw(spans, now, self.options.window_s)
            for cable, spans in self.timelines.items()
        }

    def evidence(self, now: float) -> History:
        """The history that is planned with."""
        named, window = self._naming.named, (now - self.options.window_s, now)
        history = with_imported(self.ahws(now), self.options.history, named.topology, window)
        for cables, at in self.forgotten_risks.items():
            history = without_joint_outages(history, [*map(named.name_of_part, cables)], at)
        return history

    def record(self, cable: Cable, state: State, cause: Cause | None, since: float) -> bool:
        """Says whether the state is news."""
        old = self.timelines.get(cable, ())
        new = timeline.record(old, state, since, self.options.stable_after_s, cause)
        if new := timeline.forget_before(new, since - self.options.window_s):
            self.timelines[cable] = new
        else:
            self.timelines.pop(cable, None)
        return state is not timeline.state(old)

    def forget_risk(self, cables: frozenset[Cable], at: float) -> None:
        latest = max(at, self.forgotten_risks.get(cables, at))
        self.forgotten_risks = {**self.forgotten_risks, cables: latest}

    def excuse(self, cables: Iterable[Cable], during: Interval) -> int:
        """Outages that were maintenance become drained time. Returns how many there were."""
        changes, count = {}, 0
        for cable in cables:
            old = self.timelines.get(cable, ())
            new = changes[cable] = timeline.excused(old, during)
            if new and new[-1] != old[-1] and new[-1].end == inf:
                raise Conflict(
                    f"link {self._naming.named.name_of_part(cable)} is still down. "
                    "Drain it, and mark the outage after that."
                )
            count += sum(before != after for before, after in zip(old, new, strict=True))
        self.timelines |= {cable: spans for cable, spans in changes.items() if spans}
        return count

    def merge(self, imported: Mapping[Cable, Timeline], now: float) -> int:
        """Only unknown time is filled in: what was seen stands. Returns the outages added."""
        added, horizon = 0, now - self.options.window_s
        for cable, spans in imported.items():
            own = self.timelines.get(cable, ())
            past = tuple(
                s._replace(end=min(s.end, now)) for s in spans if s.start < now and s.end > horizon
            )
            filled = timeline.filled(own, past)
            new = {span for span in filled if span.end - span.start > _RESOLUTION_S} - {*own}
            added += sum(span.state is State.DOWN for span in new)
            if new:
                self.timelines[cable] = tuple(sorted((*own, *new), key=lambda s: (s.start, s.end)))
        return added
