from datetime import datetime

import pytest

from controller_app.availability.timeline import Cause
from controller_app.control.discovery.links import PortStatus
from controller_app.control.monitor.loss_estimate import Count
from controller_app.formats.outages.writer import iso_time
from mininet_topos.custom import ring
from tests.simulation.maps import layout, mac
from tests.simulation.scripted import Simulation

LINE = layout("a-b", hosts="a b")


def link(sim, id_="a-b"):
    return next(found for found in sim.get("links")["links"] if found["id"] == id_)


def began(outage):
    return datetime.fromisoformat(outage["down"]).timestamp()


def test_each_direction_has_its_own_delay_loss_and_load():
    sim = Simulation(LINE)
    sim.delay_s["a-b"] = 0.02
    sim.offer("a", "b", 1000)
    sim.wires.losses[sim.end("a-b", "a")] = 0.2
    sim.run(20)
    there, back = link(sim)["directions"]
    assert (there["source"], there["target"], back["source"]) == ("a", "b", "b")
    assert there["loss"] == pytest.approx(0.2, abs=there["loss_error"])
    assert (there["loss_error"] < 0.05, there["age_s"] < 1.5) == (True, True)
    assert there["load_mbps"] == pytest.approx(0.8, abs=0.02)
    assert (back["loss"], back["load_mbps"], back["delay_ms"]) == pytest.approx(
        (0, 0, 20), abs=0.01
    )


def test_a_one_way_silence_is_an_outage_from_when_it_began():
    sim = Simulation(ring(4))
    sim.run(1)
    sim.wires.losses[sim.end("s1-s2", "s2")], silenced_at = 1, sim.now
    sim.run(0.75)
    assert link(sim, "s1-s2")["cause"] == "silent"
    assert [way["silent"] for way in link(sim, "s1-s2")["directions"]] == [False, True]
    assert sim.pair("s1", "s2")["paths"][0]["switches"] == ["s1", "s4", "s3", "s2"]
    sim.wires.losses.clear()
    sim.run(0.5)
    (outage,) = sim.outages()
    assert outage["up"]
    assert began(outage) == pytest.approx(silenced_at, abs=0.25)
    assert link(sim, "s1-s2")["outages_by_cause"] == {"silent": 1}


def test_a_link_that_is_silent_at_a_restart_is_down_and_not_forgotten():
    sim = Simulation(ring(3))
    sim.wires.losses = dict.fromkeys(sim.cables["s1-s2"], 1)
    sim.restart(away_s=5)
    sim.run(20)
    assert link(sim, "s1-s2")["cause"] == "silent"
    assert sim.get("status")["converged"]


def test_an_outage_and_a_drain_go_on_through_a_restart_whose_time_stays_unknown(caplog):
    caplog.set_level("INFO")
    sim = Simulation(ring(4))
    sim.set_links("s1-s2", up=False)
    sim.api.post("/api/v1/drains", json={"name": "s3-s4", "force": True})
    sim.run(5)
    down, drained, stopped_at = link(sim, "s1-s2"), link(sim, "s3-s4"), sim.now
    caplog.clear()
    sim.restart(away_s=100)
    assert [text for text in caplog.messages if "down" in text or "drained" in text] == [
        f"link s1-s2 is still down (port), since {down['since']}",
        f"link s3-s4 is still drained, since {drained['since']}",
    ]
    after = link(sim, "s1-s2")
    assert (after["since"], after["outages"]) == (down["since"], 1)
    assert after["outages_by_cause"] == {"port": 1}
    assert after["availability"] > down["availability"] / 2
    assert [(row["down"], row["up"]) for row in sim.outages()] == [(down["since"], "")]
    chart = sim.get("timeline")["links"][0]
    assert [bar["count"] for bar in chart["bars"] if bar["state"] == "down"] == [1]
    assert chart["unknown"] == [pytest.approx([stopped_at, stopped_at + 100], abs=1, rel=0)]

    sim.set_links("s1-s2", up=True)
    sim.run(1)
    during = iso_time(stopped_at - 1)
    marked = sim.api.post("/api/v1/maintenance", json={"names": ["s1-s2"], "since": during})
    assert (marked.json, sim.outages()) == ({"outages": 1}, [])


