"""A flow-level simulator of multihomed sites (Liu and Reddy, sections 2 and 5).

Only access links queue. A sender chooses its uplink, and the receiver's link follows from that. A
link is an M/M/1/K queue with 250 ms of room, taken at a few loads and joined by straight lines, as
the paper does with samples from ns-2. Its Pareto arrivals are approximated by the same queue with
packets that come in bursts of five.

Costs under overload come out above the paper's. Its Table 1 has almost no queueing delay even where
packets are lost, though a full queue of that size holds each packet for 250 ms.
Costs at light loads come out below the paper's, because the delays between these sites are shorter.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from controller_app.formats.topology.detect import load_topology
from controller_app.routing.mrc import Delay, virtual_delay_s
from controller_app.routing.search import Floats, Ints
from controller_app.routing.strategies.shortest import shortest_paths

CITIES, DESTINATIONS = "topozoo/AttMpls", 5
CAPACITY_MBPS, PACKET_BYTES, BUFFER_S = 100, 558, 0.25
BURSTS = {"Poisson": 1, "Pareto": 5}
LOADS = np.array([0, 0.5, 0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.4, 1.7, 1.95])
SLICE_S = 0.1

#: Flows by uplinks.
Shares = Floats
Step = Callable[[Sequence[float], Sequence[Delay]], Sequence[float]]


class Queue(NamedTuple):
    """At each of LOADS."""

    loss: Floats
    virtual_delay_s: Floats


@cache
def queue(model: str) -> Queue:
    service_s = BURSTS[model] * PACKET_BYTES * 8e-6 / CAPACITY_MBPS
    lengths = np.arange(round(BUFFER_S / service_s) + 1)
    weights = np.outer(np.log(np.maximum(LOADS, 1e-9)), lengths)
    chances = np.exp(weights - weights.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    loss, delay_s = chances[:, -1], service_s * (chances @ lengths)
    return Queue(loss, np.array([*map(virtual_delay_s, delay_s, loss)]))


@cache
def _city_delays_s() -> Floats:
    backbone = load_topology(CITIES)
    names = list(backbone.switches)
    paths = shortest_paths(backbone, list(permutations(names, 2)))
    return np.array(
        [[paths[a, b].latency_ms / 1000 if a != b else 0.001 for b in names] for a in names]
    )


@dataclass(frozen=True)
class Sites:
    """A flow is a site's traffic to another, or to one of its Internet destinations."""

    #: Flows by uplinks: the link out, the link in, and the delay between. The Internet's link in is
    #: the last, which never fills.
    out: Ints
    into: Ints
    propagation_s: Floats
    #: Both as shares of a link: each flow's rate, and what comes from the Internet over each link.
    rates: Floats
    background: Floats
    queue: Queue
    #: Flows act on each path's mean delay over this long. The paper assumes exact measurement.
    measured_over_s: float = SLICE_S

    @classmethod
    def at_random(cls, sites: int, uplinks: int, model: str, random: Generator) -> "Sites":
        """With gravity traffic, of which half is expected to go to or come from the Internet."""
        ends = np.array(
            [
                *permutations(range(sites), 2),
                *((s, sites) for s in range(sites) for _ in range(DESTINATIONS)),
            ]
        )
        senders, receivers, inhouse = *ends.T, ends[:, 1] < sites
        cities = random.permutation(len(_city_delays_s()))[:sites]
        far = np.where(
            inhouse,
            cities[receivers % sites],
            random.integers(len(_city_delays_s()), size=len(ends)),
        )
        shape, links = (len(ends), uplinks), sites * uplinks
        entry = links + receivers[:, None] * uplinks + random.integers(uplinks, size=shape)
        sends, receives, uploads, downloads = random.random((4, sites))

        def spread(totals: Floats, parts: int) -> Floats:
            weights = random.random((sites, parts))
            return np.ravel(weights * (totals * (sites - 1) / 4 / weights.sum(axis=1))[:, None])

        return cls(
            senders[:, None] * uplinks + np.arange(uplinks),
            np.where(inhouse[:, None], entry, 2 * links),
            _city_delays_s()[cities[senders], far][:, None] * random.uniform(1, 1.6, shape),
            np.append(
                (sends[senders] * receives[receivers % sites])[inhouse],
                spread(uploads, DESTINATIONS),
            ),
            np.concatenate([np.zeros(links), spread(downloads, uplinks), [0]]),
            queue(model),
        )

    @property
    def even(self) -> Shares:
        return np.full(self.out.shape, 1 / self.out.shape[1])

    def scaled(self, factor: float) -> "Sites":
        return replace(self, rates=self.rates * factor, background=self.background * factor)

    def loaded(self, most: float) -> "Sites":
        """So that an even split loads the fullest link this much."""
        return self.scaled(most / self.loads(self.even).max())

    def loads(self, shares: Shares) -> Floats:
        sent, size = np.ravel(shares * self.rates[:, None]), len(self.background)
        loads: Floats = self.background + sum(
            np.bincount(k.ravel(), sent, size) for k in (self.out, self.into)
        )
        loads[-1] = 0
        return loads

    def delays_s(self, shares: Shares) -> Floats:
        """Each path's virtual delay."""
        return self._along(np.interp(self.loads(shares), LOADS, self.queue.virtual_delay_s))

    def cost(self, shares: Shares) -> float:
        """The paper's objective: all traffic times its virtual delay, in Mbit/s times ms."""
        loads, sent = self.loads(shares), shares * self.rates[:, None]
        queueing = loads @ np.interp(loads, LOADS, self.queue.virtual_delay_s)
        return float(1000 * CAPACITY_MBPS * (queueing + np.sum(sent * self.propagation_s)))

    def mean_delay_ms(self, shares: Shares) -> float:
        return self.cost(shares) / CAPACITY_MBPS / self._traffic

    def loss(self, shares: Shares) -> float:
        loads = self.loads(shares)
        return float(loads @ np.interp(loads, LOADS, self.queue.loss) / self._traffic)

    def play(self, shares: Shares, step: Step, seconds: int, random: Generator) -> Iterator[Shares]:
        """The shares after each second. Each flow takes a step every 0.5 to 1.5 seconds."""
        shares, due_at = shares.copy(), random.random(len(shares))
        samples = deque[Floats](maxlen=round(self.measured_over_s / SLICE_S))
        for second in range(seconds):
            for now in np.arange(second, second + 1, SLICE_S) + SLICE_S:
                due = np.flatnonzero(due_at <= now)
                due_at[due] += random.uniform(0.5, 1.5, len(due))
                samples.append(self.delays_s(shares))
                measured_s = np.mean([sample[due] for sample in samples], axis=0)
                both = zip(shares[due].tolist(), measured_s.tolist(), strict=True)
                stepped = [step(own, [*map(Delay, delays_s)]) for own, delays_s in both]
                shares[due] = np.reshape(stepped, (-1, shares.shape[1]))
            yield shares.copy()

    def optimum(self, start: Shares, steps: int = 1500) -> Shares:
        """The least cost that gradient projection finds on the marginal delays."""
        delay_s = self.queue.virtual_delay_s
        slopes = np.append(np.diff(delay_s) / np.diff(LOADS), 0)
        shares, best, flows = start.copy(), (self.cost(start), start), np.arange(len(start))
        for size in np.geomspace(0.05, 0.0005, steps):
            loads = self.loads(shares)
            slope = slopes[np.searchsorted(LOADS, loads, side="right") - 1]
            marginal = self._along(np.interp(loads, LOADS, delay_s) + loads * slope)
            given = np.minimum(shares, size * (1 - marginal.min(axis=1, keepdims=True) / marginal))
            shares = shares - given
            shares[flows, marginal.argmin(axis=1)] += given.sum(axis=1)
            best = min(best, (self.cost(shares), shares), key=lambda found: found[0])
        return best[1]

    @property
    def _traffic(self) -> float:
        return float(self.rates.sum() + self.background.sum())

    def _along(self, per_link: Floats) -> Floats:
        return self.propagation_s + per_link[self.out] + per_link[self.into]
