"""Which rules the connected switches really have, and which switches fail to take new ones."""

from collections.abc import Iterator, Mapping, Set
from typing import NamedTuple

from controller_app.openflow.installed import InstalledRules
from controller_app.openflow.switch import ConnectedSwitch
from controller_app.pipeline.caches import trim_caches

#: How long until a switch that refused a rule is tried again: at first, and at most.
RETRY_S, LONGEST_RETRY_S = 5.0, 60.0
#: Each switch's flows are counted this often.
COUNT_S = 2.0
#: All rules are read back too, one switch at a time, at this pace and no more often than this.
AUDITED_RULES_PER_S, AUDIT_S = 2000, 5.0
#: A switch with a full table is asked this often whether that has been made larger.
LIMITS_S = 5.0


class _Refusal(NamedTuple):
    cause: str
    wait_s: float
    retry_at: float


class SwitchChecks:
    """Reads the switches' tables, at first and now and then, and remembers their refusals."""

    def __init__(self, switches: Mapping[int, ConnectedSwitch]) -> None:
        """`switches` is by dpid, and changes as they come and go."""
        #: By dpid, as of the last `read`.
        self.rules: Mapping[int, InstalledRules] = {}
        self._switches = switches
        self._refusals: dict[int, _Refusal] = {}
        self._read_again_at: dict[InstalledRules, float] = {}
        self._count_at = self._audit_at = self._limits_at = 0.0

    @property
    def troubles(self) -> dict[int, str]:
        """What is wrong with each switch that does not answer, or has refused a rule."""
        return {
            dpid: "does not answer" if switch.stalled else self._refusals[dpid].cause
            for dpid, switch in self._switches.items()
            if switch.stalled or dpid in self._refusals
        }

    def is_set_aside(self, dpid: int, now: float) -> bool:
        refusal = self._refusals.get(dpid)
        return self._switches[dpid].stalled or (refusal is not None and now < refusal.retry_at)

    def read(self, now: float) -> Iterator[tuple[InstalledRules, bool]]:
        """Yields each switch whose tables have come in, with True if they are not as believed."""
        by_switch = {rules.switch: rules for rules in self.rules.values()}
        for dpid, refusal in self._refusals.items():  # one that has reconnected may have rebooted
            if dpid in self._switches and self._switches[dpid] not in by_switch:
                self._refusals[dpid] = refusal._replace(retry_at=now)
        self.rules = {d: by_switch.get(s) or InstalledRules(s) for d, s in self._switches.items()}
        self._read_again_at = {k: at for k, at in self._read_again_at.items() if k.switch.open}
        for rules in self.rules.values():
            known = rules.tables is not None
            if rules.finish_reading(now):
                yield rules, known
            elif rules.miscounted or not (known or now < self._read_again_at.get(rules, now)):
                self._read_again_at.pop(rules, None)
                rules.start_reading(now)

    def audit(self, now: float) -> None:
        serving = [rules for rules in self.rules.values() if rules.in_service]
        if now >= self._count_at:
            self._count_at = now + COUNT_S
            for rules in serving:
                rules.count()
                if rules.tables and rules.room.takes_more(rules.tables):
                    rules.miss_update()
            trim_caches(sum(rules.flow_count for rules in serving))
        if now >= self._limits_at:
            self._limits_at = now + LIMITS_S
            for rules in serving:
                rules.room.ask_again()
        oldest = min(serving, key=lambda rules: rules.read_at, default=None)
        if oldest and now >= max(self._audit_at, oldest.read_at + AUDIT_S):
            self._audit_at = now + (oldest.flow_count + oldest.group_count) / AUDITED_RULES_PER_S
            oldest.start_reading(now)

    def note_refusal(self, rules: InstalledRules, now: float) -> None:
        """Sets the switch aside, for twice as long as last time. Its tables are read again."""
        switch, earlier = rules.switch, self._refusals.get(rules.switch.dpid)
        if earlier and now < earlier.retry_at:  # refused while set aside: send nothing more
            self._read_again_at[rules] = earlier.retry_at
        else:
            wait_s = min(2 * earlier.wait_s, LONGEST_RETRY_S) if earlier else RETRY_S
            cause = f"refused a rule: {switch.errors[0]}"
            self._refusals[switch.dpid] = _Refusal(cause, wait_s, now + wait_s)
        rules.forget()

    def end_refusals(self, recovered: Set[int]) -> None:
        """Forget the refusal of each of these switches that has confirmed its rules."""
        for dpid in self.rules.keys() & recovered:
            if self.rules[dpid].intent:
                self._refusals.pop(dpid, None)
