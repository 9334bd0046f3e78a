from itertools import pairwise, permutations
from random import Random
from statistics import fmean

import networkx as nx
import pytest

from controller_app.control.monitor.loss_estimate import DOUBT_S, QUIET_S, Count
from controller_app.openflow.switch import ConnectedSwitch
from controller_app.pipeline.slots import SLOTS
from controller_app.routing.settings import Settings
from mininet_topos.custom import fattree, multihomed
from mininet_topos.topologies.sources import load_spec
from tests.networks import as_graph
from tests.simulation.maps import LADDER, as_layout, layout
from tests.simulation.scripted import Simulation

TRIANGLE = layout("a-b a-c c-b", hosts="a b")
DIAMOND = layout("a-c c-b a-d d-b", hosts="a b")
#: What a link with no queue may lose before that is certain, in seconds of its traffic. A reading
#: is the difference of two counts that may each be 0.5 s late, and must exceed the doubt.
UNSEEN_S = 2 * 0.5 + DOUBT_S


def direct_share(sim):
    return next(p["weight"] for p in sim.pair("a", "b")["paths"] if p["links"] == ["a-b"])


def watch(sim, seconds, measure):
    seen = []
    for _ in range(2 * seconds):
        sim.run(0.5)
        seen.append(measure())
    return seen


@pytest.mark.parametrize(("splits", "share"), [("mrc", 0), ("greedy", 0), ("even", 0.5)])
def test_traffic_moves_to_the_path_with_less_delay(splits, share):
    sim = Simulation(TRIANGLE, splits=splits)
    sim.delay_s = {"a-b": 0.05, "a-c": 0.001}
    sim.offer("a", "b", 100)
    sim.run(25)
    assert direct_share(sim) == share


def test_an_idle_pair_takes_its_quickest_path_from_the_first_rules_on():
    spec = load_spec("sndlib/nobel-us")
    sim = Simulation(as_layout(spec), topology=spec.topology)
    assert len({id(fabric.splits) for fabric in sim.fabrics if fabric.path_sets}) == 1
    least = dict(nx.all_pairs_dijkstra_path_length(as_graph(spec.topology), weight="ms"))
    stretches = [
        sum(path["weight"] * path["latency_ms"] for path in pair["paths"])
        / least[pair["source"]][pair["target"]]
        for pair in sim.get("paths")["pairs"]
    ]
    assert fmean(stretches) <= 1.05


def test_a_fat_tree_spreads_over_its_equal_paths_also_when_their_delays_are_measured():
    sim, random = Simulation(fattree(4)), Random(0)
    sim.delay_s = {link: random.uniform(0.0023, 0.0027) for link in sim.cables}
    sim.run(20)
    assert {link["latency_source"] for link in sim.get("links")["links"]} == {"measured"}
    assert not any(fabric.splits for fabric in sim.fabrics)


@pytest.mark.parametrize("pps", [0.001, 2000])
def test_traffic_leaves_a_link_whose_delay_has_risen_and_comes_back(pps):
    sim = Simulation(TRIANGLE)
    sim.delay_s = {"a-b": 0.005, "a-c": 0.012, "c-b": 0.013}
    sim.offer("a", "b", pps)
    sim.run(15)
    for delay_s, share in ((0.05, 0), (0.005, 1)):
        sim.delay_s["a-b"] = delay_s
        sim.run(30)
        assert direct_share(sim) == share


@pytest.mark.parametrize("buffer_s", [0, 0.1])
@pytest.mark.parametrize("narrow_pps", [200, 800, 1400])
def test_traffic_spills_from_a_short_narrow_path_stays_there_and_returns(buffer_s, narrow_pps):
    sim = Simulation(TRIANGLE)
    sim.delay_s = {"a-b": 0.005, "a-c": 0.012, "c-b": 0.013}
    sim.run(15)
    sim.wires.buffer_s, sim.wires.capacities = buffer_s, {sim.end("a-b", "a"): narrow_pps}
    sim.offer("a", "b", 1600)
    sim.run(30 if buffer_s else 50)  # a small loss takes long to be sure of
    seen = watch(sim, 35, lambda: (direct_share(sim), sim.wires.lost))
    shares = [share for share, _ in seen]
    assert shares == sorted(shares) and not any(lost for _, lost in seen)
    assert 0.7 < 1600 * shares[-1] / narrow_pps <= 1
    # Tries for more room are over a minute apart. With no queue to warn of a full link, each of
    # the four may lose UNSEEN_S of its traffic, and at 1,400 that is nearly all the pair's.
    most = 4 * UNSEEN_S / 300 * 1400 / 1600 if (narrow_pps, buffer_s) == (1400, 0) else 0.005
    assert fmean(watch(sim, 300, lambda: sim.wires.lost)) < most
    sim.offer("a", "b", narrow_pps / 2)
    sim.run(30 if buffer_s else 30 + QUIET_S)  # the end of a small loss is as slow to show
    assert direct_share(sim) == 1


