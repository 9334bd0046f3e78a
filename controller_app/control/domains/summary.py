"""What follows from a domain's own links: its summary, the ways across it, and its gateways."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, product
from math import inf
from typing import NamedTuple

from controller_app.availability.ahw import Ahw, History
from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import RiskModel
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.domains.adverts import Summary, border_id
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.te.tag_allocator import Hops
from controller_app.network.topology import Link, Switch, Topology
from controller_app.pipeline.fabric import DpidPair
from controller_app.routing.domains.aggregate import (
    Aggregate,
    aggregate,
    borders_of,
    inside_of,
    virtual_id,
)
from controller_app.routing.domains.repairs import REPAIRS
from controller_app.routing.search import Graph
from controller_app.routing.strategies.shortest import shortest_paths


class InnerPlan(NamedTuple):
    """All that the planner works out from a domain's own links."""

    summary: Summary
    #: By the two borders, in both directions: the main path, and then its bypasses.
    across: Mapping[DpidPair, tuple[Hops, ...]]
    gateways: Mapping[int, int]


def plan_inner(
    domain: str,
    states: LinkStates,
    history: History,
    host_switches: frozenset[int],
    repair: str,
    transit: bool,
) -> InnerPlan:
    """Plan a domain's inside. `host_switches` are the switches with host ports."""
    named, stable = states.named, states.stable
    in_service = named.topology.keeping(named.topology.links.keys() - states.drained)
    inner = inside_of(in_service, domain)
    borders = borders_of(named.topology, domain)
    usual = shortest_paths(inner, list(combinations(borders, 2)))
    model = RiskModel.of(inner, examine(history, named.topology))
    transits = REPAIRS[repair](inner.keeping(stable), model, usual)

    told = {link: ahw if link in stable else _so_far(ahw) for link, ahw in history.items()}
    closed = frozenset() if transit else frozenset([domain])
    shown = aggregate(replace(in_service, no_transit=closed), told, domain, usual)
    down = {virtual_id(*pair) for pair, found in transits.items() if not found.up}
    down |= (shown.topology.links.keys() & named.cable_of.keys()) - stable
    # A route that ended at a border which reaches no host would look whole, and deliver nothing.
    graph, names = Graph(inner.keeping(stable)), [named.name_of[dpid] for dpid in host_switches]
    for border in borders if host_switches else ():
        if not any(graph.connects((border, name)) for name in names):
            down |= in_service.links_at[border] & named.border_links

    ways = [*transits.values(), *(found.reversed() for found in transits.values())]
    across = {
        (hops[0][0].leaves.dpid, hops[0][-1].enters.dpid): hops
        for hops in (tuple(map(named.hops, (way.main, *way.bypasses))) for way in ways)
    }
    summary = _by_dpid(replace(shown, down=frozenset(down)), named)
    return InnerPlan(summary, across, _gateways(states, inner, borders))


def _so_far(ahw: Ahw) -> Ahw:
    """The AHW without an outage that is under way, which would make all domains plan again."""
    if ahw.failed and ahw.failed[-1][1] >= max((start for start, _ in ahw.stable), default=-inf):
        return ahw.during((-inf, ahw.failed[-1][0]))
    return ahw


def _gateways(states: LinkStates, inner: Topology, borders: list[str]) -> dict[int, int]:
    """For each edge switch, the closest border that it can reach, or else the closest of all."""
    named = states.named
    own = {port.dpid for port in named.neighbours}
    pairs = list(product([named.name_of[dpid] for dpid in sorted(states.edges - own)], borders))
    usual, whole = (shortest_paths(t, pairs) for t in (inner, inner.keeping(states.stable)))
    best_last = sorted(
        pairs, key=lambda p: (p in whole, -usual[p].latency_ms if p in usual else -inf)
    )
    return {named.dpid_of[a]: named.dpid_of[b] for a, b in best_last} | {dpid: dpid for dpid in own}


def _by_dpid(shown: Aggregate, named: NamedTopology) -> Summary:
    topology = shown.topology
    ids = {name: border_id(named.dpid_of[name]) for name in topology.switches}
    links = {}
    for link in topology.links.values():
        ends, cable = (ids[link.ends[0]], ids[link.ends[1]]), named.cable_of.get(link.id)
        links[link.id] = Link(str(cable or virtual_id(*ends)), ends, latency_ms=link.latency_ms)
    switches = {
        ids[s.name]: Switch(ids[s.name], domain=s.domain) for s in topology.switches.values()
    }
    renamed = Aggregate(
        replace(topology, switches=switches, links={link.id: link for link in links.values()}),
        {links[link].id: ahw for link, ahw in shown.history.items()},
        frozenset(links[link].id for link in shown.down),
    )
    names = {id_: name for name, id_ in ids.items()}
    return Summary(
        renamed, names | {k.id: name for name, k in links.items() if name in named.cable_of}
    )
