from itertools import combinations, permutations
from random import Random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app import plan
from controller_app.availability.scenarios import Scenario
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import Topology
from controller_app.planning import survival
from controller_app.planning.inputs import PlanningInput, pairs_of, path_sets_of
from controller_app.planning.survival import ObservedFailures, failures_of_size, survival_of
from controller_app.routing.downtime import YEAR_MIN
from controller_app.routing.safety_net.delivery import Delivery
from controller_app.routing.safety_net.layers import Failures, way
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.settings import Settings
from tests.networks import as_graph, choose, network, networks


def up_to(size, net):
    return [s for n in range(size + 1) for s in combinations(range(len(net.mesh.links)), n)]


def ends_at(net, source, target, failed):
    return [source, *(arc.neighbour for arc in way(net.layers(target), source, failed))][-1]


@given(networks(), st.integers(1, 8))
def test_all_failure_sets_at_once_fare_as_each_does_alone(topology, layers):
    net = SafetyNet(topology, layers)
    mesh, failures = net.mesh, Failures(net.mesh, up_to(3, net))
    for target in net.destinations:
        delivered, connected = failures.delivered(net.layers(target)), failures.connected(target)
        for case, failed in enumerate(failures.sets):
            left = topology.keeping(set(mesh.links) - {mesh.links[link] for link in failed})
            island = nx.node_connected_component(as_graph(left), mesh.switches[target])
            for source, name in enumerate(mesh.switches):
                assert connected[source] >> case & 1 == (name in island)
                arrives = ends_at(net, source, target, failed) == target
                assert delivered[source] >> case & 1 == arrives


@pytest.mark.parametrize("name", ["topozoo/Abilene", "sndlib/geant", "topozoo/Geant2012"])
def test_on_real_maps_two_links_strand_no_pair_and_three_or_five_hardly_any(name):
    inputs = PlanningInput(load_topology(name), {})
    net = inputs.net(Settings())
    path_sets = path_sets_of(inputs.plan(pairs_of(inputs.topology), Settings()))
    for size, most in ((2, 0), (3, 1e-4), (5, 1e-3)):
        found = survival_of(net, path_sets, failures_of_size(net, size))
        assert found.stranded <= most < found.stranded_by_paths
    net.reroute = "local"
    for size in (1, 2):
        assert survival_of(net, path_sets, failures_of_size(net, size)).stranded == 0


def test_a_learned_risk_is_survived_with_few_layers():
    topology, random = load_topology("sndlib/germany50"), Random(3)
    risk = random.sample(sorted(topology.links), 12)

    def stranded(learned):
        net = SafetyNet(topology, 2, learned, destinations=sorted(topology.switches)[:8])
        failures = Failures(net.mesh, [net.mesh.numbers(risk)])
        return sum(
            sum(failures.connected(d)) - sum(failures.delivered(net.layers(d)))
            for d in net.destinations
        )

    assert stranded([risk]) < stranded([])


def test_a_drained_link_is_taken_only_when_nothing_else_is_left():
    topology = load_topology("topozoo/Abilene")
    drained = "Houston-Atlanta"
    net = SafetyNet(topology, 8, drained=[drained])
    mesh, needed = net.mesh, 0
    for failed in up_to(2, net):
        names = set(mesh.links) - {mesh.links[link] for link in failed}
        undrained = as_graph(topology.keeping(names - {drained}))
        for source, target in permutations(net.destinations, 2):
            ends = mesh.switches[source], mesh.switches[target]
            taken = {mesh.links[arc.link] for arc in way(net.layers(target), source, failed)}
            arrives = ends_at(net, source, target, failed) == target
            assert arrives or (len(failed) == 2 and not nx.has_path(undrained, *ends))
            if arrives:
                assert (drained in taken) != nx.has_path(undrained, *ends)
                needed += drained in taken
    assert needed


def test_a_drained_switch_is_still_reached_and_carries_nothing_for_others():
    net = SafetyNet(network("a-b b-c a-d d-e e-c"), 8, drained=["a-b", "b-c"])
    a, b, c, d, e = net.destinations
    assert [arc.neighbour for arc in way(net.layers(c), a, ())] == [d, e, c]
    assert (ends_at(net, e, b, ()), ends_at(net, b, e, ())) == (b, e)


def test_the_net_does_not_depend_on_the_order_in_which_links_were_found():
    topology = load_topology("topozoo/Abilene")
    backwards = Topology(*(dict(reversed(d.items())) for d in (topology.switches, topology.links)))
    assert SafetyNet(topology, 8).layers(3) == SafetyNet(backwards, 8).layers(3)


def test_a_large_network_gets_fewer_layers_unless_few_switches_have_hosts():
    assert SafetyNet(load_topology("sndlib/germany50"), 8).layer_count == 8
    large = load_topology("gabriel/100/0")
    assert 1 < SafetyNet(large, 8).layer_count < 8
    assert SafetyNet(large, 8, destinations=[*large.switches][:10]).layer_count == 8


def test_observed_downtime_is_the_time_in_which_the_net_fails_too():
    topology = network("a-b a-c c-b a-d d-b")
    paths = choose(topology, paths=1, backup="none", strategy="shortest")["a", "b"]
    saved, cut_off = frozenset({"a-b", "a-c"}), frozenset({"a-b", "a-c", "d-b"})
    observed = [Scenario(saved, 0.25), Scenario(cut_off, 0.125)]
    for layers, share in ((8, 0.125), (0, 0.375)):
        failures = ObservedFailures(SafetyNet(topology, layers), observed)
        assert failures.downtime_min(("a", "b"), paths) == share * YEAR_MIN


@given(networks(most_switches=5, most_extra_links=3))
def test_expected_downtime_with_the_net_is_near_that_of_all_combinations_of_causes(topology):
    inputs, settings = PlanningInput(topology, {}), Settings(paths=1, backup="none")
    plans = inputs.with_net(inputs.plan(pairs_of(topology)[:1], settings), settings)
    ((pair, paths),), net = path_sets_of(plans).items(), inputs.net(settings)
    causes = [s for s in inputs.model.forecast if s.switch not in pair]
    struck = [[s for n, s in enumerate(causes) if m >> n & 1] for m in range(1 << len(causes))]
    delivery = Delivery(
        net, [net.mesh.numbers(k for s in some for k in s.links) for some in struck]
    )
    lost, exact = delivery.lost(pair, paths, delivery.broken(paths)), 0.0
    for case, some in enumerate(struck):
        chance = lost >> case & 1
        for cause in causes:
            chance *= cause.weight if cause in some else 1 - cause.weight
        exact += chance * YEAR_MIN
    assert plans[0].downtime_with_net_min_per_year == pytest.approx(exact, rel=0.01, abs=0.005)


def test_a_forecast_that_is_followed_in_parts_gives_the_same_downtime(monkeypatch):
    def minutes():
        one_path = Settings(paths=1, backup="none")
        return [
            p.downtime_with_net_min_per_year for p in plan("topozoo/Geant2012", settings=one_path)
        ]

    monkeypatch.setattr(survival, "MOST_COMBINED", 0)
    whole = minutes()
    monkeypatch.setattr(survival, "MOST_AT_ONCE", 16)
    assert minutes() == pytest.approx(whole)
    assert any(whole)


def test_one_pair_of_a_huge_map_needs_no_training_sample(monkeypatch):
    monkeypatch.delattr("controller_app.routing.safety_net.net.training_sample")
    [pair] = plan(nx.path_graph(800), between=(0, 5))
    assert pair.downtime_with_net_min_per_year == pytest.approx(pair.downtime_min_per_year)
