"""A soak: failures come and go by a schedule, and the traffic's availability is measured."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from random import Random
from statistics import fmean
from typing import NamedTuple

from controller_app.availability.ahw import History
from controller_app.availability.intervals import Interval, intersection, merge
from controller_app.availability.outages import Outage, atomic_intervals
from controller_app.errors import FatewiseError, InputError
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.topology import Topology, numbered
from controller_app.planning.inputs import PlanningInput
from controller_app.planning.wording import Table, counted
from controller_app.routing.downtime import YEAR_MIN
from controller_app.routing.paths import Pair
from controller_app.routing.settings import Settings
from controller_app.studies.outages import alternating
from mininet_topos.drill.probes import PORT, Flow, Prober
from mininet_topos.drill.reach import islands
from mininet_topos.drill.runner import START_S, rate_for
from mininet_topos.emulation.controller import OtherController
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import Stream
from mininet_topos.topologies.spec import LabSpec

MOST_PAIRS, RATE_PPS = 20, 100
MAX_OUTAGES = 100_000


@dataclass(frozen=True)
class Schedule:
    """When each part is down, in seconds from the start."""

    spec: LabSpec
    outages: Mapping[str, Sequence[Interval]]
    length_s: float
    #: The links that fail together without the controller having been told.
    hidden: Mapping[str, frozenset[str]]
    #: What a planner that knows how the links fail has to go by.
    known: PlanningInput


class GroupResult(NamedTuple):
    """A hidden group. `learned` is None where the controller cannot be asked."""

    name: str
    links: list[str]
    failures: int
    learned: bool | None


@dataclass(frozen=True)
class SoakResult:
    """Each availability is a share of the time, as the mean over the pairs."""

    length_s: float
    outages: int
    pairs: list[Pair]
    measured: float
    #: The planner's, for Fatewise's paths and safety net with no controller.
    forecast: float
    #: While the map had any way at all, on this schedule.
    connected: float
    groups: list[GroupResult]
    #: False if it was stopped early.
    complete: bool = True

    def availabilities(self) -> Table:
        rows = {
            "measured": self.measured,
            "the planner's forecast, for the switches alone": self.forecast,
            "the most that these failures allowed": self.connected,
        }
        return Table(("", ">availability"), [(what, f"{x:.3%}") for what, x in rows.items()])

    def group_table(self) -> Table:
        words = {True: "yes", False: "no", None: "-"}
        rows = [(g.name, g.failures, words[g.learned], ", ".join(g.links)) for g in self.groups]
        return Table(("hidden group", ">failures", "learned", "links"), rows)

    def __str__(self) -> str:
        return (
            f"Over {self.length_s:,.0f} s with {counted(self.outages, 'outage')}, "
            f"{counted(len(self.pairs), 'pair')} of hosts had an availability of "
            f"{self.measured:.3%}."
        )


def drawn(
    spec: LabSpec, length_s: float, mtbf_s: float, mttr_s: float, groups: int, seed: int
) -> Schedule:
    """Each link and each risk group fails on its own, with exponential times."""
    random = Random(seed)
    spec = _with_hidden_groups(spec, groups, random)
    topology, down_share = spec.topology, mttr_s / (mtbf_s + mttr_s)
    parts = [*topology.links, *(risk for risk, links in topology.risk_groups.items() if links)]
    if len(parts) * length_s / (mtbf_s + mttr_s) > MAX_OUTAGES:
        raise InputError(f"that would be over {MAX_OUTAGES:,} outages. Raise --mtbf.")
    outages = {part: [*alternating(down_share, mttr_s, length_s, random)] for part in parts}
    declared = _with_risks(topology, {f"risk {part}": topology.links_of(part) for part in parts})
    chances = {risk: 0.0 if risk in topology.risks else down_share for risk in declared.risks}
    known = PlanningInput(replace(declared, risks=chances), {})
    hidden = {risk: topology.risk_groups[risk] for risk in sorted(spec.hidden)}
    return Schedule(spec, outages, length_s, hidden, known)


def replayed(spec: LabSpec, log: OutageLog, speed: float) -> Schedule:
    """The hidden groups are those that the planner learns from the whole log."""
    first, last = log.window
    history: History = log.history(stable_after_s=0)
    outages = {
        link: [((down - first) / speed, (up - first) / speed) for down, up in ahw.failed]
        for link, ahw in history.items()
    }
    known = PlanningInput(spec.declared(), history)
    hidden = {g.name: frozenset(g.links) for g in known.groups if g.kind != "declared"}
    return Schedule(spec, outages, (last - first) / speed, hidden, known)


def soak(
    lab: RunningLab,
    schedule: Schedule,
    settings: Settings,
    controller_dead: bool,
    advance: Callable[[float], object],
) -> SoakResult:
    """Ctrl-C ends it early, with the result so far."""
    pairs, rate_pps = _pairs(lab), rate_for(lab.spec, MOST_PAIRS, RATE_PPS)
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
        length_s = _play(lab, schedule, advance)
        ends = [stream.mark() for stream in streams]
        losses = [s.loss(*marks) for s, *marks in zip(streams, starts, ends, strict=True)]
    played = [
        Outage(down, up, part)
        for part, outages in schedule.outages.items()
        for down, up in intersection(merge(outages), ((0, length_s),))
    ]
    switches = [(lab.spec.hosts[one], lab.spec.hosts[other]) for one, other in pairs]
    asked = not (controller_dead or isinstance(lab.controller, OtherController))
    return SoakResult(
        round(length_s, 3),
        len(played),
        pairs,
        fmean(1 - loss.lost / max(1, loss.sent) for loss in losses),
        _forecast(schedule.known, switches, settings),
        1 - _disconnected_s(lab.spec, played, switches) / max(length_s, 1e-9),
        _groups(lab, schedule, played, asked),
        length_s >= schedule.length_s,
    )


def _with_hidden_groups(spec: LabSpec, count: int, random: Random) -> LabSpec:
    """Each is two or three links that leave one site, and not all of that site's."""
    topology = spec.topology
    sites = [sorted(links) for links in topology.links_at.values() if len(links) > 2]
    random.shuffle(sites)
    groups: list[frozenset[str]] = []
    for links in sites:
        free = [link for link in links if not any(link in group for group in groups)]
        if len(groups) < count and len(free) >= 2:
            size = random.randint(2, min(3, len(free), len(links) - 1))
            groups.append(frozenset(random.sample(free, size)))
    if len(groups) < count:
        raise InputError(f"--hidden-groups: {topology.name} has room for only {len(groups)}.")
    taken = {*topology.links, *topology.risks, *topology.switches}
    names = numbered((f"hidden-{n}" for n in range(1, count + 1)), taken)
    topology = _with_risks(topology, dict(zip(names, groups, strict=True)))
    return replace(spec, topology=topology, hidden=spec.hidden.union(names))


