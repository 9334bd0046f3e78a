"""One failure at a time, under traffic that crosses it.

Probes find the flows that cross the parts. A few of those become streams, which time the loss, and
the ports' counters confirm that they cross. All other pairs are probed during the failure and after
the repair, so that none is left cut off unseen. Hosts in VLANs also try to leave them.
"""

import logging
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import permutations
from math import inf
from random import Random

import networkx

from controller_app.errors import FatewiseError, some
from controller_app.planning.wording import figure
from controller_app.routing.paths import Pair
from mininet_topos.drill.cases import Parts, Rules
from mininet_topos.drill.hops import HopCounter
from mininet_topos.drill.leaks import find_leaks
from mininet_topos.drill.measuring import Marks, measure
from mininet_topos.drill.probes import PORT, Flow, Prober, Survey
from mininet_topos.drill.reach import Reach, graph_without
from mininet_topos.drill.results import Result, in_a_line, listed, unordered
from mininet_topos.drill.streams import SHORTEST_STALL, TcpStream, TimedStream, UdpStream
from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import OtherController
from mininet_topos.emulation.hosts import Way
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import DEFAULT_RATE_PPS
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec

#: The hosts nearest to a failure, among which traffic is tried.
MOST_HOSTS = 32
#: The probes of one survey, and the least and the most flows that a pair gets of them.
PROBES, FLOWS = 1000, (2, 64)
MOST_STREAMS = 4
#: Traffic has returned once it has had no gap for this long.
WHOLE_S = 0.4
#: How long a controller may take to carry traffic at all, or to come to rest.
START_S = 60.0
FLAPS, FLAP_PERIOD_S = 5, 0.4
#: Where links drop frames anyway, only so many lost packets in a row are put down to the failure.
GAP_ON_LOSSY_LINKS = 4
_FRAME_BITS = 8 * 64


def rate_for(spec: LabSpec, streams: int, most_pps: int) -> int:
    """Together the streams fill no more than a quarter of the slowest link."""
    links = (link.capacity_mbps for link in spec.topology.links.values())
    edges = (link.conditions.rate_mbps for link in spec.host_links.values())
    slowest_mbps = min(filter(None, (*links, *edges)), default=inf)
    return int(max(10, min(most_pps, slowest_mbps * 1e6 / _FRAME_BITS / streams / 4)))


def resolution_ms(spec: LabSpec, rules: Rules) -> float:
    """The shortest gap that can be seen."""
    packets = max(_shortest_gap(spec), SHORTEST_STALL * (rules.traffic == "tcp"))
    return round(1000 * packets / rate_for(spec, MOST_STREAMS, DEFAULT_RATE_PPS), 3)


def _shortest_gap(spec: LabSpec) -> int:
    edges = (link.conditions.loss for link in spec.host_links.values())
    return GAP_ON_LOSSY_LINKS if any((*spec.losses.values(), *edges)) else 1


