"""Reservations, on shaped links."""

import json
import re
import select
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pytest

from controller_app.errors import Conflict
from controller_app.routing.bandwidth.requests import TCP_BURST_S
from mininet_topos.custom import conduit, ring
from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec
from tests.lab.tables import tables_match_the_plan
from tests.lab.test_ryu import fetch
from tests.lab.test_vlans import EXAMPLE as VLANS
from tests.lab.wire import (
    are_held,
    assert_no_complaints,
    at_rest,
    direction,
    links,
    loss_within,
    marked_frame,
    pair,
    pings,
    problems,
    reserve,
    settle,
    weights,
)
from tests.simulation.maps import layout


def has_its_rate(stream, mark):
    """It loses nothing now, and little since the mark, so that one lucky second is not enough.

    What piles up while Open vSwitch is held up for over 0.1 s exceeds the meter's burst.
    """
    now, since = loss_within(stream, 1), stream.loss(mark)
    return now == 0 and since.lost < 0.05 * since.sent


@pytest.mark.parametrize("openflow", ["1.3", "1.5"])
def test_reserved_flows_keep_their_rate_through_cuts_and_one_that_exceeds_it_is_held(
    start, openflow
):
    shaped = LabSpec.of(conduit()._replace(capacity_mbps=5))
    lab = start(replace(shaped, hidden=frozenset()), openflow=openflow)
    fair, greedy = (lab.load("west", "east", mbps, flows=4) for mbps in (1.8, 8))
    made = [reserve(lab, "west", "east", 2, protocol="udp", port=s.port) for s in (fair, greedy)]
    with pytest.raises(Conflict, match="has room for 1 Mbit/s"):
        reserve(lab, "west", "east", 2)  # the one way that is clear of the conduit is nearly full
    assert_no_complaints(lab)
    lab.controller.kill()
    primary, _ = made[0]["paths"]
    for part in (primary["links"][-1], "conduit"):
        lab.failures.cut(part)
        settle(lab)
        wait_for(partial(has_its_rate, fair, fair.mark()), "the full rate")
        assert 8 * (1 - loss_within(greedy, 2)) == pytest.approx(2, rel=0.25)
        lab.failures.restore(part)
    lab.start_controller()
    assert are_held(lab, *made)


def shown(lab, found):
    return lab.controller.get(f"reservations/{found['id']}")


def test_key_frames_that_a_meter_drops_are_told_of_and_pass_with_a_larger_burst(start):
    lab = start("ring,2", openflow="1.3")
    with network_of(lab.host("h1").pid):
        sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with network_of(lab.host("h2").pid):
        receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, 33, 8 << 20)  # SO_RCVBUFFORCE
    receiver.bind((lab.host("h2").IP(), 5004))
    receiver.setblocking(False)
    assert pings(lab.host("h1"), lab.host("h2").IP())
    counts = Counter()

    def send_key_frame():
        for _ in range(50):
            counts["sent"] += bool(sender.sendto(bytes(1300), receiver.getsockname()))

    def lost():
        with suppress(BlockingIOError):
            while receiver.recv(2000):
                counts["arrived"] += 1
        return counts["sent"] - counts["arrived"]

    with sender, receiver:
        found = reserve(lab, "h1", "h2", 2, protocol="udp", port=5004)
        assert found["burst_kb"] == pytest.approx(28, abs=1)
        advice = f"{found['id']} keeps dropping packets at its meter, since it is sent more than 28"
        wait_for(lambda: send_key_frame() or advice in problems(lab), "the problem", every_s=0.7)
        assert 0 < shown(lab, found)["rate_mbps"] < 1
        wait_for(lambda: shown(lab, found)["dropped_packets"] == lost() > 0, "the count")
        assert re.search(rf" 28 +\S+ +{lost():,} ", run(*lab.controller.command, "reserve"))
        metrics = fetch(f"http://{lab.controller.client.address}/metrics").decode()
        assert re.search(rf"reservation_dropped_packets_total{{.*{found['id']}.* {lost()}", metrics)

        lab.controller.client.request("DELETE", f"reservations/{found['id']}")
        asked = "10.0.0.1 10.0.0.2 2 --protocol udp --port 5004 --burst 150 --json"
        found = json.loads(run(*lab.controller.command, "reserve", *asked.split()))
        counts.clear()
        send_key_frame()
        wait_for(lambda: not lost(), "the whole key frame")
        wait_for(lambda: shown(lab, found)["dropped_packets"] == 0, "the count")
        assert (found["burst_kb"], problems(lab)) == (150, "")


@pytest.mark.parametrize("sender", ["h1", "h5"], ids=["access port", "trunk"])
def test_what_meters_drop_is_no_loss_of_a_link(start, sender):
    lab = start(VLANS, "--flood-limit=20")
    greedy, host = lab.load(sender, "h3", mbps=3, flows=1), lab.host(sender)
    found = reserve(lab, sender, "h3", 0.5, protocol="udp", port=greedy.port)
    tag = b"\x81\x00\x00\x0a" * (sender == "h5")
    broadcast, _ = marked_frame(host.MAC(), "ff:ff:ff:ff:ff:ff", tag, size=1000)

    def has_dropped_for_long():
        send_frames(host, [broadcast] * 20)
        return (shown(lab, found)["dropped_packets"] or 0) > 1500

    wait_for(has_dropped_for_long, "the meter to drop")
    assert not any(way["loss"] for link in links(lab).values() for way in link["directions"])
    assert "since it is sent more than its 0.5 Mbit/s" in problems(lab)


