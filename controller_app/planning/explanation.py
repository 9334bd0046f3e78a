"""Why a pair has its paths: their history, the forecast's causes, FPR's costs, and other choices.

Every figure comes from the functions that choose.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace

from controller_app.availability.ahw import Ahw, History, observed, parallel, series
from controller_app.availability.intervals import complement, duration_s, union
from controller_app.availability.scenarios import Scenario
from controller_app.network.topology import Topology
from controller_app.planning.inputs import PlanningInput
from controller_app.planning.wording import Json, figure
from controller_app.routing.downtime import YEAR_MIN, expected_downtime_min
from controller_app.routing.exposure import Exposure
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.paths import Path, PathSet
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import path_json
from controller_app.routing.search import Batch, Graph
from controller_app.routing.settings import STRATEGY_NAMES, Settings, name_of
from controller_app.routing.strategies.fpr import fpr, fpr_costs

#: Two forecasts that differ by less than this share are equal.
_EQUAL = 0.02


def explain_live(
    topology: Topology, history: History, paths: PathSet, settings: Settings, unusable: Set[str]
) -> Json:
    """For another process to call, since a long history takes seconds to examine."""
    return Explanation(PlanningInput(topology, history), paths, settings, unusable).as_json()


class Explanation:
    """Of one pair's paths. New paths cannot take the `unusable` links."""

    def __init__(
        self,
        inputs: PlanningInput,
        paths: PathSet,
        settings: Settings,
        unusable: Set[str] = frozenset(),
    ) -> None:
        self._inputs, self._paths, self._settings = inputs, paths, settings
        self._pair = paths.working[0].switches[0], paths.working[0].switches[-1]
        self._usable = inputs.topology.keeping(inputs.topology.links.keys() - unusable)
        self._known = KnownRisks(inputs.topology, inputs.groups)
        self._watched = observed(inputs.history)
        self._window = (self._watched[0][0], self._watched[-1][1]) if self._watched else None

    def as_json(self, with_own_strategy: bool = False) -> Json:
        working, backups = self._paths.working, self._paths.backups
        together = self._ahw_of_set(working)
        links = dict.fromkeys(link for path in self._paths.paths for link in path.links)
        causes = self._causes()
        names = dict.fromkeys([*[self._settings.strategy] * with_own_strategy, *STRATEGY_NAMES])
        return {
            "window_s": duration_s(self._watched),
            "window": self._window,
            "mam": together.availability,
            "paths": [path_json("working", p) | self._strip(self._ahw_of(p)) for p in working],
            "backups": [path_json("backup", p) | self._strip(self._ahw_of(p)) for p in backups],
            "links": {link: self._strip(self._ahw_of_link(link)) for link in links},
            "together": self._strip(together),
            "downtime_min_per_year": self._downtime_min(self._paths.paths),
            "working_downtime_min_per_year": self._downtime_min(working),
            "causes": causes,
            "without_history": self._without_history(),
            **self._backup(causes),
            "alternatives": [
                found
                for name in names
                if (found := self._alternative(replace(self._settings, strategy=name)))
            ],
        }

    def _ahw_of_link(self, link: str) -> Ahw:
        return self._inputs.history.get(link, Ahw(stable=self._watched))

    def _ahw_of(self, path: Path) -> Ahw:
        return series(map(self._ahw_of_link, path.links))

    def _ahw_of_set(self, paths: Sequence[Path]) -> Ahw:
        return parallel(map(self._ahw_of, paths))

    def _strip(self, ahw: Ahw) -> Json:
        unknown = complement(union(ahw.stable, ahw.failed), self._window) if self._window else ()
        return {"availability": ahw.availability, "down": ahw.failed, "unknown": unknown}

    def _downtime_min(
        self, paths: Sequence[Path], forecast: Sequence[Scenario] | None = None
    ) -> float:
        scenarios = self._inputs.model.forecast if forecast is None else forecast
        sets = {self._pair: PathSet(tuple(paths))}
        return expected_downtime_min(self._inputs.topology, scenarios, sets)[self._pair]

    def _causes(self) -> list[Json]:
        """Each that hits a path, with the downtime that would be saved if it never struck."""
        paths = self._paths.paths
        hitting = [
            cause
            for cause in self._inputs.model.forecast
            if cause.switch not in self._pair and not all(p.survives(cause.links) for p in paths)
        ]
        all_min = self._downtime_min(paths, hitting)
        found: list[Json] = []
        for at, cause in enumerate(hitting):
            others = hitting[:at] + hitting[at + 1 :]
            saved_min = all_min - (self._downtime_min(paths, others) if others else 0)
            found.append(
                {
                    "name": self._name_of(cause),
                    "links": sorted(cause.links),
                    "paths": [n for n, p in enumerate(paths, 1) if not p.survives(cause.links)],
                    "strikes_min_per_year": cause.weight * YEAR_MIN,
                    "downtime_min_per_year": max(0.0, saved_min),
                }
            )
        return sorted(found, key=lambda cause: -cause["downtime_min_per_year"])

    def _name_of(self, cause: Scenario) -> str:
        if cause.switch:
            return f"switch {cause.switch}"
        names = {frozenset(group.links): group.name for group in self._inputs.groups}
        names |= {links: f"risk {k}" for k, links in self._inputs.topology.risk_groups.items()}
        return names.get(cause.links) or " + ".join(sorted(cause.links))

    def _without_history(self) -> Json | None:
        """What a planner that knew no outage would choose and expect, and what that risks."""
        if not self._inputs.evidence.outages or self._settings.strategy not in STRATEGY_NAMES:
            return None
        blind = PlanningInput(self._inputs.topology, {}).model
        paths = choose_paths(self._usable, blind, [self._pair], self._settings)[self._pair].paths
        if not paths:
            return None
        return {
            "paths": [path.switches for path in paths],
            "believed_min_per_year": self._downtime_min(paths, blind.forecast),
            "downtime_min_per_year": self._downtime_min(paths),
        }

    def _backup(self, causes: list[Json]) -> Json:
        graph, working = Graph(self._inputs.topology), self._paths.working
        batch, exposure = (
            Batch.of(graph, [self._pair]),
            Exposure(graph, self._inputs.model.forecast),
        )
        arcs = [graph.to_arcs([path]) for path in working]
        costs = dict(zip(graph.links, fpr_costs(batch, exposure, arcs)[:, 0].tolist(), strict=True))
        [cheapest] = graph.to_paths(fpr(batch, exposure, arcs))
        return {
            "backup_costs": costs,
            "backup_reason": "\n".join(self._backup_reason(costs, cheapest, causes)),
        }

    def _backup_reason(
        self, costs: dict[str, float], cheapest: Path | None, causes: list[Json]
    ) -> Iterator[str]:
        working, method = self._paths.working, self._settings.backup
        if not self._paths.backups:
            none_left = {"none": "--backup is none", "ssr": "no path avoids the working links"}
            yield f"There is no backup, since {none_left.get(method, 'no other path is left')}."
            return
        backup, number = self._paths.backups[0], len(working) + 1
        cost, least = (sum(costs[link] for link in p.links) for p in (backup, cheapest or backup))
        if method == "ssr":
            yield "With --backup ssr, it is the shortest path that avoids the working links."
        yield f"The backup's links cost {cost:.3g} in all."
        if not cheapest or cost <= least * (1 + 1e-9):
            yield "Apart from the working paths, no path costs less."
        else:
            drawback = "is slower" if cheapest.latency_ms > backup.latency_ms else "is not in use"
            if not {*cheapest.links} <= self._usable.links.keys():
                drawback = "has a link that is down, drained or not yet stable"
            yield f"{' > '.join(cheapest.switches)} costs {least:.3g}, but {drawback}."
        # The largest cause that takes the backup and a working path, and yet leaves a path.
        for cause in causes:
            hit = [n for n in cause["paths"] if n < number]
            if number in cause["paths"] and 0 < len(hit) < len(working):
                others = (n for n in range(1, number) if n not in hit)
                yield (
                    f"It shares {cause['name']} with path {_listed(hit)}. That costs little, since "
                    f"it cuts the pair off only while path {_listed([*others])} is down too."
                )
                return

    def _alternative(self, settings: Settings) -> Json | None:
        plain = replace(settings, backup="none")
        chosen = choose_paths(self._usable, self._inputs.model, [self._pair], plain)[self._pair]
        if not (paths := chosen.working):
            return None
        return {
            "name": name_of(settings.strategy),
            "paths": [path.switches for path in paths],
            "mam": self._ahw_of_set(paths).availability,
            "downtime_min_per_year": self._downtime_min(paths),
            "why_not": self._why_not(paths),
        }

    def _why_not(self, theirs: Sequence[Path]) -> str:
        ours = self._paths.working
        if {*theirs} == {*ours}:
            return "the same paths"
        their_min, our_min = self._downtime_min(theirs), self._downtime_min(ours)
        their_ms, our_ms = (sum(path.latency_ms for path in paths) for paths in (theirs, ours))
        if their_min > our_min * (1 + _EQUAL):
            shared = [r for r in self._known.shared_by(theirs) if not r.unavoidable]
            if len(theirs) > 1 and (
                shared := [r for r in shared if r not in self._known.shared_by(ours)]
            ):
                return f"{'both' if len(theirs) == 2 else 'all'} cross {shared[-1].name}"
            return f"expected to be down {figure(their_min / our_min)} times as long"
        if their_min >= our_min * (1 - _EQUAL):
            return "as safe, and " + ("quicker" if their_ms < our_ms else "no quicker")
        graph = Graph(self._usable)
        [shortest_ms] = graph.latency_of(Batch.of(graph, [self._pair]).shortest())
        if theirs[0].latency_ms > shortest_ms * self._settings.max_stretch * (1 + 1e-9):
            return "safer, but its quickest path is longer than --max-stretch allows"
        return "safer by the forecast"


def _listed(numbers: Sequence[int]) -> str:
    return " and ".join(map(str, numbers))
