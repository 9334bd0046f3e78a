"""Splits, on real queues."""

import signal
import socket
import struct
from collections import Counter

import pytest

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import (
    Tap,
    assert_no_complaints,
    at_rest,
    busy_links,
    direction,
    flowing,
    links,
    loss_within,
    octets,
    outages,
    settle,
    until_addresses_are_known,
    weights,
)

FLOWS = 12_000


def links_taken(lab, protocol, flows):
    """The link that each of so many flows from h1 to h2 takes."""
    source, target = lab.host("h1"), lab.host("h2")
    ends = socket.inet_aton(source.IP()) + socket.inet_aton(target.IP())
    # With no checksum, so that the host drops them without an answer.
    head = octets(target.MAC()) + octets(source.MAC()) + b"\x08\x00"
    head += struct.pack("!BxH4xBB2x", 0x45, 48, 64, protocol) + ends
    rest = struct.pack("!H6xB7x", 28, 0x50) + b"FLOWMARK"
    link_of = {lab.spec.interfaces(k)["s1"]: k for k in lab.spec.topology.links}
    taken = {}
    with Tap() as tap:
        for start in range(0, flows, 200):
            ports = [struct.pack("!HH", 1024 + n, 9 + n % 61) for n in range(start, start + 200)]
            send_frames(source, [head + each + rest for each in ports])
            tap.sent(b"FLOWMARK", until=lambda seen: seen.total() >= 2 * 200, quiet_s=0)
            taken |= {
                f[-28:-24]: link_of[at] for at, f in tap.frames if at in link_of and rest in f
            }
            tap.frames.clear()
    assert len(taken) == flows
    return taken


def test_loss_on_unequal_paths_is_left_behind_and_again_when_the_rates_change(start):
    lab = start("ring,2", separate=True)
    lab.failures.shape("s1-s2", 1.5)
    lab.failures.shape("s2-s1", 6.5)
    stream = lab.load("h1", "h2", mbps=6.4, flows=1024)
    wait_for(lambda: (direction(lab, "s1-s2", "s1")["loss"] or 0) > 0.1, "the loss to be measured")
    assert direction(lab, "s1-s2", "s1")["load_mbps"] == pytest.approx(1.5, rel=0.3)
    wait_for(lambda: loss_within(stream, 2) < 0.01, "the loss to end")
    assert weights(lab, "s1", "s2")["s1-s2"] < 0.3

    lab.failures.shape("s1-s2", 4.5)
    lab.failures.shape("s2-s1", 3.5)
    wait_for(lambda: weights(lab, "s1", "s2")["s1-s2"] > 0.4, "the split to follow")
    wait_for(lambda: loss_within(stream, 2) < 0.01, "the loss to end again")
    assert set(weights(lab, "s2", "s1").values()) == {0.5}
    assert outages(lab) == []
    assert_no_complaints(lab)


def test_traffic_takes_the_short_path_spills_when_that_is_full_and_returns(start):
    lab = start("ring,3", "--step-size=0.1")
    lab.failures.shape("s1-s2", 3)
    light = lab.load("h1", "h2", mbps=1)
    assert busy_links(lab, light) == ["s1-s2"]
    heavy = lab.load("h1", "h2", mbps=4)
    wait_for(lambda: weights(lab, "s1", "s2")["s1-s2"] < 0.7, "the spill")
    wait_for(lambda: loss_within(heavy, 1) == 0, "the loss to end")
    heavy.stop()
    wait_for(lambda: weights(lab, "s1", "s2")["s1-s2"] == 1, "the return")


@pytest.mark.parametrize(
    ("openflow", "protocol"), [("1.3", socket.IPPROTO_TCP), ("1.5", socket.IPPROTO_UDP)]
)
def test_the_reported_weights_are_the_shares_and_a_small_change_moves_few_flows(
    start, openflow, protocol, tmp_path
):
    (config := tmp_path / "run.yaml").write_text("step-size: 0.03")
    lab = start("ring,2", f"--config={config}", openflow=openflow)
    before = links_taken(lab, protocol, FLOWS)
    lab.failures.lose("s1-s2", 0.2)
    lab.stream("h1", "h2", rate_pps=400, flows=64)
    if openflow == "1.3":  # all of the stream takes one link, and it may be either
        lab.failures.lose("s2-s1", 0.05)
    wait_for(lambda: weights(lab, "s1", "s2")["s1-s2"] != 0.5, "the split to move")
    config.write_text("step-size: 0.0001")  # so that the split stays, while the stream runs
    lab.controller.process.send_signal(signal.SIGHUP)
    lab.failures.restore("s1-s2", "s2-s1")
    wait_for(
        lambda: not any(way["loss"] for k in links(lab).values() for way in k["directions"]),
        "the loss to be over",
    )

    def under_one_split():
        """The last of the loss may move the split once more, when these packets start."""
        at_rest(lab)
        reported = weights(lab, "s1", "s2")
        settle(lab)
        taken = links_taken(lab, protocol, FLOWS)
        return weights(lab, "s1", "s2") == reported and (reported, taken)

    reported, after = wait_for(under_one_split, "the split to hold still")
    shares = {link: count / FLOWS for link, count in Counter(after.values()).items()}
    assert shares == pytest.approx(reported, abs=0.02)
    assert reported["s1-s2"] != 0.5
    moved = sum(before[flow] != after[flow] for flow in before) / FLOWS
    assert moved == pytest.approx(abs(reported["s1-s2"] - 0.5), abs=0.02)

    notes = lab.controller.get("status")["notes"]
    spread = len(set(links_taken(lab, socket.IPPROTO_UDP, 200).values())) > 1
    assert bool(notes) == (openflow == "1.3" and not lab.kernel_datapath)
    assert spread or notes


def test_sites_with_three_uplinks_use_all_and_an_idle_network_is_left_alone(start):
    lab = start("multihomed,3,3", "--paths=3", "--stable-after=0.5")
    until_addresses_are_known(lab)
    at_rest(lab)
    run("ovs-appctl", "vlog/set", "vconn:file:dbg")
    run("ovs-appctl", "vlog/disable-rate-limit", "vconn")
    heard = (lab.folder / "ovs-vswitchd.log").read_text
    wait_for(lambda: heard().count("OFPST_PORT request") > 6 * 4, "some polls", every_s=0.5)
    assert "_MOD " not in heard()
    run("ovs-appctl", "vlog/set", "vconn:file:info")

    stream = lab.load("site1", "site2", mbps=3)

    def loads():
        found = links(lab)
        return [found[f"site1-isp{n}"]["directions"][0]["load_mbps"] or 0 for n in (1, 2, 3)]

    wait_for(lambda: min(loads()) > 0.5, "all three uplinks to carry traffic")
    lab.failures.cut("site1-isp2")
    lab.controller.wait_until_converged(links_down=1)
    flowing(stream)
    lab.failures.restore("site1-isp2")
    seen = set()

    def returned():
        seen.add(share := weights(lab, "site1", "site2").get("site1-isp2", 0))
        return share > 0.3

    wait_for(returned, "the share to return")
    assert any(0 < share < 0.3 for share in seen)
