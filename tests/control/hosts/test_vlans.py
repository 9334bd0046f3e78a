"""Hosts in VLANs, as the running controller learns, asks, stores and shows them."""

from dataclasses import replace

import pytest
import yaml

from controller_app.control.discovery.frames import split_tag, tagged
from controller_app.control.state.options import Options
from controller_app.formats.documents import parse_document
from controller_app.formats.topology.native import from_document
from controller_app.network.vlans import ANY_VLAN, Host
from controller_app.network.wiring import Port
from controller_app.pipeline.tracer import Frame
from mininet_topos.custom import ring
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.scripted import Simulation

NETWORK = ring(3)._replace(hosts=["s1", "s1", "s2", "s2", "s3"])
A10, A20, B10, B20, TRUNK = Port(1, 3), Port(1, 4), Port(2, 3), Port(2, 4), Port(3, 3)
ACCESS = {3: {"native_vlan": 10}, 4: {"native_vlan": 20}}
PORTS = {"s1": ACCESS, "s2": ACCESS, "s3": {3: {"tagged_vlans": [10, 20]}}}
ROUTER = mac(5)


def file_of(ports):
    text = yaml.safe_dump({"switches": {name: {"ports": its} for name, its in ports.items()}})
    return from_document(parse_document(text, "net.yaml"))


def with_hosts(ports=PORTS, **options):
    sim = Simulation(NETWORK, topology=ports and file_of(ports), **options)
    for number, port in enumerate((A10, A20, B10, B20), start=1):
        sim.add_host(port, mac(number), f"10.0.0.{number}")
    for vlan in (10, 20):
        sim.add_host(TRUNK, ROUTER, f"10.0.{vlan}.5", vlan)
    sim.run(1)
    return sim


def hosts(sim):
    return {
        (h["mac"], h["vlan"]): Port(int(h["switch"][1]), h["port"])
        for h in sim.get("hosts")["hosts"]
    }


def reconfigure(sim, ports):
    sim.controller.post(
        sim.controller.reconfigure, Options(topology=ports and file_of(ports)), sim.now
    )
    sim.run(0.5)


def exits(sim, source, port, destination="ff:ff:ff:ff:ff:ff", *tags):
    found, *_ = sim.trace(Frame(source, destination, tuple((tag, 0) for tag in tags)), port)
    return {port: [vid for vid, _ in tags] for port, tags in found}


def test_a_host_is_an_address_in_a_vlan():
    sim = with_hosts()
    assert hosts(sim) == {
        (mac(1), 10): A10,
        (mac(2), 20): A20,
        (mac(3), 10): B10,
        (mac(4), 20): B20,
        (ROUTER, 10): TRUNK,
        (ROUTER, 20): TRUNK,
    }
    assert exits(sim, mac(1), A10) == {B10: [], TRUNK: [10]}
    status = sim.get("status")
    assert (status["vlans"], status["problems"]) == ([10, 20], [])


def test_a_tag_that_a_port_does_not_take_makes_no_host_and_is_named():
    sim = with_hosts()
    sim.arrive_now(A10, tagged(broadcast_from(mac(1)), 20))
    sim.arrive_now(TRUNK, broadcast_from(ROUTER))
    sim.run(1)
    assert len(hosts(sim)) == 6
    assert [note for note in sim.get("status")["notes"] if "dropped" in note] == [
        "port 3 of s1 has dropped frames with the tag 20, which is not among its tagged_vlans",
        "port 3 of s3 has dropped untagged frames, since it has no native_vlan",
    ]


def test_a_port_s_hosts_go_with_it_into_its_new_vlan_and_back_to_a_flat_network():
    sim = with_hosts()
    reconfigure(sim, PORTS | {"s1": {3: {"native_vlan": 20}}, "s3": {3: {"tagged_vlans": [20]}}})
    assert {*hosts(sim)} == {(mac(1), 20), (mac(2), 1), (mac(3), 10), (mac(4), 20), (ROUTER, 20)}
    assert exits(sim, mac(1), A10) == {B20: [], TRUNK: [20]}
    assert exits(sim, mac(3), B10, mac(1)) == {}
    reconfigure(sim, None)
    assert {*hosts(sim)} == {*((mac(n), None) for n in range(1, 5)), (ROUTER, 20)}
    assert sim.get("status")["vlans"] is None


