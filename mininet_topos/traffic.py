"""Numbered UDP packets from one host to another, and which of them arrived."""

import logging
import re
import socket
import struct
import threading
import time
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mininet_topos.isolation import network_of

DEFAULT_RATE_PPS = 1000
LOAD_FLOWS = 256
LOAD_FRAME_BYTES = 1250
#: A packet that has not arrived after this long is lost.
LATE_S = 0.5
#: A packet that could not be sent this soon after it was due is left out.
MAX_LAG_S = 0.25

_BATCH = 64  # packets sent before those that have arrived are read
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
    #: The packets that were due, and that this machine was too slow to send.
    unsent: int


def udp_socket(host: Any) -> socket.socket:
    with network_of(host.pid):
        return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


class Stream:
    """A packet is due each 1 / rate seconds, so a lost packet is a slice of time.

    Packets that are left out get no number. Their time counts with the next one that is sent.
    """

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
        self._receiver.setblocking(False)
        self._receiver.bind((target.IP(), 0))
        self.port: int = self._receiver.getsockname()[1]
        self._copies = bytearray()  # how many of each packet have arrived
        self._unsent = [(-1, 0)]  # a packet's number, and how many were left out up to it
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
        duplicated = sum(copies) - (len(copies) - lost)
        runs = ((start + run.start(), start + run.end()) for run in re.finditer(b"\0+", copies))
        gaps = [after - first + self._unsent_between(first, after) for first, after in runs]
        lost_ms, longest_ms = (n * 1000 / self.rate_pps for n in (sum(gaps), max(gaps, default=0)))
        unsent = self._unsent_between(start, end)
        return Loss(len(copies), lost, duplicated, lost_ms, longest_ms, unsent)

    def stop(self) -> None:
        self._running = False
        self._thread.join()
        for each in (*self._senders, self._receiver):
            each.close()

    def _unsent_between(self, start: int, end: int) -> int:
        before, after = (self._unsent[bisect_left(self._unsent, (n,)) - 1] for n in (start, end))
        return after[1] - before[1]

    def _run(self) -> None:
        address, started = self._receiver.getsockname(), time.monotonic()
        unsent, warned, most_overdue = 0, False, max(1, round(MAX_LAG_S * self.rate_pps))
        while self._running:
            due = int((time.monotonic() - started) * self.rate_pps) + 1 - unsent - self.mark()
            if due > most_overdue:
                unsent, due = unsent + due - most_overdue, most_overdue
                self._unsent.append((self.mark(), unsent))
            for _ in range(min(due, _BATCH)):
                self._send(address)
            if unsent and not warned:
                warned = True
                self._warn()
            self._receive()
            next_at = started + (self.mark() + unsent) / self.rate_pps
            time.sleep(max(0.0, next_at - time.monotonic()))

    def _send(self, address: tuple[str, int]) -> None:
        sender = self._senders[self.mark() % len(self._senders)]
        payload = _NUMBER.pack(self.mark()).ljust(self._payload_bytes)
        with suppress(OSError):  # a packet that the host refuses is lost like any other
            sender.sendto(payload, socket.MSG_DONTWAIT, address)
        self._copies.append(0)

    def _receive(self) -> None:
        """More than a batch, to catch up, but with an end, even where packets multiply."""
        with suppress(BlockingIOError):
            for _ in range(16 * _BATCH):
                (number,) = _NUMBER.unpack(self._receiver.recv(_NUMBER.size))
                self._copies[number] = min(255, self._copies[number] + 1)

    def _warn(self) -> None:
        logging.warning(
            "this machine could not keep up with %d packets a second from %s to %s. Some are not "
            "sent, and its switches may drop others. Try a lower rate.",
            self.rate_pps,
            self.source,
            self.target,
        )
