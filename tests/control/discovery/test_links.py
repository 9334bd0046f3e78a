from controller_app.control.discovery.frames import Probe, write_probe
from controller_app.network.vlans import Host
from controller_app.network.wiring import Cable, Port
from mininet_topos.custom import fattree, ring
from tests.simulation.maps import broadcast_from, layout, mac
from tests.simulation.scripted import Simulation


def believes_the_truth(sim):
    found = sim.controller.discovery
    return (found.cables, found.host_ports) == ({*sim.cables.values()}, {*sim.host_ports.values()})


def test_links_and_host_ports_are_found_with_no_configuration():
    assert believes_the_truth(Simulation(fattree(4)))


def test_parallel_links_are_two_links():
    sim = Simulation(ring(2))
    assert [link["id"] for link in sim.get("links")["links"]] == ["s1-s2", "s1-s2.2"]


def test_switches_may_connect_seconds_apart():
    sim = Simulation(layout("a-b b-c", hosts="a c"), connect=False)
    for name in "acb":
        sim.connect(name)
        sim.run(4)
    assert believes_the_truth(sim)
    assert [(p["source"], p["target"]) for p in sim.get("paths")["pairs"]] == [
        ("a", "c"),
        ("c", "a"),
    ]


def test_a_stalled_switch_delays_discovery_and_does_not_mislead_it():
    sim = Simulation(ring(3), connect=False)
    sim.connect("s1", "s2", "s3")
    sim.answering = False
    sim.run(3)
    assert not sim.controller.discovery.host_ports
    assert not sim.get("status")["converged"]
    sim.answering = True
    sim.converge()
    assert believes_the_truth(sim)


def test_forged_stale_and_reflected_probes_make_no_link():
    sim = Simulation(ring(3))
    here, there = sim.host_ports["h1"], sim.host_ports["h2"]
    stale = sim.controller.probes(there, sim.now)[0]
    sim.run(6)
    forged = write_probe(Probe(there, sim.now), mac(7), b"another key")
    for frame in (stale, forged, forged[:20], b"", *sim.controller.probes(here, sim.now)):
        sim.send(here, frame)
    sim.run(1)
    assert believes_the_truth(sim)


def test_a_cable_from_a_switch_to_itself_is_neither_link_nor_host_port():
    sim = Simulation(ring(3), connect=False)
    sim.cables["loop"] = Cable(Port(1, 8), Port(1, 9))
    sim.ports |= set(sim.cables["loop"])
    sim.connect("s1", "s2", "s3")
    sim.run(10)
    del sim.cables["loop"]
    assert believes_the_truth(sim)


def test_a_cable_moved_to_another_switch_replaces_the_old_link():
    sim = Simulation(ring(4))
    sim.set_links("s1-s2", up=False)
    sim.cables["s1-s2"] = Cable(sim.cables["s1-s2"].low, Port(3, 9))
    sim.set_links("s1-s2", up=True)
    sim.run(1)
    assert believes_the_truth(sim)
    assert sim.pair("s1", "s3")["paths"][0]["links"] == ["s1-s3"]


def test_a_host_can_take_a_former_link_port():
    sim = Simulation(ring(3))
    sim.set_links("s1-s2", up=False)
    sim.plug(port := sim.cables.pop("s1-s2").low)
    sim.send(port, broadcast_from(mac(9)))
    sim.run(1)
    assert sim.controller.hosts.ports == {Host(mac(9)): port}
    assert sim.get("status")["links"] == 2


def test_another_network_on_the_same_state_replaces_the_remembered_one():
    snapshot = Simulation(fattree(4)).controller.snapshot(0)
    sim = Simulation(ring(5), connect=False)
    sim.start(snapshot)
    sim.run(70)
    assert sim.pair("s1", "s3")["protected"]
    assert believes_the_truth(sim)
    assert len(sim.get("switches")["switches"]) == 5
