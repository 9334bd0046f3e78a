"""Each pair's split over its working paths, kept up to date by MRC."""

from collections import defaultdict
from collections.abc import Mapping
from random import Random

from controller_app.control.delays import Delays
from controller_app.network.wiring import Hop
from controller_app.pipeline.fabric import SLOTS, DpidPair, Fabric, Route
from controller_app.routing.splits import apportion, even, mrc_step

#: The paper's T0. Each ingress waits 0.5 to 1.5 times this, so that they do not move in step.
UPDATE_S = 1.0


class Splitter:
    def __init__(self, delays: Delays, remembered: Fabric, adaptive: bool, random: Random) -> None:
        self._delays = delays
        self._adaptive = adaptive
        self._random = random
        self._routes = remembered.routes
        self._slots = dict(remembered.splits) if adaptive else {}
        self._shares = {p: tuple(n / SLOTS for n in slots) for p, slots in self._slots.items()}
        self._peers = _peers(self._routes)
        self._due_at: dict[int, float] = {}

    def splits(
        self, routes: Mapping[DpidPair, Route], now: float
    ) -> dict[DpidPair, tuple[int, ...]]:
        """The slots of each direction that has left the even split."""
        if routes is not self._routes:
            self._follow(routes)
        worth_a_look = self._adaptive and not self._delays.all_noise()
        for ingress, peers in self._peers.items() if worth_a_look else ():
            if now >= self._due_at.get(ingress, now):
                self._due_at[ingress] = now + UPDATE_S * self._random.uniform(0.5, 1.5)
                for egress in peers:
                    self._step(ingress, egress)
        return dict(self._slots)

    def _follow(self, routes: Mapping[DpidPair, Route]) -> None:
        """A pair with new working paths starts again from the even split."""
        for direction in list(self._shares):
            pair = min(direction), max(direction)
            if pair not in routes or routes[pair].working != self._routes[pair].working:
                del self._shares[direction], self._slots[direction]
        self._routes, self._peers = routes, _peers(routes)

    def _step(self, ingress: int, egress: int) -> None:
        forward = ingress < egress
        working = self._routes[(ingress, egress) if forward else (egress, ingress)].working
        delays = [
            self._delays.along(path.hops if forward else (Hop(b, a) for a, b in path.hops))
            for path in working
        ]
        old = self._shares.get((ingress, egress), even(len(working)))
        new = mrc_step(old, delays)
        if new != old:
            self._shares[ingress, egress] = new
            self._slots[ingress, egress] = apportion(new, SLOTS)


def _peers(routes: Mapping[DpidPair, Route]) -> dict[int, list[int]]:
    peers = defaultdict(list)
    for (low, high), route in routes.items():
        if len(route.working) > 1:
            peers[low].append(high)
            peers[high].append(low)
    return peers
