"""The main loop and the installer, on the simulation's switches."""

import pytest

from controller_app.daemon.switch_checks import RETRY_S
from controller_app.errors import FatewiseError
from controller_app.pipeline import caches
from controller_app.pipeline.crankback import on_path
from controller_app.pipeline.difference import SWEEP_AFTER_S
from controller_app.pipeline.safety_net import split_off_net
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.settings import Settings
from tests.pipeline.fabrics import tables_of
from tests.simulation.maps import UNEQUAL, mac
from tests.simulation.scripted import Simulation
from tests.simulation.switch import FLOW_MOD, OFP

ONE_PATH = {"settings": Settings(paths=1, backup="none"), "stable_after_s": 0.1}


def taken(sim):
    """The first link of a packet from w to e, by the rules that are in the switches."""
    failed = [cable for cable in sim.cables.values() if cable.low in sim.down]
    tracer = Tracer(dict(sim.tables), sim.cables.values())
    trace = tracer.trace(Frame(mac(1), mac(2)), sim.host_ports["h1"], failed)
    return trace.delivered and sim.controller.naming.named.link_of[trace.crossed[0].cable]


def problems(sim):
    return " ".join(sim.get("status")["problems"])


@pytest.fixture
def detoured():
    """The short way has been down, and has just come back."""
    sim = Simulation(UNEQUAL, **ONE_PATH).announce()
    sim.outage("a-e", down_s=3, then_s=0)
    assert taken(sim) == "w-b1"
    return sim


def test_paths_through_a_switch_that_refuses_them_are_withdrawn_before_traffic_takes_them(detoured):
    sim = detoured
    sim.refusing.add(sim.dpid("a"))
    for _ in range(20 * 20):
        sim.run(0.05)
        assert taken(sim) == "w-b1"
    assert problems(sim).startswith("switch a refused a rule")
    assert sim.pair("w", "e")["paths"][0]["links"][0] == "w-b1"
    sim.refusing.clear()
    sim.run(4 * RETRY_S)
    assert (taken(sim), problems(sim)) == ("w-a", "")


def test_a_switch_that_has_refused_rules_is_tried_again_as_soon_as_it_has_rebooted(detoured):
    sim = detoured
    sim.refusing.add(sim.dpid("a"))
    sim.run(4 * RETRY_S)
    sim.disconnect("a")
    sim.switch("a").clear()
    sim.refusing.clear()
    sim.run(0.5)
    sim.connect("a")
    sim.run(2)
    assert (taken(sim), problems(sim)) == ("w-a", "")


def test_a_reservation_whose_tunnel_is_refused_goes_round_that_switch():
    sim = Simulation(UNEQUAL, **ONE_PATH).announce()
    sim.refusing.add(sim.dpid("a"))
    assert sim.reserve(1, 2, 1, "none").status_code == 201
    sim.run(1)
    (reservation,) = sim.reservations()
    assert (reservation["state"], reservation["paths"][0]["links"][0]) == ("active", "w-b1")


def test_old_rules_stay_for_packets_on_their_way_and_then_all_is_as_compiled(detoured):
    sim = detoured
    sim.run(0.5)
    assert (taken(sim), bool(sim.get("status")["stale_rules"])) == ("w-a", True)
    sim.run(SWEEP_AFTER_S)
    assert {dpid: split_off_net(rules)[0] for dpid, rules in sim.tables.items()} == tables_of(
        sim.controller.rollout.wanted
    )


def test_rules_that_were_removed_by_hand_are_put_back():
    sim = Simulation(UNEQUAL, **ONE_PATH).announce()
    before = sim.tables[sim.dpid("a")]
    added = [*sim.switch("a").flows.values()][-3:]
    deleting = (body[:17] + bytes([OFP.OFPFC_DELETE_STRICT]) + body[18:] for body in added)
    sim.switch("a").apply([(FLOW_MOD, 0, body) for body in deleting])
    assert sim.tables[sim.dpid("a")] != before
    sim.run(3)
    assert sim.tables[sim.dpid("a")] == before


def test_when_the_planner_dies_the_paths_stay_and_it_is_asked_again(detoured):
    sim, working = detoured, detoured.planner
    sim.planner = lambda _: None
    sim.run(2)
    assert (taken(sim), problems(sim)) == ("w-b1", "the planner failed; the paths in force stay.")
    sim.planner = working
    sim.run(6)
    assert (taken(sim), problems(sim)) == ("w-a", "")


@pytest.mark.parametrize(("turn_s", "set_aside"), [(0.05, True), (0.4, False)])
def test_a_late_switch_is_set_aside_only_if_the_others_are_prompt(turn_s, set_aside, caplog):
    sim = Simulation(UNEQUAL, **ONE_PATH).announce()
    late, *others = (connection.down for connection in sim.machine.connections)
    for pipe in (late, *others):
        pipe.hold()
    for turn in range(3 * 20):
        sim.run(0.05)
        for number, pipe in enumerate(others):
            if (turn + number) % round(turn_s / 0.05) == 0:
                pipe.release()
                pipe.hold()
    assert ("does not answer" in caplog.text) == set_aside


def test_a_fault_in_the_installer_ends_the_process(detoured):
    detoured.machine.instance.leadership.switches.serving[detoured.dpid("w")].apply = None
    with pytest.raises(FatewiseError, match="a part of the controller has failed"):
        detoured.run(1)


def test_a_requested_plan_that_cannot_be_adopted_is_made_again(monkeypatch):
    sim = Simulation(UNEQUAL)
    path_sets = sim.controller.path_sets
    before = path_sets.plan
    with monkeypatch.context() as patch:
        patch.setattr(path_sets, "adopt", None)
        path_sets.refresh()
        sim.run(1)
    health = sim.api.get("/healthz")
    assert (health.status_code, health.json["stalled"]) == (503, ["planner"])
    sim.run(6)
    assert path_sets.plan is not before
    assert sim.api.get("/healthz").json == {"ok": True}


def test_an_installer_that_does_not_return_is_reported_but_not_after_a_mere_pause():
    sim = Simulation(UNEQUAL)
    sim.answering = False
    sim.set_links("a-e", up=False)
    sim.run(0.5)
    sim.run(60, tick_s=60)
    assert problems(sim) == ""
    sim.run(21, tick_s=1)
    assert "the installer has stalled" in problems(sim)
    assert sim.api.get("/healthz").json["stalled"] == ["installer"]
    sim.answering = True
    sim.run(1)
    assert sim.api.get("/healthz").status_code == 200


def test_paths_that_are_gone_do_not_fill_the_caches(monkeypatch):
    monkeypatch.setattr(caches, "FEW_ENTRIES", 0)
    sim = Simulation(UNEQUAL, **ONE_PATH).announce()
    for tag in range(10_000):
        on_path(1, tag)
    sim.run(3)
    assert on_path.cache_info().currsize < 100


def test_nothing_changes_the_controller_between_two_ticks():
    sim = Simulation(UNEQUAL, **ONE_PATH).announce()
    controller = sim.controller

    def state():
        stages = controller.rollout.report, controller.path_sets.by_pair
        return controller.snapshot(0), set(controller.discovery.connected), stages

    after_ticks, tick = [], controller.tick
    controller.tick = lambda now: (tick(now), after_ticks.append(state()))[0]
    for event in (lambda: sim.set_links("a-e", up=False), lambda: sim.disconnect("a")):
        before = state()
        event()
        sim.now += 0.01
        assert state() == before
        for _ in range(10):
            sim.run(0.05)  # the planner, the installer and the switches answer after the tick
            assert state() == after_ticks[-1]
        assert state() != before
