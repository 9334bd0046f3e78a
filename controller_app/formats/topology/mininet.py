"""What Mininet's `net` and `links` print, and what MiniEdit saves. Hosts are left out."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from controller_app.errors import some
from controller_app.formats.documents import Document
from controller_app.formats.notes import ignore, warn
from controller_app.formats.topology import graphs
from controller_app.formats.units import is_bare
from controller_app.network.topology import Topology

_NAME = r"[\w.-]{1,40}"
_USUAL = re.compile(rf"({_NAME})-eth(\d+)")
_START = re.compile(
    rf"(?m)^[ \t]*(?:{_NAME}[ \t]+)?(?:lo:[ \t]+)?{_NAME}-eth\d+(?:<->|:){_NAME}-eth\d+(?!\S)"
    rf"|^{_NAME} lo: +{_NAME}:{_NAME}"
)
_CABLE = re.compile(rf"(?<!\S)({_NAME})(?:<->|:)({_NAME})(?!\S)")
_NODE = re.compile(rf"\s*({_NAME})((?:\s+{_NAME}:(?:{_NAME})?)+)\s*")
_HOST = re.compile(r"(h|host|pc|client|server)[\d_-]*", re.IGNORECASE)


class _Interface(NamedTuple):
    node: str
    name: str

    @property
    def port(self) -> str | None:
        usual = _USUAL.fullmatch(self.name)
        return usual[2] if usual else None


def is_listing(text: str) -> bool:
    return bool(_START.search(text))


def read_listing(text: str, source: str) -> Topology:
    """`net` gives each switch an `lo`. In `links`, only a host has an eth0."""
    lines = text.split("\n")
    listed = [found for line in lines if (found := _NODE.fullmatch(line))]
    switches = dict.fromkeys(node[1] for node in listed if "lo:" in node[2].split())
    owners = {cable: node[1] for node in listed for cable in _CABLE.findall(node[2])}
    cables = [*_cables(lines, owners)]
    ends = [end for cable in cables for end in cable]
    degrees = Counter(end.node for end in ends)
    hosts = {end.node for end in ends if end.port == "0" or _HOST.fullmatch(end.node)}
    hosts = (hosts | {node[1] for node in listed if switches}) - switches.keys()
    if routers := [n for n in degrees if n in hosts and degrees[n] > 1 and not _HOST.fullmatch(n)]:
        warn(source, f"these have several links, but are no switches: {some(routers)}")
    arcs: list[graphs.Edge] = [
        (
            one.node,
            other.node,
            {
                "ports": (one.port, other.port) if one.port and other.port else None,
                "interfaces": (one.name, other.name),
            },
        )
        for one, other in cables
    ]
    return graphs.without_hosts(hosts, {name: {} for name in (*switches, *degrees)}, arcs, source)


def _cables(
    lines: list[str], owners: dict[tuple[str, str], str]
) -> Iterator[tuple[_Interface, _Interface]]:
    """Each once, though `net` has it from both ends and the text may hold several listings."""

    def interface(name: str, peer: str) -> _Interface | None:
        usual = _USUAL.fullmatch(name)
        node = owners.get((name, peer)) or (usual and usual[1])
        return _Interface(node, name) if node else None

    seen = set()
    for number, line in enumerate(lines, start=1):
        found, is_link = _CABLE.findall(line), "<->" in line
        for near, far in found:
            one, other = interface(near, far), interface(far, near)
            if one and other and frozenset((one, other)) not in seen:
                seen.add(frozenset((one, other)))
                yield one, other
            elif not (one and other) and (is_link or (near, far) in owners):
                example = f"line {number}: {near} to {far}"
                ignore("an interface's name does not tell its node", example, doubtful=True)
        if is_link and not found:
            ignore("not understood", f"line {number}: {line}", doubtful=True)


def read_miniedit(document: Document) -> Topology:
    data = document.data
    hosts = {node["opts"]["hostname"] for node in data["hosts"]}
    switches = {
        opts["hostname"]: {
            "dpid": f"0x{opts['dpid'].replace(':', '')}" if opts.get("dpid") else None
        }
        for opts in (node["opts"] for node in data["switches"])
    }
    arcs: list[graphs.Edge] = []
    for link in data["links"]:
        opts = dict(link.get("opts") or {})
        if is_bare(str(opts.get("delay"))):
            opts["delay"] = f"{opts['delay']} us"  # Mininet hands it to tc, which reads it so
        arcs.append((link["src"], link["dest"], opts))
    return graphs.without_hosts(hosts, switches, arcs, document.source, both_ways=False)