def test_traffic_comes_back_to_a_link_that_has_grown():
    sim = Simulation(TRIANGLE)
    sim.wires.capacities = {sim.end("a-b", "a"): 800}
    sim.offer("a", "b", 1600)
    sim.run(30)
    sim.wires.capacities = {}
    sim.run(130)
    assert direct_share(sim) == 1


def test_a_restart_under_congestion_loses_nothing():
    sim = Simulation(TRIANGLE)
    sim.wires.capacities = {sim.end("a-b", "a"): 800}
    sim.offer("a", "b", 1600)
    sim.run(40)
    sim.restart(away_s=1)
    assert not any(watch(sim, 30, lambda: sim.wires.lost))


@pytest.mark.parametrize("seed", range(4))
def test_loss_is_left_behind_and_again_when_the_rates_change(seed):
    sim = Simulation(DIAMOND)
    sim.wires._lags = Random(seed)
    sim.offer("a", "b", 1600)
    for one, other in ((400, 1600), (1500, 500)):
        sim.wires.capacities = {sim.end("a-c", "a"): one, sim.end("d-b", "d"): other}
        sim.run(15)
        assert sim.wires.lost < 0.1
        # The steps may stop at one slot too many. That is the least loss, and the slowest to show.
        slot_pps = 1600 / SLOTS
        sim.run(UNSEEN_S * (min(one, other) + slot_pps) / slot_pps)
        assert not any(watch(sim, 20, lambda: sim.wires.lost))
    assert sim.weights("b", "a") == [0.5, 0.5]
    assert sim.outages() == []


def test_the_step_size_sets_the_pace():
    def moved(step_size):
        sim = Simulation(TRIANGLE, step_size=step_size)
        sim.offer("a", "b", 1000)
        sim.wires.losses[sim.end("a-b", "a")] = 0.1
        sim.run(7)
        return 1 - sim.weights("a", "b")[0]

    assert moved(0.08) == pytest.approx(4 * moved(0.02), abs=3 / 64)


@pytest.mark.parametrize(("splits", "settles"), [("mrc", True), ("greedy", False)])
def test_on_shared_uplinks_greedy_oscillates_and_mrc_settles(splits, settles):
    sim = Simulation(multihomed(4, 2), splits=splits)
    pairs = list(permutations(["site1", "site2", "site3", "site4"], 2))
    for link in sim.cables:
        for end in link.split("-"):
            sim.wires.capacities[sim.end(link, end)] = 1000 if "isp1" in link else 400
    for pair in pairs:
        sim.offer(*pair, 410)
    sim.run(40)
    seen = watch(sim, 15, lambda: (sim.controller.rollout.wanted.splits, sim.wires.lost))
    changes = sum(before[0] != after[0] for before, after in pairwise(seen))
    assert changes == 0 if settles else changes > 5
    assert (max(lost for _, lost in seen) < 0.01) == settles


def test_a_failed_path_s_share_goes_at_once_and_returns_gradually():
    sim = Simulation(TRIANGLE)
    sim.offer("a", "b", 1000)
    sim.set_links("a-b", up=False)
    (plan,) = sim.controller.tick(sim.now).work
    assert set(sim.controller.rollout.wanted.splits[1, 2]) == {1}
    plan.done(None, sim.now)
    sim.set_links("a-b", up=True)
    assert set(watch(sim, 9, lambda: direct_share(sim))) == {0}
    shares = watch(sim, 25, lambda: direct_share(sim))
    assert all(0 <= new - old <= 4 / 64 for old, new in pairwise(shares)) and shares[-1] == 1


@pytest.mark.parametrize("restart", [False, True])
def test_a_failed_path_that_was_replaced_returns_gradually_too(restart):
    settings = Settings(paths=2, backup="none")
    sim = Simulation(layout("a-b a-c c-b a-d d-e e-b", hosts="a b"), settings=settings)
    sim.offer("a", "b", 1000)
    sim.set_links("a-b", up=False)
    sim.run(5)
    if restart:
        sim.restart(away_s=1, settings=settings)
    assert ["a-b"] not in [path["links"] for path in sim.pair("a", "b")["paths"]]

    def share():
        return sum(p["weight"] for p in sim.pair("a", "b")["paths"] if p["links"] == ["a-b"])

    sim.set_links("a-b", up=True)
    shares = watch(sim, 40, share)
    assert all(0 <= new - old <= 4 / 64 for old, new in pairwise(shares)) and shares[-1] == 1


