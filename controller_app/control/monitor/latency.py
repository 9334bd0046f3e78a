"""Each link's base latency: its least delay, rounded so that it seldom changes."""

from collections.abc import Collection, Iterator, Mapping

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.link_measurement import Floor
from controller_app.control.monitor.loss_estimate import POLL_S
from controller_app.control.monitor.measurements import Measurements
from controller_app.errors import some
from controller_app.network.topology import DEFAULT_LATENCY_MS
from controller_app.network.wiring import Cable

#: All links are looked at together, so that their changes make one plan.
REVIEW_S = 5 * POLL_S
#: Latencies are alike if they differ by this share, or by less than can be told apart. A link's
#: latency stands until the measurement is off by twice as much.
ALIKE = 0.1
#: A file's latency is far from the measured one if they differ by this factor, and by this much.
FAR_FACTOR, FAR_MS = 2.0, 5.0


class Latencies:
    """The measured latencies, also of links whose latency a file gives."""

    def __init__(self, remembered: Mapping[Cable, float], measurements: Measurements) -> None:
        self.ms = remembered
        self._measurements, self._review_at = measurements, 0.0

    def review(self, cables: Collection[Cable], now: float) -> bool:
        """Revise the latencies, if that is due. Returns whether any has changed."""
        if now < self._review_at:
            return False
        self._review_at, old = now + REVIEW_S, self.ms
        new = {cable: old[cable] for cable in cables if cable in old}
        for cable in sorted(cables):
            there, back = map(self._measurements.floor, cable.hops)
            if there and back:
                new[cable] = _revised(new.get(cable), (there, back), {*new.values()})
        self.ms = old if new == old else new
        return self.ms is not old

    def notes(self, named: NamedTopology) -> Iterator[str]:
        given = (
            (named.topology.links[k], self.ms.get(cable)) for cable, k in named.link_of.items()
        )
        far = [
            f"{link.id} ({link.latency_ms:.3g} ms, measured {ms:g})"
            for link, ms in given
            if link.latency_given and ms
            for low, high in [sorted((ms, link.latency_ms))]
            if high > max(FAR_FACTOR * low, low + FAR_MS)
        ]
        if far:
            yield f"the latencies in --topology stand, though far from the measured: {some(far)}"


def _revised(old_ms: float | None, floors: tuple[Floor, Floor], others_ms: set[float]) -> float:
    """A link's new latency. One that is near another link's gets that, so paths share evenly."""
    may_queue = not all(floor.free_of_queues for floor in floors)
    both_ms = [1000 * floor.seconds for floor in floors]
    # At a first measurement, the slower direction of a loaded link may have been full all along.
    found_ms = min(both_ms) if may_queue and old_ms is None else sum(both_ms) / 2
    resolution_ms = 1000 * max(floor.resolution_s for floor in floors)

    def is_near(ms: float, times: int = 1) -> bool:
        return abs(found_ms - ms) <= times * max(ALIKE * ms, resolution_ms)

    if old_ms is not None and ((may_queue and found_ms > old_ms) or is_near(old_ms, times=2)):
        return old_ms
    if found_ms < DEFAULT_LATENCY_MS + resolution_ms:
        return DEFAULT_LATENCY_MS
    alike = (ms for ms in others_ms - {DEFAULT_LATENCY_MS} if is_near(ms))
    return min(alike, key=lambda ms: abs(ms - found_ms), default=float(f"{found_ms:.2g}"))
