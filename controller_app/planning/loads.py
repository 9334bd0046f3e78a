"""What each link is offered in a failure, before any controller steps in.

An overloaded link is taken to pass all that it is offered, so the loads after it are upper bounds.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller_app.network.topology import Topology
from controller_app.routing.bandwidth.accounts import Booking, Way, ways
from controller_app.routing.mrc import resting_shares
from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.reports import Json
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.safety_net.routes import Routes


class Offered(NamedTuple):
    """Traffic that starts on one path."""

    mbps: float
    #: That path, and then those that it tries next.
    attempts: Sequence[Path]
    is_reserved: bool = False


class Loads(NamedTuple):
    """The traffic in one failure."""

    mbps: Mapping[Way, float]
    lost_mbps: float


class Traffic:
    """A failure changes only the flows whose first paths it hits."""

    def __init__(
        self, offered: Iterable[Offered], net: SafetyNet | None, lost_mbps: float = 0.0
    ) -> None:
        """`lost_mbps` has no path even with nothing down."""
        self._offered, self._net = [*offered], net
        self._on_link, mbps = defaultdict[str, list[int]](list), defaultdict[Way, float](float)
        for number, each in enumerate(self._offered):
            for way in ways(each.attempts[0]):
                self._on_link[way.link].append(number)
                mbps[way] += each.mbps
        self.before = Loads(mbps, lost_mbps)

    def during(self, failed: frozenset[str]) -> Loads:
        mbps, lost_mbps = defaultdict(float, self.before.mbps), self.before.lost_mbps
        routes = Routes(self._net, failed)
        for number in sorted({number for link in failed for number in self._on_link.get(link, ())}):
            rate, attempts, is_reserved = self._offered[number]
            route = routes.of(attempts, is_reserved)
            for way in ways(attempts[0]):
                mbps[way] -= rate
            for way in route.ways:
                mbps[way] += rate
            lost_mbps += rate * (not route.by)
        return Loads(mbps, lost_mbps)


def of_demands(
    demands: Mapping[Pair, float], path_sets: Mapping[Pair, PathSet], splits: str
) -> tuple[list[Offered], float]:
    """Split as on a network with no queues. Also returns the Mbit/s that have no path."""
    offered, lost_mbps = [], 0.0
    for pair, mbps in demands.items():
        paths = path_sets[pair] if pair in path_sets else path_sets[pair[::-1]].reversed()
        working, backups = paths.working, paths.backups
        lost_mbps += mbps * (not working)
        for first, share in enumerate(resting_shares(splits, [p.latency_ms for p in working])):
            if share:
                offered.append(
                    Offered(mbps * share, (*working[first:], *working[:first], *backups))
                )
    return offered, lost_mbps


def of_bookings(bookings: Iterable[Booking]) -> list[Offered]:
    return [
        Offered(each.kbps / 1000, (each.primary, *filter(None, [each.backup])), is_reserved=True)
        for each in bookings
    ]


def loads_json(topology: Topology, before: Loads, after: Loads) -> list[Json]:
    """Each direction that has traffic before or after, the fullest first."""
    found = [
        {
            "link": way.link,
            "from": way.start,
            "mbps": _rounded(after.mbps.get(way, 0)),
            "before_mbps": _rounded(before.mbps.get(way, 0)),
            "capacity_mbps": topology.links[way.link].capacity_mbps,
        }
        for way in sorted({*before.mbps, *after.mbps})
    ]
    return sorted(
        found, key=lambda load: fullness(load["mbps"], load["capacity_mbps"]), reverse=True
    )


def fullness(mbps: float, capacity_mbps: float | None) -> tuple[float, float]:
    """To sort by. Links of unknown capacity come last, by their load."""
    return round(mbps / capacity_mbps, 9) if capacity_mbps else 0.0, _rounded(mbps)


def is_overloaded(load: Json) -> bool:
    return bool(load["capacity_mbps"] and load["mbps"] > load["capacity_mbps"])


def reserved_json(
    topology: Topology, bookings: Sequence[Booking], net: SafetyNet | None, failed: frozenset[str]
) -> Json:
    """The reservations that lose their primaries, and the links that reserved traffic overloads."""
    traffic = Traffic(offered := of_bookings(bookings), net)
    loads = filter(is_overloaded, loads_json(topology, traffic.before, traffic.during(failed)))
    names = {
        "link": "link",
        "source": "from",
        "load_mbps": "mbps",
        "capacity_mbps": "capacity_mbps",
    }
    return {
        "overloaded": [{name: load[key] for name, key in names.items()} for load in loads],
        "reservations": [*_hit(offered, Routes(net, failed), failed)],
    }


def _hit(offered: Iterable[Offered], routes: Routes, failed: frozenset[str]) -> Iterator[Json]:
    outcomes = {"path": "backup", "safety-net": "safety-net", None: "lost"}
    for mbps, attempts, _ in offered:
        if not attempts[0].survives(failed):
            (source, *_, target), by = attempts[0].switches, routes.of(attempts, True).by
            yield {"source": source, "target": target, "mbps": mbps, "outcome": outcomes[by]}


def heaviest(
    topology: Topology, traffic: Traffic, failures: Iterable[frozenset[str]]
) -> Json | None:
    """The failure that fills a link most, with that link's load. None if none has any traffic."""

    def fullest(loads: Loads) -> tuple[float, float]:
        each = (
            fullness(mbps, topology.links[way.link].capacity_mbps)
            for way, mbps in loads.mbps.items()
        )
        return max(each, default=(0, 0))

    failed = max(failures, key=lambda links: fullest(traffic.during(links)), default=None)
    if failed is None or not (after := traffic.during(failed)).mbps:
        return None
    load = loads_json(topology, traffic.before, after)[0]
    return {"failed_links": sorted(failed), **load, "lost_mbps": _rounded(after.lost_mbps)}


def _rounded(mbps: float) -> float:
    """Sums leave crumbs, and a bit a second is none."""
    return max(0.0, round(mbps, 6))