def _with_risks(topology: Topology, groups: Mapping[str, frozenset[str]]) -> Topology:
    links = {
        id_: replace(link, risks=(*link.risks, *(risk for risk in groups if id_ in groups[risk])))
        for id_, link in topology.links.items()
    }
    return replace(topology, links=links, risks={**topology.risks, **dict.fromkeys(groups)})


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


def _play(lab: RunningLab, schedule: Schedule, advance: Callable[[float], object]) -> float:
    """Returns the seconds that were played."""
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

    try:
        for (at_s, is_repair), due in groupby(events, key=lambda event: event[:2]):
            wait_until(at_s)
            late_s = max(late_s, time.monotonic() - started - at_s)
            (lab.failures.restore if is_repair else lab.failures.cut)(*(part for *_, part in due))
        wait_until(schedule.length_s)
    except KeyboardInterrupt:
        pass
    if late_s > 1:
        logging.warning("failures came up to %.0f s late: they are too many a second.", late_s)
    return time.monotonic() - started


def _forecast(known: PlanningInput, pairs: Sequence[Pair], settings: Settings) -> float:
    plans = known.with_net(known.plan(pairs, settings), settings)
    return 1 - fmean(plan.downtime_with_net_min_per_year or 0 for plan in plans) / YEAR_MIN


def _disconnected_s(spec: LabSpec, played: list[Outage], pairs: Sequence[Pair]) -> float:
    total_s = 0.0
    for under_way, seconds in atomic_intervals(played):
        island = islands(spec, spec.links_of(*(outage.link for outage in under_way)))
        total_s += seconds * fmean(island[one] != island[other] for one, other in pairs)
    return total_s


def _groups(
    lab: RunningLab, schedule: Schedule, played: list[Outage], asked: bool
) -> list[GroupResult]:
    if asked:  # the last failures reach the groups with the next plan
        for controller in lab.controllers.values():
            controller.wait_until_converged()
    learned = lab.learned_groups() if asked else []
    results = []
    for name, links in schedule.hidden.items():
        times = (
            merge(o[:2] for o in played if link in lab.spec.links_of(o.link)) for link in links
        )
        verdict = links in learned if asked else None
        results.append(GroupResult(name, sorted(links), len(intersection(*times)), verdict))
    return results
