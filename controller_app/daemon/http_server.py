"""eventlet's HTTP server, on the connections that a `Listener` lets in."""

import socket
from contextlib import suppress
from typing import Any

import eventlet.wsgi

from controller_app.daemon.listener import Slot

#: How long a client may stop in the middle of its body, or of reading the answer.
STALLED_S = 30.0
#: The longest name fits, with each of its letters escaped.
LONGEST_URL = 1 << 15


class _Protocol(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    """Tells the connection's slot when a request begins and ends."""

    def handle_one_response(self) -> None:
        self.server.slot.begin_work(timed=False)
        super().handle_one_response()
        self.environ.clear()  # it refers back to this, and such cycles make for long collections
        self.wfile.flush()
        self.server.slot.await_peer()


def serve_http(application: Any, listening: Any, connection: Any, peer: Any, slot: Slot) -> None:
    """Returns when the connection ends."""
    server = eventlet.wsgi.Server(
        listening,
        listening.getsockname(),
        application,
        protocol=_Protocol,
        log_output=False,
        debug=False,
        url_length_limit=LONGEST_URL,
        socket_timeout=STALLED_S,
    )
    server.slot = slot
    with suppress(OSError):
        server.process_request([peer, connection, eventlet.wsgi.STATE_IDLE])
        connection.shutdown(socket.SHUT_RDWR)
