"""What the links carry, and how much of it is each pair's own: the input of `--strategy widest`."""

from collections import defaultdict
from collections.abc import Mapping
from math import inf

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.link_measurement import LinkMeasurement
from controller_app.control.monitor.loss_estimate import POLL_S
from controller_app.control.monitor.measurements import Measurements
from controller_app.network.wiring import Hop
from controller_app.pipeline.fabric import DpidPair, Fabric
from controller_app.pipeline.slots import SLOTS, even_slots
from controller_app.routing.bandwidth.accounts import Way
from controller_app.routing.paths import Pair
from controller_app.routing.strategies.widest import Carried, Usage

#: How often each pair's traffic is counted, and paths may be chosen anew.
SURVEY_S = 5.0
#: Paths are chosen anew once some link's load has changed by this share of its capacity.
NOTABLE_CHANGE = 0.1
#: By how much a pair's rate may be too low, since its counter lags.
ERROR = 0.25

_UNKNOWN = -inf, 0.0


class Demand:
    """Each pair's traffic, from the byte counts at its ingress."""

    def __init__(self, measurements: Measurements) -> None:
        self._measurements = measurements
        self._surveyed_at = self._judged_at = -inf
        self._totals: dict[DpidPair, tuple[float, int]] = {}
        #: When each was last counted, and its Mbit/s.
        self._rates: dict[DpidPair, tuple[float, float]] = {}
        self._planned_for: Mapping[Way, float] = {}

    def survey_due(self, now: float) -> bool:
        """Whether each ingress is now to be asked what it has sent to each egress."""
        due = now - self._surveyed_at >= SURVEY_S
        self._surveyed_at = now if due else self._surveyed_at
        return due

    def note(self, ingress: int, sent_bytes: Mapping[int, int], now: float) -> None:
        for egress, total in sent_bytes.items():
            then, before = self._totals.get((ingress, egress), (now, inf))
            if total >= before and now - then < SURVEY_S / 2:
                continue  # the last one came late, and a counter's lag would be most of the rate
            self._totals[ingress, egress] = now, total
            if total >= before:  # else its flow is new, or has been replaced
                self._rates[ingress, egress] = now, 8e-6 * (total - before) / (now - then)

    def has_shifted(
        self,
        named: NamedTopology,
        fabric: Fabric,
        capacities_mbps: Mapping[str, float | None],
        now: float,
    ) -> bool:
        """Whether a load has changed notably since the last plan. It is judged once a survey."""
        if now - self._surveyed_at < POLL_S / 2 or self._judged_at >= self._surveyed_at:
            return False
        self._judged_at = now
        return any(
            abs(mbps - self._planned_for.get(way, 0))
            > NOTABLE_CHANGE * (capacities_mbps.get(way.link) or inf)
            for way, mbps in self._loads(named, fabric, now).items()
        )

    def usage(
        self, named: NamedTopology, fabric: Fabric, booked_kbps: Mapping[Way, int], now: float
    ) -> Usage:
        """The loads for the next plan. What is reserved counts as load, used or not."""
        self._planned_for = loads = self._loads(named, fabric, now)
        working: dict[Pair, list[Carried]] = {}
        for (low, high), path_set in fabric.path_sets.items():
            for at, tagged in enumerate(path_set.working):
                if path := named.path(tagged.hops):
                    there, back = (self._carried(fabric, d, at) for d in ((low, high), (high, low)))
                    pair = path.switches[0], path.switches[-1]
                    working.setdefault(pair, []).append(Carried(path, there, back))
        return Usage(
            {way: max(mbps, booked_kbps.get(way, 0) / 1000) for way, mbps in loads.items()}, working
        )

    def _carried(self, fabric: Fabric, direction: DpidPair, path: int) -> float:
        paths = fabric.path_sets[min(direction), max(direction)].working
        slots = fabric.splits.get(direction) or even_slots(len(paths))
        return self._rates.get(direction, _UNKNOWN)[1] * slots.count(path) / SLOTS

    def _loads(self, named: NamedTopology, fabric: Fabric, now: float) -> dict[Way, float]:
        """The pairs' traffic, and what the link has carried all along that none of it explains.

        A link's own count is of other moments than a pair's. If the two were subtracted, a pair
        would take the difference for somebody else's load.
        """
        carried: dict[Hop, float] = defaultdict(float)
        at_most: dict[Hop, float] = defaultdict(float)
        for (low, high), path_set in fabric.path_sets.items():
            for at, (_, hops) in enumerate(path_set.working):
                back = [Hop(enters, leaves) for leaves, enters in hops]
                for direction, way in (((low, high), hops), ((high, low), back)):
                    counted_at, mbps = self._rates.get(direction, _UNKNOWN)
                    share_mbps = self._carried(fabric, direction, at)
                    for hop in way:
                        carried[hop] += share_mbps
                        # One large flow is never split, so all of it may be on this path.
                        at_most[hop] += (
                            mbps * (1 + ERROR) if counted_at >= self._surveyed_at else inf
                        )
        return {
            Way(named.link_of[hop.cable], named.name_of[hop.leaves.dpid]): carried[hop]
            + max(0.0, self._least_load_mbps(measured, now) - at_most[hop])
            for hop, measured in self._measurements.of.items()
            if hop.cable in named.link_of
        }

    def _least_load_mbps(self, measured: LinkMeasurement, now: float) -> float:
        """0 if the link's counts end before the survey's poll: they may be of earlier traffic."""
        current = now - measured.age_s(now) >= self._surveyed_at - POLL_S
        return min(measured.loads_mbps(now), default=0.0) if current else 0.0
