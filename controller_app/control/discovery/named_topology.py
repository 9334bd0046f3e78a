"""The discovered network under the names that people use, with what a topology file adds."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from controller_app.control.discovery.links import Discovery
from controller_app.network.topology import Link, Switch, Topology, numbered
from controller_app.network.wiring import Cable, Hop, Part, Port
from controller_app.pipeline.domains.intent import Neighbour
from controller_app.pipeline.fabric import TaggedPathSet
from controller_app.routing.paths import Path, PathSet


class NamedTopology:
    """Translates between dpids, cables and hops, and named switches, links and paths."""

    def __init__(
        self,
        bridges: Mapping[int, str],
        cables: Collection[Cable],
        file: Topology | None,
        domain: str | None = None,
        neighbours: Mapping[Port, Neighbour] | None = None,
    ) -> None:
        """A domain's view also has the far end of each link to another domain."""
        file, self.neighbours = file or Topology({}, {}), neighbours or {}
        self.foreign = {far.port.dpid: far for far in self.neighbours.values()}
        far_names = {dpid: far.switch for dpid, far in self.foreign.items()}
        self.name_of = _name_switches({**far_names, **bridges}, file)
        self.dpid_of = {name: dpid for dpid, name in self.name_of.items()}
        links = _name_links(sorted(cables), self.name_of, file)
        self.link_of = {cable: link.id for cable, link in links.items()}
        self.cable_of = {link.id: cable for cable, link in links.items()}
        self.border_links = {k for c, k in self.link_of.items() if self.neighbours.keys() & c}
        domains = {dpid: far.domain for dpid, far in self.foreign.items()}
        switches = {
            name: replace(
                file.switches.get(name, Switch(name)), dpid=dpid, domain=domains.get(dpid, domain)
            )
            for dpid, name in self.name_of.items()
        }
        by_id = {link.id: link for link in links.values()}
        self.topology = Topology(switches, by_id, file.risks, "the network")
        self._hops = {
            (link.id, self.name_of[one.dpid]): Hop(one, other)
            for cable, link in links.items()
            for one, other in (cable, (cable.high, cable.low))
        }
        self.host_ports = {
            Port(dpid, number)
            for dpid in bridges
            for number in switches[self.name_of[dpid]].host_ports
        }
        self._link_of_hop = {hop: links[hop.cable] for hop in self._hops.values()}

    def name_of_part(self, part: Part) -> str:
        """What is gone keeps its history and its drain, under the name of its ports or its dpid."""
        if isinstance(part, int):
            return self.name_of.get(part, f"{part:016x}")
        return self.link_of.get(part) or str(part)

    def links_of_part(self, part: Part) -> set[str]:
        return {k for c, k in self.link_of.items() if part in (c, c.low.dpid, c.high.dpid)}

    def hops(self, path: Path) -> tuple[Hop, ...]:
        return tuple(self._hops[step] for step in zip(path.links, path.switches, strict=False))

    def path(self, hops: tuple[Hop, ...]) -> Path | None:
        """None where the path crosses a cable that is no longer there."""
        links = [self._link_of_hop[hop] for hop in hops if hop in self._link_of_hop]
        if len(links) < len(hops):
            return None
        dpids = hops[0].leaves.dpid, *(hop.enters.dpid for hop in hops)
        return Path(
            tuple(self.name_of[dpid] for dpid in dpids),
            tuple(link.id for link in links),
            round(sum(link.latency_ms for link in links), 6),
        )

    def path_set(self, path_set: TaggedPathSet | None) -> PathSet:
        working, backups = (
            tuple(filter(None, (self.path(path.hops) for path in part)))
            for part in path_set or ((), ())
        )
        return PathSet(working, backups) if working else PathSet(backups[:1], backups[1:])


class _Found(NamedTuple):
    bridges: Mapping[int, str]
    cables: frozenset[Cable]
    neighbours: Mapping[Port, Neighbour]


class Naming:
    """Keeps a named topology of what discovery has found. It is one object until that changes."""

    def __init__(self, discovery: Discovery, file: Topology | None, domain: str | None) -> None:
        self._discovery, self._file, self._domain = discovery, file, domain
        self._found: _Found | None = None

    def reconfigure(self, file: Topology | None) -> None:
        self._file, self._found = file, None

    @property
    def named(self) -> NamedTopology:
        discovery = self._discovery
        found = _Found(discovery.bridges, discovery.cables, discovery.neighbours)
        if found != self._found:
            self._found = found._replace(bridges=dict(found.bridges))
            self._named = NamedTopology(*found[:2], self._file, self._domain, found.neighbours)
        return self._named

    @property
    def capacities_mbps(self) -> dict[str, float | None]:
        """From the topology, else from the slower port."""
        links, speeds = self.named.topology.links, self._discovery.speeds_mbps
        return {
            link: links[link].capacity_mbps
            or min(filter(None, map(speeds.get, cable)), default=None)
            for cable, link in self.named.link_of.items()
        }


def _name_switches(bridges: Mapping[int, str], file: Topology) -> dict[int, str]:
    """From the file, else from the bridge, else from the dpid: many boxes call theirs "br0"."""
    declared = {s.dpid: s.name for s in file.switches.values() if s.dpid is not None}
    uses = Counter([*declared.values(), *(n for d, n in bridges.items() if d not in declared)])
    names = (
        declared.get(dpid) or (bridge if bridge and uses[bridge] == 1 else f"{dpid:016x}")
        for dpid, bridge in sorted(bridges.items())
    )
    return dict(zip(sorted(bridges), numbered(names), strict=True))


def _name_links(cables: list[Cable], names: Mapping[int, str], file: Topology) -> dict[Cable, Link]:
    """A declared link matches by its ports. Without ports, parallel links match in port order."""
    by_ports, by_ends = {}, defaultdict(list)
    for link in file.links.values():
        if link.ports:
            by_ports[frozenset(zip(link.ends, link.ports, strict=True))] = link
        else:
            by_ends[frozenset(link.ends)].append(link)

    links = {}
    for cable in cables:
        ends = names[cable.low.dpid], names[cable.high.dpid]
        ports = cable.low.number, cable.high.number
        declared = by_ports.get(frozenset(zip(ends, ports, strict=True)))
        if declared is None and by_ends[frozenset(ends)]:
            declared = by_ends[frozenset(ends)].pop(0)
        links[cable] = replace(declared or Link("", ends), ends=ends, ports=ports)
    nameless = [cable for cable in cables if not links[cable].id]
    ids = numbered(("-".join(links[cable].ends) for cable in nameless), file.links)
    return links | {c: replace(links[c], id=id_) for c, id_ in zip(nameless, ids, strict=True)}
