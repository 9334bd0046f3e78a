"""Finding out what a TOPOLOGY argument is, and reading it."""

import re
import shlex
import warnings
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import topohub

from controller_app.errors import InputError, did_you_mean
from controller_app.formats.documents import MAX_DEPTH, Document, parse_document
from controller_app.formats.notes import accounting, note
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.rows import is_log
from controller_app.formats.tables import has_more_rows_than
from controller_app.formats.topology import (
    containerlab,
    controllers,
    edge_lists,
    graphs,
    link_tables,
    mininet,
    native,
    sndlib,
)
from controller_app.formats.workbooks import read_text_or_sheet
from controller_app.network.topology import Topology

MAX_FILE_MB = 20

_TOPOHUB_NAME = re.compile(r"[\w-]+(/[\w-]+)+")
_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_YAML_KEY = re.compile(r"^[ \t]*(version|links|switches|risks|nodes)[ \t]*:", re.MULTILINE)
_SAVE_A_TABLE = "Save its links as a table, with a row for each."
#: Kinds that are known, and are not read.
_REFUSED = {
    r"^(from mininet[\w.]* import |import mininet\.)": "a Mininet program in Python, which only "
    "lab, demo and drill run. To get its topology: fatewise lab {file} --export net.yaml",
    r"\A\s*(strict\s+)?(di)?graph\b[^\n\[]*\{": f"a Graphviz file. {_SAVE_A_TABLE}",
    r"\A\s*(<\?xml[^>]*>\s*)?<(mxfile|mxGraphModel|svg)": f"a drawing. {_SAVE_A_TABLE}",
    r"(?i)\A\s*<(!doctype html|html)": f"a web page. {_SAVE_A_TABLE}",
    r"(?i)\A\s*\*(vertices|network)": "a Pajek file. Convert it to GraphML with networkx.",
    r"^dps:": f"a Faucet configuration. {_SAVE_A_TABLE}",
    r'"project_id"\s*:': f"a GNS3 project. {_SAVE_A_TABLE}",
}


def load_topology(source: str | Path, form: LogFormat | None = None) -> Topology:
    """Read a topology file of any supported format, or a topohub name."""
    with accounting(str(source)):
        return _load(str(source), form or LogFormat())


def _load(source: str, form: LogFormat) -> Topology:
    if not Path(source).is_file() and _TOPOHUB_NAME.fullmatch(source):
        return _from_topohub(source)
    text = read_text_or_sheet(Path(source), MAX_FILE_MB, form, lambda t: is_link_table(t, form))
    for pattern, kind in _REFUSED.items():
        if re.search(pattern, text[:20_000], re.MULTILINE):
            raise InputError(f"{source}: this is {kind.format(file=shlex.quote(source))}")
    _check_size(text, source)
    name, read = _format_of(text, source, form)
    note(f"read as {name}")
    try:
        return read()
    except InputError:
        raise
    except (AttributeError, LookupError, SyntaxError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{source}: this looks like {name}, but is not: {cause}.") from None


def has_yaml_keys(text: str) -> bool:
    """Whether it is a topology in YAML, whatever its comments look like."""
    return bool(re.search(r"(?m)^(links|switches|topology):\s*([\[{#]|$)", text[:20_000]))


def is_link_table(text: str, form: LogFormat) -> bool:
    try:
        return not is_log(text, form) and bool(link_tables.find_headings(text, "", form))
    except link_tables.NoDevices:
        return True
    except InputError:
        return False


def _format_of(text: str, source: str, form: LogFormat) -> tuple[str, Callable[[], Topology]]:
    """The first that fits."""
    first, start, suffix = text.lstrip()[0], text[:20_000], Path(source).suffix.lower()
    if first == "<" and "<!ENTITY" in text:
        raise InputError(f"{source}: XML entity declarations are not accepted.")
    formats: list[tuple[object, str, Callable[[str, str], Topology]]] = [
        (first == "<" and "<networkStructure" in start, "SNDlib's XML", sndlib.read_xml),
        (first == "<", "GraphML", _from_graphml),
        (suffix == ".gml" or _GML_START.search(text), "GML", _from_gml),
        (
            re.search(r"(?m)^(\?SNDlib|[ \t]*NODES\s*\()", start),
            "SNDlib's native form",
            sndlib.read_native,
        ),
        (mininet.is_listing(start), "Mininet's list of links", mininet.read_listing),
    ]
    for fits, name, read in formats:
        if fits:
            return name, partial(read, text, source)
    if not has_yaml_keys(text) and is_log(text, form):
        raise InputError(f"{source}: this is an outage log, and a topology is wanted here.")
    if suffix in (".yaml", ".yml", ".json") or first in "{[" or _YAML_KEY.search(text):
        return _format_of_document(parse_document(text, source))
    if has_more_rows_than(text, 2 * native.MAX_LINKS):
        raise InputError(f"{source}: more than the limit of {native.MAX_LINKS:,} links.")
    if link_tables.find_headings(text, source, form):
        return "a table of links", partial(link_tables.read, text, source, form)
    return "an edge list", partial(edge_lists.read, text, source)


def _format_of_document(document: Document) -> tuple[str, Callable[[], Topology]]:
    data = document.data
    keys = data if isinstance(data, dict) else {}
    links = keys.get("links") if keys else data
    first = links[0] if isinstance(links, list) and links and isinstance(links[0], dict) else {}
    end = first["src"] if isinstance(first.get("src"), dict) else {}
    formats: list[tuple[object, str, Callable[[Document], Topology]]] = [
        ("nodes" in keys, "node-link JSON", _from_node_link),
        ("application" in keys and "hosts" in keys, "a MiniEdit file", mininet.read_miniedit),
        (isinstance(keys.get("topology"), dict), "a containerlab file", containerlab.read),
        ("dpid" in end, "Ryu's links", controllers.ryu),
        ("device" in end, "ONOS's links", controllers.onos),
        (True, "Fatewise's own format", native.from_document),
    ]
    return next((name, partial(read, document)) for fits, name, read in formats if fits)


def _check_size(text: str, source: str) -> None:
    """Before a slow parser begins. A directed graph may list each link twice."""
    twice = re.search(r'directed"?[ :]+(1|true)|edgedefault="directed"', text[:20_000])
    limits = (
        (r"node\s*\[|<node\s", native.MAX_SWITCHES, 1, "switches"),
        (r"edge\s*\[|<edge\s|ends:|endpoints:", native.MAX_LINKS, 2 if twice else 1, "links"),
        (r'"(?:source|src|ends)"', native.MAX_LINKS, 2, "links"),
    )
    for pattern, most, times, what in limits:
        if len(re.findall(pattern, text)) > times * most:
            raise InputError(f"{source}: more than the limit of {most:,} {what}.")


def _from_topohub(name: str) -> Topology:
    try:
        return _from_node_link(Document(name, topohub.get(name)))
    except KeyError:
        folder = Path(topohub.__file__).parent / "data"
        known = (str(file.relative_to(folder).with_suffix("")) for file in folder.rglob("*.json"))
        hint = did_you_mean(name, known)
        raise InputError(f"{name}: no such file or topohub name.{hint}") from None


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
    directed = str(data.get("directed")).lower() == "true"
    has_parallels = str(data.get("multigraph")).lower() == "true"
    advice = '. If it is one, add "directed": true'
    if directed or (not has_parallels and graphs.lists_both_ways(edges, document.source, advice)):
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
