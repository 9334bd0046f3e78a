"""Each link's state, from its ports, its probes and its counters, and the AHW that records it."""

import logging
from math import inf
from typing import NamedTuple

from controller_app.availability import timeline
from controller_app.availability.timeline import Cause, State
from controller_app.control.discovery.links import Discovery
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.discovery.naming import Naming
from controller_app.control.monitor.frame_sizes import FrameSizes, VlanLimits
from controller_app.control.monitor.history import LinkHistory, Verdict
from controller_app.control.monitor.latency import Latencies
from controller_app.control.monitor.liveness import LivenessCheck
from controller_app.control.monitor.loss import RELIEF_S, LossCheck
from controller_app.control.monitor.measurements import Measurements
from controller_app.control.monitor.pauses import PAUSE_S, Pauses
from controller_app.control.state.events import Announce, EventLinkState
from controller_app.control.state.options import Options
from controller_app.control.state.records import Recorder, Remark
from controller_app.control.state.snapshot import Snapshot
from controller_app.formats.outages.writer import iso_time
from controller_app.network.wiring import Cable, Hop, Part, Port

#: After a shorter pause, a link whose ports have not changed is taken to have stayed as it was.
LONG_PAUSE_S = 5 * PAUSE_S

log = logging.getLogger(__name__)


class LinkStates(NamedTuple):
    """The links by state, and the `edges`: the switches with host ports or other domains' links."""

    named: NamedTopology
    edges: frozenset[int]
    stable: set[str]
    recovering: set[str]
    down: set[str]
    #: The links that an operator has drained. None of them is `stable`.
    drained: set[str]
    #: Those that are down only since they lose too much, perhaps because they are full.
    lossy: set[str]
    #: Those that pass too small frames, and that wider ones can do without. None is `stable`.
    narrow: set[str]

    def inside(self) -> "LinkStates":
        """The states without the links to other domains, which no inner path may take."""
        if not (outward := self.named.border_links):
            return self
        return LinkStates(self.named, self.edges, *(links - outward for links in self[2:]))

    def calls_for_the_same(self, other: "LinkStates") -> bool:
        """Whether both give the same plan. A flap between `recovering` and `down` changes none."""
        return self.has_network_of(other) and self.stable == other.stable

    def has_network_of(self, other: "LinkStates") -> bool:
        """Whether both have the same links, names and edge switches, whatever the links' states."""
        return (self.named, self.edges) == (other.named, other.edges)


