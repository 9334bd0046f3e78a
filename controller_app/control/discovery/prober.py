"""Writing the probes that leave a port, and entering each one that comes in as evidence."""

from collections.abc import Iterable
from math import inf

from controller_app.control.discovery.frames import (
    Probe,
    is_lldp,
    of_size,
    read_probe,
    source_address,
    tagged,
    to_be_mirrored,
    write_probe,
)
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.rivals import Rivals
from controller_app.control.discovery.rounds import SLOW_PROBE_S
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.domains.intent import Neighbour


class Prober:
    """Signs probes with a key that all domains share, and believes no others."""

    def __init__(
        self, discovery: Discovery, naming: Naming, rivals: Rivals, key: bytes, domain: str | None
    ) -> None:
        self._discovery, self._evidence, self._naming = discovery, discovery.evidence, naming
        self._rivals, self._key, self._domain = rivals, key, domain or ""

    def frames_for(self, port: Port, tags: Iterable[int], now: float) -> list[bytes]:
        """The probes for a port: LLDP, and where that is not heard, one that a bridge passes on.

        A bridge may pass only some VLANs, so that one is sent with each of the `tags`.
        """
        discovery, frames = self._discovery, []
        to_lost_switch = self._faces_lost_switch(port)
        if port not in self._evidence.declared:
            frame = self._write(port, True, now)
            if self._may_face_unheard_switch(port):
                frames.append(to_be_mirrored(frame))
            frames.append(to_be_mirrored(frame) if to_lost_switch else frame)
        if not (frames and self._expects_lldp(port)):
            frame = self._write(port, False, now)
            bridged = port in discovery.roles.on_bridges
            mirrored = (bridged and to_lost_switch) or self._unreachable_server(port)
            frames += [to_be_mirrored(frame)] if mirrored else [tagged(frame, tag) for tag in tags]
        return frames

    def frame_of_size(self, port: Port, size: int, now: float) -> bytes:
        """A probe that crosses the port's link only if a tagged frame of this size does."""
        return of_size(self._write(port, port not in self._discovery.roles.on_bridges, now), size)

    def has_signed(self, frame: bytes) -> bool:
        return read_probe(frame, self._key) is not None

    def receive(self, port: Port, frame: bytes, now: float) -> Probe | None:
        """The probe in the frame, if it is our own and has crossed a link."""
        probe = read_probe(frame, self._key)
        if probe is None or self._is_replayed(probe, port):
            return None
        if probe.domain != self._domain:
            if self._evidence.is_up(port):
                self._hear_foreign(probe, port, frame, now)
            return None
        if not all(self._evidence.is_up(end, probe.sent_at) for end in (probe.origin, port)):
            return None
        # Another domain mirrors only LLDP, and our own switches only what has another source.
        as_it_left = source_address(frame) == self._discovery.addresses[port]
        if probe.origin == port and as_it_left and not is_lldp(frame):
            self._evidence.see_loop(port, probe.sent_at, now)
            if not self._evidence.ports[port].looped:
                self._discovery.rounds.hurry(port)
            return None
        crossed = (self._hear_lldp if is_lldp(frame) else self._hear_bridge_probe)(probe, port, now)
        return probe if crossed in self._discovery.cables else None

    def _write(self, port: Port, lldp: bool, now: float) -> bytes:
        switch = self._domain and self._naming.named.name_of[port.dpid]
        probe, source = Probe(port, now, self._domain, switch), self._discovery.addresses[port]
        return write_probe(probe, source, self._key, lldp, self._rivals.rank)

    def _hear_lldp(self, probe: Probe, at: Port, now: float) -> Cable | None:
        cable = Cable.between(probe.origin, at)
        if not self._evidence.declared.isdisjoint(cable):
            return None
        if probe.origin == at and not self._may_face_unheard_switch(at):
            mirrored = at in self._discovery.neighbours or self._faces_lost_switch(at)
            if not mirrored or (cable := self._discovery.cable_at[at]) not in self._evidence.lldp:
                return None
        self._evidence.see_lldp(cable, now)
        return cable

    def _hear_bridge_probe(self, probe: Probe, at: Port, now: float) -> Cable | None:
        """Record a bridge probe, if the LLDP ahead of it could have been reported and was not."""
        discovery, pair = self._discovery, Cable.between(probe.origin, at)
        if not discovery.switches.was_listening(at.dpid, probe.sent_at):
            return None
        if self._evidence.ports[at].heard_at >= probe.sent_at:
            return None
        if probe.origin == at:
            if server := self._unreachable_server(at):
                pair = Cable.between(server, at)
            elif at in discovery.roles.on_bridges and self._faces_lost_switch(at):
                pair = discovery.cable_at[at]
            else:
                return None
        self._evidence.see_bridge_probe(pair, now)
        return pair if pair in discovery.roles.bridged else None

    def _hear_foreign(self, probe: Probe, at: Port, frame: bytes, now: float) -> None:
        """Record another domain's probe. Of two on a bridge, the first by name serves it."""
        discovery = self._discovery
        if is_lldp(frame):
            if (address := source_address(frame)) and at not in self._evidence.declared:
                far = Neighbour(probe.origin, address, probe.domain, probe.switch)
                discovery.hear_neighbour(far, at, now)
        elif probe.domain > self._domain:
            self._evidence.see_other_domain(at, now)
            discovery.rounds.hurry(at)  # so that the other domain hears of the bridge at once
        elif probe.origin.dpid not in discovery.bridges:
            self._evidence.see_bridge_probe(Cable.between(probe.origin, at), now)

    def _is_replayed(self, probe: Probe, at: Port) -> bool:
        """Whether a probe came after the next was due. Time in a channel does not count."""
        echoed_at = self._discovery.switches.echoed_at
        read_until = min(echoed_at.get(port.dpid, inf) for port in (probe.origin, at))
        return read_until - probe.sent_at > SLOW_PROBE_S

    def _expects_lldp(self, port: Port) -> bool:
        """Whether the port is a cable's end, and its latest round was heard."""
        roles, seen = self._discovery.roles, self._evidence.ports[port]
        by_another = seen.heard_at >= seen.since and Cable(port, port) not in self._evidence.lldp
        cabled = port in roles.cable_at or by_another
        missed = seen.probed_after(seen.heard_at, rounds=1)
        return cabled and not missed and port not in roles.on_bridges

    def _faces_lost_switch(self, port: Port) -> bool:
        """Whether the switch beyond is out of our reach, and sends this port's probes back."""
        cable = self._discovery.cable_at.get(port)
        return bool(cable and self._discovery.facing_lost_switch(cable))

    def _may_face_unheard_switch(self, port: Port) -> bool:
        """Whether the port may lead to a switch that has no controller, and can only mirror probes.

        Such a switch may still flood. A probe that it sends back keeps the port from hosts' use.
        """
        switches = self._discovery.switches
        some_unheard = (
            self._domain or switches.set_aside or switches.names.keys() - switches.connected
        )
        return bool(some_unheard) and port not in self._discovery.cable_at

    def _unreachable_server(self, port: Port) -> Port | None:
        """The port that this one is closed for, if it is out of our reach and can only mirror."""
        used = self._discovery.roles.closed.get(port)
        return used if used and used.dpid not in self._discovery.connected else None
