"""The aggregated representation of domains (Li, Ruepp, Dittmann and Manolova, section II).

A domain shows only its *borders*, which are the switches with a link to another domain, those
links, and a *virtual link* for each two borders. That has the cost of the shortest path between
them, and the path's AHW in series (Zhang, Perrig and Zhang, section 7.2).
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations

from controller_app.availability.ahw import Ahw, History, series
from controller_app.network.topology import Link, Switch, Topology
from controller_app.routing.paths import Pair, Path
from controller_app.routing.strategies.shortest import shortest_paths


@dataclass(frozen=True)
class Aggregate:
    """Of one domain, or of several together."""

    topology: Topology
    history: History = field(default_factory=dict)
    #: The links that are not to be relied on at present.
    down: frozenset[str] = frozenset()

    def keeping(self, links: Iterable[str]) -> "Aggregate":
        return replace(self, topology=self.topology.keeping(set(links)))


def virtual_id(one: str, other: str) -> str:
    """No name holds a tab, so this is no real link's id."""
    return "\t".join(sorted((one, other)))


def border_links(topology: Topology) -> list[Link]:
    return [link for link in topology.links.values() if len(topology.domains_of(link)) == 2]


def borders_of(topology: Topology, domain: str) -> list[str]:
    ends = {end for link in border_links(topology) for end in link.ends}
    return [name for name, s in topology.switches.items() if name in ends and s.domain == domain]


def inside_of(topology: Topology, domain: str) -> Topology:
    return replace(
        topology,
        switches={name: s for name, s in topology.switches.items() if s.domain == domain},
        links={id_: k for id_, k in topology.links.items() if topology.domains_of(k) == {domain}},
    )


def paths_across(topology: Topology, domain: str) -> dict[Pair, Path]:
    """The shortest path inside the domain, for each two of its borders that have one."""
    pairs = list(combinations(borders_of(topology, domain), 2))
    return shortest_paths(inside_of(topology, domain), pairs)


def aggregate(
    topology: Topology, history: History, domain: str, across: Mapping[Pair, Path]
) -> Aggregate:
    outward = [link for link in border_links(topology) if domain in topology.domains_of(link)]
    links = {link.id: Link(link.id, link.ends, latency_ms=link.latency_ms) for link in outward}
    shown = {id_: history[id_] for id_ in links if id_ in history}
    for ends, path in across.items():
        id_ = virtual_id(*ends)
        links[id_] = Link(id_, ends, latency_ms=path.latency_ms)
        if known := [history[link] for link in path.links if link in history]:
            shown[id_] = series(known)
    ends_shown = (end for link in links.values() for end in link.ends)
    switches = {end: Switch(end, domain=topology.switches[end].domain) for end in ends_shown}
    return Aggregate(Topology(switches, links, no_transit=topology.no_transit & {domain}), shown)


def federated(parts: Mapping[str, Aggregate]) -> Aggregate:
    """From each domain's own. A link between two domains counts only if both show it.

    A domain is left out if an earlier one has one of its borders.
    """
    switches: dict[str, Switch] = {}
    views: dict[str, list[Link]] = defaultdict(list)
    ahws: dict[str, list[Ahw]] = defaultdict(list)
    for domain, part in parts.items():
        own = {name: s for name, s in part.topology.switches.items() if s.domain == domain}
        if own.keys().isdisjoint(switches):
            switches |= own
            for id_, link in part.topology.links.items():
                views[id_].append(link)
                ahws[id_] += [part.history[id_]] if id_ in part.history else []
    links = {
        id_: max(seen, key=lambda link: link.latency_ms)
        for id_, seen in sorted(views.items())
        if switches.keys() >= {*seen[0].ends}
        and len(seen) == len({switches[end].domain for end in seen[0].ends})
    }
    closed = frozenset(domain for domain, part in parts.items() if part.topology.no_transit)
    return Aggregate(
        Topology(dict(sorted(switches.items())), links, no_transit=closed),
        {id_: series(ahws[id_]) for id_ in links if ahws[id_]},
        frozenset(link for part in parts.values() for link in part.down if link in links),
    )
