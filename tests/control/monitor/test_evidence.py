"""Everyday habits must not become outages or risks."""

from datetime import datetime
from random import Random

import pytest

from controller_app.availability.scenarios import DAY_S
from controller_app.availability.timeline import State
from mininet_topos.custom import Layout, conduit, fattree, ring
from tests.habits import learns_a_group
from tests.simulation.maps import LADDER
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")
UNRELATED = ("a1-a2", "c1-c2")


def groups(sim):
    sim.controller.path_sets.refresh()
    sim.converge()
    return [group["links"] for group in sim.get("risks")["risks"]]


def paths(sim):
    return [[(p["role"], p["links"]) for p in pair["paths"]] for pair in sim.get("paths")["pairs"]]


def states(sim):
    return {link["id"]: link["state"] for link in sim.get("links")["links"]}


@pytest.mark.parametrize("deleting", [False, True])
@pytest.mark.parametrize(("layout", "step_s"), [(conduit(), 0.05), (fattree(4), 0.3)])
def test_exits_leave_no_outage_no_group_and_the_same_paths(layout, step_s, deleting):
    sim = Simulation(layout).announce()
    first = paths(sim)
    for _ in range(3):
        sim.exit(deleting, step_s)
        status = sim.get("status")
        assert (status["links"], status["hosts"], sim.get("switches")["total"]) == (0, 0, 0)
        assert sim.get("risks")["blackouts"] == []
        sim.build(layout)
        sim.announce()
    assert (sim.outages(), groups(sim), paths(sim)) == ([], [], first)
    assert sim.reserve(1, 2, 1).status_code == 201


def test_real_outages_outlast_an_exit_as_they_were_and_a_conduit_is_learned_over_three_runs():
    sim = Simulation(conduit())
    for run in range(1, 4):
        sim.run(20)
        sim.outage(*DUCT, down_s=1, then_s=3)  # so soon that the exit would pass for a flap
        before = sim.outages()
        sim.exit()
        assert (sim.outages(), len(before)) == (before, 3 * run)
        sim.build(conduit())
    assert groups(sim) == [list(DUCT)]


@pytest.mark.parametrize("failure", ["port", "silent", "loss"])
def test_links_that_are_down_across_restarts_are_not_coupled(failure):
    sim = Simulation(LADDER, loss_for_s=5)
    for link in UNRELATED:
        sim.run(90, tick_s=0.2)
        if failure == "port":
            sim.set_links(link, up=False)
        else:
            sim.wires.losses[sim.cables[link].low] = 1 if failure == "silent" else 0.6
    for _ in range(4):
        sim.run(20)
        sim.restart(away_s=15, loss_for_s=5)
    sim.run(200, tick_s=0.2)
    assert [states(sim)[link] for link in UNRELATED] == ["down"] * 2
    assert groups(sim) == []
    assert all(len(row.links) == 1 or row.switch for row in sim.controller.path_sets.plan.forecast)


@pytest.mark.parametrize("paused_s", [2, 30])
def test_what_fails_and_returns_during_a_pause_is_unknown_time(paused_s):
    sim = Simulation(LADDER)
    for _ in range(3):
        sim.run(15)
        paused_at, sim.now = sim.now, sim.now + paused_s
        sim.set_links(*UNRELATED, up=False)
        sim.now += 0.005
        sim.set_links(*UNRELATED, up=True)
        sim.run(1)
        *_, before, after = sim.controller.monitor.history.timelines[sim.cables["c1-c2"]]
        assert (before.end, after.state) == (paused_at, State.UP)
        assert after.start >= paused_at + paused_s
    assert sim.outages() == []


@pytest.mark.parametrize("silently", [False, True])
def test_links_that_are_found_down_after_a_pause_count_as_down_and_are_not_coupled(silently):
    sim = Simulation(LADDER)
    for _ in range(4):
        sim.run(15)
        sim.now += 3
        sim.wires.losses = {sim.cables[link].low: 1 for link in UNRELATED if silently}
        sim.set_links(*UNRELATED, up=silently)
        sim.run(3)
        sim.wires.losses = {}
        sim.set_links(*UNRELATED, up=True)
    assert (len(sim.outages()), groups(sim)) == (8, [])


