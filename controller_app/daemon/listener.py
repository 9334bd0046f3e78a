"""Accepting connections, so that careless clients can use up neither the port nor the process.

Only so many are kept. When one more comes, the one that has been silent for longest makes room.
"""

import logging
import os
import resource
import socket
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import eventlet
from eventlet.hubs import get_hub

from controller_app.address import Address
from controller_app.errors import FatewiseError
from controller_app.openflow import clock

MOST_CONNECTIONS = 128
#: How long a client has for all of a request's head, and a switch for all of its handshake.
PATIENCE_S = 10.0
#: A connection is not closed to make room until it has been silent, or at work, for so long.
SILENT_GRACE_S, WORKING_GRACE_S = 0.05, 2.0

log = logging.getLogger(__name__)


class Slot:
    """A connection's place among those that a listener keeps."""

    def __init__(self, connection: Any, slots: set["Slot"]) -> None:
        self.working, self.since = False, clock.now()
        # TLS takes the connection's own descriptor away.
        self._socket = socket.socket(fileno=os.dup(connection.fileno()))
        self._slots, self._timer = slots, get_hub().schedule_call_global(PATIENCE_S, self.end)
        slots.add(self)

    def await_peer(self) -> None:
        self._timer.cancel()
        self.working, self.since = False, clock.now()
        self._timer = get_hub().schedule_call_global(PATIENCE_S, self.end)

    def begin_work(self, timed: bool = True) -> None:
        self.working, self.since = True, clock.now()
        if not timed:
            self._timer.cancel()

    def end(self) -> None:
        """Shut the connection down, so that the thread which serves it ends."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self.release()

    def release(self) -> None:
        """Free the slot, and leave the connection open."""
        self._slots.discard(self)
        self._socket.close()
        self._timer.cancel()


class Listener:
    """A listening socket, and the connections that have come in on it."""

    def __init__(self, address: Address, option: str) -> None:
        try:
            family, *_, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
            # Without SO_REUSEPORT, or a second controller would silently share the port.
            self.socket = eventlet.listen(where, family, backlog=1024, reuse_port=False)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise FatewiseError(f"cannot listen on {address}: {cause}. Change {option}.") from None
        self.address = Address(*self.socket.getsockname()[:2])
        self._slots: set[Slot] = set()
        # Up to three listeners, with two descriptors a slot, leave the rest to switches and stores.
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most = min(MOST_CONNECTIONS, files // 10) if files > 0 else MOST_CONNECTIONS

    def run(self, serve: Callable[[Any, Any, Slot], None]) -> None:
        """Calls `serve` in a green thread for each connection, with its peer's address."""
        while True:
            try:
                connection, peer = self.socket.accept()
                self._make_room()
                eventlet.spawn(self._serve, serve, connection, peer, Slot(connection, self._slots))
                eventlet.sleep(0)
            except OSError as error:
                log.error("cannot accept a connection on %s: %s", self.address, error.strerror)
                eventlet.sleep(1)

    def close(self) -> None:
        self.socket.close()

    def _make_room(self) -> None:
        while len(self._slots) >= self._most:
            slot = min(self._slots, key=lambda slot: (slot.working, slot.since))
            if clock.now() - slot.since > (WORKING_GRACE_S if slot.working else SILENT_GRACE_S):
                slot.end()
            else:
                eventlet.sleep(0.01)

    @staticmethod
    def _serve(
        serve: Callable[[Any, Any, Slot], None], connection: Any, peer: Any, slot: Slot
    ) -> None:
        try:
            with closing(connection):
                serve(connection, peer, slot)
        finally:
            slot.release()
