"""The stored format, version 3: a controller's snapshot as rows of tables, in SQLite or etcd.

A port is stored as "dpid:number" with the dpid in hexadecimal, and a link as its two ports, the
lower first. A live link's name is left out, so renaming loses nothing. A host is stored as its MAC
address, and then "/10" for its VLAN or "/untagged". Versions 1 and 2 had only the address. Such a
host is read as being in any VLAN.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from ipaddress import ip_address
from itertools import starmap
from math import inf
from typing import Any, NamedTuple

from controller_app.availability.timeline import Cause, Span, State, Timeline
from controller_app.control.state.event_log import Entry, EventLog
from controller_app.control.state.reservation import Reservation, reserved_by
from controller_app.control.state.snapshot import (
    Former,
    KnownAs,
    RetiredLink,
    Sighting,
    Snapshot,
    without_ipv4,
    without_ipv6,
)
from controller_app.errors import FatewiseError
from controller_app.network.vlans import Host, PortVlans, as_ranges, from_range, vlans_at
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.fabric import (
    DEFAULT_FLOOD_LIMIT,
    DEFAULT_HOSTS_PER_PORT,
    DpidPair,
    Egress,
    Fabric,
    TaggedPathSet,
    Tunnel,
)
from controller_app.pipeline.slots import SLOTS, Slots
from controller_app.routing.bandwidth.requests import Request
from controller_app.store import domain_rows, record_rows
from controller_app.store.paths import read_path, write_path

VERSION = 3

#: What makes each version from the one before. Each only adds tables, or widens an index.
SCHEMAS = (
    """
CREATE TABLE facts (key TEXT PRIMARY KEY, value);
CREATE TABLE switches (key TEXT PRIMARY KEY, bridge TEXT NOT NULL);
CREATE TABLE ports (key TEXT PRIMARY KEY, address TEXT NOT NULL);
CREATE TABLE host_ports (key TEXT PRIMARY KEY);
CREATE TABLE links (key TEXT PRIMARY KEY);
CREATE TABLE hosts (key TEXT PRIMARY KEY, port TEXT NOT NULL);
CREATE TABLE routes (key TEXT PRIMARY KEY, paths TEXT NOT NULL);
-- One digit for each of the 64 slots: the position of its path among the working ones.
CREATE TABLE splits (key TEXT PRIMARY KEY, slots TEXT NOT NULL);
CREATE TABLE reservations (key TEXT PRIMARY KEY, fields TEXT NOT NULL);
-- A link, or a switch's dpid.
CREATE TABLE drains (key TEXT PRIMARY KEY);
-- Links with spaces between, and when the risk that they shared was repaired.
CREATE TABLE repairs (key TEXT PRIMARY KEY, at REAL NOT NULL);
-- What a domain does for traffic with other domains: a row for each neighbour, passage and so on.
CREATE TABLE abroad (key TEXT PRIMARY KEY, value TEXT NOT NULL);
-- Seconds since 1970. An interval with no end lasted until the fact "alive_at".
CREATE TABLE intervals (
    key TEXT NOT NULL, state TEXT NOT NULL, start REAL NOT NULL, "end" REAL, cause TEXT
);
CREATE INDEX intervals_of_link ON intervals (key);
""",
    """
-- What a link that is gone and its two switches were last called.
CREATE TABLE retired (
    key TEXT PRIMARY KEY, name TEXT NOT NULL, low TEXT NOT NULL, high TEXT NOT NULL
);
-- The ports that a link had at first, if it has moved.
CREATE TABLE first_ports (key TEXT PRIMARY KEY, ports TEXT NOT NULL);
DROP INDEX intervals_of_link;
CREATE INDEX intervals_of_link ON intervals (key, start);
-- Two ports that an ordinary bridge joins, written like a link.
CREATE TABLE bridged (key TEXT PRIMARY KEY);
-- The IP address by which a silent host is asked for.
CREATE TABLE host_addresses (key TEXT PRIMARY KEY, address TEXT NOT NULL);
-- An egress's entry tag into the safety net. A dpid, and "+" for frames from another border.
CREATE TABLE net_tags (key TEXT PRIMARY KEY, tag INTEGER NOT NULL);
-- A link's measured base latency.
CREATE TABLE latencies (key TEXT PRIMARY KEY, ms REAL NOT NULL);
-- The ports that have the queue for reserved traffic.
CREATE TABLE queues (key TEXT PRIMARY KEY);
""",
    """
