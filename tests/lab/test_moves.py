"""Gateways that change master, machines that migrate, and bonds."""

import pytest

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from tests.lab.equipment import Equipment, ip
from tests.lab.moving import (
    GATEWAY,
    GATEWAY_IP,
    hand_over,
    make_gateways,
    rarp,
    speak_as_gateway,
    wait_until_served_at,
)
from tests.lab.wire import Tap, at_rest, octets, pings, problems


@pytest.fixture(scope="module")
def lab():
    with RunningLab(load_spec("ring,3")) as lab:
        lab.start_controller()
        yield lab
        print(lab.controller.log.read_text()[-3000:])


def switches_of(lab):
    return {host["mac"]: host["switch"] for host in lab.controller.get("hosts")["hosts"]}


def moves(lab, mac):
    events = lab.controller.get("events")["events"]
    return [event["text"] for event in events if mac in event["text"] and "moved" in event["text"]]


def test_a_gateway_is_followed_at_each_change_of_master_and_a_late_frame_moves_nothing(lab):
    old, new, sender = map(lab.host, ("h1", "h2", "h3"))
    make_gateways(old, new)
    for _ in range(11):
        old, new = new, old
        hand_over(old, new)
        wait_until_served_at(sender, [GATEWAY], new)
        assert pings(sender, GATEWAY_IP) and problems(lab) == ""
    at_rest(lab)
    assert len(moves(lab, GATEWAY)) == 10
    with Tap() as tap:
        speak_as_gateway(old)
        tap.sent(octets(GATEWAY) + b"\x08\x06\0\x01\x08\0\x06\x04\0\x01", quiet_s=0.5)
    at_rest(lab)
    wait_until_served_at(sender, [GATEWAY], new)
    assert switches_of(lab)[GATEWAY] == "s1" and problems(lab) == ""


def test_two_hundred_addresses_move_with_one_frame_each(lab):
    macs = [f"52:54:00:00:00:{number:02x}" for number in range(200)]
    for host in ("h1", "h2"):
        send_frames(lab.host(host), map(rarp, macs))
        switch = lab.spec.hosts[host]
        wait_for(
            lambda at=switch: all(switches_of(lab).get(mac) == at for mac in macs), "all hosts"
        )
        wait_until_served_at(lab.host("h3"), macs, lab.host(host))


def test_lacp_is_named_and_an_active_backup_bond_works_across_two_switches(lab):
    with Equipment(lab) as equipment:
        (first, first_far), (second, second_far), (own, far) = (equipment.cable() for _ in range(3))
        equipment.plug(first, "s1")
        equipment.plug(second, "s2")
        datapath = "system" if lab.kernel_datapath else "netdev"
        equipment.callback(run, "ovs-vsctl", "del-br", "server")
        for line in (
            f"add-br server -- set Bridge server datapath_type={datapath} -- add-port server {far}",
            f"add-bond server bond {first_far} {second_far} lacp=active bond_mode=balance-tcp",
        ):
            run("ovs-vsctl", *line.split())
        host = equipment.host_on(own)
        wait_for(lambda: "LACP is offered" in problems(lab), "the status")
        assert "active-backup bond works" in problems(lab)

        # Were it changed in place, members that LACP has disabled could stay so.
        run("ovs-vsctl", "del-port", "bond")
        members = first_far, second_far
        run("ovs-vsctl", "add-bond", "server", "bond", *members, "bond_mode=active-backup")

        def has_both_members():
            return run("ovs-appctl", "bond/show", "bond").count(": enabled") == 2

        wait_for(has_both_members, "the bond")
        run("ovs-appctl", "bond/set-active-member", "bond", first_far)
        assert pings(host, lab.host("h3").IP())
        for down, up, switch in ((first_far, second_far, "s2"), (second_far, first_far, "s1")):
            ip(f"link set {up} up")
            wait_for(has_both_members, "the bond")
            ip(f"link set {down} down")
            wait_for(lambda at=switch: switches_of(lab).get(host.MAC()) == at, "the quiet host")
            assert pings(lab.host("h3"), host.IP())
        assert "blocked" not in problems(lab) and "MAC address" not in problems(lab)
