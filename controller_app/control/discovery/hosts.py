"""Which port each host is on.

A switch forwards only frames from hosts that it knows, and sends the rest here. They wait until
their port is certain to be a host port and the switches have the new host's rules. Then they are
put back in where they came from, so a host's first frame is late but not lost.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from controller_app.control.discovery.addresses import Addresses, is_for_the_controller
from controller_app.control.discovery.frames import source_address
from controller_app.control.discovery.links import Discovery
from controller_app.network.wiring import Port

HOLD_S = 5.0
HELD_FRAMES_PER_PORT = 64


class _Held(NamedTuple):
    source: str
    arrived_at: float
    frame: bytes


class Hosts:
    """The known hosts, and the held frames of those that are being learned."""

    def __init__(self, discovery: Discovery, remembered: Mapping[str, Port], limit: int) -> None:
        self.ports = dict(remembered)
        #: The ports that have as many hosts as they may, and have turned one away.
        self.full: set[Port] = set()
        self.limit = limit
        self.addresses = Addresses()
        self._discovery = discovery
        self._learned_at: dict[str, float] = {}
        self._held: dict[Port, deque[_Held]] = defaultdict(deque)

    def receive(self, port: Port, frame: bytes, now: float) -> None:
        if (source := source_address(frame)) is None:
            return
        self.addresses.note(source, frame, now)
        if len(self._held[port]) >= HELD_FRAMES_PER_PORT:
            return
        # A known host's frame comes here only if its rule is missing. Put back, it would return.
        if self.ports.get(source) != port or now - self._learned_at.get(source, 0.0) < HOLD_S:
            self._held[port].append(_Held(source, now, frame))

    def forget(self, macs: Iterable[str]) -> None:
        for mac in macs:
            self.ports.pop(mac, None)

    def tick(self, now: float, installed: Callable[[str, Port], bool]) -> list[tuple[Port, bytes]]:
        """Learn and forget hosts. Returns the frames whose hosts are `installed` by now."""
        # The interfaces of a software switch send IPv6 solicitations of their own.
        own, host_ports = self._discovery.switches_addresses, self._discovery.host_ports
        self.ports = {m: at for m, at in self.ports.items() if at in host_ports and m not in own}
        self._learned_at = {m: at for m, at in self._learned_at.items() if now - at < HOLD_S}

        released = []
        counts = Counter(self.ports.values() if self._held or self.full else ())
        self.full = {port for port in self.full if counts[port] >= self.limit}
        waiting, self._held = self._held, defaultdict(deque)
        for port, frames in waiting.items():
            for held in frames:
                if held.source in own or now - held.arrived_at > HOLD_S or self._left(held, port):
                    continue
                known = self.ports.get(held.source) == port
                if not known and counts[port] >= self.limit:
                    self.full.add(port)
                elif known and installed(held.source, port):
                    released.append((port, held.frame))
                else:
                    counts[port] += not known and self._learn(held, port)
                    self._held[port].append(held)
        return [(port, frame) for port, frame in released if not is_for_the_controller(frame)]

    def _left(self, held: _Held, port: Port) -> bool:
        """Whether the host has been heard on another port since it sent this frame."""
        elsewhere = self.ports.get(held.source) != port
        return elsewhere and self._learned_at.get(held.source, 0.0) >= held.arrived_at

    def _learn(self, held: _Held, port: Port) -> bool:
        if not self._discovery.leads_to_hosts(port, since=held.arrived_at):
            return False
        self.ports[held.source] = port
        self._learned_at[held.source] = held.arrived_at
        return True
