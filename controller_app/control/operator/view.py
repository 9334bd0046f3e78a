"""All that the API and the metrics may know of a controller, as of one tick."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from controller_app.availability.ahw import History
from controller_app.availability.packed import Packed
from controller_app.availability.timeline import Cause
from controller_app.control.controller import Controller
from controller_app.control.monitor.history import packed_timeline, recorded_history
from controller_app.control.monitor.link_measurement import EXPIRY_S
from controller_app.control.monitor.link_state import Monitor
from controller_app.control.operator.gone import find_gone
from controller_app.control.operator.patch_links import PatchLinks
from controller_app.control.operator.reports import find_notes, find_problems
from controller_app.control.state.installation import SwitchFacts
from controller_app.network.topology import Link, Topology
from controller_app.network.wiring import Cable, Hop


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
    """A copy of a controller's state. On a standby, that is the leader's last snapshot.

    It keeps no reference to a stage, so an answer that takes many ticks still shows only one. What
    a stage replaces at each change is shared, and what it changes in place is copied.
    """

    def __init__(
        self,
        controller: Controller,
        now: float,
        leading: bool,
        switches: Mapping[int, SwitchFacts],
        process_problems: Sequence[str],
        earlier: "View | None",
    ) -> None:
        self.now, self.leading, self.switches = now, leading, switches
        discovery, monitor, domain = controller.discovery, controller.monitor, controller.domain
        path_sets, rollout = controller.path_sets, controller.rollout

        self.states = monitor.states(now)
        self.named = self.states.named
        self.capacities_mbps = controller.naming.capacities_mbps
        self.port_names = dict(discovery.port_names)
        #: Of the hosts' ports, where their switches are connected.
        self.is_up = {
            p: discovery.is_up(p) for p in discovery.host_ports if p.dpid in discovery.connected
        }
        self.hosts, self.host_ports = controller.hosts.listed, discovery.host_ports
        #: Of the host ports that are given any. None in a flat network.
        self.vlans = controller.hosts.membership.given
        self.see_one_tag = monitor.vlan_limits.too_low
        #: The largest frame of each link that does not pass the hosts' largest.
        self.narrow = monitor.frame_sizes.narrow
        #: Each known IP address, after its host.
        self.addresses = [*controller.hosts.addresses.by_host()]
        self.sightings = controller.hosts.sightings.exact
        self.gone = [*find_gone(controller)]

        self.timelines = dict(monitor.history.timelines)
        self.window = monitor.history.window(now)
        self.stable_after_s = controller.options.stable_after_s
        self._imported = controller.options.history
        self.drains, self.forgotten_risks = monitor.drains, monitor.history.forgotten_risks
        self.records = controller.recorder.records.by_subject
        hops = (hop for cable in self.named.link_of for hop in cable.hops)
        self.readings = {hop: _reading(monitor, hop, now) for hop in hops}
        self._latencies_ms = monitor.latencies.ms

        self.plan = path_sets.plan
        #: How many plans of all pairs were asked for, and how many of those are made.
        self.refreshes, self.refreshed = path_sets.refreshes, path_sets.refreshed
        self.plans, self.planning_s = controller.replanner.plans, controller.replanner.planning_s
        #: Whether only the pairs that carry traffic have paths.
        self.on_demand = path_sets.pairs is not None
        #: None while it is being worked out, and on a standby.
        self.net, self.net_ready = controller.net.net, controller.net.ready
        self.settings = controller.options.settings
        self.reservations = controller.service.marked(controller.reservations.all)
        self.metered = controller.service.meters.read
        self.bookings = [*controller.reservations.placement.bookings.values()]
        self.booked_kbps = controller.reservations.placement.booked_kbps()
        self.domain_name = domain.name if domain else None
        self.domain = domain.view() if domain else None

        #: As the switches have confirmed it, or after a restart, as it is remembered.
        self.fabric = rollout.confirmed or rollout.wanted
        self.rules = rollout.report.rules
        self.stale_rules = sum(rules.stale for rules in self.rules.values())
        self.stale_rules += domain.border_routes.lingering if domain else 0
        self.revision = rollout.wanted.revision if leading else 0
        self.installed_revision = rollout.installed_revision
        self.waiting_for = (
            [*rollout.waiting_for(now)] if leading else ["this controller is a standby"]
        )
        unplanned = bool(switches) and path_sets.answered is None
        #: Whether what it shows is still remembered, and not yet checked against the switches.
        self.starting = leading and (controller.warm_start.under_way or unplanned)
        self.repairing = path_sets.is_repairing(self.states.inside(), self.fabric.path_sets)
        #: The drained links and switches that traffic has left.
        self.clear = frozenset(filter(rollout.is_clear, self.drains))

        serving = switches if leading else {}  # a standby knows no port's speed
        found = self.fabric, serving, discovery.speeds_mbps, self.named.name_of
        self._patches: PatchLinks = PatchLinks(*found, earlier._patches if earlier else None)
        self.problems = [*rollout.troubles.values(), *process_problems]
        self.problems += find_problems(controller, self._patches)
        self.findings = controller.audit.findings
        self.notes = [*self._patches.notes(), *find_notes(controller, self.fabric)]

    @cached_property
    def topology(self) -> Topology:
        """The network, with the switches' port names where no file names a link's interfaces."""
        links = {}
        for id_, link in self.named.topology.links.items():
            one, other = (self.port_names.get(port) or None for port in self.named.cable_of[id_])
            links[id_] = replace(link, interfaces=link.interfaces or (one, other))
        return replace(self.named.topology, links=links)

    def cause_of(self, link: str) -> Cause | None:
        """Why the link is down. None if it is up, or drained: no cause is recorded then."""
        if link not in self.states.down or link in self.states.drained:
            return None
        return self.timelines[self.named.cable_of[link]][-1].cause

    def history(self) -> History:
        """As the planner gets it."""
        known = self.timelines, self._imported, self.forgotten_risks
        return recorded_history(self.named, *known, self.window)

    def packed(self, cable: Cable) -> Packed:
        return packed_timeline(cable, self.timelines.get(cable, ()))

    def latency_source(self, link: Link) -> str:
        measured = self.named.cable_of[link.id] in self._latencies_ms
        return "file" if link.latency_given else "measured" if measured else "default"


def _reading(monitor: Monitor, hop: Hop, now: float) -> Reading:
    silent = monitor.liveness.silent_since(hop) is not None
    if not (found := monitor.measurements.of.get(hop)):
        return Reading(silent)
    delay_s = found.delay_s if not silent and now - found.heard_at < EXPIRY_S else None
    if not (loss := found.loss(now)):
        return Reading(silent, delay_s)
    load_mbps = (found.loads_mbps(now) or [0.0])[-1]
    return Reading(silent, delay_s, loss.share, loss.error, load_mbps, found.age_s(now))