class Drill:
    """Runs cases on a lab whose controller has been started."""

    def __init__(self, lab: RunningLab, rules: Rules) -> None:
        self._lab, self._spec, self._rules = lab, lab.spec, rules
        self.rate_pps = rate_for(lab.spec, MOST_STREAMS, DEFAULT_RATE_PPS)
        self._prober = Prober(lab, MOST_STREAMS * self.rate_pps)
        self._shortest_gap = _shortest_gap(lab.spec)
        #: The pairs that did not reach each other before any failure, and those that were tried.
        self.unreachable: set[Pair] = set()
        self._tried: set[tuple[Pair, Way]] = set()
        self._dead_ways: set[tuple[Pair, Way]] = set()
        self._told_of: set[Pair] = set()
        self._needs_controller = False

    @property
    def partly_unreachable(self) -> set[Pair]:
        return {pair for pair, _ in self._dead_ways} - self.unreachable

    def run(self, parts: Parts) -> Result:
        result, started = Result(parts), time.monotonic()
        flows = self._flows(parts)
        self._prepare(flows)
        flows = [flow for flow in flows if (flow.pair, flow.way) not in self._dead_ways]
        for _ in range(3):  # a controller may move traffic between the probes and the counters
            with ExitStack() as running:
                if not (obstacle := self._try(result, flows, running)):
                    break
        else:
            result.verdict = "failed"
            result.reason = f"probes cross it, but three tries to start streams failed: {obstacle}"
        result.took_s = round(time.monotonic() - started, 3)
        return result

    def _nearest_hosts(self, parts: Parts) -> list[str]:
        """Each switch's first host comes before any's second, and the nearest first."""
        spec = self._spec
        ends = {spec.hosts.get(n, n) for k in spec.all_links_of(*parts) for n in spec.interfaces(k)}
        graph, seen = graph_without(spec, frozenset()), Counter[str]()
        hops = networkx.multi_source_dijkstra_path_length(graph, ends or {parts[0]})
        order = {}
        for host, switch in spec.hosts.items():
            seen[switch] += 1
            order[host] = seen[switch], hops.get(switch, inf)
        hosts = [host for host in order if host not in spec.routers]
        return sorted(hosts if len(hosts) > 1 else order, key=order.__getitem__)[:MOST_HOSTS]

    def _flows(self, parts: Parts) -> list[Flow]:
        """Each pair's flows take its ways in turn, and each way has at least one."""
        reach, flows = Reach(self._spec), dict[Pair, list[Flow]]()
        for pair in permutations(self._nearest_hosts(parts), 2):
            ways = self._lab.ways(*pair)
            if joined := [f for way in ways if reach.joins(f := Flow(*pair, PORT, way))]:
                flows[pair] = joined[: FLOWS[1]]
            elif not ways and self._spec.host_links:
                self.unreachable.add(pair)
        each = min(max(FLOWS[0], PROBES // max(1, len(flows))), FLOWS[1])
        return [
            own[number % len(own)]._replace(port=PORT + 1 + number // len(own))
            for own in flows.values()
            for number in range(max(each, len(own)))
        ]

    def _prepare(self, flows: Sequence[Flow]) -> None:
        """Until the pairs that are new reach each other. Only then may the controller go."""
        lab, dead = self._lab, self._rules.controller_dead
        new = [flow for flow in flows if (flow.pair, flow.way) not in self._tried]
        if new or self._needs_controller or not dead:
            self._start_controller()
        if new:
            self._tried |= {(flow.pair, flow.way) for flow in new}
            self._dead_ways |= {(flow.pair, flow.way) for flow in self._never_arriving(new)}
            self.unreachable |= {p for p, _ in self._tried} - {
                p for p, _ in self._tried - self._dead_ways
            }
            self._wait_until_at_rest()
        if self._tried == self._dead_ways:
            raise FatewiseError(
                self._lab.why_no_host_has_a_way()
                or "no traffic arrives, though nothing has failed yet."
            )
        if news := self.unreachable - self._told_of:
            self._told_of |= news
            left_out = listed(unordered(news))
            logging.warning(
                "with nothing failed, no traffic arrives for %s. They are left out.", left_out
            )
        if dead:
            lab.kill_controller()

    def _never_arriving(self, flows: list[Flow]) -> set[Flow]:
        """Fatewise has converged by now, and so is not waited for as long as another controller."""
        is_other = isinstance(self._lab.controller, OtherController)
        is_slow = is_other or self._shortest_gap > 1 or not self._spec.routers
        return self._prober.survey(flows, START_S if is_slow else self._rules.patience_s).missing

    def _try(self, result: Result, flows: Sequence[Flow], running: ExitStack) -> str | None:
        """Run the case, or return why its streams did not start. Then no part has been failed."""
        spec, parts = self._spec, result.parts
        links = spec.all_links_of(*parts)
        watched = {end for link in links for end in spec.interfaces(link).values()}
        cut = {*filter(spec.is_switch, parts)} if self._rules.by in ("cut", "flap") else set()
        watched |= {end for switch in cut for end in spec.edge_interfaces(switch)}
        survey = self._prober.survey(flows, self._rules.patience_s, watched)
        if survey.missing:
            result.stranded = unordered({flow.pair for flow in survey.missing})
            result.reason = f"even before the failure, no traffic for {listed(result.stranded)}"
            result.verdict = "failed"
            self._needs_controller = True
        result.crossing_pairs = len({flow.pair for flow in survey.crossed})
        if survey.missing or not survey.crossed:
            return None
        reach = Reach(spec, links.union(*map(spec.host_links_at, cut)))
        dead_ends = cut if self._rules.by == "cut" and not spec.host_links else ()
        lost = {f for f in flows if not reach.joins(f) or spec.hosts[f.source] in dead_ends}
        streams = self._streams(_choose(survey, lost), survey, watched, running)
        if not streams:
            result.reason = "no TCP connection was hashed onto it"
            return None
        counter = running.enter_context(HopCounter(self._lab))
        if (counted_packets := self._count_crossing(streams, survey)) is None:
            return f"no steady traffic for {listed(unordered(self._broken([*streams.values()])))}"
        if not counted_packets:
            return "its ports' counters do not show them"
        saved = {flow.pair for flow in flows if flow not in lost}
        result.crossing_packets = counted_packets
        result.disconnected = unordered({flow.pair for flow in lost} - saved)
        others = [
            flow
            for flow in flows
            if (flow in survey.crossed or flow.port == PORT + 1) and flow not in streams
        ]
        self._fail_and_repair(result, streams, others, lost, counter)
        return None

    def _streams(
        self, flows: list[Flow], survey: Survey, watched: set[str], running: ExitStack
    ) -> dict[Flow, TimedStream]:
        """For TCP, it corrects the survey to what each connection crosses."""
        is_tcp, streams = self._rules.traffic == "tcp", dict[Flow, TimedStream]()
        connections = {flow: is_tcp and self._prober.connect(flow, watched) for flow in flows}
        ovs.empty_caches(self._lab.bridges)  # the probes' flows would slow the failover down
        for flow, connection in connections.items():
            if connection:
                sender, receiver, survey.crossed[flow] = connection
                streams[flow] = TcpStream(flow, self.rate_pps, sender, receiver)
            elif not is_tcp:
                streams[flow] = UdpStream(self._lab, flow, self.rate_pps)
        for stream in streams.values():
            running.callback(stream.stop)
        return streams

    def _count_crossing(self, streams: dict[Flow, TimedStream], survey: Survey) -> int | None:
        """The packets that the parts' counters gain.

        0 if the streams are not among them, and None if the streams do not flow at all.
        """
        crossed = {interface for flow in streams for interface in survey.crossed[flow]}
        before, marks = self._lab.frames_sent(crossed), {f: s.mark() for f, s in streams.items()}
        if not self._flow_again([*streams.values()]):
            return None
        due = dict.fromkeys(crossed, 0.0)
        for flow, stream in streams.items():
            for interface in survey.crossed[flow]:
                due[interface] += stream.COUNTED * stream.arrived_since(marks[flow])
        after = self._lab.frames_sent(crossed)
        gained = {interface: after[interface] - before[interface] for interface in due}
        return sum(gained.values()) if all(gained[at] >= due[at] for at in due) else 0

    def _fail_and_repair(
        self,
        result: Result,
        streams: dict[Flow, TimedStream],
        others: list[Flow],
        lost: set[Flow],
        counter: HopCounter,
    ) -> None:
        judged = [stream for flow, stream in streams.items() if flow not in lost]
        marks, counts = [[stream.mark() for stream in judged]], [each.counts for each in judged]
        failed_at = time.monotonic()
        self._fail(result.parts)
        trouble = self._during(result, judged, [flow for flow in others if flow not in lost])
        if self._lab.failures.cut_switches:  # which come back empty, and need a controller
            self._lab.restart_controller()
        marks.append([stream.mark() for stream in judged])
        result.repaired_at_ms = round(1000 * (time.monotonic() - failed_at))
        self._lab.failures.restore(*result.parts)
        later = self._after(result, [*streams.values()], others)
        marks.append([stream.mark() for stream in judged])
        counter.read()
        result.streams = [
            measure(stream, Marks(*own), before, counter, self._shortest_gap)
            for stream, before, *own in zip(judged, counts, *marks, strict=True)
        ]
        result.reason = trouble or later or next(self._excesses(result), None)
        result.verdict = "failed" if result.reason else "passed"
        self._needs_controller = bool(later)

    def _fail(self, parts: Parts) -> None:
        failures, rules = self._lab.failures, self._rules
        if rules.by == "cut":
            failures.cut(*parts)
        elif rules.by == "flap":
            failures.flap(parts, FLAPS, FLAP_PERIOD_S)
            failures.cut(*parts)
        else:
            for part in parts:
                if rules.by == "silence":
                    failures.silence(part)
                else:
                    failures.lose(part, rules.loss_percent / 100)

    def _during(self, result: Result, judged: list[TimedStream], others: list[Flow]) -> str | None:
        """What went wrong while the parts were down."""
        patience_s, started = self._rules.patience_s, time.monotonic()
        if not judged:
            time.sleep(WHOLE_S)
        stranded = set() if self._flow_again(judged) else self._broken(judged)
        left_s = max(1.0, started + patience_s - time.monotonic())
        stranded |= {flow.pair for flow in self._prober.survey(others, left_s).missing}
        result.stranded = unordered(stranded)
        if self._spec.topology.has_vlans:
            result.leaks = find_leaks(self._lab, self._nearest_hosts(result.parts))
            if result.leaks:
                return f"frames left their VLAN: {some(result.leaks, most=3)}"
        if not self._rules.controller_dead:
            try:  # so that the cost of its new paths counts for the failure
                for controller in self._lab.controllers.values():
                    controller.wait_until_converged(START_S)
            except FatewiseError as error:
                return in_a_line(error)
        if stranded:
            return f"no traffic within {patience_s:g} s for {listed(result.stranded)}"
        return None

    def _after(self, result: Result, streams: list[TimedStream], others: list[Flow]) -> str | None:
        """What went wrong after the repair."""
        rules = self._rules
        try:
            if self._lab.controller.running or self._lab.controller.process:
                self._wait_until_at_rest()
        except FatewiseError as error:
            return "after the repair, " + in_a_line(error)
        missing = {flow.pair for flow in self._prober.survey(others, rules.patience_s).missing}
        missing |= set() if self._flow_again(streams) else self._broken(streams)
        result.stranded_after_repair = unordered(missing)
        if missing:
            return f"after the repair, no traffic for {listed(result.stranded_after_repair)}"
        return None

    def _excesses(self, result: Result) -> Iterator[str]:
        most_ms = self._rules.max_loss_ms
        for what, ms in (("failure", result.lost_ms), ("repair", result.repair_lost_ms)):
            if most_ms is not None and ms > most_ms:
                yield f"the {what} cost {figure(ms)} ms, and the limit is {most_ms:g}"

    def _flow_again(self, streams: Sequence[TimedStream]) -> bool:
        """Waits for that, as long as the rules allow."""
        marks = {stream: stream.mark() for stream in streams}

        def whole() -> bool:
            return all(
                s.flows_since(mark, WHOLE_S, self._shortest_gap) for s, mark in marks.items()
            )

        with suppress(FatewiseError):
            return wait_for(whole, "traffic", self._rules.patience_s + WHOLE_S, every_s=0.02)
        return False

    def _broken(self, streams: Sequence[TimedStream]) -> set[Pair]:
        broken = [s for s in streams if not s.flows_since(0, WHOLE_S, self._shortest_gap)]
        return {(stream.source, stream.target) for stream in broken or streams}

    def _start_controller(self) -> None:
        if not all(controller.running for controller in self._lab.controllers.values()):
            self._lab.start_controller()
            self._wait_until_at_rest()

    def _wait_until_at_rest(self) -> None:
        for domain, controller in self._lab.controllers.items():
            controller.wait_until_at_rest(len(self._spec.declared(domain).links))


def _choose(survey: Survey, lost: set[Flow]) -> list[Flow]:
    """Flows of different pairs, spread over the interfaces. Pairs that keep a way come first."""
    flows = sorted(survey.crossed)
    Random(0).shuffle(flows)
    flows = [flow for flow in flows if flow not in lost] or flows
    chosen: list[Flow] = []
    used = Counter[str]()
    while flows and len(chosen) < MOST_STREAMS:
        chosen.append(min(flows, key=lambda flow: min(used[at] for at in survey.crossed[flow])))
        used.update(survey.crossed[chosen[-1]])
        flows = [flow for flow in flows if flow.pair != chosen[-1].pair]
    return chosen
