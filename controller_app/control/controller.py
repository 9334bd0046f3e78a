"""The controller: events come in with their time, and the wanted fabric comes out.

Events only take note of what happened. Conclusions are drawn in `tick`, twenty times a
second, so a burst of events leads to one plan and one update.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from random import Random

from controller_app.availability import timeline
from controller_app.availability.ahw import History
from controller_app.availability.timeline import State
from controller_app.control.atlas import Atlas
from controller_app.control.delays import Delays
from controller_app.control.discovery import Discovery, PortStatus
from controller_app.control.frames import Probe, is_lldp, read_probe, write_probe
from controller_app.control.hosts import Hosts
from controller_app.control.imported import joined
from controller_app.control.memory import Memory
from controller_app.control.options import Options
from controller_app.control.replan import Job
from controller_app.control.routes import Routes, Situation
from controller_app.control.splitter import Splitter
from controller_app.network.wiring import Cable, Hop, Port
from controller_app.pipeline.fabric import Fabric

TICK_S = 0.05
#: After a restart, no rule is touched until the remembered switches are back or this has passed.
#: Open vSwitch tries to reconnect at least every eight seconds.
REUNION_S = 10.0
PROBE_LIFETIME_S = 5.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Orders:
    """What a tick wants done."""

    #: Ports to probe. Each of their switches is then to be sent an echo.
    probes: list[Port]
    #: Frames to put back into the tables, as if they had just come in at their port.
    frames: list[tuple[Port, bytes]]
    job: Job | None


class Controller:
    def __init__(self, options: Options, memory: Memory, now: float, key: bytes) -> None:
        self.options = options
        self.discovery = Discovery(memory, now)
        self.hosts = Hosts(self.discovery, memory.fabric.hosts)
        self.routes = Routes(options.settings, memory)
        self.delays = Delays()
        self.timelines = dict(memory.timelines)
        #: The fabric that is wanted, and the last one that the switches have confirmed.
        self.fabric = memory.fabric
        self.confirmed: Fabric | None = None
        #: What is wrong at present, by who reported it.
        self.problems: dict[object, str] = {}
        #: Rules of old paths that are still to be removed.
        self.stale_rules = 0
        self._splitter = Splitter(self.delays, memory.fabric, options.splits == "mrc", Random(key))
        self._key = key
        self._awaited = set(memory.bridges)
        self._reunion_ends_at = now + REUNION_S
        self._atlas_of: object = None

    def switch_connected(
        self, dpid: int, name: str, ports: Mapping[int, PortStatus], now: float
    ) -> None:
        self.discovery.connect(dpid, name, ports, now)
        self._awaited.discard(dpid)
        log.info("switch %s connected", self.atlas.name_of[dpid])
        self._record(now)

    def switch_left(self, dpid: int, now: float) -> None:
        log.warning("switch %s disconnected", self.atlas.name_of[dpid])
        self.discovery.disconnect(dpid, now)
        self.problems.pop(dpid, None)
        self._record(now)

    def port_changed(self, port: Port, status: PortStatus | None, now: float) -> None:
        self.discovery.set_port(port, status, now)
        if cable := self.discovery.cable_at.get(port):
            self._record_link(cable, self.discovery.state(cable), now)

    def frame_received(self, port: Port, frame: bytes, now: float) -> None:
        if not is_lldp(frame):
            self.hosts.receive(port, frame, now)
            return
        probe = read_probe(frame, self._key)
        if probe is None or now - probe.sent_at > PROBE_LIFETIME_S:
            return
        if self.discovery.hear(probe.origin, port, probe.sent_at, now):
            self.delays.note_probe(Hop(probe.origin, port), now - probe.sent_at)

    def echo_answered(self, dpid: int, sent_at: float, now: float) -> None:
        self.discovery.echoed(dpid, sent_at)
        self.delays.note_echo(dpid, now - sent_at)

    def rules_confirmed(self, fabric: Fabric, dpids: set[int]) -> None:
        self.confirmed = fabric
        self.discovery.ready |= dpids & self.discovery.connected

    def tick(self, now: float) -> Orders:
        if now >= self._reunion_ends_at:
            self._awaited.clear()
        probes = self.discovery.tick(now)
        frames = self.hosts.tick(now, self._installed)
        self._record(now)
        fabric = Fabric(
            self.discovery.cables,
            frozenset(self.discovery.host_ports),
            dict(self.hosts.ports),
            self.routes.routes,
            self._splitter.splits(self.routes.routes, now),
        )
        if fabric != self.fabric:
            self.fabric = fabric
        return Orders(probes, frames, self._job(now))

    def probe(self, port: Port, now: float) -> bytes:
        return write_probe(Probe(port, now), self.discovery.addresses[port], self._key)

    @property
    def reuniting(self) -> bool:
        return bool(self._awaited)

    @property
    def atlas(self) -> Atlas:
        network = dict(self.discovery.bridges), self.discovery.cables
        if network != self._atlas_of:
            self._atlas_of, self._atlas = network, Atlas(*network, self.options.topology)
        return self._atlas

    def history(self, now: float) -> History:
        """A link that is gone keeps its history, under the name of its ports."""
        names = self.atlas.link_of
        return {
            names.get(cable, str(cable)): timeline.to_ahw(spans, now, self.options.window_s)
            for cable, spans in self.timelines.items()
        }

    def situation(self, now: float) -> Situation:
        edges = frozenset(port.dpid for port in self.discovery.host_ports)
        situation = Situation(self.atlas, edges, set(), set(), set())
        for cable, link in situation.atlas.link_of.items():
            spans = self.timelines.get(cable, ())
            if timeline.state(spans) is State.DOWN:
                situation.down.add(link)
            elif timeline.state(spans) is State.UP and self.discovery.proven(cable):
                shaky = timeline.recovering(spans, now, self.options.stable_after_s)
                (situation.recovering if shaky else situation.stable).add(link)
        return situation

    def converged(self, now: float) -> bool:
        """Whether the switches have confirmed the paths for all that is known."""
        if self.reuniting or self.discovery.busy or self.confirmed is None:
            return False
        known = replace(self.fabric, routes=self.routes.routes, splits=self.confirmed.splits)
        refused = not self.discovery.connected.isdisjoint(self.problems)
        return (
            known == self.confirmed and self.routes.up_to_date(self.situation(now)) and not refused
        )

    def memory(self) -> Memory:
        discovery = self.discovery
        return Memory(
            self.fabric,
            dict(self.timelines),
            dict(discovery.bridges),
            dict(discovery.addresses),
            self.routes.planned_with,
        )

    def _job(self, now: float) -> Job | None:
        first = self.routes.answered is None
        if self.reuniting or (first and self.discovery.ready != self.discovery.connected):
            return None
        situation = self.situation(now)
        if not self.routes.due(situation, self.discovery.busy, now):
            return None
        window = now - self.options.window_s, now
        history = joined(self.history(now), self.options.history, situation.atlas.topology, window)
        return self.routes.ask(situation, history, now)

    def _installed(self, host: str, port: Port) -> bool:
        """Whether the switches can carry this host's frames, and the answers to them."""
        confirmed, answered = self.confirmed, self.routes.answered
        if not confirmed or not answered or confirmed.hosts.get(host) != port:
            return False
        return port.dpid in answered.edges and confirmed.routes == self.routes.routes

    def _record(self, now: float) -> None:
        cables = self.discovery.cables
        for cable in cables | self.timelines.keys():
            seen = self.discovery.state(cable) if cable in cables else State.UNKNOWN
            self._record_link(cable, seen, now)

    def _record_link(self, cable: Cable, seen: State, now: float) -> None:
        old = self.timelines.get(cable, ())
        new = timeline.record(old, seen, now, self.options.stable_after_s)
        if new is not old:
            level = logging.WARNING if seen is State.DOWN else logging.INFO
            log.log(level, "link %s is %s", self.atlas.link_of.get(cable, cable), seen.value)
        if new := timeline.forget_before(new, now - self.options.window_s):
            self.timelines[cable] = new
        else:
            self.timelines.pop(cable, None)
