"""Which port each host is on.

A switch forwards only frames from hosts that it knows, and sends the rest here. They wait until
their port is certain to be a host port and the switches have the new host's rules. Then they are
put back in where they came from, so a host's first frame is late but not lost.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from math import inf
from typing import NamedTuple

from controller_app.control.discovery.frames import (
    is_lacp,
    is_slow_protocol,
    source_address,
    split_tag,
)
from controller_app.control.discovery.links import Discovery
from controller_app.control.hosts.addresses import (
    ASK_S,
    Addresses,
    answered_size,
    is_for_the_controller,
    may_be_copied,
    shows_an_address,
)
from controller_app.control.hosts.ageing import Ageing
from controller_app.control.hosts.duplicates import Duplicates
from controller_app.control.hosts.membership import Membership, in_new_vlans
from controller_app.control.hosts.mtu import HostMtus
from controller_app.control.hosts.refusals import Refusals, Room
from controller_app.control.hosts.sightings import Sightings
from controller_app.control.state.options import DEFAULT_HOST_TIMEOUT_S, Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.vlans import (
    ANY_VLAN,
    DEFAULT_VLAN,
    Host,
    PortVlans,
    inner_tag,
    vlans_at,
)
from controller_app.network.wiring import LOCAL, Port
from controller_app.pipeline.meters import new_hosts
from controller_app.pipeline.tables import CONTROLLER_ADDRESS
from controller_app.routing.bandwidth.requests import is_mac

#: A frame is held for no longer than this. Its sender will have sent it again, or given up.
HOLD_S = 5.0
#: Of one host. A port holds as many as its meter passes at once.
HELD_FRAMES = 64
#: The longest timeout of a host that keeps others out of a full port.
FULL_PORT_TIMEOUT_S = DEFAULT_HOST_TIMEOUT_S / 10


class _Held(NamedTuple):
    arrived_at: float
    frame: bytes
    #: Whether it is to be put back. An answer is not, nor a copy of what was forwarded.
    is_due: bool


class Hosts:
    """The known hosts, and the held frames of those that are being learned."""

    def __init__(self, discovery: Discovery, snapshot: Snapshot, options: Options) -> None:
        self.ports = dict(snapshot.fabric.hosts)
        self.options = options
        self.membership = Membership(discovery, snapshot.fabric.vlans)
        claimed = {host: seen.addresses for host, seen in snapshot.sightings.items()}
        self.addresses = Addresses(snapshot.host_addresses, claimed)
        self.addresses.keep(self.ports.keys())
        self.sightings, self.mtus = Sightings(snapshot.sightings), HostMtus(snapshot.host_mtus)
        self.ageing, self.duplicates = Ageing(self._timeout_s), Duplicates()
        self.refusals = Refusals(discovery, self.membership)
        self._discovery = discovery
        self._learned_at: dict[Host, float] = {}
        self._held: dict[Port, dict[Host, deque[_Held]]] = defaultdict(dict)
        #: Until then, what comes in at these ports may have gone round a loop.
        self._settled_at: dict[Port, float] = {}

    @property
    def listed(self) -> dict[Host, Port]:
        """Without the entries of an earlier release for addresses whose VLANs are known by now."""
        placed = {mac for mac, vlan in self.ports if vlan != ANY_VLAN}
        return {h: at for h, at in self.ports.items() if h.vlan != ANY_VLAN or h.mac not in placed}

    @property
    def busy(self) -> bool:
        return bool(self._held) or self.duplicates.asking

    def reconfigure(self, options: Options) -> None:
        self.options = options
        self.mtus.start_afresh()

    def follow_vlans(self, old: Mapping[Port, PortVlans] | None) -> None:
        """The ports' VLANs have changed from these."""
        hosts = in_new_vlans(self.ports, old, self.membership.given)
        self.ports = {new: self.ports[host] for host, new in hosts.items()}
        self.addresses.follow(hosts)
        self.sightings.forget(host for host, new in hosts.items() if new != host)
        for port in [p for p in self._held if vlans_at(p, old) != self.membership.at(p)]:
            del self._held[port]

    def inherit(self, ports: Mapping[Host, Port]) -> None:
        """Take the hosts that a switch's rules have, each with its tag in place of its VLAN."""
        hosts = in_new_vlans(ports, None, self.membership.given)
        self.ports |= {new: ports[host] for host, new in hosts.items()}

    def find(self, address: str, vlan: int | None, now: float) -> list[Host]:
        """The hosts with this IP or MAC address. An IP address that none has is asked for."""
        if is_mac(address):
            return [host for host in self.listed if host.mac == address]
        return [host for host in self.addresses.hosts_of(address, vlan, now) if host in self.ports]

    def receive(self, port: Port, frame: bytes, now: float) -> None:
        discovery, mac, (tag, bare) = self._discovery, source_address(frame), split_tag(frame)
        if is_lacp(frame):
            self.refusals.lacp[port] = now
        if mac is None or mac == CONTROLLER_ADDRESS or is_slow_protocol(frame):
            return
        if port in discovery.roles.looped:
            return
        # A software switch's interfaces send IPv6 of their own. One that has an address is a host.
        if mac == discovery.addresses.get(port) and not shows_an_address(bare):
            return
        if not discovery.is_up(port):
            if shows_an_address(bare) and (port.number == LOCAL or self._is_internal(port, mac)):
                self.refusals.unserved[port] = now
            return
        if port in discovery.cable_at:
            discovery.hear_host(port, mac, any(known.mac == mac for known in self.ports), now)
        host = self._sender(port, mac, tag, is_for_the_controller(frame))
        if size := answered_size(frame):  # old rules may have tagged it, so it shows no new host
            self._note_size(host, port, size, bare, now)
        elif host:
            self._hear(host, port, frame, now)
        else:
            self.refusals.tags[port] = tag, now

    def counted(
        self,
        dpid: int,
        asked_at: float,
        lag_s: float,
        sent: Mapping[tuple[int, Host], int],
        now: float,
    ) -> None:
        """Take the counts of a switch's flows, by the port, address and tag that each admits."""
        counts = defaultdict[Host, int](int)
        for (number, (mac, tag)), count in sent.items():
            vlan = tag if tag == ANY_VLAN else self.membership.at(Port(dpid, number)).vlan_of(tag)
            if vlan is not None:
                counts[Host(mac, vlan)] += count
        self.sightings.saw(self.ageing.counted(dpid, asked_at, lag_s, counts, now), now)

    def forget(self, hosts: Iterable[Host]) -> None:
        for host in hosts:
            self.ports.pop(host, None)

    def replace_switch(self, old: int, new: int) -> dict[Host, list[str | None]]:
        """Forget the old one's hosts. Returns all that were last there, with their addresses."""
        self.sightings.follow(self.ports, self.addresses.of)
        there = self.sightings.replace_switch(old, new)
        self.forget(there)
        latest = self.addresses.latest
        return {h: [*dict.fromkeys([latest.get(h), *s.addresses])] for h, s in there.items()}

    def hand_over(self, old: Port, new: Port, settled_at: float) -> None:
        """Move a bridge's hosts to the port that now serves it, if that has their VLANs."""
        vlans = self.membership.at(new)
        moving = (
            h for h, at in self.ports.items() if at == old and vlans.tag_of(h.vlan) is not None
        )
        self.ports = self.ports | dict.fromkeys(moving, new)
        self._settled_at[new] = settled_at

    def age(self, now: float) -> tuple[set[int], list[tuple[Host, Port]]]:
        """Forget those that are gone. Returns the switches to poll, and the hosts to ask for."""
        polls, silent, gone = self.ageing.tick(self.ports, now)
        self.forget(gone)
        self.addresses.keep(set(self.ports).union(*self._held.values()))
        echoed_at = self._discovery.switches.echoed_at
        self.duplicates.forget(self._discovery.roles.looped)
        disputed = self.duplicates.tick(
            self.ports, lambda p, at: echoed_at.get(p.dpid, -inf) >= at, now
        )
        return polls, [*((host, self.ports[host]) for host in silent), *disputed]

    def tick(self, now: float, installed: Callable[[Host, Port], bool]) -> list[tuple[Port, bytes]]:
        """Learn and forget hosts. Returns the frames whose hosts are `installed` by now."""
        discovery, own = self._discovery, self._discovery.switches_addresses
        self.ports = {
            host: at
            for host, at in self.ports.items()
            if at in discovery.host_ports
            and (host.mac not in own or self._is_internal(at, host.mac))
        }
        self._learned_at = {h: at for h, at in self._learned_at.items() if now - at < HOLD_S}
        self._settled_at = {p: at for p, at in self._settled_at.items() if now - at < HOLD_S}
        waiting, self._held = self._held, defaultdict(dict)
        self.membership.in_use = {host.vlan for host in chain(self.ports, *waiting.values())}
        counted = self.ports if waiting or self.refusals.full else {}
        self.refusals.tick(room := Room(counted, self.options.hosts_per_port), now)

        released = []
        for port, hosts in waiting.items():
            for host, frames in hosts.items():
                while frames and self._is_stale(host, port, frames[0].arrived_at, now):
                    frames.popleft()
                if not frames or (host.mac in own and not self._is_internal(port, host.mac)):
                    continue
                known = self.ports.get(host) == port
                if known and installed(host, port):
                    released += [(port, held.frame) for held in frames if held.is_due]
                elif not (known or room.takes(host.mac, port)):
                    self.refusals.full.add(port)
                elif known or not self._stays(host, frames[-1].arrived_at):
                    self._held[port][host] = frames
                    if not known and self._learn(host, port, frames):
                        room.add(host, port)
        self.sightings.follow(self.ports, self.addresses.of)
        return released

    def _sender(self, port: Port, mac: str, tag: int, is_answer: bool) -> Host | None:
        """None if the port does not take the tag. A known host's answer has been admitted."""
        vlans = self.membership.at(port)
        if is_answer and self.membership.given is not None:
            for vlan in (tag, DEFAULT_VLAN):
                if inner_tag(vlan) == tag and self.ports.get(Host(mac, vlan)) == port:
                    return Host(mac, vlan)
        return None if (found := vlans.vlan_of(tag)) is None else Host(mac, found)

    def _hear(self, host: Host, port: Port, frame: bytes, now: float) -> None:
        at, bare, is_answer = (
            self.ports.get(host),
            split_tag(frame)[1],
            is_for_the_controller(frame),
        )
        if at == port:
            self.addresses.note_served(host, bare)
            self.ageing.heard(host, port, now)
            self.sightings.saw([host], now)
            if is_answer:
                self.duplicates.answered(host)
        elif at and self._discovery.is_up(at):
            self.duplicates.heard_elsewhere(host, port, now)
            if self._stays(host, now):
                return
            self._shows_a_move(frame, at, now)  # so that any probes for that leave in this tick
        self.addresses.note(host, bare, now)
        is_copy = self.ports.get(Host(host.mac, ANY_VLAN)) == port or (
            at == port and may_be_copied(bare) and host not in self._held.get(port, ())
        )
        is_due = not (is_answer or is_copy)
        # A known host's frame comes here only if its rule is missing. Put back, it would return.
        if at != port or (is_due and now - self._learned_at.get(host, 0.0) < HOLD_S):
            self._hold(port, host, _Held(now, frame, is_due))

    def _note_size(
        self, host: Host | None, port: Port, size: int, answer: bytes, now: float
    ) -> None:
        self.mtus.answered(port, size)
        if host and self.ports.get(host) == port:
            self.addresses.note(host, answer, now)

    def _hold(self, port: Port, host: Host, held: _Held) -> None:
        hosts = self._held[port]
        if sum(map(len, hosts.values())) < new_hosts(self.options.hosts_per_port).burst:
            frames = hosts.setdefault(host, deque())
            if len(frames) < HELD_FRAMES:
                frames.append(held)

    def _is_internal(self, port: Port, mac: str) -> bool:
        """Whether the port is itself the interface of the host with this address."""
        return self._discovery.addresses.get(port) == mac and port not in self._discovery.cable_at

    def _is_stale(self, host: Host, port: Port, arrived_at: float, now: float) -> bool:
        """Whether a frame went round a loop or has waited too long, or its host has since left."""
        discovery = self._discovery
        in_a_loop = port in discovery.roles.closed or port in discovery.roles.looped
        if in_a_loop or not discovery.is_up(port, arrived_at):
            return True
        if now - arrived_at > HOLD_S:
            if port in discovery.cable_at and host not in self.ports:
                self.refusals.unserved[port] = arrived_at
            return True
        if self.ports.get(host, port) == port:
            return False
        return arrived_at <= max(self._learned_at.get(host, 0.0), self._settled_at.get(port, -inf))

    def _stays(self, host: Host, now: float) -> bool:
        """Whether a host that was heard on another port is also on its present one."""
        at = self.ports.get(host)
        return at is not None and self._discovery.is_up(at) and self.duplicates.refuses(host, now)

    def _learn(self, host: Host, port: Port, frames: deque[_Held]) -> bool:
        in_any = Host(host.mac, ANY_VLAN)
        old = self.ports.get(host) or self.ports.get(in_any, port)
        for arrived_at, frame, _ in frames:
            if self._discovery.leads_to_hosts(port, arrived_at) and (
                old == port or self._shows_a_move(frame, old, arrived_at)
            ):
                if old != port:
                    self.duplicates.moved(host, arrived_at)
                    self.ports.pop(in_any, None)
                self.ports[host], self._learned_at[host] = port, arrived_at
                self.sightings.saw([host], frames[-1].arrived_at)
                for held in frames:
                    self.addresses.note_served(host, split_tag(held.frame)[1])
                return True
        return False

    def _shows_a_move(self, frame: bytes, old: Port, arrived_at: float) -> bool:
        """Whether the old port is down, or no flood can have brought the frame."""
        discovery = self._discovery
        left = old.dpid in discovery.connected and not discovery.is_up(old)
        return left or is_for_the_controller(frame) or discovery.floods_are_probed(arrived_at)

    def _timeout_s(self, host: Host, port: Port) -> float:
        """How long a host may be silent before it is asked for. Less if it keeps another out."""
        if self.duplicates.flaps(host):
            return ASK_S
        timeout_s = self.options.host_timeout_s
        hurried = port in self.refusals.full and timeout_s < inf
        return min(timeout_s, FULL_PORT_TIMEOUT_S) if hurried else timeout_s
