"""The links that other controllers list."""

import re
from typing import Any

from controller_app.formats.documents import Document
from controller_app.formats.notes import ignore
from controller_app.formats.topology import graphs
from controller_app.network.topology import Topology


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
    return graphs.without_hosts(set(), nodes, arcs, document.source)


def onos(document: Document) -> Topology:
    data, nodes, annotated = document.data, dict[Any, dict[str, Any]](), set[str]()
    arcs: list[graphs.Edge] = []
    for link in data["links"] if isinstance(data, dict) else data:
        if link.get("type") == "EDGE":
            ignore(graphs.TO_A_HOST, f"{link['src']} to {link['dst']}")
        else:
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
    return graphs.without_hosts(set(), nodes, arcs, document.source)
