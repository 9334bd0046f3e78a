from dataclasses import replace

import pytest

from controller_app.control.discovery.frames import notice_of
from controller_app.network.topology import Link, Switch, Topology
from controller_app.network.vlans import Host
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.tracer import Frame, Tracer
from mininet_topos.custom import ring
from tests.pipeline.fabrics import BROADCAST
from tests.simulation.maps import broadcast_from, layout, mac
from tests.simulation.scripted import Simulation

A, B, C = Port(1, 9), Port(2, 9), Port(3, 9)
HOST = mac(9)


def with_bridge(*ports, network=None, host=True, **options):
    """The first port is plugged in first, and has the host."""
    sim = Simulation(network or ring(3), **options).announce()
    sim.bridges.append({ports[0]})
    sim.plug(ports[0])
    if host:
        sim.send(ports[0], broadcast_from(HOST))
    sim.run(1)
    sim.bridges[0].update(ports)
    sim.plug(*ports[1:])
    sim.run(1)
    return sim


def flooded_to(sim, ports):
    """Those of the ports at which the switches' rules send out a broadcast of h1's."""
    tracer = Tracer(sim.tables, sim.cables.values())
    trace = tracer.trace(Frame(mac(1), BROADCAST), sim.host_ports["h1"])
    return {port for port, _ in trace.delivered if port in ports}


def problems(sim):
    return sim.get("status")["problems"]


def test_of_three_uplinks_one_serves_and_each_takes_over_in_turn():
    sim = with_bridge(C, B, A)
    assert problems(sim) == [
        f"port 9 of {switch} is blocked: a bridge joins it to port 9 of s3, which serves its hosts"
        for switch in ("s1", "s2")
    ]
    for failing, serving in ((C, A), (A, B)):
        assert flooded_to(sim, {A, B, C}) == {failing}
        sim.set_ports(failing, up=False)
        sim.run(0.3)
        assert sim.controller.hosts.ports[Host(HOST)] == serving
    assert (flooded_to(sim, {A, B, C}), problems(sim)) == ({B}, [])


def test_the_bridge_is_told_where_the_other_hosts_now_are():
    sim = with_bridge(A, B)
    sim.set_ports(A, up=False)
    sim.run(0.1)
    assert {(B, notice_of(mac(number))) for number in (1, 2, 3)} <= {*sim.sent}
    assert (B, notice_of(HOST)) not in sim.sent


def test_a_loop_that_closes_behind_ports_that_are_up_is_found_and_moves_no_host():
    sim = with_bridge(A)
    sim.plug(B)
    sim.run(3)
    places = dict(sim.controller.hosts.ports)
    sim.bridges[0].add(B)
    for port, source in ((A, mac(3)), (B, mac(3)), (B, HOST)):  # as they come round
        sim.send(port, broadcast_from(source))
    sim.run(0.3)
    assert flooded_to(sim, {A, B}) == {A}
    sim.run(6)
    assert sim.controller.hosts.ports == places


def test_two_bridges_that_are_no_longer_joined_are_both_served():
    sim = with_bridge(A, B)
    sim.bridges.clear()
    sim.run(2)
    assert (flooded_to(sim, {A, B}), sim.controller.hosts.ports[Host(HOST)]) == ({A, B}, A)


@pytest.mark.parametrize("still_forwards", [True, False])
def test_a_switch_without_its_controller_serves_for_as_long_as_it_forwards(still_forwards):
    sim = with_bridge(C, B)
    sim.disconnect("s3")
    if not still_forwards:
        sim.switch("s3").clear()
    sim.run(4)
    assert sim.controller.hosts.ports[Host(HOST)] == (C if still_forwards else B)
    assert (B in sim.controller.rollout.wanted.host_ports) != still_forwards


def test_a_restart_opens_no_blocked_port():
    sim = with_bridge(C, A)
    sim.fabrics.clear()
    sim.restart(away_s=100, connect=False)
    for switch in ("s1", "s2", "s3"):
        sim.connect(switch)
        sim.run(2)
    assert all(fabric.host_ports & {A, C} == {C} for fabric in sim.fabrics)


def test_declared_host_ports_are_safe_and_make_no_link():
    switches = {f"s{p.dpid}": Switch(f"s{p.dpid}", p.dpid, host_ports=(9,)) for p in (A, C)}
    sim = with_bridge(A, C, network=layout("a-b c-d", "a c"), topology=Topology(switches, {}))
    assert (sim.controller.discovery.roles.blocked, sim.get("status")["links"]) == ({C: A}, 2)


def test_a_bridge_is_a_link_until_a_cable_joins_its_switches_too():
    sim = with_bridge(A, C, network=layout("a-b c-d", "a c"))
    sim.restart(away_s=10)
    sim.run(70, tick_s=0.2)
    assert sim.pair("a", "c")["paths"][0]["links"] == ["a-c"]
    assert sim.outages() == []
    sim.cables["b-d"] = Cable(Port(2, 8), Port(4, 8))
    sim.plug(*sim.cables["b-d"])
    sim.run(2)
    assert sim.pair("a", "c")["paths"][0]["links"] == ["a-b", "b-d", "c-d"]
    assert flooded_to(sim, {A, C}) == {A}


@pytest.mark.parametrize("host", [True, False])
def test_only_a_bridge_without_hosts_stands_in_for_a_link_that_is_down(host):
    sim = with_bridge(A, C, network=layout("a-b b-c", "a c"), host=host)
    sim.set_links("a-b", up=False)
    sim.run(1)
    assert (Cable(A, C) in sim.controller.discovery.cables) != host


def test_the_topology_can_make_a_bridge_a_link():
    file = Topology.of([Link("radio", ("s1", "s2"), (9, 9))])
    file = replace(file, switches={f"s{n}": Switch(f"s{n}", n) for n in (1, 2)})
    sim = with_bridge(A, B, topology=file)
    assert sim.get("status")["notes"] == [
        "link radio crosses a bridge, and any hosts on that bridge are not served"
    ]


def test_a_host_on_a_hub_that_passes_for_a_cable_is_named():
    sim = Simulation(ring(2))
    sim.send(sim.cables["s1-s2"].low, broadcast_from(HOST))
    sim.run(6)
    (note,) = sim.get("status")["notes"]
    assert note.startswith("a host was heard on link s1-s2, and is not served.")


def test_a_link_that_loses_most_frames_is_not_taken_for_a_bridge():
    sim = Simulation(ring(3))
    sim.wires.losses = dict.fromkeys(sim.cables["s1-s2"], 0.85)
    sim.run(20)
    assert not any(fabric.bridged for fabric in sim.fabrics)


def test_a_link_s_cable_is_moved_to_a_bridge_and_its_ports_stay_up():
    sim = Simulation(ring(3))
    one, other = sim.cables.pop("s1-s2")
    sim.bridges.append({one, other})
    sim.run(10)
    assert (sim.controller.discovery.roles.blocked, sim.get("status")["links"]) == ({other: one}, 2)


def test_a_switch_that_acts_as_a_bridge_until_it_connects_is_found_at_once():
    sim = Simulation(layout("a-b b-c", "a c"), connect=False)
    sim.bridges.append({sim.end("a-b", "a"), sim.end("b-c", "c")})
    sim.connect("a", "c")
    sim.run(2)
    assert sim.pair("a", "c")["paths"][0]["links"] == ["a-c"]
    sim.bridges.clear()
    sim.connect("b")
    sim.run(1)
    assert sim.pair("a", "c")["paths"][0]["links"] == ["a-b", "b-c"]
