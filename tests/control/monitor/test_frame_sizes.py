"""Links that do not pass the hosts' largest frames."""

from random import Random

import pytest

from controller_app.control.discovery.size_search import SizeSearch
from mininet_topos.custom import ring
from tests.simulation.maps import mac
from tests.simulation.scripted import Simulation


def searched(largest, goal, loss, random):
    search, now = SizeSearch(sure_after=8), 0
    search.begin(goal)
    while search.under_way:
        for size in search.sizes_due(now := now + 0.05):
            if size <= largest and random.random() >= loss:
                search.heard(size)
    return search.limit


@pytest.mark.parametrize("largest", [577, 1464, 1518, 1521, 9017])
def test_the_search_finds_the_very_size(largest):
    assert searched(largest, 9018, 0, Random(0)) == largest


@pytest.mark.parametrize("loss", [0.1, 0.5, 0.8])
def test_loss_by_chance_is_never_taken_for_a_limit(loss):
    random = Random(0)
    assert {searched(9018, 1522, loss, random) for _ in range(2000)} == {None}


def two_cables(mtus, tag=None, host_mtu=1500):
    sim = Simulation(ring(2), connect=False)
    sim.mtus = {
        port: mtu for link, mtu in zip(sim.cables, mtus, strict=True) for port in sim.cables[link]
    }
    sim.connect("s1", "s2")
    sim.converge()
    for number, port in enumerate(sim.host_ports.values(), start=1):
        sim.add_host(port, mac(number), f"10.0.0.{number}", tag, host_mtu)
    sim.run(4)
    sim.converge()
    return sim


def links_in_use(sim):
    working = (path for path in sim.pair("s1", "s2")["paths"] if path["role"] == "working")
    return {link for path in working for link in path["links"]}


@pytest.mark.parametrize(
    ("mtus", "hosts", "largest", "needed"),
    [
        ((1500, 1446), {}, 1464, 1500),
        ((1504, 1500), {"tag": 7}, 1518, 1504),
        ((9000, 1500), {"host_mtu": 9000}, 1518, 9000),
        ((9004, 9000), {"host_mtu": 9004, "tag": 7}, 9018, 9004),
    ],
)
def test_a_link_that_is_too_narrow_is_named_and_is_a_last_resort(mtus, hosts, largest, needed):
    sim = two_cables(mtus, **hosts)
    (problem,) = sim.get("status")["problems"]
    assert problem.startswith(f"link s1-s2.2 passes frames of up to {largest} bytes")
    assert f"needs MTU {needed}," in problem
    assert [link["largest_frame"] for link in sim.get("links")["links"]] == [None, largest]
    assert links_in_use(sim) == {"s1-s2"}
    sim.fabrics.clear()
    sim.restart(1)
    assert {len(fabric.path_sets[1, 2].working) for fabric in sim.fabrics} == {1}
    sim.set_links("s1-s2", up=False)
    sim.run(1)
    assert sim.pair("s1", "s2")["reachable"]


@pytest.mark.parametrize(
    ("mtus", "hosts"), [((9000, 1500), {}), ((1500, 1446), {"host_mtu": 1400})]
)
def test_links_of_different_sizes_that_all_fit_the_hosts_are_all_used(mtus, hosts):
    sim = two_cables(mtus, **hosts)
    assert (sim.get("status")["problems"], links_in_use(sim)) == ([], {"s1-s2", "s1-s2.2"})


def test_where_all_links_are_too_narrow_all_are_used_until_they_are_mended():
    sim = two_cables((1500, 1500), tag=7)
    assert "links s1-s2, s1-s2.2 pass frames of up to 1518" in sim.get("status")["problems"][0]
    assert links_in_use(sim) == {"s1-s2", "s1-s2.2"}
    sim.mtus = dict.fromkeys(sim.mtus, 1504)
    sim.run(6)
    assert sim.get("status")["problems"] == []


def test_a_host_s_mtu_that_is_raised_later_is_found_with_few_frames_that_are_too_large():
    sim = two_cables((9000, 1500))
    sim.run(60, tick_s=0.25)
    assert sum(len(frame) > 1514 for frame in sim.stacks[0].seen) <= 16
    sim.stacks[0].mtu = 9000
    sim.run(80, tick_s=0.25)
    assert links_in_use(sim) == {"s1-s2"}
