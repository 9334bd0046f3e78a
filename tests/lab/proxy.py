"""Stands between Open vSwitch and the controller, to make a real switch misbehave."""

import socket
import struct
import threading
from contextlib import suppress

from mininet_topos.emulation import ovs

ERROR, EXPERIMENTER, FLOW_MOD, GROUP_MOD, MULTIPART_REPLY, BUNDLE_CONTROL, BUNDLE_ADD = (
    1, 4, 14, 15, 19, 33, 34,
)  # fmt: skip


def messages(source):
    with source.makefile("rb") as stream:
        while len(header := stream.read(8)) == 8:
            yield header + stream.read(struct.unpack("!2xH4x", header)[0] - 8)


class Proxy:
    def __init__(self, *bridges, has_bundles=True, on_order=len, on_answer=bytes, refusal=None):
        """`on_order` sees each message for a switch. `on_answer` may replace each one from it.

        `refusal` may give an error's type and code, to answer a message with in the switch's place.
        """
        self._refusal = refusal or (lambda _: None)
        self.has_bundles, self.on_order, self.on_answer = has_bundles, on_order, on_answer
        self.reading = threading.Event()
        self.reading.set()
        self._server = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self._accept, daemon=True).start()
        ovs.set_controllers(bridges, [f"tcp:127.0.0.1:{self._server.getsockname()[1]}"])

    def _accept(self):
        while True:
            threading.Thread(
                target=self._serve, args=self._server.accept()[:1], daemon=True
            ).start()

    def _serve(self, switch):
        with suppress(OSError), switch, socket.create_connection(("127.0.0.1", 6653)) as controller:
            for end in (switch, controller):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._answers, args=(switch, controller), daemon=True).start()
            for message in messages(controller):
                self.reading.wait()
                self.on_order(message)
                if error := self._refusal(message):
                    rest = message[4:8] + struct.pack("!HH", *error) + message[:64]
                    controller.sendall(struct.pack("!BBH", message[0], ERROR, 4 + len(rest)) + rest)
                    continue
                if not self.has_bundles and message[1] in (
                    EXPERIMENTER,
                    BUNDLE_CONTROL,
                    BUNDLE_ADD,
                ):
                    message = message[:1] + b"\xee" + message[2:]  # a type that it must refuse
                switch.sendall(message)
            switch.shutdown(socket.SHUT_RDWR)

    def _answers(self, switch, controller):
        with suppress(OSError, ValueError):
            for message in messages(switch):
                controller.sendall(self.on_answer(message))
            controller.shutdown(socket.SHUT_RDWR)
