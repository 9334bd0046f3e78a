"""What the switches are to do, before it is spelt out as rules."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from controller_app.network.vlans import Host, PortVlans
from controller_app.network.wiring import Cable, Part, Port
from controller_app.pipeline.domains.intent import InterDomainIntent
from controller_app.pipeline.slots import Slots
from controller_app.pipeline.tags import TaggedPath

#: A tag counts the working paths tried in two bits.
MAX_WORKING_PATHS = 4
DEFAULT_FLOOD_LIMIT = 500
DEFAULT_HOSTS_PER_PORT = 256

DpidPair = tuple[int, int]


class Egress(NamedTuple):
    """A destination of the safety net. A border is two: it never exports what another has sent."""

    dpid: int
    between_borders: bool = False


class TaggedPathSet(NamedTuple):
    """A pair's paths, from the lower dpid to the higher."""

    working: tuple[TaggedPath, ...]
    backups: tuple[TaggedPath, ...] = ()

    @property
    def paths(self) -> tuple[TaggedPath, ...]:
        return self.working + self.backups


class Tunnel(NamedTuple):
    """The paths of reserved traffic, from its source. Within one switch it has no hops."""

    primary: TaggedPath
    backup: TaggedPath | None = None

    @property
    def paths(self) -> tuple[TaggedPath, ...]:
        return (self.primary, self.backup) if self.backup else (self.primary,)

    @property
    def egress(self) -> int:
        return self.primary.hops[-1].enters.dpid

    @property
    def dpids(self) -> set[int]:
        return {port.dpid for path in self.paths for hop in path.hops for port in hop}

    @property
    def sending_ports(self) -> list[Port]:
        """Along each path, and on the way back to the backup."""
        back = [hop.enters for hop in self.primary.hops[:-1] if self.backup]
        return [hop.leaves for path in self.paths for hop in path.hops] + back


class Reserved(NamedTuple):
    """The packets of one reservation, their rate and their tunnel."""

    #: MAC addresses.
    source: str
    target: str
    protocol: int | None
    port: int | None
    kbps: int
    burst_kbit: int
    ingress: int
    tunnel: Tunnel
    #: None is any.
    vlan: int | None = None


@dataclass(frozen=True)
class Fabric:
    """The whole network's wanted forwarding. Every switch's rules follow from it."""

    cables: frozenset[Cable] = frozenset()
    host_ports: frozenset[Port] = frozenset()
    hosts: Mapping[Host, Port] = field(default_factory=dict)
    #: By (lower dpid, higher dpid).
    path_sets: Mapping[DpidPair, TaggedPathSet] = field(default_factory=dict)
    #: By (ingress, egress). A direction that is absent splits evenly.
    splits: Mapping[DpidPair, Slots] = field(default_factory=dict)
    #: By the id of its meter.
    reserved: Mapping[int, Reserved] = field(default_factory=dict)
    inter_domain: InterDomainIntent = field(default_factory=InterDomainIntent)
    #: Pairs of ports that an ordinary bridge joins. One that is no link or host port is blocked.
    bridged: frozenset[Cable] = frozenset()
    #: The frames a second that each host port may have flooded. 0 is no limit.
    flood_limit: int = DEFAULT_FLOOD_LIMIT
    #: The tags by which frames enter the safety net. The net itself is no part of the fabric.
    net_tags: Mapping[Egress, int] = field(default_factory=dict)
    #: The links and the switches that an operator has drained.
    drains: frozenset[Part] = frozenset()
    #: The ports that have the queue for reserved traffic.
    queued_ports: frozenset[Port] = frozenset()
    #: Whether a frame enters the safety net where its path is broken, and does not crank back.
    local_repair: bool = False
    #: The VLANs of the host ports that are given any. None in a flat network.
    vlans: Mapping[Port, PortVlans] | None = None
    hosts_per_port: int = DEFAULT_HOSTS_PER_PORT
    #: The hosts whose IPv4 addresses are not known. The controller gets copies of their ARP.
    without_ipv4: frozenset[Host] = frozenset()
    #: Those with no known IPv6 address beyond the link. It gets their neighbour solicitations.
    without_ipv6: frozenset[Host] = frozenset()
    #: A leader numbers the fabrics that it wants, from 1.
    revision: int = field(default=0, compare=False)


class Departure(NamedTuple):
    """A path or tunnel, as a switch sends on it."""

    dpid: int
    first_link: Cable
    path: TaggedPath


def departures(fabric: Fabric, dpids: Set[int]) -> set[Departure]:
    """All that these switches send on."""
    found = {
        Departure(dpid, path.hops[end].cable, path)
        for pair in (fabric.path_sets if dpids else ())
        if not dpids.isdisjoint(pair)
        for dpid, end in zip(pair, (0, -1), strict=True)
        for path in (fabric.path_sets[pair].paths if dpid in dpids else ())
    }
    return found.union(
        Departure(reserved.ingress, path.hops[0].cable, path)
        for reserved in fabric.reserved.values()
        for path in reserved.tunnel.paths
        if reserved.ingress in dpids and path.hops
    )


class Withdrawal(NamedTuple):
    """The parts of an update that cannot be installed, since a switch did not take them."""

    #: The path set that each pair is to go back to.
    pairs: Mapping[DpidPair, TaggedPathSet | None]
    #: The meters of the reservations that lose their tunnels.
    meters: Set[int]


def withdrawal(old: Fabric, new: Fabric, sound: Set[int], cut_over: bool) -> Withdrawal | None:
    """The new paths and tunnels that cross a switch which is not `sound`, if there are any.

    After the cut-over a pair's first paths stay: they are whole, and it has no others.
    """
    pairs = {}
    for pair, path_set in new.path_sets.items():
        before = old.path_sets.get(pair)
        if path_set is not before and (before or not cut_over):
            added = (path for path in path_set.paths if not before or path not in before.paths)
            if any(port.dpid not in sound for path in added for hop in path.hops for port in hop):
                pairs[pair] = before
    meters = {
        meter
        for meter, reserved in new.reserved.items()
        if reserved != old.reserved.get(meter) and not reserved.tunnel.dpids <= sound
    }
    return Withdrawal(pairs, meters) if pairs or meters else None
