"""Finding a primary and a backup path with room for a reservation, or what is in the way."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from heapq import heappop, heappush
from itertools import chain
from typing import NamedTuple

from controller_app.availability.scenarios import Scenario
from controller_app.network.topology import Topology
from controller_app.routing.bandwidth.accounts import (
    BandwidthAccounts,
    Booking,
    Claim,
    Use,
    Way,
    claims,
    ways,
)
from controller_app.routing.exposure import Exposure
from controller_app.routing.paths import Pair, Path
from controller_app.routing.search import Batch, Graph

#: For a search that is to pay no heed to room.
_ANY = -(2**62)


class Shortage(NamedTuple):
    """Why a request does not fit."""

    #: The most that would.
    kbps: int
    #: The way that holds it to that. None where the map has no such paths at all.
    bottleneck: Way | None
    reason: str


class Placer:
    """Searches for paths that have room, by the accounts that it keeps."""

    def __init__(self, topology: Topology, groups: Iterable[Collection[str]] = ()) -> None:
        self.topology, self.accounts = topology, BandwidthAccounts(topology, groups)
        #: The links that new paths may take.
        self.usable: Collection[str] = topology.links.keys()
        self._exposure: Exposure | None = None
        self._exits: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for link in topology.links.values():
            for here, there in (link.ends, link.ends[::-1]):
                self._exits[here].append((link.id, there))
        # With a little for each hop, so that the fewest win where latencies are equal.
        self._latency = {id_: link.latency_ms + 1e-6 for id_, link in topology.links.items()}

    def expect(self, forecast: Sequence[Scenario]) -> None:
        """With a forecast, backups are chosen by FPR. Without, by SSR."""
        self._exposure = Exposure(self._graph, forecast) if forecast else None

    def place(
        self, pair: Pair, kbps: int, protection: str, preferred: Iterable[Path] = ()
    ) -> Booking | None:
        """The first of the preferred primaries that works, or else the shortest that does."""
        if pair[0] == pair[1]:
            return Booking(kbps, protection, Path(pair[:1], (), 0.0))
        for primary in chain(preferred, self._shortest(pair, kbps, protection)):
            if found := self.place_on(primary, kbps, protection):
                return found
        return None

    def place_on(self, primary: Path, kbps: int, protection: str) -> Booking | None:
        if not all(link in self.usable for link in primary.links):
            return None
        if protection == "none":
            booking = Booking(kbps, protection, primary)
            return booking if self.has_room(booking) else None
        own = (claim for claim in claims(primary, primary) if claim.use is not Use.BACKUP)
        if not all(self._fits(claim, kbps, protection) for claim in own):
            return None
        risky = self.accounts.failing_with(primary.links)

        def open_(way: Way, _: object) -> bool:
            claim = Claim(way, Use.BACKUP, primary.links)
            return way.link not in risky and self._fits(claim, kbps, protection)

        pair = primary.switches[0], primary.switches[-1]
        backup = self._cheapest(pair, self._latency, open_)
        if backup and self._exposure:
            backup = self._cheapest(pair, self._failure_costs(self._exposure, primary), open_)
        return Booking(kbps, protection, primary, backup) if backup else None

    def has_room(self, booking: Booking) -> bool:
        return self._tightest(booking)[0] >= booking.kbps

    def shortage(
        self, pair: Pair, kbps: int, protection: str, preferred: Sequence[Path] = ()
    ) -> Shortage:
        """For a request that `place` has refused."""
        exposure, self._exposure = self._exposure, None  # it has no bearing on what fits
        try:
            best = self.place(pair, _ANY, protection, preferred)
            while best and (most := self._tightest(best)[0]) + 1 < kbps:
                better = self.place(pair, most + 1, protection, preferred)
                halfway = better and self.place(pair, (most + kbps) // 2, protection, preferred)
                if not better:
                    break
                best, kbps = (halfway, kbps) if halfway else (better, (most + kbps) // 2)
        finally:
            self._exposure = exposure
        if best is None:
            return Shortage(0, None, self._no_paths(pair))
        most, way = self._tightest(best)
        if not self.accounts.capacity_kbps[way.link]:
            return Shortage(0, way, f"link {way.link} has no known capacity")
        most = max(most, 0)
        reason = f"link {way.link}, from {way.start}, has room for {most / 1000:g} Mbit/s"
        if way.link in best.primary.links and way not in ways(best.primary):
            reason += " of the traffic that a failure further on would send back"
        return Shortage(most, way, reason)

    def _shortest(self, pair: Pair, kbps: int, protection: str) -> Iterator[Path]:
        """The shortest may leave no way for a backup. Then each of its links is done without."""

        def shortest(without: Way | None) -> Path | None:
            def open_(way: Way, before: tuple[str, ...]) -> bool:
                return way != without and self._fits(
                    Claim(way, Use.PRIMARY, before), kbps, protection
                )

            return self._cheapest(pair, self._latency, open_)

        if first := shortest(None):
            yield first
            yield from dict.fromkeys(filter(None, map(shortest, ways(first))))

    def _fits(self, claim: Claim, kbps: int, protection: str) -> bool:
        accounts = self.accounts
        return kbps <= accounts.free_kbps(claim.way, protection) or kbps <= accounts.room_kbps(
            claim, protection
        )

    def _tightest(self, booking: Booking) -> tuple[int, Way]:
        found = claims(booking.primary, booking.backup)
        return min(
            (self.accounts.room_kbps(claim, booking.protection), claim.way) for claim in found
        )

    def _no_paths(self, pair: Pair) -> str:
        if not self._cheapest(pair, self._latency, lambda *_: True):
            return f"there is no path from {pair[0]} to {pair[1]}"
        return (
            f"every two paths from {pair[0]} to {pair[1]} share a link or a known risk, "
            'so only the protection "none" can be had'
        )

    def _failure_costs(self, exposure: Exposure, primary: Path) -> dict[str, float]:
        """FPR's cost of each link (equation 6), and its latency to settle ties."""
        batch = Batch.of(self._graph, [(primary.switches[0], primary.switches[-1])])
        hits = exposure.hits(batch, self._graph.to_arcs([primary]))
        costs = exposure.link_costs([hits], each_link=True)[:, 0]
        scale = 1e-7 * costs.sum() / sum(self._latency.values()) + 1e-100
        both = zip(self._graph.links, costs.tolist(), strict=True)
        return {link: cost + scale * self._latency[link] for link, cost in both}

    def _cheapest(
        self, pair: Pair, costs: Mapping[str, float], open_: Callable[[Way, tuple[str, ...]], bool]
    ) -> Path | None:
        """Dijkstra's search. Whether a way is open is dear to find out, so that is asked last."""
        reached: set[str] = set()
        queue: list[tuple[float, tuple[str, ...], tuple[str, ...]]] = [(0.0, pair[:1], ())]
        while queue:
            cost, switches, links = heappop(queue)
            here = switches[-1]
            if here in reached or (links and not open_(Way(links[-1], switches[-2]), links[:-1])):
                continue
            if here == pair[1]:
                latency_ms = sum(self.topology.links[link].latency_ms for link in links)
                return Path(switches, links, round(latency_ms, 6))
            reached.add(here)
            for link, there in self._exits[here]:
                if there not in reached and link in self.usable:
                    heappush(queue, (cost + costs[link], (*switches, there), (*links, link)))
        return None

    @cached_property
    def _graph(self) -> Graph:
        return Graph(self.topology)
