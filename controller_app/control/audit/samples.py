"""Counters of all switches, taken in rounds.

No two counters are read at one moment, and some lag. But a round begins well after the last has
ended. So whatever one counter has seen between the second and the last but one of some samples,
another that sees the same frames has seen between the first and the last.

Traffic is compared in bytes, since offloads merge and split packets on their way.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from controller_app.control.discovery.links import Discovery
from controller_app.control.monitor.measurements import Measurements
from controller_app.network.wiring import Hop, Port
from controller_app.pipeline.rules import FlowKey, Match

#: Between two rounds: as long as any counter lags, and longer on a large network.
GAP_S, PORTS_PER_S = 2.0, 200
KEPT_SAMPLES = 5


class PortCounts(NamedTuple):
    """What a switch has counted at a port."""

    received: int
    #: With those that it has failed to send.
    sent: int
    received_octets: int
    sent_octets: int
    #: For how long the switch has had the port. 0 if it does not say.
    age_s: float


class Flows(NamedTuple):
    """Our flows in a table that have this match, or a narrower one."""

    table: int
    match: Match


class Counters(NamedTuple):
    """One switch's answer. What it cannot count is left out."""

    ports: Mapping[int, PortCounts]
    octets: Mapping[FlowKey, int]


@dataclass
class Sample:
    """One round's counts."""

    asked_at: float
    #: How many probes had been sent by then, and how many heard.
    probes: Mapping[Port, int]
    heard: Mapping[Hop, int]
    probe_octets: Mapping[Port, int]
    ports: dict[Port, PortCounts] = field(default_factory=dict)
    #: Of the flows, by dpid.
    octets: dict[int, Mapping[FlowKey, int]] = field(default_factory=dict)


class Increase(NamedTuple):
    """How far a counter has risen between the inner samples, and between the outer ones."""

    inner: int
    outer: int
    #: Whether it has risen from each of the inner samples to the next.
    steady: bool


def increase_of(counts: Iterable[int | None]) -> Increase | None:
    """From its count in each sample. None if one is missing, or if it was reset."""
    known = [-1 if count is None else count for count in counts]
    if known[0] < 0 or known != sorted(known):
        return None
    return Increase(
        known[-2] - known[1], known[-1] - known[0], len({*known[1:-1]}) == len(known) - 2
    )


def increase_at(port: Port, counter: str, samples: Sequence[Sample]) -> Increase | None:
    """`counter` is a field of `PortCounts`."""
    return increase_of(getattr(sample.ports.get(port), counter, None) for sample in samples)


class Sampler:
    """Asks the switches in service, and keeps the last few samples."""

    def __init__(self, discovery: Discovery, measurements: Measurements) -> None:
        self.samples = deque[Sample](maxlen=KEPT_SAMPLES)
        self._discovery, self._measurements = discovery, measurements
        self._under_way: Sample | None = None
        #: The switches that owe an answer, and since when each has been listening.
        self._owing: dict[int, float] = {}
        self._due_at = -inf

    def is_due(self, now: float) -> bool:
        return not self._under_way and now >= self._due_at

    def start(self, wanted: Iterable[tuple[int, Flows]], now: float) -> dict[int, list[Flows]]:
        """By dpid, the flows that each switch is to be asked for, beside its ports."""
        switches, measured = self._discovery.switches, self._measurements
        self._owing = {dpid: switches.listening_since[dpid] for dpid in switches.in_service}
        heard = {hop: each.probes_heard for hop, each in measured.of.items()}
        self._under_way = Sample(now, measured.probes.copy(), heard, measured.own_octets())
        flows = defaultdict[int, list[Flows]](list)
        for dpid, some in dict.fromkeys(wanted):
            flows[dpid].append(some)
        return {dpid: flows[dpid] for dpid in sorted(self._owing)}

    def note(self, dpid: int, asked_at: float, counters: Counters, _: float) -> None:
        if (sample := self._under_way) and sample.asked_at == asked_at and dpid in self._owing:
            del self._owing[dpid]
            sample.ports |= {Port(dpid, number): each for number, each in counters.ports.items()}
            sample.octets[dpid] = counters.octets

    def finish(self, now: float) -> bool:
        """Whether a round has just ended. A switch that has left the service is not waited for."""
        switches = self._discovery.switches
        if not self._under_way or any(
            switches.listening_since.get(dpid) == since and dpid not in switches.set_aside
            for dpid, since in self._owing.items()
        ):
            return False
        self.samples.append(self._under_way)
        self._due_at = now + max(GAP_S, len(self._under_way.ports) / PORTS_PER_S)
        self._under_way = None
        return True
