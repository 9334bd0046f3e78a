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
from mininet_topos.drill.leaks import find_leaks
from mininet_topos.drill.probes import PORT, Flow, Prober, Survey
from mininet_topos.drill.results import Result, StreamResult, listed
from mininet_topos.emulation import ovs
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import DEFAULT_RATE_PPS, Stream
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
    edges = (at.conditions.rate_mbps for at in spec.attachments.values())
    slowest_mbps = min(filter(None, (*links, *edges)), default=inf)
    return int(max(10, min(most_pps, slowest_mbps * 1e6 / _FRAME_BITS / streams / 4)))


def graph_without(spec: LabSpec, links: frozenset[str]) -> "networkx.Graph[str]":
    graph = networkx.Graph(k.ends for k in spec.topology.links.values() if k.id not in links)
    graph.add_nodes_from(spec.topology.switches)
    return graph


def islands(spec: LabSpec, links: frozenset[str]) -> dict[str, int]:
    """Two switches have the same number if a way joins them without these links."""
    components = networkx.connected_components(graph_without(spec, links))
    return {switch: number for number, switches in enumerate(components) for switch in switches}


class Drill:
    """Runs cases on a lab whose controller has been started."""

    def __init__(self, lab: RunningLab, rules: Rules) -> None:
        self._lab, self._spec, self._rules = lab, lab.spec, rules
        self.rate_pps = rate_for(lab.spec, MOST_STREAMS, DEFAULT_RATE_PPS)
        self._prober = Prober(lab, MOST_STREAMS * self.rate_pps)
        edges = (at.conditions.loss for at in lab.spec.attachments.values())
        self._shortest_gap = GAP_ON_LOSSY_LINKS if any((*lab.spec.losses.values(), *edges)) else 1
        #: The pairs that did not reach each other before any failure, and those that were tried.
        self.unreachable: set[Pair] = set()
        self._tried: set[Pair] = set()
        self._needs_controller = False

    def run(self, parts: Parts) -> Result:
        result, started = Result(parts), time.monotonic()
        flows = self._flows(parts)
        self._prepare(flows)
        flows = [flow for flow in flows if flow.pair not in self.unreachable]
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
        ends = {end for link in spec.links_of(*parts) for end in spec.topology.links[link].ends}
        graph, seen = graph_without(spec, frozenset()), Counter[str]()
        hops = networkx.multi_source_dijkstra_path_length(graph, ends or {parts[0]})
        order = {}
        for host, switch in spec.hosts.items():
            seen[switch] += 1
            order[host] = seen[switch], hops.get(switch, inf)
        return sorted(order, key=order.__getitem__)[:MOST_HOSTS]

    def _flows(self, parts: Parts) -> list[Flow]:
        spec, island = self._spec, islands(self._spec, frozenset())
        pairs = [
            (one, other)
            for one, other in permutations(self._nearest_hosts(parts), 2)
            if island[spec.hosts[one]] == island[spec.hosts[other]] and spec.shared_vlan(one, other)
        ]
        each = min(max(FLOWS[0], PROBES // max(1, len(pairs))), FLOWS[1])
        return [Flow(*pair, PORT + 1 + number) for pair in pairs for number in range(each)]

    def _prepare(self, flows: Sequence[Flow]) -> None:
        """Until the pairs that are new reach each other. Only then may the controller go."""
        lab, dead = self._lab, self._rules.controller_dead
        new = [flow for flow in flows if flow.pair not in self._tried]
        if new or self._needs_controller or not dead:
            self._start_controller()
        if new:
            missing = self._prober.survey(new, START_S).missing
            self._tried |= {flow.pair for flow in new}
            if unreachable := {flow.pair for flow in missing}:
                self.unreachable |= unreachable
                if self.unreachable == self._tried:
                    raise FatewiseError("no traffic arrives, though nothing has failed yet.")
                logging.warning(
                    "with nothing failed, no traffic arrives for %s. They are left out.",
                    listed(_unordered(unreachable)),
                )
            self._wait_until_at_rest()
        if dead:
            lab.kill_controller()

    def _try(self, result: Result, flows: Sequence[Flow], running: ExitStack) -> str | None:
        """Run the case, or return why its streams did not start. Then no part has been failed."""
        spec, parts = self._spec, result.parts
        links = spec.links_of(*parts)
        watched = {end for link in links for end in spec.interfaces(link).values()}
        cut = {*filter(spec.is_switch, parts)} if self._rules.by in ("cut", "flap") else set()
        watched |= {spec.edge_interface(host) for host, at in spec.hosts.items() if at in cut}
        survey = self._prober.survey(flows, self._rules.patience_s, watched)
        if survey.missing:
            result.stranded = _unordered({flow.pair for flow in survey.missing})
            result.reason = f"even before the failure, no traffic for {listed(result.stranded)}"
            result.verdict = "failed"
            self._needs_controller = True
        result.crossing_pairs = len({flow.pair for flow in survey.crossed})
        if survey.missing or not survey.crossed:
            return None
        island = islands(spec, links)
        lost = {
            flow.pair
            for flow in flows
            for one, other in [map(spec.hosts.__getitem__, flow.pair)]
            if island[one] != island[other] or (one in cut and self._rules.by == "cut")
        }
        chosen = _choose(survey, lost)
        ovs.empty_caches(self._lab.bridges)  # the probes' flows would slow the failover down
        streams = {flow: self._stream(flow, running) for flow in chosen}
        if (counted_packets := self._count_crossing(streams, survey)) is None:
            return f"no steady traffic for {listed(_unordered(self._broken([*streams.values()])))}"
        if not counted_packets:
            return "its ports' counters do not show them"
        result.crossing_packets, result.disconnected = counted_packets, _unordered(lost)
        others = [
            flow
            for flow in flows
            if (flow in survey.crossed or flow.port == PORT + 1) and flow not in streams
        ]
        self._fail_and_repair(result, streams, others, lost)
        return None

    def _stream(self, flow: Flow, running: ExitStack) -> Stream:
        hosts = self._lab.host(flow.source), self._lab.host(flow.target)
        stream = Stream(*hosts, self.rate_pps, ports=(flow.port, PORT))
        running.callback(stream.stop)
        return stream

    def _count_crossing(self, streams: dict[Flow, Stream], survey: Survey) -> int | None:
        """The packets that the parts' counters gain.

        0 if the streams are not among them, and None if the streams do not flow at all.
        """
        before, marks = self._lab.frames_sent(), {flow: s.mark() for flow, s in streams.items()}
        if not self._flow_again([*streams.values()]):
            return None
        due = Counter[str]()
        for flow, stream in streams.items():
            due.update(dict.fromkeys(survey.crossed[flow], stream.arrived_since(marks[flow])))
        after = self._lab.frames_sent()
        gained = {interface: after[interface] - before[interface] for interface in due}
        return sum(gained.values()) if all(gained[at] >= 0.9 * due[at] for at in due) else 0

    def _fail_and_repair(
        self, result: Result, streams: dict[Flow, Stream], others: list[Flow], lost: set[Pair]
    ) -> None:
        judged = [stream for flow, stream in streams.items() if flow.pair not in lost]
        marks = [[stream.mark() for stream in judged]]
        failed_at = time.monotonic()
        self._fail(result.parts)
        trouble = self._during(result, judged, [flow for flow in others if flow.pair not in lost])
        if self._lab.failures.cut_switches:  # which come back empty, and need a controller
            self._lab.restart_controller()
        marks.append([stream.mark() for stream in judged])
        result.repaired_at_ms = round(1000 * (time.monotonic() - failed_at))
        self._lab.failures.restore(*result.parts)
        later = self._after([*streams.values()], others)
        marks.append([stream.mark() for stream in judged])
        result.streams = [self._measure(*each) for each in zip(judged, *marks, strict=True)]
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

    def _during(self, result: Result, judged: list[Stream], others: list[Flow]) -> str | None:
        """What went wrong while the parts were down."""
        patience_s, started = self._rules.patience_s, time.monotonic()
        if not judged:
            time.sleep(WHOLE_S)
        stranded = set() if self._flow_again(judged) else self._broken(judged)
        left_s = max(1.0, started + patience_s - time.monotonic())
        stranded |= {flow.pair for flow in self._prober.survey(others, left_s).missing}
        result.stranded = _unordered(stranded)
        if self._spec.topology.has_vlans:
            result.leaks = find_leaks(self._lab, self._nearest_hosts(result.parts))
            if result.leaks:
                return f"frames left their VLAN: {some(result.leaks, most=3)}"
        if not self._rules.controller_dead:
            try:  # so that the cost of its new paths counts for the failure
                for controller in self._lab.controllers.values():
                    controller.wait_until_converged(START_S)
            except FatewiseError as error:
                return _in_a_line(error)
        if stranded:
            return f"no traffic within {patience_s:g} s for {listed(result.stranded)}"
        return None

    def _after(self, streams: list[Stream], others: list[Flow]) -> str | None:
        """What went wrong after the repair."""
        rules = self._rules
        try:
            if self._lab.controller.process:
                self._wait_until_at_rest()
        except FatewiseError as error:
            return "after the repair, " + _in_a_line(error)
        missing = {flow.pair for flow in self._prober.survey(others, rules.patience_s).missing}
        missing |= set() if self._flow_again(streams) else self._broken(streams)
        if missing:
            return f"after the repair, no traffic for {listed(_unordered(missing))}"
        return None

    def _excesses(self, result: Result) -> Iterator[str]:
        most_ms = self._rules.max_loss_ms
        for what, ms in (("failure", result.lost_ms), ("repair", result.repair_lost_ms)):
            if most_ms is not None and ms > most_ms:
                yield f"the {what} cost {figure(ms)} ms, and the limit is {most_ms:g}"

    def _measure(self, stream: Stream, failed: int, repaired: int, end: int) -> StreamResult:
        """A gap that begins before the repair counts for the failure up to the repair."""
        whole = stream.loss(failed, end)
        lost_ms, repair_lost_ms = (
            round(sum(gap.length_ms for gap in stream.gaps(*marks, self._shortest_gap)), 3)
            for marks in ((failed, repaired), (repaired, end))
        )
        gaps = stream.gaps(failed, end, self._shortest_gap)
        ends = stream.source, stream.target
        return StreamResult(*ends, lost_ms, repair_lost_ms, gaps, whole.duplicated, whole.unsent)

    def _flow_again(self, streams: Sequence[Stream]) -> bool:
        """Waits for that, as long as the rules allow."""
        marks = {stream: stream.mark() for stream in streams}

        def whole() -> bool:
            return all(
                s.flows_since(mark, WHOLE_S, self._shortest_gap) for s, mark in marks.items()
            )

        with suppress(FatewiseError):
            return wait_for(whole, "traffic", self._rules.patience_s + WHOLE_S, every_s=0.02)
        return False

    def _broken(self, streams: Sequence[Stream]) -> set[Pair]:
        broken = [s for s in streams if not s.flows_since(0, WHOLE_S, self._shortest_gap)]
        return {(stream.source, stream.target) for stream in broken or streams}

    def _start_controller(self) -> None:
        if not all(controller.running for controller in self._lab.controllers.values()):
            self._lab.start_controller()
            self._wait_until_at_rest()

    def _wait_until_at_rest(self) -> None:
        for domain, controller in self._lab.controllers.items():
            controller.wait_until_at_rest(len(self._spec.declared(domain).links))


def _choose(survey: Survey, lost: set[Pair]) -> list[Flow]:
    """Flows of different pairs, spread over the interfaces. Pairs that keep a way come first."""
    flows = sorted(survey.crossed)
    Random(0).shuffle(flows)
    flows = [flow for flow in flows if flow.pair not in lost] or flows
    chosen: list[Flow] = []
    used = Counter[str]()
    while flows and len(chosen) < MOST_STREAMS:
        chosen.append(min(flows, key=lambda flow: min(used[at] for at in survey.crossed[flow])))
        used.update(survey.crossed[chosen[-1]])
        flows = [flow for flow in flows if flow.pair != chosen[-1].pair]
    return chosen


def _unordered(pairs: set[Pair]) -> list[Pair]:
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _in_a_line(error: FatewiseError) -> str:
    return " ".join(str(error).split())[:300].rstrip(":.")
