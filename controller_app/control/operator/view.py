"""All that the API and the metrics may know of a controller. It changes nothing."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from controller_app.availability.packed import Packed
from controller_app.availability.timeline import Cause
from controller_app.control.controller import Controller
from controller_app.control.domains.domain import DomainView
from controller_app.control.monitor.history import packed_timeline
from controller_app.control.monitor.imported_history import matched
from controller_app.control.monitor.link_measurement import EXPIRY_S
from controller_app.control.operator.edge_report import edge_notes, edge_problems
from controller_app.control.operator.gone import Gone, find_gone
from controller_app.control.operator.patch_links import PatchLinks
from controller_app.control.state.switch_facts import SwitchFacts
from controller_app.errors import some
from controller_app.network.topology import Link, Topology
from controller_app.network.wiring import Cable, Hop, Part
from controller_app.routing.bandwidth.accounts import Booking, Way


class Reading(NamedTuple):
    """What is measured of one direction of a link. None is not known."""

    silent: bool
    delay_s: float | None = None
    loss: float | None = None
    loss_error: float | None = None
    load_mbps: float | None = None
    #: Of the loss and the load.
    age_s: float | None = None


class View:
    """A controller at one moment. On a standby, that is one which holds the leader's snapshot."""

    def __init__(
        self,
        controller: Controller,
        now: float,
        leading: bool,
        switches: Mapping[int, SwitchFacts],
        process_problems: Sequence[str] = (),
    ) -> None:
        self.now, self.leading, self.switches = now, leading, switches
        self._controller, self._process_problems = controller, process_problems
        rollout, monitor = controller.rollout, controller.monitor
        self.states = monitor.states(now)
        self.named = self.states.named
        self.capacities_mbps = controller.naming.capacities_mbps
        self.hosts = dict(controller.hosts.ports)
        self.host_ports = controller.discovery.host_ports
        self.timelines = dict(monitor.history.timelines)
        self.window = monitor.history.window(now)
        self.stable_after_s = controller.options.stable_after_s
        self.drains, self.forgotten_risks = monitor.drains, monitor.history.forgotten_risks
        self.plan = controller.path_sets.plan
        self.plans, self.planning_s = controller.replanner.plans, controller.replanner.planning_s
        self.reservations = controller.reservations.all
        self.domain_name = controller.domain.name if controller.domain else None
        #: As the switches have confirmed it, or after a restart, as it is remembered.
        self.fabric = rollout.confirmed or rollout.wanted
        #: None while it is being worked out, and on a standby.
        self.net, self.net_ready = controller.net.net, controller.net.ready
        self.rule_counts, self.rules = rollout.rule_counts, rollout.rules
        self.waiting_for = (
            [*rollout.waiting_for(now)] if leading else ["this controller is a standby"]
        )
        self.revision = rollout.wanted.revision if leading else 0
        self.installed_revision = rollout.installed_revision
        self.repairing = controller.path_sets.is_repairing(
            self.states.inside(), self.fabric.path_sets
        )
        #: Whether only the pairs that carry traffic have paths.
        self.on_demand = controller.path_sets.pairs is not None

    @cached_property
    def patch_links(self) -> PatchLinks:
        switches = self.switches if self.leading else {}  # a standby knows no port's speed
        speeds_mbps = self._controller.discovery.speeds_mbps
        return PatchLinks(self.fabric, switches, speeds_mbps, self.named.name_of)

    @property
    def addresses(self) -> Iterator[tuple[str, str]]:
        """Each known IP address, after its host's MAC address."""
        return self._controller.hosts.addresses.by_host()

    @property
    def bookings(self) -> list[Booking]:
        return list(self._controller.reservations.placement.bookings.values())

    @property
    def domain(self) -> DomainView | None:
        return self._controller.domain.view() if self._controller.domain else None

    @property
    def gone(self) -> list[Gone]:
        return [*find_gone(self._controller)]

    @property
    def stale_rules(self) -> int:
        domain = self._controller.domain
        lingering = domain.border_routes.lingering if domain else 0
        return sum(count.stale for count in self.rule_counts.values()) + lingering

    @cached_property
    def topology(self) -> Topology:
        """Where no file names a link's interfaces, its switches do."""
        names, links = self._controller.discovery.port_names, {}
        for id_, link in self.named.topology.links.items():
            one, other = (names.get(port) or None for port in self.named.cable_of[id_])
            links[id_] = replace(link, interfaces=link.interfaces or (one, other))
        return replace(self.named.topology, links=links)

    def cause_of(self, link: str) -> Cause | None:
        """Of a link that is down. A drained one's is not recorded."""
        if link not in self.states.down or link in self.states.drained:
            return None
        return self.timelines[self.named.cable_of[link]][-1].cause

    def is_clear(self, part: Part) -> bool:
        return self._controller.rollout.is_clear(part)

    def packed(self, cable: Cable) -> Packed:
        return packed_timeline(cable, self.timelines.get(cable, ()))

    def reading(self, hop: Hop) -> Reading:
        monitor = self._controller.monitor
        silent = monitor.liveness.silent_since(hop) is not None
        if not (found := monitor.measurements.of.get(hop)):
            return Reading(silent)
        heard = not silent and self.now - found.heard_at < EXPIRY_S
        reading = Reading(silent, found.delay_s if heard else None)
        if not (loss := found.loss(self.now)):
            return reading
        load_mbps = (found.loads_mbps(self.now) or [0.0])[-1]
        return Reading(*reading[:2], *loss[:2], load_mbps, found.age_s(self.now))

    def latency_source(self, link: Link) -> str:
        measured = self.named.cable_of[link.id] in self._controller.monitor.latencies.ms
        return "file" if link.latency_given else "measured" if measured else "default"

    def booked_kbps(self, way: Way) -> tuple[int, int]:
        """For primaries, and for backups."""
        placement = self._controller.reservations.placement
        if not placement.bookings:
            return 0, 0
        accounts = placement.placer.accounts
        return accounts.primary_kbps(way), accounts.backup_kbps(way)

    def notes(self) -> list[str]:
        latencies = self._controller.monitor.latencies.notes(self.named)
        links = *self.patch_links.notes(), *self.named.matching.notes, *latencies
        return [*links, *edge_notes(self._controller), *self._net_notes(), *self._pair_notes()]

    def _pair_notes(self) -> Iterator[str]:
        if self.on_demand:
            left_out = self._controller.replanner.busy.left_out
            more = f", {left_out:,} with traffic among them" * bool(left_out)
            yield (
                f"{len(self.fabric.path_sets):,} pairs with traffic have paths, of at most "
                f"{self._controller.options.max_pairs:,} (--max-pairs). "
                f"The others use the safety net{more}"
            )

    def _net_notes(self) -> Iterator[str]:
        asked, room = self._controller.options.settings.safety_net, self._controller.net.room
        if self.net and (self.net.destinations or room) and self.net.layer_count < asked:
            cause = "more would add too many rules on a network of this size"
            if full := [
                self.named.name_of[d] for d, n in room.items() if n == self.net.layer_count
            ]:
                cause = f"the tables of {some(sorted(full))} have no room for more"
            yield f"the safety net has {self.net.layer_count} of {asked} layers, since {cause}"

    def problems(self) -> Iterator[str]:
        controller, imported = self._controller, self._controller.options.history
        yield from (*controller.rollout.troubles.values(), *self._process_problems)
        yield from (
            *self.plan.problems,
            *self.named.matching.problems,
            *self.patch_links.problems(),
        )
        yield from edge_problems(controller)
        for dpid, kind, ports in controller.monitor.measurements.unmeasured():
            yield (
                f"{self.named.name_of[dpid]} cannot be measured: it gives no usable {kind} "
                f"counters for port{'s' * (len(ports) > 1)} {some([*map(str, ports)])}, so loss "
                "and load there are unknown"
            )
        for state in ("degraded", "waiting"):
            if ids := [id_ for id_, found in self.reservations.items() if found.state == state]:
                yield f"reservations are {state}: {some(ids)}. `fatewise reserve` says why"
        if unknown := sorted(imported.keys() - matched(imported, self.named.topology)):
            yield f"--history names links that have not been found: {some(unknown)}"
        yield from controller.domain.problems() if controller.domain else ()
