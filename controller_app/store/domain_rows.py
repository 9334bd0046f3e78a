"""The stored format's table "abroad". A key is a kind and a name, and a value is JSON."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import starmap
from typing import Any

from controller_app.network.vlans import Host
from controller_app.network.wiring import Port
from controller_app.pipeline.domains.intent import (
    BorderTag,
    InterDomainIntent,
    Neighbour,
    TransitSegment,
)
from controller_app.store.paths import read_path, read_route, write_path, write_route

#: For each kind: its entries, the name in an entry's key, and an entry's value.
_KINDS: Mapping[
    str,
    tuple[
        Callable[[InterDomainIntent], Mapping[Any, Any]],
        Callable[[Any], str],
        Callable[[Any], object],
    ],
] = {
    "domain": (lambda a: {"": a.domain} if a.domain else {}, str, str),
    "neighbour": (lambda a: a.neighbours, str, lambda far: [str(far.port), *far[1:]]),
    "passage": (lambda a: a.segments, str, lambda segment: _segment_data(segment)),
    "routes": (
        lambda a: a.routes,
        lambda key: f"{key[0]:x} {key[1]}",
        lambda rs: [*map(write_route, rs)],
    ),
    "host": (lambda a: a.hosts, str, str),
    "gateway": (lambda a: a.gateways, "{:x}".format, "{:x}".format),
    "dead": (lambda a: dict.fromkeys(a.dead_ports, True), str, bool),
}


def entries(inter_domain: InterDomainIntent) -> dict[tuple[str, object], tuple[str, object]]:
    return {
        (kind, name): (kind, value)
        for kind, (listed, _, _) in _KINDS.items()
        for name, value in listed(inter_domain).items()
    }


def key_of(entry: tuple[str, object]) -> str:
    return f"{entry[0]} {_KINDS[entry[0]][1](entry[1])}"


def rows_of(value: tuple[str, object]) -> list[tuple[str]]:
    return [(json.dumps(_KINDS[value[0]][2](value[1])),)]


def from_rows(rows: Iterable[tuple[str, ...]]) -> InterDomainIntent:
    kinds: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, text in rows:
        kind, _, name = key.partition(" ")
        kinds[kind][name] = json.loads(text)
    segments = {
        leg: TransitSegment(
            _border_tag(entry), _border_tag(exit_), tuple(starmap(read_path, paths))
        )
        for leg, (entry, exit_, paths) in kinds["passage"].items()
    }
    routes = {}
    for name, texts in kinds["routes"].items():
        border, _, domain = name.partition(" ")
        # A save that was cut short in etcd may have a route and not its segment.
        if whole := tuple(r for r in map(read_route, texts) if r.leg(0) in segments):
            routes[int(border, 16), domain] = whole
    neighbours = kinds["neighbour"].items()
    return InterDomainIntent(
        kinds["domain"].get(""),
        {Port.parse(own): Neighbour(Port.parse(far), *rest) for own, (far, *rest) in neighbours},
        segments,
        routes,
        {Host.parse(host): domain for host, domain in kinds["host"].items()},
        {int(dpid, 16): int(border, 16) for dpid, border in kinds["gateway"].items()},
        frozenset(map(Port.parse, kinds["dead"])),
    )


def _segment_data(segment: TransitSegment) -> list[object]:
    border_tags = (
        border_tag and [str(border_tag.port), border_tag.tag]
        for border_tag in (segment.entry, segment.exit)
    )
    return [*border_tags, [*map(write_path, segment.paths)]]


def _border_tag(data: Any) -> BorderTag | None:
    return BorderTag(Port.parse(data[0]), data[1]) if data else None
