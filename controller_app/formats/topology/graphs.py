"""Turning a networkx graph, with the attribute names in common use, into a topology."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any
from unicodedata import normalize

from controller_app.errors import InputError, some
from controller_app.formats.documents import Document
from controller_app.formats.notes import ignore, note, warn
from controller_app.formats.topology import native
from controller_app.formats.units import (
    KILOMETRES,
    MBPS,
    MILLISECONDS,
    Units,
    is_bare,
    quantity,
    unit_in,
)
from controller_app.network.distance import fibre_latency_ms
from controller_app.network.names import clean_name
from controller_app.network.topology import Topology, numbered

Attributes = Mapping[Any, Any]
Edge = tuple[Hashable, Hashable, Attributes]

TO_A_HOST, FROM_ITS_OTHER_END = "it leads to a host", "an earlier link, from its other end"

_SERIAL_NUMBER = re.compile(r"e?\d+")
_NODE_AND_PORT = re.compile(r"([^:]+):([^:]+)|(.+)-eth(\d+)")
#: A bare capacity from here on is more likely in bit/s or kbit/s.
DOUBTFUL_MBPS = 1e6
#: Each figure's units, and its attributes with the unit of a bare number. The first given counts.
_FIGURES: dict[str, tuple[Units, dict[str, str | None]]] = {
    "latency": (MILLISECONDS, dict.fromkeys(("latency_ms", "latency", "delay"), "ms")),
    "length": (KILOMETRES, dict.fromkeys(("dist", "length_km"), "km")),
    "capacity": (MBPS, {"capacity_mbps": "mbit/s", "bw": "mbit/s", "linkspeedraw": "bit/s"}),
}
#: Further attributes. With these, a value that cannot be read is only warned of.
_LOOSE = {"latency": "latency|delay", "capacity": "capacity|bandwidth|bw|speed"}
_RISKS = "risks", "srlg", "srlgs", "risk", "risk_groups", "conduit", "duct"
_LOOKS_LIKE = {
    "latency": "latenc|delay|rtt|\\blength|distance",
    "capacity": "capacit|bandwidth|speed|bps|bit/s",
    "risks": "risk|srlg|conduit|\\bduct",
}


def from_graph(graph: Any, source: str, labelled: bool) -> Topology:
    """Any networkx graph. In a directed one, two opposite edges are one link.

    A switch is named after its node, or if `labelled`, after the node's label where it has one.
    """
    edges = list(graph.edges(data=True))
    keys = [key for *_, key in graph.edges(keys=True)] if graph.is_multigraph() else []
    if len({key for key in keys if isinstance(key, str)}) == len(edges):  # GraphML's edge ids
        edges = [
            (*ends, {"id": key, **data}) for (*ends, data), key in zip(edges, keys, strict=True)
        ]
    if graph.is_directed():
        edges = list(merge_directions(edges))
    nodes = {n: data if labelled else {**data, "label": n} for n, data in graph.nodes(data=True)}
    return from_parts(nodes, edges, source, graph.graph.get("risks"))


def from_arcs(arcs: list[Edge], source: str, ids_are_labels: bool = False) -> Topology:
    """Of a list of links, which may have each from both ends. Several may have the same label."""
    arcs = [*merge_directions(_with_ports_apart(arcs), by_id=True)]
    labels = Counter(data.get("id") for *_, data in arcs if ids_are_labels)
    if shared := {label: count for label, count in labels.items() if label and count > 1}:
        note(f"links that share a label are named after their ends: {some([*shared])}")
        arcs = [(a, b, {**d, "id": None} if d["id"] in shared else d) for a, b, d in arcs]
    nodes: dict[Hashable, Attributes] = {end: {} for arc in arcs for end in arc[:2]}
    spellings: dict[str, Hashable] = {}
    for name in nodes:
        first = spellings.setdefault(normalize("NFKC", str(name)).casefold().rstrip("."), name)
        if first != name:
            warn(source, f'"{first}" and "{name}" look alike, and are taken for two switches')
            break
    return from_parts(nodes, arcs, source)


def without_hosts(
    hosts: set[Any], nodes: dict[Any, Any], arcs: list[Edge], source: str, both_ways: bool = True
) -> Topology:
    """Of a tool's nodes and links. If `both_ways`, it may list a link from each of its ends."""
    if left_out := sorted(map(str, hosts & {end for arc in arcs for end in arc[:2]})):
        note(f"ignored, as hosts: {some(left_out)}")
    kept = []
    for arc in arcs:
        if strangers := [end for end in arc[:2] if end not in nodes and end not in hosts]:
            cause = f'a link ends at "{strangers[0]}", which is not among the nodes.'
            raise InputError(f"{source}: {cause}")
        if hosts.isdisjoint(arc[:2]):
            kept.append(arc)
        else:
            ignore(TO_A_HOST, f"{arc[0]} to {arc[1]}")
    switches = {name: node for name, node in nodes.items() if name not in hosts}
    return from_parts(switches, [*merge_directions(kept)] if both_ways else kept, source)


