"""Each link's delay, loss and load, in each direction.

Delay comes from probes. Loss does not, since a full queue treats small probes better or worse than
it treats the traffic. It comes from counting what one switch hands to the link, ahead of any queue,
and what reaches the other. Only where there is no traffic are the probes counted in its place.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from math import prod
from statistics import fmean, median
from typing import NamedTuple

from controller_app.network.wiring import Hop, Port
from controller_app.routing.mrc import Delay, virtual_delay_s

#: A delay is the least of this many probes: a busy controller or switch only ever adds to one.
PROBE_SAMPLES = 5
#: Echoes are late by as much as the last few are slower than the best of the last many.
RECENT_ECHOES, ECHO_SAMPLES = 7, 500
#: A probe spends a few times longer in a switch's software than an echo does. So a delay may be
#: too high by this much, plus so many times the usual lateness of echoes.
RESOLUTION_S = 0.005
JITTER_MARGIN = 4

POLL_S = 1.0
#: Counters that come later than this cannot be set against another switch's.
LATE_S = 0.3
#: Loss must show in the last two polls, or with few packets, in most of the last so many.
FEW_PACKETS = 50
POLLS = 7
#: A link carries traffic once it has in this many polls in a row. A stray broadcast is none.
BUSY_POLLS = 3
LOAD_POLLS = 5


class Counters(NamedTuple):
    """Of one end of a link."""

    #: Packets of traffic that were handed to the link here, and that arrived over it.
    offered: int
    arrived: int
    #: All that the port has received, with probes and the like.
    received: int
    received_bytes: int


class Sample(NamedTuple):
    """One direction of a link between two polls."""

    hop: Hop
    since: float
    packets: int
    #: Below zero where packets that were on their way at the last poll make up for it.
    loss: float


class _Totals(NamedTuple):
    at: float
    probes: int
    offered: int
    arrived: int
    received: int
    received_bytes: int


@dataclass
class LinkMeasurement:
    """One direction of one link: its delay, loss and load, and the samples behind them."""

    delay: Delay | None = None
    loss: float = 0.0
    loads_mbps: deque[float] = field(default_factory=lambda: deque([0.0], maxlen=LOAD_POLLS))
    #: In how many polls in a row it has been offered traffic.
    busy_polls: int = 0
    probes_s: deque[float] = field(default_factory=lambda: deque(maxlen=PROBE_SAMPLES))
    losses: deque[float] = field(default_factory=lambda: deque([0.0] * POLLS, maxlen=POLLS))
    totals: _Totals | None = None

    @property
    def mean_load_mbps(self) -> float:
        return fmean(self.loads_mbps)

    def note(self, sample: Sample) -> None:
        """Two switches never read their counters at the same instant: one poll proves nothing."""
        previous = self.losses[-1]
        self.losses.append(sample.loss)
        if sample.packets >= FEW_PACKETS:
            self.loss = max(0.0, min(sample.loss, previous))
        else:
            self.loss = max(0.0, min(max(sample.loss, previous), median(self.losses)))


class Measurements:
    """Turns probes, echoes and counters into a measurement of each direction of each link."""

    def __init__(self) -> None:
        self.of: dict[Hop, LinkMeasurement] = {}
        #: Whether any link is slow or loses packets. If none does, no split needs a look.
        self.troubled = False
        self._echoes_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=ECHO_SAMPLES))
        self._probes: Counter[Port] = Counter()
        self._probes_at_poll: Counter[Port] = Counter()
        self._polled_at = 0.0
        self._counters: dict[Port, Counters] = {}
        self._hops_at: dict[int, list[Hop]] = {}

    def follow(self, hops: Iterable[Hop]) -> None:
        """Measure these, and forget the others."""
        self.of = {hop: self.of.get(hop) or LinkMeasurement() for hop in hops}
        self._hops_at = defaultdict(list)
        for hop in self.of:
            for port in hop:
                self._hops_at[port.dpid].append(hop)

    def note_echo(self, dpid: int, round_trip_s: float) -> None:
        self._echoes_s[dpid].append(round_trip_s)

    def note_probe_sent(self, port: Port) -> None:
        self._probes[port] += 1

    def note_probe(self, hop: Hop, took_s: float) -> None:
        if hop in self.of:
            self.of[hop].probes_s.append(took_s)

    def poll_due(self, now: float) -> bool:
        """If so, every switch is to be asked for its counters, ahead of this moment's probes."""
        if now - self._polled_at < POLL_S:
            return False
        self._polled_at, self._counters, self._probes_at_poll = now, {}, self._probes.copy()
        self._judge_delays()
        return True

    def note_counters(
        self, dpid: int, counters: Mapping[int, Counters], asked_at: float, now: float
    ) -> Iterator[Sample]:
        """Yields a sample for each direction whose two ends have now answered this poll."""
        if asked_at != self._polled_at or now - asked_at > LATE_S:
            return
        self._counters |= {Port(dpid, number): found for number, found in counters.items()}
        for hop in self._hops_at.get(dpid, ()):
            if hop.leaves in self._counters and hop.enters in self._counters:
                near, far = self._counters[hop.leaves], self._counters[hop.enters]
                probes = self._probes_at_poll[hop.leaves]
                yield from self._sample(hop, _Totals(asked_at, probes, near.offered, *far[1:]))

    def virtual_delay(self, hops: Iterable[Hop]) -> Delay:
        known = [self.of[hop] for hop in hops if hop in self.of]
        delays = [measured.delay for measured in known if measured.delay]
        loss = 1 - prod(1 - measured.loss for measured in known)
        seconds = virtual_delay_s(sum(delay.seconds for delay in delays), loss)
        return Delay(seconds, sum(delay.doubt_s for delay in delays))

    def carries_traffic(self, hops: Iterable[Hop]) -> bool:
        return any(hop in self.of and self.of[hop].busy_polls >= BUSY_POLLS for hop in hops)

    def _judge_delays(self) -> None:
        """A probe goes down to one switch, over the link, and up from the other switch."""
        recent_s = {
            d: [*islice(reversed(all_s), RECENT_ECHOES)] for d, all_s in self._echoes_s.items()
        }
        least_s = {dpid: min(echoes_s) for dpid, echoes_s in recent_s.items()}
        jitter_s = {dpid: median(recent_s[dpid]) - min(self._echoes_s[dpid]) for dpid in recent_s}
        for (one, other), measured in self.of.items():
            if len(measured.probes_s) == PROBE_SAMPLES and {one.dpid, other.dpid} <= least_s.keys():
                channels_s = (least_s[one.dpid] + least_s[other.dpid]) / 2
                delay_s = max(0.0, min(measured.probes_s) - channels_s)
                noise_s = JITTER_MARGIN * max(jitter_s[one.dpid], jitter_s[other.dpid])
                measured.delay = Delay(delay_s, min(delay_s, RESOLUTION_S + noise_s))
        self.troubled = any(
            measured.loss or (measured.delay and measured.delay.seconds > measured.delay.doubt_s)
            for measured in self.of.values()
        )

    def _sample(self, hop: Hop, totals: _Totals) -> Iterator[Sample]:
        measured = self.of[hop]
        before, measured.totals = measured.totals, totals
        if before is None or any(new < old for new, old in zip(totals, before, strict=True)):
            return  # a counter has started again
        _, probes, offered, arrived, received, received_bytes = (
            int(new - old) for new, old in zip(totals, before, strict=True)
        )
        measured.busy_polls = measured.busy_polls + 1 if offered else 0
        measured.loads_mbps.append(8e-6 * received_bytes / (totals.at - before.at))
        if not (offered or arrived):
            offered, arrived = probes, received
        if offered or arrived:
            packets = max(offered, 1)
            sample = Sample(hop, before.at, packets, (offered - arrived) / packets)
            measured.note(sample)
            self.troubled |= measured.loss > 0
            yield sample
