from collections import Counter
from itertools import combinations_with_replacement, pairwise
from math import inf

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.availability.scenarios import Scenario
from controller_app.formats.topology.detect import load_topology
from controller_app.routing.downtime import YEAR_MIN, expected_downtime_min
from controller_app.routing.settings import BACKUP_NAMES, STRATEGY_NAMES
from tests.networks import (
    as_graph,
    chance_all_down,
    choose,
    every_path,
    joint_probabilities,
    latency,
    network,
    networks,
    prior,
    risky_networks,
)


def links_of(paths):
    return [path.links for path in paths]


@given(
    networks(), st.sampled_from(STRATEGY_NAMES), st.sampled_from(BACKUP_NAMES), st.integers(1, 3)
)
def test_every_method_gives_distinct_loop_free_paths(topology, strategy, backup, count):
    for pair, found in choose(topology, strategy=strategy, backup=backup, paths=count).items():
        assert 1 <= len(found.working) <= count
        assert len(set(found.paths)) == len(found.paths)
        for path in found.paths:
            assert path.links in every_path(topology, pair)
            assert path.latency_ms == latency(topology, path.links)
            ends = [set(topology.links[link].ends) for link in path.links]
            assert ends == [set(step) for step in pairwise(path.switches)]


@given(networks(), st.integers(1, 4))
def test_shortest_gives_the_k_least_latencies(topology, count):
    for pair, found in choose(topology, strategy="shortest", paths=count).items():
        best = sorted(latency(topology, path) for path in every_path(topology, pair))
        assert [path.latency_ms for path in found.working] == best[:count]


@given(networks())
def test_suurballe_shares_the_fewest_links_and_then_has_the_least_latency(topology):
    def score(one, other):
        return len(set(one) & set(other)), latency(topology, one + other)

    for pair, found in choose(topology, strategy="suurballe").items():
        best = min(
            score(*two) for two in combinations_with_replacement(every_path(topology, pair), 2)
        )
        assert score(found.working[0].links, found.working[-1].links) == best


def test_suurballe_finds_as_many_disjoint_paths_as_there_are():
    topology = load_topology("topozoo/AttMpls")
    graph = nx.Graph(as_graph(topology))
    for pair, found in choose(topology, strategy="suurballe", paths=3).items():
        uses = Counter(link for path in found.working for link in path.links)
        disjoint = len(found.working) == 3 and max(uses.values()) == 1
        assert disjoint == (nx.edge_connectivity(graph, *pair) >= 3)


@given(networks())
def test_ssr_is_the_shortest_path_that_shares_no_link(topology):
    for pair, found in choose(topology, strategy="shortest", paths=1, backup="ssr").items():
        free = [p for p in every_path(topology, pair) if not set(p) & set(found.working[0].links)]
        assert [p.latency_ms for p in found.backups] == sorted(latency(topology, p) for p in free)[
            :1
        ]


@given(risky_networks())
def test_fpr_has_the_least_failure_probability_cost(case):
    topology, scenarios = case
    joint = joint_probabilities(topology, scenarios)
    for pair, found in choose(topology, scenarios, strategy="shortest", paths=1).items():
        primary = found.working[0].links
        costs = {
            p: sum(joint[i, m] for i in primary for m in p) for p in every_path(topology, pair)
        }
        others = [cost for path, cost in costs.items() if path != primary]
        assert costs[found.paths[-1].links] <= min(others, default=costs[primary]) * 1.001


@pytest.mark.parametrize(
    ("more_risk", "max_stretch", "way"), [(1.1, 1.5, "b"), (2, 1.5, "c"), (1.1, inf, "c")]
)
def test_of_backups_with_nearly_equal_risk_the_quicker_is_taken(more_risk, max_stretch, way):
    topology = network("s-t s-b:2 b-t:2 s-c:20 c-t:20")
    shared = {"s-b": 0.001 * more_risk, "s-c": 0.001}
    scenarios = [*prior(topology), *(Scenario(frozenset(["s-t", k]), p) for k, p in shared.items())]
    scenarios.append(Scenario(frozenset(["b-t", "c-t"]), 0.01))
    found = choose(topology, scenarios, paths=1, max_stretch=max_stretch)["s", "t"]
    assert [path.switches for path in found.paths] == [("s", "t"), ("s", way, "t")]


@pytest.mark.parametrize("name", ["topozoo/Geant2012", "sndlib/germany50"])
def test_a_clean_history_gives_disjoint_paths(name):
    topology = load_topology(name)
    bridges = {frozenset(ends) for ends in nx.bridges(as_graph(topology))}
    for found in choose(topology, max_stretch=inf).values():
        shared = set(found.working[0].links) & set(found.working[-1].links)
        assert {frozenset(topology.links[link].ends) for link in shared} <= bridges


def test_ahw_takes_a_long_path_that_does_not_share_fate():
    topology = network("s-a a-t s-b b-t s-c:9 c-t:9")
    scenarios = [*prior(topology), Scenario(frozenset(["s-a", "b-t"]), 0.001)]
    found = choose(topology, scenarios)["s", "t"]
    assert found.working[1].switches == ("s", "c", "t")


@given(risky_networks(), st.sampled_from([1.0, 1.2, 1.5]), st.integers(1, 3))
def test_one_ahw_path_is_within_the_stretch_limit(case, stretch, count):
    topology, scenarios = case
    for pair, found in choose(topology, scenarios, max_stretch=stretch, paths=count).items():
        least_ms = nx.shortest_path_length(as_graph(topology), *pair, weight="ms")
        assert found.working[0].latency_ms <= stretch * least_ms + 1e-6


@given(risky_networks(most_switches=4, most_extra_links=3))
def test_expected_downtime_is_the_chance_that_all_paths_are_down(case):
    topology, scenarios = case
    sets = choose(topology, scenarios)
    for pair, minutes in expected_downtime_min(topology, scenarios, sets).items():
        chance = chance_all_down(scenarios, links_of(sets[pair].paths))
        assert minutes == pytest.approx(chance * YEAR_MIN)


def test_islands_have_no_paths_between_them():
    found = choose(network("a-b c-d"))
    assert [pair for pair, paths in found.items() if paths.working] == [("a", "b"), ("c", "d")]
