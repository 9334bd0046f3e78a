"""Finding switches, links and hosts."""

import re
import socket
import time
from contextlib import ExitStack
from threading import Event, Thread

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import announce
from mininet_topos.emulation.waiting import wait_for
from tests.lab.equipment import Equipment, ip
from tests.lab.wire import (
    Tap,
    assert_tagged_frame_arrives,
    at_hosts,
    edge_interface,
    flowing,
    links,
    marked_frame,
    octets,
    ofctl,
    outages,
    pings,
    send,
)
from tests.simulation.maps import layout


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
    # The interface keeps its number in the datapath, so the old bridge's cached flows take its
    # frames until they are revalidated.
    run("ovs-appctl", "revalidator/purge")
    started = time.monotonic()
    announce(host)
    mark = stream.mark()
    wait_for(lambda: stream.arrived_since(mark), "the moved host to be reached", every_s=0.005)
    return time.monotonic() - started


def test_a_tagged_frame_of_full_size_needs_four_more_bytes_between_switches(start):
    lab = start("ring,3", link_mtu=1504)
    assert_tagged_frame_arrives(lab.host("h1"), lab.host("h2"), vid=7, size=1518)


def test_a_line_card_that_fails_three_times_is_six_outages_and_one_group(start):
    lab, card = start("conduit", "--stable-after=0.1"), ["west-a", "west-b"]
    ends = {lab.spec.interfaces(link)["west"]: n for n, link in enumerate(card, start=1)}
    for _ in range(3):
        ip(*(f"link set {end} down" for end in ends))
        lab.controller.wait_until_converged(links_down=2)
        run("ovs-vsctl", *(word for end in ends for word in ("--", "del-port", end)))
        lab.controller.wait_until_converged(links=7)
        for end, number in ends.items():
            request = "set", "Interface", end, f"ofport_request={number}"
            run("ovs-vsctl", "add-port", lab.spec.bridge("west"), end, "--", *request)
        ip(*(f"link set {end} up" for end in ends))
        lab.controller.wait_until_converged(links=9, links_down=0)
        wait_for(lambda: all(link["stable"] for link in links(lab).values()), "stable links")
    assert sorted(row["link"] for row in outages(lab) if row["up"]) == sorted(card * 3)
    assert [group["links"] for group in lab.controller.get("risks")["risks"]] == [card]


def meters_have_dropped(bridge):
    return re.search(r"0: packet_count:[1-9]", ofctl("meter-stats", bridge))


def test_a_cable_is_found_while_unknown_frames_fill_the_meter_of_ports_without_a_role(start):
    lab = start(layout("a-b a-c b-d", hosts="c d"))
    stray = marked_frame("02:00:00:00:00:01", "ff:ff:ff:ff:ff:ff")[0]
    with Equipment(lab) as equipment, ExitStack() as stack:
        wires = [
            stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW)) for _ in "ab"
        ]
        for wire, end in zip(wires, lab.spec.interfaces("a-b").values(), strict=True):
            wire.bind((end, 0))
        done = Event()

        def spray():
            while not done.wait(0.001):
                for wire in wires:
                    wire.send(stray)

        (spraying := Thread(target=spray)).start()
        stack.callback(spraying.join)
        stack.callback(done.set)
        wait_for(lambda: all(map(meters_have_dropped, ("s1", "s2"))), "the meters to fill")
        equipment.join("a", "b")

        def found():
            pairs = lab.controller.get("paths")["pairs"]
            assert {pair["source"] for pair in pairs} == {"c", "d"}, (
                "a cable passes for a host port"
            )
            return len(links(lab)) == 4

        wait_for(found, "the link")
