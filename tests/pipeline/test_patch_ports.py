"""The figures here were found on Open vSwitch, as in tests/lab/test_patch_ports.py."""

from dataclasses import replace
from itertools import pairwise

import pytest

from controller_app.control.operator.patch_links import PatchLinks
from controller_app.control.state.installation import SwitchFacts
from controller_app.pipeline.fabric import Reserved, Tunnel
from controller_app.pipeline.patch_ports import find_overruns
from tests.networks import network
from tests.pipeline.fabrics import by_mac, routed, unrouted
from tests.simulation.maps import mac


def row(*switches):
    return " ".join(f"n{one}-n{other}" for one, other in pairwise(switches))


def fabric_of(links, hosts, **settings):
    return routed(unrouted(network(links), [f"n{n}" for n in hosts]), **settings)


def line(hops):
    return fabric_of(row(*range(hops + 1)), [0, hops])


def ports_of(cables):
    return {port for cable in cables for port in cable}


@pytest.mark.parametrize(
    ("hops", "veth_at", "lost"),
    [(20, None, False), (21, None, True), (41, 20, False), (42, 20, True), (42, 21, True)],
)
def test_a_path_can_have_twenty_patch_links_in_a_row(hops, veth_at, lost):
    fabric = line(hops)
    ((pair, paths),) = fabric.path_sets.items()
    patches = [hop.cable for at, hop in enumerate(paths.working[0].hops) if at != veth_at]
    assert find_overruns(fabric, ports_of(patches)).paths == ({pair} if lost else set())


@pytest.mark.parametrize(("hops", "lost"), [(31, False), (32, True)])
def test_an_unprotected_reservation_passes_fewer_groups_and_gets_further(hops, lost):
    fabric = line(hops)
    (paths,) = fabric.path_sets.values()
    reserved = Reserved(mac(1), mac(2), None, None, 1000, 100, 1, Tunnel(paths.working[0]))
    fabric = replace(fabric, path_sets={}, reserved={1: reserved})
    assert bool(find_overruns(fabric, ports_of(fabric.cables)).paths) == lost


@pytest.mark.parametrize(("hops", "too_long"), [(8, False), (9, True)])
def test_crankback_counts_the_way_out_the_way_back_and_the_next_path(hops, too_long):
    links = f"{row(*range(hops + 1))} {row(0, *range(101, 100 + hops), hops)}"
    fabric = fabric_of(links, [0, hops])
    found = find_overruns(fabric, ports_of(fabric.cables))
    assert (bool(found.paths), bool(found.failovers)) == (False, too_long)


@pytest.mark.parametrize(("leaves", "lost"), [(66, False), (67, True)])
def test_a_broadcast_s_copies_share_one_limit(leaves, lost):
    ends = range(100, 100 + leaves)
    links = " ".join([row(*range(20)), *(row(19, leaf) for leaf in ends)])
    fabric = fabric_of(links, [0, *ends], strategy="shortest", paths=1, backup="none")
    found = find_overruns(fabric, ports_of(fabric.cables))
    assert found.broadcasts == ({by_mac(fabric)[mac(1)].dpid} if lost else set())


@pytest.mark.parametrize(
    ("host", "speed_mbps", "patches"),
    [
        ("192.0.2.1", 0, True),
        ("192.0.2.1", 10_000, False),
        ("192.0.2.{}", 0, False),
        ("", 0, False),
    ],
    ids=["patch ports", "veth pairs", "tunnels", "other makes"],
)
def test_only_a_link_without_a_speed_within_one_open_vswitch_is_a_patch(host, speed_mbps, patches):
    fabric = line(21)
    ports = ports_of(fabric.cables)
    facts = SwitchFacts("1.5", spreads_udp=True, bundles=True, meters=True)
    switches = {
        port.dpid: facts._replace(ovs_host=host.format(port.dpid) or None) for port in ports
    }
    found = PatchLinks(fabric, switches, dict.fromkeys(ports, speed_mbps), {})
    assert len([*found.problems()]) == patches
