"""What meters pass and drop.

Open vSwitch counts a frame at all the rules that it has cached together, even if a meter among
them drops it. The link would seem to have lost it. So the pipeline has a frame read anew after a
meter. That works once in a switch, and a frame from a trunk has had its turn. Where a meter drops
those, the loss of the links behind it is taken as unknown.
"""

from collections.abc import Iterable, Mapping, Set
from itertools import pairwise
from math import inf
from typing import NamedTuple

from controller_app.control.monitor.loss_estimate import POLL_S
from controller_app.control.monitor.measurements import Measurements
from controller_app.network.wiring import Hop

#: Many meters are read less often.
METERS_READ_PER_S = 1000
#: A meter keeps dropping if it has in so many of its last readings. A rate is the mean over a few.
DROPPING, KEPT_READINGS, RATE_READINGS = 4, 10, 3


class MeterCount(NamedTuple):
    """Since the meter was made."""

    offered_bytes: int
    passed_bytes: int
    dropped_packets: int


class Reading(NamedTuple):
    """A meter's count at a time."""

    at: float
    counts: MeterCount


class Metered(NamedTuple):
    """A meter's last readings."""

    readings: tuple[Reading, ...]

    @property
    def dropped_packets(self) -> int:
        return self.readings[-1].counts.dropped_packets

    @property
    def rate_mbps(self) -> float | None:
        """Of what it lets pass."""
        (then, old), (now, new) = self.readings[-RATE_READINGS - 1 :][0], self.readings[-1]
        passed_mbit = 8e-6 * max(new.passed_bytes - old.passed_bytes, 0)
        return passed_mbit / (now - then) if now > then else None

    @property
    def offered_mbps(self) -> float:
        """While it dropped. The first and last intervals with drops may have been partly idle."""
        dropping = self._with_drops()
        (then, old), (now, new) = dropping[0][1], dropping[-1][0]
        return 8e-6 * (new.offered_bytes - old.offered_bytes) / (now - then)

    @property
    def keeps_dropping(self) -> bool:
        has_dropped = self.dropped_packets > self.readings[0].counts.dropped_packets
        return has_dropped and len(self._with_drops()) >= DROPPING

    def then(self, count: MeterCount, now: float) -> "Metered":
        """A count that has fallen is that of a new meter."""
        is_new = count.offered_bytes < self.readings[-1].counts.offered_bytes
        return Metered((*(() if is_new else self.readings[-KEPT_READINGS:]), Reading(now, count)))

    def _with_drops(self) -> list[tuple[Reading, Reading]]:
        intervals = pairwise(self.readings)
        return [(a, b) for a, b in intervals if b.counts.dropped_packets > a.counts.dropped_packets]


class Meters:
    """Reads the meters that are watched. All is by dpid, and then by meter."""

    def __init__(self, measurements: Measurements) -> None:
        self._watched: Mapping[int, Mapping[int, Iterable[Hop]]] = {}
        #: It is replaced, and never changed.
        self.read: Mapping[int, Mapping[int, Metered]] = {}
        self._measurements, self._poll_at = measurements, -inf

    def watch(self, meters: Mapping[int, Mapping[int, Iterable[Hop]]]) -> None:
        """Each comes with the hops on which what it drops is counted as sent."""
        self._watched = meters

    def polls_due(self, connected: Set[int], now: float) -> Set[int]:
        if now < self._poll_at:
            return set()
        count, due = sum(map(len, self._watched.values())), self._watched.keys() & connected
        self._poll_at = now + max(POLL_S, count / METERS_READ_PER_S)
        self.read = {dpid: self.read[dpid] for dpid in self.read.keys() & due}
        return due

    def note(self, dpid: int, counts: Mapping[int, MeterCount], now: float) -> None:
        watched, new = self._watched.get(dpid, {}), {}
        for meter in counts.keys() & watched.keys():
            old, count = self.read.get(dpid, {}).get(meter), counts[meter]
            new[meter] = old.then(count, now) if old else Metered((Reading(now, count),))
            has_dropped = count.dropped_packets != (old.dropped_packets if old else 0)
            for hop in watched[meter] if has_dropped else ():
                if measured := self._measurements.of.get(hop):
                    measured.forget_loss(now)
        self.read = {**self.read, dpid: new}
