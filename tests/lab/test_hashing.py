"""What a select group sees of a frame."""

import socket
import struct
import sys
from collections import Counter

import pytest

from mininet_topos.emulation.traffic import send_frames
from tests.lab.wire import (
    Tap,
    assert_no_complaints,
    assert_no_group_is_left_over,
    assert_tagged_frame_arrives,
    at_rest,
    octets,
    settle,
    without_loss,
)

FLOWS = 400
OWN_TAG = struct.pack("!HH", 0x8100, 100)

#: The controller with the rules of the first release, which pushed its tag ahead of the hash.
RELEASED = """
from controller_app.pipeline import tables
def tag_first(peer, rules_of=tables.peer_rules):
    rules, key = rules_of(peer), tables.routed_to(peer.dpid)
    (select,) = rules.flows[key].actions
    buckets = tuple(bucket._replace(actions=bucket.actions[1:]) for bucket in select.buckets)
    rules.flows[key] = tables.Effect((tables.PushVlan(), tables.Group(select.type, buckets)))
    return rules
tables.peer_rules = tag_first
import controller_app.__main__
"""


def busiest_share(lab, protocol, tag=b""):
    """Of many flows from h1 to h2, the share on the link of s1 that has the most."""
    source, target = lab.host("h1"), lab.host("h2")
    if tag:  # in a new VLAN it is a new host, of which only the first frames would be held
        assert_tagged_frame_arrives(source, target, 100, size=60)
        lab.controller.wait_until_converged()
    # With no checksum, so that the host drops them without an answer.
    ip = struct.pack("!BxH4xBB2x", 0x45, 48, 64, protocol)
    ip += socket.inet_aton(source.IP()) + socket.inet_aton(target.IP())
    head = octets(target.MAC()) + octets(source.MAC()) + tag + b"\x08\x00" + ip
    links = [lab.spec.interfaces(link)["s1"] for link in lab.spec.topology.links_at["s1"]]
    seen = Counter()
    for start in range(0, FLOWS, 100):
        ports = range(2000 + start, 2100 + start)
        with Tap() as tap:
            send_frames(
                source,
                [head + struct.pack("!HHH6xB7x8s", n, 9, 28, 80, b"HASHMARK") for n in ports],
            )
            seen += tap.sent(
                b"HASHMARK", until=lambda seen: sum(seen[k] for k in links) >= 100, quiet_s=0
            )
    return max(seen[link] for link in links) / FLOWS


def test_tcp_with_a_host_s_own_tag_spreads_once_an_upgrade_has_replaced_the_released_rules(start):
    lab = start("ring,2", "--splits=even", openflow="1.3", controller=False)
    upgraded, lab.controller.command = lab.controller.command, [sys.executable, "-c", RELEASED]
    lab.start_controller()
    assert lab.kernel_datapath or busiest_share(lab, socket.IPPROTO_TCP, OWN_TAG) == 1
    with without_loss(lab, ("h1", "h2"), ("h2", "h1")):
        lab.controller.kill()
        lab.controller.command = upgraded
        lab.start_controller()
        at_rest(lab)
        settle(lab)
    assert busiest_share(lab, socket.IPPROTO_TCP, OWN_TAG) == pytest.approx(0.5, abs=0.15)
    assert_tagged_frame_arrives(lab.host("h1"), lab.host("h2"), 100, size=1514)
    assert_no_group_is_left_over(lab)
    assert_no_complaints(lab)

    spreads_udp = busiest_share(lab, socket.IPPROTO_UDP) < 0.65
    assert spreads_udp == lab.kernel_datapath
    assert bool(lab.controller.get("status")["notes"]) != spreads_udp
