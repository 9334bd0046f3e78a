"""Writing the probes that leave a port, and telling discovery where each has come in."""

from controller_app.control.discovery.frames import (
    Probe,
    is_lldp,
    read_probe,
    source_address,
    to_be_mirrored,
    write_probe,
)
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.segments import Segments
from controller_app.network.wiring import Port
from controller_app.pipeline.domains.intent import Neighbour

PROBE_LIFETIME_S = 5.0


class Prober:
    """Signs probes with a key that all domains share, and believes no others."""

    def __init__(
        self,
        discovery: Discovery,
        naming: Naming,
        segments: Segments,
        key: bytes,
        domain: str | None,
    ) -> None:
        self._discovery, self._naming, self._segments = discovery, naming, segments
        self._key, self._domain = key, domain or ""

    def frames_for(self, port: Port, now: float) -> list[bytes]:
        """LLDP, and where that is not heard, the kind of probe that a bridge passes on."""
        discovery, frames = self._discovery, []
        switch = self._domain and self._naming.named.name_of[port.dpid]
        probe, source = Probe(port, now, self._domain, switch), discovery.addresses[port]
        to_lost_switch = discovery.is_mirrored(port) and port not in discovery.neighbours
        if port not in discovery.declared:
            frame = write_probe(probe, source, self._key)
            frames.append(to_be_mirrored(frame) if to_lost_switch else frame)
        bridged = port in self._segments.ports
        if bridged or not frames or discovery.is_unheard(port):
            frame = write_probe(probe, source, self._key, lldp=False)
            mirrored = (bridged and to_lost_switch) or self._segments.is_mirrored(port)
            frames.append(to_be_mirrored(frame) if mirrored else frame)
        return frames

    def receive(self, port: Port, frame: bytes, now: float) -> Probe | None:
        """The probe in the frame, if it is our own and has crossed a link."""
        probe = read_probe(frame, self._key)
        if probe is None or now - probe.sent_at > PROBE_LIFETIME_S:
            return None
        if is_lldp(frame) and self._discovery.declared.isdisjoint((probe.origin, port)):
            self._segments.hear_lldp(probe.origin, port)
        if probe.domain != self._domain:
            if not is_lldp(frame):
                self._segments.hear_foreign(probe.origin, port, probe.domain < self._domain, now)
            elif address := source_address(frame):
                neighbour = Neighbour(probe.origin, address, probe.domain, probe.switch)
                self._discovery.hear_neighbour(neighbour, port, now)
            return None
        if not is_lldp(frame):
            return probe if self._segments.hear(probe.origin, port, probe.sent_at, now) else None
        return probe if self._discovery.hear(probe.origin, port, probe.sent_at, now) else None
