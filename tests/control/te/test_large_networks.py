"""What keeps a large network quick: exposed pairs first, paths on demand, and rest."""

import pytest

from controller_app.control import controller
from controller_app.control.monitor import liveness
from controller_app.control.te import busy_pairs, dirty_pairs
from controller_app.routing.settings import Settings
from mininet_topos.topologies.sources import load_spec
from tests.simulation.maps import LADDER, as_layout, layout
from tests.simulation.scripted import Simulation

RING = layout("a-b b-c c-d d-e e-a e-f", hosts="a b c d f")


def unprotected(sim):
    pairs = sim.get("paths", protected="false")["pairs"]
    return {(pair["source"], pair["target"]) for pair in pairs}


def with_paths(sim):
    return {p["source"] + p["target"] for p in sim.get("paths")["pairs"] if p["paths"]}


def test_the_pairs_that_a_cut_leaves_exposed_are_mended_before_the_others(monkeypatch):
    monkeypatch.setattr(dirty_pairs, "MOST_WITH_EXPOSED", 5)
    sim = Simulation(as_layout(load_spec("sndlib/nobel-us")), settings=Settings(safety_net=0))
    staged = 0
    for link in list(sim.cables)[::4]:
        jobs = []
        sim.planner = lambda call, jobs=jobs: jobs.append(len(call.args[0].pairs)) or call()
        sim.answering = False
        sim.set_links(link, up=False)
        exposed = unprotected(sim)
        assert sim.get("status")["repairing"] == bool(exposed)
        sim.answering = True
        while sim.get("status")["repairing"]:
            sim.run(0.05)
        left, early = unprotected(sim), not sim.get("status")["converged"]
        sim.converge()
        assert unprotected(sim) == left
        paths = (path for pair in sim.get("paths")["pairs"] for path in pair["paths"])
        assert all(path["up"] for path in paths if path["role"] == "working")
        if len(jobs) > 1:
            assert early and jobs[0] == len(exposed) / 2
            staged += 1
        sim.set_links(link, up=True)
        sim.run(sim.controller.options.stable_after_s + 1)
    assert staged


def test_with_too_many_pairs_those_with_traffic_get_paths_and_give_them_up(monkeypatch):
    monkeypatch.setattr(busy_pairs, "IDLE_S", 20)
    sim = Simulation(RING, max_pairs=2)
    assert with_paths(sim) == set()
    for pair in ("ac", "db", "af"):
        sim.offer(*pair, 100)
        sim.run(7)
    assert with_paths(sim) == {"ac", "ca", "bd", "db"}
    assert sim.get("status")["notes"] == [
        "2 pairs with traffic have paths, of at most 2 (--max-pairs). "
        "The others use the safety net, 1 with traffic among them"
    ]
    rules = dict(sim.tables)
    sim.restart(away_s=1, max_pairs=2)
    sim.run(5)
    assert sim.tables == rules
    sim.offer("a", "c", 0)
    sim.run(30)
    assert with_paths(sim) == {"af", "fa", "bd", "db"}
    assert sim.get("status")["converged"]


def test_a_pair_that_rides_the_net_is_as_protected_as_the_map_allows():
    sim = Simulation(RING, max_pairs=1)
    assert (sim.pair("a", "c")["reachable"], sim.pair("a", "c")["protected"]) == (True, True)
    assert [(r["name"], r["unavoidable"]) for r in sim.pair("a", "f")["shared"]] == [("e-f", True)]
    assert sim.get("whatif", fail="e-f")["counts"]["cut-off"] == 4
    sim.set_links("e-f", up=False)
    sim.converge()
    assert not sim.pair("a", "f")["reachable"]


def test_without_a_net_every_pair_has_paths():
    sim = Simulation(RING, max_pairs=1, settings=Settings(safety_net=0))
    assert len(with_paths(sim)) == 20


@pytest.mark.parametrize("failure", ["cut", "silence"])
def test_a_controller_that_rests_meets_a_failure_as_soon(monkeypatch, failure):
    def ticks_to_new_paths(ports_per_s):
        monkeypatch.setattr(controller, "PORTS_REVIEWED_PER_S", ports_per_s)
        sim, reviews = Simulation(LADDER, settings=Settings(paths=1, backup="none")), []
        sim.run(3)
        sim.leader._save = lambda: reviews.append(sim.now)
        sim.run(2.1)
        rested, before = len(reviews) < 10, sim.pair("w", "e")["paths"][0]["links"]
        if failure == "cut":
            sim.set_links(before[1], up=False)
        else:
            sim.wires.losses = dict.fromkeys(sim.cables[before[1]], 1)
        for ticks in range(100):
            sim.run(0.05)
            if sim.pair("w", "e")["paths"][0]["links"] != before:
                return rested, ticks
        raise AssertionError("the failure was not met")

    (rested, ticks), (never, least) = ticks_to_new_paths(1), ticks_to_new_paths(10_000)
    assert (rested, never) == (True, False)
    assert ticks <= least


def test_a_new_latency_is_no_reason_for_a_new_safety_net():
    sim = Simulation(LADDER)
    sim.planner_apart = lambda call: pytest.fail("the net was worked out again")
    sim.delay_s = {"w-a1": 0.02}
    sim.run(40)
    assert sim.view().net.topology.links["w-a1"].latency_ms == 20


def test_a_few_slow_probes_are_no_latency_where_probes_are_rare(monkeypatch):
    monkeypatch.setattr(liveness, "PROBES_PER_S", 9)
    sim = Simulation(LADDER, connect=False)
    sim.delay_s = {"w-a1": 0.02}
    sim.connect(*LADDER.switches)
    sim.run(25)
    assert {link["latency_ms"] for link in sim.get("links")["links"]} == {1}
