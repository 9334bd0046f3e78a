"""Times in which the controller did not run: SIGSTOP, a suspended machine, a long stall.

The switches' messages wait in their sockets, and are then read all at once. What they say is true,
but not when it happened.
"""

from collections.abc import Set
from math import inf

from controller_app.availability.intervals import Interval

PAUSE_S = 1.0


class Pauses:
    """A pause is over once each switch has answered an echo, and so has been heard out."""

    def __init__(self, now: float) -> None:
        #: The latest. It has no end while the controller is catching up.
        self.latest: Interval = inf, -inf
        self._awake_at = self._resumed_at = now
        self._awaited: set[int] = set()
        self._unasked: set[int] = set()

    def notice(self, connected: Set[int], now: float) -> float:
        """Call this before an event is recorded. Returns the length of a pause that just ended."""
        since, self._awake_at = self._awake_at, now
        if paused := now - since > PAUSE_S:
            self.latest = self.latest[0] if self._awaited else since, inf
            self._resumed_at, self._awaited, self._unasked = now, {*connected}, {*connected}
        elif self.latest[1] == inf and not self._awaited:
            self.latest = self.latest[0], now
        self._awaited &= connected
        self._unasked &= connected
        return now - since if paused else 0.0

    def echoes_due(self) -> set[int]:
        due, self._unasked = self._unasked, set()
        return due

    def echoed(self, dpid: int, sent_at: float) -> None:
        if sent_at >= self._resumed_at:
            self._awaited.discard(dpid)
