"""When each part is down in a soak: drawn at random, or as in an outage log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from random import Random

from controller_app.availability.ahw import History
from controller_app.availability.intervals import Interval
from controller_app.errors import InputError
from controller_app.formats.outages.reader import OutageLog
from controller_app.network.topology import Topology, numbered
from controller_app.planning.inputs import PlanningInput
from controller_app.planning.wording import counted
from controller_app.studies.outages import alternating
from mininet_topos.topologies.spec import LabSpec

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
    #: Where the failures come from, in a sentence.
    origin: str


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
    origin = (
        f"Links{' and risks' * (len(parts) > len(topology.links))} were cut at random, from seed "
        f"{seed}, each with a mean of {mtbf_s:g} s between failures and {mttr_s:g} s to repair."
    )
    return Schedule(spec, outages, length_s, hidden, known, origin)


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
    origin = f"Links were cut as in {log.source}, at {speed:,.10g} times its speed."
    if log.skipped_rows:
        origin += f" That is without {counted(log.skipped_rows, 'row')} that could not be read."
    return Schedule(spec, outages, (last - first) / speed, hidden, known, origin)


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
