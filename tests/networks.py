"""Small networks for tests, and slow but obvious ways to compute things on them."""

from itertools import combinations, product
from math import prod

import networkx as nx
from hypothesis import strategies as st

from controller_app.availability.ahw import Ahw
from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import RiskModel, Scenario, forecast
from controller_app.network.topology import Link, Topology, numbered
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.settings import Settings


def network(text):
    """From "a-b b-c:5": links of 1 ms, unless a latency follows the colon."""
    names, latencies = zip(*((word + ":1").split(":")[:2] for word in text.split()), strict=True)
    both = zip(numbered(names), names, latencies, strict=True)
    return Topology.of(Link(id_, tuple(n.split("-")), latency_ms=float(ms)) for id_, n, ms in both)


@st.composite
def networks(draw, most_switches=6, most_extra_links=5):
    """Connected, with loops, parallel links, bridges, and ties and zeros among the latencies."""
    size = draw(st.integers(2, most_switches))
    ends = [(draw(st.integers(0, new - 1)), new) for new in range(1, size)]
    extra = st.sampled_from(list(combinations(range(size), 2)))
    ends += draw(st.lists(extra, max_size=most_extra_links))
    return network(" ".join(f"s{a}-s{b}:{draw(st.integers(0, 6))}" for a, b in ends))


@st.composite
def risky_networks(draw, **sizes):
    """A network and its scenarios: each link alone, and a few groups."""
    topology = draw(networks(**sizes))
    weights = st.integers(1, 40).map(lambda n: n / 1e4)
    groups = st.frozensets(st.sampled_from(list(topology.links)), min_size=1, max_size=3)
    sets = [frozenset([link]) for link in topology.links] + draw(st.lists(groups, max_size=4))
    return topology, [Scenario(links, draw(weights)) for links in sets]


def all_pairs(topology):
    return list(combinations(topology.switches, 2))


def prior(topology):
    return forecast(topology, examine({}))


def choose(topology, scenarios=None, history=None, **settings):
    model = RiskModel(scenarios or prior(topology), examine(history or {}))
    return choose_paths(topology, model, all_pairs(topology), Settings(**settings))


def history_of(outages, until_s, stable_after_s=0):
    return {k: Ahw.from_outages(v, (0, until_s), stable_after_s) for k, v in outages.items()}


def as_graph(topology):
    graph = nx.MultiGraph()
    graph.add_nodes_from(topology.switches)
    for link in topology.links.values():
        graph.add_edge(*link.ends, key=link.id, ms=link.latency_ms)
    return graph


def every_path(topology, pair):
    """Each loop-free path, as its links."""
    return [tuple(e[2] for e in p) for p in nx.all_simple_edge_paths(as_graph(topology), *pair)]


def latency(topology, links):
    return sum(topology.links[link].latency_ms for link in links)


def chance_all_down(scenarios, paths):
    """By going through every combination of the scenarios that matter."""
    relevant = [s for s in scenarios if any(s.links.intersection(path) for path in paths)]
    total = 0.0
    for struck in product((False, True), repeat=len(relevant)):
        down = set().union(*(s.links for s, hit in zip(relevant, struck, strict=True) if hit))
        if all(down.intersection(path) for path in paths):
            both = zip(relevant, struck, strict=True)
            total += prod(s.weight if hit else 1 - s.weight for s, hit in both)
    return total


def joint_probabilities(topology, scenarios):
    """For each two links, by the backup paper's equations 13 and 14."""
    rows = {k: {n for n, s in enumerate(scenarios) if k in s.links} for k in topology.links}

    def chance(numbers):
        return sum(scenarios[number].weight for number in numbers)

    return {
        (i, m): chance(rows[i] & rows[m]) + chance(rows[i] - rows[m]) * chance(rows[m] - rows[i])
        for i, m in product(rows, repeat=2)
    }
