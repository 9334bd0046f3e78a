"""Revisions: what the status waits for, and when a drain is clear."""

import re
from itertools import count

import pytest

from controller_app.control.operator.operations import Operations
from controller_app.pipeline.tracer import Frame
from controller_app.routing.settings import Settings
from tests.simulation.maps import LADDER, broadcast_from, layout, mac
from tests.simulation.scripted import Simulation

#: The switch x hangs on the middle way, and has a host.
WITH_A_BRANCH = layout("w-a a-e w-b b-e w-c c-e b-x", hosts="w e x")


def towards(sim, name):
    return next(iter(sim.switch(name).connections)).down


def links_in_use(sim):
    return {link for p in sim.pair("w", "e")["paths"] if p["weight"] for link in p["links"]}


def test_a_late_switch_is_named_with_the_revision_that_it_owes():
    sim = Simulation(LADDER).announce()
    before = sim.get("status")
    assert (before["waiting_for"], before["installed_revision"]) == ([], before["revision"])
    towards(sim, "e").hold()
    sim.send(sim.host_ports["h1"], broadcast_from(mac(9)))
    sim.run(0.5)
    late = sim.get("status")
    assert (late["revision"], late["converged"]) == (before["revision"] + 1, False)
    assert late["installed_revision"] == before["revision"]
    (sentence,) = late["waiting_for"]
    assert re.fullmatch(rf"e has not confirmed revision {late['revision']} for 0\.[45] s", sentence)
    towards(sim, "e").release()
    sim.converge()
    assert sim.get("status")["installed_revision"] == late["revision"]


def test_a_start_says_at_each_tick_what_it_waits_for():
    sim, said = Simulation(LADDER), set()
    sim.restart(away_s=1, connect=False)
    for name in (*LADDER.switches, *[None] * 40):
        sim.connect(*[name] * bool(name))
        sim.run(0.05)
        status = sim.get("status")
        assert status["converged"] != bool(status["waiting_for"])
        said.update(status["waiting_for"])
    assert status["converged"]
    assert "the switches that carried traffic before this start have not all connected" in said


def test_a_drain_is_clear_once_its_own_revision_is_installed_though_more_keep_coming():
    sim = Simulation(LADDER).announce()
    part = Operations(sim.controller, lambda: sim.now).drain("a1-a2", force=False)
    sim.answering, macs = False, map(mac, count(10))
    sim.run(0.5)
    assert part not in sim.view().clear
    for _ in range(10):
        sim.answering = True
        sim.answering = False
        sim.send(sim.host_ports["h1"], broadcast_from(next(macs)))
        sim.run(0.1)
        assert not sim.get("status")["converged"]
        assert (part in sim.view().clear) == ("a1-a2" not in links_in_use(sim))
    assert sim.get("drains")["drains"][0]["clear"]


def test_a_link_that_is_down_is_clear_as_soon_as_it_is_drained():
    sim = Simulation(LADDER).announce()
    sim.set_links("a1-a2", up=False)
    sim.run(1)
    assert sim.api.post("/api/v1/drains", json={"name": "a1-a2"}).json["clear"]


@pytest.mark.parametrize(("link", "clear"), [("w-c", True), ("w-b", False)])
def test_a_switch_that_does_not_answer_holds_up_only_a_drain_of_its_own_way(link, clear):
    sim = Simulation(WITH_A_BRANCH, settings=Settings(paths=1, backup="none")).announce()
    towards(sim, "x").hold()
    sim.run(3)
    assert sim.get("status")["waiting_for"][0] == "switch x does not answer"
    assert sim.api.post("/api/v1/drains", json={"name": link}).json["clear"] == clear


def test_a_drain_whose_new_paths_are_refused_is_not_clear_until_others_are_installed():
    sim = Simulation(LADDER, settings=Settings(paths=1, backup="none")).announce()
    (_, middle, _) = sim.pair("w", "e")["paths"][0]["links"]
    sim.refusing.update(sim.dpid(f"{way}1") for way in "abc" if way != middle[0])
    part = Operations(sim.controller, lambda: sim.now).drain(middle, force=False)
    for _ in range(40):
        sim.run(0.05)
        assert not (part in sim.view().clear and middle in links_in_use(sim))
    sim.refusing.clear()
    sim.run(30)
    assert part in sim.view().clear
    assert middle not in links_in_use(sim)


def with_e_gone_after_its_cut_over():
    """A drain moves the only path, and e's connection ends before it can confirm that."""
    sim = Simulation(LADDER, settings=Settings(paths=1, backup="none", safety_net=0)).announce()
    old_way = way_from(sim, 2)

    def drop_e_once_it_has_moved(switch):
        if switch.name == "e" and switch.connections and way_from(sim, 2) != old_way:
            next(iter(switch.connections)).drop()

    sim.rules_changed = drop_e_once_it_has_moved
    middle = sim.pair("w", "e")["paths"][0]["links"][1]
    Operations(sim.controller, lambda: sim.now).drain(middle, force=False)
    sim.run(1)
    sim.rules_changed = lambda switch: None
    assert sim.dpid("e") not in sim.connected
    return sim


def way_from(sim, host):
    """The ports that a frame to the other host passes, or None if it is lost."""
    exits, way, _ = sim.trace(Frame(mac(host), mac(3 - host)), sim.host_ports[f"h{host}"])
    return way if exits else None


def test_paths_stay_for_as_long_as_a_switch_that_is_away_may_send_on_them():
    sim = with_e_gone_after_its_cut_over()
    for back in (False, True):
        sim.connect(*["e"] * back)
        for _ in range(40):
            sim.run(0.1 if back else 1)
            assert way_from(sim, 1)
            assert way_from(sim, 2)
    assert sim.get("status")["stale_rules"] == 0


def test_they_go_once_its_links_are_down():
    sim = with_e_gone_after_its_cut_over()
    sim.run(3)
    assert sim.get("status")["stale_rules"]
    sim.set_links("a2-e", "b2-e", "c2-e", up=False)
    sim.run(3)
    assert sim.get("status")["stale_rules"] == 0
