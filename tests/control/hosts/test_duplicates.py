from itertools import groupby

import pytest

from mininet_topos.custom import ring
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.scripted import Simulation


@pytest.fixture
def sim():
    """h2 has taken h1's address."""
    sim = Simulation(ring(2)).announce()
    for host in ("h2", "h1") * 10:
        sim.send(sim.host_ports[host], broadcast_from(mac(1)))
        sim.run(0.3)
    return sim


def test_an_address_on_two_ports_is_named_and_stops_moving(sim):
    places = (fabric.hosts[mac(1)].dpid for fabric in sim.fabrics if mac(1) in fabric.hosts)
    assert [dpid for dpid, _ in groupby(places)] == [1, 2, 1]
    assert sim.get("status")["problems"] == [
        f"MAC address {mac(1)} is on port 3 of s1, where it is served, and also on port 3 of s2"
    ]
    sim.run(31, tick_s=0.5)
    assert sim.get("status")["problems"] == []


@pytest.mark.parametrize("port_goes_down", [True, False])
def test_the_other_host_gets_the_address_once_the_first_is_gone(sim, port_goes_down):
    sim.set_ports(sim.host_ports["h1"], up=not port_goes_down)
    sim.quiet_hosts.add(mac(1))
    for _ in range(1 if port_goes_down else 14):
        sim.send(sim.host_ports["h2"], broadcast_from(mac(1)))
        sim.run(0.5)
    assert sim.controller.hosts.ports[mac(1)] == sim.host_ports["h2"]
    assert sim.get("status")["problems"] == []