def test_other_traffic_keeps_off_a_reservation_while_it_has_another_way(start):
    lab = start(ring(2)._replace(capacity_mbps=5), "--step-size=0.1")
    video = lab.load("h1", "h2", mbps=2, flows=1)
    found = reserve(lab, "h1", "h2", 3, protocol="udp", port=video.port, burst_kb=500)
    primary, backup = (path["links"][0] for path in found["paths"])
    mark, other = video.mark(), lab.load("h1", "h2", mbps=8)
    wait_for(lambda: (direction(lab, backup, "s1")["loss"] or 0) > 0.2, "the other link to fill")
    assert (weights(lab, "s1", "s2")[primary], shown(lab, found)["state"]) == (0, "active")
    assert video.loss(mark, late_s=5).lost == 0

    lab.failures.cut(primary)
    advice = "it is not getting its service, since other traffic fills .*. A queue at port . of s1"
    wait_for(lambda: re.match(advice, shown(lab, found)["reason"] or ""), "the reason")
    assert f"reservations are degraded: {found['id']}" in problems(lab)
    other.stop()
    wait_for(lambda: "its service" not in shown(lab, found)["reason"], "its service")


def tcp_progress(lab, port):
    """Yields the seconds and the Mbit so far, of a connection that does not pace itself."""
    source, target = lab.host("h1"), lab.host("h2")
    with network_of(target.pid):
        server = socket.create_server((target.IP(), port))
    with network_of(source.pid):
        sender = socket.socket()
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
    sender.connect(server.getsockname())
    with server, sender, server.accept()[0] as receiver:
        received, start = 0, time.monotonic()
        while True:
            readable, writable, _ = select.select([receiver], [sender], [], 0.05)
            if writable:
                sender.send(bytes(1 << 16), socket.MSG_DONTWAIT)
            if readable:
                received += len(receiver.recv(1 << 20))
            yield time.monotonic() - start, received * 8e-6


def test_tcp_that_does_not_pace_itself_gets_the_reserved_rate_and_no_more(start):
    lab = start("ring,2")
    reserve(lab, "h1", "h2", 5, protocol="tcp", port=5001)
    burst_mbit = 5 * TCP_BURST_S
    # A second or two are too few to judge by: one timeout of TCP's can take half of them.
    for seconds, mbit in tcp_progress(lab, 5001):
        assert mbit < 5 * seconds + 1.1 * burst_mbit
        if seconds > 4 and mbit - burst_mbit > 0.8 * 5 * seconds:
            break
        assert seconds < 60, f"it has had {mbit / seconds:.1f} Mbit/s"


def test_concurrent_requests_never_overbook_and_other_traffic_moves_aside(start, tmp_path):
    (tmp_path / "fatewise.yaml").write_text(
        "step-size: 0.1\nreservations:\n- {source: 'fd00::2', target: 10.0.0.1, mbps: 1}\n"
    )
    lab = start(ring(2)._replace(capacity_mbps=5), f"--config={tmp_path}/fatewise.yaml")
    lab.host("h2").cmd("ip address add fd00::2/64 dev h2-eth0 nodad")

    def attempt(port):
        try:
            return reserve(lab, "h1", "h2", 2, protocol="tcp", port=port, protection="none")
        except Conflict:
            return None

    with ThreadPoolExecutor(12) as pool:
        made = [found for found in pool.map(attempt, range(1, 13)) if found]
    assert len(made) == 4
    for found in made:
        lab.controller.client.request("DELETE", f"reservations/{found['id']}")
    listed = lab.controller.get
    wait_for(lambda: listed("reservations")["reservations"][0]["state"] == "active", "its hosts")

    reserved = lab.load("h1", "h2", mbps=4, flows=1)
    found = reserve(lab, "h1", "h2", 4.2, protocol="udp", port=reserved.port, protection="none")
    other = lab.load("h1", "h2", mbps=4.2)
    wait_for(lambda: weights(lab, "s1", "s2")[found["paths"][0]["links"][0]] < 0.3, "the split")
    wait_for(lambda: loss_within(reserved, 1) + loss_within(other, 1) < 0.01, "the loss to end")
    other.stop()
    at_rest(lab)
    wait_for(lambda: tables_match_the_plan(lab), "the planned tables")


def test_widest_leaves_a_link_that_others_load_and_not_one_that_it_loads_itself(start):
    mesh = layout("w-a a-e w-b b-c c-e", hosts="w e a")
    shaped = LabSpec.of(mesh._replace(capacity_mbps=10))
    lab = start(shaped, "--strategy=widest", "--paths=1", "--backup=none", "--hysteresis=0.5")

    def way(source):
        return pair(lab, source, "e")["paths"][0]["switches"]

    assert way("w") == ["w", "a", "e"]
    lab.load("a", "e", mbps=7)
    wait_for(lambda: way("w") == ["w", "b", "c", "e"], "the wider path")
    assert way("a") == ["a", "e"]
