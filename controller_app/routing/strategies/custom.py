"""A user's own strategy: a function of a networkx graph, whose answers are checked here."""

import inspect
from collections.abc import Iterable
from itertools import islice, pairwise
from typing import Any

import networkx as nx

from controller_app.availability.ahw import Ahw
from controller_app.availability.incidents import Evidence
from controller_app.availability.risks import learn_groups
from controller_app.errors import InputError
from controller_app.network.topology import Link, Topology
from controller_app.routing.paths import Pair, Path
from controller_app.routing.settings import Settings, load_strategy, name_of
from controller_app.user_code import calling, explain


class CustomStrategy:
    """Calls `choose(graph, source, target, count)`, each time with a graph of its own to change."""

    def __init__(self, settings: Settings, topology: Topology, evidence: Evidence) -> None:
        self._choose, self._settings = load_strategy(settings.strategy), settings
        self._topology, self._graph = topology, _graph_of(topology, evidence)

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
        paths: list[Path] = []
        for way in ways:
            paths.append(self._path(pair, way, {link for path in paths for link in path.links}))
        return paths

    def _path(self, pair: Pair, way: list[str], used: set[str]) -> Path:
        def fault(cause: str) -> InputError:
            return self._fault(pair, f"{way!r:.200} is not a path: {cause}")

        if strangers := [s for s in way if not (isinstance(s, str) and s in self._graph)]:
            hint = "" if isinstance(strangers[0], str) else ", and their names are strings"
            raise fault(f"there is no switch {strangers[0]!r:.80}{hint}")
        if (*way[:1], *way[-1:]) != pair:
            raise fault(f"it must start at {pair[0]} and end at {pair[1]}")
        if len(set(way)) < len(way):
            raise fault(f"it passes {max(way, key=way.count)} twice")
        links: list[Link] = []
        for one, other in pairwise(way):
            if not (ids := self._graph[one].get(other)):
                raise fault(f"no usable link joins {one} and {other}")
            between = (self._topology.links[id_] for id_ in ids)
            links.append(min(between, key=lambda link: (link.id in used, link.latency_ms)))
        latency_ms = round(sum(link.latency_ms for link in links), 6)
        return Path(tuple(way), tuple(link.id for link in links), latency_ms)

    def _fault(self, pair: Pair, cause: str) -> InputError:
        return InputError(f"{self._call(pair)}: {cause}.")

    def _call(self, pair: Pair) -> str:
        return f"--strategy {name_of(self._settings.strategy)}, from {pair[0]} to {pair[1]}"


def _is_a_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict | set)


def _graph_of(topology: Topology, evidence: Evidence) -> "nx.MultiGraph[str]":
    graph: nx.MultiGraph[str] = nx.MultiGraph()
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