def test_a_port_that_is_given_by_name_has_its_vlan_when_it_comes_and_while_its_switch_is_away():
    ports = PORTS | {"s3": {"tap0": {"native_vlan": 10}}, "s9": ACCESS}
    sim = with_hosts(ports)
    assert "what has not been found: port tap0 of s3, switch s9" in str(sim.get("status")["notes"])
    sim.port_names[tap := Port(3, 7)] = "tap0"
    sim.plug(tap)
    sim.add_host(tap, mac(7), "10.0.0.7")
    sim.run(1)
    assert hosts(sim)[mac(7), 10] == tap
    sim.restart(1, connect=False, topology=file_of(ports))
    sim.connect("s1", "s2")
    sim.run(12)
    assert hosts(sim)[mac(7), 10] == tap and exits(sim, mac(1), A10) == {B10: [], tap: []}


@pytest.mark.parametrize("ports", [PORTS, None])
def test_a_controller_that_has_lost_its_state_reads_the_hosts_vlans_from_the_rules(ports):
    sim = with_hosts(ports)
    before, sim.stacks[:] = hosts(sim), ()
    sim.start(type(sim.controller.snapshot(0))(), topology=ports and file_of(ports))
    assert hosts(sim) == before


@pytest.mark.parametrize("ports", [PORTS, None])
def test_a_quiet_host_is_asked_for_with_the_tag_that_it_sends(ports):
    sim = with_hosts(ports, host_timeout_s=2)
    sim.quiet_hosts.update(mac(n) for n in range(1, 6))
    before = hosts(sim)
    del sim.stacks[-1], before[ROUTER, 20]
    sim.run(15)
    assert hosts(sim) == before


def test_in_a_flat_network_a_router_s_address_is_on_a_port_for_each_vlan():
    sim = Simulation(NETWORK)
    for port, address, vlan in (
        (A10, ROUTER, 10),
        (B20, ROUTER, 20),
        (TRUNK, mac(1), 10),
        (TRUNK, mac(2), 20),
    ):
        sim.add_host(port, address, f"10.0.{vlan}.{address[-1]}", vlan)
    sim.run(1)
    assert exits(sim, mac(1), TRUNK, ROUTER, 10) == {A10: [10]}
    assert exits(sim, mac(2), TRUNK, ROUTER, 20) == {B20: [20]}
    assert sim.get("trace", source="10.0.20.2", target=ROUTER)["ways"][0]["switches"] == [
        "s3",
        "s2",
    ]


def test_a_host_of_an_earlier_release_is_served_in_any_vlan_and_no_frame_comes_twice():
    sim = Simulation(NETWORK)
    snapshot = sim.controller.snapshot(sim.now)
    stored = {Host(mac(1), ANY_VLAN): A10, Host(mac(3), ANY_VLAN): B10}
    sim.start(replace(snapshot, fabric=replace(snapshot.fabric, hosts=stored)), host_timeout_s=5)
    assert exits(sim, mac(1), A10, mac(3), 7) == {B10: [7]}
    sim.add_host(A10, mac(1), "10.0.0.1", 7)
    sim.run(1)
    assert (hosts(sim), sim.released) == ({(mac(1), 7): A10, (mac(3), None): B10}, [])
    assert exits(sim, mac(1), A10, mac(3), 8) == {B10: [8]}


def test_a_router_in_more_vlans_than_a_port_may_have_hosts_is_served():
    sim = Simulation(NETWORK, hosts_per_port=2)
    for vlan in range(2, 12):
        sim.add_host(TRUNK, ROUTER, f"10.0.{vlan}.5", vlan)
    sim.run(1)
    assert len(hosts(sim)) == 10


