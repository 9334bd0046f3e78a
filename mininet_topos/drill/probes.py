"""One packet in each of many flows: which arrive, and which interfaces they leave by.

Nothing is asked of the controller, so this works for any.
"""

import os
import selectors
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from mininet_topos.emulation import ovs
from mininet_topos.emulation.hosts import Way
from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import LATE_S, for_receiving, udp_socket

#: The UDP port that all flows go to. Those that they come from follow it.
PORT = 20_000
_ALL_PROTOCOLS = 3  # ETH_P_ALL
_MARK_BYTES, _NUMBER_BYTES = 8, 4
#: So many TCP connections are tried, to find one that is hashed onto the path that is to fail.
CONNECTIONS, CONNECT_S = 200, 5.0


class Flow(NamedTuple):
    """UDP between two hosts. Its source port decides which of their paths it is hashed onto."""

    source: str
    target: str
    port: int
    way: Way

    @property
    def pair(self) -> tuple[str, str]:
        return self.source, self.target


class Survey(NamedTuple):
    """What became of the probes."""

    missing: set[Flow]
    #: Of the watched interfaces, those that each flow left by.
    crossed: dict[Flow, set[str]]


class Connection(NamedTuple):
    """An open TCP connection, and the watched interfaces that its data leaves by."""

    sender: socket.socket
    receiver: socket.socket
    crossed: set[str]


class Prober:
    """Sends probes at a steady rate."""

    def __init__(self, lab: RunningLab, rate_pps: int) -> None:
        self._lab, self._rate_pps = lab, rate_pps
        self._resolved: set[tuple[str, Way]] = set()

    def survey(
        self, flows: Iterable[Flow], patience_s: float, watched: Collection[str] = ()
    ) -> Survey:
        """Those that do not arrive are sent again, for so long."""
        found, deadline = Survey({*flows}, {}), time.monotonic() + patience_s
        self._resolve({(flow.source, flow.way) for flow in found.missing})
        while found.missing:
            self._send_once(sorted(found.missing), watched, found)
            if time.monotonic() > deadline:
                break
        return found

    def connect(self, flow: Flow, watched: Collection[str]) -> Connection | None:
        """Between the flow's addresses, across a watched interface. TCP has a hash of its own."""
        lab, mark = self._lab, os.urandom(_MARK_BYTES)
        with ExitStack() as sockets, suppress(OSError):
            taps = {at: sockets.enter_context(tap(lab, at)) for at in watched}
            with network_of(lab.host(flow.target).pid):
                server = sockets.enter_context(socket.create_server((flow.way.target_ip, 0)))
            server.settimeout(CONNECT_S)
            for number in range(CONNECTIONS):
                with ExitStack() as trial:
                    with network_of(lab.host(flow.source).pid):
                        ends = server.getsockname(), CONNECT_S, (flow.way.source_ip, 0)
                        sender = trial.enter_context(socket.create_connection(*ends))
                    receiver = trial.enter_context(server.accept()[0])
                    for end in (sender, receiver):  # so that none goes on trying after its case
                        end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    sender.sendall(payload := mark + number.to_bytes(_NUMBER_BYTES, "big"))
                    receiver.settimeout(CONNECT_S)
                    receiver.recv(len(payload))
                    if crossed := {
                        at for at, each in taps.items() if number in _marked(each, mark)
                    }:
                        trial.pop_all()
                        return Connection(sender, receiver, crossed)
        return None

    def _resolve(self, ways: set[tuple[str, Way]]) -> None:
        """Fixed ARP entries, as with `mn --arp`. The machine's table has no room for so many."""
        commands = defaultdict(list)
        for source, way in ways - self._resolved:
            if way.neighbour:
                entry = "{} lladdr {} dev {}".format(*way.neighbour, way.source_interface)
                commands[source].append(f"neighbour replace {entry} nud permanent")
        for source, lines in commands.items():
            with network_of(self._lab.host(source).pid):
                run("ip", "-batch", "-", text="\n".join(lines))
        self._resolved |= ways

    def _send_once(self, flows: Sequence[Flow], watched: Collection[str], found: Survey) -> None:
        mark, host = b"\xff" + os.urandom(_MARK_BYTES - 1), self._lab.host
        crossed: dict[Flow, set[str]] = defaultdict(set)

        def read(wait_s: float) -> None:
            for key, _ in inboxes.select(wait_s):
                for number in _marked(key.fileobj, mark):  # type: ignore[arg-type]
                    if key.data:
                        crossed[flows[number]].add(key.data)
                    else:
                        found.missing.discard(flows[number])

        with ExitStack() as sockets, selectors.DefaultSelector() as inboxes:
            for interface in watched:
                watching = sockets.enter_context(tap(self._lab, interface))
                inboxes.register(watching, selectors.EVENT_READ, interface)
            for target, ip in {(flow.target, flow.way.target_ip) for flow in flows}:
                inbox = sockets.enter_context(for_receiving(udp_socket(host(target), PORT, ip)))
                inboxes.register(inbox, selectors.EVENT_READ)
            senders = {
                (source, port, ip): sockets.enter_context(udp_socket(host(source), port, ip))
                for source, port, ip in {(f.source, f.port, f.way.source_ip) for f in flows}
            }
            started = time.monotonic()
            for number, (source, _, port, way) in enumerate(flows):
                time.sleep(max(0.0, started + number / self._rate_pps - time.monotonic()))
                with suppress(OSError):  # a packet that the host refuses is lost like any other
                    payload = mark + number.to_bytes(_NUMBER_BYTES, "big")
                    senders[source, port, way.source_ip].sendto(payload, (way.target_ip, PORT))
            deadline = time.monotonic() + LATE_S
            while found.missing and time.monotonic() < deadline:
                read(0.01)
            read(0)
        found.crossed.update({f: by for f, by in crossed.items() if f not in found.missing})


def tap(lab: RunningLab, interface: str) -> socket.socket:
    """Gets the frames that pass an interface."""
    with network_of(lab.owner_of(interface)):
        made = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        made.bind((ovs.place_of(interface)[1], _ALL_PROTOCOLS))
    return for_receiving(made)


def _marked(inbox: socket.socket, mark: bytes) -> list[int]:
    """The numbers of the probes that wait there. A storm cannot keep this reading for ever."""
    numbers = []
    with suppress(OSError):
        for _ in range(100_000):
            data, address = inbox.recvfrom(256)
            if mark in data and (len(address) == 2 or address[2] == socket.PACKET_OUTGOING):
                numbers.append(int.from_bytes(data.partition(mark)[2][:_NUMBER_BYTES], "big"))
    return numbers
