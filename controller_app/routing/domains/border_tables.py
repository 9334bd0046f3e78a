"""Each border's routes to each other domain (Li, Ruepp, Dittmann and Manolova, section III).

The search runs on the aggregated network, with three changes. Each domain gets a *sink*, one node
that its borders reach at no cost. Virtual links and the links to sinks are doubled, so that two
routes may share them, and Suurballe's method keeps only the links between domains apart. And each
search is shut out of the other sinks, and out of the domains that refuse to carry its traffic.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import Scenario, forecast
from controller_app.network.topology import Link, Switch, Topology
from controller_app.routing.domains.aggregate import Aggregate, border_links, virtual_id
from controller_app.routing.exposure import Exposure, Hits
from controller_app.routing.path_sets import Progress
from controller_app.routing.paths import Path
from controller_app.routing.search import Batch, Graph
from controller_app.routing.settings import Settings
from controller_app.routing.strategies.ahw import independent
from controller_app.routing.strategies.suurballe import suurballe

#: `ahw` leaves the cheapest routes only for ones that save this share of the downtime.
WORTH_A_DETOUR = 0.02

#: A border, and a domain to be reached from it.
TableKey = tuple[str, str]


class Entry(NamedTuple):
    """Its routes end at the first border of their destination, and the cheaper one comes first."""

    #: There is none where the domain cannot be reached, and one where there is no other way.
    routes: tuple[Path, ...]
    #: The links between domains that no route can do without.
    shared: tuple[str, ...] = ()

    @property
    def protected(self) -> bool:
        return len(self.routes) == 2 and not self.shared


def plan_tables(
    world: Aggregate,
    keys: Sequence[TableKey],
    settings: Settings,
    progress: Progress = lambda _: None,
) -> dict[TableKey, Entry]:
    known = [j for j in keys if j[0] in world.topology.switches and j[1] in world.topology.domains]
    space, entries = _Space(world.topology), []
    ends = [(border, _sink(domain)) for border, domain in known]
    risks = _Risks(world, space) if settings.strategy == "ahw" and world.history else None
    for _, batch in Batch.split(space.graph, ends):
        batch = space.restricted(batch)
        found = space.entries(suurballe(batch, 2))
        entries += risks.kept_apart(batch, found, settings.max_stretch) if risks else found
        progress(len(batch))
    return dict.fromkeys(keys, Entry(())) | dict(zip(known, entries, strict=True))


def _sink(domain: str) -> str:
    return f"\n{domain}"


def _twin(link: str) -> str:
    return f"{link}\n"


class _Space:
    """The graph that is searched, and what its paths mean."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.real = {link.id for link in border_links(topology)}
        sinks = {_sink(d): Switch(_sink(d), domain=d) for d in topology.domains}
        shareable = [link for link in topology.links.values() if link.id not in self.real]
        shareable += (
            Link(_sink(name), (name, _sink(switch.domain or "")), latency_ms=0)
            for name, switch in topology.switches.items()
        )
        links = [*(k for k in topology.links.values() if k.id in self.real), *shareable]
        links += (replace(link, id=_twin(link.id)) for link in shareable)
        switches = {**topology.switches, **sinks}
        self.graph = Graph(Topology(switches, {link.id: link for link in links}))
        self._domain = np.array([topology.domains.index(s.domain or "") for s in switches.values()])
        self._is_sink = np.array([name in sinks for name in switches], bool)
        self._refuses = np.array([s.domain in topology.no_transit for s in switches.values()], bool)

    def restricted(self, batch: Batch) -> Batch:
        domain = self._domain[:, None]
        not_target = domain != self._domain[batch.targets]
        passing = not_target & (domain != self._domain[batch.sources])
        shut = (self._is_sink[:, None] & not_target) | (self._refuses[:, None] & passing)
        return replace(batch, closed=shut[self.graph.tail[::2]] | shut[self.graph.head[::2]])

    def entries(self, paths: Sequence[np.ndarray]) -> list[Entry]:
        return [self._entry(both) for both in zip(*map(self.graph.to_paths, paths), strict=True)]

    def _entry(self, paths: Sequence[Path | None]) -> Entry:
        distinct = dict.fromkeys(self._route(path) for path in paths if path)
        routes = tuple(sorted(distinct, key=lambda route: (route.latency_ms, len(route.links))))
        in_all = (
            k for r in routes[:1] for k in r.links if k in self.real and k in routes[-1].links
        )
        return Entry(routes, tuple(in_all))

    def _route(self, path: Path) -> Path:
        """Up to the destination, and across each domain by one virtual link."""
        switches, links = [path.switches[0]], []
        domain_of, goal = self.topology.switches, path.switches[-1]
        steps = zip(path.links, path.switches[1:], strict=True)
        for real, run in groupby(steps, key=lambda step: step[0] in self.real):
            for link, switch in list(run)[0 if real else -1 :]:
                links.append(link if real else virtual_id(switches[-1], switch))
                switches.append(switch)
                if _sink(domain_of[switch].domain or "") == goal:
                    cost = sum(self.topology.links[link].latency_ms for link in links)
                    return Path(tuple(switches), tuple(links), round(cost, 6))
        raise AssertionError("a sink is reached only through a border of its domain")


class _Risks:
    """What the published AHWs say."""

    def __init__(self, world: Aggregate, space: _Space) -> None:
        scenarios = forecast(world.topology, examine(world.history, world.topology))
        failed = {link for link, ahw in world.history.items() if ahw.failed}
        self._space = space
        self._all = Exposure(space.graph, [*_with_twins(scenarios)])
        self._seen = Exposure(
            space.graph, [s for s in scenarios if s.links <= failed and not s.switch]
        )

    def kept_apart(self, batch: Batch, cheapest: list[Entry], max_stretch: float) -> list[Entry]:
        """Routes that were seen to fail together give way to safer ones that are as disjoint."""
        twofold = np.flatnonzero([len(entry.routes) == 2 for entry in cheapest])
        old = [cheapest[row] for row in twofold]
        rows = twofold[self._seen_together(batch[twofold], old)] if old else twofold
        if not len(rows):
            return cheapest
        batch, old = batch[rows], [cheapest[row] for row in rows]
        new = self._space.entries(independent(batch, self._all, 2, max_stretch))
        before, after = (self._all.failure(self._hits(self._all, batch, e)) for e in (old, new))
        entries = list(cheapest)
        for row, entry, safer in zip(rows, new, after < before * (1 - WORTH_A_DETOUR), strict=True):
            if safer and len(entry.shared) <= len(cheapest[row].shared):
                entries[row] = entry
        return entries

    def _seen_together(self, batch: Batch, entries: list[Entry]) -> np.ndarray:
        primary, backup = self._hits(self._seen, batch, entries)
        return np.flatnonzero((primary * backup).sum(axis=1))

    def _hits(self, exposure: Exposure, batch: Batch, entries: list[Entry]) -> list[Hits]:
        both = ([entry.routes[rank] for entry in entries] for rank in (0, -1))
        return [exposure.hits(batch, self._space.graph.to_arcs(routes)) for routes in both]


def _with_twins(scenarios: Sequence[Scenario]) -> Iterator[Scenario]:
    return (s._replace(links=s.links | {*map(_twin, s.links)}) for s in scenarios)
