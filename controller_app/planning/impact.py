"""Who is cut off or moved when links, switches or risk groups fail."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

from controller_app.availability.risks import RiskGroup
from controller_app.errors import Ambiguous, InputError
from controller_app.network.names import LinkNames
from controller_app.network.topology import Topology
from controller_app.routing.mrc import resting_shares
from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.reports import Json, PairPlan
from controller_app.routing.safety_net.delivery import Delivery
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.search import Graph

#: From the worst to the mildest.
OUTCOMES = {
    "cut-off": "cut off: the map has no way left",
    "stranded": "stranded: all paths are hit, but the map has a way",
    "detoured": "detoured: local repair takes it round the failure, by the safety net",
    "moved": "moved by the switches to a path that is whole",
    "weakened": "not moved: only a path that carries none of its traffic is hit",
}
LOCAL_OUTCOMES = {"stranded": "stranded: the safety net drops it, but the map has a way"}

#: A pair's working paths that carry traffic, in either direction.
InUse = Callable[[PairPlan], Sequence[Path]]


@dataclass(frozen=True, slots=True)
class Impact:
    """What a failure does to one pair."""

    source: str
    target: str
    #: "cut-off", "stranded", "moved" or "weakened", and with local repair "detoured".
    outcome: str
    #: The paths that carry the traffic afterwards.
    carrying: tuple[Path, ...]
    #: Of the quickest path that carries traffic, before the failure.
    latency_before_ms: float
    #: Whether its packets arrive both ways with no controller. None where the net is not known.
    delivered: bool | None = None
    #: For a pair that the safety net delivers: a way there, and a way back.
    net_ways: tuple[Path, ...] = ()


def at_rest(splits: str = "mrc") -> InUse:
    """As on a network with no queues."""

    def in_use(plan: PairPlan) -> list[Path]:
        shares = resting_shares(splits, [path.latency_ms for path in plan.working])
        return [*compress(plan.working, shares)]

    return in_use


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


def impacts(
    topology: Topology,
    plans: Iterable[PairPlan],
    failed: frozenset[str],
    net: SafetyNet | None,
    in_use: InUse,
    give_way: Callable[[], object] = lambda: None,
) -> list[Impact]:
    """The pairs that are affected, the worst first."""
    order = list(OUTCOMES)
    found = _impacts(topology, plans, failed, net, in_use, give_way)
    return sorted(found, key=lambda impact: (order.index(impact.outcome), bool(impact.delivered)))


def summary_json(found: list[Impact], failed: frozenset[str], all_pairs: int, reroute: str) -> Json:
    counts = {outcome: 0 for outcome in OUTCOMES if outcome != "detoured"}
    counts |= Counter(impact.outcome for impact in found)
    by_net = sum(impact.outcome == "stranded" and bool(impact.net_ways) for impact in found)
    return {
        "failed_links": sorted(failed),
        "counts": counts,
        "delivered_by_net": by_net,
        "all_pairs": all_pairs,
        "reroute": reroute,
    }


def _impacts(
    topology: Topology,
    plans: Iterable[PairPlan],
    failed: frozenset[str],
    net: SafetyNet | None,
    in_use: InUse,
    give_way: Callable[[], object],
) -> Iterator[Impact]:
    left = Graph(topology.keeping(topology.links.keys() - failed))
    delivery = Delivery(net, [net.mesh.numbers(failed)]) if net else None
    for plan in plans:
        pair = plan.source, plan.target
        working = tuple(path for path in plan.working if path.survives(failed))
        backups = tuple(path for path in plan.backups if path.survives(failed))
        if plan.reachable and not plan.working:  # it uses the safety net
            give_way()
            yield from _without_paths(pair, left, delivery)
            continue
        if (working, backups) == (plan.working, plan.backups):
            continue
        paths, used = PathSet(plan.working, plan.backups), in_use(plan)
        carrying, before_ms = _carrying(paths, used, failed), min(p.latency_ms for p in used)
        if all(path.survives(failed) for path in used):
            yield Impact(*pair, "weakened", carrying, before_ms, True)
        elif delivery and delivery.local and _is_detoured(delivery, pair, paths):
            give_way()
            ways = delivery.ways(pair, paths)
            yield Impact(*pair, "detoured" if ways else "stranded", (), before_ms, bool(ways), ways)
        elif carrying:
            yield Impact(*pair, "moved", carrying, before_ms, True)
        elif left.connects(pair):
            give_way()
            ways = delivery.ways(pair, paths) if delivery else ()
            yield Impact(*pair, "stranded", (), before_ms, bool(ways) if net else None, ways)
        else:
            yield Impact(*pair, "cut-off", (), before_ms, False)


def _without_paths(pair: Pair, left: Graph, delivery: Delivery | None) -> Iterator[Impact]:
    is_in_net = delivery and delivery.mesh.switch_number.keys() >= {*pair}
    if not left.connects(pair):
        yield Impact(*pair, "cut-off", (), 0.0, False)
    elif delivery and is_in_net and delivery.lost(pair, PathSet(), 1):
        yield Impact(*pair, "stranded", (), 0.0, False)


def _carrying(paths: PathSet, used: Sequence[Path], failed: frozenset[str]) -> tuple[Path, ...]:
    """A broken path's traffic goes to the next that is whole."""
    working, ends = paths.working, set[Path]()
    for first in map(working.index, used):
        in_turn = *working[first:], *working[:first], *paths.backups
        ends.update([path for path in in_turn if path.survives(failed)][:1])
    return tuple(path for path in paths.paths if path in ends)


def _is_detoured(delivery: Delivery, pair: Pair, paths: PathSet) -> bool:
    """Whether local repair takes a flow into the net. A switch that it leaves out cranks back."""
    in_net = all(delivery.mesh.link_number.keys() >= {*path.links} for path in paths.paths)
    return in_net and bool(delivery.joined(pair)) and delivery.is_entered(pair, paths)
