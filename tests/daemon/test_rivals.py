"""Probes that another controller has signed. The lab has two real controllers."""

import pytest

from controller_app.control.discovery.frames import UNRANKED, Probe, rank_at, write_probe
from mininet_topos.custom import Layout
from tests.simulation.scripted import Simulation

PAIR = Layout(["s1", "s2"], [("s1", "s2")], ["s1", "s2"])
KEY = b"another controller's"


def hear(network, port, rank, seconds, kinds=(True,)):
    for _ in range(round(5 * seconds)):
        for lldp in kinds:
            probe = Probe(network.end("s1-s2", "s2"), network.now)
            network.send(port, write_probe(probe, "02:00:00:00:00:09", KEY, lldp, rank))
        network.run(0.2)
    return network.get("status")


def restarted():
    network = Simulation(PAIR).announce()
    network.restart(away_s=1, connect=False)
    network.rules_changed = lambda switch: network.fault(f"it has written to {switch.name}")
    network.connect(*PAIR.switches)
    return network


@pytest.mark.parametrize("rank", [b"", b"\xfe" * 8], ids=["of an earlier release", "any"])
def test_a_newcomer_writes_nothing_until_the_probes_have_stopped(rank):
    network = restarted()
    port = network.end("s1-s2", "s1")
    assert hear(network, port, rank, 1)["role"] == "standby"
    network.run(5)  # with no switch it can hear nothing
    network.connect(*PAIR.switches)
    status = hear(network, port, rank, 20)
    assert status["role"] == "standby" and "port 1 of s1" in status["problems"][0]
    network.rules_changed = lambda _: None
    network.run(3.5)
    network.converge()
    assert network.get("status")["problems"] == []


@pytest.mark.parametrize(
    "on_link, rank, seconds, kinds",
    [
        pytest.param(False, b"", 5, (True,), id="a host may have forged them"),
        pytest.param(True, UNRANKED, 5, (True,), id="their sender only listens too"),
        pytest.param(True, b"", 0.2, (True,) * 9, id="a predecessor has left them"),
        pytest.param(True, b"", 5, (True, False), id="their sender has only the far switch"),
    ],
)
def test_these_probes_are_no_rival_s(on_link, rank, seconds, kinds):
    network = restarted()
    network.rules_changed = lambda _: None
    if not all(kinds):
        network.disconnect("s2")
    port = network.end("s1-s2", "s1") if on_link else network.host_ports["h1"]
    assert hear(network, port, rank, seconds, kinds)["role"] == "leader"
    network.converge()


@pytest.mark.parametrize("later_s, role", [(-60, "standby"), (60, "leader")])
def test_of_two_that_have_both_written_the_later_stands_by(later_s, role):
    network = Simulation(PAIR)
    rank = rank_at(network.now + later_s, KEY)
    assert hear(network, network.host_ports["h1"], rank, 2)["role"] == "leader"
    assert hear(network, network.end("s1-s2", "s1"), rank, 2)["role"] == role
