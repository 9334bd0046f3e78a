"""What the links carry, and how much of it is each pair's own: the input of `--strategy widest`."""

from collections.abc import Mapping
from math import inf

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.measurements import POLL_S, Measurements
from controller_app.pipeline.fabric import DpidPair, Fabric
from controller_app.pipeline.slots import SLOTS, even_slots
from controller_app.routing.bandwidth.accounts import Way
from controller_app.routing.paths import Pair
from controller_app.routing.strategies.widest import Carried, Usage

#: How often each pair's traffic is counted, and paths may be chosen anew.
SURVEY_S = 5.0
#: They are, if some link's load has changed by this share of its capacity.
NOTABLE_CHANGE = 0.1


class Demand:
    """Each pair's traffic, from the byte counts at its ingress."""

    def __init__(self, measurements: Measurements) -> None:
        self._measurements = measurements
        self._surveyed_at = self._judged_at = -inf
        self._totals: dict[DpidPair, tuple[float, int]] = {}
        self._mbps: dict[DpidPair, float] = {}
        self._planned_for: Mapping[Way, float] = {}

    def survey_due(self, now: float) -> bool:
        """If so, each ingress is to be asked what it has sent to each egress."""
        due = now - self._surveyed_at >= SURVEY_S
        self._surveyed_at = now if due else self._surveyed_at
        return due

    def note(self, ingress: int, sent_bytes: Mapping[int, int], now: float) -> None:
        for egress, total in sent_bytes.items():
            then, before = self._totals.get((ingress, egress), (-inf, 0))
            self._totals[ingress, egress] = now, total
            if total >= before:  # else its flow has been replaced
                self._mbps[ingress, egress] = 8e-6 * (total - before) / (now - then)

    def has_shifted(
        self, named: NamedTopology, capacities_mbps: Mapping[str, float | None], now: float
    ) -> bool:
        """Says so once for each survey, when the answers are in."""
        if now - self._surveyed_at < POLL_S / 2 or self._judged_at >= self._surveyed_at:
            return False
        self._judged_at = now
        return any(
            abs(mbps - self._planned_for.get(way, 0))
            > NOTABLE_CHANGE * (capacities_mbps.get(way.link) or inf)
            for way, mbps in self._loads(named).items()
        )

    def usage(self, named: NamedTopology, fabric: Fabric, booked_kbps: Mapping[Way, int]) -> Usage:
        """For a plan that is about to be made. What is reserved counts as load, used or not."""
        self._planned_for = loads = self._loads(named)
        working: dict[Pair, list[Carried]] = {}
        for (low, high), path_set in fabric.path_sets.items():
            for at, tagged in enumerate(path_set.working):
                if path := named.path(tagged.hops):
                    there, back = (
                        self._mbps.get(direction, 0) * slots.count(at) / SLOTS
                        for direction in ((low, high), (high, low))
                        for slots in [
                            fabric.splits.get(direction) or even_slots(len(path_set.working))
                        ]
                    )
                    pair = path.switches[0], path.switches[-1]
                    working.setdefault(pair, []).append(Carried(path, there, back))
        return Usage(
            {way: max(mbps, booked_kbps.get(way, 0) / 1000) for way, mbps in loads.items()}, working
        )

    def _loads(self, named: NamedTopology) -> dict[Way, float]:
        return {
            Way(named.link_of[hop.cable], named.name_of[hop.leaves.dpid]): measured.mean_load_mbps
            for hop, measured in self._measurements.of.items()
            if hop.cable in named.link_of
        }
