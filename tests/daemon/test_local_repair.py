"""`--reroute local` in a running controller. The switches' own rules are traced."""

from dataclasses import replace

import pytest

from controller_app.control.state.options import Options
from controller_app.routing.settings import Settings
from tests.daemon.test_net_updates import after_each_change, drain, each_link, traces
from tests.simulation.maps import layout
from tests.simulation.scripted import Simulation

#: The path is w-a-b-e. Its last link has a way round by x, and the backup is far longer.
MAP = layout("w-a a-b b-e b-x x-e w-c c-d d-f f-g g-e", hosts="w e")
CRANKBACK = Settings(paths=1)
LOCAL = replace(CRANKBACK, reroute="local")
BOTH_WAYS = (1, 2), (2, 1)


@pytest.fixture
def sim():
    return Simulation(MAP, settings=LOCAL, stable_after_s=1).announce()


def hops_without_the_last_link(sim):
    (trace,) = traces(sim, [["b-e"]], [(1, 2)])
    return trace.delivered and len(trace.crossed)


def check_at_each_change(monkeypatch, sim, failures):
    def check():
        assert all(trace.delivered for trace in traces(sim, failures, BOTH_WAYS))

    after_each_change(monkeypatch, check)


def test_a_reload_changes_it_with_no_loss_even_while_a_link_is_down(sim, monkeypatch):
    before = dict(sim.tables)
    check_at_each_change(monkeypatch, sim, [(), *each_link(sim)])
    for settings, hops in ((CRANKBACK, 9), (LOCAL, 4)):
        sim.controller.reconfigure(Options(settings=settings), sim.now)
        sim.converge()
        assert hops_without_the_last_link(sim) == hops
        assert sim.get("status")["reroute"] == settings.reroute
        sim.run(2)
    assert sim.tables == before


def test_every_link_stays_protected_while_the_net_is_replaced(sim, monkeypatch):
    check_at_each_change(monkeypatch, sim, each_link(sim))
    drain(sim, "b-x")
    sim.run(3)
    assert sim.get("status")["converged"]
    assert hops_without_the_last_link(sim) == 9
    sim.api.delete("/api/v1/drains/b-x")
    sim.run(4)
    assert hops_without_the_last_link(sim) == 4


def test_a_switch_that_is_away_still_repairs_by_the_old_net_after_a_change(sim):
    drain(sim, "c-d")  # so the path stays on b
    sim.run(3)
    sim.disconnect("b")
    sim.run(1)
    before = sim.tables[sim.dpid("a")]
    assert sim.api.post("/api/v1/drains", json={"name": "f-g", "force": True}).status_code < 300
    sim.run(5)
    assert sim.tables[sim.dpid("a")] != before
    assert sim.get("status")["safety_net"]["ready"]
    assert hops_without_the_last_link(sim) == 4


def test_a_restart_changes_no_rule(sim, monkeypatch):
    sim.run(2)
    after_each_change(monkeypatch, lambda: pytest.fail("a rule was changed"))
    sim.restart(away_s=1, settings=LOCAL)
    sim.run(2)


def test_a_switch_that_has_rebooted_repairs_locally_once_the_status_says_converged(sim):
    sim.disconnect("b")
    sim.switch("b").clear()
    sim.run(0.2)
    sim.connect("b")
    sim.converge()
    assert hops_without_the_last_link(sim) == 4


def test_trace_and_whatif_follow_it(sim):
    (way,) = sim.get("trace", source="w", target="e", fail="b-e")["ways"]
    assert (way["switches"], way["by"], way["crankbacks"]) == ([*"wabxe"], "safety-net", [])
    (back,) = sim.get("trace", source="w", target="e", fail="a-b")["ways"]
    assert (back["switches"], back["crankbacks"]) == ([*"wawcdfge"], [])
    answer = sim.get("whatif", fail="b-e")
    assert (answer["counts"]["detoured"], answer["delivered_by_net"]) == (1, 0)
    assert answer["pairs"][0]["net_ways"][0]["switches"] == way["switches"]
