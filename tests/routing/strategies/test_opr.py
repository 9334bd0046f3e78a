from itertools import combinations_with_replacement
from math import inf
from random import Random
from statistics import fmean

import pytest
from hypothesis import given

from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import RiskModel
from controller_app.formats.topology.detect import load_topology
from controller_app.routing.downtime import expected_downtime_min
from controller_app.routing.exposure import Exposure
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.search import Batch, Graph
from controller_app.routing.settings import STRATEGY_NAMES, Settings
from controller_app.routing.strategies.opr import opr
from tests.networks import all_pairs, choose, every_path, joint_probabilities, risky_networks
from tests.outages import hidden_groups, lone_causes, true_scenarios


def assert_optimal(topology, scenarios, found):
    joint = joint_probabilities(topology, scenarios)

    def cost(primary, backup):  # equation 2
        return sum(joint[i, m] for i in primary for m in backup)

    for pair, (primary, backup) in found.items():
        best = min(
            cost(*two) for two in combinations_with_replacement(every_path(topology, pair), 2)
        )
        assert cost(primary.links, backup.links) == pytest.approx(best, rel=1e-3)
        assert primary.latency_ms <= backup.latency_ms  # equation 5


@given(risky_networks())
def test_the_solver_finds_the_optimum_from_a_poor_guess(case):
    topology, scenarios = case
    graph, pairs = Graph(topology), all_pairs(topology)
    batch = Batch.of(graph, pairs)
    paths, gaps = opr(batch, Exposure(graph, scenarios), [batch.shortest()] * 2, inf)
    assert not gaps.any()
    found = zip(pairs, zip(*map(graph.to_paths, paths), strict=True), strict=True)
    assert_optimal(topology, scenarios, dict(found))


def risky_map(name, seed):
    topology, random = load_topology(name), Random(seed)
    return topology, true_scenarios(lone_causes(topology, random) + hidden_groups(topology, random))


@pytest.mark.parametrize(("count", "backup"), [(2, "none"), (1, "fpr")])
def test_opr_on_a_real_map_matches_enumeration(count, backup):
    topology, scenarios = risky_map("sndlib/polska", seed=0)
    sets = choose(topology, scenarios, strategy="opr", paths=count, backup=backup, time_limit_s=inf)
    assert_optimal(
        topology, scenarios, {pair: (s.paths[0], s.paths[-1]) for pair, s in sets.items()}
    )


def test_at_the_time_limit_it_keeps_the_best_so_far_and_reports_the_gap():
    topology, scenarios = risky_map("sndlib/germany50", seed=0)
    model, pairs = RiskModel(scenarios, examine({})), all_pairs(topology)[:20]
    sets = choose_paths(topology, model, pairs, Settings(strategy="opr", time_limit_s=1e-9))
    assert all(len(found.working) == 2 for found in sets.values())
    assert 0 < max(found.gap for found in sets.values()) < 1


@pytest.mark.parametrize("name", ["sndlib/polska", "sndlib/nobel-us", "topozoo/Abilene"])
def test_ahw_expects_no_more_downtime_than_any_other_strategy(name):
    def downtime(strategy, seed):
        topology, scenarios = risky_map(name, seed)
        sets = choose(topology, scenarios, strategy=strategy, backup="none", max_stretch=inf)
        return fmean(expected_downtime_min(topology, scenarios, sets).values())

    mean = {strategy: fmean(downtime(strategy, s) for s in range(3)) for strategy in STRATEGY_NAMES}
    assert mean["ahw"] <= 1.01 * min(mean.values())  # a local search, against an exact one
