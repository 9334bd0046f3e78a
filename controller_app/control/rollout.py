"""Revisions: which one is wanted, which the switches have, and what is waited for between."""

import logging
from collections.abc import Iterator, Set
from dataclasses import dataclass, field, replace
from math import inf

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.rivals import Rivals
from controller_app.control.discovery.warm_start import WarmStart
from controller_app.control.domains.domain import Domain
from controller_app.control.hosts.move_log import MoveLog
from controller_app.control.monitor.link_state import Monitor
from controller_app.control.reservations.admission import Reservations
from controller_app.control.state.events import Announce, EventHostChanged, EventPathsChanged
from controller_app.control.state.installation import InstallReport, Wanted
from controller_app.control.te.net_keeper import NetKeeper
from controller_app.control.te.path_sets import PathSets
from controller_app.errors import some
from controller_app.network.vlans import Host
from controller_app.network.wiring import Part, Port
from controller_app.pipeline.fabric import Fabric

#: So many late switches are named.
NAMED = 3
_NOTHING = Fabric()

log = logging.getLogger(__name__)


@dataclass
class Rollout:
    """It numbers the fabrics, and only reads the stages before it."""

    discovery: Discovery
    warm_start: WarmStart
    rivals: Rivals
    monitor: Monitor
    path_sets: PathSets
    net: NetKeeper
    reservations: Reservations
    domain: Domain | None
    announce: Announce
    wanted: Fabric
    report: InstallReport = field(default_factory=InstallReport)
    #: For each drain, the first revision whose paths were planned round it.
    _drained_in: dict[Part, int] = field(default_factory=dict)
    _moves: MoveLog = field(default_factory=MoveLog)

    @property
    def confirmed(self) -> Fabric | None:
        """The latest fabric that all switches in service have confirmed."""
        return self.report.confirmed

    @property
    def troubles(self) -> dict[int, str]:
        """By dpid, a sentence for each switch that does not answer or that refuses rules."""
        return {d: f"switch {self.name_of(d)} {what}" for d, what in self.report.troubles.items()}

    @property
    def installed_revision(self) -> int:
        return self.confirmed.revision if self.confirmed else 0

    def want(self, fabric: Fabric) -> None:
        """A fabric that differs from the wanted one gets the next revision."""
        if fabric.path_sets is not self.wanted.path_sets or fabric != self.wanted:
            self.wanted = replace(fabric, revision=self.wanted.revision + 1)
        self._drained_in = {
            part: self._drained_in.get(part, self.wanted.revision)
            for part in fabric.drains
            if part in self._drained_in or self._is_planned_without(part)
        }

    def name_of(self, dpid: int) -> str:
        return self.monitor.naming.named.name_of_part(dpid)

    def take_report(self, report: InstallReport, now: float) -> None:
        before, self.report = self.report, report
        for dpid, _ in report.troubles.items() - before.troubles.items():
            log.error("%s", self.troubles[dpid])
        for dpid in report.mended:
            log.warning("mending the rules of switch %s", self.name_of(dpid))
        old, new = before.confirmed or _NOTHING, report.confirmed or _NOTHING
        if report.confirmed_by is not None:
            self.announce(self._path_events(old, new))
            self.announce(self._host_events(old, new))
        self._moves.note(old.hosts, new.hosts, self.monitor.naming.named.name_of_port, now)
        if report.withdrawal:
            installed = self.installed_revision
            self._drained_in = {part: r for part, r in self._drained_in.items() if r <= installed}

    def for_installer(self, now: float) -> Wanted:
        """Nothing is installed in a warm start, or until inherited paths have their successors."""
        inherited = self.warm_start.inherited and any(self._planning(now))
        may_install = not (self.warm_start.under_way or inherited or self.rivals.listening)
        recovered = self.report.troubles.keys() - self.report.set_aside
        if recovered and any(self._installing_paths(now)):
            recovered = set()
        return Wanted(self.wanted, self.net.wanted, may_install, recovered, {*self.monitor.down})

    def waiting_for(self, now: float) -> Iterator[str]:
        """All that stands between what is known and the switches' rules, in sentences."""
        yield from self.troubles.values()
        if before_the_net := [*self._installing_paths(now)]:
            yield from before_the_net
        elif not self.net.ready:
            yield f"the safety net is being {'installed' if self.net.net else 'worked out'}"

    def converged(self, now: float) -> bool:
        return not any(self.waiting_for(now))

    def is_clear(self, part: Part) -> bool:
        """Whether the switches have a drain's revision. Later changes do not hold that up.

        While a switch is in trouble, no working path may use the drained links, nor any path of
        that switch's own pairs, whose splits it may not have taken.
        """
        revision = self._drained_in.get(part, inf)
        if not self.confirmed or self.confirmed.revision < revision or self.discovery.newcomers:
            return False
        named, troubled = self.monitor.naming.named, self.report.troubles.keys()
        drained = {port for link in named.links_of_part(part) for port in named.cable_of[link]}
        for pair, path_set in self.confirmed.path_sets.items() if troubled else ():
            paths = path_set.working if troubled.isdisjoint(pair) else path_set.paths
            if any(hop.enters in drained for path in paths for hop in path.hops):
                return False
        return True

    def serves(self, host: Host, port: Port) -> bool:
        """Whether the switches can carry this host's frames, and the answers to them."""
        confirmed, answered = self.confirmed, self.path_sets.answered
        if not confirmed or not answered or confirmed.hosts.get(host) != port:
            return False
        if confirmed.inter_domain.neighbours and port.dpid not in confirmed.inter_domain.gateways:
            return False
        return port.dpid in answered.edges and confirmed.path_sets is self.path_sets.by_pair

    def _path_events(self, old: Fabric, new: Fabric) -> Iterator[EventPathsChanged]:
        before, after, named = old.path_sets, new.path_sets, self.monitor.naming.named
        for pair in () if before is after else sorted({*before, *after}):
            if before.get(pair) != after.get(pair):
                (source, target), paths = map(self.name_of, pair), named.path_set(after.get(pair))
                yield EventPathsChanged(
                    source=source, target=target, working=paths.working, backups=paths.backups
                )

    def _host_events(self, old: Fabric, new: Fabric) -> Iterator[EventHostChanged]:
        for host in sorted({host for host, _ in old.hosts.items() ^ new.hosts.items()}):
            ports = (each.hosts.get(host) for each in (old, new))
            before, at = ((self.name_of(p.dpid), p.number) if p else None for p in ports)
            yield EventHostChanged(mac=host.mac, vlan=host.vlan_id, at=at, before=before)

    def _installing_paths(self, now: float) -> Iterator[str]:
        """All waits for paths. Changed splits do not count, since under load they always change."""
        if self.warm_start.under_way:
            yield "the switches that carried traffic before this start have not all connected"
            return
        if self.rivals.listening:
            yield "it is listening for another controller, whose rules these may be"
        if newcomers := self.discovery.newcomers:
            yield f"the first rules of {self._names(newcomers)} are not confirmed"
        yield from self._planning(now)
        if self.reservations.busy:
            yield "reservations are being placed"
        if self.domain and self.domain.border_routes.waiting:
            yield "other domains have not yet installed their part of new routes"
        confirmed = self.confirmed
        if not confirmed or replace(self.wanted, splits=confirmed.splits) != confirmed:
            yield from self._owed(now)

    def _owed(self, now: float) -> Iterator[str]:
        if not (owed := self.report.owed):
            yield "new rules are about to be sent"
            return
        for_s = max(now - owed.since, 0)
        for name in sorted(map(self.name_of, owed.dpids))[:NAMED]:
            yield f"{name} has not confirmed revision {owed.revision} for {for_s:.1f} s"
        if (more := len(owed.dpids) - NAMED) > 0:
            yield f"revision {owed.revision} also waits for {more} more switch{'es' * (more > 1)}"

    def _planning(self, now: float) -> Iterator[str]:
        if probed := self.discovery.probing:
            yield f"ports of {self._names(probed)} are being probed"
        if self.monitor.liveness.busy:
            yield "a link that has come up is being probed"
        if self.monitor.frame_sizes.busy:
            yield "links are being tried with the hosts' largest frames"
        if self.domain and not self.domain.up_to_date:
            yield "routes to other domains are being planned"
        if not self.path_sets.up_to_date(self.monitor.states(now).inside()):
            yield "paths are being planned"

    def _is_planned_without(self, part: Part) -> bool:
        domain = self.domain
        if self.reservations.busy or (domain and domain.border_routes.waiting):
            return False
        return self.path_sets.is_planned_without(part) and (not domain or domain.up_to_date)

    def _names(self, dpids: Set[int]) -> str:
        return some([self.name_of(dpid) for dpid in sorted(dpids)])
