"""VLANs with packets. The example's h1 and h3 are in VLAN 10, h2 and h4 in 20, and h5 routes."""

import json
import signal
import socket
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pytest

from controller_app.control.discovery.frames import split_tag, tagged
from controller_app.network.vlans import PortVlans
from mininet_topos.custom import layout_of
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.leaks import find_leaks
from mininet_topos.drill.runner import Drill
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.vlans import trunk_of
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import (
    Tap,
    assert_no_complaints,
    at_rest,
    busy_links,
    marked_frame,
    ofctl,
    pings,
    problems,
    reserve,
    send,
    settle,
    without_loss,
)
from tests.pipeline.fabrics import BROADCAST

EXAMPLE = str(Path(__file__).parents[2] / "examples" / "vlans.yaml")
FULL_SIZE = "-s1472", "-Mdo"


def with_ports(source, **ports):
    """The lab's topology with a host on each of these ports, by switch."""
    topology = load_spec(source).topology
    switches = {
        name: replace(switch, ports=tuple(enumerate(ports.get(name, ()))))
        for name, switch in topology.switches.items()
    }
    topology = replace(topology, switches=switches)
    return LabSpec.wired(layout_of(topology), topology)


def exits(lab, mark, expected):
    """The hosts at whose ports the mark has left, each with the tags that it had."""
    hosts = {lab.spec.edge_interface(host): host for host in lab.spec.hosts}

    def tags(frame):
        tag, rest = split_tag(frame)
        return [] if rest is frame else [tag, *tags(rest)]

    @contextmanager
    def watching():
        with Tap() as tap:
            yield (found := {})
            tap.sent(mark, lambda seen: {hosts.get(at) for at in seen} >= {*expected})
        found |= {hosts[at]: tags(f) for at, f in tap.frames if mark in f and at in hosts}

    return watching()


def flood(lab, source, expected, *tags):
    frame, mark = marked_frame(lab.host(source).MAC(), BROADCAST)
    for tag in reversed(tags):
        frame = tagged(frame, tag)
    with exits(lab, mark, expected) as found:
        if lab.spec.topology.has_vlans and lab.spec.port_vlans(source).tagged:
            with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
                raw.sendto(frame, (trunk_of(source), 0))
        else:
            send(lab.host(source), frame)
    return found


def assert_flood_reaches(lab, source, expected, *tags):
    assert flood(lab, source, expected, *tags) == expected


def reload(lab, change):
    file, before = lab.folder / "topology.json", lab.controller.get("status")["revision"]
    topology = json.loads(file.read_text())
    change(topology["switches"])
    file.write_text(json.dumps(topology))
    lab.controller.process.send_signal(signal.SIGHUP)
    wait_for(lambda: lab.controller.get("status")["revision"] > before, "the new file")
    at_rest(lab)
    settle(lab)


def set_vlan_limit(limit):
    run("ovs-vsctl", "set", "Open_vSwitch", ".", f"other_config:vlan-limit={limit}")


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
    tagging, native = PortVlans(None, frozenset({1, 10})), PortVlans(10, frozenset({20}))
    lab = start(with_ports("ring,2", s1=[tagging, native, PortVlans()], s2=[native, PortVlans()]))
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
