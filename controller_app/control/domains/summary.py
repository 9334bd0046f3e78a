"""What follows from a domain's own links: its summary, the ways across it, and its gateways."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, product
from math import inf
from typing import NamedTuple

from controller_app.availability.ahw import Ahw, History
from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import RiskModel
from controller_app.control.discovery.named_topology import Atlas
from controller_app.control.domains.adverts import Summary, border_id
from controller_app.control.te.path_sets import Situation
from controller_app.control.te.tag_pool import Hops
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


class Inside(NamedTuple):
    summary: Summary
    #: By the two borders, in both directions: the main path, and then its bypasses.
    across: Mapping[DpidPair, tuple[Hops, ...]]
    gateways: Mapping[int, int]


def look_inside(
    domain: str,
    situation: Situation,
    history: History,
    homes: frozenset[int],
    repair: str,
    transit: bool,
) -> Inside:
    """`homes` are the switches with host ports."""
    atlas, stable = situation.atlas, situation.stable
    in_service = atlas.topology.keeping(atlas.topology.links.keys() - situation.drained)
    inner = inside_of(in_service, domain)
    borders = borders_of(atlas.topology, domain)
    usual = shortest_paths(inner, list(combinations(borders, 2)))
    model = RiskModel.of(inner, examine(history))
    transits = REPAIRS[repair](inner.keeping(stable), model, usual)

    told = {link: ahw if link in stable else _so_far(ahw) for link, ahw in history.items()}
    closed = frozenset() if transit else frozenset([domain])
    shown = aggregate(replace(in_service, no_transit=closed), told, domain, usual)
    down = {virtual_id(*pair) for pair, found in transits.items() if not found.up}
    down |= (shown.topology.links.keys() & atlas.cable_of.keys()) - stable
    # A route that ended at a border which reaches no host would look whole, and deliver nothing.
    graph, names = Graph(inner.keeping(stable)), [atlas.name_of[dpid] for dpid in homes]
    for border in borders if homes else ():
        if not any(graph.connects((border, name)) for name in names):
            down |= in_service.links_at[border] & atlas.border_links

    ways = [*transits.values(), *(found.reversed() for found in transits.values())]
    across = {
        (hops[0][0].leaves.dpid, hops[0][-1].enters.dpid): hops
        for hops in (tuple(map(atlas.hops, (way.main, *way.bypasses))) for way in ways)
    }
    summary = _by_dpid(replace(shown, down=frozenset(down)), atlas)
    return Inside(summary, across, _gateways(situation, inner, borders))


def _so_far(ahw: Ahw) -> Ahw:
    """An outage is told once it is over, so that a failure makes nobody compute routes anew."""
    if ahw.failed and ahw.failed[-1][1] >= max((start for start, _ in ahw.stable), default=-inf):
        return ahw.during((-inf, ahw.failed[-1][0]))
    return ahw


def _gateways(situation: Situation, inner: Topology, borders: list[str]) -> dict[int, int]:
    """The closest border of those that can be reached."""
    atlas = situation.atlas
    own = {port.dpid for port in atlas.neighbours}
    pairs = list(product([atlas.name_of[dpid] for dpid in sorted(situation.edges - own)], borders))
    usual, whole = (shortest_paths(t, pairs) for t in (inner, inner.keeping(situation.stable)))
    best_last = sorted(
        pairs, key=lambda p: (p in whole, -usual[p].latency_ms if p in usual else -inf)
    )
    return {atlas.dpid_of[a]: atlas.dpid_of[b] for a, b in best_last} | {dpid: dpid for dpid in own}


def _by_dpid(shown: Aggregate, atlas: Atlas) -> Summary:
    topology = shown.topology
    ids = {name: border_id(atlas.dpid_of[name]) for name in topology.switches}
    links = {}
    for link in topology.links.values():
        ends, cable = (ids[link.ends[0]], ids[link.ends[1]]), atlas.cable_of.get(link.id)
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
        renamed, names | {k.id: name for name, k in links.items() if name in atlas.cable_of}
    )
