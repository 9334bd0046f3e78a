"""Times in which the controller did not run: SIGSTOP, a suspended machine, a long stall.

The switches' messages wait in their sockets, and are then read all at once. What they say is true,
but not when it happened.
"""

from math import inf

from controller_app.availability.intervals import Interval
from controller_app.control.discovery.switches import KnownSwitches

#: A longer gap between two ticks or events is a pause. It is twenty ticks.
PAUSE_S = 1.0


class Pauses:
    """Finds pauses. One ends when all switches have answered an echo, so their backlog is read."""

    def __init__(self, switches: KnownSwitches, now: float) -> None:
        #: The latest pause. It has no end while the controller is catching up.
        self.latest: Interval = inf, -inf
        self._switches = switches
        self._awake_at = self._resumed_at = now
        self._asked = True

    def notice(self, now: float) -> float:
        """Call this before an event is recorded. Returns the length of a pause that just ended."""
        since, self._awake_at = self._awake_at, now
        catching_up = self.latest[1] == inf and any(
            self._switches.echoed_at[dpid] < self._resumed_at for dpid in self._switches.connected
        )
        if now - since > PAUSE_S:
            self.latest = self.latest[0] if catching_up else since, inf
            self._resumed_at, self._asked = now, False
            return now - since
        if self.latest[1] == inf and not catching_up:
            self.latest = self.latest[0], now
        return 0.0

    def echoes_due(self) -> set[int]:
        asked, self._asked = self._asked, True
        return set() if asked else {*self._switches.connected}
