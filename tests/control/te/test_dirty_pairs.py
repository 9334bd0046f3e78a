"""Which pairs a job takes, and which of its results are adopted."""

import pytest

from controller_app.routing.settings import Settings
from tests.simulation.maps import layout
from tests.simulation.scripted import Simulation

#: From w to e there are ways of two, three and four links. The switch x hangs on e.
THREE_WAYS = layout("w-a a-e w-b b-c c-e w-f f-g g-h h-e e-x", hosts="w e x")
ONE_PATH = {"settings": Settings(paths=1, backup="none"), "stable_after_s": 0.1}


@pytest.fixture
def sim():
    return Simulation(THREE_WAYS, **ONE_PATH).announce()


def hold_planner(sim):
    """Returns the jobs as they are asked for, and the event that lets the planner answer."""
    jobs, may_answer = [], sim.scheduler.Event()

    def planner(call):
        jobs.append(call.args[0])
        may_answer.wait()
        return call()

    sim.planner = planner
    return jobs, may_answer


def links_in_use(sim, fabric):
    link_of = sim.controller.naming.named.link_of
    hops = (hop for paths in fabric.path_sets.values() for hop in paths.working[0].hops)
    return {link_of[hop.cable] for hop in hops}


def test_a_new_path_that_fails_while_it_is_planned_does_not_replace_a_whole_one(sim):
    sim.set_links("a-e", up=False)
    sim.run(3)
    jobs, may_answer = hold_planner(sim)
    sim.set_links("a-e", up=True)
    while not jobs:
        sim.run(0.05)
    sim.set_links("w-a", up=False)
    sim.run(0.1)
    sim.fabrics.clear()
    may_answer.set()
    sim.converge()
    assert sim.fabrics and all("w-a" not in links_in_use(sim, fabric) for fabric in sim.fabrics)


def test_the_pairs_that_a_failure_hits_go_before_those_that_may_be_improved(sim):
    jobs, may_answer = hold_planner(sim)
    may_answer.set()
    sim.controller.path_sets.refresh()
    sim.set_links("a-e", up=False)
    sim.converge()
    assert [(job.partial, len(job.pairs)) for job in jobs] == [(True, 2), (False, 3)]


def test_a_link_that_is_not_yet_stable_is_tried_only_for_the_pairs_that_are_cut_off():
    sim = Simulation(THREE_WAYS, settings=ONE_PATH["settings"], stable_after_s=60).announce()
    sim.set_links("w-a", "w-b", "w-f", up=False)
    sim.run(3)
    jobs, may_answer = hold_planner(sim)
    may_answer.set()
    sim.set_links("w-f", up=True)
    sim.run(3)
    assert [len(job.pairs) for job in jobs] == [2]
    assert "w-f" in links_in_use(sim, sim.controller.rollout.confirmed)


def test_a_drain_is_not_clear_while_a_plan_that_uses_its_link_is_under_way(sim):
    assert sim.api.post("/api/v1/drains", json={"name": "a-e"}).json["clear"]
    jobs, may_answer = hold_planner(sim)
    sim.api.delete("/api/v1/drains/a-e")
    while not jobs:
        sim.run(0.05)
    sim.controller.monitor.set_drained(sim.cables["a-e"], True)
    sim.run(1)
    assert not sim.get("drains")["drains"][0]["clear"]
    may_answer.set()
    sim.converge()
    assert sim.get("drains")["drains"][0]["clear"]


def test_an_exposed_pair_whose_new_paths_are_withdrawn_is_still_being_repaired(sim):
    path_sets, before = sim.controller.path_sets, sim.controller.path_sets.by_pair
    sim.answering = False
    sim.set_links("a-e", up=False)
    sim.run(0.2)
    changed = {pair: old for pair, old in before.items() if path_sets.by_pair[pair] != old}
    hold_planner(sim)
    path_sets.withdraw(changed, sim.now)
    sim.run(0.2)
    assert changed and sim.get("status")["repairing"]


def test_after_a_restart_what_has_broken_meanwhile_is_planned_first(sim):
    sim.restart(1, connect=False, **ONE_PATH)
    sim.set_links("a-e", up=False)
    jobs, may_answer = hold_planner(sim)
    may_answer.set()
    sim.connect(*THREE_WAYS.switches)
    sim.converge()
    assert [(job.partial, len(job.pairs)) for job in jobs] == [(True, 2), (False, 3)]
    assert "a-e" not in links_in_use(sim, sim.controller.rollout.confirmed)
