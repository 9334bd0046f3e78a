"""What differs on the kernel's datapath. Times prove nothing here: the machine may be emulated."""

import os
import re
import select
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from controller_app.network.vlans import PortVlans
from mininet_topos.drill.leaks import find_leaks
from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from tests.lab.test_commands import TAME
from tests.lab.test_hashing import OWN_TAG, busiest_share
from tests.lab.test_measuring import loss, losses
from tests.lab.vlans import tagging, with_ports
from tests.lab.wire import (
    Tap,
    flowing,
    links,
    loss_within,
    ofctl,
    outages,
    pings,
    problems,
    reserve,
    settle,
    weights,
)
from tests.races.checks import OF_SET_UP

DELAYS_MS = {"s1-s2": 5, "s1-s3": 12, "s2-s3": 13}
ONE_PATH = "strategy: shortest, paths: 1, backup: none"


def test_a_stock_mininet_with_loops_is_served_and_its_exit_is_no_outage(controller, tmp_path):
    (tmp_path / "tame.py").write_text(TAME)
    # A host gives up on ARP after three seconds, which the first packets may take here.
    ping = "{} for try in $(seq 20); do ping -c1 -W3 -s1472 -Mdo {} && break; done\n"
    pairs = ("h1x1", "h2x2"), ("h3x1", "h1x3"), ("h2x3", "h3x2")
    (tmp_path / "pings").write_text("".join(ping.format(*pair) for pair in pairs))
    command = ["/usr/bin/mn", "--topo=torus,3,3", "--link=tc", "--controller=remote"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with (
        TemporaryDirectory(dir="/run") as folder,
        ovs.private_open_vswitch(Path(folder)),
        subprocess.Popen(
            [*command, f"--custom={tmp_path}/tame.py"], env={**os.environ, "HOME": folder}, **pipes
        ) as mn,
    ):
        controller.wait_until_converged(240, switches=9, links=18, links_down=0)
        assert "system@ovs-system" in run("ovs-dpctl", "dump-dps")
        said, _ = mn.communicate(f"source {tmp_path}/pings\n".encode(), timeout=300)
    assert len(set(re.findall(rb"1480 bytes from (\S+)", said))) == 3, said
    wait_for(lambda: not controller.get("status")["switches"], "the switches to leave")
    assert outages(SimpleNamespace(controller=controller)) == []


def triangle(file, delays_ms):
    rows = [
        f"- {{id: {link}, ends: [{link.replace('-', ', ')}], latency_ms: {delay_ms}}}"
        for link, delay_ms in delays_ms.items()
    ]
    file.write_text("\n".join(["links:", *rows]))
    return str(file)


def reconfigure(controller, options):
    (controller.log.parent / "run.yaml").write_text(f"{{{options}}}")
    controller.process.send_signal(signal.SIGHUP)


def test_delay_hashing_offloads_queues_crankback_and_the_safety_net(controller, start, tmp_path):
    """In one lab, since each takes a minute to start in an emulated machine."""
    spec = load_spec(triangle(tmp_path / "net.yaml", DELAYS_MS))
    lab = start(spec, openflow="1.3", controller=False)
    lab.controllers[None] = controller
    wait_for(lambda: controller.get("status")["switches"] == 3, "the switches")
    # A ping ends when its host gives up on ARP, after three seconds.
    wait_for(lambda: pings(lab.host("h1"), lab.host("h2").IP()), "a ping", timeout_s=120)
    controller.client.request("DELETE", "gone")
    wait_for(lambda: DELAYS_MS.keys() <= links(lab).keys(), "the links")
    controller.wait_until_converged()

    def latencies_ms():
        found = links(lab)
        measured = all(found[link]["latency_source"] == "measured" for link in DELAYS_MS)
        return measured and [found[link]["latency_ms"] for link in DELAYS_MS]

    quick_ms, *slow_ms = wait_for(latencies_ms, "latencies", timeout_s=180, every_s=1)
    print(f"measured {quick_ms} and {slow_ms} ms")
    assert sum(slow_ms) > quick_ms + 10  # an emulated machine adds several ms to each link
    controller.wait_until_converged()
    assert lab.controller.get("status")["notes"] == []
    assert busiest_share(lab, socket.IPPROTO_UDP) < 0.65
    assert busiest_share(lab, socket.IPPROTO_TCP, OWN_TAG) < 0.65

    receive_offload_is_no_loss(lab)

    reconfigure(controller, "splits: mrc")
    pings_take_the_quick_path_until_it_is_slow(lab)
    reserved_traffic_keeps_its_rate_on_full_links(lab)

    file = triangle(tmp_path / "given.yaml", DELAYS_MS | {"s1-s2": 50})
    reconfigure(controller, f"topology: {file}, {ONE_PATH}")
    wait_for(lambda: len(weights(lab, "s1", "s2")) == 1, "one path", every_s=1)
    controller.wait_until_converged()
    assert weights(lab, "s1", "s2") == {"s1-s3": 1}
    lab.controller.kill()
    lab.failures.cut("s2-s3")  # which s1 cannot see
    settle(lab)
    stream = lab.stream("h1", "h2", rate_pps=100, flows=16)
    flowing(stream, packets=20)
    mark = stream.mark()
    flowing(stream, packets=200)
    assert stream.loss(mark, mark + 200, late_s=10).lost == 0
    assert pings(lab.host("h1"), lab.host("h2").IP(), "-s1472", "-Mdo")


def pings_take_the_quick_path_until_it_is_slow(lab):
    def shares():
        return [weights(lab, *way)["s1-s2"] for way in (("s1", "s2"), ("s2", "s1"))]

    def links_that_pings_take():
        with Tap() as tap:
            assert pings(lab.host("h1"), lab.host("h2").IP(), "-c10", "-pfeed")
            seen = tap.sent(bytes.fromhex("feed") * 8)
        return {k for k in DELAYS_MS if seen.keys() & {*lab.spec.interfaces(k).values()}}

    wait_for(lambda: shares() == [1, 1], "the quick path", every_s=1)
    lab.controller.wait_until_converged()
    settle(lab)
    assert links_that_pings_take() == {"s1-s2"}
    lab.failures.delay("s1-s2", 50)
    began = time.monotonic()
    wait_for(lambda: shares() == [0, 0], "the other path", every_s=1)
    print(f"traffic left the slow link after {time.monotonic() - began:.0f} s")
    lab.controller.wait_until_converged()
    settle(lab)
    assert links_that_pings_take() == {"s1-s3", "s2-s3"}


def reserved_traffic_keeps_its_rate_on_full_links(lab):
    """All links are offered twice their capacity, so that no split can help."""
    for link in DELAYS_MS:
        lab.failures.shape(link, 0.3)
    reserved = lab.stream("h1", "h2", rate_pps=100, flows=1, frame_bytes=150)
    made = reserve(lab, "h1", "h2", 0.2, protocol="udp", port=reserved.port)
    listed = partial(lab.controller.get, f"reservations/{made['id']}")
    wait_for(lambda: listed()["queued"], "the queues to be found", every_s=1)
    lab.controller.wait_until_converged()
    other = lab.load("h1", "h2", mbps=1.2, flows=32)

    def assert_kept():
        settle(lab)
        wait_for(lambda: loss_within(other, 1) > 0.3, "full links")
        mark = reserved.mark()
        flowing(reserved, packets=500)
        assert reserved.loss(mark, mark + 500, late_s=10).lost == 0

    assert_kept()
    lab.failures.cut(last := made["paths"][0]["links"][-1])
    assert_kept()
    for stream in (reserved, other):
        stream.stop()
    lab.controller.client.request("DELETE", f"reservations/{made['id']}")
    lab.failures.restore(last)
    for link in DELAYS_MS:
        lab.failures.shape(link, None)
    wait_for(lambda: all(links(lab)[k]["stable"] for k in DELAYS_MS), "stable links", every_s=1)


def receive_offload_is_no_loss(lab):
    source, target = lab.host("h1"), lab.host("h2")
    leaves, enters = lab.spec.interfaces("s1-s2").values()
    source.cmd("ethtool -K h1-eth0 tso off gso off")
    run("ethtool", "-K", leaves, "tso", "off", "gso", "off")
    run("ethtool", "-K", enters, "gro", "on")
    run("sh", "-c", f"echo 2000000 > /sys/class/net/{enters}/gro_flush_timeout")
    lab.failures.cut("s1-s3")
    lab.controller.wait_until_converged(links_down=1)

    def counts():
        port = enters.rpartition("eth")[2]
        flows = ofctl("dump-flows", "s2", f"table=0,in_port={port},vlan_tci=0x1000/0x1000")
        received = re.search(r"rx pkts=(\d+)", ofctl("dump-ports", "s2", port))[1]
        return sum(map(int, re.findall(r"n_packets=(\d+)", flows))), int(received)

    before = counts()
    with ExitStack() as sockets:
        with network_of(target.pid):
            server = sockets.enter_context(socket.socket())
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32_000)  # so that no queue fills
        server.bind((target.IP(), 0))
        server.listen()
        with network_of(source.pid):
            senders = [socket.create_connection(server.getsockname()) for _ in range(3)]
        receivers = [server.accept()[0] for _ in senders]
        for each in (*senders, *receivers):
            sockets.enter_context(each)
        for _ in range(10):
            received = 0
            while received < 500_000:
                readable, writable, _ = select.select(receivers, senders, [])
                for sender in writable:
                    sender.send(bytes(1 << 15), socket.MSG_DONTWAIT)
                received += sum(len(receiver.recv(1 << 20)) for receiver in readable)
            assert not any(losses(lab))
    wait_for(lambda: loss(lab) == 0, "a reading")
    merged, on_the_wire = (new - old for new, old in zip(counts(), before, strict=True))
    assert merged < 0.7 * on_the_wire
    assert [row["link"] for row in outages(lab)] == ["s1-s3"]
    assert not OF_SET_UP.search(lab.controller.log.read_text())
    lab.failures.restore("s1-s3")
    wait_for(lambda: weights(lab, "s1", "s2").get("s1-s3"), "the other path's return", every_s=1)
    lab.controller.wait_until_converged()


def test_vlans_isolate_and_links_are_tried_with_their_frames(start):
    native = PortVlans(10, frozenset({20}))
    spec = with_ports("ring,2", s1=[tagging(1, 10), native, PortVlans()], s2=[native, PortVlans()])
    lab = start(spec)
    settle(lab)
    assert pings(lab.host("h2"), lab.host("h4").IP(), "-s1472", "-Mdo")
    assert find_leaks(lab, spec.hosts) == []
    assert "MTU" not in problems(lab) and "vlan-limit" not in problems(lab)
    run("ip", "link", "set", "s1-eth1", "mtu", "1500")
    wait_for(lambda: "up to 1518 bytes" in problems(lab), "the status", timeout_s=120, every_s=1)
