"""The topologies that other tools save or print. Hosts and controllers are left out."""

import re
from collections import Counter
from typing import Any

from controller_app.errors import InputError, some
from controller_app.formats.documents import Document
from controller_app.formats.notes import note
from controller_app.formats.topology import graphs
from controller_app.network.topology import Topology

_CABLE = re.compile(r"(?<!\S)([\w.-]{1,40})-eth(\d+)(?:<->|:)([\w.-]{1,40})-eth(\d+)")
_ROUTER_IMAGE = re.compile("frr|quagga|bird|vyos|sonic|cumulus|ovs|vswitch|router", re.IGNORECASE)


def is_mininet(text: str) -> bool:
    return bool(_CABLE.search(text)) and not re.search(r"[,{]", text)


def mininet(text: str, source: str) -> Topology:
    """`net` and `links`. A host's interfaces count from 0, and a switch's from 1."""
    cables = _CABLE.findall(text)
    ends = [end for cable in cables for end in (cable[:2], cable[2:])]
    switches = re.findall(r"(?m)^(\S+) +lo:", text)
    hosts = {node for node, port in ends if port == "0"} - {*switches}
    arcs: list[graphs.Edge] = [
        (
            one,
            other,
            {"ports": (near, far), "interfaces": (f"{one}-eth{near}", f"{other}-eth{far}")},
        )
        for one, near, other, far in cables
    ]
    return _without(hosts, {name: {} for name in (*switches, *dict(ends))}, arcs, source)


def miniedit(document: Document) -> Topology:
    data = document.data
    hosts, switches = (
        [n["opts"]["hostname"] for n in data[kind]] for kind in ("hosts", "switches")
    )
    arcs = [(k["src"], k["dest"], k.get("opts") or {}) for k in data["links"]]
    dpids = (node["opts"].get("dpid") for node in data["switches"])
    nodes = {
        name: {"dpid": dpid and f"0x{dpid}"} for name, dpid in zip(switches, dpids, strict=True)
    }
    return _without({*hosts}, nodes, arcs, document.source, both_ways=False)


def containerlab(document: Document) -> Topology:
    """A plain Linux node with one link is a host. So are the machine itself and its networks."""
    topology = document.data["topology"]
    nodes = {
        name: (topology.get("defaults") or {}) | (node or {})
        for name, node in topology["nodes"].items()
    }
    arcs: list[graphs.Edge] = []
    for link in topology.get("links") or ():
        ends = [
            (end["node"], end["interface"]) if isinstance(end, dict) else end.split(":", 1)
            for end in link.get("endpoints", ())
        ]
        if len(ends) == 2:
            names, interfaces = zip(*ends, strict=True)
            given = (link.get("labels") or {}) | (link.get("vars") or {})
            arcs.append((names[0], names[1], given | {"interfaces": interfaces}))
    degrees = Counter(end for arc in arcs for end in arc[:2])
    hosts = {"host", "mgmt-net", "macvlan"} - nodes.keys() | {
        name
        for name, node in nodes.items()
        if node.get("kind") in ("linux", "host") and degrees[name] <= 1
        if not _ROUTER_IMAGE.search(str(node.get("image") or topology.get("kinds")))
    }
    return _without(hosts, {name: {} for name in nodes}, arcs, document.source)


def ryu(document: Document) -> Topology:
    """A switch is named as its ports are, if they are named as by Mininet."""
    nodes: dict[Any, dict[str, Any]] = {}
    arcs: list[graphs.Edge] = []
    for link in document.data:
        ends = link["src"], link["dst"]
        for end in ends:
            bridge = re.fullmatch(r"(.+)-eth\d+", end.get("name") or "")
            dpid = int(end["dpid"], 16)
            nodes.setdefault(end["dpid"], {"dpid": dpid, "name": bridge and bridge[1]})
        ports = tuple(int(end["port_no"], 16) for end in ends)
        interfaces = tuple(end.get("name") for end in ends)
        arcs.append((ends[0]["dpid"], ends[1]["dpid"], {"ports": ports, "interfaces": interfaces}))
    return _without(set(), nodes, arcs, document.source)


