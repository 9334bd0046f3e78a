"""The controller: events come in with their time, and the wanted fabric comes out.

Events only take note of what happened. Conclusions are drawn in `tick`, twenty times a
second, so a burst of events leads to one plan and one update.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from controller_app.availability import timeline
from controller_app.availability.ahw import History, without_joint_outages
from controller_app.availability.timeline import State
from controller_app.control.discovery.addresses import Addresses, is_for_the_controller
from controller_app.control.discovery.frames import (
    Probe,
    is_lldp,
    read_probe,
    source_address,
    write_probe,
)
from controller_app.control.discovery.hosts import Hosts
from controller_app.control.discovery.links import Discovery, PortStatus
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.discovery.warm_start import WARM_START_S, WarmStart
from controller_app.control.domains.domain import Domain, DomainInput
from controller_app.control.domains.signalling import tags_in_use
from controller_app.control.monitor.imported_history import with_imported
from controller_app.control.monitor.link_state import Monitor
from controller_app.control.reservations.admission import Reservations
from controller_app.control.reservations.placement import PlacementInput
from controller_app.control.state.background_job import Work
from controller_app.control.state.options import Options
from controller_app.control.state.problems import Problems
from controller_app.control.state.reservation import Reservation
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.demand import Demand
from controller_app.control.te.path_sets import LinkStates, PathSets
from controller_app.control.te.replan import Job, Plan
from controller_app.control.te.splits import Splitter
from controller_app.control.te.tag_pool import TagPool
from controller_app.network.wiring import Cable, Hop, Port
from controller_app.pipeline.domains.intent import InterDomainIntent, Neighbour
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.rules import Tables
from controller_app.routing.bandwidth.accounts import loads_kbps
from controller_app.routing.bandwidth.requests import Request

TICK_S = 0.05
PROBE_LIFETIME_S = 5.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TickActions:
    """What a tick wants done, in this order."""

    at: float
    #: Switches to ask for the counters of all their links.
    polls: set[int]
    #: Directions whose receiving ports are to be asked how many frames they have had.
    questions: list[Hop]
    #: Ports to probe. Each of their switches is then to be sent an echo.
    probes: list[Port]
    #: Frames to put back into the tables, as if they had just come in at their port.
    frames: list[tuple[Port, bytes]]
    job: Job | None
    work: list[Work]
    #: Switches to ask what they have sent to each other switch.
    surveys: set[int]
    #: Frames to send out of every host port.
    broadcasts: list[bytes]


class Controller:
    def __init__(
        self,
        options: Options,
        snapshot: Snapshot,
        now: float,
        key: bytes,
        problems: Problems,
        warm_start_s: float = WARM_START_S,
        domain: str | None = None,
    ) -> None:
        """`key` signs the probes. All domains have the same one."""
        snapshot, seed = snapshot.within(domain), key + repr((domain, now)).encode()
        self.options, self.problems, self.domain = options, problems, domain
        self.discovery = Discovery(snapshot, now)
        self.hosts = Hosts(self.discovery, snapshot.fabric.hosts, options.hosts_per_port)
        self.monitor = Monitor(options, self.discovery, snapshot, self.name_of)
        self.path_sets = PathSets(options.settings, snapshot)
        self.addresses = Addresses()
        self.traffic = Demand(self.monitor.measurements)
        inter_domain, reserved = snapshot.fabric.inter_domain, snapshot.fabric.reserved.values()
        on_tunnels = (path for found in reserved for path in found.tunnel.paths)
        self._pool = pool = TagPool(self.path_sets, [*on_tunnels, *tags_in_use(inter_domain)])
        self.reservations = Reservations(
            snapshot.reservations, self.path_sets, pool, self.addresses, seed
        )
        self.reservations.configure(options, now)
        self.member = Domain(domain, inter_domain, pool, now) if domain else None
        #: The fabric that is wanted, and the last one that the switches have confirmed.
        self.fabric = snapshot.fabric
        self.confirmed: Fabric | None = None
        #: Switches that do not answer or that refuse rules, and those of them that for now get
        #: no new paths.
        self.troubles: dict[int, str] = {}
        self.set_aside: set[int] = set()
        #: For the metrics: each switch's flows and groups, and the plans made and their time.
        self.rule_counts: dict[int, tuple[int, int]] = {}
        self.plans = self.planning_s = 0.0
        #: Rules of old paths that are still to be removed.
        self.stale_rules = 0
        self._splitter = Splitter(options, self.monitor.measurements, snapshot, seed, now)
        self._warm_start = WarmStart(self.discovery, now, warm_start_s)
        self._remembered = snapshot.fabric
        self._key, self._seed = key, seed
        self._atlas_of: object = None

    def reconfigure(self, options: Options, now: float) -> None:
        """The rules in force stay until a plan with the new options replaces them."""
        old, self.options, self._atlas_of = self.options, options, None
        self.hosts.limit = options.hosts_per_port
        self.discovery.declare_host_ports(self.named.host_ports)
        self.monitor.reconfigure(options)
        self.path_sets.reconfigure(options.settings)
        self.reservations.configure(options, now)
        if (old.splits, old.step_size) != (options.splits, options.step_size):
            snapshot = self.snapshot(now).closed()
            self._splitter = Splitter(options, self.monitor.measurements, snapshot, self._seed, now)

    def switch_connected(
        self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float
    ) -> None:
        self.discovery.connect(dpid, name, ports, now)
        self.discovery.declare_host_ports(self.named.host_ports)
        log.info("switch %s connected", self.named.name_of[dpid])
        self.monitor.record(now)

    def switch_left(self, dpid: int, now: float) -> None:
        log.warning("switch %s disconnected", self.named.name_of[dpid])
        self.discovery.disconnect(dpid, now)
        self.monitor.record(now)

    def port_changed(self, port: Port, status: PortStatus | None, now: float) -> None:
        self.discovery.set_port(port, status, now)
        if port in self.discovery.cable_at:
            self.monitor.record(now)

    def frame_received(self, port: Port, frame: bytes, now: float) -> None:
        if not is_lldp(frame):
            self.hosts.receive(port, frame, now)
            if mac := source_address(frame):
                self.addresses.note(mac, frame, now)
            return
        probe = read_probe(frame, self._key)
        if probe is None or now - probe.sent_at > PROBE_LIFETIME_S:
            return
        if probe.domain != (self.domain or ""):
            if address := source_address(frame):
                neighbour = Neighbour(probe.origin, address, probe.domain, probe.switch)
                self.discovery.hear_neighbour(neighbour, port, now)
        elif self.discovery.hear(probe.origin, port, probe.sent_at, now):
            self.monitor.note_probe(Hop(probe.origin, port), now - probe.sent_at, now)

    def echo_answered(self, dpid: int, sent_at: float, now: float) -> None:
        self.discovery.echoed(dpid, sent_at)
        self.monitor.note_echo(dpid, sent_at, now)

    def rules_found(self, dpid: int, tables: Tables, now: float) -> None:
        """A controller that has lost its state takes over from what the switches have."""
        if not self.path_sets.by_pair:
            found = self._warm_start.inherit(dpid, tables, now)
            self.hosts.ports |= found.hosts
            self.path_sets.let_rest(found.paths, now)

    def rules_confirmed(self, fabric: Fabric, dpids: set[int]) -> None:
        self.confirmed = fabric
        self._warm_start.inherited = False
        self.discovery.ready |= dpids & self.discovery.connected

    def withdraw(self, fabric: Fabric, sound: set[int], now: float) -> bool:
        """Give up the fabric's new path sets that need a switch which is not `sound`, if any do."""
        in_force = self.confirmed or self._remembered
        path_sets = self.path_sets.withdraw(fabric.path_sets, in_force.path_sets, sound, now)
        return self.reservations.withdraw(fabric, in_force, sound, now) or path_sets

    def adopt(self, plan: Plan, now: float) -> None:
        """Unless a reservation has taken one of its tags meanwhile."""
        paths = (path for path_set in plan.changes.values() if path_set for path in path_set.paths)
        if all(map(self._pool.tags.is_free, paths)):
            self.path_sets.adopt(plan, now)
        else:
            self.path_sets.give_up(now, wait_s=0)

    def knows(self, addresses: Iterable[str], now: float) -> bool:
        """Whether these are connected hosts'. Those that are not known are asked for."""
        macs = [self.addresses.host_of(address, now) for address in addresses]
        return all(mac and mac in self.fabric.hosts for mac in macs)

    def reserve(self, request: Request, now: float) -> Reservation:
        return self.reservations.admit(
            request, self._placement_input(self.states(now).inside()), now
        )

    def carries(self, id_: str) -> bool:
        """Whether the switches have confirmed a reservation as it now is."""
        found, confirmed = self.reservations.all.get(id_), self.confirmed or Fabric()
        return not found or confirmed.reserved.get(found.meter) == found.reserved

    def tick(self, now: float) -> TickActions:
        probes = self.discovery.tick(now)
        held = self.hosts.tick(now, self._installed)
        frames = [(port, frame) for port, frame in held if not is_for_the_controller(frame)]
        self._warm_start.tick(now)
        self.monitor.record(now)
        self.monitor.tell()
        states = self.states(now)
        inter_domain, work = self._look_abroad(states, now)
        states = states.inside()
        unstable = (states.named.cable_of[k] for k in states.down | states.recovering)
        self._splitter.tick(self.path_sets.by_pair, {port for c in unstable for port in c}, now)
        if self.path_sets.answered and self.reservations.all:
            self.reservations.tick(self._placement_input(states), now)
        fabric = Fabric(
            self.discovery.cables,
            frozenset(self.discovery.host_ports),
            dict(self.hosts.ports),
            self.path_sets.by_pair,
            self._splitter.slots,
            self.reservations.reserved,
            inter_domain,
        )
        if fabric.path_sets is not self.fabric.path_sets or fabric != self.fabric:
            self.fabric = fabric
        polls = set(self.discovery.ready) if self.monitor.measurements.poll_due(now) else set()
        watched, questions = self.monitor.liveness.tick(now)
        surveys = polls if polls and self._widest and self.traffic.survey_due(now) else set()
        job, broadcasts = self._job(states, now), self.addresses.questions(now)
        probes += watched
        return TickActions(now, polls, questions, probes, frames, job, work, surveys, broadcasts)

    def probe(self, port: Port, now: float) -> bytes:
        self.monitor.measurements.note_probe_sent(port)
        sender = (self.domain, self.named.name_of[port.dpid]) if self.domain else ("", "")
        return write_probe(Probe(port, now, *sender), self.discovery.addresses[port], self._key)

    def may_install(self, now: float) -> bool:
        """Not while that would tear down paths which are in use."""
        if self._warm_start.under_way:
            return False
        if not self._warm_start.inherited:
            return True
        return self.fabric.path_sets is self.path_sets.by_pair and self._planned(now)

    @property
    def named(self) -> NamedTopology:
        bridges, cables = self.discovery.bridges, self.discovery.cables
        if (bridges, cables, neighbours := self.discovery.neighbours) != self._atlas_of:
            self._atlas_of = dict(bridges), cables, neighbours
            self._atlas = NamedTopology(
                bridges, cables, self.options.topology, self.domain, neighbours
            )
        return self._atlas

    @property
    def capacities_mbps(self) -> dict[str, float | None]:
        """From the topology, else from the slower port."""
        links, speeds = self.named.topology.links, self.discovery.speeds_mbps
        return {
            link: links[link].capacity_mbps
            or min(filter(None, map(speeds.get, cable)), default=None)
            for cable, link in self.named.link_of.items()
        }

    def name_of(self, cable: Cable) -> str:
        """A link that is gone keeps its history, under the name of its ports."""
        return self.named.link_of.get(cable, str(cable))

    def history(self, now: float) -> History:
        return {
            self.name_of(cable): timeline.to_ahw(spans, now, self.options.window_s)
            for cable, spans in self.monitor.timelines.items()
        }

    def states(self, now: float) -> LinkStates:
        discovery = self.discovery
        edges = frozenset(port.dpid for port in (*discovery.host_ports, *discovery.neighbours))
        states = LinkStates(self.named, edges, set(), set(), set(), set())
        for cable, link in states.named.link_of.items():
            spans = self.monitor.timelines.get(cable, ())
            aside = cable.low.dpid in self.set_aside or cable.high.dpid in self.set_aside
            if drained := timeline.state(spans) is State.DRAINED:
                states.drained.add(link)
            if timeline.state(spans) is State.DOWN or cable in self.monitor.drained_and_down:
                states.down.add(link)
            elif not aside and self.monitor.proven(cable):
                shaky = drained or timeline.recovering(spans, now, self.options.stable_after_s)
                (states.recovering if shaky else states.stable).add(link)
        return states

    def converged(self, now: float) -> bool:
        """Whether the switches have confirmed the paths for all that is known."""
        return not self.troubles and self._settled(now)

    def has_its_full_part(self, dpid: int, now: float) -> bool:
        return dpid not in self.set_aside and self._settled(now)

    def snapshot(self, now: float) -> Snapshot:
        discovery = self.discovery
        return Snapshot(
            self.fabric,
            dict(self.monitor.timelines),
            dict(discovery.bridges),
            dict(discovery.addresses),
            self.path_sets.planned_with,
            self.reservations.all,
            self.monitor.drains,
            self.monitor.forgotten_risks,
            now,
        )

    @property
    def _widest(self) -> bool:
        return self.options.settings.strategy == "widest"

    @property
    def _newcomers(self) -> set[int]:
        return self.discovery.connected - self.discovery.ready - self.set_aside

    @property
    def _discovering(self) -> bool:
        return self.discovery.busy or self.monitor.liveness.busy

    def _settled(self, now: float) -> bool:
        if self._warm_start.under_way or self.confirmed is None or self._newcomers:
            return False
        if self.member and self.member.border_routes.waiting:
            return False
        path_sets, reserved = self.path_sets.by_pair, self.reservations.reserved
        known = replace(
            self.fabric, path_sets=path_sets, splits=self.confirmed.splits, reserved=reserved
        )
        return known == self.confirmed and not self.reservations.busy and self._planned(now)

    def _planned(self, now: float) -> bool:
        if self._discovering or (self.member and not self.member.up_to_date):
            return False
        return self.path_sets.up_to_date(self.states(now).inside())

    def _look_abroad(self, states: LinkStates, now: float) -> tuple[InterDomainIntent, list[Work]]:
        member, discovery, work = self.member, self.discovery, []
        if member is None:
            return self.fabric.inter_domain, []
        if self.path_sets.answered:  # and so discovery has had its time
            down = map(states.named.cable_of.__getitem__, states.down)
            unseen = (cable for cable in down if discovery.state(cable)[0] is State.UP)
            given = DomainInput(
                self.options,
                states,
                self.path_sets.plan,
                partial(self._evidence, now),
                dict(self.hosts.ports),
                frozenset(port.dpid for port in discovery.host_ports),
                frozenset(port for cable in unseen for port in cable),
                self.confirmed,
                self._warm_start.under_way or bool(self._newcomers) or self._discovering,
            )
            work = member.tick(given, now)
            self.hosts.forget(member.departed())
        return replace(member.inter_domain, neighbours=discovery.neighbours), work

    def _evidence(self, now: float) -> History:
        """The history that is planned with."""
        window = now - self.options.window_s, now
        history = with_imported(
            self.history(now), self.options.history, self.named.topology, window
        )
        for cables, repaired_at in self.monitor.forgotten_risks.items():
            history = without_joint_outages(history, [*map(self.name_of, cables)], repaired_at)
        return history

    def _job(self, states: LinkStates, now: float) -> Job | None:
        first = self.path_sets.answered is None and not self._warm_start.inherited
        if self._warm_start.under_way or (first and self._newcomers):
            return None
        if self._widest and self.traffic.has_shifted(states.named, self.capacities_mbps, now):
            self.path_sets.refresh()
        if not self.path_sets.due(states, lambda: bool(self._newcomers) or self._discovering, now):
            return None
        job = self.path_sets.ask(states, self._evidence(now), now)
        job = replace(job, resting=[*job.resting, *self._pool.paths()])
        if not self._widest:
            return job
        booked_kbps = loads_kbps(self.reservations.placement.bookings.values(), failed=())
        usage = self.traffic.usage(states.named, self.fabric, booked_kbps)
        return replace(job, capacities_mbps=self.capacities_mbps, usage=usage)

    def _placement_input(self, states: LinkStates) -> PlacementInput:
        return PlacementInput(states, self.capacities_mbps, dict(self.hosts.ports))

    def _installed(self, host: str, port: Port) -> bool:
        """Whether the switches can carry this host's frames, and the answers to them."""
        confirmed, answered = self.confirmed, self.path_sets.answered
        if not confirmed or not answered or confirmed.hosts.get(host) != port:
            return False
        if confirmed.inter_domain.neighbours and port.dpid not in confirmed.inter_domain.gateways:
            return False
        return port.dpid in answered.edges and confirmed.path_sets is self.path_sets.by_pair
