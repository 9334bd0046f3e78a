"""What one switch has of our rules, as far as is known, and keeping that knowledge true."""

from collections import Counter
from collections.abc import Set
from math import inf

from controller_app.control.state.installation import SwitchRules
from controller_app.errors import FatewiseError
from controller_app.openflow.channel import Answer
from controller_app.openflow.decoder import split_off_foreign
from controller_app.openflow.switch import ConnectedSwitch
from controller_app.openflow.table_room import TableRoom
from controller_app.pipeline.compiler import Compiler
from controller_app.pipeline.difference import (
    AddGroup,
    Change,
    DeleteFlow,
    DeleteGroup,
    Update,
    after,
    difference,
)
from controller_app.pipeline.foreign_flows import ForeignFlow
from controller_app.pipeline.local_repair import Detours, detours_in
from controller_app.pipeline.rules import Rules, Table, Tables, groups_of
from controller_app.pipeline.safety_net import NetIntent, split_off_net
from controller_app.pipeline.switch_intent import SwitchIntent


class InstalledRules:
    """The rules that one switch is believed to have, checked now and then against it."""

    def __init__(self, switch: ConnectedSwitch) -> None:
        self.switch = switch
        #: All but the safety net's. None until they are read, and after a refusal.
        self.tables: Tables | None = None
        self.net = Tables()
        #: The net that it is known to have whole, with no rule of another.
        self.whole_net: NetIntent | None = None
        #: The intent that the tables are known to fulfil.
        self.intent: SwitchIntent | None = None
        #: The removals still to be made, in order, and from when each is safe.
        self.stale: dict[Change, float] = {}
        self.read_at = -inf
        #: Whether the switch's count of our flows has differed from ours.
        self.miscounted = False
        self.room = TableRoom(switch)
        self._foreign: tuple[ForeignFlow, ...] = ()
        #: The tables and priorities of apps' flows, as far as `_foreign` has been marked with them.
        self._apps_flows = frozenset[tuple[int, int]]()
        #: How many groups are in both `tables` and `net`.
        self._shared = 0
        self._compiler = Compiler()
        self._applied: Answer | None = None
        self._frozen: SwitchRules | None = None
        #: The net as it was when last whole, the detours in that, and those that the paths have.
        self._settled_net = Tables()
        self._detours: Detours | None = None
        self._confirmed_detours: Detours = {}
        self._reading: tuple[Tables | None, Tables, list[Answer]] | None = None

    @property
    def in_service(self) -> bool:
        return self.tables is not None and self.switch.open and not self.switch.stalled

    @property
    def flow_count(self) -> int:
        return len(self.tables.flows) + len(self.net.flows) if self.tables else 0

    @property
    def group_count(self) -> int:
        return len(self.tables.groups) + len(self.net.groups) - self._shared if self.tables else 0

    @property
    def detours(self) -> Detours:
        if self._detours is None:
            self._detours = detours_in(self._settled_net)
        return self._detours

    @property
    def lacks_detours(self) -> bool:
        """Whether its paths have yet to follow its net. That matters only for local repair."""
        return self._confirmed_detours != self.detours

    def settle_net(self) -> None:
        """Frames may now be led into the net that it has."""
        self._settled_net, self._detours = self.net, None

    def frozen(self) -> SwitchRules:
        """As they are now. The groups' ids are copied only if the tables have changed."""
        assert self.tables
        self._credit_apps()
        old, counts = self._frozen, (self.flow_count, self.group_count, len(self.stale))
        same = old and old.paths is self.tables and old.net is self.net
        ids = old.group_ids if old and same else dict(self.switch.encoder.ids)
        self._frozen = SwitchRules(
            self.tables, self.net, ids, *counts, self._foreign, self.room.left_out
        )
        return self._frozen

    def update_to(self, intent: SwitchIntent) -> Update:
        """The changes to make. Unless `confirm` follows, the next update compares all rules."""
        assert self.tables
        if self.intent and not self.room.limits:
            wanted, (flows, groups) = self._compiler.revise(intent)
            spare = Rules(
                [*(each.key for each in self.stale if isinstance(each, DeleteFlow)), *flows],
                [*(each.group for each in self.stale if isinstance(each, DeleteGroup)), *groups],
            )
        else:
            self._compiler = Compiler(self.switch.has_meters)
            wanted, spare = self._compiler.revise(intent)[0], None
            wanted = self.room.fitted(self.tables, wanted) if self.room.limits else wanted
        update = difference(self.tables, wanted, spare)
        self.intent = None
        if self.stale:  # a group stays for as long as a flow that uses it
            newly = (c for c in update.sweep if isinstance(c, DeleteFlow) and c not in self.stale)
            for group in groups_of([self.tables.flows[change.key] for change in newly]):
                self.stale.pop(DeleteGroup(group), None)
        self.stale = {change: self.stale.get(change, inf) for change in update.sweep}
        return update

    def confirm(self, intent: SwitchIntent, sweep_at: float) -> None:
        """All switches have cut over, so the old rules may go at `sweep_at`."""
        self.intent, self._confirmed_detours = intent, intent.detours
        self.stale = {change: min(at, sweep_at) for change, at in self.stale.items()}

    def keep(self, tags: Set[tuple[int, int]], until: float) -> None:
        """Put off the removal of all that frames need which come in with these ports and tags."""
        assert self.tables
        flows = [
            change
            for change in self.stale
            if isinstance(change, DeleteFlow)
            and (
                change.key.table != Table.PATH
                or (change.key.match.in_port, change.key.match.vlan_vid) in tags
            )
        ]
        groups = groups_of([self.tables.flows[change.key] for change in flows])
        for change in self.stale.keys() & {*flows, *map(DeleteGroup, groups)}:
            self.stale[change] = max(self.stale[change], until)

    def miss_update(self) -> None:
        self.intent = None

    def take_removals(self, now: float) -> list[Change]:
        """Those that are safe by now."""
        due = [change for change, safe_at in self.stale.items() if safe_at <= now]
        for change in due:
            del self.stale[change]
        return due

    def apply(self, changes: list[Change], atomic: bool) -> Answer | None:
        """None if they cannot be encoded for this switch, which counts as its refusal."""
        assert self.tables
        self.tables = after(self.tables, changes)
        try:
            self._applied = self.switch.apply(self._beside(self.net, changes), atomic)
        except FatewiseError as error:
            self.switch.errors.append(str(error))
            return None
        return self._applied

    def wait_until_applied(self) -> bool:
        """Whether the switch has answered all that `apply` sent, and has no refusal pending."""
        return (not self._applied or self.switch.wait(self._applied)) and not self.switch.errors

    def apply_to_net(self, changes: list[Change]) -> Answer:
        assert self.tables
        self.net, self.whole_net = after(self.net, changes), None
        return self.switch.apply(self._beside(self.tables, changes), False)

    def confirm_net(self, net: NetIntent) -> None:
        self.whole_net = net
        self.settle_net()

    def forget(self) -> None:
        """The tables are to be read again."""
        self.switch.errors.clear()
        self.tables = self.intent = self._reading = None
        self.stale, self.net, self.whole_net = {}, Tables(), None

    def count(self) -> None:
        """The cheap check. It finds flows that were added or removed, and not changed ones."""
        expected = self.flow_count

        def compare(ours: int, others: int) -> None:
            self.miscounted = ours != expected
            if others != self.room.foreign.total() and not self.switch.datapath.socket.apps_flows:
                self.read_at = -inf  # it is the next to be read back

        self.switch.count_flows(compare)

    def start_reading(self, now: float) -> None:
        self.read_at = now
        if self._reading is None:
            self._reading = self.tables, self.net, self.switch.list_rules()

    def finish_reading(self, now: float) -> Tables | None:
        """The tables, if a reading has just come in and they are not as was thought."""
        if self._reading is None or not all(a.done.is_set() for a in self._reading[2]):
            return None
        (tables, net, listings), self._reading = self._reading, None
        flows, others = split_off_foreign(self.switch.dialect, listings[0].body)
        self._note_foreign(others)
        if tables is not self.tables or net is not self.net:  # they were changed meanwhile
            return None
        self.read_at, self.miscounted = now, False
        believed = tables and Tables(
            {**tables.flows, **net.flows}, {**tables.groups, **net.groups}, tables.meters
        )
        if not (
            found := self.switch.rules_unless(believed, flows, *(a.body for a in listings[1:]))
        ):
            return None
        self.forget()
        self.tables, self.net = split_off_net(found)
        self.settle_net()
        self._shared = len(self.tables.groups) + len(self.net.groups) - len(found.groups)
        return self.tables

    def _note_foreign(self, flows: list[ForeignFlow]) -> None:
        self.room.foreign = Counter(flow.key.table for flow in flows)
        taking = (flow for flow in flows if flow.takes_packets)
        self._foreign = tuple(sorted(taking, key=lambda flow: (flow.key.table, -flow.key.priority)))
        self._apps_flows = frozenset()

    def _credit_apps(self) -> None:
        """An app may claim a flow after it was read, by adding it again."""
        if (apps := self.switch.datapath.socket.apps_flows) != self._apps_flows:
            self._foreign = tuple(f._replace(by_an_app=f.key[:2] in apps) for f in self._foreign)
            self._apps_flows = frozenset(apps)

    def _beside(self, other: Tables, changes: list[Change]) -> list[Change]:
        """A group that the switch's other rules have is there already, and must stay."""
        sent = []
        for change in changes:
            if isinstance(change, (AddGroup, DeleteGroup)) and change.group in other.groups:
                self._shared += 1 if isinstance(change, AddGroup) else -1
            else:
                sent.append(change)
        return sent
