"""One reservation, as it is stored."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from controller_app.errors import NotFound
from controller_app.pipeline.fabric import Reserved, Tunnel
from controller_app.routing.bandwidth.requests import PROTOCOLS, Request


@dataclass(frozen=True)
class Reservation:
    """A request for bandwidth, and what it has been given."""

    id: str
    request: Request
    meter: int
    from_config: bool = False
    #: The MAC addresses of its source and target. None until it has been admitted.
    hosts: tuple[str, str] | None = None
    #: Its source's switch and its paths. Without a tunnel, its traffic is like any other.
    ingress: int = 0
    tunnel: Tunnel | None = None
    #: Why it has less than it asked for.
    trouble: str | None = None

    @property
    def state(self) -> str:
        return "waiting" if not self.hosts else "degraded" if self.trouble else "active"

    @property
    def traffic(self) -> Hashable:
        """The packets that it is for. No two reservations may be for the same packets."""
        return self.hosts, self.request.protocol, self.request.port, self.request.vlan

    @property
    def reserved(self) -> Reserved | None:
        if not (self.hosts and self.tunnel):
            return None
        protocol = PROTOCOLS[self.request.protocol] if self.request.protocol else None
        port, vlan = self.request.port, self.request.vlan
        rate = self.request.kbps, self.request.burst_kbit
        return Reserved(*self.hosts, protocol, port, *rate, self.ingress, self.tunnel, vlan)


def find(reservations: Mapping[str, Reservation], id_: str) -> Reservation:
    if id_ not in reservations:
        raise NotFound(f'there is no reservation "{id_[:60]}".')
    return reservations[id_]


def reserved_by(reservations: Mapping[str, Reservation]) -> dict[int, Reserved]:
    return {found.meter: each for found in reservations.values() if (each := found.reserved)}
