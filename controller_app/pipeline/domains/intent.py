"""What a domain's switches are to do for traffic to, from and through other domains."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple

from controller_app.network.vlans import Host
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.caches import cached
from controller_app.pipeline.tags import TaggedPath


class Neighbour(NamedTuple):
    """The far end of a link to another domain."""

    port: Port
    #: The port's MAC address.
    address: str
    domain: str
    switch: str


class BorderRoute(NamedTuple):
    """A route as all domains know it: the border where it starts, and its links between domains.

    Its *legs* are its parts inside domains. Leg n comes before hop n, and the last has no hop.
    """

    border: int
    hops: tuple[Hop, ...]

    def leg(self, number: int) -> str:
        return f"{_digest(self)}.{number}"

    def start_of(self, leg: int) -> int:
        return self.hops[leg - 1].enters.dpid if leg else self.border


@cached
def _digest(route: BorderRoute) -> str:
    text = " ".join([f"{route.border:x}", *(str(port) for hop in route.hops for port in hop)])
    return sha256(text.encode()).hexdigest()[:16]


class BorderTag(NamedTuple):
    """Our end of a link between domains, and a route's tag on that link."""

    port: Port
    tag: int


class TransitSegment(NamedTuple):
    """A leg that is ours. It has no entry at the source, and no exit at the destination."""

    entry: BorderTag | None
    exit: BorderTag | None
    #: The main path and then its bypasses. There are none where one switch has both gates.
    paths: tuple[TaggedPath, ...] = ()


@dataclass(frozen=True)
class InterDomainIntent:
    """The part of the fabric that concerns other domains."""

    domain: str | None = None
    #: By our own port.
    neighbours: Mapping[Port, Neighbour] = field(default_factory=dict)
    #: By leg.
    segments: Mapping[str, TransitSegment] = field(default_factory=dict)
    #: By border and destination domain: our routes, in the order in which they are tried.
    routes: Mapping[tuple[int, str], tuple[BorderRoute, ...]] = field(default_factory=dict)
    #: The domain of each host that is not ours.
    hosts: Mapping[Host, str] = field(default_factory=dict)
    #: For each switch with hosts, the border by which their traffic leaves.
    gateways: Mapping[int, int] = field(default_factory=dict)
    #: Ports that are up, though their links are down. Fast failover would not pass them over.
    dead_ports: frozenset[Port] = frozenset()
    #: The entries of `routes` whose order has just been reversed. Frames may still be on their way
    #: back from the broken route, so for a moment it goes on handing them to the other.
    turning: frozenset[tuple[int, str]] = frozenset()
    #: The legs whose frames are sent back as they come in, to take their source's other route.
    turned_back: frozenset[str] = frozenset()
