"""Which switches are known, which of them can report probes, and which will not be back."""

from collections.abc import Collection, Mapping, Set
from math import inf

from controller_app.network.components import Components
from controller_app.network.wiring import Cable

#: How long a switch is remembered when it is neither connected nor linked to one that is. Nothing
#: tells one that is rebooting from one that has gone.
STRAY_SWITCH_S = 60.0


class KnownSwitches:
    """The switches that are connected, and those that are remembered."""

    def __init__(self, names: Mapping[int, str]) -> None:
        #: By dpid, each one's own name.
        self.names = dict(names)
        self.connected: set[int] = set()
        #: The connected ones that have confirmed the rules that report probes, and since when.
        self.listening_since: dict[int, float] = {}
        #: Those that for now get no new paths, since they do not answer or have refused a rule.
        self.set_aside: Set[int] = frozenset()
        #: When the latest echo was sent that each has answered. All that the switch had to report
        #: before it got that echo has been read.
        self.echoed_at = dict.fromkeys(self.names, -inf)
        #: Those that had our rules when their connections ended. If alive, they mirror probes.
        self.lost: set[int] = set()
        #: For how long the controller has run without each one that is not connected.
        self._away_s = dict.fromkeys(self.names, 0.0)
        #: Those that left with no port up, as they do when Mininet exits.
        self._taken_down: set[int] = set()
        #: The connected ones that were remembered, and whether each has kept any of its ports.
        self._unchanged: dict[int, bool] = {}

    @property
    def newcomers(self) -> set[int]:
        """The switches that are about to get their first rules."""
        return self.connected - self.listening_since.keys() - self.set_aside

    @property
    def in_service(self) -> Set[int]:
        """The switches whose reports of probes are waited for."""
        return self.listening_since.keys() - self.set_aside

    def was_listening(self, dpid: int, at: float) -> bool:
        """Whether a switch reported probes by then. One that is set aside may never confirm it."""
        return self.listening_since.get(dpid, inf) <= at or dpid in self.set_aside

    def connect(self, dpid: int, name: str, unchanged: bool | None, now: float) -> None:
        """`unchanged` is whether it has kept any of its ports, or None if none is remembered."""
        self.connected.add(dpid)
        self.names[dpid], self.echoed_at[dpid] = name, now
        self._away_s.pop(dpid, None)
        self.lost.discard(dpid)
        self._taken_down.discard(dpid)
        if unchanged is not None:
            self._unchanged[dpid] = unchanged

    def disconnect(self, dpid: int, has_port_up: bool) -> None:
        self.connected.remove(dpid)
        if self.listening_since.pop(dpid, None) is not None:
            self.lost.add(dpid)
        if not has_port_up:
            self._taken_down.add(dpid)
        self._unchanged.pop(dpid, None)
        self._away_s[dpid] = 0.0

    def put_aside(self, dpids: Set[int]) -> None:
        self.set_aside = dpids

    def echoed(self, dpid: int, sent_at: float) -> None:
        if dpid in self.connected:
            self.echoed_at[dpid] = sent_at

    def forget(self, dpids: Set[int]) -> None:
        self.lost -= dpids
        self._taken_down -= dpids
        for dpid in dpids:
            del self.names[dpid], self._away_s[dpid], self.echoed_at[dpid]

    def strays(self, cables: Collection[Cable], ran_s: float) -> set[int]:
        """The switches that will not be back. The controller has run for `ran_s` since it asked."""
        self._away_s = {dpid: away_s + ran_s for dpid, away_s in self._away_s.items()}
        found = _cut_off(self._taken_down, self.names.keys() - self._taken_down, cables)
        # Where every switch has been made anew, those of the former network will not be back.
        replaced = len(self._unchanged) > 1 and not any(self._unchanged.values())
        overdue = {d for d, away_s in self._away_s.items() if replaced or away_s >= STRAY_SWITCH_S}
        return found | _cut_off(overdue, self.connected, cables) if self.connected else found


def _cut_off(dpids: Set[int], others: Set[int], cables: Collection[Cable]) -> set[int]:
    """Those of `dpids` that no chain of cables joins to any of the `others`."""
    if not dpids:
        return set()
    components = Components(cable.dpids for cable in cables)
    reached = {components[dpid] for dpid in others}
    return {dpid for dpid in dpids if components[dpid] not in reached}
