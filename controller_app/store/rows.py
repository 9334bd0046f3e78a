"""The stored format, version 1: a controller's memory as rows of SQL tables.

A port is stored as "dpid:number" with the dpid in hexadecimal, and a link as its two ports, the
lower first. Names are left out, so renaming loses nothing.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any, NamedTuple

from controller_app.availability.timeline import Span, State, Timeline
from controller_app.control.memory import Memory
from controller_app.network.wiring import Cable, Hop, Port
from controller_app.pipeline.fabric import DpidPair, Fabric, Route, TaggedPath

VERSION = 1

SCHEMA = """
CREATE TABLE facts (key TEXT PRIMARY KEY, value);
CREATE TABLE switches (key TEXT PRIMARY KEY, bridge TEXT NOT NULL);
CREATE TABLE ports (key TEXT PRIMARY KEY, address TEXT NOT NULL);
CREATE TABLE host_ports (key TEXT PRIMARY KEY);
CREATE TABLE links (key TEXT PRIMARY KEY);
CREATE TABLE hosts (key TEXT PRIMARY KEY, port TEXT NOT NULL);
CREATE TABLE routes (key TEXT PRIMARY KEY, paths TEXT NOT NULL);
CREATE TABLE splits (key TEXT PRIMARY KEY, slots TEXT NOT NULL);
-- Seconds since 1970. An interval with no end lasted until the fact "alive_at".
CREATE TABLE intervals (key TEXT NOT NULL, state TEXT NOT NULL, start REAL NOT NULL, "end" REAL);
CREATE INDEX intervals_of_link ON intervals (key);
"""

Row = tuple[Any, ...]


class Part(NamedTuple):
    """One table: which entries of the memory it holds, and how an entry is written."""

    entries: Callable[[Memory], Mapping[Any, Any]]
    key: Callable[[Any], str]
    rows: Callable[[Any], Iterable[Row]]


def _pair_key(pair: DpidPair) -> str:
    return f"{pair[0]:x}-{pair[1]:x}"


def _route_rows(route: Route) -> list[Row]:
    parts = [
        [[p.tag, [str(port) for hop in p.hops for port in hop]] for p in part] for part in route
    ]
    return [(json.dumps(parts),)]


def _interval_rows(spans: Timeline) -> list[Row]:
    return [(state.value, start, None if end == inf else end) for state, start, end in spans]


PARTS = {
    "facts": Part(lambda m: {"planned_with": m.planned_with}, str, lambda value: [(value,)]),
    "switches": Part(lambda m: m.bridges, "{:x}".format, lambda name: [(name,)]),
    "ports": Part(lambda m: m.port_addresses, str, lambda address: [(address,)]),
    "host_ports": Part(lambda m: dict.fromkeys(m.fabric.host_ports, ()), str, lambda _: [()]),
    "links": Part(lambda m: dict.fromkeys(m.fabric.cables, ()), str, lambda _: [()]),
    "hosts": Part(lambda m: m.fabric.hosts, str, lambda port: [(str(port),)]),
    "routes": Part(lambda m: m.fabric.routes, _pair_key, _route_rows),
    "splits": Part(lambda m: m.fabric.splits, _pair_key, lambda slots: [(json.dumps(slots),)]),
    "intervals": Part(lambda m: m.timelines, str, _interval_rows),
}


def to_memory(tables: Mapping[str, list[Row]]) -> Memory:
    timelines: dict[Cable, list[Span]] = defaultdict(list)
    for link, state, start, end in tables["intervals"]:
        timelines[Cable.parse(link)].append(Span(State(state), start, end))
    fabric = Fabric(
        frozenset(Cable.parse(link) for (link,) in tables["links"]),
        frozenset(Port.parse(port) for (port,) in tables["host_ports"]),
        {mac: Port.parse(port) for mac, port in tables["hosts"]},
        {_pair(pair): _route(paths) for pair, paths in tables["routes"]},
        {_pair(pair): tuple(json.loads(slots)) for pair, slots in tables["splits"]},
    )
    return Memory(
        fabric,
        {cable: tuple(spans) for cable, spans in timelines.items()},
        {int(dpid, 16): name for dpid, name in tables["switches"]},
        {Port.parse(port): address for port, address in tables["ports"]},
        next((value for key, value in tables["facts"] if key == "planned_with"), ""),
    )


def _pair(key: str) -> DpidPair:
    one, other = key.split("-")
    return int(one, 16), int(other, 16)


def _route(text: str) -> Route:
    def path(tag: int, ports: list[str]) -> TaggedPath:
        ends = [Port.parse(port) for port in ports]
        return TaggedPath(tag, tuple(map(Hop, ends[::2], ends[1::2])))

    return Route(*(tuple(path(*entry) for entry in part) for part in json.loads(text)))
