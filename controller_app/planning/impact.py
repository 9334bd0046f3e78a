"""Who is cut off or moved when links, switches or risk groups fail."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from controller_app.availability.risks import RiskGroup
from controller_app.errors import Ambiguous, InputError
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology
from controller_app.routing.paths import Path
from controller_app.routing.reports import Json, PairPlan
from controller_app.routing.search import Graph

#: From the worst to the mildest.
OUTCOMES = {
    "cut-off": "cut off: the map has no way left",
    "stranded": "cut off until a controller replans: all paths are hit, but the map has a way",
    "moved": "moved by the switches to a path that is whole",
    "weakened": "not moved, but left without a backup",
}


@dataclass(frozen=True, slots=True)
class Impact:
    """What a failure does to one pair."""

    source: str
    target: str
    #: "cut-off", "stranded", "moved" or "weakened".
    outcome: str
    #: The paths that carry the traffic afterwards.
    carrying: tuple[Path, ...]
    #: Of the quickest path that carries traffic, before the failure.
    latency_before_ms: float


def failed_links(
    topology: Topology, groups: Iterable[RiskGroup], names: Iterable[str]
) -> frozenset[str]:
    """The links that go down with these links, switches, declared risks and learned groups."""
    links = set[str]()
    learned = {group.name: group.links for group in groups}
    for name in names:
        try:
            links.update(topology.links_of(name))
        except InputError as unknown:
            try:
                links.update(learned.get(name) or [LinkNames(topology).by_name(name)])
            except InputError as error:
                if name.startswith("group-"):
                    raise InputError(f'no group "{name}" is learned from the history.') from None
                raise (error if isinstance(error, Ambiguous) else unknown) from None
    return frozenset(links)


def impacts(topology: Topology, plans: Iterable[PairPlan], failed: frozenset[str]) -> list[Impact]:
    """The pairs that are affected, the worst first."""
    order = list(OUTCOMES)
    return sorted(_impacts(topology, plans, failed), key=lambda found: order.index(found.outcome))


def summary_json(found: list[Impact], failed: frozenset[str]) -> Json:
    counts = dict.fromkeys(OUTCOMES, 0) | Counter(impact.outcome for impact in found)
    return {"failed_links": sorted(failed), "counts": counts}


def _impacts(
    topology: Topology, plans: Iterable[PairPlan], failed: frozenset[str]
) -> Iterator[Impact]:
    left = Graph(topology.keeping(topology.links.keys() - failed))
    for plan in plans:
        working = tuple(path for path in plan.working if path.survives(failed))
        backups = tuple(path for path in plan.backups if path.survives(failed))
        if (working, backups) == (plan.working, plan.backups):
            continue
        carrying = working or backups[:1]
        if carrying:
            outcome = "weakened" if working == plan.working else "moved"
        else:
            outcome = "stranded" if left.connects((plan.source, plan.target)) else "cut-off"
        yield Impact(plan.source, plan.target, outcome, carrying, plan.working[0].latency_ms)
