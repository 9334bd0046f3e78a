"""Discovery comes to the same end, whatever is late or lost."""

from dataclasses import replace
from itertools import combinations

import pytest

from controller_app.network.vlans import Host
from controller_app.network.wiring import Port
from controller_app.openflow.switch import ConnectedSwitch
from mininet_topos.custom import ring
from tests.control.discovery.test_links import believes_the_truth
from tests.simulation.maps import broadcast_from, layout, mac
from tests.simulation.scripted import Simulation

MESH = layout(" ".join(map("-".join, combinations("abcd", 2))), hosts="a b c d")
LINE = layout("a-b b-c", hosts="a c")


def run_with_late_switch(sim, name, seconds):
    """It takes its first rules. All that follows, in either direction, arrives only then."""
    (connection,) = sim.switch(name).connections
    while not sim.switch(name).flows:
        sim.run(0.05)
    connection.down.hold()
    connection.up.hold()
    sim.run(seconds)
    connection.up.release()
    connection.down.release()


@pytest.mark.parametrize("lost_for_s", [0.2, 0.3, 1, 6])
def test_cables_whose_first_lldp_is_lost_become_links_and_stay_so(lost_for_s, caplog):
    sim = Simulation(MESH, connect=False)
    sim.losing_lldp.update(sim.ports)
    sim.connect(*MESH.switches)
    sim.run(lost_for_s)
    sim.losing_lldp.clear()
    sim.run(2)
    caplog.set_level("INFO")
    for _ in range(12):
        assert believes_the_truth(sim)
        assert (sim.get("status")["problems"], sim.get("status")["notes"]) == ([], [])
        sim.run(1)
    assert "retired" not in caplog.text


@pytest.mark.parametrize("as_link", [False, True])
def test_a_cable_that_was_stored_as_a_bridge_becomes_a_link(as_link):
    sim = Simulation(MESH).announce()
    snapshot, cable = sim.controller.snapshot(sim.now).closed(), sim.cables["a-b"]
    wrong = replace(snapshot.fabric, bridged=frozenset([cable]))
    if not as_link:
        host_ports = wrong.host_ports | {cable.low}
        wrong = replace(wrong, cables=wrong.cables - {cable}, host_ports=host_ports, path_sets={})
    sim.start(replace(snapshot, fabric=wrong))
    for _ in range(12):
        sim.run(1)
        assert believes_the_truth(sim)
        assert not sim.controller.rollout.wanted.bridged


@pytest.mark.parametrize("late_s", [1, 7])
def test_a_port_is_no_host_port_while_the_report_of_its_probe_is_on_its_way(late_s):
    sim = Simulation(LINE, connect=False)
    sim.connect(*LINE.switches)
    run_with_late_switch(sim, "b", late_s)
    sim.run(0.1)
    assert sim.get("status")["links"] == 2
    sim.converge()
    assert all(fabric.host_ports <= {*sim.host_ports.values()} for fabric in sim.fabrics)


def test_a_switch_that_is_set_aside_holds_up_no_other_and_is_found_when_it_is_back():
    sim = Simulation(LINE, connect=False)
    sim.refusing.add(sim.dpid("b"))
    sim.connect(*LINE.switches)
    sim.run(1)
    assert sim.controller.discovery.host_ports >= {*sim.host_ports.values()}
    sim.refusing.clear()
    sim.run(8)
    assert believes_the_truth(sim)


def test_a_frame_that_a_late_switch_floods_by_its_old_rules_retires_no_link():
    sim = Simulation(layout("a-b", hosts="a b"), connect=False)
    sim.connect("a")
    sim.run(1)  # its end of the cable passes for a host port
    sim.send(sim.host_ports["h1"], broadcast_from(mac(1)))
    sim.run(1)
    sim.refusing.add(sim.dpid("a"))
    sim.connect("b")
    sim.run(1)
    sim.wires.losses = dict.fromkeys(sim.cables["a-b"], 1)
    for _ in range(20):
        sim.send(sim.end("a-b", "b"), broadcast_from(mac(1)))
        sim.run(0.1)
        assert sim.get("status")["links"] == 1
    assert sim.controller.hosts.ports == {Host(mac(1)): sim.host_ports["h1"]}


def test_a_new_host_on_a_known_host_port_waits_for_no_probe(monkeypatch):
    sim = Simulation(ring(3))
    monkeypatch.setattr(ConnectedSwitch, "echo", lambda *_: None)  # so no round of probes ends
    sim.send(sim.host_ports["h1"], broadcast_from(mac(1)))
    sim.run(0.15)
    assert sim.released == [(sim.host_ports["h1"], broadcast_from(mac(1)))]


def test_a_pause_of_the_controller_does_not_end_its_wait_for_the_switches():
    sim = Simulation(ring(4)).announce()
    before = dict(sim.tables)
    sim.restart(away_s=1, connect=False)
    sim.connect("s1", "s2")
    sim.now += 100
    sim.run(1)
    assert sim.tables == before
    sim.connect("s3", "s4")
    sim.converge()
    assert sim.tables == before


def test_a_pause_of_the_controller_does_not_count_as_time_that_a_host_port_was_down():
    sim = Simulation(ring(3)).announce()
    sim.set_ports(sim.host_ports["h1"], up=False)
    sim.now += 100
    sim.run(0.05)  # the news that it is up is read only after this tick
    sim.set_ports(sim.host_ports["h1"], up=True)
    sim.run(1)
    assert sim.get("status")["hosts"] == 3


def test_all_that_is_kept_of_a_port_goes_with_it():
    def mentions(value, seen):
        if isinstance(value, Port):
            return 100 <= value.number < 105
        if id(value) in seen or callable(value):
            return 0
        seen.add(id(value))
        if isinstance(value, dict):
            return sum(mentions(each, seen) for each in (*value, *value.values()))
        if isinstance(value, list | tuple | set | frozenset):
            return sum(mentions(each, seen) for each in value)
        return mentions(vars(value), seen) if hasattr(value, "__dict__") else 0

    sim = Simulation(ring(3))
    for number in range(100, 105):
        sim.plug(port := Port(1, number))
        sim.send(port, broadcast_from(mac(number)))
        sim.run(2)
        assert mentions(sim.controller, set())
        sim.delete_ports(port)
    sim.run(15)
    assert mentions(sim.controller, {id(sim.controller.hosts.sightings)}) == 0  # which is bounded
