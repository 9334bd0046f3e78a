"""Finding switches, links and hosts."""

import socket
import time

from mininet_topos.isolation import run
from mininet_topos.lab import announce
from mininet_topos.waiting import wait_for
from tests.lab.wire import (
    Tap,
    assert_tagged_frame_arrives,
    at_hosts,
    edge_interface,
    flowing,
    octets,
    outages,
    pings,
    send,
)
from tests.simulation import layout


def test_arp_for_an_unused_address_starts_no_storm_even_before_discovery_ends(start):
    lab = start("fattree,4", controller=False)
    host, asked = lab.host("h1"), []

    def ask():
        asked.append(socket.inet_aton(f"10.200.{len(asked) // 250}.{len(asked) % 250 + 1}"))
        arp = bytes.fromhex("0806 0001 0800 06 04 0001") + octets(host.MAC())
        asked[-1] = socket.inet_aton(host.IP()) + bytes(6) + asked[-1]
        send(host, b"\xff" * 6 + octets(host.MAC()) + arp + asked[-1])

    with Tap() as tap:
        lab.controller.start()
        while not asked or len(at_hosts(lab, tap.sent(asked[-1]))) < 15:
            assert len(asked) < 1000
            ask()
        lab.controller.wait_until_converged(switches=20, links=32)
        ask()
        tap.sent(asked[-1], until=lambda seen: len(at_hosts(lab, seen)) == 15)
        for question in asked:
            seen = at_hosts(lab, [at for at, frame in tap.frames if question in frame])
            assert set(seen.values()) <= {1}
            assert "h1" not in seen


def test_switches_in_a_line_that_connect_one_by_one(start):
    lab = start(layout("a-b b-c", hosts="a c"), controller=False)
    lab.controller.arguments = []  # no file and no flag
    for bridge in ("s1", "s2", "s3"):
        run("ovs-vsctl", "del-controller", bridge)
    lab.controller.start()
    for count, bridge in enumerate(("s1", "s3", "s2"), start=1):
        run("ovs-vsctl", "set-controller", bridge, "tcp:127.0.0.1:6653")
        lab.controller.wait_until_converged(switches=count)
    lab.controller.wait_until_converged(links=2)
    assert pings(lab.host("a"), lab.host("c").IP())
    assert [link["id"] for link in lab.controller.get("links")["links"]] == ["s1-s2", "s2-s3"]
    lab.controller.wait_until_converged(hosts=2)


def test_two_cables_are_two_links_and_either_carries_on_alone(start):
    lab = start("ring,2", "--stable-after=0.1")
    stream = lab.stream("h1", "h2")
    for link in ("s1-s2", "s2-s1"):
        lab.failures.cut(link)
        lab.controller.wait_until_converged(links_down=1)
        flowing(stream)
        lab.failures.restore(link)
        lab.controller.wait_until_converged(links_down=0)
    assert [row["link"] for row in outages(lab)] == ["s1-s2", "s2-s1"]


def test_a_host_that_moves_to_a_switch_without_hosts_is_reached_again(start):
    lab = start(layout("a-b b-c c-a", hosts="a b"))
    assert move_and_time_s(lab, lab.host("b"), "s3") < 10  # the benchmark holds it to one second
    assert {h["switch"] for h in lab.controller.get("hosts")["hosts"]} == {"a", "c"}
    assert pings(lab.host("h2"), lab.host("h1").IP())


def move_and_time_s(lab, host, bridge):
    """From the moved host's first packet until h1's traffic reaches it again."""
    stream, interface = lab.stream("h1", host.name), edge_interface(host)
    run("ovs-vsctl", "del-port", interface, "--", "add-port", bridge, interface)
    started = time.monotonic()
    announce(host)
    mark = stream.mark()
    wait_for(lambda: stream.arrived_since(mark), "the moved host to be reached", every_s=0.005)
    return time.monotonic() - started


def test_a_tagged_frame_of_full_size_needs_four_more_bytes_between_switches(start):
    lab = start("ring,3", link_mtu=1504)
    assert_tagged_frame_arrives(lab.host("h1"), lab.host("h2"), vid=7, size=1518)
