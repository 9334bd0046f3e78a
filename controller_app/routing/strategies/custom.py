"""A user's own strategy: a function of a networkx graph, whose answers are checked here.

The graph is a MultiGraph, so some of networkx's methods need `nx.Graph(graph)`. The function's
paths are listed the quickest first, whatever its own order.
"""

import inspect
from collections.abc import Iterable
from itertools import islice
from typing import Any

import networkx as nx

from controller_app.availability.ahw import Ahw, observed
from controller_app.availability.risks import learn_groups
from controller_app.availability.scenarios import RiskModel
from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.routing.own_paths import paths_through
from controller_app.routing.paths import Pair, Path
from controller_app.routing.settings import Settings, load_strategy, name_of
from controller_app.user_code import calling, explain


class CustomStrategy:
    """Calls `choose(graph, source, target, count)`, each time with a graph of its own to change."""

    def __init__(self, settings: Settings, topology: Topology, model: RiskModel) -> None:
        self._choose, self._settings = load_strategy(settings.strategy), settings
        self._topology, self._graph = topology, _graph_of(topology, model)

    def paths(self, pair: Pair) -> list[Path]:
        """For a pair that is connected."""
        count = self._settings.paths
        try:
            with calling(f"{self._call(pair)},"):
                answer = self._choose(self._graph.copy(), *pair, count)
                ways: list[Any] = [*islice(answer, count)] if _is_a_list(answer) else []
                ways = [[*way] if _is_a_list(way) else way for way in ways]
        except (Exception, SystemExit) as error:
            code = getattr(inspect.unwrap(self._choose), "__code__", None)
            cause = explain(error, code.co_filename if code else "")
            raise self._fault(pair, f"it raised {cause}") from None
        if not ways or not all(isinstance(way, list) for way in ways):
            wanted = "expected a list of paths, each a list of switches"
            raise self._fault(pair, f"{wanted}, and got {answer!r:.80}")
        try:
            return paths_through(self._topology, pair, ways)
        except InputError as error:
            raise InputError(f"{self._call(pair)}: {error}") from None

    def _fault(self, pair: Pair, cause: str) -> InputError:
        return InputError(f"{self._call(pair)}: {cause}.")

    def _call(self, pair: Pair) -> str:
        return f"--strategy {name_of(self._settings.strategy)}, from {pair[0]} to {pair[1]}"


def _is_a_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict | set)


def _graph_of(topology: Topology, model: RiskModel) -> "nx.MultiGraph[str]":
    """Its copies share the attributes' values, so none of those can be changed."""
    evidence, usable = model.evidence, topology.links.keys()
    causes = ((frozenset(usable & each.links), each.weight) for each in model.forecast)
    graph: nx.MultiGraph[str] = nx.MultiGraph(
        forecast=tuple((links, probability) for links, probability in causes if links),
        now=max((end for _, end in observed(evidence.history)), default=None),
    )
    graph.add_nodes_from(topology.switches)
    learned = [group for group in learn_groups(evidence, topology) if not group.declared]
    for link in topology.links.values():
        down_times = evidence.history.get(link.id, Ahw()).failed
        graph.add_edge(
            *link.ends,
            key=link.id,
            latency_ms=link.latency_ms,
            capacity_mbps=link.capacity_mbps,
            risks=(*link.risks, *(group.name for group in learned if link.id in group.links)),
            outages=len(down_times),
            down_times=down_times,
        )
    return graph
