"""Path sets for pairs of switches, by any strategy and backup method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import inf
from typing import NamedTuple

from controller_app.availability.scenarios import RiskModel
from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.routing.exposure import Exposure
from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.search import Arcs, Batch, Floats, Graph
from controller_app.routing.settings import Settings, is_custom
from controller_app.routing.strategies import ahw_candidates
from controller_app.routing.strategies.ahw import independent
from controller_app.routing.strategies.fpr import LATENCY_PRICE, fpr, ssr
from controller_app.routing.strategies.opr import opr
from controller_app.routing.strategies.shortest import k_shortest
from controller_app.routing.strategies.suurballe import suurballe
from controller_app.routing.strategies.widest import Usage, Widths

#: Called with the number of pairs that have just been planned.
Progress = Callable[[int], object]
#: Called where a user's own strategy has failed. If it returns, that pair gets no paths.
OnFault = Callable[[InputError], object]


@dataclass
class Problem:
    """All that a strategy may look at. What is costly is worked out on first use."""

    graph: Graph
    model: RiskModel
    settings: Settings
    topology: Topology
    usage: Usage
    on_fault: OnFault

    @cached_property
    def widths(self) -> Widths:
        capacities_mbps = [link.capacity_mbps for link in self.topology.links.values()]
        return Widths(self.graph, capacities_mbps, self.usage)

    @cached_property
    def custom(self) -> Callable[[Pair], list[Path]]:
        from controller_app.routing.strategies.custom import CustomStrategy  # networkx loads slowly

        try:
            return CustomStrategy(self.settings, self.topology, self.model).paths
        except InputError as error:
            self.on_fault(error)
            return lambda _: []

    @cached_property
    def forecast(self) -> Exposure:
        return Exposure(self.graph, self.model.forecast)

    @cached_property
    def observed(self) -> Exposure:
        return Exposure(self.graph, self.model.observed)


class Choice(NamedTuple):
    """A strategy's answer: each pair's first path, then each pair's second, and so on."""

    paths: list[Arcs]
    gaps: Floats | None = None


def _ahw(problem: Problem, batch: Batch) -> Choice:
    settings = problem.settings
    return Choice(independent(batch, problem.forecast, settings.paths, settings.max_stretch))


def _ahw_greedy(problem: Problem, batch: Batch) -> Choice:
    offered = k_shortest(batch, problem.settings.candidates)
    return Choice(ahw_candidates.greedy(batch, problem.observed, offered, problem.settings.paths))


def _ahw_ilp(problem: Problem, batch: Batch) -> Choice:
    offered, count = k_shortest(batch, problem.settings.candidates), problem.settings.paths
    return Choice(ahw_candidates.integer_program(batch, problem.observed, offered, count))


def _opr(problem: Problem, batch: Batch) -> Choice:
    """OPR gives two paths. FPR finds the second again from the first, and adds any further ones."""
    guess = independent(batch, problem.forecast, 2, inf)
    paths, gaps = opr(batch, problem.forecast, guess, problem.settings.time_limit_s)
    while len(paths) < problem.settings.paths:
        paths.append(fpr(batch, problem.forecast, paths))
    return Choice(paths[: problem.settings.paths], gaps)


def _widest(problem: Problem, batch: Batch) -> Choice:
    settings, widths = problem.settings, problem.widths
    offered = k_shortest(batch, settings.candidates) + suurballe(batch, settings.paths)
    offered += widths.detours(batch)
    return Choice(widths.choose(batch, offered, settings.paths, settings.hysteresis))


def _custom(problem: Problem, batch: Batch) -> Choice:
    names, custom, rows = problem.graph.switches, problem.custom, []
    for source, target in zip(batch.sources, batch.targets, strict=True):
        try:
            rows.append(custom((names[source], names[target])))
        except InputError as error:
            problem.on_fault(error)
            rows.append([])
    ranks = [*zip_longest(*rows)] or [(None,) * len(rows)]
    return Choice([*map(problem.graph.to_arcs, ranks)])


