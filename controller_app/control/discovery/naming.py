"""Keeping each link's name and identity, as links go, return, and move to other ports."""

import logging
from collections.abc import Collection, Mapping

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.state.snapshot import Former, RetiredLink
from controller_app.network.topology import DEFAULT_LATENCY_MS, Topology
from controller_app.network.wiring import Cable

log = logging.getLogger(__name__)


class Naming:
    """Keeps a named topology of what discovery has found. It is one object until that changes."""

    def __init__(
        self, discovery: Discovery, file: Topology | None, domain: str | None, former: Former
    ) -> None:
        self.former = former
        self._discovery, self._file, self._domain = discovery, file, domain
        self._found: object = None
        self._measured_ms: Mapping[Cable, float] = {}
        self._latencies_ms: Mapping[Cable, float] = {}
        self._followed = self.named

    def reconfigure(self, file: Topology | None) -> None:
        self._file, self._found = file, None
        self.use_latencies(self._measured_ms)

    def use_latencies(self, measured_ms: Mapping[Cable, float]) -> None:
        """Take the measured latencies that change a link's. Others would cause a useless plan."""
        self._measured_ms, links = measured_ms, self.named.matching.links
        self._latencies_ms = {
            cable: ms
            for cable, ms in measured_ms.items()
            if ms != DEFAULT_LATENCY_MS and cable in links and not links[cable].latency_given
        }

    @property
    def named(self) -> NamedTopology:
        bridges, cables = self._discovery.bridges, self._discovery.cables
        rest = self._discovery.neighbours, self.former, self._latencies_ms
        if (bridges, cables, rest) != self._found:
            self._found = dict(bridges), cables, rest
            self._named = NamedTopology(bridges, cables, self._file, self._domain, *rest)
        return self._named

    @property
    def capacities_mbps(self) -> dict[str, float | None]:
        """Each link's capacity, from the topology or else its slower port. None if in doubt."""
        named, speeds = self.named, self._discovery.speeds_mbps
        return {
            link: named.topology.links[link].capacity_mbps
            or min(filter(None, map(speeds.get, cable)), default=None)
            for cable, link in named.link_of.items()
        } | {named.link_of[cable]: None for cable in named.matching.in_doubt}

    def follow(self, with_history: Collection[Cable]) -> dict[Cable, Cable]:
        """Note what has gone and come. Returns the former ports of each link that has moved."""
        before, cables = self._followed, self._discovery.cables
        moves: dict[Cable, Cable] = {}
        if self.named is not before:
            retired, first_ports = dict(self.former.retired), dict(self.former.first_ports)
            for cable in before.link_of.keys() - cables:
                ends = (before.name_of[dpid] for dpid in cable.dpids)
                retired[cable] = RetiredLink(before.link_of[cable], *ends)
                log.info("link %s is retired", before.link_of[cable])
            new, gone = cables - before.link_of.keys(), {*with_history} - cables
            for cable in new.difference(with_history):
                if old := self._moved_from(cable, new, gone):
                    moves[cable], first_ports[cable] = old, first_ports.pop(old, old)
            gone -= {*moves.values()}
            self.former = Former(
                {cable: link for cable, link in retired.items() if cable in gone},
                {k: v for k, v in first_ports.items() if k != v and (k in cables or k in gone)},
            )
            self._followed = self.named
        return moves

    def forget(self, cable: Cable) -> None:
        retired, first_ports = self.former
        self.former = Former(
            {k: v for k, v in retired.items() if k != cable},
            {k: v for k, v in first_ports.items() if k != cable},
        )

    def _moved_from(self, cable: Cable, new: Collection[Cable], gone: set[Cable]) -> Cable | None:
        """The retired link between the same two switches, if there is only one that it can be."""
        found = self._discovery

        def may_return(old: Cable) -> bool:
            return all(found.is_open(port) and port not in found.host_ports for port in old)

        between = [old for old in gone if old.dpids == cable.dpids and not may_return(old)]
        if sharing := [old for old in between if {*old} & {*cable}]:
            rivals = [other for other in new if {*sharing[0]} & {*other}]
            return sharing[0] if len(sharing) == len(rivals) == 1 else None
        rivals = [other for other in new if other.dpids == cable.dpids]
        return between[0] if len(between) == len(rivals) == 1 else None
