"""containerlab's topology definition. Its servers and clients are left out."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from controller_app.errors import some
from controller_app.formats.documents import Document
from controller_app.formats.notes import ignore, warn
from controller_app.formats.topology import graphs
from controller_app.network.topology import Topology

#: The ends that stand for the machine and its networks.
_OUTSIDE = {"host", "mgmt-net", "macvlan"}
_HOST_KINDS = re.compile(r"host|k8s-kind|.*(ixia|ostinato|spirent|bngblaster).*")
#: These run anything. All other kinds are network operating systems or bridges.
_GENERAL_KINDS = {"linux", "ext-container", "generic_vm", "freebsd", "openbsd"}
_ROUTER_IMAGE = re.compile(
    "frr|quagga|bird|vyos|sonic|cumulus|ovs|vswitch|router|freertr|openwrt|vpp|holo|bmv2", re.I
)
_FORWARDS = re.compile(
    r"(ip_forward|\.forwarding)\W{1,6}1|/etc/(frr|bird|quagga)|type bridge|brctl|ovs-vsctl"
)
_BONDS = re.compile(r"bond|lacp|teamd", re.IGNORECASE)
_SWITCH_NAME = re.compile(
    r"(?<![a-z])(r|rtr|router|sw|switch|spine|leaf|tor|core|pe|p|gw|fw|br|bridge)(?![a-z])", re.I
)
_HOST_NAME = re.compile(r"client|server|host|worker|(?<![a-z])(h|pc|srv|vm)(?![a-z])", re.I)

Node = Mapping[str, Any]


def read(document: Document) -> Topology:
    topology = document.data["topology"]
    nodes = {name: _inherited(node or {}, topology) for name, node in topology["nodes"].items()}
    # A chassis's line cards, and a node's sidecars, share its network.
    owners = {
        name: owner
        for name, node in nodes.items()
        if (owner := str(node.get("network-mode")).removeprefix("container:")) in nodes
        and str(node.get("network-mode")).startswith("container:")
    }
    arcs: list[graphs.Edge] = []
    for at, link in enumerate(topology.get("links") or ()):
        ends = [*map(_end, link.get("endpoints") or [link["endpoint"]])]
        if "endpoint" in link and len(ends) == 1:
            ignore("it has one end in the lab", f"{':'.join(ends[0])}, of type {link.get('type')}")
            continue
        if len(ends) != 2 or not all(interface for _, interface in ends):
            raise document.error(("topology", "links", at), 'expected two ends, as "NODE:PORT".')
        (one, near), (other, far) = ends
        given = (link.get("labels") or {}) | (link.get("vars") or {})
        arcs.append(
            (owners.get(one, one), owners.get(other, other), given | {"interfaces": (near, far)})
        )
    nodes = {name: node for name, node in nodes.items() if name not in owners}
    hosts = _OUTSIDE - nodes.keys() | _hosts(nodes, arcs, document.source)
    return graphs.without_hosts(hosts, {name: {} for name in nodes}, arcs, document.source)


def _end(end: Any) -> tuple[str, str]:
    if isinstance(end, dict):
        return end["node"], end["interface"]
    node, _, interface = end.partition(":")
    return node.strip(), interface.strip()


def _inherited(node: Node, topology: Node) -> Node:
    """A node's own setting comes before its group's, its kind's and the default."""

    def under(section: str, name: object) -> Node:
        return (topology.get(section) or {}).get(name) or {}

    def first(key: str, *places: Node) -> str:
        value = next(filter(None, (place.get(key) for place in places)), "")
        return re.sub(r"\$\{\w+:?[-=]([^${}]*)\}", r"\1", value)  # a variable's default

    defaults = topology.get("defaults") or {}
    group = under("groups", first("group", node, under("kinds", node.get("kind")), defaults))
    kind = first("kind", node, group, defaults).lower()
    places = node, group, under("kinds", kind), defaults
    set_up = [place.get(key) for place in places for key in ("exec", "binds", "sysctls", "cmd")]
    return {
        **{key: first(key, *places) for key in ("image", "group", "network-mode")},
        "kind": kind,
        "set-up": str(set_up),
    }


def _hosts(nodes: Mapping[str, Node], arcs: list[graphs.Edge], source: str) -> set[Any]:
    """By its kind, or for a general one by what it runs, its links, and at last its name."""
    peers = defaultdict[Any, list[Any]](list)
    for one, other, _ in arcs:
        peers[one].append(other)
        peers[other].append(one)
    if names := [name for name, node in nodes.items() if node["group"] and not node["kind"]]:
        warn(source, f"these get no kind from their group, and so are switches: {some(names)}")
    hosts = {name for name, node in nodes.items() if _HOST_KINDS.fullmatch(node["kind"])}
    general = [
        name
        for name, node in nodes.items()
        if node["kind"] in _GENERAL_KINDS and not _ROUTER_IMAGE.search(node["image"])
    ]
    hosts |= {name for name in general if len(peers[name]) < 2}
    unsure = [n for n in general if n not in hosts and not _FORWARDS.search(nodes[n]["set-up"])]
    hosts |= {name for name in unsure if _BONDS.search(nodes[name]["set-up"])}
    guessed, plain = {name: False for name in unsure if name not in hosts}, {*general}
    for name in guessed:
        words = f"{name} {nodes[name]['group']}"
        among_routers = plain.isdisjoint(peers[name]) and not _SWITCH_NAME.search(words)
        guessed[name] = bool(_HOST_NAME.search(words)) or among_routers
    for is_host, what in (True, "hosts"), (False, "switches"):
        if names := [name for name in guessed if guessed[name] == is_host]:
            text = "nothing says whether these nodes with several links forward"
            warn(source, f"{text}, and they are taken for {what}: {some(names)}")
    return hosts | {name for name in guessed if guessed[name]}
