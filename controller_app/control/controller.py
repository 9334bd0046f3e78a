"""The controller: events come in with their time, and the wanted fabric comes out.

Events only take note of what happened. Conclusions are drawn in `tick`, twenty times a
second, so a burst of events leads to one plan and one update.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from controller_app.control.discovery.frames import is_probe
from controller_app.control.discovery.handovers import Handovers
from controller_app.control.discovery.hosts import Hosts
from controller_app.control.discovery.links import Discovery, PortStatus
from controller_app.control.discovery.naming import Naming
from controller_app.control.discovery.prober import Prober
from controller_app.control.discovery.segments import Segments
from controller_app.control.discovery.warm_start import WARM_START_S, WarmStart
from controller_app.control.domains.domain import Domain
from controller_app.control.domains.inter_domain import InterDomain
from controller_app.control.domains.signalling import tags_in_use
from controller_app.control.monitor.link_state import Monitor
from controller_app.control.reservations.admission import Reservations
from controller_app.control.reservations.queues import Queues
from controller_app.control.rollout import Rollout
from controller_app.control.state.background_job import Work
from controller_app.control.state.events import Announce, to_nobody
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.net_keeper import NetKeeper
from controller_app.control.te.net_tags import NetTags
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.replanner import Replanner
from controller_app.control.te.splits import Splitter
from controller_app.control.te.tag_pool import TagPool
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.fabric import Fabric

TICK_S = 0.05

log = logging.getLogger(__name__)


class TickActions(NamedTuple):
    """What a tick wants done, in this order."""

    #: By switch, the ports for which it is to be asked what it has sent.
    senders: Mapping[int, list[int]]
    #: Switches to ask what their ports have received.
    receivers: set[int]
    #: Switches to ask what they have sent to each other switch.
    surveys: set[int]
    #: Directions whose receiving ports are to be asked how many frames they have had.
    questions: list[Hop]
    probes: list[Port]
    #: Switches to send an echo, after their probes.
    echoes: set[int]
    #: Frames to put back into the tables, as if they had just come in at their port.
    frames: list[tuple[Port, bytes]]
    #: Frames to send out of every host port.
    broadcasts: list[bytes]
    work: list[Work]
    #: Switches to ask what each of their hosts has sent.
    host_polls: set[int]
    #: Frames to send out of one host port.
    to_hosts: list[tuple[Port, bytes]]
    #: Switches to ask which queues their ports have.
    queue_polls: set[int]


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
    ) -> None:
        """`key` signs the probes."""
        snapshot, seed = snapshot.within(domain), key + repr((domain, now)).encode()
        self.options, self._seed, fabric = options, seed, snapshot.fabric
        self.discovery = discovery = Discovery(snapshot, now)
        self.naming = naming = Naming(discovery, options.topology, domain, snapshot.former)
        self.segments = Segments(discovery, naming, fabric.bridged, now)
        self.prober = Prober(discovery, naming, self.segments, key, domain)
        self.hosts = hosts = Hosts(discovery, snapshot, options)
        self._handovers = Handovers(discovery, hosts)
        self.warm_start = warm_start = WarmStart(discovery, now, warm_start_s)
        self.monitor = monitor = Monitor(options, discovery, naming, snapshot, announce, now)
        self.path_sets = path_sets = PathSets(options.settings, snapshot, announce)
        on_tunnels = (path for found in fabric.reserved.values() for path in found.tunnel.paths)
        pool = TagPool(path_sets, [*on_tunnels, *tags_in_use(fabric.inter_domain)])
        self.replanner = Replanner(discovery, naming, warm_start, monitor, path_sets, pool)
        self.net = NetKeeper(discovery, path_sets, NetTags(fabric.net_tags, path_sets, pool))
        self.splitter = Splitter(options, monitor.measurements, snapshot, seed, now)
        self.reservations = Reservations(
            snapshot.reservations, path_sets, pool, hosts, naming, seed
        )
        self.reservations.configure(options, now)
        self.queues = Queues(fabric.queued_ports)
        self.domain = Domain(domain, fabric.inter_domain, pool, now) if domain else None
        earlier = discovery, hosts, warm_start, monitor, path_sets
        self.inter_domain = InterDomain(self.domain, *earlier)
        later = self.net, self.reservations, self.domain
        self.rollout = Rollout(*earlier, *later, announce, fabric, fabric)

    def tick(self, now: float) -> TickActions:
        probes = self.discovery.tick(now)
        notices = self._handovers.tick(self.segments.tick(self.hosts.ports.values(), now), now)
        host_polls, asked = self.hosts.age(now)
        frames = self.hosts.tick(now, self.rollout.serves)
        self.warm_start.tick(now)
        states = self.monitor.tick(now)
        routing = self.inter_domain.tick(self.options, states, self.rollout.confirmed, now)
        states = states.inside()
        self.splitter.tick(self.path_sets.by_pair, states, now)
        confirmed, warm = self.rollout.confirmed, not self.warm_start.under_way
        net_work = self.net.tick(states, confirmed, now) if warm else []
        self.reservations.tick(states, now)
        self.rollout.want(self._fabric())

        senders = self.monitor.senders_due(now)
        receivers = self.monitor.measurements.receivers_due(now)
        checks, questions = self.monitor.liveness.tick(now)
        surveys = self.replanner.surveys(set(senders), now)
        broadcasts = self.hosts.addresses.questions(now)
        bookings = self.reservations.placement.bookings.values()
        work = self.replanner.tick(states, self.rollout.wanted, bookings, now)
        work += routing + net_work
        probes += checks
        echoes = {port.dpid for port in probes} | self.monitor.pauses.echoes_due()
        return TickActions(
            senders,
            receivers,
            surveys,
            questions,
            probes,
            echoes,
            frames,
            broadcasts,
            work,
            host_polls,
            notices + asked,
            self.queues.polls_due(self.discovery.connected, now),
        )

    def switch_connected(
        self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float
    ) -> None:
        self.discovery.connect(dpid, name, ports, now)
        self.discovery.declare_host_ports(self.naming.named.host_ports, now)
        log.info("switch %s connected", self.naming.named.name_of[dpid])
        self.monitor.record(now)

    def switch_left(self, dpid: int, now: float) -> None:
        log.warning("switch %s disconnected", self.naming.named.name_of[dpid])
        self.discovery.disconnect(dpid, now)
        self.monitor.record(now)

    def port_changed(self, port: Port, status: PortStatus | None, now: float) -> None:
        on_link = port in self.discovery.cable_at
        self.discovery.set_port(port, status, now)
        if on_link:
            self.monitor.record(now)

    def frame_received(self, port: Port, frame: bytes, now: float) -> None:
        if not is_probe(frame):
            self.hosts.receive(port, frame, now)
        elif probe := self.prober.receive(port, frame, now):
            self.monitor.note_probe(Hop(probe.origin, port), now - probe.sent_at, now)

    def echo_answered(self, dpid: int, sent_at: float, now: float) -> None:
        self.discovery.echoed(dpid, sent_at)
        self.monitor.note_echo(dpid, sent_at, now)

    def probes(self, port: Port, now: float) -> list[bytes]:
        """The frames for a probe that is sent at once. Only the last is expected to arrive."""
        frames = self.prober.frames_for(port, now)
        self.monitor.measurements.note_probe_sent(port, len(frames[-1]))
        return frames

    def reconfigure(self, options: Options, now: float) -> None:
        """The rules in force stay until a plan with the new options replaces them."""
        old, self.options = self.options, options
        self.naming.reconfigure(options.topology)
        self.discovery.declare_host_ports(self.naming.named.host_ports, now)
        self.hosts.options = options
        self.monitor.reconfigure(options, now)
        self.path_sets.reconfigure(options.settings)
        self.net.room.clear()
        self.reservations.configure(options, now)
        if (old.splits, old.step_size) != (options.splits, options.step_size):
            snapshot = self.snapshot(now).closed()
            self.splitter = Splitter(options, self.monitor.measurements, snapshot, self._seed, now)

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
            now,
        )

    def _fabric(self) -> Fabric:
        return Fabric(
            self.discovery.cables,
            frozenset(self.discovery.host_ports),
            dict(self.hosts.ports),
            self.path_sets.by_pair,
            self.splitter.slots,
            self.reservations.reserved,
            self.inter_domain.intent,
            self.segments.bridged,
            self.options.flood_limit,
            self.net.tags.in_use,
            self.monitor.drains,
            self.queues.ports,
        )