@pytest.mark.parametrize("tagged_vlans", [[10, 20], ["2-4094"]])
def test_a_bridge_that_joins_two_trunks_in_one_vlan_is_found(tagged_vlans):
    trunk = {"tagged_vlans": tagged_vlans}
    sim = with_hosts({"s1": ACCESS, "s2": {3: trunk}, "s3": {3: trunk}})
    passes = sim.carry
    sim.carry = lambda port, data, hops=0: (
        (port not in (B10, TRUNK) or split_tag(data)[0] == 20) and passes(port, data, hops)
    )
    sim.bridges.append([B10, TRUNK])
    sim.run(3)
    assert "port 3 of s2 is blocked" in sim.get("status")["problems"][0]


def test_trace_finds_the_vlan_where_there_is_one_and_says_where_there_is_none():
    sim = with_hosts()
    found = sim.get("trace", source="10.0.0.2", target=ROUTER)
    assert (found["vlan"], [way["delivered"] for way in found["ways"]]) == (20, [True])
    (way,) = sim.get("trace", source=mac(1), target=mac(4))["ways"]
    assert way["dropped"]["reason"] == "only a router leads from VLAN 10 to VLAN 20"
    assert (
        "several VLANs in common: 10, 20" in sim.get("trace", source="s1", target=ROUTER)["error"]
    )
    assert sim.get("trace", source="s1", target=ROUTER, vlan=20)["ways"][0]["delivered"]
    assert sim.get("trace", source="s1", target="s2")["ways"][0]["delivered"]
    assert "is not in VLAN 20" in sim.get("trace", source=mac(1), target=ROUTER, vlan=20)["error"]
    assert "from 1 to 4094" in sim.get("trace", source="s1", target="s2", vlan="x")["error"]


def test_a_switch_that_sees_one_tag_drops_tagged_frames_and_is_named():
    sim = with_hosts()
    sim.switch("s3").set_vlan_limit(1)
    sim.run(6)
    (problem,) = sim.get("status")["problems"]
    assert "the vlan-limit of s3 is too low" in problem and "vlan-limit=2" in problem
    assert exits(sim, ROUTER, TRUNK, mac(1), 10) == {}
    assert (
        "vlan-limit"
        in sim.get("trace", source=ROUTER, target=mac(3))["ways"][0]["dropped"]["reason"]
    )
    sim.switch("s3").set_vlan_limit(2)
    sim.run(6)
    assert sim.get("status")["problems"] == []


def test_a_reservation_is_within_a_vlan():
    sim = with_hosts()

    def reserve(source, target, **more):
        asked = {"source": source, "target": target, "mbps": 1, **more}
        return sim.api.post("/api/v1/reservations", json=asked).json

    assert "are not both in one VLAN" in reserve(mac(1), mac(4))["error"]
    assert "are not both in VLAN 20" in reserve(mac(1), ROUTER, vlan=20)["error"]
    assert reserve("10.0.0.1", "10.0.10.5")["state"] == "active"
    assert reserve(ROUTER, mac(4), vlan=20)["vlan"] == 20
    assert exits(sim, mac(1), A10, ROUTER) == {TRUNK: [10]}
    assert exits(sim, ROUTER, TRUNK, mac(4), 20) == {B20: []}
    assert exits(sim, ROUTER, TRUNK, mac(4), 10) == {A10: [], B10: []}


def test_lacp_is_named_for_as_long_as_it_is_offered():
    sim = Simulation(NETWORK)
    sim.arrive_now(A10, bytes.fromhex("0180c2000002 000000000001 8809 01").ljust(124, b"\0"))
    sim.run(1)
    (problem,) = sim.get("status")["problems"]
    assert problem.startswith("LACP is offered on port 3 of s1") and "active-backup" in problem
    sim.run(90, tick_s=0.5)
    assert (sim.get("status")["problems"], hosts(sim)) == ([], {})
