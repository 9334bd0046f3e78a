"""Which port each host is on.

A switch forwards only frames from hosts that it knows, and sends the rest here. They wait until
their port is certain to be a host port and the switches have the new host's rules. Then they are
put back in where they came from, so a host's first frame is late but not lost.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import NamedTuple

from controller_app.control.discovery.frames import source_address
from controller_app.control.discovery.links import Discovery
from controller_app.control.hosts.addresses import (
    ASK_S,
    Addresses,
    is_for_the_controller,
    shows_an_address,
)
from controller_app.control.hosts.ageing import Ageing
from controller_app.control.hosts.duplicates import Duplicates
from controller_app.control.state.options import DEFAULT_HOST_TIMEOUT_S, Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import LOCAL, Port
from controller_app.pipeline.tables import CONTROLLER_ADDRESS

#: A frame is held for no longer than this. Its sender will have sent it again, or given up.
HOLD_S = 5.0
HELD_FRAMES_PER_PORT = 64
#: The longest timeout of a host that keeps others out of a full port.
FULL_PORT_TIMEOUT_S = DEFAULT_HOST_TIMEOUT_S / 10


class _Held(NamedTuple):
    source: str
    arrived_at: float
    frame: bytes


class Hosts:
    """The known hosts, and the held frames of those that are being learned."""

    def __init__(self, discovery: Discovery, snapshot: Snapshot, options: Options) -> None:
        self.ports = dict(snapshot.fabric.hosts)
        #: The ports that have as many hosts as they may, and have turned one away.
        self.full: set[Port] = set()
        #: When a host last spoke on each port that cannot be used.
        self.unserved: dict[Port, float] = {}
        self.options = options
        self.addresses = Addresses(snapshot.host_addresses)
        self.ageing, self.duplicates = Ageing(self._timeout_s), Duplicates()
        self._discovery = discovery
        self._learned_at: dict[str, float] = {}
        self._held: dict[Port, deque[_Held]] = defaultdict(deque)
        #: Until then, what comes in at these ports may have gone round a loop.
        self._settled_at: dict[Port, float] = {}

    def reconfigure(self, options: Options) -> None:
        self.options = options

    def inherit(self, ports: Mapping[str, Port]) -> None:
        """Take the hosts that a switch's rules have, by MAC address."""
        self.ports |= ports

    def receive(self, port: Port, frame: bytes, now: float) -> None:
        discovery, source = self._discovery, source_address(frame)
        if source is None or source == CONTROLLER_ADDRESS:
            return
        # A software switch's interfaces send IPv6 of their own. One that has an address is a host.
        if source == discovery.addresses.get(port) and not shows_an_address(frame):
            return
        if not discovery.is_up(port):
            if shows_an_address(frame) and (
                port.number == LOCAL or self._is_internal(port, source)
            ):
                self.unserved[port] = now
            return
        at = self.ports.get(source)
        if port in discovery.cable_at:
            discovery.hear_host(port, source, at is not None, now)
        if self._stays(source, port, now):
            return
        self.addresses.note(source, frame, now)
        if at == port:
            self.addresses.note_served(source, frame)
            self.ageing.heard(source, port, now)
        if len(self._held[port]) >= HELD_FRAMES_PER_PORT:
            return
        # A known host's frame comes here only if its rule is missing. Put back, it would return.
        if at != port or now - self._learned_at.get(source, 0.0) < HOLD_S:
            self._held[port].append(_Held(source, now, frame))

    @property
    def holding(self) -> bool:
        return any(self._held.values())

    def forget(self, macs: Iterable[str]) -> None:
        for mac in macs:
            self.ports.pop(mac, None)

    def hand_over(self, old: Port, new: Port, settled_at: float) -> None:
        """Move a bridge's hosts to the port that now serves it."""
        self.ports = {mac: new if at == old else at for mac, at in self.ports.items()}
        self._settled_at[new] = settled_at

    def age(self, now: float) -> tuple[set[int], list[tuple[Port, bytes]]]:
        """Forget those that are gone. Returns the switches to poll, and the questions to send."""
        polls, silent, gone = self.ageing.tick(self.ports, now)
        asked = [
            (self.ports[m], frame) for m in silent for frame in self.addresses.questions_for(m)
        ]
        self.forget(gone)
        if unknown := {*gone, *self.addresses.latest.keys() - self.ports.keys()}:
            self.addresses.forget(unknown)
        return polls, asked

    def tick(self, now: float, installed: Callable[[str, Port], bool]) -> list[tuple[Port, bytes]]:
        """Learn and forget hosts. Returns the frames whose hosts are `installed` by now."""
        discovery, own = self._discovery, self._discovery.switches_addresses
        if not (
            discovery.host_ports.issuperset(self.ports.values()) and own.isdisjoint(self.ports)
        ):
            self.ports = {
                mac: at
                for mac, at in self.ports.items()
                if at in discovery.host_ports and (mac not in own or self._is_internal(at, mac))
            }
        self._learned_at = {m: at for m, at in self._learned_at.items() if now - at < HOLD_S}
        self._settled_at = {p: at for p, at in self._settled_at.items() if now - at < HOLD_S}
        self.unserved = {
            port: at
            for port, at in self.unserved.items()
            if now - at < DEFAULT_HOST_TIMEOUT_S and self._cannot_be_used(port)
        }
        self.duplicates.tick(self.ports, now)

        released, limit = [], self.options.hosts_per_port
        counts = Counter(self.ports.values() if self._held or self.full else ())
        self.full = {port for port in self.full if counts[port] >= limit}
        waiting, self._held = self._held, defaultdict(deque)
        for port, frames in waiting.items():
            for held in frames:
                of_a_switch = held.source in own and not self._is_internal(port, held.source)
                if of_a_switch or self._is_stale(held, port):
                    continue
                if now - held.arrived_at > HOLD_S:
                    if port in discovery.cable_at and held.source not in self.ports:
                        self.unserved[port] = held.arrived_at
                    continue
                known = self.ports.get(held.source) == port
                if not known and counts[port] >= limit:
                    self.full.add(port)
                elif known and installed(held.source, port):
                    self.addresses.note_served(held.source, held.frame)
                    released.append((port, held.frame))
                else:
                    counts[port] += not known and self._learn(held, port)
                    self._held[port].append(held)
        return [(port, frame) for port, frame in released if not is_for_the_controller(frame)]

    def _is_internal(self, port: Port, mac: str) -> bool:
        """Whether the port is itself the interface of the host with this address."""
        return self._discovery.addresses.get(port) == mac and port not in self._discovery.cable_at

    def _cannot_be_used(self, port: Port) -> bool:
        discovery = self._discovery
        if port in discovery.cable_at:
            return port not in discovery.neighbours
        exists = port.number == LOCAL or port in discovery.addresses
        return exists and port.dpid in discovery.connected and not discovery.is_up(port)

    def _is_stale(self, held: _Held, port: Port) -> bool:
        """Whether the frame went round a loop, or its host has since left the port."""
        if port in self._discovery.roles.closed or not self._discovery.is_up(port, held.arrived_at):
            return True
        if self.ports.get(held.source, port) == port:
            return False
        learned_at = self._learned_at.get(held.source, 0.0)
        return held.arrived_at <= max(learned_at, self._settled_at.get(port, -inf))

    def _stays(self, mac: str, port: Port, now: float) -> bool:
        """Whether the address is refused to this port, since it is on another one too."""
        at = self.ports.get(mac, port)
        return at != port and self._discovery.is_up(at) and self.duplicates.refuses(mac, port, now)

    def _learn(self, held: _Held, port: Port) -> bool:
        old = self.ports.get(held.source)
        if not self._discovery.leads_to_hosts(port, held.arrived_at):
            return False
        if old and not self._may_have_moved(held, old):
            return False
        if self._stays(held.source, port, held.arrived_at):
            return False
        if old:
            self.duplicates.moved(held.source, old, port, held.arrived_at)
        self.ports[held.source] = port
        self._learned_at[held.source] = held.arrived_at
        return True

    def _may_have_moved(self, held: _Held, old: Port) -> bool:
        """Whether the frame shows a move: the old port is down, or no flood can have brought it."""
        discovery = self._discovery
        left = old.dpid in discovery.connected and not discovery.is_up(old)
        return left or discovery.floods_are_probed(held.arrived_at)

    def _timeout_s(self, mac: str, port: Port) -> float:
        """How long a host may be silent before it is asked for. Less if it keeps another out."""
        if mac in self.duplicates.refused:
            return ASK_S
        timeout_s = self.options.host_timeout_s
        hurried = port in self.full and timeout_s < inf
        return min(timeout_s, FULL_PORT_TIMEOUT_S) if hurried else timeout_s
