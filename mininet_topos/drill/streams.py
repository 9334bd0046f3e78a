"""A drill's streams: one flow each, of UDP or TCP, with every packet's delay."""

import socket
import struct
import time
from array import array
from contextlib import suppress
from itertools import count
from math import nan
from statistics import median
from typing import NamedTuple

from mininet_topos.drill.probes import PORT, Flow
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import Gap, Paced, for_receiving, udp_socket

#: A packet's payload, and a record in a TCP stream: `MARK`, the stream's id, and its own number.
RECORD, MARK = struct.Struct("!HHI"), 0xFA7E
#: A pause of TCP that is no longer than so many records is this machine's own.
SHORTEST_STALL = 3

_TIMESTAMP = 35  # SO_TIMESTAMPNS
_TIMESPEC = struct.Struct("ll")
_TCP_INFO = struct.Struct("=100xI116xI")  # tcpi_total_retrans and tcpi_reord_seen
_IDS = count()


class Counts(NamedTuple):
    """Since a stream began."""

    reordered: int
    #: None for UDP.
    retransmitted: int | None


class TimedStream(Paced):
    """The kernel stamps each arrival, so the delay does not depend on when it is read."""

    #: The least share of its packets that a port which it crosses counts.
    COUNTED = 0.9

    def __init__(
        self, flow: Flow, rate_pps: int, sender: socket.socket, receiver: socket.socket
    ) -> None:
        self.id = next(_IDS) % (1 << 16)
        self._sender, self._receiver = sender, for_receiving(receiver)
        receiver.setsockopt(socket.SOL_SOCKET, _TIMESTAMP, 1)
        self._sent_at, self._arrived_at = array("d"), array("d")
        self._reordered, self._highest = 0, -1
        super().__init__(flow.source, flow.target, rate_pps, [sender, receiver])

    @property
    def counts(self) -> Counts:
        return Counts(self._reordered, None)

    def cost_ms(self, gaps: list[Gap]) -> float:
        return round(sum(gap.length_ms for gap in gaps), 3)

    def has_arrived(self, number: int) -> bool:
        return any(self._copies[number : number + 1])

    def delay_ms(self, numbers: list[int]) -> float | None:
        """The median of these packets, which have arrived."""
        delays_s = [self._arrived_at[n] - self._sent_at[n] for n in numbers]
        return round(1000 * median(delays_s), 3) if delays_s else None

    def _next_record(self) -> bytes:
        self._arrived_at.append(nan)
        self._sent_at.append(time.time())
        return RECORD.pack(MARK, self.id, self.mark())

    def _read(self, size: int) -> tuple[bytes, float]:
        data, notes, *_ = self._receiver.recvmsg(size, socket.CMSG_SPACE(_TIMESPEC.size))
        seconds, nanoseconds = _TIMESPEC.unpack(notes[0][2]) if notes else (time.time(), 0)
        return data, seconds + nanoseconds / 1e9

    def _note(self, record: bytes, at: float) -> None:
        mark, id_, number = RECORD.unpack(record)
        if (mark, id_) == (MARK, self.id):  # else it is a late probe of the same flow
            if not self._copies[number]:
                self._arrived_at[number] = at
                self._reordered += number < self._highest
                self._highest = max(self._highest, number)
            self._count(number)


class UdpStream(TimedStream):
    """It has the flow's own ports, and so is hashed onto the path that its probe took."""

    def __init__(self, lab: RunningLab, flow: Flow, rate_pps: int) -> None:
        sender = udp_socket(lab.host(flow.source), flow.port, flow.way.source_ip)
        receiver = udp_socket(lab.host(flow.target), PORT, flow.way.target_ip)
        receiver.connect(sender.getsockname())
        self._address = receiver.getsockname()
        super().__init__(flow, rate_pps, sender, receiver)

    def _send(self) -> None:
        with suppress(OSError):  # a packet that the host refuses is lost like any other
            self._sender.sendto(self._next_record(), socket.MSG_DONTWAIT, self._address)

    def _receive(self) -> None:
        self._note(*self._read(RECORD.size))


class TcpStream(TimedStream):
    """A transfer of small records at a steady rate. It loses none, so its gaps are its stalls."""

    COUNTED = 0.1  # records may share a segment

    def __init__(
        self, flow: Flow, rate_pps: int, sender: socket.socket, receiver: socket.socket
    ) -> None:
        self._unwritten, self._unread, self._read_at = b"", b"", 0.0
        sender.setblocking(False)
        super().__init__(flow, rate_pps, sender, receiver)

    @property
    def counts(self) -> Counts:
        info = self._sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        retransmitted, reordered = _TCP_INFO.unpack(info.ljust(_TCP_INFO.size, b"\0"))
        return Counts(reordered, retransmitted)

    def cost_ms(self, gaps: list[Gap]) -> float:
        return max((gap.length_ms for gap in gaps), default=0.0)

    def gaps(self, start: int, end: int, shortest: int = 1) -> list[Gap]:
        """From when each record was due to arrive, or the one before it did, until it did."""
        arrived = [n for n in range(end) if self._copies[n]]
        usual_s = median([self._arrived_at[n] - self._sent_at[n] for n in arrived[:100]] or [0])
        found, last_at = [], self._arrived_at[start - 1] if 0 < start <= len(arrived) else 0.0
        for number in range(start, min(end, len(arrived) + 1)):
            since = max(last_at, self._sent_at[number] + usual_s)
            last_at = self._arrived_at[number] if number < len(arrived) else time.time()
            if (last_at - since) * self.rate_pps > max(SHORTEST_STALL, shortest):
                times_s = since - self._sent_at[start], last_at - since
                found.append(Gap(*(round(1000 * seconds, 1) for seconds in times_s)))
        return found

    def _send(self) -> None:
        self._unwritten += self._next_record()
        with suppress(OSError):
            self._unwritten = self._unwritten[self._sender.send(self._unwritten) :]

    def _receive(self) -> None:
        data, at = self._read(1 << 16)
        if not data:
            raise BlockingIOError
        self._read_at = max(self._read_at, at)  # a segment may have waited for an earlier one
        data, whole = self._unread + data, (len(self._unread) + len(data)) // RECORD.size
        for start in range(0, whole * RECORD.size, RECORD.size):
            self._note(data[start : start + RECORD.size], self._read_at)
        self._unread = data[whole * RECORD.size :]
