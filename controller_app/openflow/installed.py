"""What one switch has of our rules, as far as is known, and keeping that knowledge true."""

import logging
from math import inf

from controller_app.openflow import clock
from controller_app.openflow.channel import Answer, Channel
from controller_app.openflow.decoder import Decoder
from controller_app.pipeline.difference import Change, after
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.switch_intent import SwitchIntent

log = logging.getLogger(__name__)


class InstalledRules:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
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
        return self.tables is not None and self.channel.open and not self.channel.stalled

    def apply(self, changes: list[Change], atomic: bool) -> Answer:
        assert self.tables
        self.tables = after(self.tables, changes)
        return self.channel.apply(changes, atomic)

    def forget(self) -> None:
        self.tables = self.intent = self._reading = None
        self.stale = {}

    def count(self) -> None:
        """The cheap check. It finds flows that were added or removed, and not changed ones."""
        channel, expected = self.channel, len(self.tables.flows) if self.tables else 0

        def compare(answer: Answer) -> None:
            self.miscounted = any(channel.dialect.flow_count(a) != expected for a in answer.body)

        channel.ask(channel.dialect.count_request(channel.datapath), compare)

    def start_reading(self) -> None:
        channel, dialect = self.channel, self.channel.dialect
        if self._reading is None:
            requests = [dialect.flows_request(channel.datapath), channel.request("GroupDescStats")]
            requests += [dialect.meters_request(channel.datapath)] * channel.has_meters
            self._reading = self.tables, [*map(channel.ask, requests)]

    def finish_reading(self) -> Tables | None:
        """The tables, if a reading has just come in and they are not as was thought."""
        if self._reading is None or not all(a.done.is_set() for a in self._reading[1]):
            return None
        (believed, answers), self._reading = self._reading, None
        if believed is not self.tables:  # they were changed meanwhile
            return None
        self.read_at, self.miscounted = clock.now(), False
        flows, groups, meters = [*(answer.body for answer in answers), []][:3]
        decoder = Decoder(self.channel.dialect, self.channel.encoder.selection)
        found = decoder.tables(flows, groups, meters)
        if found == believed and decoder.ids == self.channel.encoder.ids:
            return None
        self.channel.encoder.adopt(decoder.ids)
        self.channel.errors.clear()
        self.tables, self.intent, self.stale = found, None, {}
        return found
