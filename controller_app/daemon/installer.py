"""Keeping the switches' rules equal to the wanted fabric.

Start-up, a reconnect, a takeover, a repair and a new plan are all the same step: read what a switch
has if that is not known, work out the difference, build everywhere, cut over everywhere, and sweep
a little later. The safety net is installed in the time that is left.

No switch can hold up the others. One that stalls or refuses a rule is set aside. The new paths that
need it are withdrawn before any traffic is put on them, and the rest go ahead.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from controller_app.control.rollout import Owed, Rollout, RuleCount, SwitchRules
from controller_app.daemon.net_installer import NetInstaller
from controller_app.daemon.runtime import Runtime
from controller_app.errors import FatewiseError
from controller_app.openflow.channel import Answer
from controller_app.openflow.installed import InstalledRules
from controller_app.openflow.switch import ConnectedSwitch
from controller_app.pipeline.caches import trim_caches
from controller_app.pipeline.difference import SWEEP_AFTER_S, Change, Update
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.switch_intent import switch_intents

#: The longest that one step works on the safety net, while no path is due.
NET_STEP_S = 0.25
_NO_ROOM = "TABLE_FULL", "OUT_OF_GROUPS", "OUT_OF_BUCKETS"
#: How long until a switch that refused a rule is tried again: at first, and at most.
RETRY_S, LONGEST_RETRY_S = 5.0, 60.0
#: Each switch's flows are counted this often.
COUNT_S = 2.0
#: All rules are read back too, one switch at a time, at this pace and no more often than this.
AUDITED_RULES_PER_S = 2000
AUDIT_S = 5.0

log = logging.getLogger(__name__)


@dataclass
class _Refusal:
    text: str
    wait_s: float
    retry_at: float


class Installer:
    """Sends each switch the difference between the rules that it has and the wanted ones."""

    def __init__(
        self, rollout: Rollout, switches: Mapping[int, ConnectedSwitch], runtime: Runtime
    ) -> None:
        self._rollout = rollout
        self._switches, self._runtime = switches, runtime
        self._rules: dict[ConnectedSwitch, InstalledRules] = {}
        self._by_dpid: dict[int, InstalledRules] = {}
        self._net = NetInstaller(rollout.net, self._by_dpid, runtime.now)
        self._refusals: dict[int, _Refusal] = {}
        self._read_again_at: dict[InstalledRules, float] = {}
        self._aside: set[int] = set()
        self._withdrawn: Fabric | None = None
        self._intents = switch_intents(Fabric())
        self._count_at = self._audit_at = 0.0

    def step(self, fabric: Fabric) -> None:
        """Do whatever is due. This waits for the switches, so give it a green thread of its own."""
        rollout = self._rollout
        self._read()
        self._judge()
        unread = any(k.tables is None and not k.switch.stalled for k in self._rules.values())
        if not rollout.may_install(self._runtime.now()) or (unread and not rollout.confirmed):
            return
        self._net.make_room()
        behind = any(k.in_service and k.intent is None for k in self._rules.values())
        if (behind or fabric is not rollout.confirmed) and fabric is not self._withdrawn:
            self._roll_out(fabric)
        self._sweep()
        self._audit()
        self._work_on_net(fabric)
        rollout.rules_counted(
            {
                switch.dpid: RuleCount(rules.flow_count, rules.group_count, len(rules.stale))
                for switch, rules in self._rules.items()
                if rules.tables
            },
            {
                switch.dpid: SwitchRules(rules.tables, rules.net, switch.group_ids)
                for switch, rules in self._rules.items()
                if rules.tables
            },
        )

    def _read(self) -> None:
        switches = list(self._switches.values())
        self._rules = {s: self._rules.get(s) or InstalledRules(s) for s in switches}
        self._by_dpid.clear()
        self._by_dpid |= {switch.dpid: rules for switch, rules in self._rules.items()}
        for switch, rules in self._rules.items():
            known, now = rules.tables is not None, self._runtime.now()
            if found := rules.finish_reading(now):
                if known:
                    log.warning(
                        "mending the rules of switch %s", self._rollout.name_of(switch.dpid)
                    )
                elif switch.open:
                    self._rollout.rules_found(switch.dpid, found, rules.net, now)
                self._runtime.give_way()
            elif rules.miscounted or not (known or now < self._read_again_at.get(rules, now)):
                self._read_again_at.pop(rules, None)
                rules.start_reading()

    def _judge(self) -> None:
        """Say which switches are in trouble, and which of those are set aside."""
        rollout, now = self._rollout, self._runtime.now()
        troubles, aside = {}, set()
        for switch, rules in self._rules.items():
            dpid, refusal = switch.dpid, self._refusals.get(switch.dpid)
            if switch.stalled or (refusal and now < refusal.retry_at):
                aside.add(dpid)
            elif refusal and rules.intent and dpid not in self._aside and rollout.settled(now):
                del self._refusals[dpid]
            if switch.stalled or dpid in self._refusals:
                what = "does not answer" if switch.stalled else self._refusals[dpid].text
                troubles[dpid] = f"switch {self._rollout.name_of(dpid)} {what}"
        for text in {*troubles.values()} - {*rollout.troubles.values()}:
            log.error("%s", text)
        self._aside = aside
        rollout.switches_judged(troubles, aside)

    def _roll_out(self, fabric: Fabric) -> None:
        intents = self._intents = switch_intents(fabric, self._intents)
        updates: dict[InstalledRules, Update] = {}
        answers: dict[InstalledRules, Answer] = {}
        for switch, rules in self._rules.items():
            if rules.tables and rules.in_service and rules.intent != intents[switch.dpid]:
                updates[rules] = update = rules.update_to(intents[switch.dpid])
                answers |= self._apply({rules: update.build})  # while the next is worked out
            elif not rules.in_service:
                rules.intent = None
        for built in (False, True):
            if built:
                answers = self._apply({k: u.cut_over for k, u in updates.items()}, atomic=True)
            late = self._wait_for(answers, fabric.revision)
            self._note_refusals()
            updates = {k: u for k, u in updates.items() if k.in_service and k not in late}
            sound = {s.dpid for s, k in self._rules.items() if k in updates or k.intent}
            if self._rollout.withdraw(fabric, sound, built, self._runtime.now()):
                self._withdrawn = fabric
                self._judge()
                return
        safe_at = self._runtime.now() + SWEEP_AFTER_S
        for rules in updates:
            rules.intent = intents[rules.switch.dpid]
            rules.stale = {change: min(at, safe_at) for change, at in rules.stale.items()}
        self._judge()
        confirmed = {switch.dpid for switch in self._rules if switch.open} & sound
        self._rollout.rules_confirmed(fabric, confirmed, self._runtime.now())

    def _wait_for(
        self, answers: Mapping[InstalledRules, Answer], revision: int
    ) -> set[InstalledRules]:
        """Returns those that have stalled or gone without an answer."""
        late, since = set(), self._runtime.now()
        for rules, answer in answers.items():
            self._rollout.owed = Owed(rules.switch.dpid, revision, since)
            if not rules.switch.wait(answer):
                late.add(rules)
        self._rollout.owed = None
        return late

    def _work_on_net(self, fabric: Fabric) -> None:
        until = self._runtime.now() + NET_STEP_S
        while self._net.step() and self._rollout.wanted is fabric and self._runtime.now() < until:
            self._runtime.give_way()

    def _sweep(self) -> None:
        now, due = self._runtime.now(), {}
        for rules in self._rules.values():
            if rules.in_service and rules.intent:
                due[rules] = [change for change, safe_at in rules.stale.items() if safe_at <= now]
                for change in due[rules]:
                    del rules.stale[change]
        self._apply({rules: changes for rules, changes in due.items() if changes})
        self._note_refusals()

    def _audit(self) -> None:
        now, serving = self._runtime.now(), [k for k in self._rules.values() if k.in_service]
        if now >= self._count_at:
            self._count_at = now + COUNT_S
            for rules in serving:
                rules.count()
            trim_caches(sum(rules.flow_count for rules in serving))
        oldest = min(serving, key=lambda rules: rules.read_at, default=None)
        if oldest and oldest.tables and now >= max(self._audit_at, oldest.read_at + AUDIT_S):
            count = oldest.flow_count + oldest.group_count
            self._audit_at, oldest.read_at = now + count / AUDITED_RULES_PER_S, now
            oldest.start_reading()

    def _apply(
        self, changes_of: Mapping[InstalledRules, list[Change]], atomic: bool = False
    ) -> dict[InstalledRules, Answer]:
        answers = {}
        for rules, changes in changes_of.items():
            if changes:
                try:
                    answers[rules] = rules.apply(changes, atomic)
                except FatewiseError as error:
                    rules.switch.errors.append(str(error))
            self._runtime.give_way()
        return answers

    def _note_refusals(self) -> None:
        for switch, rules in self._rules.items():
            if switch.errors and rules.tables:
                if rules.net.flows and any(cause in switch.errors[0] for cause in _NO_ROOM):
                    self._net.give_way_at(rules)
                else:
                    self._refused(rules)

    def _refused(self, rules: InstalledRules) -> None:
        switch, now = rules.switch, self._runtime.now()
        earlier = self._refusals.get(switch.dpid)
        if earlier and now < earlier.retry_at:  # even what it had before is too much for it
            self._read_again_at[rules] = earlier.retry_at
        else:
            wait_s = min(2 * earlier.wait_s, LONGEST_RETRY_S) if earlier else RETRY_S
            text = f"refused a rule: {switch.errors[0]}"
            self._refusals[switch.dpid] = _Refusal(text, wait_s, now + wait_s)
        switch.errors.clear()
        rules.forget()
