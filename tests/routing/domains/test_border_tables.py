from collections import Counter
from dataclasses import replace
from random import Random

import networkx as nx
import pytest

from controller_app.availability.ahw import Ahw
from controller_app.network.topology import Link, Switch, Topology, numbered
from controller_app.planning.domains import AllDomains
from controller_app.routing.settings import Settings

SUURBALLE, AHW = Settings(strategy="suurballe"), Settings(max_stretch=float("inf"))


def network(links, **more):
    """A switch's domain is the first letter of its name."""
    ends = [tuple(link.split("-")) for link in links.split()]
    ids = numbered(map("-".join, ends))
    switches = {name: Switch(name, domain=name[0]) for both in ends for name in both}
    return Topology(switches, {i: Link(i, e) for i, e in zip(ids, ends, strict=True)}, **more)


def any_network(random):
    """With parallel links, split domains, islands, and domains that refuse transit."""
    names = [
        f"{d}{n}" for d in "abcdef"[: random.randint(2, 6)] for n in range(random.randint(1, 4))
    ]
    pairs = [random.sample(names, 2) for _ in range(3 * len(names))]
    topology = network(
        " ".join("-".join(p) for p in pairs if p[0][0] == p[1][0] or random.random() < 0.5)
    )
    links = {i: replace(k, latency_ms=random.randint(1, 9)) for i, k in topology.links.items()}
    closed = frozenset(d for d in topology.domains if random.random() < 0.2)
    return replace(topology, links=links, no_transit=closed)


def least_cost(topology, border, domain, routes):
    """Of so many routes that share no link between domains, on the whole map. None if too few."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([(border, {"demand": -routes}), (domain, {"demand": routes})])
    for link in topology.links.values():
        ends = [domain if end[0] == domain else end for end in link.ends]
        if topology.no_transit.isdisjoint({end[0] for end in ends} - {border[0], domain}):
            capacity = 2 if ends[0][0] == ends[1][0] else 1
            for one, other in (ends, ends[::-1]):
                graph.add_edge(one, other, capacity=capacity, weight=link.latency_ms)
    try:
        return nx.network_simplex(graph)[0]
    except nx.NetworkXUnfeasible:
        return None


def walk(topology, start, links):
    for link in links:
        (start,) = {*topology.links[link].ends} - {start}
        yield start


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("settings", [SUURBALLE, Settings()], ids=["suurballe", "ahw"])
def test_tables_are_those_of_min_cost_flow_on_the_whole_map(seed, settings):
    topology = any_network(Random(seed))
    all_domains = AllDomains(topology, {})
    found = all_domains.tables(settings)
    gaps = {(gap["border"], gap["domain"]): gap for gap in found["unprotected"]}
    for border, domain in all_domains.keys:
        routes = [route for route in found["tables"][border] if route["domain"] == domain]
        for route in routes:
            *passed, last = walk(topology, border, route["links"])
            assert last[0] == domain
            assert {s[0] for s in passed}.isdisjoint({domain, *topology.no_transit} - {border[0]})
            assert route["cost"] == sum(topology.links[k].latency_ms for k in route["links"])
        if (cost := least_cost(topology, border, domain, 2)) is not None:
            assert [route["role"] for route in routes] == ["primary", "backup"]
            assert routes[0]["cost"] <= routes[1]["cost"] == cost - routes[0]["cost"]
            uses = Counter(link for route in routes for link in route["links"])
            assert all(n == 1 or link[0] == link[3] for link, n in uses.items())
            assert (border, domain) not in gaps
        else:
            reachable = least_cost(topology, border, domain, 1) is not None
            assert len(routes) == gaps[border, domain]["reachable"] == reachable
            assert bool(gaps[border, domain]["shared"]) == reachable
            for link in gaps[border, domain]["shared"]:
                without = topology.keeping(topology.links.keys() - {link})
                assert least_cost(without, border, domain, 1) is None


def test_a_route_s_hops_are_the_borders_on_the_way_and_then_the_domain():
    tables = AllDomains(network("a1-b1 b1-b2 b2-b3 b3-c1 c1-c2 c2-a1"), {}).tables(SUURBALLE)
    assert [r for r in tables["tables"]["a1"] if r["domain"] == "c"] == [
        {"domain": "c", "role": "primary", "hops": ["c"], "links": ["c2-a1"], "cost": 1},
        {
            "domain": "c",
            "role": "backup",
            "hops": ["b1", "b3", "c"],
            "links": ["a1-b1", "b1-b2", "b2-b3", "b3-c1"],
            "cost": 4,
        },
    ]


def test_ahw_keeps_apart_routes_whose_inner_links_fail_together_in_two_domains():
    topology = network(
        "a1-b1 b1-b2 b2-b3 b3-z1 a1-c1 c1-c2 c2-c3 c3-z1 a1-d1 d1-d2 d2-d3 d3-d4 d4-z1"
    )
    cuts = Ahw.from_outages([(t, t + 600) for t in (1e5, 4e5, 8e5)], (0, 1e6), 10)
    all_domains = AllDomains(topology, {"b1-b2": cuts, "c2-c3": cuts})
    assert "b1-b2" not in all_domains.world.history
    crossed = {
        settings.strategy: {
            r["hops"][0][0]
            for r in all_domains.tables(settings)["tables"]["a1"]
            if r["domain"] == "z"
        }
        for settings in (SUURBALLE, AHW)
    }
    assert crossed["suurballe"] == {"b", "c"}
    assert crossed["ahw"] in ({"b", "d"}, {"c", "d"})
