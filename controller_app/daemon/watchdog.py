"""systemd's watchdog, which restarts a service that stops feeding it. See sd_notify(3)."""

import os
import socket
from contextlib import suppress
from math import inf

FEED_S = 1.0


class Watchdog:
    """Does nothing unless systemd has asked this very process for it."""

    def __init__(self) -> None:
        own, limit_us = str(os.getpid()), os.environ.get("WATCHDOG_USEC", "")
        asked = limit_us.isdecimal() and os.environ.get("WATCHDOG_PID", own) == own
        path = os.environ.get("NOTIFY_SOCKET", "") if asked else ""
        self._address = f"\0{path[1:]}" if path.startswith("@") else path
        self._every_s = min(FEED_S, int(limit_us) / 4e6) if asked else inf
        self._fed_at = -inf

    def feed(self, now: float) -> None:
        if self._address and now - self._fed_at >= self._every_s:
            self._fed_at = now
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.connect(self._address)
                sender.send(b"WATCHDOG=1")
