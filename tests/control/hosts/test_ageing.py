from ipaddress import IPv4Address
from math import inf

import pytest

from controller_app.control.state.options import Options
from controller_app.errors import InputError
from controller_app.network.vlans import Host
from mininet_topos.custom import ring
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.scripted import Simulation

ADDRESS = IPv4Address("10.0.0.9").packed
HOST = mac(9)


def with_a_silent_host(**options):
    sim = Simulation(ring(2), **options)
    sim.send(sim.host_ports["h1"], broadcast_from(HOST)[:28] + ADDRESS + bytes(10))
    sim.quiet_hosts.add(HOST)
    sim.run(1)
    return sim


def questions(sim):
    asked = ((port, f) for port, f in sim.sent if f[:6].hex(":") == HOST and ADDRESS in f)
    return [port for port, frame in asked if len(frame) == 60]  # longer ones try its MTU


def test_a_silent_host_is_asked_for_at_its_port_and_then_forgotten():
    sim = with_a_silent_host(host_timeout_s=5).announce()
    sim.run(2)
    assert not questions(sim)
    sim.run(15)
    assert questions(sim) == [sim.host_ports["h1"]] * 3
    assert sim.controller.hosts.ports.keys() == {Host(mac(1)), Host(mac(2))}
    assert sim.controller.snapshot(sim.now).host_addresses == {}


def test_nothing_ages_while_the_controller_or_the_switch_is_away():
    sim = with_a_silent_host(host_timeout_s=5)
    sim.restart(away_s=1000, host_timeout_s=5)
    sim.run(3)
    sim.answering = False
    sim.run(30, tick_s=0.5)
    assert (Host(HOST) in sim.controller.hosts.ports, questions(sim)) == (True, [])
    sim.answering = True
    sim.run(1)
    assert Host(HOST) in sim.controller.hosts.ports
    assert questions(sim)  # by the address that it had before the restart


@pytest.mark.parametrize(("timeout_s", "room"), [(300, True), (inf, False)])
def test_a_full_port_does_not_wait_for_the_timeout(timeout_s, room):
    sim = with_a_silent_host(hosts_per_port=1, host_timeout_s=timeout_s)
    sim.send(sim.host_ports["h1"], broadcast_from(mac(10)))
    sim.run(50, tick_s=0.25)
    assert (Host(HOST) not in sim.controller.hosts.ports) == room


@pytest.mark.parametrize(
    ("option", "words"),
    [({"host_timeout_s": 0}, "inf for never"), ({"flood_limit": -1}, "0 for no limit")],
)
def test_a_bad_limit_is_refused(option, words):
    with pytest.raises(InputError, match=words):
        Options(**option)
