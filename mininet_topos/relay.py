"""The way in to a lab's API, for programs outside its network namespace."""

import socket
import threading
from contextlib import suppress

from controller_app.address import Address
from controller_app.errors import FatewiseError
from mininet_topos.controller import addresses


class Relay:
    """Make it before entering the namespace, and start it after: a socket keeps its network."""

    def __init__(self, port: int | None, number: int = 0) -> None:
        """For that controller. Without a port it takes the usual one, or else any free one."""
        self._inside = inside = addresses(number)[1]
        try:
            self._server = socket.create_server(
                (inside.host, inside.port if port is None else port)
            )
        except OSError as error:
            if port is not None:
                raise FatewiseError(f"cannot listen on port {port}: {error.strerror}.") from None
            self._server = socket.create_server((inside.host, 0))
        self.address = Address(*self._server.getsockname())

    def start(self) -> None:
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            threading.Thread(
                target=_carry, args=(self._server.accept()[0], self._inside), daemon=True
            ).start()


def _carry(outside: socket.socket, address: Address) -> None:
    with suppress(OSError), outside, socket.create_connection(address) as inside:
        threading.Thread(target=_copy, args=(outside, inside), daemon=True).start()
        _copy(inside, outside)


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
