"""Finding out what a TOPOLOGY argument is, and reading it."""

import re
import shlex
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import topohub

from controller_app.errors import InputError, did_you_mean
from controller_app.formats.documents import MAX_DEPTH, Document, parse_document
from controller_app.formats.text import read_text
from controller_app.formats.topology import graphs, native
from controller_app.network.names import clean_name
from controller_app.network.topology import Topology

MAX_FILE_MB = 20

_TOPOHUB_NAME = re.compile(r"[\w-]+(/[\w-]+)+")
_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_YAML_KEY = re.compile(r"^[ \t]*(version|links|switches|risks|nodes)[ \t]*:", re.MULTILINE)
_PYTHON = re.compile(r"^(from mininet[\w.]* import |import mininet\.)", re.MULTILINE)
_HEADER_WORDS = {"source", "target", "from", "to", "src", "dst", "node1", "node2"}


def load_topology(source: str | Path) -> Topology:
    """Read a topology file of any supported format, or a topohub name."""
    source = str(source)
    if not Path(source).is_file() and _TOPOHUB_NAME.fullmatch(source):
        return _from_topohub(source)
    text = read_text(Path(source), MAX_FILE_MB)
    if _PYTHON.search(text):
        raise InputError(
            f"{source}: this is a Mininet program, which only lab, demo and drill run. "
            f"To get its topology: fatewise lab {shlex.quote(source)} --export net.yaml"
        )
    return _reader(text, Path(source).suffix.lower())(text, source)


def _reader(text: str, suffix: str) -> Callable[[str, str], Topology]:
    first = text.lstrip()[0]
    if first == "<":
        return _from_graphml
    if suffix == ".gml" or _GML_START.search(text):
        return _from_gml
    if suffix in (".yaml", ".yml", ".json") or first in "{[" or _YAML_KEY.search(text):
        return _from_yaml_or_json
    return _from_edge_list


def _from_topohub(name: str) -> Topology:
    try:
        return _from_node_link(Document(name, topohub.get(name)))
    except KeyError:
        folder = Path(topohub.__file__).parent / "data"
        known = (str(file.relative_to(folder).with_suffix("")) for file in folder.rglob("*.json"))
        hint = did_you_mean(name, known)
        raise InputError(f"{name}: no such file or topohub name.{hint}") from None


def _from_yaml_or_json(text: str, source: str) -> Topology:
    document = parse_document(text, source)
    if isinstance(document.data, dict) and "nodes" in document.data:
        return _from_node_link(document)
    return native.from_document(document)


def _from_node_link(document: Document) -> Topology:
    """Read directly: networkx would merge parallel links unless the file says `multigraph`."""
    data = document.data
    nodes: dict[Hashable, graphs.Attributes] = {}
    for at, node in enumerate(_objects(document, "nodes", "id")):
        if str(node["id"]) in nodes:
            raise document.error(("nodes", at), f'the id "{node["id"]}" is used twice.')
        nodes[str(node["id"])] = node
    key = "edges" if "edges" in data else "links"
    edges: list[graphs.Edge] = []
    for at, edge in enumerate(_objects(document, key, "source", "target")):
        ends = str(edge["source"]), str(edge["target"])
        for end in ends:
            if end not in nodes:
                raise document.error((key, at), f'no node has the id "{end}".')
        edges.append((*ends, edge))
    if str(data.get("directed")).lower() == "true":
        edges = list(graphs.merge_directions(edges))
    risks = data["graph"].get("risks") if isinstance(data.get("graph"), dict) else None
    return graphs.from_parts(nodes, edges, document.source, risks)


def _objects(document: Document, key: str, *required: str) -> list[dict[str, Any]]:
    entries = document.data.get(key)
    if not isinstance(entries, list):
        raise document.error((key,), "expected a list.")
    for at, entry in enumerate(entries):
        if not isinstance(entry, dict) or not all(name in entry for name in required):
            raise document.error((key, at), f"expected an object with {' and '.join(required)}.")
    return entries


def _from_graphml(text: str, source: str) -> Topology:
    import networkx  # slow to import, and only two formats need it

    if "<!ENTITY" in text:
        raise InputError(f"{source}: XML entity declarations are not accepted.")
    return _parsed("GraphML", source, lambda: networkx.parse_graphml(text, force_multigraph=True))


def _from_gml(text: str, source: str) -> Topology:
    import networkx

    # Most files with parallel links do not say so, and networkx refuses them unless they do.
    text = re.sub(r"^[ \t]*multigraph[ \t]+\d", "", text, flags=re.MULTILINE)
    text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
    return _parsed("GML", source, lambda: networkx.parse_gml(text, label="id"))


def _parsed(kind: str, source: str, parse: Callable[[], Any]) -> Topology:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = parse()
    except RecursionError:
        raise InputError(f"{source}: nested more than {MAX_DEPTH} deep.") from None
    except Exception as error:  # networkx lets many kinds escape from a damaged file
        cause = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error))[:200]
        raise InputError(f"{source}: bad {kind}: {cause}.") from None
    return graphs.from_graph(graph, source, labelled=True)


def _from_edge_list(text: str, source: str) -> Topology:
    arcs: list[graphs.Edge] = []
    for number, line in enumerate(text.split("\n"), start=1):
        fields = _fields(re.split(r"(?:^|\s)#", line)[0])
        if not fields or (not arcs and {f.lower() for f in fields[:2]} <= _HEADER_WORDS):
            continue
        if not arcs and {"down", "up"} <= {field.lower() for field in fields}:
            raise InputError(f"{source}: this is an outage log, and a topology is wanted here.")
        if len(fields) not in (2, 3) or not _is_latency(*fields[2:]):
            raise InputError(
                f'{source}, line {number}: expected "FROM TO" or "FROM TO LATENCY_MS", '
                f'found "{line.strip()[:60]}".'
            )
        if len(arcs) == 2 * native.MAX_LINKS:
            raise InputError(f"{source}: more than the limit of {native.MAX_LINKS:,} links.")
        arcs.append((fields[0], fields[1], {"latency_ms": fields[2] if fields[2:] else None}))
    nodes: dict[Hashable, graphs.Attributes] = {end: {} for arc in arcs for end in arc[:2]}
    return graphs.from_parts(nodes, list(graphs.merge_directions(arcs)), source)


def _fields(line: str) -> list[str]:
    """Split at tabs or semicolons, else at spaces, else at commas: Rocketfuel's names hold them."""
    line = line.strip()
    separator = next((mark for mark in ("\t", ";", ", ", " ") if mark in line), ",")
    fields = (clean_name(field).strip('"') for field in line.split(separator))
    return [field for field in fields if field and field != "{}"]


def _is_latency(text: str = "0") -> bool:
    try:
        return 0 <= float(text) < float("inf")
    except ValueError:
        return False
