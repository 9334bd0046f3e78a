"""How much more one direction of a link can take, judged by when it was last congested."""

from math import inf

from controller_app.control.monitor.loss_estimate import POLL_S

#: Less than this fills no queue.
IDLE_MBPS = 0.05
#: Traffic that comes back to a link stops at this share of the load at which it was full.
SAFE_SHARE = 0.9
#: That load is the limit for so long. Only more traffic can show that the link has grown since, so
#: the limit then doubles at this pace while the load is near it, and in the end is forgotten.
HOLD_S = 60.0
DOUBLING_S, FORGET_S = HOLD_S / 2, 10 * HOLD_S
PRESSING_SHARE = 0.7
#: Trouble within a few polls is one episode: loss is read late, while the load is already falling.
SAME_EPISODE_S = 5 * POLL_S
#: Trouble that outlasts so many polls at a small share of its load is no congestion.
LINGERING_POLLS, SMALL_SHARE = 4, 0.25


class Congestion:
    """Estimates a link's capacity as the most that it delivered while it queued or lost packets."""

    def __init__(self) -> None:
        self._full_mbps, self._seen_at, self._noted_at = 0.0, -inf, -inf
        self._troubled_at, self._lingering = -inf, 0

    def note(self, troubled: bool, load_mbps: float, now: float) -> None:
        if troubled:
            if now - self._troubled_at > SAME_EPISODE_S:
                self._full_mbps, self._lingering = 0.0, 0
            self._full_mbps, self._troubled_at = max(load_mbps, self._full_mbps), now
            light = load_mbps < max(IDLE_MBPS, SMALL_SHARE * self._full_mbps)
            self._lingering = self._lingering + 1 if light else 0
            is_congestion = self._lingering < LINGERING_POLLS and self._full_mbps >= IDLE_MBPS
            self._seen_at = now if is_congestion else -inf
        elif load_mbps * SAFE_SHARE > self.full_mbps(now):
            self._seen_at = -inf
        elif now - self._seen_at > HOLD_S and load_mbps > PRESSING_SHARE * self.full_mbps(now):
            self._full_mbps *= 2 ** (min(HOLD_S, now - self._noted_at) / DOUBLING_S)
        self._noted_at = now

    def is_current(self, now: float) -> bool:
        """Whether an episode of congestion is under way."""
        return now - self._seen_at <= SAME_EPISODE_S

    def full_mbps(self, now: float) -> float:
        return self._full_mbps if now - self._seen_at <= FORGET_S else inf
