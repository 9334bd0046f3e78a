"""Measurements on switches as they really are: apart, late, and with counters missing."""

import time
from random import Random

import pytest

from mininet_topos.emulation import ovs
from mininet_topos.emulation.waiting import wait_for
from tests.lab.proxy import MULTIPART_REPLY, Proxy
from tests.lab.wire import (
    assert_no_complaints,
    direction,
    flowing,
    links,
    ofctl,
    outages,
    problems,
    weights,
)

PORT_STATS, GROUP_STATS = 4, 6


def vary_traffic(lab, pairs, seconds, random):
    """Starts and stops streams. Yields twice a second."""
    streams = []
    for _ in range(2 * seconds):
        if random.random() < 0.4:
            if streams and random.random() < len(streams) / 5:
                streams.pop(random.randrange(len(streams))).stop()
            else:
                streams.append(lab.load(*random.choice(pairs), random.uniform(0.2, 6), flows=32))
        time.sleep(0.5)  # the traffic's own pace
        yield
    for stream in streams:
        stream.stop()


def losses(lab):
    return [way["loss"] for link in links(lab).values() for way in link["directions"]]


def loss(lab, link="s1-s2", source="s1"):
    return direction(lab, link, source)["loss"]


def test_separate_switches_show_no_loss_under_varying_traffic_and_real_loss_as_it_is(start):
    lab = start("ring,3", "--splits=even", separate=True)
    wait_for(lambda: None not in losses(lab), "all links to be measured")
    for _ in vary_traffic(lab, [("h1", "h2"), ("h3", "h1")], 20, Random(0)):
        assert not any(losses(lab))
    lab.failures.lose("s1-s2", 0.1, "s1")
    lab.load("h1", "h2", mbps=10)

    def sure():
        way = direction(lab, "s1-s2", "s1")
        return way["loss"] and way["loss_error"] < 0.025 and way["loss"]

    assert wait_for(sure, "a close reading", every_s=0.5) == pytest.approx(0.1, abs=0.03)
    assert sum(map(bool, losses(lab))) == 1
    assert "table=0" in ofctl("dump-flows", "s2")
    assert_no_complaints(lab)


def is_listing(message, kind):
    return message[1] == MULTIPART_REPLY and message[9] == kind


def test_counters_that_are_not_available_are_named_and_fail_no_link_and_a_silence_is_seen(start):
    def without_port_counters(message):
        if not is_listing(message, PORT_STATS):
            return message
        ports = range(16, len(message), 112)
        return message[:16] + b"".join(message[at : at + 8] + b"\xff" * 104 for at in ports)

    def without_group_counters(message):
        if not is_listing(message, GROUP_STATS) or len(message) == 16:
            return message
        return message[:32] + b"\xff" * 16 + message[48:]

    lab = start("ring,3", "--loss-for=1", openflow="1.3")
    Proxy("s2", on_answer=without_port_counters)
    Proxy("s3", on_answer=without_group_counters)
    stream = lab.stream("h1", "h2", flows=16)
    wait_for(lambda: problems(lab).count("cannot be measured") == 2, "both to be named")
    assert "s2 cannot be measured: it gives no usable port counters for ports 1, 2" in problems(lab)
    assert "s3 cannot be measured: it gives no usable group counters" in problems(lab)
    assert (loss(lab), loss(lab, source="s2"), outages(lab)) == (None, 0, [])
    lab.failures.silence("s1-s2", "s1")
    lab.controller.wait_until_converged(links_down=1)
    flowing(stream)


def test_a_reading_expires_when_polls_go_unanswered_and_then_moves_nothing(start):
    lab, answering = start("ring,2"), [True]

    def maybe(message):
        counts = is_listing(message, PORT_STATS) and len(message) > 300  # of all ports
        return b"" if counts and not answering else message

    Proxy("s2", on_answer=maybe)
    lab.controller.wait_until_converged(switches=2)
    lab.failures.lose("s1-s2", 0.25, "s1")
    lab.load("h1", "h2", mbps=4)
    wait_for(lambda: weights(lab, "s1", "s2")["s1-s2"] < 0.5, "the split to move")
    answering.clear()
    wait_for(lambda: loss(lab) is None, "the reading to expire")
    share = weights(lab, "s1", "s2")["s1-s2"]
    wait_for(lambda: "s2 cannot be measured" in problems(lab), "the switch to be named")
    assert weights(lab, "s1", "s2")["s1-s2"] == share > 0.1


def test_a_switch_with_an_af_xdp_port_is_measured_and_its_silent_link_is_seen(start):
    lab, custom = start("ring,3"), []

    def note(message):
        if is_listing(message, PORT_STATS) and b"xsk_" in message:
            custom.append(message)
        return message

    ovs.batch("ip", [("s2", "link add xdp0 up type veth peer name xdp1")])
    kind = "set", "Interface", "xdp0", "type=afxdp-nonpmd", "options:xdp-mode=generic"
    ovs.vsctl(("s2", ("add-port", "s2", "xdp0")), ("s2", kind))
    Proxy("s2", on_answer=note)
    wait_for(lambda: custom, "the port's custom statistics")
    lab.load("h1", "h2", mbps=2)
    wait_for(lambda: (direction(lab, "s1-s2", "s1")["load_mbps"] or 0) > 0.5, "the load")
    lab.failures.silence("s1-s2", "s1")
    lab.controller.wait_until_converged(links_down=1)
    assert problems(lab) == ""
    assert "Traceback" not in lab.controller.log.read_text()
