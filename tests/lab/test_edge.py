"""Cabling mistakes and careless hosts. One lab has them all, one after the other."""

import json
import os
import signal
import socket
import struct
import time
from collections import Counter

import pytest

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab, announce
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from tests.lab.equipment import Equipment, ip
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import (
    Tap,
    at_hosts,
    marked_frame,
    octets,
    pings,
    problems,
    send,
    settle,
    without_loss,
)
from tests.pipeline.fabrics import BROADCAST

FLOOD_LIMIT = 100


@pytest.fixture(scope="module")
def lab():
    arguments = "--host-timeout=1", "--hosts-per-port=8", f"--flood-limit={FLOOD_LIMIT}"
    with RunningLab(load_spec("ring,3"), (*arguments, "--stable-after=0.1")) as lab:
        lab.start_controller()
        yield lab


@pytest.fixture
def equipment(lab):
    with Equipment(lab) as equipment:
        yield equipment
        print(lab.controller.log.read_text()[-3000:])


def ports(lab):
    """By MAC address, with the names that the equipment gives them."""
    return {host["mac"]: f"x{host['port']}" for host in lab.controller.get("hosts")["hosts"]}


def wait_until_blocked(lab, blocked, serving):
    def named():
        text = problems(lab)
        return f"port {blocked[1:]} of" in text.partition(" is blocked")[0] and serving[1:] in text

    wait_for(named, "the loop to be found", timeout_s=20)
    lab.controller.wait_until_converged()
    settle(lab)


def assert_broadcasts_arrive_once(lab, host):
    for source in (host, lab.host("h1")):
        frame, mark = marked_frame(source.MAC(), BROADCAST)
        wanted = Counter({other.name: 1 for other in lab.net.hosts if other is not source})
        with Tap() as tap:
            send(source, frame)
            seen = tap.sent(mark, lambda seen, wanted=wanted: at_hosts(lab, seen) >= wanted)
        assert (at_hosts(lab, seen), seen[host.port]) == (wanted, source is not host)


def test_a_bridge_on_two_switches_has_one_uplink_and_the_other_takes_over(lab, equipment):
    bridge = equipment.bridge()
    host, (first, first_far) = equipment.host(bridge), equipment.join("s1", bridge)
    assert pings(host, lab.host("h3").IP())
    second, second_far = equipment.join("s2", bridge)
    wait_until_blocked(lab, second, first)
    assert_broadcasts_arrive_once(lab, host)

    lab.controller.kill()
    assert_broadcasts_arrive_once(lab, host)
    lab.controller.start()
    lab.controller.wait_until_converged(switches=3)
    wait_until_blocked(lab, second, first)

    ip(f"link set {first_far} down")
    assert pings(lab.host("h3"), host.IP())
    ip(f"link set {first_far} up")
    wait_until_blocked(lab, first, second)
    assert_broadcasts_arrive_once(lab, host)

    run("tc", "qdisc", "add", "dev", second_far, "root", "pfifo", "limit", "0")
    run("tc", "qdisc", "add", "dev", second, "root", "pfifo", "limit", "0")
    wait_for(lambda: ports(lab).get(host.MAC()) == first, "the quiet host to be found again", 20)
    assert pings(host, lab.host("h3").IP())


def test_a_loop_that_spanning_tree_opens_later_and_a_cable_within_one_switch(lab, equipment):
    bridge = equipment.bridge()
    host, (first, _) = equipment.host(bridge), equipment.join("s1", bridge)
    assert pings(host, lab.host("h3").IP())
    ip(f"link set {bridge} type bridge forward_delay 200 stp_state 1")
    second, _ = equipment.join("s1", bridge)
    wait_until_blocked(lab, second, first)
    one, other = equipment.join("s2", "s2")
    wait_for(lambda: f"ports {one[1:]} and {other[1:]} of s2" in problems(lab), "the cable", 20)
    assert_broadcasts_arrive_once(lab, host)
    assert pings(lab.host("h2"), host.IP())


def test_hosts_on_an_internal_port_and_on_a_bridge_s_own(lab, equipment):
    inner = equipment.host_on(equipment.internal_port("s2"))
    assert pings(lab.host("h1"), inner.IP())
    visible = equipment.internal_port("s1")
    ip(f"address add 10.2.0.1/8 dev {visible}", f"link set {visible} up")
    assert pings(inner, "10.2.0.1")
    ip(f"address flush dev {visible}")

    equipment.callback(ip, "address flush dev s3")
    ip("address add 10.2.0.3/8 dev s3", "link set s3 up")
    equipment.enter_context(ping := lab.net["s3"].popen("ping", "-i0.1", lab.host("h1").IP()))
    equipment.callback(ping.kill)
    wait_for(lambda: "LOCAL" in problems(lab), "the host to be named", 20)
    file = lab.folder / "topology.json"
    topology = json.loads(file.read_text())
    topology["switches"]["s3"]["host_ports"] = ["LOCAL"]
    file.write_text(json.dumps(topology))
    lab.controller.process.send_signal(signal.SIGHUP)
    assert pings(lab.host("h2"), "10.2.0.3")
    assert "LOCAL" not in problems(lab)
    wait_for(lambda: tables_match_the_plan(lab), "the planned tables")


