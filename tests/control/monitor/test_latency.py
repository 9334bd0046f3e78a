from dataclasses import replace
from random import Random

from controller_app.openflow.switch import ConnectedSwitch
from controller_app.store.sqlite import Store
from mininet_topos.custom import ring
from tests.simulation.maps import layout
from tests.simulation.scripted import Simulation

PARALLEL = layout("a-b a-b a-b", hosts="a b")
DELAYS_S = {"a-b": 0.12, "a-b.2": 0.06, "a-b.3": 0.002}


def latencies(sim):
    return {k["id"]: (k["latency_ms"], k["latency_source"]) for k in sim.get("links")["links"]}


def measured():
    sim = Simulation(PARALLEL)
    assert set(latencies(sim).values()) == {(1, "default")}
    sim.delay_s = dict(DELAYS_S)
    sim.run(30)
    return sim


def test_paths_are_planned_on_measured_latencies():
    sim = measured()
    assert latencies(sim) == {k: (1000 * s, "measured") for k, s in DELAYS_S.items()}
    paths = [(p["links"], p["role"], p["weight"]) for p in sim.pair("a", "b")["paths"]]
    assert paths == [(["a-b.3"], "working", 1), (["a-b.2"], "working", 0), (["a-b"], "backup", 0)]


def test_noise_and_queues_cause_no_replan():
    sim, random = measured(), Random(0)
    plans = sim.controller.replanner.plans
    for second in range(600):
        sim.delay_s = {k: s * random.uniform(0.92, 1.3) for k, s in DELAYS_S.items()}
        if second == 200:
            sim.wires.buffer_s, sim.wires.capacities = 0.1, dict.fromkeys(sim.ports, 1000)
        sim.offer("a", "b", 2400 if 200 <= second < 400 else 0.001)
        sim.run(1, tick_s=0.1)
    assert latencies(sim) == {k: (1000 * s, "measured") for k, s in DELAYS_S.items()}
    assert sim.controller.replanner.plans == plans


def test_a_queue_that_is_full_from_the_start_is_no_latency():
    sim = Simulation(ring(2))
    sim.wires.buffer_s = 0.1
    sim.wires.capacities = {sim.end(link, "s1"): 150 for link in sim.cables}
    sim.offer("s1", "s2", 640)
    sim.run(15)
    assert {*latencies(sim).values()} == {(1, "measured")}


def test_they_survive_a_restart(tmp_path):
    sim = measured()
    before = latencies(sim), dict(sim.tables)
    store = Store(tmp_path)
    store.save(sim.controller.snapshot(sim.now))
    store.close()
    sim.start((store := Store(tmp_path)).remembered)
    store.close()
    assert (latencies(sim), sim.tables) == before
    sim.run(30)
    assert (latencies(sim), sim.tables) == before


def test_a_file_s_latency_stands_and_a_wide_difference_is_noted():
    sim = Simulation(PARALLEL, connect=False)
    given = {"a-b": 3.0, "a-b.2": 50.0}
    links = {
        k: replace(link, latency_ms=given.get(k, 1), latency_given=k in given)
        for k, link in sim.spec.topology.links.items()
    }
    sim.delay_s = DELAYS_S
    sim.restart(0, topology=replace(sim.spec.topology, links=links))
    sim.run(20)
    assert latencies(sim) == {"a-b": (3, "file"), "a-b.2": (50, "file"), "a-b.3": (2, "measured")}
    (note,) = sim.get("status")["notes"]
    assert note.endswith("far from the measured: a-b (3 ms, measured 120)")


def test_what_a_busy_machine_adds_is_no_latency(monkeypatch):
    sim, random = Simulation(PARALLEL), Random(0)
    sim.run(1)
    plans = sim.controller.replanner.plans
    monkeypatch.setattr(ConnectedSwitch, "echo", lambda *_: None)
    for _ in range(600):
        late_s = random.uniform(0.05, 0.2)
        sim.delay_s = dict.fromkeys(DELAYS_S, 2 * late_s)
        sim.run(0.05)
        for dpid in sim.switches:
            sim.controller.echo_answered(dpid, sim.now, sim.now + late_s)
    assert {ms for ms, _ in latencies(sim).values()} == {1}
    assert sim.controller.replanner.plans == plans