def test_an_outage_just_after_a_pause_is_seen_again():
    sim = Simulation(conduit())
    for _ in range(3):
        sim.run(15)
        sim.now += 30
        sim.run(0.5)
        sim.outage(*DUCT, down_s=1, then_s=1)
    assert groups(sim) == [list(DUCT)]


def test_a_switch_that_still_forwards_is_unknown_and_one_that_has_stopped_is_down():
    sim = Simulation(LADDER)
    sim.disconnect("a1")
    sim.run(30)
    assert (states(sim)["w-a1"], sim.outages()) == ("unknown", [])
    for _ in range(3):
        sim.connect("a1")
        sim.run(30)
        sim.disconnect("a1")
        sim.switch("a1").clear()
        stopped_at = sim.now
        sim.run(0.2)
        assert not any("a1" in p["switches"] for p in sim.pair("w", "e")["paths"] if p["weight"])
        sim.run(5)
        *_, outage = sim.controller.monitor.history.timelines[sim.cables["w-a1"]]
        assert (outage.state, outage.start) == (State.DOWN, stopped_at)
    groups(sim)
    assert [(group["kind"], group["switch"]) for group in sim.get("risks")["risks"]] == [
        ("switch", "a1")
    ]


def test_a_blackout_is_on_record_and_is_named_and_moves_no_path():
    sim = Simulation(conduit())
    before = paths(sim)
    for _ in range(3):
        sim.outage(*sim.cables, down_s=5, then_s=15)
    assert (len(sim.outages()), groups(sim), paths(sim)) == (27, [], before)
    assert [found["links"] for found in sim.get("risks")["blackouts"]] == [9] * 3


def test_three_of_four_parallel_links_are_a_conduit_and_no_blackout():
    sim = Simulation(Layout(["a", "b"], [("a", "b")] * 4, ["a", "b"]))
    for _ in range(3):
        sim.outage("a-b", "a-b.2", "a-b.3", down_s=1, then_s=11)
    assert groups(sim) == [["a-b", "a-b.2", "a-b.3"]]


def test_time_in_which_nothing_was_watched_ages_nothing():
    sim = Simulation(conduit())
    for _ in range(3):
        sim.outage(*DUCT, down_s=1, then_s=11)
    before = sim.outages()
    for away_s in (400 * DAY_S, 5):
        sim.restart(away_s)
        assert (sim.outages(), groups(sim)) == (before, [list(DUCT)])


def test_a_link_that_was_silent_while_drained_is_down_only_from_the_undrain():
    sim = Simulation(ring(3))
    sim.api.post("/api/v1/drains", json={"name": "s1-s2"})
    sim.wires.losses[sim.cables["s1-s2"].low] = 1
    sim.run(20)
    sim.api.delete("/api/v1/drains/s1-s2")
    *_, drained, down = sim.controller.monitor.history.timelines[sim.cables["s1-s2"]]
    assert (drained.end - drained.start > 20, down.start) == (True, sim.now)


@pytest.mark.slow
def test_with_independent_failures_and_any_mix_of_habits_hardly_any_run_learns_a_group():
    """The benchmark `habits` has more runs, and so does tests/availability with no controller."""
    assert sum(learns_a_group(Random(seed)) for seed in range(12)) <= 1


@pytest.mark.slow
def test_among_the_same_habits_a_conduit_is_learned_after_three_cuts():
    assert all(learns_a_group(Random(seed), conduit_cuts=3) for seed in range(2))


@pytest.mark.parametrize("deleted_after_s", [1, 5])
def test_a_line_card_whose_ports_are_deleted_and_come_back_has_failed(deleted_after_s):
    sim, links = Simulation(conduit()), DUCT[:2]
    card = [sim.end(link, "west") for link in links]
    for _ in range(3):
        sim.run(20)
        sim.set_links(*links, up=False)
        sim.run(deleted_after_s)
        sim.delete_ports(*card)
        sim.run(3)
        sim.set_links(*links, up=True)
    sim.run(11)
    times = [map(datetime.fromisoformat, (row["down"], row["up"])) for row in sim.outages()]
    lengths_s = [(up - down).total_seconds() for down, up in times]
    assert lengths_s == pytest.approx([deleted_after_s + 3] * 6, abs=0.2)
    assert groups(sim) == [list(links)]
    sim.exit(deleting=True)
    sim.build(conduit())
    assert len(sim.outages()) == 6
