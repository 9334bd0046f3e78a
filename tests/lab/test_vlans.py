"""VLANs with packets. The example's h1 and h3 are in VLAN 10, h2 and h4 in 20, and h5 routes."""

from itertools import combinations
from pathlib import Path

import pytest

from controller_app.network.vlans import PortVlans
from controller_app.pipeline.tables import CONTROLLER_ADDRESS
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.leaks import find_leaks
from mininet_topos.drill.runner import Drill
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from tests.lab.tables import tables_match_the_plan
from tests.lab.vlans import (
    assert_flood_reaches,
    flood,
    hide_vlans,
    reload,
    set_vlan_limit,
    tagging,
    with_ports,
)
from tests.lab.wire import (
    Tap,
    assert_no_complaints,
    at_rest,
    busy_links,
    octets,
    ofctl,
    pings,
    problems,
    reserve,
    settle,
    without_loss,
)
from tests.pipeline.fabrics import BROADCAST

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "vlans.yaml")
FULL_SIZE = "-s1472", "-Mdo"


class TestTheExample:
    @pytest.fixture(scope="class")
    @classmethod
    def lab(cls):
        with RunningLab(load_spec(EXAMPLE), ["--stable-after=0.1", "--host-timeout=1"]) as lab:
            lab.start_controller()
            yield lab
            print(lab.controller.log.read_text()[-3000:])

    def test_vlans_meet_only_at_the_router_and_full_size_frames_pass(self, lab):
        assert all(
            pings(lab.host("h1"), lab.host(h).IP(), *FULL_SIZE) for h in ("h2", "h3", "h4", "h5")
        )
        assert_flood_reaches(lab, "h1", {"h3": [], "h5": [10]})
        assert_flood_reaches(lab, "h5", {"h2": [], "h4": []}, 20)
        assert problems(lab) == ""
        wait_for(lambda: tables_match_the_plan(lab), "the planned tables")
        assert_no_complaints(lab)

    def test_nothing_leaks_in_crankback_or_with_the_controller_dead(self, lab):
        lab.kill_controller()
        for links in combinations(lab.spec.topology.links, 1):
            lab.failures.cut(*links)
            settle(lab)
            assert find_leaks(lab, lab.spec.hosts) == []
            assert all(lab.reaches(*pair) for pair in (("h1", "h3"), ("h2", "h4"), ("h1", "h4")))
            lab.failures.restore(*links)
        lab.start_controller()

    def test_the_drill_checks_both_delivery_and_isolation(self, lab):
        drill = Drill(lab, Rules())
        assert drill.run(("office-hall",)).verdict == "passed"
        leak = f"priority=60000,in_port=3,dl_dst={BROADCAST},actions=output:4"
        ofctl("add-flow", "s1", leak)
        result = drill.run(("hall-workshop",))
        ofctl("--strict", "del-flows", "s1", leak.partition(",actions")[0])
        assert result.verdict == "failed" and "a broadcast from h1 reached h2" in result.leaks

    def test_a_reservation_to_the_router_carries_its_traffic(self, lab):
        made = reserve(lab, "h2", "h5", 5, protection="none")
        stream = lab.stream("h2", "h5", rate_pps=300)
        assert busy_links(lab, stream) == made["paths"][0]["links"]
        stream.stop()
        lab.controller.client.request("DELETE", f"reservations/{made['id']}")

    def test_a_switch_whose_vlan_limit_is_too_low_leaks_nothing_and_is_named(self, lab):
        set_vlan_limit(1)
        wait_for(lambda: "vlan-limit of basement, office, workshop" in problems(lab), "the status")
        settle(lab)
        assert find_leaks(lab, lab.spec.hosts) == []
        assert_flood_reaches(lab, "h5", {}, 10)
        run(*problems(lab).split("`")[1].split())
        wait_for(lambda: not problems(lab), "the problem to end")
        assert lab.reaches("h1", "h5")

    def test_a_port_changes_its_vlan_and_the_others_lose_nothing(self, lab):
        with without_loss(lab, ("h2", "h4"), ("h3", "h5"), ("h4", "h3")):
            reload(lab, lambda switches: switches["office"]["ports"]["3"].update(native_vlan=20))
        assert_flood_reaches(lab, "h1", {"h2": [], "h4": [], "h5": [20]})
        assert_flood_reaches(lab, "h3", {"h5": [10]})


def test_a_second_tag_never_leads_out_of_a_native_vlan_though_the_first_frames_are_cached(start):
    """The classic hop: VLAN 10 leaves a trunk untagged, and the tag under it would then count."""
    native = PortVlans(10, frozenset({20}))
    lab = start(
        with_ports("ring,2", s1=[tagging(1, 10), native, PortVlans()], s2=[native, PortVlans()])
    )
    for _ in range(2):
        for source, tag, expected in (
            ("h1", 1, {"h3": [], "h5": []}),
            ("h1", 10, {"h2": [], "h4": []}),  # from the same address, on the same path
            ("h2", 0, {"h1": [10], "h4": []}),
        ):
            assert_flood_reaches(lab, source, expected, tag)
            for under in ((20,), (10, 20)):  # it is dropped, or has lost these
                assert flood(lab, source, {}, tag, *under) in ({}, expected)