def test_hosts_that_are_gone_make_room_and_quiet_ones_stay(lab, equipment):
    bridge = equipment.bridge()
    equipment.join("s1", bridge)
    quiet, only_ipv6 = equipment.host(bridge), equipment.host(bridge, ipv6=True)
    announce(quiet)
    send(only_ipv6, marked_frame(only_ipv6.MAC(), BROADCAST)[0])
    staying = {host.MAC() for host in (quiet, only_ipv6, *lab.net.hosts)}
    wait_for(lambda: staying <= ports(lab).keys(), "the hosts")
    gone = {f"02:00:00:00:01:0{number}" for number in range(7)}
    send_frames(quiet, [marked_frame(mac, BROADCAST)[0] for mac in gone])
    wait_for(lambda: "--hosts-per-port" in problems(lab), "the port to be full")

    def forgotten():
        known = ports(lab).keys()
        assert staying <= known
        return gone.isdisjoint(known)

    wait_for(forgotten, "the hosts to be forgotten", timeout_s=20)
    assert "--hosts-per-port" not in problems(lab)
    assert pings(equipment.host(bridge), quiet.IP())


def test_an_address_on_two_ports_stays_with_the_first(lab, equipment):
    owner = lab.host("h2")
    twin, home = equipment.host("s3", mac=owner.MAC()), ports(lab)[owner.MAC()]

    def both_speak():
        for host in (twin, owner):
            send(host, marked_frame(owner.MAC(), lab.host("h1").MAC())[0])
            time.sleep(0.02)
        return owner.MAC() in problems(lab) and ports(lab)[owner.MAC()] == home

    wait_for(both_speak, "the address to be named", timeout_s=20)
    lab.controller.wait_until_converged()
    settle(lab)
    with without_loss(lab, ("h1", "h2"), ("h2", "h1")):
        assert all(both_speak() for _ in range(10))


def test_a_host_that_floods_is_limited_and_others_are_not(lab):
    noisy, other = lab.host("h1"), lab.host("h2")
    frame, mark = marked_frame(noisy.MAC(), BROADCAST)
    others, others_mark = marked_frame(other.MAC(), BROADCAST)
    with Tap() as tap:
        started = time.monotonic()
        for _ in range(20):
            send_frames(noisy, [frame] * 50)
            send(other, others)
            time.sleep(0.01)
        tap.sent(others_mark, lambda seen: at_hosts(lab, seen)["h3"] == 20)
        passed = at_hosts(lab, tap.sent(mark))["h3"]
        assert FLOOD_LIMIT <= passed <= FLOOD_LIMIT * (1 + time.monotonic() - started) + 1
    assert pings(noisy, other.IP())


@pytest.mark.parametrize("family", [socket.AF_INET, socket.AF_INET6])
def test_a_multicast_stream_is_not_limited(lab, family):
    source, mark = lab.host("h1"), os.urandom(16)
    udp = struct.pack("!4H", 5000, 5000, 24, 0) + mark
    group, kind, header = {
        socket.AF_INET: ("01:00:5e:01:01:01", "0800", "4500002c0000000001110000 0a000001 ef010101"),
        socket.AF_INET6: (
            "33:33:00:00:12:34",
            "86dd",
            f"6000000000181101 fe80{1:028} ff3e{1234:028}",
        ),
    }[family]
    frame = octets(group) + octets(source.MAC()) + bytes.fromhex(kind + header) + udp
    with Tap() as tap:
        for sent in range(50, 5 * FLOOD_LIMIT, 50):
            send_frames(source, [frame] * 50)
            tap.sent(mark, lambda seen, n=sent: at_hosts(lab, seen)["h3"] == n, quiet_s=0)
        assert at_hosts(lab, tap.sent(mark))["h3"] == sent


def test_a_bridge_that_is_the_only_way_to_a_switch_is_a_link(lab, equipment):
    for interface in (
        *lab.spec.interfaces("s2-s3").values(),
        *lab.spec.interfaces("s3-s1").values(),
    ):
        run("ovs-vsctl", "del-port", interface)
    bridge = equipment.bridge()
    for switch in ("s1", "s3"):
        equipment.join(switch, bridge)
    status = lab.controller.wait_until_converged(timeout_s=20, links=2)
    assert any("crosses a bridge" in note for note in status["notes"])
    assert pings(lab.host("h2"), lab.host("h3").IP(), "-s1472", "-Mdo")
    lab.controller.kill()
    assert pings(lab.host("h3"), lab.host("h1").IP())
