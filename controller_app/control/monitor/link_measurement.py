"""One direction of one link: its delay, loss and load. Each has an age, and expires."""

from collections import deque
from itertools import pairwise
from math import inf
from typing import NamedTuple

from controller_app.control.monitor.congestion import IDLE_MBPS, Congestion
from controller_app.control.monitor.loss_estimate import POLL_S, Count, Loss, LossEstimate, Poll
from controller_app.routing.mrc import Delay

#: A measurement is unknown once a few polls have not renewed it.
EXPIRY_S = 4 * POLL_S
#: Loss moves traffic only until the next poll must have shown more of it.
FRESH_S = 1.5 * POLL_S
#: A delay is the least of this many probes: a busy controller or switch only ever adds to one.
PROBE_SAMPLES = 5
#: How much longer than the latest probes a packet may take to cross a link.
CROSSING_S = 0.03
#: The longest that the sender's count usually lags, and what it lags at best in some twenty polls.
LAG_S, LEAST_LAG_S = 0.55, 0.1
#: A link carries traffic once it has in this many polls in a row. A stray broadcast is none.
BUSY_POLLS = 3
KEPT_POLLS = 6
#: A link's floor is the least delay of so many polls. It is known after the first few.
FLOOR_POLLS, FIRST_POLLS = 300, 8


class Floor(NamedTuple):
    """The delay of a link with no queue."""

    seconds: float
    #: So much of it may have been spent in the switches' software.
    resolution_s: float
    #: Whether it was seen with no load, or over minutes.
    free_of_queues: bool


class _Sent(NamedTuple):
    asked_at: float
    crossed_at: float
    traffic: Count
    probes: Count


class _Received(NamedTuple):
    asked_at: float
    answered_at: float
    total: Count
    probes_heard: int
    #: Less those of large probes, which come in bursts and would pass for load.
    load_octets: int


class _Counting:
    """Sets each of the sender's counts against one that the receiver gives later."""

    def __init__(self) -> None:
        self.estimate = LossEstimate()
        self.counted_at = -inf
        self.traffic, self.busy_polls = Count(), 0
        self.received: deque[_Received] = deque(maxlen=KEPT_POLLS)
        self._sent: deque[_Sent] = deque(maxlen=KEPT_POLLS)

    def note_sent(self, sent: _Sent) -> None:
        self.busy_polls = self.busy_polls + 1 if sent.traffic > self.traffic else 0
        self.traffic = sent.traffic
        self._sent.append(sent)

    def note_received(self, received: _Received, lag_s: float) -> None:
        sent = None
        while self._sent and self._sent[0].crossed_at + lag_s <= received.asked_at:
            sent = self._sent.popleft()
        if not sent:
            return
        self.counted_at = sent.asked_at + lag_s
        self.received.append(received)
        before = self._received_by(sent.asked_at - LAG_S)
        if before and (by_then := self._received_by(sent.asked_at - LEAST_LAG_S)):
            counts = sent.traffic, sent.probes, received.total, by_then, before
            self.estimate.note(Poll(sent.asked_at, *counts))

    def _received_by(self, at: float) -> Count | None:
        for old, new in pairwise(self.received):
            if old.answered_at <= at < new.answered_at:
                part = (at - old.answered_at) / (new.answered_at - old.answered_at)
                return old.total.plus(Count(*(int(n * part) for n in new.total.minus(old.total))))
        return None


