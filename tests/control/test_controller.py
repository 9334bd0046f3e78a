import pytest

from controller_app.formats.outages.reader import OutageLog
from controller_app.pipeline import tags
from controller_app.routing.settings import STRATEGY_NAMES, Settings
from mininet_topos.custom import conduit, ring
from tests.simulation.maps import LADDER, START, layout
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")


def test_three_joint_cuts_are_named_and_move_a_working_path():
    sim = Simulation(conduit())
    assert all(set(p["links"]) & set(DUCT) for p in sim.pair("west", "east")["paths"])
    for _ in range(3):
        sim.outage(*DUCT, down_s=1, then_s=11)
    (group,) = sim.get("risks")["risks"]
    assert (group["links"], group["times"], group["kind"]) == (list(DUCT), 3, "hidden")
    pair = sim.pair("west", "east")
    assert pair["protected"]
    assert any("west-d" in p["links"] for p in pair["paths"] if p["role"] == "working")


def test_a_group_that_cannot_be_avoided_leaves_the_pair_unprotected():
    sim = Simulation(LADDER)
    for _ in range(3):
        sim.outage("a1-a2", "b1-b2", "c1-c2", down_s=1, then_s=11)
    pair = sim.pair("w", "e")
    assert not pair["protected"]
    assert pair["shared"][0]["links"] == ["a1-a2", "b1-b2", "c1-c2"]
    assert pair["past_availability"] == pytest.approx(1 - 3 / 36.5, abs=0.02)


def test_a_flapping_link_is_one_outage_and_changes_nothing_after_its_first_failure():
    sim = Simulation(ring(5))
    sim.run(0.2)
    before = sim.controller.rollout.wanted
    sim.outage("s1-s2", down_s=0.3, then_s=0.3)
    sim.fabrics = sim.fabrics[-1:]
    for _ in range(19):
        sim.outage("s1-s2", down_s=0.3, then_s=0.3)
    assert len(sim.fabrics) == 1
    sim.run(20)
    assert sim.controller.rollout.wanted == before
    assert [row["link"] for row in sim.outages()] == ["s1-s2"]


def test_a_broken_path_stays_as_a_spare_where_there_is_no_other():
    sim = Simulation(ring(4))
    sim.set_links("s1-s2", up=False)
    sim.converge()
    pair = sim.pair("s1", "s2")
    assert [(p["role"], p["up"], p["weight"]) for p in pair["paths"]] == [
        ("working", True, 1),
        ("backup", False, 0),
    ]
    assert (pair["reachable"], pair["protected"]) == (True, False)


def test_an_unstable_link_is_used_when_nothing_else_is_left():
    sim = Simulation(ring(2), settings=Settings(paths=1, backup="none"))
    sim.set_links("s1-s2", up=False)
    sim.converge()
    sim.set_links("s2-s1", up=False)
    sim.converge()
    assert not sim.pair("s1", "s2")["reachable"]
    sim.set_links("s1-s2", up=True)
    sim.run(1)
    assert sim.pair("s1", "s2")["reachable"]


def test_a_lost_connection_is_unknown_time_and_a_dead_switch_is_an_outage():
    sim = Simulation(LADDER)
    sim.disconnect("a1")
    sim.converge()
    assert sim.outages() == []
    assert all("a1" not in p["switches"] for p in sim.pair("w", "e")["paths"] if p["weight"])
    sim.set_links("w-a1", "a1-a2", up=False)
    sim.run(1)
    assert {(row["link"], row["up"]) for row in sim.outages()} == {("w-a1", ""), ("a1-a2", "")}


def test_a_restart_changes_nothing_even_when_switches_return_one_by_one():
    sim = Simulation(LADDER)
    sim.outage("w-a1", down_s=1, then_s=20)
    before = sim.controller.rollout.wanted
    sim.restart(away_s=100, connect=False)
    sim.fabrics = []
    for name in LADDER.switches:
        sim.connect(name)
        sim.run(1)
    sim.converge()
    assert sim.fabrics == [before]


def test_a_restart_with_other_settings_replans():
    sim = Simulation(LADDER)
    sim.restart(away_s=1, settings=Settings(paths=3))
    assert [p["role"] for p in sim.pair("w", "e")["paths"]] == ["working"] * 3


def test_old_outages_leave_the_window():
    sim = Simulation(ring(3), window_days=30 / 86400)
    sim.outage("s1-s2", down_s=1, then_s=25)
    assert len(sim.outages()) == 1
    sim.run(10)
    assert sim.outages() == []
    assert all(len(spans) == 1 for spans in sim.controller.monitor.history.timelines.values())


def test_running_out_of_tags_is_said_and_first_paths_come_first(monkeypatch):
    monkeypatch.setattr(tags, "LAST_TAG", tags.FIRST_TAG + 4)
    sim = Simulation(ring(5))
    assert "paths were not installed" in sim.get("status")["problems"][0]
    assert all(pair["reachable"] for pair in sim.get("paths")["pairs"])


def test_paths_go_round_a_link_that_has_no_tag_left_and_stay_there(monkeypatch):
    monkeypatch.setattr(tags, "LAST_TAG", tags.FIRST_TAG + 11)
    ends = "a-m b-m c-m d-m w-n x-n y-n z-n"  # 16 pairs cross, and a link has 12 tags
    settings = Settings(paths=1, backup="none", safety_net=0)
    sim = Simulation(layout(f"{ends} m-n m-o o-n", hosts="a b c d w x y z"), settings=settings)
    assert sim.get("status")["problems"] == []
    before = sim.controller.path_sets.by_pair
    assert all(len(pair["paths"]) == 1 for pair in sim.get("paths")["pairs"])
    sim.controller.reconfigure(sim.controller.options, sim.now)
    sim.converge()
    assert sim.controller.path_sets.by_pair == before


@pytest.mark.parametrize("strategy", STRATEGY_NAMES)
def test_with_every_strategy_a_planned_path_avoids_a_log_s_conduit(strategy):
    cuts = [(START - day * 86400, START - day * 86400 + 600) for day in (30, 20, 10)]
    history = OutageLog("log", dict.fromkeys(DUCT, cuts), (cuts[0][0], START)).history(10)
    sim = Simulation(conduit(), settings=Settings(strategy=strategy), history=history)
    ways = sim.get("trace", source="west", target="east", fail=DUCT)["ways"]
    assert {way["by"] for way in ways} in ({"working"}, {"backup"})
    assert all(way["switches"][-4:] == ["west", "d", "e", "east"] for way in ways)


def test_an_imported_log_is_planned_with_but_not_shown_as_recorded():
    cuts = [(START - day * 86400, START - day * 86400 + 600) for day in (30, 20, 10)]
    log = OutageLog(
        "log", dict.fromkeys(["a-west", "west-b", "WEST-C", "x-y"], cuts), (cuts[0][0], START)
    )
    sim = Simulation(conduit(), history=log.history(stable_after_s=10))
    assert sim.get("risks")["risks"][0]["links"] == list(DUCT)
    assert "west-d" in sim.pair("west", "east")["paths"][1]["links"]
    assert sim.outages() == []
    assert sim.get("status")["problems"] == ["--history names links that have not been found: x-y"]
    unconnected = Simulation(conduit(), connect=False, history=log.history(stable_after_s=10))
    assert unconnected.get("status")["problems"] == []
