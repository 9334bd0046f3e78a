"""Traffic that enters for a pair of switches and does not come out, and where it ends.

The ingress counts what it routes to each egress, each switch on the way counts a path's frames, and
the egress counts what its host ports send. A few busy pairs at a time have these compared. A link
that fails, loses probes or queues is the monitor's matter, and no verdict is given across it.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from controller_app.control.audit.samples import (
    KEPT_SAMPLES,
    Flows,
    Increase,
    Sample,
    increase_at,
    increase_of,
)
from controller_app.control.discovery.links import Discovery
from controller_app.control.monitor.measurements import Measurements
from controller_app.network.wiring import Hop
from controller_app.pipeline.crankback import on_path
from controller_app.pipeline.fabric import DpidPair, Fabric, TaggedPathSet
from controller_app.pipeline.fields import egress_of
from controller_app.pipeline.rules import FlowKey, Match, Table
from controller_app.pipeline.tables import routed_to

#: So many pairs are followed at once, and in each round so many counts are read to find busy ones.
MOST_WATCHED, SURVEYED_FLOWS = 16, 1000
#: Traffic has ended where less than this share of a steady flow of bytes is seen again.
SEEN_SHARE = 0.25
#: So many of a sound link's probes may be on their way when a sample is taken.
UNHEARD_PROBES = 2

#: A flow, after its switch's dpid.
_Counter = tuple[int, FlowKey]


class Ending(NamedTuple):
    """Where a pair's traffic is last seen."""

    #: The switch that counts it last.
    dpid: int
    #: Those that it may have reached from there, since their ports have received enough.
    reached: tuple[int, ...] = ()


@dataclass
class _Watch:
    ingress: int
    egress: int
    path_set: TaggedPathSet
    rounds: int = 0
    ending: Ending | None = None

    @property
    def entrance(self) -> _Counter:
        return self.ingress, routed_to(self.egress)

    @property
    def paths(self) -> Iterator[list[tuple[Hop, _Counter]]]:
        """Each path's hops in this direction, with the flow that counts what has crossed."""
        for tag, hops in self.path_set.paths:
            way = hops if self.ingress < self.egress else [Hop(b, a) for a, b in reversed(hops)]
            yield [(hop, (hop.enters.dpid, on_path(hop.enters.number, tag))) for hop in way]


