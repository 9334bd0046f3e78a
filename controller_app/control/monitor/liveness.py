"""Failures that leave the carrier up, and let nothing through.

Each direction of each link is probed five times a second. A missing probe proves little: a queue
may be full, or a switch or the controller busy. So it only starts *rounds*. In a round the sender
confirms, by an echo, that it has sent a burst of probes, and then the receiver is asked how many
frames of any kind its port has had. A round is *quiet* if that count has not moved. A few quiet
rounds in a row are a failure. Every step waits for an answer and none for a time, so whatever is
busy makes this slower, and never wrong.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from controller_app.control.monitor.link_measurement import CROSSING_S
from controller_app.control.monitor.measurements import Counts
from controller_app.network.wiring import Hop, Port

#: It bounds how long a silent failure goes unnoticed.
PROBE_S = 0.2
#: A large network is probed less often, so that it gets no more than this many a second.
PROBES_PER_S = 600
BURST = 4
QUIET_ROUNDS = 3
#: Quiet rounds that end with the link well are a false alarm, as from a switch too busy to send.
#: For a while it then takes more of them. So it does on a link that no probe has crossed yet, and
#: where the receiver's count lags or is not available.
WARY_S = 30.0
WARY_ROUNDS = 15


@dataclass
class _Watch:
    #: When a probe last came through, or the watch began.
    heard_at: float
    proven: bool = False
    silent: bool = False
    took_s: float = 0.0
    due_at: float = -inf
    sent_at: float | None = None  # of the probe that is awaited
    echoed_at: float = inf  # when the sender confirmed it
    asked_at: float = inf  # when the receiver was asked
    count: int | None = None
    rounds: int = 0
    quiet_rounds: int = 0


class LivenessCheck:
    """Probes each direction of each link, and finds those that have fallen silent."""

    def __init__(self) -> None:
        self._watches: dict[Hop, _Watch] = {}
        self._leaving: dict[int, list[_Watch]] = {}
        self._wary_until, self._news = -inf, False

    def follow(self, hops: Iterable[Hop], now: float) -> None:
        """Watch these hops, whose ports are up and whose switches report probes, and no others."""
        self._watches = {hop: self._watches.get(hop) or _Watch(now) for hop in hops}
        self._leaving = {}
        for hop, watch in self._watches.items():
            self._leaving.setdefault(hop.leaves.dpid, []).append(watch)

    @property
    def busy(self) -> bool:
        """Whether a link that has just come up is still to prove itself."""
        return any(
            not (watch.proven or watch.silent or watch.rounds > 2 * WARY_ROUNDS)
            for watch in self._watches.values()
        )

    def take_news(self) -> bool:
        """Whether a direction has fallen silent or been heard anew, since this was last asked."""
        news, self._news = self._news, False
        return news

    def proven(self, hop: Hop) -> bool:
        return hop in self._watches and self._watches[hop].proven

    def is_heard(self, hop: Hop) -> bool:
        return self.proven(hop) and not self._watches[hop].silent

    def silent_since(self, hop: Hop) -> float | None:
        watch = self._watches.get(hop)
        return watch.heard_at if watch and watch.silent else None

    def tick(self, now: float) -> tuple[list[Port], list[Hop]]:
        """The ports to probe, and the directions whose receivers are to be asked for a count."""
        probes, questions = [], []
        interval_s = max(PROBE_S, len(self._watches) / PROBES_PER_S)
        for hop, watch in self._watches.items():
            if watch.sent_at is None and now >= watch.due_at:
                # A switch's probes go together, and share an echo. Switches take turns.
                phase_s = hop.leaves.dpid * 0.618 % 1 * interval_s
                watch.due_at = now + interval_s - (now - phase_s) % interval_s
                watch.sent_at = None if watch.silent else now
                watch.echoed_at = watch.asked_at = inf
                probes += [hop.leaves] * (BURST if watch.rounds and not watch.silent else 1)
            elif watch.asked_at == inf and now >= watch.echoed_at + watch.took_s + CROSSING_S:
                watch.asked_at = now
                questions.append(hop)
        return probes, questions

    def echoed(self, dpid: int, sent_at: float, now: float) -> None:
        for watch in self._leaving.get(dpid, ()):
            if watch.sent_at is not None and watch.sent_at <= sent_at:
                watch.echoed_at = min(watch.echoed_at, now)

    def heard(self, hop: Hop, took_s: float, now: float) -> None:
        if watch := self._watches.get(hop):
            if watch.quiet_rounds and watch.proven and not watch.silent:
                self._wary_until = now + WARY_S
            self._news |= watch.silent or not watch.proven
            watch.heard_at, watch.took_s, watch.proven, watch.silent = now, took_s, True, False
            watch.sent_at, watch.echoed_at, watch.asked_at = None, inf, inf
            watch.count, watch.rounds, watch.quiet_rounds = None, 0, 0

    def counted(self, hop: Hop, asked_at: float, lag_s: float, counts: Counts, now: float) -> None:
        watch = self._watches.get(hop)
        if watch is None or watch.asked_at != asked_at:
            return
        count = counts[hop.enters.number].packets if hop.enters.number in counts else None
        watch.rounds += 1
        watch.quiet_rounds = watch.quiet_rounds + 1 if count == watch.count else 0
        sure = watch.proven and now > self._wary_until and count is not None and not lag_s
        watch.silent = watch.quiet_rounds >= (QUIET_ROUNDS if sure else WARY_ROUNDS)
        self._news |= watch.silent
        watch.count, watch.sent_at, watch.due_at = count, None, -inf