def from_parts(
    nodes: Mapping[Hashable, Attributes], edges: list[Edge], source: str, risks: object = None
) -> Topology:
    if len(edges) > native.MAX_LINKS:
        raise InputError(f"{source}: more than the limit of {native.MAX_LINKS:,} links.")
    if len(nodes) > native.MAX_SWITCHES:
        raise InputError(f"{source}: more than the limit of {native.MAX_SWITCHES:,} switches.")
    links = _Links(
        source, {str(key) for *_, data in edges for key, v in data.items() if v is not None}
    )
    labels = (_first(data, "label", "name", default=node) for node, data in nodes.items())
    names = dict(zip(nodes, numbered(clean_name(str(x)) for x in labels), strict=True))
    data = {
        "risks": risks if isinstance(risks, dict) else None,
        "switches": {names[node]: _switch(data) for node, data in nodes.items()},
        "links": [links.entry((names[one], names[other]), data) for one, other, data in edges],
    }
    links.report()
    return native.from_document(Document(source, data))


def merge_directions(arcs: Iterable[Edge], by_id: bool = False) -> Iterator[Edge]:
    """Each arc, less those that only list an earlier one's way back, between the same ports."""
    unanswered: Counter[object] = Counter()
    for one, other, data in arcs:
        ports = data.get("ports") or data.get("interfaces")
        near, far = ports if isinstance(ports, tuple) else (data.get("id") if by_id else None,) * 2
        if unanswered[other, far, one, near]:
            unanswered[other, far, one, near] -= 1
            ignore(FROM_ITS_OTHER_END, f"{one} to {other}")
        else:
            unanswered[one, near, other, far] += 1
            yield one, other, data


def lists_both_ways(edges: list[Edge], source: str, advice: str = "") -> bool:
    """Of a graph that does not say whether it is directed: whether each edge has its opposite."""
    arcs = Counter(edge[:2] for edge in edges if edge[0] != edge[1])
    answered = [arc for arc in arcs if arcs[arc] == arcs[arc[::-1]]]
    if 0 < len(answered) < len(arcs):
        name = "-".join(map(str, answered[0]))
        warn(source, f"{name} is listed both ways, and counts as two links{advice}")
    return 0 < len(answered) == len(arcs)


def warn_of_unused(source: str, names: Iterable[str], roles: Collection[str]) -> None:
    """Of those that look like a role that nothing else has."""
    roles = {*roles, *["latency"] * ("length" in roles)}
    for role, pattern in _LOOKS_LIKE.items():
        alike = [f'"{name[:40]}"' for name in names if re.search(pattern, name, re.IGNORECASE)]
        if alike and role not in roles:
            warn(source, f"ignored: {some(alike)}, which may be the {role}")


def _with_ports_apart(arcs: list[Edge]) -> list[Edge]:
    """Ends such as "ams:1" have a port, if none of them is on two links."""
    cables = {frozenset(arc[:2]) for arc in arcs}
    if len(cables) < 2 or len(frozenset().union(*cables)) < 2 * len(cables):
        return arcs
    apart = []
    for *ends, data in arcs:
        found = [_NODE_AND_PORT.fullmatch(str(end)) for end in ends]
        parts = [[*filter(None, each.groups())] for each in found if each]
        if len(parts) < 2 or parts[0][0] == parts[1][0] or data.get("interfaces"):
            return arcs
        (one, near), (other, far) = parts
        apart.append((one, other, {**data, "interfaces": (near, far)}))
    note("each end is a switch and its port")
    return [*apart]


