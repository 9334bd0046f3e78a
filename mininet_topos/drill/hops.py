"""How many links a stream's packets cross, seen on the wire and so under any controller."""

import ctypes
import socket
import struct
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from mininet_topos.drill.streams import MARK, RECORD, TimedStream
from mininet_topos.emulation.isolation import network_of
from mininet_topos.emulation.lab import RunningLab

#: One packet in so many is followed.
EVERY = 8

_ALL_PROTOCOLS, _ATTACH_FILTER, _FORCE_RECEIVE_BUFFER = 3, 26, 33
#: Classic BPF, which keeps the outgoing frames that end in a sampled record.
_FILTER = (
    (0x20, 0, 0, 0xFFFFF004),  # load the frame's direction
    (0x15, 0, 8, socket.PACKET_OUTGOING),
    (0x80, 0, 0, 0),  # load its length
    (0x14, 0, 0, RECORD.size),
    (0x07, 0, 0, 0),  # that, less a record, is the index
    (0x48, 0, 0, 0),  # load the mark
    (0x15, 0, 3, MARK),
    (0x40, 0, 0, 4),  # load the number
    (0x45, 1, 0, EVERY - 1),
    (0x06, 0, 0, 1 << 16),
    (0x06, 0, 0, 0),
)


class HopCounter(ExitStack):
    """The kernel keeps the samples until they are read, so they cost no time during a failure."""

    def __init__(self, lab: RunningLab) -> None:
        super().__init__()
        spec, self._spec = lab.spec, lab.spec
        #: By a switch's interface: the switch, and the node that the interface leads to.
        self._leads = {
            interface: (node, far)
            for ends in map(spec.interfaces, (*spec.topology.links, *spec.host_links))
            for (node, interface), far in zip(ends.items(), reversed(ends), strict=True)
        } | {spec.edge_interface(host): (at.switch, host) for host, at in spec.attachments.items()}
        self._taps = [self.enter_context(_tap(pid)) for pid in {*map(lab.daemon_of, lab.bridges)}]
        #: By stream, number and the bytes before, which tell a retransmission from its original.
        self._crossed = defaultdict[tuple[int, int, bytes], list[tuple[str, str]]](list)

    def read(self) -> None:
        for tap in self._taps:
            with suppress(OSError):
                for _ in range(200_000):  # a storm cannot keep this reading for ever
                    frame, (interface, *_) = tap.recvfrom(1 << 16)
                    if step := self._leads.get(interface):
                        _, id_, number = RECORD.unpack(frame[-RECORD.size :])
                        self._crossed[id_, number, frame[-16:]].append(step)

    def hops(self, stream: TimedStream, numbers: range) -> dict[int, int]:
        """By its number, the links between switches that each sample crossed on its way."""
        found: dict[int, int] = {}
        for (id_, number, _), steps in self._crossed.items():
            is_wanted = id_ == stream.id and number in numbers and stream.has_arrived(number)
            if is_wanted and (way := [*self._on_the_way(steps, stream.target)]):
                found[number] = sum(far in self._spec.bridges for _, far in way)
        return found

    def _on_the_way(self, steps: list[tuple[str, str]], target: str) -> Iterator[tuple[str, str]]:
        """Without a flood's other copies, which end at switches and hosts that send nothing on."""
        onward = {target, *self._spec.routers}
        while more := {node for node, far in steps if far in onward} - onward:
            onward |= more
        return (step for step in steps if step[1] in onward)


def _tap(pid: int) -> socket.socket:
    """Of all interfaces in that process's network."""
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in _FILTER))
    with network_of(pid):
        made = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS))
    where = struct.pack("HP", len(_FILTER), ctypes.addressof(program))
    made.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, where)
    made.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, 32 << 20)
    made.setblocking(False)
    with suppress(OSError):
        while True:  # what came before the filter
            made.recv(1)
    return made
