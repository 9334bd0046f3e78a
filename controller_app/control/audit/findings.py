"""The last stage. It takes the samples, runs the checks, and puts what they find into words."""

import logging
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Set
from itertools import islice
from typing import NamedTuple

from controller_app.control.audit.delivery import Deliveries, Ending
from controller_app.control.audit.ports import FROM_LINKS, BlockedPorts, storms
from controller_app.control.audit.rule_changes import RuleChanges
from controller_app.control.audit.samples import KEPT_SAMPLES, Flows, Sampler
from controller_app.control.rollout import Rollout
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import some
from controller_app.network.wiring import Cable
from controller_app.pipeline.foreign_flows import HOOK_PRIORITIES
from controller_app.pipeline.rules import Table

#: Of one switch's foreign flows, so many are named.
NAMED_FLOWS = 3
#: By default, the fail mode standalone begins after so long with no controller.
STANDALONE_S = 15.0

log = logging.getLogger(__name__)


class Finding(NamedTuple):
    """Something that is wrong at some switches."""

    kind: str
    dpids: tuple[int, ...]
    text: str
    #: False if it may well be meant, as by a user's own app.
    is_problem: bool = True


class Audit:
    """It only reads the stages before it."""

    def __init__(self, rollout: Rollout, snapshot: Snapshot) -> None:
        discovery, measurements = rollout.discovery, rollout.monitor.measurements
        self.findings: list[Finding] = []
        self.sampler, self.changes = Sampler(discovery, measurements), RuleChanges(snapshot)
        self._rollout, self._discovery, self._name = rollout, discovery, rollout.name_of
        self._naming = rollout.monitor.naming
        self._deliveries = Deliveries(discovery, measurements)
        self._blocked = BlockedPorts(discovery)
        self._storms: Mapping[Cable, float] = {}

    def tick(self, now: float) -> Mapping[int, list[Flows]]:
        """Returns the switches to ask for a new sample, each with the flows to be counted."""
        sampler, confirmed = self.sampler, self._rollout.confirmed
        if confirmed:
            self._deliveries.follow(confirmed, self._rollout.wanted)
        if sampler.finish(now):
            samples = [*sampler.samples]
            self._deliveries.take(samples)
            self._blocked.take(samples[-1])
            self.changes.take(samples[-1], self._discovery.bridges)
            self._storms = storms(self._discovery, samples) if len(samples) == KEPT_SAMPLES else {}
        self.changes.note_off(self._switched_off())
        known = {finding[:2] for finding in self.findings if finding.is_problem}
        self.findings = [*self._of_tables(), *self._of_ports(), *self._of_rules(now)]
        self.findings += self._of_traffic()
        for finding in self.findings:
            if finding.is_problem and finding[:2] not in known:
                log.error("%s", finding.text)
        if not (confirmed and sampler.is_due(now)):
            return {}
        from_links = ((dpid, FROM_LINKS) for dpid in self._discovery.connected)
        return sampler.start([*from_links, *self._deliveries.next_round(confirmed)], now)

    def _switched_off(self) -> Set[int]:
        discovery, down = self._discovery, self._rollout.monitor.down
        if not (away := discovery.bridges.keys() - discovery.connected) or not down:
            return set()
        return away.difference(*(cable.dpids for cable in discovery.cables if cable not in down))

    def _of_tables(self) -> Iterator[Finding]:
        for dpid, rules in self._rollout.report.rules.items():
            if not (rules.foreign or rules.left_out):
                continue
            name, strange = self._name(dpid), [f for f in rules.foreign if not f.by_an_app]
            for at, flow in enumerate(islice(strange, NAMED_FLOWS), start=1):
                more = f" It has {len(strange) - at:,} more." * (at == NAMED_FLOWS < len(strange))
                command = self._ofctl("del-flows", dpid, *flow.removal)
                text = f"{name} has a flow that is not ours, and that shadows ours: {flow}.{more}"
                yield Finding("foreign_flow", (dpid,), f"{text} To remove it, run {command}")
            if apps := [flow for flow in rules.foreign if flow.by_an_app]:
                listed = some([*map(str, apps)], 2)
                text = f"{name} has flows of an app that take packets before ours: {listed}"
                if any(flow.means_to_go_on for flow in apps):
                    text += (
                        ". To take only hosts' frames, and let them go on, a flow needs a priority "
                        f"from {HOOK_PRIORITIES[0]} to {HOOK_PRIORITIES[-1]}"
                    )
                yield Finding("foreign_flow", (dpid,), text, is_problem=False)
            for table, count in sorted(rules.left_out.items()):
                harm = "cannot send" if table == Table.SOURCE else "get their frames by flooding"
                text = (
                    f"table {table} of {name} is full, and lacks {count:,} of the hosts' flows. "
                    f"Those hosts {harm} until there is room"
                )
                yield Finding("table_full", (dpid,), text)

    def _of_ports(self) -> Iterator[Finding]:
        discovery, name = self._discovery, self._naming.named.name_of_port
        for port in sorted(discovery.roles.looped):
            text = f"{name(port)} gets back all that it sends, as from a loopback plug or a loop"
            yield Finding("looped_port", (port.dpid,), f"{text} behind it, and is not used")
        for port, what in sorted(discovery.barred.items()):
            if discovery.is_up(port):
                command = self._ofctl("mod-port", port.dpid, str(port.number), what)
                text = f"{name(port)} is set to no-{what}. To undo that, run {command}"
                yield Finding("blocked_port", (port.dpid,), text)
        for port in sorted(filter(discovery.is_up, self._blocked.found - discovery.barred.keys())):
            text = (
                f"{name(port)} receives, and sends nothing that it is given. Most likely spanning "
                f"tree (STP or RSTP) blocks it. {self._connect(port.dpid)}"
            )
            yield Finding("blocked_port", (port.dpid,), text)

    def _of_rules(self, now: float) -> Iterator[Finding]:
        for dpid in self.changes.changing(now):
            text = (
                f"the rules of {self._name(dpid)} keep changing, and are put back each time. "
                "Look for another controller or a script that writes to it"
            )
            yield Finding("rules_changing", (dpid,), text)
        wipes = self.changes.wipes(now)
        if wiped := sorted(wipes.keys() & self._discovery.bridges):
            text = (
                f"the rules of {some([*map(self._name, wiped)])} were wiped while no controller "
                "was connected, with no restart. Unless the controller's setting was removed, the "
                "likely cause is the fail mode standalone, in which frames circle for as long as "
                f"the controller is away. {self._connect()}"
            )
            was_long = any(wipes[dpid].away_s >= STANDALONE_S for dpid in wiped)
            yield Finding("rules_wiped", tuple(wiped), text, was_long)

    def _of_traffic(self) -> Iterator[Finding]:
        if cables := sorted(self._storms.keys() & self._discovery.cables):
            links = some([*map(self._naming.named.name_of_part, cables)])
            text = (
                f"a storm: there is far more on {links} than our rules send, up to "
                f"{max(self._storms.values()):,.0f} frames a second. In-band control may be on, "
                f"or a flow that is not ours may flood. {self._connect()}"
            )
            yield self._unless_by_an_app("storm", {d for c in cables for d in c.dpids}, text)
        pairs = defaultdict[Ending, list[str]](list)
        for pair, ending in sorted(self._deliveries.endings.items()):
            pairs[ending].append("from {} to {}".format(*map(self._name, pair)))
        for (last, reached), lost in pairs.items():
            dpids = reached or (last,)
            where = " or ".join(map(self._name, dpids))
            how = f"it reaches {where}, and goes no further" if reached else f"it ends at {where}"
            text = f"traffic {some(lost, 3)} enters, and does not come out: {how}"
            yield self._unless_by_an_app("traffic_lost", dpids, text)

    def _unless_by_an_app(self, kind: str, dpids: Collection[int], text: str) -> Finding:
        rules = self._rollout.report.rules
        apps = any(flow.by_an_app for d in dpids if d in rules for flow in rules[d].foreign)
        return Finding(kind, tuple(sorted(dpids)), text, is_problem=not apps)

    def _ofctl(self, command: str, dpid: int, *arguments: str) -> str:
        versions = "-O", "OpenFlow13,OpenFlow15"
        return f"`{shlex.join(['ovs-ofctl', *versions, command, self._bridge(dpid), *arguments])}`"

    def _connect(self, dpid: int | None = None) -> str:
        bridge = "" if dpid is None else f" {shlex.quote(self._bridge(dpid))}"
        machine = "each switch's" if dpid is None else "its"
        return f"On {machine} machine, run `fatewise connect{bridge} --check`"

    def _bridge(self, dpid: int) -> str:
        return self._discovery.bridges.get(dpid) or "BRIDGE"