def _switch(data: Attributes) -> dict[str, Any]:
    position = _first(data, "position", "pos")
    if position is None or isinstance(position, str):  # Graphviz writes a layout as text
        pair = _first(data, "longitude", "lon"), _first(data, "latitude", "lat")
        position = None if None in pair else pair
    return {"dpid": _first(data, "dpid"), "domain": _first(data, "domain"), "position": position}


class _Links:
    """Makes the entries of links from their attributes, and keeps track of which it has used."""

    def __init__(self, source: str, keys: set[str]) -> None:
        self._source, self._keys = source, sorted(keys)
        self._used: dict[str, tuple[str, str]] = {}
        self._loose = {
            role: [key for key in self._keys if _is_about(key, pattern, _FIGURES[role][0])]
            for role, pattern in _LOOSE.items()
        }

    def entry(self, ends: tuple[str, str], data: Attributes) -> dict[str, Any]:
        data = {str(key).lower(): value for key, value in data.items()}
        latency_ms = self._figure("latency", ends, data)
        if latency_ms is None and (length_km := self._figure("length", ends, data)) is not None:
            latency_ms = fibre_latency_ms(length_km)
        id_ = _first(data, "id")
        return {
            "ends": ends,
            "alias" if _SERIAL_NUMBER.fullmatch(str(id_)) else "id": id_,
            "latency_ms": latency_ms,
            "capacity_mbps": self._figure("capacity", ends, data) or None,
            "risks": self._risks(data),
            **_ports(data),
        }

    def report(self) -> None:
        """A table has said for itself which columns it used."""
        own = {"id", "interfaces", "ports", "source", "target", "key"}
        unused = [key for key in self._keys if key.lower() not in {*self._used, *own}]
        for key, (role, unit) in self._used.items():
            if key not in ("latency_ms", "length_km", "capacity_mbps", "risks"):
                note(f'{role}: "{key}"' + f", in {unit} unless a value says" * bool(unit))
        if unused:
            note(f"ignored of the links: {some(unused, most=12)}")
        warn_of_unused(self._source, unused, {role for role, _ in self._used.values()})

    def _figure(self, role: str, ends: tuple[str, str], data: Attributes) -> float | None:
        units, strict = _FIGURES[role]
        loose = {key.lower(): unit_in(key, units) for key in self._loose.get(role, ())}
        for key, unit in (strict | loose | strict).items():
            if (value := data.get(key)) is None or not (text := str(value).strip()):
                continue
            try:
                figure = quantity(text, units, unit)
            except ValueError as error:
                if key not in strict:
                    continue
                cause = f'its {key} "{text[:60]}" {error}.'
                raise InputError(f"{self._source}, link {'-'.join(ends)}: {cause}") from None
            if unit or role != "capacity" or figure < DOUBTFUL_MBPS or not is_bare(text):
                self._used[key] = role, unit or next(iter(units))
                return figure
        return None

    def _risks(self, data: Attributes) -> object:
        for key in _RISKS:
            if (value := data.get(key)) is not None and not isinstance(value, bool | dict):
                self._used[key] = "risks", ""
                if isinstance(value, str | int | float):
                    return [name for name in re.split(r"[,;]", str(value)) if name.strip()]
                return value
        return None


def _is_about(key: str, pattern: str, units: Units) -> bool:
    unit = re.escape(unit_in(key, units) or "")
    return bool(re.fullmatch(rf"(link_?)?({pattern})[\W_]*{unit}\W?", key, re.IGNORECASE))


def _ports(data: Attributes) -> dict[str, Any]:
    """Only this package's readers give tuples. Interfaces that are both numbers are ports."""
    ports, interfaces = (
        v if isinstance(v := data.get(k), tuple) else None for k in ("ports", "interfaces")
    )
    if interfaces and all(re.fullmatch(r"[1-9]\d{0,8}", str(name)) for name in interfaces):
        return {"ports": interfaces}
    return {"ports": ports, "interfaces": interfaces and [name or None for name in interfaces]}


def _first(data: Attributes, *keys: str, default: object = None) -> Any:
    """The first of these attributes that has a value, in any letter case."""
    folded = {str(key).lower(): value for key, value in data.items()}
    values = (folded[key] for key in keys if folded.get(key) is not None)
    return next((v for v in values if not isinstance(v, str) or v.strip()), default)
