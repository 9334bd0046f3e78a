"""Networks that are replaced, ports that are added again, and forgetting what is gone."""

from dataclasses import replace

import pytest

from controller_app.network.wiring import Cable, Port
from mininet_topos.custom import Layout, conduit, ring
from mininet_topos.topologies.spec import LabSpec
from tests.control.discovery.test_links import believes_the_truth
from tests.simulation.maps import LADDER, mac
from tests.simulation.scripted import Simulation

PARALLEL = Layout(["a", "b"], [("a", "b")] * 2, ["a", "b"])
LINE = Layout(["a", "b"], [("a", "b")], ["a", "b"])


def links(sim):
    return {link["id"]: link for link in sim.get("links")["links"]}


def gone(sim):
    return [(found["kind"], found["name"]) for found in sim.get("gone")["gone"]]


@pytest.mark.parametrize("ending", ["exit", "vanish", "unseen"])
@pytest.mark.parametrize("first", [ring(8), conduit()], ids=["ring", "conduit"])
def test_a_second_network_is_served_as_quickly_as_a_first_and_nothing_of_the_first_stays(
    first, ending
):
    fresh = Simulation(ring(5), connect=False)
    started = fresh.now
    fresh.build(ring(5))
    usual_s = fresh.now - started

    sim = Simulation(first).announce()
    sim.outage(link := next(iter(sim.cables)), down_s=1, then_s=11)
    if ending == "exit":
        sim.exit()
    for name in first.switches * (ending == "vanish"):
        sim.disconnect(name)
    if ending != "vanish":
        sim.restart(away_s=5, connect=False)
    started = sim.now
    sim.build(ring(5))
    assert sim.now - started <= usual_s + 0.2
    assert believes_the_truth(sim)
    assert (sim.get("switches")["total"], sim.get("status")["hosts"]) == (5, 0)
    assert sim.api.get("/metrics").text.count("fatewise_link_up{") == 5
    assert [row["link"] for row in sim.outages()] in ([link], ["s1-s2"])


def test_one_switch_that_is_made_anew_during_a_restart_costs_the_others_nothing():
    sim = Simulation(LADDER).announce()
    before, paths = sim.controller.rollout.wanted, sim.pair("w", "e")["paths"]
    sim.restart(away_s=1, connect=False)
    sim.switch("a1").clear()
    sim.builds += 1
    sim.connect("a1")
    sim.run(3)
    sim.builds -= 1
    for name in ("w", "e", "a2", "b1", "b2", "c1", "c2"):
        sim.connect(name)
        sim.run(0.5)
    sim.converge()
    assert sim.controller.rollout.wanted.hosts == before.hosts
    assert sim.pair("w", "e")["paths"] == paths


def declared(layout, capacities, ports=True):
    topology = LabSpec.of(layout).topology
    found = {
        link.id: replace(
            link, capacity_mbps=mbps, risks=("duct",), ports=link.ports if ports else None
        )
        for link, mbps in zip(topology.links.values(), capacities, strict=True)
    }
    return {"topology": replace(topology, links=found, risks={"duct": None})}


@pytest.mark.parametrize("ports", [True, False])
@pytest.mark.parametrize(("layout", "capacities"), [(LINE, [10]), (PARALLEL, [10, 20])])
def test_a_link_on_a_new_port_keeps_its_history_drain_risks_and_capacity(layout, capacities, ports):
    options = declared(layout, capacities, ports)
    sim = Simulation(layout, speed_mbps=10_000, **options).announce()
    sim.outage("a-b", down_s=1, then_s=11)
    sim.api.post("/api/v1/drains", json={"name": "a-b", "force": True})
    sim.replug("a-b", "a", 9)
    sim.replug("a-b", "b", 9)
    for _ in range(2):
        sim.run(2)
        link = links(sim)["a-b"]
        assert (link["ports"], link["state"], link["outages"]) == ([9, 9], "drained", 1)
        assert (link["risks"], link["capacity_mbps"]) == (["duct"], 10)
        assert bool(sim.get("status")["notes"]) == ports
        sim.restart(away_s=1, **options)
    assert sim.api.delete("/api/v1/drains/a-b").status_code == 204
    sim.converge()
    assert sim.reserve(1, 2, 500, "none").status_code == 409
    assert (sim.get("status")["problems"], gone(sim)) == ([], [])


