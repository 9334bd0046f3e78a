"""Keeping the switches' rules equal to the wanted fabric.

Start-up, a reconnect and a new plan are all the same step: read what a switch has if that is not
known, work out the difference, build everywhere, cut over everywhere, and sweep a little later.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from controller_app.control.controller import Controller
from controller_app.errors import FatewiseError
from controller_app.openflow import clock
from controller_app.openflow.channel import Channel
from controller_app.openflow.framework import hub
from controller_app.pipeline.difference import Change, Update, after, difference
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.roles import Role, assign_roles
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.tables import compile_tables

#: How long old rules stay for the packets that are still on their way.
DRAIN_S = 1.0
#: How long until a switch that refused a rule is read and tried again.
RETRY_S = 5.0

log = logging.getLogger(__name__)


@dataclass
class _Switch:
    tables: Tables
    role: Role | None = None
    #: The removals still to be made, in order, and from when each is safe.
    stale: dict[Change, float] = field(default_factory=dict)
    reread_at: float = inf


class Installer:
    def __init__(self, controller: Controller, channels: Mapping[int, Channel]) -> None:
        self._controller = controller
        self._channels = channels
        self._switches: dict[Channel, _Switch] = {}

    def step(self, fabric: Fabric) -> None:
        """Do whatever is due. This waits for the switches, so give it a green thread of its own."""
        self._read_newcomers()
        if self._controller.reuniting:
            return
        newcomer = any(switch.role is None for switch in self._switches.values())
        if newcomer or fabric is not self._controller.confirmed:
            self._roll_out(fabric)
        self._sweep()
        self._controller.stale_rules = sum(len(s.stale) for s in self._switches.values())

    def _read_newcomers(self) -> None:
        now = clock.now()
        self._switches = {c: s for c, s in self._switches.items() if c.open and now < s.reread_at}
        for channel in list(self._channels.values()):
            if channel not in self._switches and (tables := channel.read_tables()):
                self._switches[channel] = _Switch(tables)

    def _roll_out(self, fabric: Fabric) -> None:
        roles = assign_roles(fabric)
        updates: dict[Channel, Update] = {}
        for channel, switch in self._switches.items():
            if switch.role != roles[channel.dpid]:
                switch.role = roles[channel.dpid]
                updates[channel] = difference(switch.tables, compile_tables(switch.role))
                hub.sleep(0)
        self._apply({channel: update.build for channel, update in updates.items()})
        self._apply({channel: update.cut_over for channel, update in updates.items()}, atomic=True)

        safe_at = clock.now() + DRAIN_S
        for channel, update in updates.items():
            switch = self._switches[channel]
            switch.stale = {change: switch.stale.get(change, safe_at) for change in update.sweep}
            if not channel.errors:
                self._controller.problems.pop(channel.dpid, None)
        self._controller.rules_confirmed(fabric, {c.dpid for c in self._switches if c.open})

    def _sweep(self) -> None:
        now = clock.now()
        due = {}
        for channel, switch in self._switches.items():
            due[channel] = [change for change, safe_at in switch.stale.items() if safe_at <= now]
            for change in due[channel]:
                del switch.stale[change]
        self._apply(due)

    def _apply(self, changes_of: Mapping[Channel, list[Change]], atomic: bool = False) -> None:
        answers = {}
        for channel, changes in changes_of.items():
            if changes and channel.open:
                switch = self._switches[channel]
                switch.tables = after(switch.tables, changes)
                try:
                    answers[channel] = channel.apply(changes, atomic)
                except FatewiseError as error:
                    log.error("switch %x is dropped: %s", channel.dpid, error)
                    channel.close()
        for channel, answer in answers.items():
            if channel.wait(answer) and channel.errors:
                self._refused(channel)

    def _refused(self, channel: Channel) -> None:
        name = self._controller.atlas.name_of[channel.dpid]
        problem = f"switch {name} refused {len(channel.errors)} rules: {channel.errors[0]}"
        if self._controller.problems.get(channel.dpid) != problem:
            log.error("%s", problem)
        self._controller.problems[channel.dpid] = problem
        switch = self._switches[channel]
        switch.reread_at = min(switch.reread_at, clock.now() + RETRY_S)
