"""The main loop's one step: tick the controller, store what it has decided, and carry that out."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from controller_app.control.controller import Controller, TickActions
from controller_app.control.monitor.pauses import PAUSE_S
from controller_app.control.state.background_job import Work
from controller_app.control.state.events import EventSwitchReady
from controller_app.control.te.net_keeper import NET_SUBJECT
from controller_app.daemon.installer import Installer
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.network.wiring import Port
from controller_app.openflow import clock
from controller_app.openflow.framework import hub
from controller_app.openflow.switch import ConnectedSwitch

#: After a failure, its new splits wait this long for its new paths. One update is quicker than two.
PLAN_FIRST_S = 0.3

T = TypeVar("T")

log = logging.getLogger(__name__)


class Leader:
    """A controller's time in charge of the switches. A new one begins at each election won."""

    def __init__(
        self,
        controller: Controller,
        switches: Mapping[int, ConnectedSwitch],
        planner: PlannerProcess,
        save: Callable[[], object],
        hurry: Callable[[], object],
    ) -> None:
        """`switches` is by dpid, and changes as they come and go. `hurry` asks for a tick."""
        self._controller, self._switches, self._planner = controller, switches, planner
        self._save, self._hurry = save, hurry
        self._installer = Installer(controller.rollout.wanted, switches, hurry, self._tell_apps)
        self._ticked_at, self._held_until = clock.now(), 0.0
        self._failed_subjects: set[str] = set()

    def stalls(self) -> dict[str, str]:
        """The parts that do not get their work done, each with a sentence for the status."""
        found = {}
        if subjects := " and ".join(sorted(self._failed_subjects)):
            stay = "stays" if subjects == NET_SUBJECT else "stay"
            found["planner"] = f"the planner failed; the {subjects} in force {stay}."
        if trouble := self._planner.trouble:
            found["planner"] = f"{trouble} The paths in force stay until it has planned again."
        if self._installer.stalled:
            found["installer"] = "the installer has stalled; the switches keep their rules."
        return found

    def tick(self) -> None:
        now, rollout = clock.now(), self._controller.rollout
        ran_s, self._ticked_at = min(now - self._ticked_at, PAUSE_S), now
        self._controller.post(self._controller.take_report, self._installer.report(ran_s), now)
        actions = self._controller.tick(now)
        if self._failed_subjects and rollout.converged(now):
            self._failed_subjects.clear()  # what the planner failed at is no longer needed
        if any(work.urgent for work in actions.work):
            self._held_until = now + PLAN_FIRST_S
        if actions.reviewed:
            # Tags are stored before any switch has them, so that a restart does not give them out
            # again. A store that fails is reported, and does not hold up the switches.
            self._save()
        resting = rollout.confirmed is rollout.wanted and self._controller.net.ready
        if now >= self._held_until and (actions.reviewed or not resting):
            self._installer.want(rollout.for_installer(now))
        self._measure(actions, now)
        self._probe(actions)
        self._send_frames(actions)
        for work in actions.work:
            hub.spawn(self._plan, work)

    def end(self) -> None:
        self._installer.want(None)
        self._controller.take_inputs()  # so that the last snapshot has them

    def _tell_apps(self, switch: ConnectedSwitch, mended: bool) -> None:
        """It does not wait for a tick, so that a firewall's rules go back before ours."""
        rollout = self._controller.rollout
        name = rollout.name_of(switch.dpid)
        rollout.announce([EventSwitchReady(switch=name, datapath=switch.datapath, mended=mended)])

    def _plan(self, work: Work) -> None:
        """A job's green thread, which waits for the planner's process."""
        try:
            result = (self._planner.call_apart if work.apart else self._planner.call)(work.do)
        except Exception:
            log.exception("the new %s could not be planned", work.subject)
            result = None
        self._controller.post(self._take_result, work, result)
        self._hurry()

    def _take_result(self, work: Work, result: object) -> None:
        self._controller.wake()
        try:
            work.done(result, clock.now())
        except Exception:
            log.exception("the new %s could not be adopted", work.subject)
            work.done(result := None, clock.now())
        if result is None:
            log.error("the planner failed, and will be asked for the %s again", work.subject)
            self._failed_subjects.add(work.subject)
            return
        self._failed_subjects.discard(work.subject)
        if work.urgent:
            self._held_until = 0.0

    def _measure(self, actions: TickActions, now: float) -> None:
        controller, switches = self._controller, self._switches
        measurements = controller.monitor.measurements
        for dpid in filter(self._answers, actions.senders):
            note = partial(measurements.note_sent, dpid, now)
            switches[dpid].count_sent(actions.senders[dpid], self._posted(note))
        for dpid in filter(self._answers, actions.receivers):
            note = partial(measurements.note_received, dpid, now, switches[dpid].counter_lag_s)
            switches[dpid].count_received(self._posted(note))
        for dpid in filter(self._answers, actions.surveys):
            switches[dpid].survey(self._posted(partial(controller.replanner.surveyed, dpid)))
        for dpid in filter(self._answers, actions.host_polls):
            note = partial(controller.hosts.counted, dpid, now, switches[dpid].counter_lag_s)
            switches[dpid].count_hosts(self._posted(note))
        for dpid in filter(self._answers, actions.queue_polls):
            switches[dpid].list_queued_ports(self._posted(partial(controller.queues.note, dpid)))
        for dpid in filter(self._answers, actions.meter_polls):
            note_meters = partial(controller.service.meters.note, dpid)
            switches[dpid].count_meters(self._posted(note_meters))
        # A sample, probe or question is waited for, so a stalled switch gets those too.
        for dpid, flows in actions.samples.items():
            note = partial(controller.audit.sampler.note, dpid, now)
            switches[dpid].sample(flows, self._posted(note))
        for hop in actions.questions:
            receiver = switches[hop.enters.dpid]
            note = partial(controller.monitor.liveness.counted, hop, now, receiver.counter_lag_s)
            receiver.count_received(self._posted(note), hop.enters.number)

    def _probe(self, actions: TickActions) -> None:
        """Send probes, each switch's followed by an echo that shows how long they were queued."""
        controller, switches = self._controller, self._switches
        ports = defaultdict[int, list[Port]](list)
        for port in actions.probes:
            ports[port.dpid].append(port)
        for dpid in actions.echoes:
            for port in ports[dpid]:
                for frame in controller.probes(port, clock.now()):
                    switches[dpid].send_frame(port.number, frame)
            switches[dpid].echo(partial(self._echoed, dpid, clock.now()))

    def _send_frames(self, actions: TickActions) -> None:
        for port, frame in actions.frames:
            if self._answers(port.dpid):
                self._switches[port.dpid].resubmit(port.number, frame)
        for port, frame in actions.to_ports:
            if self._answers(port.dpid):
                self._switches[port.dpid].send_frame(port.number, frame)

    def _answers(self, dpid: int) -> bool:
        return dpid in self._switches and not self._switches[dpid].stalled

    def _posted(self, note: Callable[[T, float], object]) -> Callable[[T], object]:
        """Posts an answer for the next tick, with the time at which it came."""
        return lambda answer: self._controller.post(note, answer, clock.now())

    def _echoed(self, dpid: int, sent_at: float) -> None:
        self._controller.post(self._controller.echo_answered, dpid, sent_at, clock.now())
