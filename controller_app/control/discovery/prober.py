"""Writing the probes that leave a port, and telling discovery where each has come in."""

from controller_app.control.discovery.frames import (
    Probe,
    read_probe,
    source_address,
    to_be_mirrored,
    write_probe,
)
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.naming import Naming
from controller_app.network.wiring import Port
from controller_app.pipeline.domains.intent import Neighbour

PROBE_LIFETIME_S = 5.0


class Prober:
    """Signs probes with a key that all domains share, and believes no others."""

    def __init__(
        self, discovery: Discovery, naming: Naming, key: bytes, domain: str | None
    ) -> None:
        self._discovery, self._naming, self._key, self._domain = (
            discovery,
            naming,
            key,
            domain or "",
        )

    def frame_for(self, port: Port, now: float) -> bytes:
        switch = self._domain and self._naming.named.name_of[port.dpid]
        probe = Probe(port, now, self._domain, switch)
        frame = write_probe(probe, self._discovery.addresses[port], self._key)
        to_lost_switch = (
            self._discovery.is_mirrored(port) and port not in self._discovery.neighbours
        )
        return to_be_mirrored(frame) if to_lost_switch else frame

    def receive(self, port: Port, frame: bytes, now: float) -> Probe | None:
        """The probe in the frame, if it is our own and has crossed a link."""
        probe = read_probe(frame, self._key)
        if probe is None or now - probe.sent_at > PROBE_LIFETIME_S:
            return None
        if probe.domain == self._domain:
            return probe if self._discovery.hear(probe.origin, port, probe.sent_at, now) else None
        if address := source_address(frame):
            neighbour = Neighbour(probe.origin, address, probe.domain, probe.switch)
            self._discovery.hear_neighbour(neighbour, port, now)
        return None
