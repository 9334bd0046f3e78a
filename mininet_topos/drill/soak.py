"""A soak: failures come and go by a schedule, and the traffic's availability is measured."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import combinations, groupby
from random import Random
from statistics import fmean

from controller_app.availability.intervals import duration_s, intersection, merge
from controller_app.availability.outages import Outage, atomic_intervals
from controller_app.errors import FatewiseError, InputError
from controller_app.planning.inputs import PlanningInput
from controller_app.routing.downtime import YEAR_MIN
from controller_app.routing.paths import Pair
from controller_app.routing.settings import Settings
from mininet_topos.drill.probes import PORT, Flow, Prober
from mininet_topos.drill.reach import islands
from mininet_topos.drill.results import in_a_line
from mininet_topos.drill.runner import START_S, rate_for
from mininet_topos.drill.schedule import Schedule
from mininet_topos.drill.soak_results import GroupResult, PartResult, SoakResult
from mininet_topos.emulation.controller import OtherController
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.spanning_tree import SpanningTree
from mininet_topos.emulation.traffic import Stream
from mininet_topos.topologies.spec import LabSpec

MOST_PAIRS, RATE_PPS = 20, 100


def soak(
    lab: RunningLab,
    schedule: Schedule,
    settings: Settings,
    controller_dead: bool,
    advance: Callable[[float], object],
) -> SoakResult:
    """Ctrl-C ends it early, with the result so far."""
    pairs, rate_pps = _pairs(lab), rate_for(lab.spec, MOST_PAIRS, RATE_PPS)
    switches = [(lab.spec.hosts[one], lab.spec.hosts[other]) for one, other in pairs]
    forecast = _forecast(schedule.known, switches, settings)
    flows = [Flow(*pair, PORT + 1, lab.ways(*pair)[0]) for pair in pairs]
    if missing := Prober(lab, rate_pps).survey(flows, START_S).missing:
        source, target, *_ = min(missing)
        raise FatewiseError(f"no traffic arrives from {source} at {target}, with nothing failed.")
    if controller_dead:
        lab.kill_controller()
    with ExitStack() as running:
        streams = [Stream(lab.host(one), lab.host(other), rate_pps) for one, other in pairs]
        for stream in streams:
            running.callback(stream.stop)
        starts = [stream.mark() for stream in streams]
        length_s, late_s, complete = _play(lab, schedule, advance)
        ends = [stream.mark() for stream in streams]
        losses = [s.loss(*marks) for s, *marks in zip(streams, starts, ends, strict=True)]
    parts = [
        PartResult(part, sorted(lab.spec.links_of(part)), down)
        for part, outages in schedule.outages.items()
        if (down := intersection(merge(outages), ((0, length_s),)))
    ]
    played = [Outage(*times, part.name) for part in parts for times in part.down]
    learned = trouble = None
    try:
        learned = None if controller_dead else _learned(lab)
    except KeyboardInterrupt:
        complete = False
    except FatewiseError as error:
        trouble = in_a_line(error)
    return SoakResult(
        round(length_s, 3),
        sorted(parts, key=lambda part: -duration_s(part.down)),
        {p: 1 - loss.lost / max(1, loss.sent) for p, loss in zip(pairs, losses, strict=True)},
        rate_pps,
        forecast,
        1 - _disconnected_s(lab.spec, played, switches) / max(length_s, 1e-9),
        _groups(schedule, played, learned),
        complete,
        trouble,
        late_s,
        sum(loss.unsent for loss in losses),
    )


def _pairs(lab: RunningLab) -> list[Pair]:
    """A sample of those that are on different switches, in one VLAN and with a way between."""
    spec = lab.spec
    island, at = islands(spec, frozenset()), spec.hosts
    one_each = {(switch, *spec.vlans[host]): host for host, switch in at.items()}
    pairs = [
        (one, other)
        for one, other in combinations(one_each.values(), 2)
        if island[at[one]] == island[at[other]] and at[one] != at[other] and lab.ways(one, other)
    ]
    if not pairs:
        raise InputError(f"{spec.topology.name}: no link carries traffic between two hosts.")
    return sorted(Random(0).sample(pairs, min(MOST_PAIRS, len(pairs))))


def _play(
    lab: RunningLab, schedule: Schedule, advance: Callable[[float], object]
) -> tuple[float, float, bool]:
    """Returns the seconds played, the most that an event was late, and whether all were played."""
    events = sorted(
        (round(at_s, 3), is_repair, part)
        for part, outages in schedule.outages.items()
        for outage in merge(outages, bridging_s=0.002)
        for at_s, is_repair in zip(outage, (False, True), strict=True)
        if at_s < schedule.length_s
    )
    started, done_s, late_s = time.monotonic(), 0.0, 0.0

    def wait_until(at_s: float) -> None:
        nonlocal done_s
        while (now_s := time.monotonic() - started) < at_s:
            advance(now_s - done_s)
            done_s = now_s
            time.sleep(min(0.5, at_s - now_s))

    with suppress(KeyboardInterrupt):
        for (at_s, is_repair), due in groupby(events, key=lambda event: event[:2]):
            wait_until(at_s)
            late_s = max(late_s, time.monotonic() - started - at_s)
            (lab.failures.restore if is_repair else lab.failures.cut)(*(part for *_, part in due))
        wait_until(schedule.length_s)
        return time.monotonic() - started, late_s, True
    return time.monotonic() - started, late_s, False


def _forecast(known: PlanningInput, pairs: Sequence[Pair], settings: Settings) -> float:
    plans = known.with_net(known.plan(pairs, settings), settings)
    return 1 - fmean(plan.downtime_with_net_min_per_year or 0 for plan in plans) / YEAR_MIN


def _disconnected_s(spec: LabSpec, played: list[Outage], pairs: Sequence[Pair]) -> float:
    total_s = 0.0
    for under_way, seconds in atomic_intervals(played):
        island = islands(spec, spec.links_of(*(outage.link for outage in under_way)))
        total_s += seconds * fmean(island[one] != island[other] for one, other in pairs)
    return total_s


def _learned(lab: RunningLab) -> list[frozenset[str]] | None:
    """The groups that Fatewise has learned. Raises if any kind of controller has stopped."""
    for controller in lab.controllers.values():
        controller.wait_until_converged()  # the last failures reach the groups with the next plan
    is_other = isinstance(lab.controller, OtherController | SpanningTree)
    return None if is_other else lab.learned_groups()


def _groups(
    schedule: Schedule, played: list[Outage], learned: list[frozenset[str]] | None
) -> list[GroupResult]:
    results, links_of = [], schedule.spec.links_of
    for name, links in schedule.hidden.items():
        times = (merge(o[:2] for o in played if link in links_of(o.link)) for link in links)
        verdict = None if learned is None else links in learned
        results.append(GroupResult(name, sorted(links), len(intersection(*times)), verdict))
    return results
