"""Which flows the network could still carry with some links down, whatever its controller does."""

from collections.abc import Iterable
from functools import cached_property

import networkx

from mininet_topos.drill.probes import Flow
from mininet_topos.topologies.spec import LabSpec


def graph_without(spec: LabSpec, links: frozenset[str]) -> "networkx.Graph[str]":
    graph = networkx.Graph(k.ends for k in spec.topology.links.values() if k.id not in links)
    graph.add_nodes_from(spec.topology.switches)
    return graph


def islands(spec: LabSpec, links: frozenset[str]) -> dict[str, int]:
    """Two switches have the same number if a way joins them without these links."""
    return _numbered(graph_without(spec, links))


class Reach:
    """A flow's addresses are those of two interfaces, so a host's other links do not save it."""

    def __init__(self, spec: LabSpec, down: Iterable[str] = ()) -> None:
        self._spec, self._down = spec, frozenset(down)

    def joins(self, flow: Flow) -> bool:
        island = self._switched if flow.way.neighbour else self._routed
        ends = (flow.source, flow.way.source_interface), (flow.target, flow.way.target_interface)
        one, other = ({island[node] for node in self._nodes(*end)} for end in ends)
        return not one.isdisjoint(other)

    @cached_property
    def _switched(self) -> dict[str, int]:
        return _numbered(self._graph())

    @cached_property
    def _routed(self) -> dict[str, int]:
        graph = self._graph()
        for router in self._spec.routers:
            networkx.add_path(graph, self._own_ends.get(router, ()))
        return _numbered(graph)

    @cached_property
    def _own_ends(self) -> dict[str, list[str]]:
        ends: dict[str, list[str]] = {}
        for node, end in (
            e for k in self._spec.host_links for e in self._spec.interfaces(k).items()
        ):
            ends.setdefault(node, []).append(end)
        return ends

    def _graph(self) -> "networkx.Graph[str]":
        """Of the switches, and of the hosts' ends of their links."""
        spec, graph = self._spec, graph_without(self._spec, self._down)
        for link in spec.host_links:
            ends = [n if n in spec.bridges else end for n, end in spec.interfaces(link).items()]
            graph.add_nodes_from(ends) if link in self._down else graph.add_edge(*ends)
        return graph

    def _nodes(self, host: str, interface: str) -> list[str]:
        """An address that is on none of its links, as on a bond, may use any."""
        own = self._own_ends.get(host) or [self._spec.hosts[host]]
        return [f"{host}/{interface}"] if f"{host}/{interface}" in own else own


def _numbered(graph: "networkx.Graph[str]") -> dict[str, int]:
    components = networkx.connected_components(graph)
    return {node: number for number, nodes in enumerate(components) for node in nodes}
