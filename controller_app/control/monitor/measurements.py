"""Measuring all links: when to ask which switch, and what its answers belong to.

Delay comes from probes. Loss does not, since a full queue treats small probes better or worse than
it treats the traffic. It comes from counting what one switch hands to the link, ahead of any queue,
and what the other's port receives. Probes are counted too, so a link with no traffic is measured.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Set
from heapq import heappop, heappush, nsmallest
from itertools import islice
from math import inf, prod
from statistics import median
from typing import NamedTuple

from controller_app.control.monitor.congestion import SAFE_SHARE
from controller_app.control.monitor.link_measurement import (
    FIRST_POLLS,
    FLOOR_POLLS,
    PROBE_SAMPLES,
    Floor,
    LinkMeasurement,
)
from controller_app.control.monitor.loss_estimate import Count
from controller_app.network.wiring import Hop, Port
from controller_app.routing.mrc import Delay, virtual_delay_s

#: Echoes are late by as much as the last few are slower than the best of the last many.
RECENT_ECHOES, ECHO_SAMPLES = 7, 500
#: A probe spends a few times longer in a switch's software than an echo does. So a delay may be
#: too high by this much, plus so many times the usual lateness of echoes.
RESOLUTION_S = 0.005
JITTER_MARGIN = 4
#: The least of many probes is known better: to this much, plus so many of the best echoes.
LEAST_RESOLUTION_S, ECHOES_A_PROBE = 0.0005, 3

#: A large network is probed so seldom that its first polls would all see the same few probes.
FIRST_PROBES = 25

#: On average. Polls are unevenly spaced, so that some come just after a switch has counted.
POLL_S = 1.0
_GOLDEN = 0.618
#: A port cannot be measured once so many requests in a row have brought no count.
MISSED_POLLS = 8

#: By port. One whose counter is not available is left out.
Counts = Mapping[int, Count]


class PathReading(NamedTuple):
    """What is measured along a path."""

    #: What queues and loss add to its virtual delay.
    excess: Delay
    #: Whether any of its links does, and whether all are known not to.
    carries_traffic: bool
    idle: bool
    least_load_mbps: float
    #: What its links can still take, if any was congested lately; also as a share of their limits.
    room_mbps: float
    room_share: float

    @property
    def troubled(self) -> bool:
        return self.excess.seconds > self.excess.doubt_s


class Measurements:
    """Turns probes, echoes and counters into a measurement of each direction of each link."""

    def __init__(self) -> None:
        self.of: dict[Hop, LinkMeasurement] = {}
        #: Whether any link is slow or loses packets. If none does, no split needs a look.
        self.troubled = False
        self.probes: dict[Port, Count] = defaultdict(Count)
        self._echoes_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=ECHO_SAMPLES))
        self._quickest_echoes_s: dict[int, deque[float]] = defaultdict(
            lambda: deque(maxlen=FLOOR_POLLS)
        )
        self._best_echo_s: dict[int, float] = {}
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

    def keep(self, ports: Set[Port], dpids: Set[int]) -> None:
        """Forget what was counted for other ports and switches, which are gone."""
        for port in self.probes.keys() - ports:
            del self.probes[port]
        for dpid in self._echoes_s.keys() - dpids:
            for by_switch in (self._echoes_s, self._quickest_echoes_s, self._best_echo_s):
                by_switch.pop(dpid, None)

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

    def along(self, hops: Iterable[Hop], now: float) -> PathReading:
        links = [self.of[hop] for hop in hops if hop in self.of]
        known = [link.for_splits(now) for link in links]
        seconds = virtual_delay_s(
            sum(delay.seconds for delay, _ in known), 1 - prod(1 - loss.share for _, loss in known)
        )
        least_s = virtual_delay_s(
            sum(delay.seconds - delay.doubt_s for delay, _ in known),
            1 - prod(1 - (loss.share - loss.error) for _, loss in known),
        )
        loads = [(link.load_mbps, link.congestion.full_mbps(now)) for link in links]
        rooms_mbps = [SAFE_SHARE * full - load for load, full in loads]
        rooms_mbps += [-inf for link in links if link.was_lossy_when_last_read(now)]
        return PathReading(
            Delay(seconds, seconds - least_s),
            any(link.carries_traffic(now) for link in links),
            bool(links) and all(link.is_idle(now) for link in links),
            min((load for load, _ in loads), default=0.0),
            min(rooms_mbps, default=inf),
            min((1 - load / (SAFE_SHARE * full) for load, full in loads), default=1.0),
        )

    def floor(self, hop: Hop) -> Floor | None:
        """The least delay that three polls agree on, unless late switches may account for it."""
        measured = self.of.get(hop)
        if (
            not measured
            or len(measured.quickest_s) < FIRST_POLLS
            or measured.probes_heard < FIRST_PROBES
        ):
            return None
        channels_s = self._best_channels_s(hop)
        resolution_s = min(RESOLUTION_S, LEAST_RESOLUTION_S + ECHOES_A_PROBE * channels_s)
        low_s = nsmallest(FIRST_POLLS, measured.quickest_s)
        thirds = zip(low_s, low_s[2:], strict=False)
        agreed = (one for one, third in thirds if third - one <= max(resolution_s, one / 10))
        if (least_s := next(agreed, None)) is None:
            return None
        usual_s = sum(median(self._echoes_s[port.dpid]) for port in hop) / 2
        if resolution_s < least_s - channels_s < usual_s - channels_s:
            return None
        free = measured.idle_polls >= FIRST_POLLS or len(measured.quickest_s) == FLOOR_POLLS
        return Floor(max(0.0, least_s - channels_s), resolution_s, free)

    def _best_channels_s(self, hop: Hop) -> float:
        return sum(self._best_echo_s[port.dpid] for port in hop) / 2

    def _judge_delays(self, now: float) -> None:
        """A probe goes down to one switch, over the link, and up from the other switch."""
        recent_s = {
            d: [*islice(reversed(all_s), RECENT_ECHOES)] for d, all_s in self._echoes_s.items()
        }
        least_s = {dpid: min(echoes_s) for dpid, echoes_s in recent_s.items()}
        jitter_s = {dpid: median(recent_s[dpid]) - min(self._echoes_s[dpid]) for dpid in recent_s}
        for dpid, seconds in least_s.items():
            self._quickest_echoes_s[dpid].append(seconds)
            self._best_echo_s[dpid] = min(self._quickest_echoes_s[dpid])
        for hop, measured in self.of.items():
            one, other = hop.leaves.dpid, hop.enters.dpid
            if len(measured.probes_s) == PROBE_SAMPLES and {one, other} <= least_s.keys():
                doubt_s = RESOLUTION_S + JITTER_MARGIN * max(jitter_s[one], jitter_s[other])
                channels_s = (least_s[one] + least_s[other]) / 2
                measured.judge(channels_s, self._best_channels_s(hop), doubt_s, now)
        both = (measured.for_splits(now) for measured in self.of.values())
        self.troubled = any(loss.share or delay.seconds > delay.doubt_s for delay, loss in both)
