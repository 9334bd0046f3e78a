"""Measuring all links: when to ask which switch, and what its answers belong to.

Delay comes from probes. Loss does not, since a full queue treats small probes better or worse than
it treats the traffic. It comes from counting what one switch hands to the link, ahead of any queue,
and what the other's port receives. Probes are counted too, so a link with no traffic is measured.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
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
from controller_app.control.monitor.loss_estimate import POLL_S, Count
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

#: So many polls are remembered, to show a path's course.
COURSE_POLLS = 60

#: It spaces polls unevenly, so that some come just after a switch has updated its counts.
_GOLDEN = 0.618
#: A port cannot be measured once so many requests in a row have brought no count.
MISSED_POLLS = 8

#: A switch's counts, by port number. A port whose counter is not available is left out.
Counts = Mapping[int, Count]


class PathReading(NamedTuple):
    """What is measured along a path."""

    #: What queues and loss add to its virtual delay.
    excess: Delay
    #: Whether any of its links carries traffic, and whether all are known to be idle.
    carries_traffic: bool
    idle: bool
    least_load_mbps: float
    #: What its links can still take, if any was congested lately; also as a share of their limits.
    room_mbps: float
    room_share: float

    @property
    def troubled(self) -> bool:
        return self.excess.seconds > self.excess.doubt_s


class _Channel:
    """The round trips of a switch's control channel: the least of late, and the best of minutes."""

    def __init__(self) -> None:
        self.echoes_s: deque[float] = deque(maxlen=ECHO_SAMPLES)
        self.least_s = self.best_s = self.jitter_s = 0.0
        self._at_polls_s: deque[float] = deque(maxlen=FLOOR_POLLS)

    def poll(self) -> None:
        recent_s = [*islice(reversed(self.echoes_s), RECENT_ECHOES)]
        self.least_s, self.jitter_s = min(recent_s), median(recent_s) - min(self.echoes_s)
        self._at_polls_s.append(self.least_s)
        self.best_s = min(self._at_polls_s)


class Measurements:
    """Turns probes, echoes and counters into a measurement of each direction of each link."""

    def __init__(self) -> None:
        self.of: dict[Hop, LinkMeasurement] = {}
        #: Whether any link is slow or loses packets. If none does, no split needs a look.
        self.troubled = False
        #: By port: how many probes it has sent, and all the controller's frames that it has.
        self.probes = Counter[Port]()
        self._own: dict[Port, Count] = defaultdict(Count)
        self._channels: dict[int, _Channel] = defaultdict(_Channel)
        self._polls, self._poll_at = 0, 0.0
        #: At each of the last polls: the time in queues and the loss, of the hops that had any.
        self._course = deque[tuple[float, dict[Hop, tuple[float, float]]]](maxlen=COURSE_POLLS)
        #: The probes that had been sent at each of the last polls.
        self._probes_at: dict[float, Mapping[Port, Count]] = {}
        self._receivers_due: list[tuple[float, int]] = []
        self._leaving: dict[int, list[Hop]] = {}
        self._missed: dict[str, Counter[Port]] = {"group": Counter(), "port": Counter()}

    def follow(self, hops: Iterable[Hop]) -> None:
        """Measure these hops, which must come in both directions, and forget the others."""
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
        for port in self._own.keys() - ports:
            del self.probes[port], self._own[port]
        for dpid in self._channels.keys() - dpids:
            del self._channels[dpid]

    def note_echo(self, dpid: int, round_trip_s: float) -> None:
        self._channels[dpid].echoes_s.append(round_trip_s)

    def note_probe_sent(self, port: Port, octets: int) -> None:
        self.probes[port] += 1
        self._own[port] = self._own[port].plus(Count(1, octets))

    def note_arrived(self, hop: Hop, octets: int) -> None:
        """Of a probe that may have been too large, and so counts as sent only now."""
        self._own[hop.leaves] = self._own[hop.leaves].plus(Count(1, octets))
        if measured := self.of.get(hop):
            measured.trial_octets += octets

    def own_octets(self) -> Counter[Port]:
        return Counter({port: count.octets for port, count in self._own.items()})

    def has_queue(self, hop: Hop) -> bool:
        measured = self.of.get(hop)
        return measured is not None and measured.queueing.seconds > measured.queueing.doubt_s

    def senders_due(self, now: float) -> dict[int, list[int]]:
        """The ports whose sent traffic is to be asked for, ahead of this moment's probes."""
        if now < self._poll_at:
            return {}
        self._polls += 1
        self._poll_at = now + POLL_S * (0.75 + self._polls * _GOLDEN % 1 / 2)
        self._probes_at = dict([*self._probes_at.items(), (now, {**self._own})][-MISSED_POLLS:])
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
        """Enter what a switch's ports have received. Its counters may be `lag_s` behind."""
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

    def course(self, hops: Sequence[Hop]) -> Iterator[tuple[float, float, float]]:
        """The time of each of the last polls, with a path's time in queues and its loss."""
        for at, of_hop in self._course:
            known = [of_hop[hop] for hop in hops if hop in of_hop]
            yield at, sum(seconds for seconds, _ in known), 1 - prod(1 - loss for _, loss in known)

    def floor(self, hop: Hop) -> Floor | None:
        """The least delay that three polls agree on, unless late switches may account for it."""
        measured = self.of.get(hop)
        if (
            not measured
            or len(measured.quickest_s) < FIRST_POLLS
            or measured.probes_heard < FIRST_PROBES
        ):
            return None
        channels = [self._channels[port.dpid] for port in hop]
        channels_s = sum(channel.best_s for channel in channels) / 2
        resolution_s = min(RESOLUTION_S, LEAST_RESOLUTION_S + ECHOES_A_PROBE * channels_s)
        low_s = nsmallest(FIRST_POLLS, measured.quickest_s)
        thirds = zip(low_s, low_s[2:], strict=False)
        agreed = (one for one, third in thirds if third - one <= max(resolution_s, one / 10))
        if (least_s := next(agreed, None)) is None:
            return None
        usual_s = sum(median(channel.echoes_s) for channel in channels) / 2
        if resolution_s < least_s - channels_s < usual_s - channels_s:
            return None
        free = measured.idle_polls >= FIRST_POLLS or len(measured.quickest_s) == FLOOR_POLLS
        return Floor(max(0.0, least_s - channels_s), resolution_s, free)

    def _judge_delays(self, now: float) -> None:
        """Work out each link's delay: its probes' time, less half of each end's round trip."""
        for channel in self._channels.values():
            channel.poll()
        for hop, measured in self.of.items():
            one, other = (self._channels.get(port.dpid) for port in hop)
            if len(measured.probes_s) == PROBE_SAMPLES and one and other:
                doubt_s = RESOLUTION_S + JITTER_MARGIN * max(one.jitter_s, other.jitter_s)
                channels_s = (one.least_s + other.least_s) / 2
                measured.judge(channels_s, (one.best_s + other.best_s) / 2, doubt_s, now)
        both = {hop: measured.for_splits(now) for hop, measured in self.of.items()}
        self.troubled = any(loss.share or d.seconds > d.doubt_s for d, loss in both.values())
        some = {
            h: (d.seconds, loss.share) for h, (d, loss) in both.items() if d.seconds or loss.share
        }
        self._course.append((now, some))
