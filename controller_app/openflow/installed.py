"""What one switch has of our rules, as far as is known, and keeping that knowledge true."""

from math import inf

from controller_app.openflow.channel import Answer
from controller_app.openflow.switch import ConnectedSwitch
from controller_app.pipeline.difference import Change, after
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.switch_intent import SwitchIntent


class InstalledRules:
    """The rules that one switch is believed to have, checked now and then against it."""

    def __init__(self, switch: ConnectedSwitch) -> None:
        self.switch = switch
        #: None until they are read, and after a refusal has left them in doubt.
        self.tables: Tables | None = None
        #: The intent that the tables are known to fulfil.
        self.intent: SwitchIntent | None = None
        #: The removals still to be made, in order, and from when each is safe.
        self.stale: dict[Change, float] = {}
        self.read_at = -inf
        #: Whether the switch's count of our flows has differed from ours.
        self.miscounted = False
        self._reading: tuple[Tables | None, list[Answer]] | None = None

    @property
    def in_service(self) -> bool:
        return self.tables is not None and self.switch.open and not self.switch.stalled

    def apply(self, changes: list[Change], atomic: bool) -> Answer:
        assert self.tables
        self.tables = after(self.tables, changes)
        return self.switch.apply(changes, atomic)

    def forget(self) -> None:
        self.tables = self.intent = self._reading = None
        self.stale = {}

    def count(self) -> None:
        """The cheap check. It finds flows that were added or removed, and not changed ones."""
        expected = len(self.tables.flows) if self.tables else 0

        def compare(count: int) -> None:
            self.miscounted = count != expected

        self.switch.count_flows(compare)

    def start_reading(self) -> None:
        if self._reading is None:
            self._reading = self.tables, self.switch.list_rules()

    def finish_reading(self, now: float) -> Tables | None:
        """The tables, if a reading has just come in and they are not as was thought."""
        if self._reading is None or not all(a.done.is_set() for a in self._reading[1]):
            return None
        (believed, listings), self._reading = self._reading, None
        if believed is not self.tables:  # they were changed meanwhile
            return None
        self.read_at, self.miscounted = now, False
        if found := self.switch.rules_unless(believed, listings):
            self.switch.errors.clear()
            self.tables, self.intent, self.stale = found, None, {}
        return found
