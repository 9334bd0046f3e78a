"""Measuring all links: when to ask which switch, and what its answers belong to.

Delay comes from probes. Loss does not, since a full queue treats small probes better or worse than
it treats the traffic. It comes from counting what one switch hands to the link, ahead of any queue,
and what the other's port receives. Probes are counted too, so a link with no traffic is measured.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from heapq import heappop, heappush
from itertools import islice
from math import prod
from statistics import median

from controller_app.control.monitor.link_measurement import PROBE_SAMPLES, LinkMeasurement
from controller_app.control.monitor.loss_estimate import Count
from controller_app.network.wiring import Hop, Port
from controller_app.routing.mrc import Delay, virtual_delay_s

#: Echoes are late by as much as the last few are slower than the best of the last many.
RECENT_ECHOES, ECHO_SAMPLES = 7, 500
#: A probe spends a few times longer in a switch's software than an echo does. So a delay may be
#: too high by this much, plus so many times the usual lateness of echoes.
RESOLUTION_S = 0.005
JITTER_MARGIN = 4

#: On average. Polls are unevenly spaced, so that some come just after a switch has counted.
POLL_S = 1.0
_GOLDEN = 0.618
#: A port cannot be measured once so many requests in a row have brought no count.
MISSED_POLLS = 8

#: By port. One whose counter is not available is left out.
Counts = Mapping[int, Count]


class Measurements:
    """Turns probes, echoes and counters into a measurement of each direction of each link."""

    def __init__(self) -> None:
        self.of: dict[Hop, LinkMeasurement] = {}
        #: Whether any link is slow or loses packets. If none does, no split needs a look.
        self.troubled = False
        self.probes: dict[Port, Count] = defaultdict(Count)
        self._echoes_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=ECHO_SAMPLES))
        self._polls, self._poll_at = 0, 0.0
        #: The probes that had been sent at each of the last polls.
        self._probes_at: dict[float, Mapping[Port, Count]] = {}
        self._receivers_due: list[tuple[float, int]] = []
        self._leaving: dict[int, list[Hop]] = {}
        self._missed: dict[str, Counter[Port]] = {"group": Counter(), "port": Counter()}

    def follow(self, hops: Iterable[Hop]) -> None:
        """Measure these, and forget the others. Each comes with its other direction."""
        self.of = {hop: self.of.get(hop) or LinkMeasurement() for hop in hops}
        self._leaving = {}
        for hop in self.of:
            self._leaving.setdefault(hop.leaves.dpid, []).append(hop)
        self._missed = {
            kind: Counter({hop.leaves: missed[hop.leaves] for hop in self.of})
            for kind, missed in self._missed.items()
        }

    def note_echo(self, dpid: int, round_trip_s: float) -> None:
        self._echoes_s[dpid].append(round_trip_s)

    def note_probe_sent(self, port: Port, octets: int) -> None:
        self.probes[port] = self.probes[port].plus(Count(1, octets))

    def senders_due(self, now: float) -> dict[int, list[int]]:
        """The ports whose sent traffic is to be asked for, ahead of this moment's probes."""
        if now < self._poll_at:
            return {}
        self._polls += 1
        self._poll_at = now + POLL_S * (0.75 + self._polls * _GOLDEN % 1 / 2)
        self._probes_at = dict([*self._probes_at.items(), (now, {**self.probes})][-MISSED_POLLS:])
        self._missed["group"].update(hop.leaves for hop in self.of)
        self._judge_delays(now)
        return {d: [hop.leaves.number for hop in hops] for d, hops in self._leaving.items()}

    def receivers_due(self, now: float) -> set[int]:
        """The switches that are to be asked what their ports have received."""
        due = set()
        while self._receivers_due and self._receivers_due[0][0] <= now:
            due.add(heappop(self._receivers_due)[1])
        self._missed["port"].update(hop.leaves for d in due for hop in self._leaving.get(d, ()))
        return due

    def note_sent(self, dpid: int, asked_at: float, counts: Counts, now: float) -> None:
        probes = self._probes_at.get(asked_at)
        for hop in self._leaving.get(dpid, ()):
            if probes is not None and (count := counts.get(hop.leaves.number)):
                self._missed["group"][hop.leaves] = 0
                at = self.of[hop].note_sent(count, probes.get(hop.leaves, Count()), asked_at, now)
                heappush(self._receivers_due, (at, hop.enters.dpid))

    def note_received(
        self, dpid: int, asked_at: float, lag_s: float, counts: Counts, now: float
    ) -> None:
        """`lag_s` is how far behind this switch's port counters may be."""
        for port, far in self._leaving.get(dpid, ()):
            count, measured = counts.get(port.number), self.of.get(Hop(far, port))
            if count and measured and measured.note_received(count, lag_s, asked_at, now):
                self._missed["port"][port] = 0
                self.troubled |= bool((loss := measured.loss(now)) and loss.share)

    def unmeasured(self) -> Iterator[tuple[int, str, list[int]]]:
        """Each switch that gives no usable counts, the kind of counter, and the ports."""
        for kind, missed in self._missed.items():
            for dpid, hops in sorted(self._leaving.items()):
                if ports := [p.number for p, _ in hops if missed[p] >= MISSED_POLLS]:
                    yield dpid, kind, sorted(ports)

    def virtual_delay(self, hops: Iterable[Hop], now: float) -> Delay:
        known = [self.of[hop].for_splits(now) for hop in hops if hop in self.of]
        seconds = virtual_delay_s(
            sum(delay.seconds for delay, _ in known), 1 - prod(1 - loss.share for _, loss in known)
        )
        least_s = virtual_delay_s(
            sum(delay.seconds - delay.doubt_s for delay, _ in known),
            1 - prod(1 - (loss.share - loss.error) for _, loss in known),
        )
        return Delay(seconds, seconds - least_s)

    def carries_traffic(self, hops: Iterable[Hop], now: float) -> bool:
        return any(hop in self.of and self.of[hop].carries_traffic(now) for hop in hops)

    def _judge_delays(self, now: float) -> None:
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
        both = (measured.for_splits(now) for measured in self.of.values())
        self.troubled = any(loss.share or delay.seconds > delay.doubt_s for delay, loss in both)