class LinkMeasurement:
    """The readings of one direction of a link. Loss and load start afresh if a counter is reset."""

    def __init__(self) -> None:
        self.delay_s: float | None = None
        #: The delay above the floor.
        self.queueing = Delay(0.0)
        self.congestion, self.load_mbps = Congestion(), 0.0
        #: At each poll, the least time that a probe took, with the control channels.
        self.quickest_s: deque[float] = deque(maxlen=FLOOR_POLLS)
        self.idle_polls = self._slow_polls = 0
        self.probes_s: deque[float] = deque(maxlen=PROBE_SAMPLES)
        self.probes_heard, self.heard_at = 0, -inf
        self.trial_octets = 0
        self._loss_forgotten_at = -inf
        self._counting = _Counting()

    def note_probe(self, took_s: float, now: float) -> None:
        self.probes_s.append(took_s)
        self.probes_heard, self.heard_at = self.probes_heard + 1, now

    def judge(self, channels_s: float, best_channels_s: float, doubt_s: float, now: float) -> None:
        """Update the readings at a poll, given the control channels' delay now and at its best."""
        self.delay_s = max(0.0, min(self.probes_s) - channels_s)
        if now - self.heard_at > EXPIRY_S:
            return
        self.quickest_s.append(min(self.probes_s))
        above_s = max(0.0, self.delay_s - max(0.0, min(self.quickest_s) - best_channels_s))
        self.queueing = Delay(above_s, min(above_s, doubt_s))
        loads_mbps = self.loads_mbps(now)
        self.load_mbps = loads_mbps[-1] if loads_mbps else 0.0
        self.idle_polls = self.idle_polls + 1 if loads_mbps and self.load_mbps < IDLE_MBPS else 0
        self._slow_polls = self._slow_polls + 1 if above_s > doubt_s else 0
        if min(self.idle_polls, self._slow_polls) >= FIRST_POLLS:  # the link itself is slower
            self.quickest_s = deque([*self.quickest_s][-FIRST_POLLS:], FLOOR_POLLS)
        if loads_mbps:
            self.congestion.note(self._is_troubled(now), self.load_mbps, now)

    def _is_troubled(self, now: float) -> bool:
        queueing, loss = self.for_splits(now)
        return queueing.seconds > queueing.doubt_s or loss.share > loss.error

    def note_sent(self, traffic: Count, probes: Count, asked_at: float, now: float) -> float:
        """Enter the sender's counts. Returns the time from which the receiver can be asked."""
        if _is_reset(self._counting.traffic, traffic):
            self._counting = _Counting()
        crossed_at = now + CROSSING_S + max(self.probes_s, default=0.0)
        self._counting.note_sent(_Sent(asked_at, crossed_at, traffic, probes))
        return crossed_at

    def note_received(self, total: Count, lag_s: float, asked_at: float, now: float) -> bool:
        """Enter the receiver's count. Returns False if it stands still although probes arrive."""
        if self._counting.received:
            last = self._counting.received[-1]
            if _is_reset(last.total, total):
                self._counting = _Counting()
            elif 0 in total.minus(last.total) and self.probes_heard > last.probes_heard + 1:
                return False
        received = _Received(
            asked_at, now, total, self.probes_heard, total.octets - self.trial_octets
        )
        self._counting.note_received(received, lag_s)
        return True

    def age_s(self, now: float) -> float:
        """The age of the readings of loss and load."""
        return now - self._counting.counted_at

    def loss(self, now: float) -> Loss | None:
        is_known = self.age_s(now) < EXPIRY_S < now - self._loss_forgotten_at
        return self._counting.estimate.loss if is_known else None

    def forget_loss(self, now: float) -> None:
        """The sender has counted frames that it did not send."""
        self._counting.estimate, self._loss_forgotten_at = LossEstimate(), now

    def loads_mbps(self, now: float) -> list[float]:
        """The load between each of the last few polls and the next. Empty once they expire."""
        return [
            8e-6 * max(0, new.load_octets - old.load_octets) / (new.asked_at - old.asked_at)
            for old, new in pairwise(self._counting.received if self.age_s(now) < EXPIRY_S else ())
        ]

    def carries_traffic(self, now: float) -> bool:
        return self._counting.busy_polls >= BUSY_POLLS and self.age_s(now) < EXPIRY_S

    def is_idle(self, now: float) -> bool:
        return self.idle_polls >= BUSY_POLLS and not self.carries_traffic(now)

    def was_lossy_when_last_read(self, now: float) -> bool:
        return self.age_s(now) >= EXPIRY_S and self._counting.estimate.loss.share > 0

    def for_splits(self, now: float) -> tuple[Delay, Loss]:
        """The queueing delay and the loss. A stale one is all doubt, so it moves no traffic."""
        delay, loss = self.queueing, self._counting.estimate.loss
        if now - self.heard_at > EXPIRY_S:
            delay = Delay(delay.seconds, delay.seconds)
        return delay, loss if now - loss.at < FRESH_S else loss._replace(error=loss.share)


def _is_reset(old: Count, new: Count) -> bool:
    return min(new.minus(old)) < 0