class Deliveries:
    """Chooses the pairs to follow, and judges them."""

    def __init__(self, discovery: Discovery, measurements: Measurements) -> None:
        self._discovery, self._measurements = discovery, measurements
        self._watches: dict[DpidPair, _Watch] = {}
        #: By ingress and egress, the bytes as of the last survey.
        self._routed: dict[int, dict[int, int]] = {}
        #: The busy pairs that wait for their turn, and the ingresses that wait for a survey.
        self._waiting: dict[DpidPair, None] = {}
        self._unsurveyed, self._surveyed = deque[int](), list[int]()

    @property
    def endings(self) -> dict[DpidPair, Ending]:
        """By ingress and egress."""
        return {pair: watch.ending for pair, watch in self._watches.items() if watch.ending}

    def follow(self, *fabrics: Fabric) -> None:
        """Stop following each pair whose paths are not the same in all of these."""
        self._watches = {
            pair: watch
            for pair, watch in self._watches.items()
            if all(_path_set(fabric, pair) == watch.path_set for fabric in fabrics)
        }

    def next_round(self, confirmed: Fabric) -> Iterator[tuple[int, Flows]]:
        """The flows that are to be counted, each after its switch's dpid."""
        for pair in [*islice(self._waiting, MOST_WATCHED - len(self._watches))]:
            del self._waiting[pair]
            if path_set := _path_set(confirmed, pair):
                self._watches[pair] = _Watch(*pair, path_set)
        for watch in self._watches.values():
            counters = watch.entrance, *(counter for path in watch.paths for _, counter in path)
            yield from ((dpid, Flows(key.table, key.match)) for dpid, key in counters)
        edges = {port.dpid for port in confirmed.host_ports}
        if not self._unsurveyed:
            self._unsurveyed += sorted(edges)
            self._routed = {dpid: each for dpid, each in self._routed.items() if dpid in edges}
        due = min(len(self._unsurveyed), 1 + SURVEYED_FLOWS // max(1, len(edges)))
        self._surveyed = [self._unsurveyed.popleft() for _ in range(due)]
        yield from ((dpid, Flows(Table.ROUTE, Match())) for dpid in self._surveyed)

    def take(self, samples: Sequence[Sample]) -> None:
        """Judge with a new sample. A pair that is well makes way for one that waits."""
        for ingress in self._surveyed:
            self._survey(ingress, samples[-1].octets.get(ingress, {}))
        crowded = len(self._watches) + len(self._waiting) > MOST_WATCHED
        for pair, watch in [*self._watches.items()]:
            watch.rounds += 1
            if watch.rounds >= KEPT_SAMPLES:
                entered = _increase([watch.entrance], samples)
                watch.ending = entered and self._ending(watch, entered, samples)
                if not watch.ending and (crowded or not (entered and entered.outer)):
                    del self._watches[pair]

    def _survey(self, ingress: int, octets: Mapping[FlowKey, int]) -> None:
        routed = (flow for flow in octets.items() if flow[0].table == Table.ROUTE)
        before = self._routed.get(ingress, {})
        self._routed[ingress] = {egress_of(key.match) or 0: count for key, count in routed}
        for egress, count in self._routed[ingress].items():
            if count > before.get(egress, count) and (ingress, egress) not in self._watches:
                self._waiting.setdefault((ingress, egress))
            else:
                self._waiting.pop((ingress, egress), None)

    def _ending(self, watch: _Watch, entered: Increase, samples: Sequence[Sample]) -> Ending | None:
        paths = [*watch.paths]
        if not all(self._is_sound(hop, samples) for path in paths for hop, _ in path):
            return None
        steps = [(watch.entrance, [path[0] for path in paths])]
        steps += ((before, [step]) for path in paths for (_, before), step in pairwise(path))
        for counter, onward in steps:
            sent, seen = (
                _increase([counter], samples),
                _increase((each for _, each in onward), samples),
            )
            if sent and seen and _has_ended(sent, seen.outer):
                ends = (hop.enters.dpid for hop, _ in onward if _has_crossed(sent, hop, samples))
                return Ending(counter[0], tuple(dict.fromkeys(ends)))
        delivered = self._delivered(watch.egress, samples)
        has_ended = delivered is not None and _has_ended(entered, delivered)
        return Ending(watch.egress) if has_ended else None

    def _is_sound(self, hop: Hop, samples: Sequence[Sample]) -> bool:
        first, last = samples[0], samples[-1]
        heard = increase_of(sample.heard.get(hop) for sample in samples)
        probes = last.probes[hop.leaves] - first.probes[hop.leaves]
        return (
            all(self._discovery.is_up(port, first.asked_at) for port in hop)
            and heard is not None
            and heard.outer >= max(1, probes - UNHEARD_PROBES)
            and not self._measurements.has_queue(hop)
        )

    def _delivered(self, egress: int, samples: Sequence[Sample]) -> int | None:
        """What its host ports have sent but for probes. None if the traffic may go elsewhere."""
        discovery, first, last, total = self._discovery, samples[0], samples[-1], 0
        ports = [port for port in discovery.host_ports if port.dpid == egress]
        if not ports or any(port.dpid == egress for port in discovery.neighbours):
            return None
        for port in ports:
            sent = increase_at(port, "sent_octets", samples)
            if not (sent and sent.outer and discovery.is_up(port, first.asked_at)):
                return None
            total += sent.outer - (last.probe_octets[port] - first.probe_octets[port])
        return total


def _path_set(fabric: Fabric, pair: DpidPair) -> TaggedPathSet | None:
    return fabric.path_sets.get((min(pair), max(pair)))


def _increase(counters: Iterable[_Counter], samples: Sequence[Sample]) -> Increase | None:
    """Of their sum."""
    increases = [
        increase_of(each.octets.get(d, {}).get(key) for each in samples) for d, key in counters
    ]
    if not (known := [*filter(None, increases)]) or len(known) < len(increases):
        return None
    inner, outer, steady = zip(*known, strict=True)
    return Increase(sum(inner), sum(outer), any(steady))


def _has_ended(sent: Increase, seen: int) -> bool:
    return sent.steady and seen < SEEN_SHARE * sent.inner


def _has_crossed(sent: Increase, hop: Hop, samples: Sequence[Sample]) -> bool:
    received = increase_at(hop.enters, "received_octets", samples)
    probes = samples[-1].probe_octets[hop.leaves] - samples[0].probe_octets[hop.leaves]
    return received is not None and received.outer - probes >= sent.inner
