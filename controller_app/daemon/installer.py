"""Keeping the switches' rules equal to the wanted fabric and safety net.

Start-up, a reconnect, a takeover, a repair and a new plan are all the same step: read what a switch
has if that is not known, work out the difference, build everywhere, cut over everywhere, and sweep
a little later. The net is sent in the time that is left, a slice at a time, so paths never wait for
more than one slice.

No switch can hold up the others. One that stalls or refuses a rule is set aside. The new paths that
need it are withdrawn before any traffic is put on them, and the rest go ahead. The old paths that
it may still send on are not swept until it has confirmed an update, or its link there is down.

The installer waits for switches, so it runs in a green thread of its own. It changes nothing in the
controller: each tick takes its `report`, and gives it what is `Wanted`.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Set
from dataclasses import replace
from typing import Any

from controller_app.control.state.installation import (
    InstallReport,
    Owed,
    Wanted,
)
from controller_app.daemon.switch_checks import SwitchChecks
from controller_app.errors import FatewiseError
from controller_app.network.wiring import Cable
from controller_app.openflow import clock
from controller_app.openflow.channel import Answer
from controller_app.openflow.framework import hub
from controller_app.openflow.installed import InstalledRules
from controller_app.openflow.switch import ConnectedSwitch
from controller_app.pipeline.difference import SWEEP_AFTER_S, Change, Update, difference
from controller_app.pipeline.fabric import Departure, Fabric, departures, withdrawal
from controller_app.pipeline.net_update import Generations, NetStages, Stage
from controller_app.pipeline.rules import Table, Tables
from controller_app.pipeline.safety_net import NetIntent
from controller_app.pipeline.switch_intent import switch_intents

#: The longest that one step works on the net, and how many of its changes are sent at once.
NET_STEP_S, NET_SLICE = 0.25, 300
_NO_ROOM = "TABLE_FULL", "OUT_OF_GROUPS", "OUT_OF_BUCKETS"
_NET_TABLES = {Table.TURN, Table.RETRY}
#: A step waits for a silent switch until that is disconnected, and never for so long.
STALL_S = 20.0

log = logging.getLogger(__name__)


class Installer:
    """Sends each switch the difference between the rules that it has and the wanted ones."""

    def __init__(
        self,
        remembered: Fabric,
        switches: Mapping[int, ConnectedSwitch],
        hurry: Callable[[], object],
        on_read: Callable[[ConnectedSwitch, bool], object],
    ) -> None:
        """The switches are taken to have `remembered` until they confirm something.

        `on_read` gets a switch that was unknown, or with True one that has to be mended. It is
        called before any rule is sent there.
        """
        self._hurry, self._on_read, self._checks = hurry, on_read, SwitchChecks(switches)
        #: The fabric in force, and those that were withdrawn after their cut-over had been sent.
        self._in_switches = [remembered]
        self._next: Wanted | None = None
        self._report = InstallReport()
        self._intents = switch_intents(Fabric())
        self._answers: Mapping[InstalledRules, Answer] = {}
        self._net: NetIntent | None = None
        #: Installs `_net`. It yields True to go on, and False to wait for the next step.
        self._net_slices: Iterator[bool] = iter(())
        #: The switches that are to be rid of their net, to make room.
        self._full: set[int] = set()
        self._running = self._failed = False
        #: For how long the controller has run while a step made no progress.
        self._still_s = 0.0

    @property
    def stalled(self) -> bool:
        return self._still_s > STALL_S

    def want(self, wanted: Wanted | None) -> None:
        """For the next step. It replaces one that has not been begun."""
        self._next = wanted
        if wanted and not self._running:
            self._running = True
            hub.spawn(self._run)

    def report(self, ran_s: float) -> InstallReport:
        """What has happened is in one report only, and only of connections that are still open."""
        if self._failed:
            raise FatewiseError("a part of the controller has failed; see above.")
        self._still_s += ran_s * self._running
        report, checks, now = self._report, self._checks, clock.now()
        self._report = report._replace(
            found={}, mended=set(), confirmed_by=None, withdrawal=None, full=set()
        )
        connected = {dpid: rules for dpid, rules in checks.rules.items() if rules.switch.open}
        late = {k.switch.dpid for k, answer in self._answers.items() if not answer.done.is_set()}
        troubles = checks.troubles
        return report._replace(
            owed=report.owed._replace(dpids=late) if report.owed and late else None,
            net_is_whole=all(
                rules.whole_net is report.net_in_force and not self._lacks_detours(rules)
                for rules in connected.values()
            ),
            troubles=troubles,
            set_aside={dpid for dpid in troubles if checks.is_set_aside(dpid, now)},
            found={dpid: rules for dpid, rules in report.found.items() if dpid in connected},
            confirmed_by=report.confirmed_by and connected.keys() & report.confirmed_by,
        )

    def _run(self) -> None:
        """The green thread. It ends when no tick has asked for more."""
        try:
            while wanted := self._next:
                self._next = None
                self._step(wanted)
                self._still_s = 0.0
        except Exception:
            log.exception("the installer has failed")
            self._failed = True
        self._running = False

    def _give_way(self) -> None:
        self._still_s = 0.0
        hub.sleep(0)

    def _step(self, wanted: Wanted) -> None:
        self._checks.end_refusals(wanted.recovered)
        found_some, rules_of = self._read(), self._checks.rules
        fabric, confirmed = wanted.fabric, self._report.confirmed
        # With no paths of its own, a tick may take over those that were found.
        if not wanted.may_install or (found_some and not fabric.path_sets):
            return
        if wanted.net and wanted.net is not self._net:
            self._net, self._net_slices = wanted.net, self._install_net(wanted.net)
        for dpid in [d for d in self._full if d in rules_of and rules_of[d].in_service]:
            self._full.remove(dpid)
            rules_of[dpid].apply_to_net(difference(rules_of[dpid].net, Tables()).in_order)
            rules_of[dpid].settle_net()
        serving = [rules for rules in rules_of.values() if rules.in_service]
        behind = any(rules.intent is None or self._lacks_detours(rules) for rules in serving)
        if behind or not confirmed or confirmed.revision != fabric.revision:
            self._roll_out(fabric)
        self._sweep(wanted.down)
        self._checks.audit(clock.now())
        self._work_on_net(fabric)
        self._note_rules()

    def _note_rules(self) -> None:
        """The report has the switches' rules as they are between two updates."""
        known = {dpid: rules for dpid, rules in self._checks.rules.items() if rules.tables}
        self._report = self._report._replace(rules={d: k.frozen() for d, k in known.items()})

    def _tell(self, **news: Any) -> None:
        """Report news. The next step waits for a tick that has read it."""
        self._report, self._next = self._report._replace(**news), None
        self._hurry()

    def _read(self) -> bool:
        """Returns whether the tables of a switch have come in of which nothing was known."""
        found_some = False
        for rules, mended in self._checks.read(clock.now()):
            dpid, report = rules.switch.dpid, self._report
            self._on_read(rules.switch, mended)
            if mended:
                self._report = report._replace(mended={*report.mended, dpid})
            else:
                found_some = True
                self._tell(found={**report.found, dpid: rules.frozen()})
            self._give_way()
        return found_some

    # Paths

    def _roll_out(self, fabric: Fabric) -> None:
        intents = self._intents = switch_intents(fabric, self._intents)
        rules_of = self._checks.rules
        updates: dict[InstalledRules, Update] = {}
        answers: dict[InstalledRules, Answer] = {}
        for dpid, rules in rules_of.items():
            if fabric.local_repair:
                intents[dpid] = replace(intents[dpid], detours=rules.detours)
            if not rules.in_service:
                rules.miss_update()
            elif rules.intent != intents[dpid]:
                updates[rules] = update = rules.update_to(intents[dpid])
                answers |= self._apply({rules: update.build})  # while the next is worked out
        for cut_over in (False, True):
            if cut_over:
                self._in_switches.append(fabric)
                answers = self._apply({k: u.cut_over for k, u in updates.items()}, atomic=True)
            late = self._wait_for(answers, fabric.revision)
            self._note_refusals()
            updates = {k: u for k, u in updates.items() if k.in_service and k not in late}
            sound = {dpid for dpid, rules in rules_of.items() if rules in updates or rules.intent}
            if withdrawn := withdrawal(self._in_switches[0], fabric, sound, cut_over):
                self._tell(withdrawal=withdrawn)
                return
        for rules in updates:
            rules.confirm(intents[rules.switch.dpid], clock.now() + SWEEP_AFTER_S)
        self._note_rules()
        self._tell(confirmed=fabric, confirmed_by=sound, kept=self._to_keep(fabric, sound))
        self._in_switches = [fabric]

    def _to_keep(self, fabric: Fabric, sound: Set[int]) -> set[Departure]:
        """What the switches that have missed this update may still send on, and it has not."""
        foreign = {far.port.dpid for far in fabric.inter_domain.neighbours.values()}
        away = {dpid for cable in fabric.cables for dpid in cable.dpids} - sound - foreign
        kept = {each for each in self._report.kept if each.dpid in away}
        for old in self._in_switches:
            if old.path_sets is not fabric.path_sets or old.reserved is not fabric.reserved:
                kept |= departures(old, away) - departures(fabric, away)
        return {each for each in kept if each.first_link in fabric.cables}

    def _wait_for(
        self, answers: Mapping[InstalledRules, Answer], revision: int
    ) -> set[InstalledRules]:
        """Returns the switches that have stalled or gone without an answer."""
        self._answers = answers
        self._report = self._report._replace(owed=Owed(revision, clock.now(), set()))
        late = {rules for rules, answer in answers.items() if not rules.switch.wait(answer)}
        self._answers = {}
        return late

    def _sweep(self, down: Set[Cable]) -> None:
        now, tags = clock.now(), defaultdict[int, set[tuple[int, int]]](set)
        for tag, hops in (each.path for each in self._report.kept if each.first_link not in down):
            for port in (port for hop in hops for port in hop):
                tags[port.dpid].add((port.number, tag))
        serving = {d: k for d, k in self._checks.rules.items() if k.in_service and k.intent}
        for dpid in tags.keys() & serving:
            serving[dpid].keep(tags[dpid], now + SWEEP_AFTER_S)
        due = {rules: rules.take_removals(now) for rules in serving.values()}
        self._apply({rules: changes for rules, changes in due.items() if changes})
        self._note_refusals()

    def _apply(
        self, changes_of: Mapping[InstalledRules, list[Change]], atomic: bool = False
    ) -> dict[InstalledRules, Answer]:
        answers = {}
        for rules, changes in changes_of.items():
            if changes and (answer := rules.apply(changes, atomic)):
                answers[rules] = answer
            self._give_way()
        return answers

    def _note_refusals(self) -> None:
        for rules in self._checks.rules.values():
            if not ((errors := rules.switch.errors) and rules.tables):
                continue
            full, is_mended = set[int](), False
            if "TABLE_FULL" in errors[0]:
                full, is_mended = rules.room.ask_which_are_full(rules.tables, rules.net)
            net_is_in_the_way = rules.net.flows and (not full or full & _NET_TABLES)
            if is_mended:
                rules.forget()
            elif net_is_in_the_way and any(cause in errors[0] for cause in _NO_ROOM):
                self._shrink_net_at(rules)
            else:
                self._checks.note_refusal(rules, clock.now())

    # The safety net

    def _work_on_net(self, fabric: Fabric) -> None:
        until = clock.now() + NET_STEP_S
        while next(self._net_slices, False) and clock.now() < until:
            if self._next and self._next.fabric.revision != fabric.revision:
                return
            self._give_way()

    def _install_net(self, net: NetIntent) -> Iterator[bool]:
        generations = Generations(net)
        for dpid in net.steps:
            while not ((rules := self._checks.rules.get(dpid)) and rules.in_service):
                yield False
            generations.note(dpid, rules.net)
            yield True
        stages = NetStages(net, generations.chosen_ids())
        for stage in (stages.cleared, stages.built, stages.entered):
            for dpid in net.steps:
                while not (yield from self._send_net_stage(dpid, stage)):
                    yield False
        for rules in self._checks.rules.values():
            rules.settle_net()
        while any(map(self._lacks_detours, self._checks.rules.values())):
            yield False  # the next step's update takes local repairs off the old net
        self._report = self._report._replace(net_in_force=net)
        yield from self._sweep_net(net, stages)

    def _sweep_net(self, net: NetIntent, stages: NetStages) -> Iterator[bool]:
        has_old = any(stages.has_old_layers(rules.net) for rules in self._checks.rules.values())
        safe_at = clock.now() + SWEEP_AFTER_S * has_old
        while clock.now() < safe_at:
            yield False
        while True:  # a switch that reconnects, or whose rules were changed, is checked again
            for dpid, rules in self._checks.rules.items():
                if rules.whole_net is not net and (
                    dpid in net.away or (yield from self._send_net_stage(dpid, stages.swept))
                ):
                    rules.confirm_net(net)
            yield False

    def _lacks_detours(self, rules: InstalledRules) -> bool:
        return self._intents.fabric.local_repair and rules.in_service and rules.lacks_detours

    def _send_net_stage(self, dpid: int, stage: Stage) -> Generator[bool, None, bool]:
        """Returns whether the switch has come to this stage of the net."""
        if not ((rules := self._checks.rules.get(dpid)) and rules.in_service):
            return False
        known = rules.net
        flows = stage(dpid, known.flows)
        changes = [] if flows == known.flows else difference(known, Tables.of(flows, {})).in_order
        for start in range(0, len(changes), NET_SLICE):
            if not rules.wait_until_applied():  # or a path's refusal would count as the net's
                return False
            answer = rules.apply_to_net(changes[start : start + NET_SLICE])
            known = rules.net
            answered = rules.switch.wait(answer)
            if rules.switch.errors:
                self._shrink_net_at(rules)
            yield answered
            if not (answered and rules.in_service and rules.net is known):
                return False
        yield True
        return True

    def _shrink_net_at(self, rules: InstalledRules) -> None:
        """The switch has refused a rule of the net, or has no room. It is to get a smaller one."""
        self._full.add(rules.switch.dpid)
        self._net, self._net_slices = None, iter(())
        self._tell(full={*self._report.full, rules.switch.dpid})
        rules.forget()
