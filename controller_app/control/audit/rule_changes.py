"""Switches whose rules are changed behind the controller's back, or wiped while it is away."""

from collections.abc import Iterable
from typing import NamedTuple

from controller_app.control.audit.samples import Sample
from controller_app.control.state.installation import InstallReport
from controller_app.control.state.snapshot import Snapshot

#: Rules keep changing if they had to be mended so often in so long a time.
MENDS, MENDS_S = 3, 60.0
#: OpenFlow does not show when the cause of a wipe is removed, so it is told of for so long.
WIPE_S = 600.0


class Wipe(NamedTuple):
    """When it was found, and for how long the switch had been out of sight."""

    found_at: float
    away_s: float


class RuleChanges:
    """All is by dpid."""

    def __init__(self, snapshot: Snapshot) -> None:
        fabric = snapshot.fabric
        ports = *fabric.host_ports, *(port for cable in fabric.cables for port in cable)
        #: When each switch was last known to have our rules.
        self._had_rules_at = dict.fromkeys((port.dpid for port in ports), snapshot.alive_at)
        #: Those that have come back without them.
        self._blank: dict[int, Wipe] = {}
        self._wipes: dict[int, Wipe] = {}
        self._mended_at: dict[int, list[float]] = {}

    def take_report(self, report: InstallReport, now: float) -> None:
        for dpid in report.mended:
            self._mended_at[dpid] = [*self._mended_at.get(dpid, ()), now][-MENDS:]
        for dpid, rules in report.found.items():
            if not rules.flows and dpid in self._had_rules_at:
                self._blank[dpid] = Wipe(now, now - self._had_rules_at.pop(dpid))

    def note_off(self, dpids: Iterable[int]) -> None:
        """These have gone with all their links, as in a power cut, and may well come back empty."""
        for dpid in dpids:
            self._had_rules_at.pop(dpid, None)

    def take(self, sample: Sample, known: Iterable[int]) -> None:
        """A switch that has a port from before the wipe has not restarted."""
        for port, counts in sample.ports.items() if self._blank else ():
            wipe = self._blank.get(port.dpid)
            if wipe and sample.asked_at - counts.age_s < wipe.found_at - wipe.away_s:
                self._wipes[port.dpid] = wipe
        self._blank = {d: wipe for d, wipe in self._blank.items() if d not in sample.octets}
        self._had_rules_at = {d: self._had_rules_at[d] for d in known if d in self._had_rules_at}
        self._had_rules_at |= dict.fromkeys(sample.octets, sample.asked_at)

    def changing(self, now: float) -> list[int]:
        self._mended_at = {d: at for d, at in self._mended_at.items() if now - at[-1] < MENDS_S}
        mends = self._mended_at.items()
        return sorted(dpid for dpid, at in mends if len(at) == MENDS and now - at[0] < MENDS_S)

    def wipes(self, now: float) -> dict[int, Wipe]:
        self._wipes = {d: wipe for d, wipe in self._wipes.items() if now - wipe.found_at < WIPE_S}
        return self._wipes
