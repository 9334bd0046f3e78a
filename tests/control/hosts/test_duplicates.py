"""Hosts that move, and addresses that are on two ports."""

import logging
from itertools import groupby

import pytest

from controller_app import EventHostChanged
from controller_app.control.hosts.duplicates import FLAPS
from controller_app.network.vlans import Host
from mininet_topos.custom import ring
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.scripted import Simulation

HOST, IP = Host(mac(9)), "10.0.0.9"
NAMED = f"MAC address {mac(9)} is on port 3 of s1, where it is served, and also on port 3 of s2"


@pytest.fixture
def sim():
    sim = Simulation(ring(3))
    sim.add_host(sim.host_ports["h1"], HOST.mac, IP)
    sim.run(1)
    return sim


def places(sim):
    found = (fabric.hosts[HOST].dpid for fabric in sim.fabrics if HOST in fabric.hosts)
    return [dpid for dpid, _ in groupby(found)]


def served_at(sim):
    return sim.controller.rollout.confirmed.hosts[HOST]


def move(sim, to):
    sim.stacks[0].port = sim.host_ports[to]
    sim.speak(sim.stacks[0])


@pytest.mark.parametrize("every_s", [0.3, 3])
def test_each_move_is_followed_at_once(sim, every_s):
    for to in ("h2", "h1") * FLAPS:
        move(sim, to)
        sim.run(0.25)
        assert served_at(sim) == sim.host_ports[to]
        sim.run(every_s - 0.25)
    assert sim.get("status")["problems"] == []


def test_a_late_frame_from_the_old_port_moves_nothing(sim):
    move(sim, "h2")
    sim.run(0.3)
    sim.send(sim.host_ports["h1"], broadcast_from(HOST.mac))
    sim.run(3)
    assert (places(sim), sim.get("status")["problems"]) == ([1, 2], [])
    move(sim, "h1")
    sim.run(0.25)
    assert places(sim) == [1, 2, 1]


def test_where_both_gateways_are_master_for_a_moment_the_new_one_is_followed_when_the_old_stops(
    sim,
):
    sim.add_host(sim.host_ports["h2"], HOST.mac, IP)
    sim.run(0.2)
    del sim.stacks[0]
    sim.run(0.3)
    assert (places(sim), sim.get("status")["problems"]) == ([1, 2], [])


@pytest.mark.parametrize(
    ("ip", "every_s"), [(IP, 0.05), (IP, 5), ("10.0.0.8", 0.05), ("10.0.0.8", 2)]
)
def test_a_second_host_with_the_address_is_named_and_never_takes_it(sim, ip, every_s):
    twin = sim.add_host(sim.host_ports["h2"], HOST.mac, ip)
    for _ in range(round(10 / every_s)):
        sim.run(every_s)
        sim.speak(twin)
    assert (places(sim), sim.get("status")["problems"]) == ([1], [NAMED])
    sim.stacks.remove(twin)
    sim.run(31, tick_s=0.5)
    assert sim.get("status")["problems"] == []


def test_the_second_gets_the_address_once_the_first_has_stopped_answering(sim):
    sim.add_host(sim.host_ports["h2"], HOST.mac, IP)
    sim.run(60)
    del sim.stacks[0]
    sim.run(4.5)
    assert (places(sim), sim.get("status")["problems"]) == ([1, 2], [])


@pytest.fixture
def flapping(sim):
    """Two hosts that answer nothing have one address."""
    sim.stacks.clear()
    for host in ("h2", "h1") * 10:
        sim.send(sim.host_ports[host], broadcast_from(HOST.mac))
        sim.run(0.3)
    return sim


def test_an_address_that_only_flaps_is_named_and_stops_moving(flapping):
    assert places(flapping) == [1, 2] * (FLAPS // 2) + [1]
    assert flapping.get("status")["problems"] == [NAMED]
    flapping.run(31, tick_s=0.5)
    assert flapping.get("status")["problems"] == []


@pytest.mark.parametrize("port_goes_down", [True, False])
def test_the_other_host_gets_a_flapping_address_once_the_first_is_gone(flapping, port_goes_down):
    sim = flapping
    sim.set_ports(sim.host_ports["h1"], up=not port_goes_down)
    sim.quiet_hosts.add(HOST.mac)
    for _ in range(1 if port_goes_down else 14):
        sim.send(sim.host_ports["h2"], broadcast_from(HOST.mac))
        sim.run(0.5)
    assert (served_at(sim), sim.get("status")["problems"]) == (sim.host_ports["h2"], [])


def test_all_the_addresses_of_a_full_port_move_at_once_on_one_frame_each(caplog):
    sim, addresses = Simulation(ring(2)), [*map(mac, range(100, 356))]
    caplog.set_level(logging.INFO)
    for host in ("h1", "h2"):
        for address in addresses:
            sim.arrive_now(sim.host_ports[host], broadcast_from(address))
        sim.run(1)
        assert [each["switch"] for each in sim.get("hosts")["hosts"]] == [f"s{host[1]}"] * 256
    (line,) = (text for text in caplog.messages if "moved" in text)
    assert line.endswith("and 253 more have moved from port 3 of s1 to port 3 of s2")


def test_moves_are_logged_up_to_a_limit_and_each_is_told_to_apps(sim, caplog):
    caplog.set_level(logging.INFO)
    for to in ("h2", "h1") * 20:
        move(sim, to)
        sim.run(0.25)
    sim.run(10)
    lines = [text for text in caplog.messages if "moved" in text]
    assert lines[0] == f"host {mac(9)} has moved from port 3 of s1 to port 3 of s2"
    assert 20 <= len(lines) <= 22 and lines[-1].startswith("hosts have moved ")
    came, moved, *more = (event for event in sim.announced if isinstance(event, EventHostChanged))
    assert came == EventHostChanged(mac=mac(9), vlan=None, at=("s1", 3), before=None)
    assert (moved.before, moved.at, len(more)) == (("s1", 3), ("s2", 3), 39)
