"""How far the switches have come with what is wanted. The installer talks to this stage alone."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.warm_start import WarmStart
from controller_app.control.domains.domain import Domain
from controller_app.control.hosts.locations import Hosts
from controller_app.control.monitor.link_state import Monitor
from controller_app.control.reservations.admission import Reservations
from controller_app.control.state.events import Announce, EventPathsChanged
from controller_app.control.te.net_keeper import NetKeeper
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.tag_allocator import TagAllocator
from controller_app.errors import some
from controller_app.network.wiring import Part, Port
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.rules import Group, Tables
from controller_app.pipeline.safety_net import own_tags


class RuleCount(NamedTuple):
    """How many of our rules one switch has."""

    flows: int
    groups: int
    #: Those of old paths, which are still to be removed.
    stale: int


class SwitchRules(NamedTuple):
    """What one switch has, between two updates."""

    paths: Tables
    net: Tables
    group_ids: Mapping[Group, int]


class Owed(NamedTuple):
    """The confirmation that the installer is waiting for."""

    dpid: int
    revision: int
    since: float


@dataclass
class Rollout:
    """The wanted fabric, the confirmed one, and the switches that stand between the two."""

    discovery: Discovery
    hosts: Hosts
    warm_start: WarmStart
    monitor: Monitor
    path_sets: PathSets
    allocator: TagAllocator
    net: NetKeeper
    reservations: Reservations
    domain: Domain | None
    announce: Announce
    #: What the switches are taken to have until they confirm something.
    remembered: Fabric
    wanted: Fabric
    confirmed: Fabric | None = None
    #: By dpid: the switches that do not answer or that refuse rules, in words.
    troubles: Mapping[int, str] = field(default_factory=dict)
    rule_counts: Mapping[int, RuleCount] = field(default_factory=dict)
    rules: Mapping[int, SwitchRules] = field(default_factory=dict)
    owed: Owed | None = None
    #: For each drain, the first revision whose paths were planned round it.
    _drained_in: dict[Part, int] = field(default_factory=dict)

    @property
    def installed_revision(self) -> int:
        """The latest that all switches in service have confirmed, or 0."""
        return self.confirmed.revision if self.confirmed else 0

    def want(self, fabric: Fabric) -> None:
        """An equal fabric stays the same object, so that the installer has nothing to compare."""
        if fabric.path_sets is not self.wanted.path_sets or fabric != self.wanted:
            self.wanted = replace(fabric, revision=self.wanted.revision + 1)
        self._drained_in = {
            part: self._drained_in.get(part, self.wanted.revision)
            for part in fabric.drains
            if part in self._drained_in or self._is_planned_round(part)
        }

    def name_of(self, dpid: int) -> str:
        return self.monitor.naming.named.name_of_part(dpid)

    def rules_found(self, dpid: int, tables: Tables, net: Tables, now: float) -> None:
        """A controller that has lost its state takes over from what the switches have."""
        self.warm_start.note_rules(dpid, tables)
        if not self.path_sets.by_pair:
            found = self.warm_start.inherit(dpid, tables, now)
            self.hosts.ports |= found.hosts
            self.allocator.inherit(found.paths, own_tags(dpid, net), now)

    def rules_confirmed(self, fabric: Fabric, dpids: set[int], now: float) -> None:
        self.announce(self._path_events(self.confirmed or Fabric(), fabric))
        self.confirmed = fabric
        self.path_sets.note_installed(fabric.path_sets)
        self.warm_start.inherited = False
        self.discovery.rules_confirmed(dpids, fabric.cables, now)

    def rules_counted(
        self, counts: Mapping[int, RuleCount], rules: Mapping[int, SwitchRules]
    ) -> None:
        self.rule_counts, self.rules = counts, rules

    def switches_judged(self, troubles: Mapping[int, str], set_aside: Set[int]) -> None:
        self.troubles, self.discovery.switches.set_aside = troubles, set_aside

    def withdraw(self, fabric: Fabric, sound: set[int], cut_over: bool, now: float) -> bool:
        """Give up the fabric's new paths that need a switch which is not `sound`, if any do.

        After the cut-over a pair's first paths stay: they are whole, and it has no others.
        """
        in_force = self.confirmed or self.remembered
        earlier = {**fabric.path_sets, **in_force.path_sets} if cut_over else in_force.path_sets
        lost = {
            pair: old
            for pair, new in fabric.path_sets.items()
            if new is not (old := earlier.get(pair))
            if any(
                port.dpid not in sound
                for path in new.paths
                if not old or path not in old.paths
                for hop in path.hops
                for port in hop
            )
        }
        self.path_sets.withdraw(lost, now)
        if withdrawn := self.reservations.withdraw(fabric, in_force, sound, now) or bool(lost):
            self._drained_in = {p: r for p, r in self._drained_in.items() if r <= in_force.revision}
        return withdrawn

    def may_install(self, now: float) -> bool:
        """Not while that would tear down paths which are in use."""
        if self.warm_start.under_way:
            return False
        if not self.warm_start.inherited:
            return True
        return self.wanted.path_sets is self.path_sets.by_pair and not any(self._planning(now))

    def waiting_for(self, now: float) -> Iterator[str]:
        """All that stands between what is known and the switches' rules, in sentences."""
        yield from self.troubles.values()
        if before_the_net := [*self._installing_paths(now)]:
            yield from before_the_net
        elif not self.net.ready:
            yield f"the safety net is being {'installed' if self.net.net else 'worked out'}"

    def converged(self, now: float) -> bool:
        return not any(self.waiting_for(now))

    def settled(self, now: float) -> bool:
        """Whether the switches in service have the paths for all that is known."""
        return not any(self._installing_paths(now))

    def is_clear(self, part: Part) -> bool:
        """Whether the switches have a drain's revision. Later changes do not hold that up.

        A switch in trouble may be why a pair is still on the drained links, and only then counts.
        """
        revision = self._drained_in.get(part, inf)
        if not self.confirmed or self.confirmed.revision < revision or self.discovery.newcomers:
            return False
        named = self.monitor.naming.named
        drained = {port for link in named.links_of_part(part) for port in named.cable_of[link]}
        for pair, path_set in self.confirmed.path_sets.items() if self.troubles else ():
            paths = path_set.working if self.troubles.keys().isdisjoint(pair) else path_set.paths
            if any(hop.enters in drained for path in paths for hop in path.hops):
                return False
        return True

    def serves(self, host: str, port: Port) -> bool:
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

    def _installing_paths(self, now: float) -> Iterator[str]:
        """A new split alone is not waited for, since under load there always is one."""
        if self.warm_start.under_way:
            yield "the switches that carried traffic before this start have not all connected"
            return
        if newcomers := self.discovery.newcomers:
            yield f"the first rules of {self._names(newcomers)} are not confirmed"
        yield from self._planning(now)
        if self.reservations.busy:
            yield "reservations are being placed"
        if self.domain and self.domain.border_routes.waiting:
            yield "other domains have not yet installed their part of new routes"
        known = replace(
            self.wanted,
            path_sets=self.path_sets.by_pair,
            splits=(self.confirmed or self.wanted).splits,
            reserved=self.reservations.reserved,
        )
        if known != self.confirmed:
            if owed := self.owed:
                name, for_s = self.name_of(owed.dpid), max(now - owed.since, 0)
                yield f"{name} has not confirmed revision {owed.revision} for {for_s:.1f} s"
            else:
                yield "new rules are about to be sent"

    def _planning(self, now: float) -> Iterator[str]:
        if probed := self.discovery.probing:
            yield f"ports of {self._names(probed)} are being probed"
        if self.monitor.liveness.busy:
            yield "a link that has come up is being probed"
        if self.domain and not self.domain.up_to_date:
            yield "routes to other domains are being planned"
        if not self.path_sets.up_to_date(self.monitor.states(now).inside()):
            yield "paths are being planned"

    def _is_planned_round(self, part: Part) -> bool:
        domain = self.domain
        if self.reservations.busy or (domain and domain.border_routes.waiting):
            return False
        return self.path_sets.go_round(part) and (not domain or domain.up_to_date)

    def _names(self, dpids: Set[int]) -> str:
        return some([self.name_of(dpid) for dpid in sorted(dpids)])