def onos(document: Document) -> Topology:
    data, nodes, annotated = document.data, dict[Any, dict[str, Any]](), set[str]()
    arcs: list[graphs.Edge] = []
    for link in data["links"] if isinstance(data, dict) else data:
        if link.get("type") != "EDGE":
            one, other = devices = [link[end]["device"] for end in ("src", "dst")]
            nodes |= {
                d: {"dpid": d[3:] if re.fullmatch(r"of:\w{16}", d) else None} for d in devices
            }
            ports = tuple(
                re.sub(r"^\[.*\]\((\d+)\)$", r"\1", str(link[e]["port"])) for e in ("src", "dst")
            )
            annotated |= {*(link.get("annotations") or ())}
            arcs.append((one, other, {"interfaces": ports}))
    graphs.warn_of_unused(document.source, sorted(annotated), set())
    return _without(set(), nodes, arcs, document.source)


def sndlib(text: str, source: str) -> Topology:
    """The native form. A link's capacity is that which is already installed."""
    text = re.sub(r"(?m)#.*$", "", text)

    def section(name: str, pattern: str, form: str) -> list[tuple[str, ...]]:
        found = re.search(rf"(?ms)^{name} *\((.*?)^ *\)", text)
        lines = [line.strip() for line in (found[1] if found else "").split("\n") if line.strip()]
        entries = [re.match(pattern, line[:1000]) for line in lines]
        if not (found and all(entries)):
            line = next((line for line, entry in zip(lines, entries, strict=True) if not entry), "")
            raise InputError(f'{source}: expected "{form}" under {name}, found "{line[:60]}".')
        return [entry.groups() for entry in entries if entry]

    sites = section("NODES", r"([^\s(]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\))?$", "NAME ( X Y )")
    links = section(
        "LINKS", r"([^\s(]+)\s*\(\s*(\S+)\s+([^\s)]+)\s*\)\s*(\S+)", "ID ( A B ) CAPACITY"
    )
    note("capacity: the installed one, in Mbit/s. Ignored: costs, modules and demands")
    nodes = {name: {"lon": lon, "lat": lat} for name, lon, lat in sites}
    arcs = [(one, other, {"id": id_, "capacity_mbps": mbps}) for id_, one, other, mbps in links]
    return _without(set(), nodes, arcs, source, both_ways=False)


def sndlib_xml(text: str, source: str) -> Topology:
    from defusedxml.ElementTree import fromstring

    root = fromstring(text)
    nodes = {
        node.get("id"): {"lon": node.findtext(".//{*}x"), "lat": node.findtext(".//{*}y")}
        for node in root.iterfind(".//{*}nodes/{*}node")
    }
    arcs = [
        (
            link.findtext("{*}source"),
            link.findtext("{*}target"),
            {
                "id": link.get("id"),
                "capacity_mbps": link.findtext("{*}preInstalledModule/{*}capacity"),
            },
        )
        for link in root.iterfind(".//{*}links/{*}link")
    ]
    return _without(set(), nodes, arcs, source, both_ways=False)


def _without(
    hosts: set[Any], nodes: dict[Any, Any], arcs: list[Any], source: str, both_ways: bool = True
) -> Topology:
    if left_out := sorted(map(str, hosts & {end for arc in arcs for end in arc[:2]})):
        note(f"ignored, as hosts: {some(left_out)}")
    arcs = [arc for arc in arcs if hosts.isdisjoint(arc[:2])]
    if strangers := [end for arc in arcs for end in arc[:2] if end not in nodes]:
        raise InputError(
            f'{source}: a link ends at "{strangers[0]}", which is not among the nodes.'
        )
    switches = {name: node for name, node in nodes.items() if name not in hosts}
    return graphs.from_parts(
        switches, [*graphs.merge_directions(arcs)] if both_ways else arcs, source
    )
