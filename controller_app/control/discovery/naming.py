"""Keeping names and identities, as links go, return and move, and as switches are replaced."""

import logging
from collections.abc import Collection, Iterator, Mapping

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.discovery.switch_names import declared_names, successors
from controller_app.control.state.snapshot import Former, KnownAs, RetiredLink, Snapshot
from controller_app.network.topology import DEFAULT_LATENCY_MS, Topology
from controller_app.network.wiring import Cable, Part

_NO_FILE = Topology({}, {})

log = logging.getLogger(__name__)


class Naming:
    """Keeps a named topology of what discovery has found. It is one object until that changes."""

    def __init__(
        self, discovery: Discovery, file: Topology | None, domain: str | None, snapshot: Snapshot
    ) -> None:
        #: Both are replaced at each change.
        self.former, self.known_as = snapshot.former, snapshot.known_as
        self._discovery, self._file, self._domain = discovery, file or _NO_FILE, domain
        self._found: object = None
        self._measured_ms: Mapping[Cable, float] = {}
        self._latencies_ms: Mapping[Cable, float] = {}
        self._followed = self.named
        ends = (zip(c.dpids, link[1:], strict=True) for c, link in self.former.retired.items())
        names = {dpid: name for both in ends for dpid, name in both} | self.named.name_of
        own = names.keys() - self.named.foreign.keys()  # earlier releases stored no names
        self.known_as = {dpid: KnownAs(names[dpid], dpid) for dpid in own} | {**self.known_as}

    def reconfigure(self, file: Topology | None) -> None:
        self._file, self._found = file or _NO_FILE, None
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
            given = self._file, self._domain, *rest, self.known_as
            self._named = NamedTopology(bridges, cables, *given)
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

    def follow(
        self, with_history: Collection[Cable], drains: Collection[Part]
    ) -> dict[Cable, Cable]:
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
        self._note_names(with_history, drains)
        return moves

    def successors(self) -> Iterator[tuple[int, int]]:
        """Each switch that is away, with the connected one that claims its name."""
        found = self._discovery
        return successors(found.bridges, found.connected, self._file, self.known_as)

    def replace_switch(
        self, old: int, new: int, with_history: Collection[Cable]
    ) -> dict[Cable, Cable]:
        """Returns the new ports of each of the old one's links, all of which are retired by now."""
        retired, first_ports = dict(self.former.retired), dict(self.former.first_ports)
        cables, own = self._discovery.cables, self.known_as[old]
        its_own = (cable for cable in with_history if old in cable.dpids and new not in cable.dpids)
        former = {cable.with_dpid(old, new): cable for cable in its_own}
        moves = {before: cable for cable, before in former.items()}
        found = [cable for cable in cables - former.keys() if new in cable.dpids]
        for cable in found:
            if same := self._moved_from(cable, found, former.keys() - cables):
                moves[former[same]] = cable
        for before, cable in moves.items():
            if (first := first_ports.pop(before, before).with_dpid(old, new)) != cable:
                first_ports[cable] = first
            if (link := retired.pop(before, None)) and cable not in cables:
                names = dict(zip(before.dpids, link[1:], strict=True))
                # While both were known, the old one may have gone by its dpid.
                name, names[new] = link.name.replace(f"{old:016x}", own.name), own.name
                retired[cable] = RetiredLink(name, *(names[dpid] for dpid in cable.dpids))
        self.former, self._found = Former(retired, first_ports), None
        self.known_as = {d: n for d, n in self.known_as.items() if d != old} | {new: own}
        return moves

    def forget(self, cable: Cable) -> None:
        retired, first_ports = self.former
        self.former = Former(
            {k: v for k, v in retired.items() if k != cable},
            {k: v for k, v in first_ports.items() if k != cable},
        )

    def _note_names(self, with_history: Collection[Cable], drains: Collection[Part]) -> None:
        """A switch that is away keeps its last name, for as long as anything of it is left."""
        found, names, known_as = self._discovery, self.named.name_of, dict(self.known_as)
        for dpid in found.connected | (declared_names(self._file).keys() & found.bridges.keys()):
            if (last := known_as.get(dpid, KnownAs("", dpid))).name != names[dpid]:
                known_as[dpid] = last._replace(name=names[dpid])
        if gone := known_as.keys() - found.bridges.keys():
            for dpid in gone.difference(drains, *(cable.dpids for cable in with_history)):
                del known_as[dpid]
        if known_as != self.known_as:
            self.known_as = known_as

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