def test_a_flat_network_gets_its_first_vlans_and_gives_them_up_with_no_loss_on_other_ports(start):
    lab = start(load_spec("ring,4"), link_mtu=1504)
    set_vlan_limit(2)

    def separate(switches):
        for name in ("s3", "s4"):
            switches[name]["ports"] = {f"{name}-eth3": {"native_vlan": 10}}

    with without_loss(lab, ("h1", "h2"), ("h2", "h1")):
        reload(lab, separate)
        assert lab.reaches("h3", "h4")
        assert_flood_reaches(lab, "h1", {"h2": []})
        assert_flood_reaches(lab, "h3", {"h4": []})
        reload(lab, lambda switches: [switch.pop("ports", None) for switch in switches.values()])
    assert_flood_reaches(lab, "h3", {"h1": [], "h2": [], "h4": []})


@pytest.mark.parametrize("reroute", ["crankback", "local"])
def test_the_safety_net_delivers_within_each_vlan_and_nowhere_else(start, reroute):
    ports = [PortVlans(10), PortVlans(20), PortVlans()]
    arguments = "--paths=1", "--backup=none", f"--reroute={reroute}"
    lab = start(with_ports("ring,4", s1=ports, s2=ports), *arguments)
    lab.kill_controller()
    lab.failures.cut("s1-s2")
    settle(lab)
    for _ in range(2):  # the second time, from Open vSwitch's cache
        for source, target in (("h3", "h6"), ("h1", "h4"), ("h2", "h5")):
            assert_flood_reaches(lab, source, {target: []})
            assert lab.reaches(source, target)
    assert find_leaks(lab, lab.spec.hosts) == []


def test_vlans_reach_across_domains_and_stay_apart(start):
    access, trunk = [PortVlans(10), PortVlans(20), PortVlans()], [PortVlans(1, frozenset({10, 20}))]
    lab = start(with_ports("domains", a1=access, b1=trunk, e3=access))
    assert_flood_reaches(lab, "h1", {"h4": [10], "h5": []})
    assert_flood_reaches(lab, "h7", {"h4": [], "h3": []})
    assert_flood_reaches(lab, "h4", {"h2": [], "h6": []}, 20)
    assert pings(lab.host("h1"), lab.host("h5").IP(), *FULL_SIZE)
    assert pings(lab.host("h1"), lab.host("h6").IP(), *FULL_SIZE)
    assert [c.get("status")["problems"] for c in lab.controllers.values()] == [[]] * 5
    lab.kill_controller()
    lab.failures.cut("b3-e1")
    settle(lab)
    assert find_leaks(lab, lab.spec.hosts) == []
    assert lab.reaches("h2", "h6")


@pytest.mark.parametrize("flat", [False, True])
def test_a_router_has_one_address_on_a_port_for_each_vlan_and_quiet_hosts_stay(start, flat):
    spec = with_ports(
        "ring,4", s1=[tagging(10)], s2=[tagging(20)], s3=[tagging(10, 20)], s4=[tagging(20)]
    )
    lab = start(spec, "--host-timeout=1", controller=False)
    # The router's leg in VLAN 20 takes the place of h4, on that host's cable.
    run("ovs-vsctl", "del-port", "h3-to20", "--", "del-port", "h4-to20")
    run("ovs-vsctl", "add-port", "h4-tags", "h3-to20", "tag=20")
    if flat:
        hide_vlans(lab)
    lab.controller.start()
    lab.controller.wait_until_converged(switches=4, links=4)
    for host in lab.net.hosts:
        host.cmd("sysctl -qw net.ipv6.conf.all.disable_ipv6=1")
    assert lab.reaches("h1", "h2", within_s=10)
    assert " 0% packet loss" in lab.host("h1").cmd("ping -q -c200 -i0.005", lab.host("h2").IP())

    def hosts():
        return {(h["mac"], h["vlan"], h["switch"]) for h in lab.controller.get("hosts")["hosts"]}

    router = lab.host("h3").MAC()
    assert (known := hosts()) >= {(router, 10, "s3"), (router, 20, "s4")}
    for host in lab.net.hosts:
        host.cmd("ip neigh flush all")
    with Tap() as tap:  # a host that is not heard is forgotten after its third question
        question = (
            octets(lab.host("h2").MAC()) + octets(CONTROLLER_ADDRESS) + b"\x81\0\0\x14\x08\x06"
        )
        tap.sent(
            question + bytes.fromhex("0001 0800 0604 0001") + octets(CONTROLLER_ADDRESS),
            lambda seen: seen["s2-eth3"] > 4,
            quiet_s=0,
        )
    assert hosts() >= {each for each in known if each[0] != lab.host("h4").MAC()}
    found = lab.controller.get("trace", source=lab.host("h2").IP(), target=spec.address("h3", 20))
    assert (found["vlan"], {way["switches"][-1] for way in found["ways"]}) == (20, {"s4"})
    assert problems(lab) == ""


def test_a_bridge_that_joins_two_trunks_in_one_vlan_alone_is_blocked(start):
    lab = start(with_ports("ring,3", s1=[tagging(10, 20)], s2=[tagging(20)], s3=[PortVlans(20)]))
    run("ovs-vsctl", "del-port", "h2-trunk", "--", "add-port", "h1-tags", "h2-trunk", "trunks=20")
    wait_for(lambda: "is blocked" in problems(lab), "the loop to be found")
    at_rest(lab)
    settle(lab)
    assert len(flood(lab, "h3", {})) == 1 and lab.reaches("h3", "h1")
