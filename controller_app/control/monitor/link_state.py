"""Each link's state, from its ports, its probes and its counters, and the AHW that records it."""

import logging
from collections.abc import Callable, Mapping

from controller_app.availability import timeline
from controller_app.availability.timeline import Cause, State
from controller_app.control.discovery.links import Discovery
from controller_app.control.monitor.liveness import LivenessCheck
from controller_app.control.monitor.loss import LossCheck
from controller_app.control.monitor.measurements import Counters, Measurements
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import Cable, Hop

log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self,
        options: Options,
        discovery: Discovery,
        snapshot: Snapshot,
        name_of: Callable[[Cable], str],
    ) -> None:
        self.timelines = dict(snapshot.timelines)
        self.drains, self.forgotten_risks = snapshot.drains, snapshot.forgotten_risks
        #: The drained links that are down as well, which their AHWs do not show.
        self.drained_and_down: set[Cable] = set()
        self.measurements = Measurements()
        self.liveness = LivenessCheck()
        self._loss = LossCheck(options.loss_threshold, options.loss_for_s)
        self._options, self._discovery, self._name_of = options, discovery, name_of
        self._watched: set[Hop] = set()
        self._news: list[tuple[Cable, State]] = []

    def reconfigure(self, options: Options) -> None:
        self._options = options
        self._loss.threshold = options.loss_threshold
        self._loss.lasting_s = options.loss_for_s

    def proven(self, cable: Cable) -> bool:
        """Whether probes have crossed both ways since the link came up."""
        return all(map(self.liveness.proven, self._discovery.probed(cable)))

    def note_probe(self, hop: Hop, took_s: float, now: float) -> None:
        self.liveness.heard(hop, took_s, now)
        self.measurements.note_probe(hop, took_s)

    def note_echo(self, dpid: int, sent_at: float, now: float) -> None:
        self.liveness.echoed(dpid, sent_at, now)
        self.measurements.note_echo(dpid, now - sent_at)

    def note_counters(
        self, dpid: int, asked_at: float, counters: Mapping[int, Counters], now: float
    ) -> None:
        for sample in self.measurements.note_counters(dpid, counters, asked_at, now):
            self._loss.note(sample, now)

    def tell(self) -> None:
        """Log the changes. By now the switches have said all that they will about the cause."""
        for cable, state in self._news:
            causes = (span.cause for span in reversed(self.timelines.get(cable, ())))
            cause = next(filter(None, causes), None) if state is State.DOWN else None
            level, why = (logging.WARNING, f" ({cause.value})") if cause else (logging.INFO, "")
            log.log(level, "link %s is %s%s", self._name_of(cable), state.value, why)
        self._news = []

    def record(self, now: float) -> None:
        """Bring every link's AHW up to date."""
        discovery, watched = self._discovery, set[Hop]()
        cables, self.drained_and_down = discovery.cables, set()
        for cable in cables | self.timelines.keys():
            state, cause = discovery.state(cable) if cable in cables else (State.UNKNOWN, None)
            since = now
            hops = discovery.probed(cable)
            if state is State.UP and all(hop.leaves.dpid in discovery.ready for hop in hops):
                watched.update(hops)
                state, cause, since = self._beyond_the_ports(hops, now)
            if self.drains and cable in cables and self._is_drained(cable):
                self.drained_and_down |= {cable} if state is State.DOWN else set()
                state, cause, since = State.DRAINED, None, now
            self._record(cable, state, cause, since)
        if watched != self._watched:
            # Measuring needs both ends' counters, and one end may be another domain's.
            self._watched, measured = watched, {hop for hop in watched if hop.leaves != hop.enters}
            self.liveness.follow(sorted(watched), now)
            self.measurements.follow(measured)
            self._loss.follow(measured)

    def _is_drained(self, cable: Cable) -> bool:
        return not self.drains.isdisjoint((cable, cable.low.dpid, cable.high.dpid))

    def _beyond_the_ports(
        self, hops: tuple[Hop, ...], now: float
    ) -> tuple[State, Cause | None, float]:
        """Such a failure is noticed late, and is recorded from when it began."""
        for hop in hops:
            if (since := self.liveness.silent_since(hop)) is not None:
                return State.DOWN, Cause.SILENT, since
            if (since := self._loss.failed_since(hop)) is not None:
                return State.DOWN, Cause.LOSS, since
        return State.UP, None, now

    def _record(self, cable: Cable, state: State, cause: Cause | None, since: float) -> None:
        old = self.timelines.get(cable, ())
        new = timeline.record(old, state, since, self._options.stable_after_s, cause)
        if state is not timeline.state(old):
            self._news.append((cable, state))
        if new := timeline.forget_before(new, since - self._options.window_s):
            self.timelines[cable] = new
        else:
            self.timelines.pop(cable, None)
