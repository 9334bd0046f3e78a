"""Turning a networkx graph, with the attribute names in common use, into a topology."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from controller_app.errors import InputError
from controller_app.formats.documents import Document
from controller_app.formats.topology import native
from controller_app.network.distance import fibre_latency_ms
from controller_app.network.names import clean_name
from controller_app.network.topology import Topology, numbered

Attributes = Mapping[Any, Any]
Edge = tuple[Hashable, Hashable, Attributes]

_SERIAL_NUMBER = re.compile(r"e?\d+")
_UNIT_MS = {"": 1.0, "ms": 1.0, "us": 0.001, "s": 1000.0}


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


def from_parts(
    nodes: Mapping[Hashable, Attributes], edges: list[Edge], source: str, risks: object = None
) -> Topology:
    labels = (_first(data, "label", "name", default=node) for node, data in nodes.items())
    names = dict(zip(nodes, numbered(clean_name(str(x)) for x in labels), strict=True))
    data = {
        "risks": risks if isinstance(risks, dict) else None,
        "switches": {names[node]: _switch(data) for node, data in nodes.items()},
        "links": [_link((names[one], names[other]), data, source) for one, other, data in edges],
    }
    return native.from_document(Document(source, data))


def merge_directions(arcs: Iterable[Edge]) -> Iterator[Edge]:
    """Each arc, less those that only list an earlier one's way back."""
    unanswered: Counter[tuple[Hashable, Hashable]] = Counter()
    for one, other, data in arcs:
        if unanswered[other, one]:
            unanswered[other, one] -= 1
        else:
            unanswered[one, other] += 1
            yield one, other, data


def _switch(data: Attributes) -> dict[str, Any]:
    position = _first(data, "position", "pos")
    if position is None or isinstance(position, str):  # Graphviz writes a layout as text
        pair = _first(data, "longitude", "lon"), _first(data, "latitude", "lat")
        position = None if None in pair else pair
    return {"dpid": _first(data, "dpid"), "domain": _first(data, "domain"), "position": position}


def _link(ends: tuple[str, str], data: Attributes, source: str) -> dict[str, Any]:
    def number(*keys: str, units: Mapping[str, float] | None = None) -> float | None:
        value = _first(data, *keys)
        if value is None:
            return None
        found = re.fullmatch(r"(.*?)\s*([a-z]*)", str(value).strip()[:100], re.DOTALL)
        try:
            assert found
            return float(found[1]) * (units or {"": 1.0})[found[2]]
        except (ValueError, KeyError):
            cause = f'its {keys[0]} "{value}" is not a number.'
            raise InputError(f"{source}, link {'-'.join(ends)}: {cause}") from None

    latency_ms = number("latency_ms", "latency", "delay", units=_UNIT_MS)
    if latency_ms is None and (length_km := number("dist", "length_km")) is not None:
        latency_ms = fibre_latency_ms(length_km)
    capacity_mbps = number("capacity_mbps", "bw") or (number("linkspeedraw") or 0) / 1e6
    risks = _first(data, "risks")
    id_ = _first(data, "id")
    return {
        "ends": ends,
        "alias" if _SERIAL_NUMBER.fullmatch(str(id_)) else "id": id_,
        "latency_ms": latency_ms,
        "capacity_mbps": capacity_mbps or None,
        "risks": re.split(r"[,;]", risks) if isinstance(risks, str) else risks,
    }


def _first(data: Attributes, *keys: str, default: object = None) -> Any:
    """The first of these attributes that has a value, in any letter case."""
    folded = {str(key).lower(): value for key, value in data.items()}
    values = (folded[key] for key in keys if folded.get(key) is not None)
    return next((v for v in values if not isinstance(v, str) or v.strip()), default)
