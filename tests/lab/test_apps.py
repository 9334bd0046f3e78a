"""Apps' flows that act on a host's frame and let it go on, and the examples that do so."""

import struct
from pathlib import Path

import pytest

from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from tests.lab.hooks import arrives, count_marked_frames, counts
from tests.lab.moving import rarp
from tests.lab.test_ryu import BIN, logged, under_launcher
from tests.lab.wire import (
    Tap,
    at_rest,
    edge_interface,
    marked_frame,
    ofctl,
    problems,
    send,
    settle,
)

EXAMPLES = Path(__file__).parents[2] / "examples"
#: h1 and h3 are in one VLAN, on opposite switches. h2 and h4 are beside them, in another.
VLANS = str(EXAMPLES / "vlans.yaml")
ONE_PATH = "--paths=1", "--backup=none"


@pytest.mark.parametrize(
    ("topology", "options", "carrier"),
    [
        ("ring,4", ("--paths=1",), "backup"),
        (VLANS, ("--paths=1",), "backup"),
        (VLANS, ONE_PATH, "safety-net"),
    ],
)
def test_a_frame_meets_each_hook_once_on_any_way_with_the_controller_dead(
    start, topology, options, carrier
):
    lab = start(topology, *options)
    at_rest(lab)
    count_marked_frames(lab.bridges)
    ofctl("add-flow", lab.bridges[0], "priority=999,udp,tp_dst=9,actions=drop")
    wait_for(lambda: "priority=999" in problems(lab), "the flows to be read")
    assert "priority=50" not in str(lab.controller.get("status"))

    ends = {"source": lab.host("h1").MAC(), "target": lab.host("h3").MAC()}
    [usual] = lab.controller.get("trace", **ends)["ways"]
    [way] = lab.controller.get("trace", **ends, fail=usual["links"][-1])["ways"]
    assert way["by"] == carrier
    assert way["switches"][0] in way["switches"][1:]  # it comes back to the first switch

    lab.kill_controller()
    assert arrives(lab, "h1", "h3") == {"h3": 1}
    lab.failures.cut(usual["links"][-1])
    settle(lab)
    assert arrives(lab, "h1", "h3") == {"h3": 1}
    first, last = (lab.spec.bridge(usual["switches"][at]) for at in (0, -1))
    assert counts(lab.bridges) == {(first, 0): 2, (last, 7): 2}


def to_tcp_port(lab, port):
    """From h1 to h3."""
    frame, mark = marked_frame(lab.host("h1").MAC(), lab.host("h3").MAC())
    ip = struct.pack("!BxHxxxxBBxx4s4s", 0x45, 56, 64, 6, bytes([192, 0, 2, 1]), bytes(4))
    return frame[:12] + b"\x08\x00" + ip + struct.pack("!HH8xB7x", 9, port, 0x50) + mark, mark


@pytest.mark.usefixtures("installed")
@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_the_firewall_never_opens_and_the_mirror_follows_its_host(start, framework, monkeypatch):
    lab = start(VLANS, controller=False)
    h1, h3 = lab.host("h1"), lab.host("h3")
    monkeypatch.setenv("MIRROR_MAC", h3.MAC())
    monkeypatch.setenv("MIRROR_PORT", "4")  # h2's, or h4's
    apps = [str(EXAMPLES / name) for name in ("firewall.py", "mirror.py")]
    if framework == "ryu":
        under_launcher(lab.controller, framework, *apps, topology=VLANS)
    else:
        lab.controller.command = [str(BIN / "fatewise")]
        lab.controller.arguments += [f"--app={app}" for app in apps]
    office, workshop = map(lab.spec.bridge, ("office", "workshop"))
    ofctl("add-flow", office, "cookie=90,priority=90,dl_type=0x88b5,actions=drop")  # an old list's
    lab.start_controller()
    logged(lab, f"({framework})")

    def mirrors_at(bridge):
        return ofctl("dump-flows", bridge).count("priority=50,")

    wait_for(lambda: mirrors_at(workshop) == 2, "the mirror")
    at_rest(lab)
    assert arrives(lab, "h1", "h3") == {"h3": 1, "h4": 1}
    assert arrives(lab, "h3", "h1") == {"h1": 1, "h4": 1}

    (telnet, forbidden), (web, allowed) = (to_tcp_port(lab, port) for port in (23, 80))

    def is_mended():
        send_frames(h1, [telnet] * 20 + [web])
        return edge_interface(h3) in tap.sent(allowed, quiet_s=0.002)

    for bridge in (office, workshop):
        ofctl("del-flows", bridge)
    settle(lab)
    with Tap() as tap:
        wait_for(is_mended, "the rules to be put back", every_s=0)
        assert not tap.sent(forbidden)
    logged(lab, "firewall: office is mended")
    wait_for(lambda: mirrors_at(workshop) == 2, "the mirror")
    wait_for(lambda: "priority=90" in str(lab.controller.get("status")["notes"]), "the note")
    assert problems(lab) == ""

    def has_moved():
        send(h1, rarp(h3.MAC()))
        return (mirrors_at(office), mirrors_at(workshop)) == (2, 0)

    h3.cmd(f"ip link set {h3.defaultIntf()} down")
    wait_for(has_moved, "the mirror to follow")
    frame, mark = marked_frame(h3.MAC(), "ff:ff:ff:ff:ff:ff")
    assert arrives(lab, "h1", "h2", frame, mark)["h2"] == 1
    assert "Traceback" not in lab.controller.log.read_text()