def test_lost_probes_are_no_failure_while_traffic_arrives():
    sim = Simulation(LINE)
    sim.offer("a", "b", 100_000)
    sim.wires.capacities[sim.end("a-b", "a")] = 100
    sim.run(57)
    sim.offer("a", "b", 0.001)
    sim.run(30)
    assert sim.outages() == []


def test_spells_of_congestion_do_not_add_up():
    sim = Simulation(LINE)
    sim.wires.capacities[sim.end("a-b", "a")] = 100
    for pps, seconds in [(1000, 40), (50, 5), (1000, 40), (0.001, 7), (1000, 40)]:
        sim.offer("a", "b", pps)
        sim.run(seconds)
    assert sim.outages() == []


@pytest.mark.parametrize("pps", [0.001, 1000])
def test_loss_that_lasts_is_an_outage_until_it_is_clearly_over(pps):
    sim = Simulation(LINE)
    sim.offer("a", "b", pps)
    sim.wires.losses[sim.end("a-b", "a")], lossy_at = 0.5, sim.now
    sim.run(59)
    assert sim.outages() == []
    sim.run(60)
    assert link(sim)["cause"] == "loss"
    sim.wires.losses.clear()
    sim.run(10)
    (outage,) = sim.outages()
    assert outage["up"]
    assert began(outage) == pytest.approx(lossy_at, abs=5)


@pytest.mark.parametrize(("loss", "fails"), [(0.06, False), (0.14, True)])
def test_the_threshold_and_its_time_can_be_set(loss, fails):
    sim = Simulation(LINE, loss_threshold=0.1, loss_for_s=5)
    sim.offer("a", "b", 1000)
    sim.wires.losses[sim.end("a-b", "a")] = loss
    sim.run(40)
    assert bool(sim.outages()) == fails


def test_switches_that_answer_late_are_not_failed_links():
    sim = Simulation(ring(4), loss_for_s=3)
    sim.offer("s1", "s3", 1000)
    splits = sim.controller.rollout.wanted.splits
    for stalled_s in (0.3, 1, 8):
        sim.answering = False
        sim.run(stalled_s)
        sim.answering = True
        sim.run(0.1)
    sim.run(5)
    assert sim.outages() == []
    assert sim.controller.rollout.wanted.splits is splits


def test_a_counter_that_misses_most_packets_fails_no_link_whose_probes_arrive(monkeypatch):
    sim = Simulation(LINE, loss_for_s=3)
    true = sim.wires.received
    monkeypatch.setattr(sim.wires, "received", lambda port: Count(*(n // 4 for n in true(port))))
    sim.offer("a", "b", 1000)
    sim.run(60)
    assert link(sim)["directions"][0]["loss"] > 0.6
    assert sim.outages() == []


def test_a_counter_that_stands_still_is_named_and_is_no_loss(monkeypatch):
    sim = Simulation(LINE, loss_for_s=3)
    monkeypatch.setattr(sim.wires, "received", lambda _: Count())
    sim.offer("a", "b", 1000)
    sim.run(30)
    assert [way["loss"] for way in link(sim)["directions"]] == [None, None]
    assert [text[:20] for text in sim.get("status")["problems"]] == [
        "a cannot be measured",
        "b cannot be measured",
    ]
    assert sim.outages() == []


def test_a_port_that_is_not_live_is_a_failure_with_its_own_cause():
    sim = Simulation(LINE)
    sim.controller.port_changed(sim.end("a-b", "a"), PortStatus(mac(9), Cause.LIVENESS), sim.now)
    assert link(sim)["cause"] == "liveness"
    sim.set_links("a-b", up=False)
    assert link(sim)["outages_by_cause"] == {"port": 1}


def test_probes_grow_with_links_and_not_with_pairs():
    def probes(hosts):
        sim = Simulation(ring(8)._replace(hosts=hosts))
        sent = [sim.controller.tick(sim.now + tick / 20).probes for tick in range(1, 5)]
        return sum(port in sim.controller.discovery.cable_at for ports in sent for port in ports)

    assert probes(["s1", "s2"]) == probes(ring(8).switches) == 16
