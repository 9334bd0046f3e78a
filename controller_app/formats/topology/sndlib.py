"""SNDlib's networks, in the native form and as XML."""

import re
from typing import Any

from controller_app.errors import InputError
from controller_app.formats.notes import note, warn
from controller_app.formats.topology import graphs
from controller_app.network.distance import on_earth
from controller_app.network.topology import Topology

_NODE = r"([^\s(]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?$", "NAME ( X Y )"
_LINK = r"([^\s(]+)\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*([^\s(]+)", "ID ( A B ) CAPACITY"


def read_native(text: str, source: str) -> Topology:
    sections: dict[str, list[tuple[int, str]]] = {}
    lines = None
    for number, whole in enumerate(text.split("\n"), start=1):
        line = whole.partition("#")[0].strip()[:1000]
        if start := re.fullmatch(r"(NODES|LINKS)\s*\(", line):
            lines = sections.setdefault(start[1], [])
        elif line == ")":
            lines = None
        elif line and lines is not None:
            lines.append((number, line))
    if lines is not None:
        raise InputError(f'{source}: it ends before the ")" of its last section.')

    def entries(name: str, pattern: str, form: str) -> list[tuple[str, ...]]:
        if name not in sections:
            raise InputError(f"{source}: it has no section {name}.")
        found = []
        for number, line in sections[name]:
            if not (entry := re.match(pattern, line)):
                cause = f'expected "{form}" under {name}, found "{line[:60]}"'
                raise InputError(f"{source}, line {number}: {cause}.")
            found.append(entry.groups())
        return found

    places = {name: (x, y) for name, x, y in entries("NODES", *_NODE)}
    return _network(places, entries("LINKS", *_LINK), source, coordinates=None)


def read_xml(text: str, source: str) -> Topology:
    from defusedxml.ElementTree import fromstring

    root = fromstring(text)
    nodes = root.find(".//{*}nodes")
    places = {n.attrib["id"]: (n.findtext(".//{*}x"), n.findtext(".//{*}y")) for n in nodes}
    links = [
        (
            link.get("id"),
            *(link.findtext(f"{{*}}{end}", "").strip() for end in ("source", "target")),
            link.findtext("{*}preInstalledModule/{*}capacity"),
        )
        for link in root.iterfind(".//{*}links/{*}link")
    ]
    return _network(places, links, source, nodes.get("coordinatesType"))


def _network(
    places: dict[str, Any], links: list[tuple[Any, ...]], source: str, coordinates: str | None
) -> Topology:
    """The native form does not say whether its coordinates are degrees or a drawing's pixels."""
    note("capacity: the installed one, in Mbit/s. Ignored: costs, modules and demands")
    positions = {name: (float(x), float(y)) for name, (x, y) in places.items() if x and y}
    if coordinates == "pixel" or not all(map(on_earth, positions.values())):
        note("its coordinates are a drawing's, and give no latency")
        positions = {}
    elif (
        positions and not coordinates and all(n.is_integer() for p in positions.values() for n in p)
    ):
        warn(source, "its coordinates are taken for degrees, though whole numbers may be pixels")
    arcs: list[graphs.Edge] = [(a, b, {"id": id_, "capacity_mbps": c}) for id_, a, b, c in links]
    # Whether links are directed is said in the model's file, and not in the network's.
    if graphs.lists_both_ways(arcs, source):
        arcs = [*graphs.merge_directions(arcs)]
    nodes = {name: {"position": positions.get(name)} for name in places}
    return graphs.without_hosts(set(), nodes, arcs, source, both_ways=False)