def test_a_cable_that_is_moved_at_both_ends_is_the_same_link():
    sim = Simulation(LINE, speed_mbps=10_000, **declared(LINE, [10]))
    sim.set_links("a-b", up=False)
    sim.run(30)
    sim.cables["a-b"] = Cable(Port(1, 8), Port(2, 8))
    sim.set_links("a-b", up=True)
    sim.run(2)
    (link,) = links(sim).values()
    assert (link["state"], link["outages"], link["capacity_mbps"]) == ("up", 1, 10)


@pytest.mark.parametrize("ports", [True, False])
def test_where_it_could_be_either_of_two_links_nothing_is_admitted_and_the_status_says_so(ports):
    sim = Simulation(PARALLEL, speed_mbps=10_000, **declared(PARALLEL, [1000, 10], ports))
    sim.exit(deleting=True)
    sim.wire(PARALLEL)
    sim.ports ^= {*sim.cables.pop("a-b"), *sim.cables.pop("a-b.2"), Port(1, 8), Port(2, 8)}
    sim.cables["new"] = Cable(Port(1, 8), Port(2, 8))
    sim.connect("a", "b")
    sim.converge()
    assert (
        "--topology no longer matches the links between a and b" in sim.get("status")["problems"][0]
    )
    assert sim.announce().reserve(1, 2, 500, "none").status_code == 409


@pytest.fixture
def after_a_death():
    """s4 has had an outage and a drain, and is dead. Another link is down."""
    sim = Simulation(ring(5)).announce()
    sim.outage("s3-s4", down_s=1, then_s=11)
    sim.api.post("/api/v1/drains", json={"name": "s4", "force": True})
    sim.set_links("s3-s4", "s4-s5", "s1-s2", up=False)
    sim.disconnect("s4")
    sim.run(3)
    return sim


def test_a_dead_switch_is_forgotten_with_its_links_hosts_history_and_drain(after_a_death):
    sim = after_a_death
    listed = [("switch", "s4"), ("link", "s3-s4"), ("link", "s4-s5"), ("host", mac(4))]
    assert gone(sim) == listed
    answer = sim.api.delete("/api/v1/gone/s4").json
    assert [tuple(found.values()) for found in answer["forgotten"]] == listed
    sim.restart(away_s=1, connect=False)
    assert (sim.get("drains")["total"], sim.get("status")["hosts"]) == (0, 4)
    assert (sorted(links(sim)), sim.get("switches")["total"]) == (["s1-s2", "s1-s5", "s2-s3"], 4)
    assert [row["link"] for row in sim.outages()] == ["s1-s2"]


def test_a_link_that_is_down_goes_only_by_name_and_returns_as_new(after_a_death):
    sim = after_a_death
    sim.api.delete("/api/v1/gone")
    assert (gone(sim), links(sim)["s1-s2"]["state"]) == ([], "down")
    assert sim.api.delete("/api/v1/gone/s2-s1").json["forgotten"] == [
        {"kind": "link", "name": "s1-s2"}
    ]
    sim.set_links("s1-s2", up=True)
    sim.run(1)
    assert (links(sim)["s1-s2"]["state"], sim.outages()) == ("up", [])


@pytest.mark.parametrize(
    ("name", "status"),
    [("s1", 409), ("s5", 409), ("s2-s3", 409), (mac(1), 409), (mac(5), 409), ("s9", 404)],
)
def test_what_is_in_use_is_refused_even_if_its_switch_has_only_lost_its_connection(name, status):
    sim = Simulation(ring(5)).announce()
    sim.disconnect("s5")
    sim.run(2)
    before = sim.controller.snapshot(sim.now)
    assert sim.api.delete(f"/api/v1/gone/{name}").status_code == status
    assert sim.api.delete("/api/v1/gone").json["forgotten"] == []
    assert sim.controller.snapshot(sim.now) == before


def test_after_an_exit_links_and_switches_are_forgotten_by_their_last_names():
    sim = Simulation(conduit())
    sim.outage("d-e", "west-a", down_s=1, then_s=11)
    sim.exit()
    sim.api.delete("/api/v1/gone/e")
    assert [row["link"] for row in sim.outages()] == ["west-a"]
    sim.api.delete("/api/v1/gone/west-a")
    assert sim.outages() == []
