import pytest

from controller_app.control.discovery.links import Discovery, PortStatus
from controller_app.control.discovery.segments import Needs
from controller_app.control.hosts.locations import Hosts
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.vlans import Host
from controller_app.network.wiring import Port
from controller_app.pipeline.domains.intent import Neighbour
from mininet_topos.custom import ring
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.scripted import Simulation


def test_a_first_frame_is_put_back_once_when_its_host_is_installed():
    sim = Simulation(ring(3))
    port, frame = sim.host_ports["h1"], broadcast_from(mac(1))
    sim.send(port, frame)
    sim.run(2)
    assert sim.released == [(port, frame)]
    (host,) = sim.get("hosts")["hosts"]
    assert host.pop("last_seen") and host == {
        "mac": mac(1),
        "interface": None,
        "state": "up",
        "vlan": None,
        "switch": "s1",
        "port": port.number,
        "addresses": [],
    }


def test_a_host_is_where_it_last_spoke():
    sim = Simulation(ring(3))
    for host in ("h1", "h3", "h2"):
        sim.send(sim.host_ports[host], broadcast_from(mac(1)))
        sim.run(0.05)
    sim.run(1)
    assert sim.controller.rollout.wanted.hosts == {Host(mac(1)): sim.host_ports["h2"]}


def test_what_no_host_would_send_teaches_nothing():
    sim = Simulation(ring(3))
    own = next(iter(sim.controller.discovery.addresses.values()))
    for frame in (
        *map(broadcast_from, (own, mac(0), "01:00:5e:00:00:01")),
        broadcast_from(mac(1))[:13],
    ):
        sim.send(sim.host_ports["h1"], frame)
    sim.send(sim.cables["s1-s2"].low, broadcast_from(mac(5)))
    sim.run(6)
    assert (sim.controller.hosts.ports, sim.released) == ({}, [])


@pytest.mark.parametrize(("speaker", "still_a_link"), [(mac(9), True), (mac(1), False)])
def test_the_far_port_of_a_silent_link_to_another_domain_is_no_host(speaker, still_a_link):
    port, discovery = Port(1, 1), Discovery(Snapshot(), now=0)
    hosts = Hosts(discovery, Snapshot(), Options())
    discovery.connect(1, "s1", {1: PortStatus(mac(8))}, now=0)
    discovery.rules_confirmed({1}, (), now=0)
    discovery.hear_neighbour(Neighbour(Port(2, 1), mac(9), "east", "s2"), port, now=0)
    hosts.receive(port, broadcast_from(speaker), now=0.5)
    for now in (tenths / 10 for tenths in range(6, 30)):
        discovery.tick(Needs(), installing=True, ran_s=0.1, now=now)
        discovery.switches.echoed(1, now)
        hosts.tick(now, installed=lambda *_: False)
    assert (port in discovery.neighbours, not hosts.ports) == (still_a_link, still_a_link)


def test_a_host_is_forgotten_with_its_port():
    sim = Simulation(ring(3))
    sim.send(sim.host_ports["h1"], broadcast_from(mac(1)))
    sim.run(1)
    sim.delete_ports(sim.host_ports["h1"])
    sim.converge()
    assert sim.get("status")["hosts"] == 0
    assert len(sim.get("paths")["pairs"]) == 2


@pytest.mark.parametrize("deleted", [False, True])
def test_a_held_frame_says_nothing_of_what_is_plugged_into_its_port_later(deleted):
    sim = Simulation(ring(3))
    port = sim.host_ports["h1"]
    sim.send(port, broadcast_from(mac(1)))
    sim.delete_ports(port) if deleted else sim.set_ports(port, up=False)
    sim.run(0.5)
    sim.plug(port)
    sim.run(3)
    assert port in sim.controller.discovery.host_ports
    assert (sim.get("hosts")["hosts"], sim.released) == ([], [])
