"""The controller: inputs come in with their time, and the wanted fabric comes out.

Nothing changes it between two ticks. A switch's message, a job's result and the installer's report
are posted, and the next tick takes them in order before it runs the stages. So a burst of events
leads to one plan and one update.
"""

import logging
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import ParamSpec

from controller_app.availability.timeline import State
from controller_app.control.audit.findings import Audit
from controller_app.control.audit.samples import Flows
from controller_app.control.discovery.frames import is_probe, split_tag, with_two_tags
from controller_app.control.discovery.links import Discovery, PortStatus
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.prober import Prober
from controller_app.control.discovery.rivals import Rivals
from controller_app.control.discovery.segments import Needs
from controller_app.control.discovery.warm_start import WARM_START_S, WarmStart
from controller_app.control.domains.domain import Domain, DomainInput
from controller_app.control.domains.signalling import tags_in_use
from controller_app.control.hosts.handovers import Handovers
from controller_app.control.hosts.locations import Hosts
from controller_app.control.hosts.port_log import PortLog
from controller_app.control.hosts.questions import look_ups, mtu_trials, questions_for
from controller_app.control.monitor.link_state import LinkStates, Monitor
from controller_app.control.monitor.pauses import PAUSE_S
from controller_app.control.replacement import Replacements
from controller_app.control.reservations.admission import Reservations
from controller_app.control.reservations.queues import Queues
from controller_app.control.reservations.service import Service
from controller_app.control.rollout import Rollout
from controller_app.control.state.background_job import Work
from controller_app.control.state.events import Announce, to_nobody
from controller_app.control.state.installation import InstallReport
from controller_app.control.state.options import Options
from controller_app.control.state.records import Recorder, Records
from controller_app.control.state.snapshot import Snapshot, without_ipv4, without_ipv6
from controller_app.control.te.net_keeper import NetKeeper
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.replanner import Replanner
from controller_app.control.te.splits import Splitter
from controller_app.control.te.tag_allocator import TagAllocator
from controller_app.network.vlans import UNTAGGED
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.domains.intent import InterDomainIntent
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.rules import CONTROLLER
from controller_app.pipeline.safety_net import own_tags
from controller_app.pipeline.tables import link_ports_in

TICK_S = 0.05
#: While nothing happens, a network is looked over no faster than this. Ticks between only measure.
PORTS_REVIEWED_PER_S, LONGEST_REST_S = 3000, 0.5

P = ParamSpec("P")

log = logging.getLogger(__name__)


@dataclass
class TickActions:
    """What a tick wants done, in this order."""

    #: Whether more than measuring may have changed, so that there is something to save or install.
    reviewed: bool = False
    #: By switch, the ports for which it is to be asked what it has sent.
    senders: Mapping[int, list[int]] = field(default_factory=dict)
    #: Switches to ask what their ports have received.
    receivers: Collection[int] = ()
    #: Switches to ask what they have sent to each other switch.
    surveys: Collection[int] = ()
    #: Switches to ask what each of their hosts has sent.
    host_polls: Collection[int] = ()
    #: Switches to ask which queues their ports have, and what their meters have counted.
    queue_polls: Collection[int] = ()
    meter_polls: Collection[int] = ()
    #: Switches to ask for the counts of all their ports, and of these flows.
    samples: Mapping[int, list[Flows]] = field(default_factory=dict)
    #: Directions whose receiving ports are to be asked how many frames they have had.
    questions: Sequence[Hop] = ()
    probes: Sequence[Port] = ()
    #: Switches to send an echo, after their probes.
    echoes: Collection[int] = ()
    #: Frames to put back into the tables, as if they had just come in at their port.
    frames: Sequence[tuple[Port, bytes]] = ()
    #: Frames to send out of a port.
    to_ports: list[tuple[Port, bytes]] = field(default_factory=list)
    work: Sequence[Work] = ()