class Monitor:
    """Judges each link, and writes the verdict into its history."""

    def __init__(
        self,
        options: Options,
        discovery: Discovery,
        naming: Naming,
        snapshot: Snapshot,
        recorder: Recorder,
        announce: Announce,
        now: float,
    ) -> None:
        self.history = LinkHistory(options, naming, snapshot, now)
        self.pauses = Pauses(discovery.switches, now)
        self._recorder, self.drains = recorder, recorder.records.drains
        self.measurements = Measurements()
        self.latencies = Latencies(snapshot.latencies_ms, self.measurements)
        naming.use_latencies(self.latencies.ms)
        self.liveness = LivenessCheck()
        self.frame_sizes, self.vlan_limits = FrameSizes(self.liveness.is_heard), VlanLimits()
        self._losses: dict[Hop, LossCheck] = {}
        self._discovery, self.naming, self._announce = discovery, naming, announce
        #: Why each link is down. A drained link's timeline does not show that it is.
        self.down: dict[Cable, Cause | None] = {}
        self._watched: set[Hop] = set()
        self._news: list[tuple[Cable, State]] = []

    def reconfigure(self, options: Options, now: float) -> None:
        self.history.configure(options, now)

    @property
    def discovering(self) -> bool:
        """Whether more switches, links or host ports may be about to come into use."""
        probing = self._discovery.newcomers or self._discovery.probing
        return bool(probing) or self.liveness.busy or self.frame_sizes.busy

    def tick(self, largest_frame: int, now: float) -> LinkStates:
        if self.latencies.review(self._discovery.cables, now):
            self.naming.use_latencies(self.latencies.ms)
        self.record(now)
        discovery = self._discovery
        self.frame_sizes.follow(discovery.cables, discovery.probed, largest_frame)
        self._report()
        self.measurements.keep(discovery.addresses.keys(), discovery.bridges.keys())
        return self.states(now)

    def states(self, now: float) -> LinkStates:
        discovery, stable_after_s = self._discovery, self.history.options.stable_after_s
        edges = frozenset(port.dpid for port in (*discovery.host_ports, *discovery.neighbours))
        named = self.naming.named
        inner = (cable for cable, link in named.link_of.items() if link not in named.border_links)
        narrow = {named.link_of[cable] for cable in self.frame_sizes.avoidable(inner)}
        states = LinkStates(named, edges, set(), set(), set(), set(), set(), narrow)
        for cable, link in states.named.link_of.items():
            spans = self.history.timelines.get(cable, ())
            if drained := timeline.state(spans) is State.DRAINED:
                states.drained.add(link)
            if timeline.state(spans) is State.DOWN or cable in self.down:
                states.down.add(link)
                if self.down.get(cable) is Cause.LOSS:
                    states.lossy.add(link)
            elif self._is_usable(cable):
                shaky = drained or link in narrow or timeline.recovering(spans, now, stable_after_s)
                (states.recovering if shaky else states.stable).add(link)
        return states

    def set_drained(self, part: Part, drained: bool, remark: Remark | None = None) -> None:
        """Drain or undrain a link or switch. It takes effect at the next `record`."""
        self._recorder.note(part, drained, remark=remark)
        self.drains = self._recorder.records.drains

    def follow_records(self) -> None:
        """Take the drains from merged records. One may name first ports, or a replaced switch."""
        self.drains = self._recorder.records.drains
        for cable, first in self.naming.former.first_ports.items():
            if first not in self.history.timelines:
                self._move_drain(first, cable)
        for dpid, (_, first_dpid) in self.naming.known_as.items():
            if first_dpid not in self.naming.known_as:
                self._move_drain(first_dpid, dpid)

    def replace_switch(self, old: int, new: int, now: float) -> None:
        """Give the drains and the histories of a switch that is forgotten to its successor."""
        self.record(now)
        for before, cable in self.naming.replace_switch(
            old, new, [*self.history.timelines]
        ).items():
            self.history.move(before, cable)
            self._move_drain(before, cable)
        self._move_drain(old, new)

    def note_probe(self, hop: Hop, took_s: float, now: float) -> None:
        self.liveness.heard(hop, took_s, now)
        if measured := self.measurements.of.get(hop):
            measured.note_probe(took_s, now)

    def note_frame_of_size(self, hop: Hop, size: int) -> bool:
        """Returns whether that has told something new."""
        self.measurements.note_arrived(hop, size)
        return self.frame_sizes.heard(hop, size)

    def frame_sizes_due(self, now: float) -> list[tuple[Hop, int]]:
        return self.frame_sizes.tick(self.measurements.has_queue, now)

    def note_echo(self, dpid: int, sent_at: float, now: float) -> None:
        self.liveness.echoed(dpid, sent_at, now)
        self.measurements.note_echo(dpid, now - sent_at)

    def senders_due(self, now: float) -> dict[int, list[int]]:
        """The ports to poll now, by switch. Each poll also judges the links' loss."""
        if due := self.measurements.senders_due(now):
            for hop, measured in self.measurements.of.items():
                probes_sent = self.measurements.probes[hop.leaves]
                self._losses[hop].judge(measured, probes_sent, self.history.options, now)
        return due

    def faulty_hops(self, now: float) -> frozenset[Hop]:
        """Both ways of each link that has lately lost too much, and not to a full queue."""
        since = now - RELIEF_S - self.history.options.stable_after_s
        faulty = (hop for hop, check in self._losses.items() if check.faulty_at > since)
        return frozenset(each for one, other in faulty for each in Cable.between(one, other).hops)

    def notice_pause(self, now: float) -> None:
        if (paused_s := self.pauses.notice(now)) > LONG_PAUSE_S:
            log.warning("the controller was paused for %.0f s, and that time is unknown", paused_s)
            self.history.lose_sight(self.pauses.latest[0])

    def record(self, now: float) -> None:
        """Bring every link's AHW up to date."""
        history, cables = self.history, self._discovery.cables
        self.notice_pause(now)
        for cable in history.timelines.keys() - cables:
            deleted = not all(map(self._discovery.addresses.__contains__, cable))
            verdict = Verdict(State.UNKNOWN, Cause.PORT if deleted else None, now)
            if history.record(cable, verdict, self.pauses.latest, now):
                self._news.append((cable, State.UNKNOWN))
        for new, old in self.naming.follow(history.timelines.keys(), self.drains).items():
            history.move(old, new)
            self._move_drain(old, new)
        watched: set[Hop] = set()
        self.down = {}
        for cable in cables:
            verdict = self._judge(cable, watched, now)
            if verdict.state is State.DOWN:
                self.down[cable] = verdict.cause
            if self.drains and not self.drains.isdisjoint((cable, *cable.dpids)):
                verdict = Verdict(State.DRAINED, None, now)
            if history.record(cable, verdict, self.pauses.latest, now):
                self._news.append((cable, verdict.state))
        history.note_network(cables, self._discovery.connected)
        if watched != self._watched:
            # Measuring needs both ends' counters, and a mirrored probe has only one.
            self._watched, measured = watched, {hop for hop in watched if hop.leaves != hop.enters}
            self.liveness.follow(sorted(watched), now)
            self.measurements.follow(measured)
            self._losses = {hop: self._losses.get(hop) or LossCheck(now) for hop in measured}

    def forget(self, part: Part) -> None:
        if part in self.drains:
            self.set_drained(part, False)
        if not isinstance(part, int):
            self.history.move(part, None)
            self.naming.forget(part)

    def still_forwards(self, cable: Cable) -> bool:
        """Whether the switch at its far end, which is not connected, mirrors our probes."""
        port = self._discovery.facing_lost_switch(cable)
        return bool(port and self.liveness.is_heard(Hop(port, port)))

    def hears_at(self, port: Port) -> bool:
        """Whether our probes come in at this port, from another of our switches."""
        cable = self._discovery.cable_at.get(port)
        return bool(
            cable and any(self.liveness.is_heard(h) for h in cable.hops if h.enters == port)
        )

    def _move_drain(self, old: Part, new: Part) -> None:
        if old in self.drains:
            self._recorder.repeat(new, self._recorder.records.by_subject[old])
            self.set_drained(old, False)

    def _judge(self, cable: Cable, watched: set[Hop], now: float) -> Verdict:
        """A link's state by its ports, probes and counters. Adds its probed hops to `watched`."""
        discovery, liveness = self._discovery, self.liveness
        (state, cause), hops = discovery.state(cable), discovery.probed(cable)
        listening = discovery.switches.listening_since
        if state is State.UNKNOWN and (port := discovery.facing_lost_switch(cable)):
            watched.add(mirrored := Hop(port, port))
            if (since := liveness.silent_since(mirrored)) is not None:
                return Verdict(State.DOWN, Cause.SILENT, since)
        elif state is State.UP and all(hop.leaves.dpid in listening for hop in hops):
            watched.update(hops)
            for hop in hops:
                if (since := liveness.silent_since(hop)) is not None:
                    return self._silent(cable, hop, since if liveness.proven(hop) else -inf)
                if hop in self._losses and (since := self._losses[hop].failed_since) is not None:
                    return Verdict(State.DOWN, Cause.LOSS, since)
        return Verdict(state, cause, now)

    def _silent(self, cable: Cable, hop: Hop, since: float) -> Verdict:
        """Down, or unknown for a new link to a domain that has yet to find it and mirror probes."""
        spans = self.history.timelines.get(cable, ())
        is_new = since == -inf and not (spans and spans[0].end < inf)
        if is_new and hop.leaves == hop.enters:
            return Verdict(State.UNKNOWN, None, since)
        return Verdict(State.DOWN, Cause.SILENT, since)

    def _is_usable(self, cable: Cable) -> bool:
        """Whether its switches take rules, and probes have crossed both ways since it came up."""
        sound = self._discovery.set_aside.isdisjoint(cable.dpids)
        return sound and all(map(self.liveness.proven, self._discovery.probed(cable)))

    def _report(self) -> None:
        """Log the changes. By now the switches have said all that they will about the cause."""
        for cable, state in self._news:
            spans = self.history.timelines.get(cable, ())
            causes = (span.cause for span in reversed(spans))
            cause = next(filter(None, causes), None) if state is State.DOWN else None
            level, why = (logging.WARNING, f" ({cause.value})") if cause else (logging.INFO, "")
            link = self.naming.named.name_of_part(cable)
            if state is not State.UP and [span.state for span in spans[-2:]] == [state, state]:
                since = iso_time(timeline.state_since(spans) or spans[-1].start)
                log.info("link %s is still %s%s, since %s", link, state.value, why, since)
            elif cable in self._discovery.cables:
                log.log(level, "link %s is %s%s", link, state.value, why)
            self._announce(
                [EventLinkState(link=link, state=state.value, cause=cause and cause.value)]
            )
        self._news = []
