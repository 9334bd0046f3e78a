"""What a controller must remember in order to carry on where it stopped."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from controller_app.availability import timeline
from controller_app.availability.timeline import Timeline
from controller_app.control.state.event_log import NO_EVENTS, EventLog
from controller_app.control.state.records import Records
from controller_app.control.state.reservation import Reservation
from controller_app.network.vlans import Host
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.domains.intent import InterDomainIntent
from controller_app.pipeline.fabric import Fabric


class RetiredLink(NamedTuple):
    """What a link and its two switches were called, when its ports went or led elsewhere."""

    name: str
    low: str
    high: str


class Former(NamedTuple):
    """The names of retired links, and the first ports of links that have moved."""

    retired: Mapping[Cable, RetiredLink] = {}
    #: The ports that each moved link first had, by those that it has now.
    first_ports: Mapping[Cable, Cable] = {}


NO_FORMER = Former()


class KnownAs(NamedTuple):
    """What a switch is called, or was when it was last connected."""

    name: str
    #: Of the first switch with that name. Links are named in the order of these.
    first_dpid: int


class Sighting(NamedTuple):
    """Where a host is or last was."""

    port: Port
    #: When it last sent a frame. None if that was before any release that keeps this.
    at: float | None
    #: The IP addresses that it has claimed, the latest last.
    addresses: tuple[str, ...] = ()


def without_ipv4(hosts: Iterable[Host], addresses: Mapping[Host, str]) -> frozenset[Host]:
    return frozenset([host for host in hosts if "." not in addresses.get(host, "")])


def without_ipv6(hosts: Iterable[Host], sightings: Mapping[Host, Sighting]) -> frozenset[Host]:
    """Those that have none but a link-local one."""
    return frozenset(
        [
            h
            for h in hosts
            if h not in sightings or not any(map(is_wide_ipv6, sightings[h].addresses))
        ]
    )


def is_wide_ipv6(address: str) -> bool:
    return ":" in address and not address.startswith("fe80:")


@dataclass(frozen=True)
class Snapshot:
    """All of a controller's state that is stored."""

    fabric: Fabric = field(default_factory=Fabric)
    timelines: Mapping[Cable, Timeline] = field(default_factory=dict)
    #: Each known switch's own name.
    bridges: Mapping[int, str] = field(default_factory=dict)
    #: The MAC addresses of the switches' own ports.
    port_addresses: Mapping[Port, str] = field(default_factory=dict)
    #: The settings that the path sets were chosen with, as text.
    planned_with: str = ""
    #: By id. The fabric's `reserved` follows from these.
    reservations: Mapping[str, Reservation] = field(default_factory=dict)
    #: Risks that were repaired: links whose failing together before a time is no evidence.
    forgotten_risks: Mapping[frozenset[Cable], float] = field(default_factory=dict)
    former: Former = NO_FORMER
    #: The IP address by which each host is asked for.
    host_addresses: Mapping[Host, str] = field(default_factory=dict)
    #: The measured base latencies.
    latencies_ms: Mapping[Cable, float] = field(default_factory=dict)
    #: Which drains and reservations there are to be. Read it through `all_records`.
    records: Records = field(default_factory=Records)
    #: The MTU behind each host port where it is not 1500.
    host_mtus: Mapping[Port, int] = field(default_factory=dict)
    sightings: Mapping[Host, Sighting] = field(default_factory=dict)
    known_as: Mapping[int, KnownAs] = field(default_factory=dict)
    events: EventLog = NO_EVENTS
    #: When a backup was last restored, and then when that took effect. 0 if none ever was.
    restored_at: float = 0.0
    #: When it was taken. The spans that are open in the timelines had lasted until then.
    alive_at: float = field(default=0.0, compare=False)

    @property
    def all_records(self) -> Records:
        """Its records. If it is of format 1 or 2, they are made from what it has."""
        if self.records.seen:
            return self.records
        has = self.fabric.drains, self.reservations.values()
        made = Records.of_unrecorded(*has, self.alive_at)
        # A conversion that was cut short in etcd has left some.
        return replace(made, by_subject={**made.by_subject, **self.records.by_subject})

    @property
    def is_backup(self) -> bool:
        """Whether it has been restored, and no controller has led with it yet."""
        return self.alive_at < self.restored_at

    def closed(self) -> "Snapshot":
        """With its open spans ended, since the time until a controller carries on is unknown."""
        timelines = {
            k: timeline.closed(spans, self.alive_at) for k, spans in self.timelines.items()
        }
        return replace(self, timelines=timelines)

    def without_paths(self) -> "Snapshot":
        """For a controller that is to take over another's paths, as it finds them."""
        return replace(self, fabric=replace(self.fabric, path_sets={}, splits={}, net_tags={}))

    def without_forwarding(self) -> "Snapshot":
        """For a backup. Its tags may by now be other paths', so it takes over what it finds."""
        fabric = replace(self.without_paths().fabric, reserved={}, inter_domain=InterDomainIntent())
        unplaced = {
            id_: replace(found, tunnel=None, trouble=found.trouble or "it is not placed yet")
            for id_, found in self.reservations.items()
        }
        return replace(self, fabric=fabric, reservations=unplaced)

    def within(self, domain: str | None) -> "Snapshot":
        """Without the borders and routes that it has under another domain name than this."""
        fabric = self.fabric
        inter_domain = (
            fabric.inter_domain
            if fabric.inter_domain.domain == domain
            else InterDomainIntent(domain)
        )
        # A copy that was cut short in etcd may have only one of a link and its neighbour.
        neighbours = {
            port: far
            for port, far in inter_domain.neighbours.items()
            if port.dpid in self.bridges and Cable.between(port, far.port) in fabric.cables
        }
        cables = frozenset(
            cable
            for cable in fabric.cables
            if neighbours.keys() & cable or all(port.dpid in self.bridges for port in cable)
        )
        inter_domain = replace(inter_domain, neighbours=neighbours)
        return replace(self, fabric=replace(fabric, cables=cables, inter_domain=inter_domain))

    def joined(self, other: "Snapshot") -> "Snapshot":
        """The later of the two, with any history, records and events that only the earlier has.

        History that a restore has replaced stays replaced.
        """
        earlier, later = sorted((self, other), key=lambda snapshot: snapshot.alive_at)
        filled = {
            cable: timeline.filled(later.timelines.get(cable, ()), spans)
            for cable, spans in earlier.closed().timelines.items()
            if earlier.restored_at >= later.restored_at
        }
        records = later.all_records.merged(earlier.all_records)
        timelines, events = {**later.timelines, **filled}, later.events.merged(earlier.events)
        return replace(later, timelines=timelines, records=records, events=events)
