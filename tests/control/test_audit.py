"""In all other tests of the simulation, anything that the audit finds is a false alarm."""

import pytest

from controller_app.control.audit.samples import Increase, increase_of
from controller_app.network.wiring import Port
from controller_app.pipeline.foreign_flows import ForeignFlow
from controller_app.pipeline.rules import FlowKey, Match
from mininet_topos.custom import Layout
from tests.simulation.scripted import Simulation

LINE = Layout(["s1", "s2", "s3"], [("s1", "s2"), ("s2", "s3")], ["s1", "s3"])


@pytest.fixture
def network():
    network = Simulation(LINE).announce()
    network.is_set_up_wrong = True
    return network


def problems(network):
    return network.get("status")["problems"]


@pytest.mark.parametrize("pps", [1, 5000])
@pytest.mark.parametrize("source, target", [("s1", "s3"), ("s3", "s1")])
def test_traffic_that_ends_in_a_switch_is_named_until_it_comes_out(network, source, target, pps):
    network.offer(source, target, pps)
    network.wires.merged = 40  # as receive offload does
    network.run(20)
    assert problems(network) == []
    network.wires.sinks.add(network.dpid("s2"))
    network.run(14)
    assert problems(network) == [
        f"traffic from {source} to {target} enters, and does not come out: "
        "it reaches s2, and goes no further"
    ]
    assert 'fault{kind="traffic_lost",switch="s2"} 1' in network.api.get("/metrics").text
    network.wires.sinks.clear()
    network.run(8)
    assert problems(network) == []


@pytest.mark.parametrize("loss", [0.5, 0.9, 1])
def test_a_link_that_loses_its_probes_too_is_no_finding(network, loss):
    network.is_set_up_wrong = False
    network.offer("s1", "s3", 100)
    network.run(12)
    network.wires.losses[network.end("s2-s3", "s2")] = loss
    network.run(40)
    assert network.controller.audit.findings == []


def test_a_port_that_receives_and_sends_nothing_is_named(network):
    port = Port(network.dpid("s2"), 9)
    network.blocked.add(port)
    network.plug(port)
    network.run(15)
    assert problems(network) == []
    for _ in range(8):
        network.wires.count_frame(port, bytes(60))
        network.run(2)
    assert problems(network)[0].startswith("port 9 of s2 receives, and sends nothing")
    network.blocked.clear()
    network.run(15)
    assert problems(network) == []


@pytest.mark.parametrize("a_switch_is_away", [False, True])
def test_a_port_that_sends_all_back_is_not_used(network, a_switch_is_away):
    if a_switch_is_away:
        network.disconnect("s3")
    port = Port(network.dpid("s1"), 9)
    network.left = lambda at, data: at == port and network._cross(0, at, data, 1)
    network.plug(port)
    network.run(7)
    assert "port 9 of s1 gets back all that it sends" in problems(network)[-1]
    assert port not in network.controller.discovery.host_ports
    network.left = lambda *_: None
    network.run(20)
    assert port in network.controller.discovery.host_ports


def test_switches_that_are_not_connected_are_named_unless_drained(network):
    network.api.post("/api/v1/drains", json={"name": "s2", "force": True})
    for name in LINE.switches:
        network.disconnect(name)
    network.run(1)
    assert problems(network)[0].startswith("switches s1, s3 are not connected")
    assert "switch s2 is drained, and not connected" in network.get("status")["notes"]
    network.restart(away_s=1, connect=False)
    network.run(5)
    assert problems(network) == []
    network.run(6)
    assert problems(network)[0].startswith("switches s1, s3 are not connected")


def test_an_increase_is_unknown_if_a_count_is_missing_or_was_reset():
    assert increase_of([0, 1, 3, 7, 15]) == Increase(6, 15, steady=True)
    assert increase_of([0, 1, 1, 7, 15]) == Increase(6, 15, steady=False)
    assert (
        increase_of([None, 1, 3, 7, 15])
        is increase_of([0, 1, None, 7, 9])
        is increase_of([5, 6, 0, 1, 7])
    )


def test_a_foreign_flow_may_take_what_is_not_known_to_differ():
    other = ("eth_type", 0x800), ("ipv4_dst", ("10.1.0.0", "255.255.0.0"))
    flow = ForeignFlow(FlowKey(0, 9, Match(in_port=2, other=other)), 0, False)
    assert flow.may_take({}) and flow.may_take({"ipv4_dst": ["10.0.0.1", "10.1.2.3"]})
    assert not flow.may_take({"ipv4_dst": ["10.0.0.1"]}) and not flow.may_take({"in_port": [1]})
