"""One packet in each of many flows: which arrive, and which interfaces they leave by.

Nothing is asked of the controller, so this works for any.
"""

import os
import selectors
import socket
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import LATE_S, for_receiving, udp_socket

#: The UDP port that all flows go to. Those that they come from follow it.
PORT = 20_000
_ALL_PROTOCOLS = 3  # ETH_P_ALL
_MARK_BYTES, _NUMBER_BYTES = 8, 4


class Flow(NamedTuple):
    """UDP between two hosts. Its source port decides which of their paths it is hashed onto."""

    source: str
    target: str
    port: int

    @property
    def pair(self) -> tuple[str, str]:
        return self.source, self.target


class Survey(NamedTuple):
    """What became of the probes."""

    missing: set[Flow]
    #: Of the watched interfaces, those that each flow left by.
    crossed: dict[Flow, set[str]]


class Prober:
    """Sends probes at a steady rate."""

    def __init__(self, lab: RunningLab, rate_pps: int) -> None:
        self._lab, self._rate_pps = lab, rate_pps
        self._resolved: set[tuple[str, str]] = set()

    def survey(
        self, flows: Iterable[Flow], patience_s: float, watched: Collection[str] = ()
    ) -> Survey:
        """Those that do not arrive are sent again, for so long."""
        found, deadline = Survey({*flows}, {}), time.monotonic() + patience_s
        self.resolve({flow.pair for flow in found.missing})
        while found.missing:
            self._send_once(sorted(found.missing), watched, found)
            if time.monotonic() > deadline:
                break
        return found

    def resolve(self, pairs: set[tuple[str, str]]) -> None:
        """Fixed ARP entries, as with `mn --arp`. The machine's table has no room for so many."""
        commands = defaultdict(list)
        for source, target in pairs - self._resolved:
            one, other = self._lab.host(source), self._lab.host(target)
            interface, address = self._lab.way_to(source, target)
            entry = f"{address} lladdr {other.MAC()} dev {interface} nud permanent"
            commands[one].append(f"neighbour replace {entry}")
        for host, lines in commands.items():
            with network_of(host.pid):
                run("ip", "-batch", "-", text="\n".join(lines))
        self._resolved |= pairs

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
            for target in {flow.target for flow in flows}:
                inbox = sockets.enter_context(for_receiving(udp_socket(host(target), PORT)))
                inboxes.register(inbox, selectors.EVENT_READ)
            senders = {
                (source, port): sockets.enter_context(udp_socket(host(source), port))
                for source, port in {(flow.source, flow.port) for flow in flows}
            }
            started = time.monotonic()
            for number, (source, target, port) in enumerate(flows):
                time.sleep(max(0.0, started + number / self._rate_pps - time.monotonic()))
                with suppress(OSError):  # a packet that the host refuses is lost like any other
                    payload = mark + number.to_bytes(_NUMBER_BYTES, "big")
                    senders[source, port].sendto(payload, (host(target).IP(), PORT))
            deadline = time.monotonic() + LATE_S
            while found.missing and time.monotonic() < deadline:
                read(0.01)
            read(0)
        found.crossed.update({f: by for f, by in crossed.items() if f not in found.missing})


def tap(lab: RunningLab, interface: str) -> socket.socket:
    """Gets the frames that pass a switch's interface."""
    with network_of(lab.daemon_of(interface.rpartition("-eth")[0])):
        made = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        made.bind((interface, _ALL_PROTOCOLS))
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
