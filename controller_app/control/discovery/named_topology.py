"""The discovered network under the names that people use, with what a topology file adds."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from controller_app.control.discovery.matching import Matching
from controller_app.control.discovery.switch_names import name_switches
from controller_app.control.state.snapshot import NO_FORMER, Former, KnownAs
from controller_app.network.topology import Switch, Topology, numbered
from controller_app.network.wiring import LOCAL, Cable, Hop, Part, Port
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
        former: Former = NO_FORMER,
        latencies_ms: Mapping[Cable, float] | None = None,
        known_as: Mapping[int, KnownAs] | None = None,
    ) -> None:
        """With `neighbours` it also has the far switch of each link to another domain."""
        file, self.neighbours = file or Topology({}, {}), neighbours or {}
        self.domain, known_as = domain, known_as or {}
        self._declared_links = [*file.links.values()]
        self.foreign = {far.port.dpid: far for far in self.neighbours.values()}
        far_names = {dpid: far.switch for dpid, far in self.foreign.items()}
        self.name_of = name_switches({**far_names, **bridges}, file, known_as)
        self.dpid_of = {name: dpid for dpid, name in self.name_of.items()}
        self._gone = {d: last.name for d, last in known_as.items() if last.name not in self.dpid_of}
        first_dpids = {dpid: last.first_dpid for dpid, last in known_as.items()}
        self.matching = Matching(cables, former.first_ports, self.name_of, file, first_dpids)
        links = dict(sorted(self.matching.links.items()))
        for cable, latency_ms in (latencies_ms or {}).items():
            if cable in links and not links[cable].latency_given:
                links[cable] = replace(links[cable], latency_ms=latency_ms)
        self.link_of = {cable: link.id for cable, link in links.items()}
        self.cable_of = {link.id: cable for cable, link in links.items()}
        names = numbered((link.name for link in former.retired.values()), self.cable_of)
        self._retired = dict(zip(former.retired, names, strict=True))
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
        """A link's or switch's name. One that is gone has its last name, or its ports or dpid."""
        if isinstance(part, int):
            return self.name_of.get(part) or self._gone.get(part) or f"{part:016x}"
        return self.link_of.get(part) or self._retired.get(part) or str(part)

    def name_of_port(self, port: Port) -> str:
        number = "LOCAL" if port.number == LOCAL else port.number
        return f"port {number} of {self.name_of_part(port.dpid)}"

    def declares(self, cable: Cable) -> bool:
        """Whether the file has this link: by its ports, or as its switches' only one."""
        ends = {self.name_of[port.dpid]: port.number for port in cable}
        alone = all(other == cable or other.dpids != cable.dpids for other in self.link_of)
        return any(
            dict(zip(link.ends, link.ports, strict=True)) == ends if link.ports else alone
            for link in self._declared_links
            if {*link.ends} == ends.keys()
        )

    def links_of_part(self, part: Part) -> set[str]:
        return {k for c, k in self.link_of.items() if part in (c, *c.dpids)}

    def hops(self, path: Path) -> tuple[Hop, ...]:
        return tuple(self._hops[step] for step in zip(path.links, path.switches, strict=False))

    def path(self, hops: tuple[Hop, ...]) -> Path | None:
        """The named path for these hops, or None if one of their cables is no longer there."""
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
