"""One direction of one pair: how its traffic leaves its quickest paths, and how it comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

from controller_app.control.monitor.congestion import HOLD_S
from controller_app.control.monitor.link_measurement import EXPIRY_S
from controller_app.control.monitor.measurements import COURSE_POLLS, PathReading
from controller_app.pipeline.slots import SLOTS
from controller_app.pipeline.tags import TaggedPath
from controller_app.routing.mrc import Delay, mrc_step

#: A path that is twice as slow as the quickest gives a whole step.
SPILL_GAIN = 2.0
#: Towards a link that was congested: the part of its room that one update fills. Readings are
#: a few updates old.
ROOM_TAKEN = 0.3
#: A spill this soon after a return shows that it was too much, as where one flow is the load.
#: Nothing more comes back for so long, or until the paths' load has fallen to this share.
REBOUND_S, REBOUND_HOLD_S, RELIEF = 1.5 * EXPIRY_S, 3 * HOLD_S, 0.75


@dataclass
class Split:
    """The shares of the working paths that are usable. The others get nothing."""

    shares: dict[TaggedPath, float]
    #: In their order: each path's base latency, and its share while no link is congested.
    latencies_s: tuple[float, ...]
    resting: tuple[float, ...]
    #: When these paths became the usable ones.
    since: float = inf
    returned_at: float = -inf
    held_until: float = -inf
    held_at_mbps: float = 0.0
    #: The shares that it has lately had, each after the time until which it had them.
    earlier: tuple[tuple[float, Mapping[TaggedPath, float]], ...] = ()

    def shares_at(self, time: float) -> Mapping[TaggedPath, float]:
        return next((shares for until, shares in self.earlier if time < until), self.shares)

    def remember(self, old: Mapping[TaggedPath, float], now: float) -> None:
        self.earlier = (*self.earlier[-2 * COURSE_POLLS :], (now, old))

    @property
    def at_rest(self) -> bool:
        return tuple(self.shares.values()) == self.resting

    def delays(self, readings: Sequence[PathReading]) -> list[Delay]:
        both = zip(self.latencies_s, readings, strict=True)
        return [Delay(base_s + r.excess.seconds, r.excess.doubt_s) for base_s, r in both]

    def update(self, readings: Sequence[PathReading], step_size: float, now: float) -> None:
        """Take one step: by MRC away from paths that queue or lose packets, else towards rest."""
        old = new = tuple(self.shares.values())
        if any(reading.carries_traffic for reading in readings):
            both = zip(self.delays(readings), readings, strict=True)
            delays = [d if r.troubled else d._replace(doubt_s=inf) for d, r in both]
            new = mrc_step(old, delays, step_size, SPILL_GAIN)
        load_mbps = sum(reading.least_load_mbps for reading in readings)
        if load_mbps < RELIEF * self.held_at_mbps:
            self.held_until = -inf
        self.held_at_mbps = max(self.held_at_mbps, load_mbps) if now < self.held_until else 0.0
        if new != old:
            # After any spill, nothing comes back until the readings from before it have expired.
            hold_s = REBOUND_HOLD_S if now - self.returned_at < REBOUND_S else EXPIRY_S
            self.held_until = max(self.held_until, now + hold_s)
        elif all(reading.idle for reading in readings):
            new, self.held_until = self._returned(old, readings, inf), -inf
        elif now >= self.held_until:
            new = self._returned(old, readings, step_size)
            self.returned_at = now if new != old else self.returned_at
        self.shares = dict(zip(self.shares, new, strict=True))

    def _returned(
        self, shares: tuple[float, ...], readings: Sequence[PathReading], step: float
    ) -> tuple[float, ...]:
        """The shares once each path that has less than at rest has taken what it has room for."""
        surplus = [max(0.0, share - rest) for share, rest in zip(shares, self.resting, strict=True)]
        # The pair sends no more than the links of its fullest path carry.
        rate_mbps = readings[shares.index(max(shares))].least_load_mbps / max(shares)
        lacks = [max(0.0, rest - share) for share, rest in zip(shares, self.resting, strict=True)]
        gains = [
            min(lack, _room(reading, rate_mbps, step))
            for lack, reading in zip(lacks, readings, strict=True)
        ]
        if sum(lacks) - sum(gains) < 1e-9:
            return self.resting
        given = sum(gains) / sum(surplus)
        return tuple(
            s + gain - more * given for s, gain, more in zip(shares, gains, surplus, strict=True)
        )


def _room(reading: PathReading, rate_mbps: float, step: float) -> float:
    """The share that may return to a path now: a part of its room, as other pairs return too."""
    if reading.troubled or reading.room_mbps < rate_mbps / SLOTS:
        return 0.0
    fits = ROOM_TAKEN * reading.room_mbps / rate_mbps if rate_mbps else inf
    return min(fits, step * reading.room_share)
