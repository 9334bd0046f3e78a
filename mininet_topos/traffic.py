"""Numbered UDP packets from one host to another, and which of them arrived."""

import select
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mininet_topos.isolation import network_of

DEFAULT_RATE_PPS = 1000
LOAD_FLOWS = 256
LOAD_FRAME_BYTES = 1250
#: A packet that has not arrived after this long is lost.
LATE_S = 0.5

_HEADER_BYTES = 46  # Ethernet with a path's tag, IPv4 and UDP
_NUMBER = struct.Struct("!Q")
_FORCE_RECEIVE_BUFFER = 33  # SO_RCVBUFFORCE


@dataclass(frozen=True)
class Loss:
    """What a stream lost in some stretch of time."""

    sent: int
    lost: int
    duplicated: int
    #: The lost packets, and the longest run of them, as time at the stream's rate.
    lost_ms: float
    longest_gap_ms: float


def udp_socket(host: Any) -> socket.socket:
    with network_of(host.pid):
        return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


class Stream:
    """Packet n is due n / rate seconds after the start, so a lost packet is a slice of time."""

    def __init__(
        self, source: Any, target: Any, rate_pps: int, flows: int, frame_bytes: int
    ) -> None:
        self.source, self.target, self.rate_pps = source.name, target.name, rate_pps
        self._senders, self._receiver = (
            [udp_socket(source) for _ in range(flows)],
            udp_socket(target),
        )
        self._payload_bytes = frame_bytes - _HEADER_BYTES
        self._receiver.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, 8 << 20)
        self._receiver.bind((target.IP(), 0))
        self.port: int = self._receiver.getsockname()[1]
        self._copies = bytearray()  # how many of each packet have arrived
        self._running = True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def mark(self) -> int:
        """The number of the next packet."""
        return len(self._copies)

    def arrived_since(self, mark: int) -> int:
        copies = self._copies[mark:]
        return len(copies) - copies.count(0)

    def loss(self, start: int = 0, end: int | None = None, late_s: float = LATE_S) -> Loss:
        """Of the packets between two marks. Waits for those that may still be on their way."""
        end = self.mark() if end is None else end
        deadline = time.monotonic() + late_s - (self.mark() - end) / self.rate_pps
        while 0 in self._copies[start:end] and time.monotonic() < deadline:
            time.sleep(0.01)
        copies = self._copies[start:end]
        lost = copies.count(0)
        longest = max(map(len, bytes(map(bool, copies)).split(b"\1")))
        duplicated = sum(copies) - (len(copies) - lost)
        packet_ms = 1000 / self.rate_pps
        return Loss(len(copies), lost, duplicated, lost * packet_ms, longest * packet_ms)

    def stop(self) -> None:
        self._running = False
        self._thread.join()
        for each in (*self._senders, self._receiver):
            each.close()

    def _run(self) -> None:
        address, started = self._receiver.getsockname(), time.monotonic()
        poll = select.poll()
        poll.register(self._receiver, select.POLLIN)
        while self._running:
            while self.mark() <= (time.monotonic() - started) * self.rate_pps:
                sender = self._senders[self.mark() % len(self._senders)]
                payload = _NUMBER.pack(self.mark()).ljust(self._payload_bytes)
                with suppress(OSError):  # a packet that cannot be sent is lost like any other
                    sender.sendto(payload, socket.MSG_DONTWAIT, address)
                self._copies.append(0)
            while poll.poll(0):
                (number,) = _NUMBER.unpack(self._receiver.recv(_NUMBER.size))
                self._copies[number] = min(255, self._copies[number] + 1)
            time.sleep(max(0.0, started + self.mark() / self.rate_pps - time.monotonic()))