-- The latest change to "drain/LINK", "drain/DPID" or "reservation/ID".
CREATE TABLE records (key TEXT PRIMARY KEY, fields TEXT NOT NULL);
-- A leader's generation, and the last of its records that has been taken in.
CREATE TABLE seen (key TEXT PRIMARY KEY, serial INTEGER NOT NULL);
-- A host port's VLANs: the untagged one, and a JSON list of the others, as in a topology file.
CREATE TABLE port_vlans (key TEXT PRIMARY KEY, native INTEGER, tagged TEXT NOT NULL);
-- The MTU behind a host port, where it is not 1500.
CREATE TABLE host_mtus (key TEXT PRIMARY KEY, mtu INTEGER NOT NULL);
-- Where and when a host was last seen, and its IP addresses with spaces between.
CREATE TABLE sightings (key TEXT PRIMARY KEY, port TEXT NOT NULL, at REAL, addresses TEXT NOT NULL);
-- What a switch was last called, and the dpid of the first switch with that name.
CREATE TABLE names (key TEXT PRIMARY KEY, name TEXT NOT NULL, first TEXT NOT NULL);
-- A numbered page of the log: a JSON list with each entry's time, level and text.
CREATE TABLE events (key TEXT PRIMARY KEY, entries TEXT NOT NULL);
""",
)

#: The one table that has many rows for a key: a link's spans.
HISTORY = "intervals"

Row = tuple[Any, ...]
#: What `to_snapshot` raises for rows that this code did not write.
DAMAGED = (ValueError, TypeError, LookupError, AttributeError)


class Part(NamedTuple):
    """One table: which entries of the snapshot it holds, and how an entry is written."""

    entries: Callable[[Snapshot], Mapping[Any, Any]]
    key: Callable[[Any], str]
    rows: Callable[[Any], Iterable[Row]]


def _pair_key(pair: DpidPair) -> str:
    return f"{pair[0]:x}-{pair[1]:x}"


def _egress_key(egress: Egress) -> str:
    return f"{egress.dpid:x}" + "+" * egress.between_borders


def _repair_key(cables: frozenset[Cable]) -> str:
    return " ".join(map(str, sorted(cables)))


def _path_set_rows(path_set: TaggedPathSet) -> list[Row]:
    return [(json.dumps([[*map(write_path, part)] for part in path_set]),)]


def _reservation_rows(found: Reservation) -> list[Row]:
    fields = {
        "request": found.request.model_dump(),
        "meter": found.meter,
        "from_config": found.from_config,
        "hosts": found.hosts,
        "ingress": f"{found.ingress:x}",
        "lane": [*map(write_path, found.tunnel.paths if found.tunnel else ())],
        "trouble": found.trouble,
    }
    return [(json.dumps(fields),)]


def _interval_rows(spans: Timeline) -> Iterator[Row]:
    return (
        (state.value, start, None if end == inf else end, cause and cause.value)
        for state, start, end, cause in spans
    )


def _facts(snapshot: Snapshot) -> dict[str, object]:
    return {
        "planned_with": snapshot.planned_with,
        "restored_at": snapshot.restored_at,
        "alive_at": snapshot.alive_at,
        "flood_limit": snapshot.fabric.flood_limit,
        "hosts_per_port": snapshot.fabric.hosts_per_port,
        "has_vlans": int(snapshot.fabric.vlans is not None),
    }


#: etcd gets them in this order, so `seen` never claims a record that is not stored.
PARTS = {
    "records": Part(
        lambda m: m.records.by_subject,
        record_rows.write_subject,
        lambda record: [(record_rows.write_record(record),)],
    ),
    "seen": Part(lambda m: m.records.seen, str, lambda serial: [(serial,)]),
    "switches": Part(lambda m: m.bridges, "{:x}".format, lambda name: [(name,)]),
    "ports": Part(lambda m: m.port_addresses, str, lambda address: [(address,)]),
    "host_ports": Part(lambda m: dict.fromkeys(m.fabric.host_ports, ()), str, lambda _: [()]),
    "links": Part(lambda m: dict.fromkeys(m.fabric.cables, ()), str, lambda _: [()]),
    "hosts": Part(lambda m: m.fabric.hosts, str, lambda port: [(str(port),)]),
    "routes": Part(lambda m: m.fabric.path_sets, _pair_key, _path_set_rows),
    "splits": Part(
        lambda m: m.fabric.splits, _pair_key, lambda slots: [("".join(map(str, slots)),)]
    ),
    "reservations": Part(lambda m: m.reservations, str, _reservation_rows),
    "drains": Part(
        lambda m: dict.fromkeys(m.fabric.drains, ()), record_rows.write_part, lambda _: [()]
    ),
    "repairs": Part(lambda m: m.forgotten_risks, _repair_key, lambda at: [(at,)]),
    "abroad": Part(
        lambda m: domain_rows.entries(m.fabric.inter_domain),
        domain_rows.key_of,
        domain_rows.rows_of,
    ),
    "retired": Part(lambda m: m.former.retired, str, lambda names: [tuple(names)]),
    "first_ports": Part(lambda m: m.former.first_ports, str, lambda cable: [(str(cable),)]),
    "bridged": Part(lambda m: dict.fromkeys(m.fabric.bridged, ()), str, lambda _: [()]),
    "host_addresses": Part(lambda m: m.host_addresses, str, lambda address: [(address,)]),
    "net_tags": Part(lambda m: m.fabric.net_tags, _egress_key, lambda tag: [(tag,)]),
    "latencies": Part(lambda m: m.latencies_ms, str, lambda ms: [(ms,)]),
    "queues": Part(lambda m: dict.fromkeys(m.fabric.queued_ports, ()), str, lambda _: [()]),
    "port_vlans": Part(
        lambda m: m.fabric.vlans or {},
        str,
        lambda vlans: [(vlans.native, json.dumps(as_ranges(vlans.tagged)))],
    ),
    "host_mtus": Part(lambda m: m.host_mtus, str, lambda mtu: [(mtu,)]),
    "sightings": Part(
        lambda m: m.sightings, str, lambda s: [(str(s.port), s.at, " ".join(s.addresses))]
    ),
    "names": Part(
        lambda m: m.known_as, "{:x}".format, lambda last: [(last.name, f"{last.first_dpid:x}")]
    ),
    "events": Part(lambda m: m.events.pages, str, lambda page: [(json.dumps(page),)]),
    HISTORY: Part(lambda m: m.timelines, str, _interval_rows),
    "facts": Part(_facts, str, lambda value: [(value,)]),
}


def check_version(version: int, where: str) -> None:
    if not 1 <= version <= VERSION:
        raise FatewiseError(
            f"{where}: it has format {version}, and this release reads up to {VERSION}. "
            "Use a later release."
        )


def changes(
    old: Snapshot, new: Snapshot, tables: Iterable[str]
) -> Iterator[tuple[str, str, list[Row]]]:
    """Each key of these tables whose rows differ, after its table and before its new rows."""
    for table in tables:
        part = PARTS[table]
        before, after = part.entries(old), part.entries(new)
        for key in () if before is after or before == after else {**before, **after}:
            if before.get(key) is not after.get(key) and before.get(key) != after.get(key):
                yield table, part.key(key), list(part.rows(after[key])) if key in after else []


def to_span(state: str, start: float, end: float | None, cause: str | None) -> Span:
    until = inf if end is None else float(end)
    return Span(State(state), float(start), until, Cause(cause) if cause else None)


def to_snapshot(tables: Mapping[str, list[Row]]) -> Snapshot:
    timelines: dict[str, list[Span]] = defaultdict(list)
    for link, *row in tables[HISTORY]:
        timelines[link].append(to_span(*row))
    facts = dict[str, Any](tables["facts"])
    path_sets = {_pair(pair): _path_set(paths) for pair, paths in tables["routes"]}
    splits = {_pair(pair): bytes(map(int, slots)) for pair, slots in tables["splits"]}
    reservations = {id_: _reservation(id_, fields) for id_, fields in tables["reservations"]}
    vlans = {Port.parse(port): _port_vlans(*row) for port, *row in tables["port_vlans"]}
    vlans_given = vlans if facts.get("has_vlans") else None
    hosts = {Host.parse(host): Port.parse(port) for host, port in tables["hosts"]}
    hosts = {host: port for host, port in hosts.items() if _is_carried(host, port, vlans_given)}
    addresses = {Host.parse(host): str(ip_address(ip)) for host, ip in tables["host_addresses"]}
    sightings = {Host.parse(host): _sighting(*row) for host, *row in tables["sightings"]}
    fabric = Fabric(
        frozenset(Cable.parse(link) for (link,) in tables["links"]),
        frozenset(Port.parse(port) for (port,) in tables["host_ports"]),
        hosts,
        path_sets,
        {d: slots for d, slots in splits.items() if _fits(slots, path_sets.get((min(d), max(d))))},
        reserved_by(reservations),
        domain_rows.from_rows(tables["abroad"]),
        frozenset(Cable.parse(pair) for (pair,) in tables["bridged"]),
        int(facts.get("flood_limit", DEFAULT_FLOOD_LIMIT)),
        {Egress(int(k.rstrip("+"), 16), "+" in k): int(tag) for k, tag in tables["net_tags"]},
        frozenset(record_rows.read_part(key) for (key,) in tables["drains"]),
        frozenset(Port.parse(port) for (port,) in tables["queues"]),
        vlans=vlans_given,
        without_ipv4=without_ipv4(hosts, addresses),
        without_ipv6=without_ipv6(hosts, sightings),
        hosts_per_port=int(facts.get("hosts_per_port", DEFAULT_HOSTS_PER_PORT)),
    )
    return Snapshot(
        fabric,
        {Cable.parse(link): tuple(spans) for link, spans in timelines.items()},
        {int(dpid, 16): name for dpid, name in tables["switches"]},
        {Port.parse(port): address for port, address in tables["ports"]},
        facts.get("planned_with", ""),
        reservations,
        {frozenset(map(Cable.parse, key.split())): float(at) for key, at in tables["repairs"]},
        Former(
            {Cable.parse(key): RetiredLink(*names) for key, *names in tables["retired"]},
            {Cable.parse(key): Cable.parse(first) for key, first in tables["first_ports"]},
        ),
        addresses,
        {Cable.parse(link): float(ms) for link, ms in tables["latencies"]},
        record_rows.read_records(tables["records"], tables["seen"]),
        {Port.parse(port): int(mtu) for port, mtu in tables["host_mtus"]},
        sightings,
        {int(dpid, 16): KnownAs(name, int(first, 16)) for dpid, name, first in tables["names"]},
        EventLog({int(number): _page(entries) for number, entries in tables["events"]}),
        float(facts.get("restored_at", 0)),
        float(facts.get("alive_at", 0)),
    )


def _fits(slots: Slots, path_set: TaggedPathSet | None) -> bool:
    """A save that was cut short in etcd may have a new route and its old split."""
    return path_set is not None and len(slots) == SLOTS and max(slots) < len(path_set.working)


def _is_carried(host: Host, port: Port, given: Mapping[Port, PortVlans] | None) -> bool:
    """A save that was cut short in etcd may have a host's new VLAN and its port's old ones."""
    return given is None or host.vlan in vlans_at(port, given).all


@lru_cache(256)
def _port_vlans(native: int | None, tagged: str) -> PortVlans:
    ranges = map(from_range, json.loads(tagged))
    return PortVlans(native and int(native), frozenset[int]().union(*ranges))


@lru_cache(1 << 14)
def _sighting(port: str, at: float | None, addresses: str) -> Sighting:
    own = (str(ip_address(address)) for address in addresses.split())
    return Sighting(Port.parse(port), at and float(at), tuple(own))


@lru_cache(1 << 9)
def _page(text: str) -> tuple[Entry, ...]:
    return tuple(Entry(float(at), str(level), str(said)) for at, level, said in json.loads(text))


def _pair(key: str) -> DpidPair:
    one, other = key.split("-")
    return int(one, 16), int(other, 16)


@lru_cache(1 << 14)  # a standby reads them all at each change
def _path_set(text: str) -> TaggedPathSet:
    return TaggedPathSet(*(tuple(starmap(read_path, part)) for part in json.loads(text)))


@lru_cache(1 << 14)
def _reservation(id_: str, text: str) -> Reservation:
    fields = json.loads(text)
    return Reservation(
        id_,
        Request(**fields["request"]),
        fields["meter"],
        fields["from_config"],
        fields["hosts"] and tuple(fields["hosts"]),
        int(fields["ingress"], 16),
        Tunnel(*starmap(read_path, fields["lane"])) if fields["lane"] else None,
        fields["trouble"],
    )