class Controller:
    """The stages, in their order. Each has its own state, and knows only those before it."""

    def __init__(
        self,
        options: Options,
        snapshot: Snapshot,
        now: float,
        key: bytes,
        warm_start_s: float = WARM_START_S,
        domain: str | None = None,
        announce: Announce = to_nobody,
        generation: int | None = None,
    ) -> None:
        """`key` signs the probes. Without etcd, the generation is the time, as etcd's is."""
        self.recorder = recorder = Recorder(snapshot.all_records, generation or int(now * 1000))
        snapshot, seed = snapshot.within(domain), key + repr((domain, now)).encode()
        self.options, self._seed, fabric = options, seed, snapshot.fabric
        self.discovery = discovery = Discovery(snapshot, now)
        self.naming = naming = Naming(discovery, options.topology, domain, snapshot)
        self.rivals = rivals = Rivals(key, elected=generation is not None)
        self.prober = Prober(discovery, naming, rivals, key, domain)
        self.hosts = hosts = Hosts(discovery, snapshot, options)
        self._handovers = Handovers(discovery, hosts)
        self._port_log = PortLog(discovery, lambda port: naming.named.name_of_port(port))
        self.warm_start = warm_start = WarmStart(discovery, warm_start_s)
        self.monitor = monitor = Monitor(
            options, discovery, naming, snapshot, recorder, announce, now
        )
        self._replacements = Replacements(discovery, naming, warm_start, monitor, hosts)
        self._allocator = allocator = TagAllocator(fabric, tags_in_use(fabric.inter_domain))
        self.path_sets = path_sets = PathSets(options.settings, snapshot, allocator, announce)
        self.replanner = Replanner(discovery, naming, warm_start, monitor, path_sets)
        self.net = NetKeeper(discovery, path_sets, allocator)
        self.splitter = Splitter(options, monitor.measurements, snapshot, seed, now)
        self.reservations = Reservations(
            snapshot.reservations, recorder, path_sets, allocator, hosts, naming, seed
        )
        self.reservations.configure(options, now)
        self.queues, self.service = Queues(fabric.queued_ports), Service(monitor)
        self.domain = Domain(domain, fabric.inter_domain, allocator, now) if domain else None
        stages = discovery, warm_start, rivals, monitor, path_sets, self.net, self.reservations
        self.rollout = Rollout(*stages, self.domain, announce, replace(fabric, revision=1))
        self.audit = Audit(self.rollout, snapshot)
        self._review_at, self._reviewed_at = -inf, now
        self._inputs = deque[Callable[[], object]]()
        self._follow_records(now)
        self._follow_vlans(now)

    def post(self, handler: Callable[P, object], /, *given: P.args, **named: P.kwargs) -> None:
        """Have the next tick make this call."""
        self._inputs.append(partial(handler, *given, **named))

    def take_inputs(self) -> None:
        """Make the calls that were posted. One that fails, as on an odd frame, stops no other."""
        while self._inputs:
            try:
                self._inputs.popleft()()
            except Exception:
                log.exception("an input of the controller could not be handled")

    def tick(self, now: float) -> TickActions:
        self.take_inputs()
        monitor = self.monitor
        monitor.notice_pause(now)
        due = monitor.liveness.take_news() or now >= self._review_at
        actions = self._review(now) if due else TickActions()
        actions.senders = monitor.senders_due(now)
        actions.receivers = monitor.measurements.receivers_due(now)
        checks, actions.questions = monitor.liveness.tick(now)
        actions.surveys = self.replanner.surveys(set(actions.senders), now)
        actions.probes = [*actions.probes, *checks]
        for (port, _), size in monitor.frame_sizes_due(now):
            actions.to_ports.append((port, self.prober.frame_of_size(port, size, now)))
        senders = (port.dpid for port in actions.probes)
        actions.echoes = monitor.pauses.echoes_due().union(senders, actions.echoes)
        return actions

    def wake(self) -> None:
        """Have the next tick run all stages. Until then, the API waits for it."""
        self._review_at = -inf

    @property
    def has_news(self) -> bool:
        """Whether something has happened that no tick has looked at yet."""
        return self._review_at == -inf

    def _review(self, now: float) -> TickActions:
        self._review_at = now
        # What is waited for may be in a socket already, so a pause does not count as waiting.
        ran_s, self._reviewed_at = min(max(now - self._reviewed_at, 0.0), PAUSE_S), now
        self._follow_vlans(now)
        hosts = self.hosts
        needs = Needs(hosts.ports.values(), self.naming.named.declares)
        installing = not (self.warm_start.under_way or self.warm_start.inherited)
        probes, echoes = self.discovery.tick(needs, installing, ran_s, now)
        self._port_log.tick(hosts.ports)
        to_ports = self._handovers.tick(now)
        host_polls, asked = hosts.age(now)
        frames = hosts.tick(now, self.rollout.serves) + self._tag_trials(now)
        to_ports += (
            *questions_for(hosts, asked),
            *look_ups(hosts, self.discovery, now),
            *mtu_trials(hosts, now),
            *self._replacements.questions(),
        )
        echoes |= self.discovery.connected & {port.dpid for _, port in asked}
        self.warm_start.tick(ran_s)
        self._replacements.follow(now)
        self.rivals.tick(ran_s)
        states = self.monitor.tick(
            hosts.mtus.largest_frame(hosts.ports, hosts.membership.given), now
        )
        routing = self._tick_domain(states, ran_s, now)
        states = states.inside()
        self.path_sets.avoid(self.monitor.faulty_hops(now), states, now)
        confirmed, warm = self.rollout.confirmed, not self.warm_start.under_way
        net_work = self.net.tick(states, confirmed, now) if warm else []
        self.reservations.tick(states, now)
        vlans = hosts.membership.given
        self.service.tick(self.reservations.all, self.queues.ports, vlans, states, now)
        # With no switch, the splits that are shown stay those that the switches last had.
        exposed = self.service.exposed.keys() if self.discovery.connected else set()
        self.splitter.tick(self.path_sets.by_pair, states, exposed, now)
        self.rollout.want(self._fabric())
        bookings = self.reservations.placement.bookings.values()
        work = self.replanner.tick(self.options, states, self.rollout.wanted, bookings, now)

        rest_s = min(len(self.discovery.addresses) / PORTS_REVIEWED_PER_S, LONGEST_REST_S)
        if rest_s > 2 * TICK_S and not (hosts.busy or self.monitor.discovering):
            self._review_at = now + rest_s
        return TickActions(
            reviewed=True,
            host_polls=host_polls,
            queue_polls=self.queues.polls_due(self.discovery.connected, now),
            meter_polls=self.service.meters.polls_due(self.discovery.connected, now),
            samples=self.audit.tick(now),
            probes=probes,
            echoes=echoes,
            frames=frames,
            to_ports=to_ports,
            work=work + routing + net_work,
        )

    def _follow_vlans(self, now: float, declare: bool = False) -> None:
        """Give the ports their VLANs. Those that have any count as declared host ports."""
        membership, before = self.hosts.membership, self.hosts.membership.given
        if changed := membership.follow(self.options.topology, self.naming.named):
            self.hosts.follow_vlans(before)
        if changed or declare:
            declared = self.naming.named.host_ports.union(membership.given or ())
            self.discovery.declare_host_ports(declared, now)

    def _tag_trials(self, now: float) -> list[tuple[Port, bytes]]:
        """For the edge switches that have the rules for VLANs, and so must see two tags."""
        fabric, edges = self.rollout.confirmed, set[int]()
        if fabric and fabric.vlans:
            edges = {port.dpid for port in (*fabric.host_ports, *fabric.inter_domain.neighbours)}
        due = self.monitor.vlan_limits.tick(edges & self.discovery.switches.in_service, now)
        return [(Port(dpid, CONTROLLER), with_two_tags()) for dpid in due]

    def _tick_domain(self, states: LinkStates, ran_s: float, now: float) -> list[Work]:
        if not (self.domain and self.path_sets.answered):  # by then discovery has had its time
            return []
        discovery, warm_start = self.discovery, self.warm_start
        down = (states.named.cable_of[link] for link in states.down)
        unseen = (cable for cable in down if discovery.state(cable)[0] is State.UP)
        given = DomainInput(
            self.options,
            states,
            self.path_sets.plan,
            partial(self.monitor.history.evidence, now),
            dict(self.hosts.ports),
            frozenset(port.dpid for port in discovery.host_ports),
            frozenset(port for cable in unseen for port in cable),
            self.rollout.confirmed,
            warm_start.under_way or self.monitor.discovering,
            ran_s if discovery.connected and not warm_start.under_way else 0.0,
        )
        work = self.domain.tick(given, now)
        self.hosts.forget(self.domain.departed())
        return work

    def take_report(self, report: InstallReport, now: float) -> None:
        """Give each stage its part of the installer's report."""
        before = self.rollout.report
        for dpid, rules in report.found.items():
            self.warm_start.note_rules(dpid, rules.paths, now)
            self.rivals.note_rules(link_ports_in(dpid, rules.paths))
            if not self.path_sets.by_pair:  # with its state lost, it takes over what is there
                found = self.warm_start.inherit(dpid, rules.paths, now)
                self.hosts.inherit(found.hosts)
                self._allocator.inherit(found.paths, own_tags(dpid, rules.net), now)
        self.discovery.switches.put_aside(report.set_aside)
        self._allocator.keep({each.path for each in report.kept})
        if (fabric := report.confirmed) and report.confirmed_by is not None:
            self.discovery.rules_confirmed(report.confirmed_by, fabric.cables, now)
            self.path_sets.note_installed(fabric.path_sets)
        if report.confirmed_by:
            self.warm_start.note_installed()
            self.rivals.note_installed(now)
        if report.withdrawal:
            self.path_sets.withdraw(report.withdrawal.pairs, now)
            self.reservations.withdraw(report.withdrawal.meters, now)
        self.net.take_report(report)
        self.rollout.take_report(report, now)
        self.audit.changes.take_report(report, now)
        if report.has_news or report.set_aside != before.set_aside:
            self.wake()

    def switch_connected(
        self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float
    ) -> None:
        self.discovery.connect(dpid, name, ports, now)
        self._replacements.follow(now)
        self._follow_vlans(now, declare=True)
        log.info("switch %s connected", self.naming.named.name_of[dpid])
        self.monitor.record(now)

    def switch_left(self, dpid: int, now: float) -> None:
        log.warning("switch %s disconnected", self.naming.named.name_of[dpid])
        self.discovery.disconnect(dpid)
        self.monitor.record(now)

    def port_changed(self, port: Port, status: PortStatus | None, now: float) -> None:
        on_link = port in self.discovery.cable_at
        self.discovery.set_port(port, status, now)
        self._follow_vlans(now)
        if on_link:
            self.monitor.record(now)

    def frame_received(self, port: Port, frame: bytes, now: float) -> None:
        if port.number == CONTROLLER:
            if frame in (trial := with_two_tags(), split_tag(trial)[1]):
                self.monitor.vlan_limits.note(port.dpid, sees_two=frame == trial)
        elif not is_probe(frame):
            self.wake()
            self.hosts.receive(port, frame, now)
        elif probe := self.prober.receive(port, frame, now):
            hop = Hop(probe.origin, port)
            if split_tag(frame)[0] == UNTAGGED:
                self.monitor.note_probe(hop, now - probe.sent_at, now)
            elif self.monitor.note_frame_of_size(hop, len(frame)):
                self.wake()
        elif not self.prober.has_signed(frame):
            self.rivals.hear(port, frame, self.monitor.hears_at(port))
        elif port in self.discovery.host_ports:  # it may be in a loop
            self.wake()

    def echo_answered(self, dpid: int, sent_at: float, now: float) -> None:
        self.discovery.switches.echoed(dpid, sent_at)
        self.monitor.note_echo(dpid, sent_at, now)

    def probes(self, port: Port, now: float) -> list[bytes]:
        """The frames for a probe that is sent at once. Only the last is expected to arrive."""
        membership = self.hosts.membership
        tags = [UNTAGGED] if membership.given is None else membership.tags_at(port)
        frames = self.prober.frames_for(port, tags, now)
        self.monitor.measurements.note_probe_sent(port, len(frames[-1]))
        return frames

    def reconfigure(self, options: Options, now: float) -> None:
        """The rules in force stay until a plan with the new options replaces them."""
        self.wake()
        old, self.options = self.options, options
        self.naming.reconfigure(options.topology)
        self._replacements.follow(now)
        self._follow_vlans(now, declare=True)
        self.hosts.reconfigure(options)
        self.monitor.reconfigure(options, now)
        self.path_sets.reconfigure(options.settings)
        self.net.reconfigure()
        self.reservations.configure(options, now)
        if (old.splits, old.step_size) != (options.splits, options.step_size):
            snapshot = self.snapshot(now).closed()
            self.splitter = Splitter(options, self.monitor.measurements, snapshot, self._seed, now)

    def take_in(self, records: Records, now: float) -> None:
        """Merge another controller's records, and act on those that are new."""
        self.wake()
        self.recorder.merge(records)
        self._follow_records(now)

    def snapshot(self, now: float) -> Snapshot:
        return Snapshot(
            replace(self.rollout.wanted, drains=self.monitor.drains),
            dict(self.monitor.history.timelines),
            dict(self.discovery.bridges),
            dict(self.discovery.addresses),
            self.path_sets.planned_with,
            self.reservations.all,
            self.monitor.history.forgotten_risks,
            self.naming.former,
            dict(self.hosts.addresses.latest),
            self.monitor.latencies.ms,
            self.recorder.records,
            self.hosts.mtus.unusual,
            self.hosts.sightings.stored,
            self.naming.known_as,
            alive_at=now,
        )

    def _follow_records(self, now: float) -> None:
        self.monitor.follow_records()
        self.reservations.follow_records(now)

    def _fabric(self) -> Fabric:
        inter_domain = self.domain.inter_domain if self.domain else InterDomainIntent()
        return Fabric(
            self.discovery.cables,
            self.discovery.host_ports,
            dict(self.hosts.ports),
            self.path_sets.by_pair,
            self.splitter.slots,
            self.reservations.reserved,
            replace(inter_domain, neighbours=self.discovery.neighbours),
            self.discovery.roles.bridged,
            self.options.flood_limit,
            self._allocator.net_tags,
            self.monitor.drains,
            self.queues.ports,
            self.options.settings.reroute == "local",
            self.hosts.membership.given,
            self.options.hosts_per_port,
            without_ipv4(self.hosts.ports, self.hosts.addresses.latest),
            without_ipv6(self.hosts.ports, self.hosts.sightings.stored),
        )
