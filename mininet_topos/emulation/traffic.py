"""Numbered UDP packets from one host to another, and which of them arrived."""

import errno
import logging
import re
import socket
import struct
import threading
import time
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

from controller_app.errors import FatewiseError
from mininet_topos.emulation.isolation import network_of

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


class Gap(NamedTuple):
    """A run of lost packets."""

    at_ms: float
    length_ms: float


def udp_socket(host: Any, port: int | None = None, address: str | None = None) -> socket.socket:
    """A port that is given can be shared. One that is 0 is any free one."""
    if not (address := address or host.IP()):
        raise FatewiseError(f"host {host.name} has no IPv4 address on its first link.")
    with network_of(host.pid):
        made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    if port is not None:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, bool(port))
        made.bind((address, port))
    return made


def send_frames(host: Any, frames: Iterable[bytes], interface: str = "") -> None:
    """Send Ethernet frames from a host. One that its own link drops is lost like any other."""
    with network_of(host.pid), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        for frame in frames:
            try:
                raw.sendto(frame, (interface or host.defaultIntf().name, 0))
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise


def for_receiving(receiver: socket.socket) -> socket.socket:
    receiver.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, 8 << 20)
    receiver.setblocking(False)
    return receiver


class Paced(ABC):
    """A packet is due each 1 / rate seconds, so a lost packet is a slice of time.

    Packets that are left out get no number. Their time counts with the next one that is sent.
    """

    def __init__(
        self, source: str, target: str, rate_pps: int, sockets: list[socket.socket]
    ) -> None:
        """It starts to send at once."""
        self.source, self.target, self.rate_pps = source, target, rate_pps
        self._sockets, self._asked_at = sockets, 0
        self._copies = bytearray()  # how many of each packet have arrived
        self._unsent = [(-1, 0)]  # a packet's number, and how many were left out up to it
        self.running = True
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
        gaps_ms = [gap.length_ms for gap in self._gaps(copies, start)]
        lost_ms, longest_ms = round(sum(gaps_ms, 0.0), 6), max(gaps_ms, default=0.0)
        unsent = self._unsent_between(start, end)
        return Loss(len(copies), lost, duplicated, lost_ms, longest_ms, unsent)

    def loss_since_last_asked(self) -> Loss:
        start, self._asked_at = self._asked_at, self.mark()
        return self.loss(start, self._asked_at)

    def gaps(self, start: int, end: int, shortest: int = 1) -> list[Gap]:
        """Those of at least so many packets, timed from `start`. Does not wait."""
        return self._gaps(self._copies[start:end], start, shortest)

    def flows_since(self, mark: int, for_s: float, shortest_gap: int = 1) -> bool:
        """Whether packets are arriving, and have done so without a gap for that long."""
        copies, packets = self._copies[mark:], ceil(for_s * self.rate_pps)
        arrived = copies.rstrip(b"\0")
        return (
            len(arrived) >= packets
            and bytes(shortest_gap) not in arrived[-packets:]
            and len(copies) - len(arrived) < LATE_S * self.rate_pps
        )

    def stop(self) -> None:
        self.running = False
        self._thread.join()
        for each in self._sockets:
            each.close()

    def _gaps(self, copies: bytearray, start: int, shortest: int = 1) -> list[Gap]:
        def ms(first: int, after: int) -> float:
            unsent = self._unsent_between(start + first, start + after)
            return (after - first + unsent) * 1000 / self.rate_pps

        runs = re.finditer(b"\0{%d,}" % shortest, copies)
        return [Gap(ms(0, run.start()), ms(*run.span())) for run in runs]

    def _unsent_between(self, start: int, end: int) -> int:
        before, after = (self._unsent[bisect_left(self._unsent, (n,)) - 1] for n in (start, end))
        return after[1] - before[1]

    def _run(self) -> None:
        started = time.monotonic()
        unsent, warned, most_overdue = 0, False, max(1, round(MAX_LAG_S * self.rate_pps))
        while self.running:
            with suppress(OSError):
                # More than a batch, to catch up, but with an end, even where packets multiply.
                for _ in range(16 * _BATCH):
                    self._receive()
            due = int((time.monotonic() - started) * self.rate_pps) + 1 - unsent - self.mark()
            if due > most_overdue:
                unsent, due = unsent + due - most_overdue, most_overdue
                self._unsent.append((self.mark(), unsent))
            for _ in range(min(due, _BATCH)):
                self._send()
                self._copies.append(0)
            if unsent and not warned:
                warned = True
                self._warn()
            next_at = started + (self.mark() + unsent) / self.rate_pps
            time.sleep(max(0.0, next_at - time.monotonic()))

    @abstractmethod
    def _send(self) -> None:
        """The packet with the number `mark()`."""

    @abstractmethod
    def _receive(self) -> None:
        """Read once, and count what has come. Raises `OSError` if nothing has."""

    def _count(self, number: int) -> None:
        self._copies[number] = min(255, self._copies[number] + 1)

    def _warn(self) -> None:
        logging.warning(
            "this machine could not keep up with %d packets a second from %s to %s. Some are not "
            "sent, and its switches may drop others. Try a lower rate.",
            self.rate_pps,
            self.source,
            self.target,
        )


class Stream(Paced):
    """UDP in some flows, to a port of its own."""

    def __init__(
        self, source: Any, target: Any, rate_pps: int, flows: int = 1, frame_bytes: int = 0
    ) -> None:
        self.flows = flows
        self._senders = [udp_socket(source) for _ in range(flows)]
        self._receiver = for_receiving(udp_socket(target, 0))
        self._payload_bytes, self._address = (
            frame_bytes - _HEADER_BYTES,
            self._receiver.getsockname(),
        )
        self.port: int = self._address[1]
        super().__init__(source.name, target.name, rate_pps, [*self._senders, self._receiver])

    def _send(self) -> None:
        sender = self._senders[self.mark() % len(self._senders)]
        payload = _NUMBER.pack(self.mark()).ljust(self._payload_bytes)
        with suppress(OSError):  # a packet that the host refuses is lost like any other
            sender.sendto(payload, socket.MSG_DONTWAIT, self._address)

    def _receive(self) -> None:
        (number,) = _NUMBER.unpack(self._receiver.recv(_NUMBER.size))
        if number < len(self._copies):  # else it is of an earlier stream to this port
            self._count(number)