class Strategy(NamedTuple):
    """A method of choosing the working paths for a batch of pairs."""

    choose: Callable[[Problem, Batch], Choice]
    #: A slow method takes few pairs at a time, so that progress shows.
    most_pairs: int | None = None


STRATEGIES: Mapping[str, Strategy] = {
    "ahw": Strategy(_ahw),
    "ahw-greedy": Strategy(_ahw_greedy, 500),
    "ahw-ilp": Strategy(_ahw_ilp, 100),
    "opr": Strategy(_opr, 10),
    "suurballe": Strategy(lambda problem, batch: Choice(suurballe(batch, problem.settings.paths))),
    "widest": Strategy(_widest, 500),
    "shortest": Strategy(lambda problem, batch: Choice(k_shortest(batch, problem.settings.paths))),
}


def _fpr(problem: Problem, batch: Batch, working: list[Arcs]) -> list[Arcs]:
    """Latency counts where it does for the working paths. Elsewhere this is the paper's method."""
    limited = problem.settings.strategy == "ahw" and problem.settings.max_stretch < inf
    return [fpr(batch, problem.forecast, working, LATENCY_PRICE * limited)]


BACKUPS: Mapping[str, Callable[[Problem, Batch, list[Arcs]], list[Arcs]]] = {
    "fpr": _fpr,
    "ssr": lambda problem, batch, working: [ssr(batch, working)],
    "none": lambda problem, batch, working: [],
}


def choose_paths(
    topology: Topology,
    model: RiskModel,
    pairs: Sequence[Pair],
    settings: Settings,
    progress: Progress = lambda _: None,
    usage: Usage | None = None,
    on_fault: OnFault | None = None,
) -> dict[Pair, PathSet]:
    """A path set for each pair. It is empty where the two are not connected."""
    graph, custom = Graph(topology), is_custom(settings.strategy)
    strategy = Strategy(_custom, 100) if custom else STRATEGIES[str(settings.strategy)]
    problem = Problem(graph, model, settings, topology, usage or Usage(), on_fault or _raise)
    chosen = dict.fromkeys(pairs, PathSet())
    connected = [pair for pair in pairs if graph.connects(pair)]
    progress(len(pairs) - len(connected))
    for some, batch in Batch.split(graph, connected, strategy.most_pairs):
        working, gaps = strategy.choose(problem, batch)
        backups = BACKUPS[settings.backup](problem, batch, working)
        found = zip(*map(graph.to_paths, working + backups), strict=True)
        for row, (pair, paths) in enumerate(zip(some, found, strict=True)):
            gap = None if gaps is None else float(gaps[row])
            chosen[pair] = _path_set(paths[: len(working)], paths[len(working) :], gap)
        progress(len(some))
    return chosen


def with_backups(
    topology: Topology, model: RiskModel, working: Sequence[Path], settings: Settings
) -> PathSet:
    """A path set of these working paths, and the backups that they would get."""
    graph, pair = Graph(topology), (working[0].switches[0], working[0].switches[-1])
    problem = Problem(graph, model, settings, topology, Usage(), _raise)
    arcs = [graph.to_arcs([path]) for path in working]
    backups = BACKUPS[settings.backup](problem, Batch.of(graph, [pair]), arcs)
    return _path_set(working, [graph.to_paths(path)[0] for path in backups], None)


def _raise(error: InputError) -> None:
    raise error


def _path_set(
    working: Sequence[Path | None], backups: Sequence[Path | None], gap: float | None
) -> PathSet:
    """Methods repeat a path, or leave it empty, where the graph has no more to give."""
    distinct = sorted(dict.fromkeys(filter(None, working)), key=lambda path: path.latency_ms)
    spares = tuple(path for path in backups if distinct and path and path not in distinct)
    return PathSet(tuple(distinct), spares, gap)
