from mininet_topos.custom import ring
from tests.simulation import Simulation, broadcast_from, mac


def test_a_first_frame_is_put_back_once_when_its_host_is_installed():
    sim = Simulation(ring(3))
    port, frame = sim.host_ports["h1"], broadcast_from(mac(1))
    sim.send(port, frame)
    sim.run(2)
    assert sim.released == [(port, frame)]
    (host,) = sim.get("hosts")["hosts"]
    assert host == {"mac": mac(1), "switch": "s1", "port": port.number, "addresses": []}


def test_a_host_is_where_it_last_spoke():
    sim = Simulation(ring(3))
    for host in ("h1", "h3", "h2"):
        sim.send(sim.host_ports[host], broadcast_from(mac(1)))
        sim.run(0.05)
    sim.run(1)
    assert sim.controller.fabric.hosts == {mac(1): sim.host_ports["h2"]}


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


def test_a_host_is_forgotten_with_its_port():
    sim = Simulation(ring(3))
    sim.send(sim.host_ports["h1"], broadcast_from(mac(1)))
    sim.run(1)
    sim.controller.port_changed(sim.host_ports["h1"], None, sim.now)
    sim.converge()
    assert sim.get("status")["hosts"] == 0
    assert len(sim.get("paths")["pairs"]) == 2