def test_a_failed_path_s_share_is_divided_among_all_the_others():
    sim = Simulation(LADDER, settings=Settings(paths=3))
    sim.set_links("a1-a2", up=False)
    sim.converge()
    assert sim.weights("w", "e") == [0.5, 0.5, 0]


def test_a_path_that_was_returning_at_a_restart_goes_on_returning():
    sim = Simulation(TRIANGLE)
    sim.outage("a-b", down_s=1, then_s=10.2)
    assert direct_share(sim) < 1
    sim.restart(away_s=1)
    sim.run(10)
    assert direct_share(sim) == 1


def test_a_backup_takes_no_traffic_however_congested_the_others_are():
    sim = Simulation(LADDER)
    sim.offer("w", "e", 1000)
    sim.wires.capacities = {sim.end(f"w-{way}1", "w"): 400 for way in "abc"}
    sim.run(20)
    assert sim.weights("w", "e")[2] == 0


def test_ten_minutes_of_varying_traffic_on_switches_that_count_late_move_nothing():
    sim, random = Simulation(DIAMOND), Random(0)
    for _ in range(200):
        sim.offer("a", "b", random.choice([0.001, 50, 2000, 20_000]))
        sim.run(random.uniform(0.5, 5.5))
        assert not any(way["loss"] for k in sim.get("links")["links"] for way in k["directions"])
    assert not any(fabric.splits for fabric in sim.fabrics)


def test_a_reading_that_is_not_renewed_moves_no_more_traffic():
    sim = Simulation(TRIANGLE)
    sim.offer("a", "b", 1000)
    sim.wires.losses[sim.end("a-b", "a")] = 0.25
    while sim.weights("a", "b")[0] == 1:
        sim.run(0.1)
    sim.answering = False
    sim.run(15)
    assert sim.weights("a", "b")[0] > 0.8
    assert sim.get("links")["links"][0]["directions"][0]["loss"] is None


@pytest.mark.parametrize("seed", range(3))
def test_widest_stays_on_a_link_that_only_it_loads_however_late_the_switches_are(seed):
    settings = Settings(strategy="widest", paths=1, backup="none", hysteresis=0.1)
    sim, random = Simulation(TRIANGLE, settings=settings), Random(seed)
    for _ in range(40):
        sim.offer("a", "b", random.choice([0.001, 3000, 9000]))
        sim.answering = random.random() < 0.6
        sim.run(random.uniform(0.5, 6))
    assert len({fabric.path_sets[1, 2] for fabric in sim.fabrics if fabric.path_sets}) == 1


def test_widest_leaves_a_link_that_is_loaded_by_traffic_of_no_pair(monkeypatch):
    sim = Simulation(TRIANGLE, settings=Settings(strategy="widest", paths=1, backup="none"))
    true, port, started = sim.wires.received, sim.end("a-b", "b"), sim.now

    def received(at):
        packets = int(700 * (sim.now - started)) * (at == port)
        return true(at).plus(Count(packets, 1250 * packets))

    monkeypatch.setattr(sim.wires, "received", received)
    sim.run(20)
    assert sim.pair("a", "b")["paths"][0]["switches"] == ["a", "c", "b"]


def test_traffic_does_not_return_to_a_lossy_path_whose_counters_are_no_longer_read(monkeypatch):
    sim = Simulation(TRIANGLE)
    sim.offer("a", "b", 1000)
    sim.wires.losses[sim.end("a-b", "a")] = 0.25
    while direct_share(sim) > 0.7:
        sim.run(0.5)
    monkeypatch.setattr(ConnectedSwitch, "count_sent", lambda *_: None)
    sim.run(5)
    assert len(set(watch(sim, 300, lambda: direct_share(sim)))) == 1


def test_a_loaded_pair_follows_a_new_latency_by_steps():
    sim = Simulation(TRIANGLE)
    sim.delay_s = {"a-b": 0.05, "a-c": 0.001}
    sim.offer("a", "b", 1000)
    sim.run(40)
    sim.delay_s["a-b"] = 0.0001
    shares = watch(sim, 60, lambda: direct_share(sim))
    assert (shares[0], shares[-1]) == (0, 1)
    assert max(after - before for before, after in pairwise(shares)) < 0.1
