"""Who may connect, and what a host can do to the controller."""

import json
import os
import re
import threading

from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from tests.lab import certificates
from tests.lab.wire import (
    Tap,
    busy_links,
    edge_interface,
    marked_frame,
    octets,
    ofctl,
    pings,
    problems,
    send,
)
from tests.pipeline.fabrics import BROADCAST


def test_with_tls_only_switches_signed_by_the_authority_get_in(start, tmp_path):
    for name, authority in (
        *(("ca", None), ("controller", "ca"), ("switch", "ca")),
        *(("other", None), ("stranger", "other")),
    ):
        certificates.certify(tmp_path, name, authority)
    lab = start("ring,3", *certificates.options("tls", tmp_path, "controller"), controller=False)
    lab.controller.start()
    lab.controller.wait_until_started()

    def show(name):
        run(
            "ovs-vsctl",
            "set-ssl",
            *(f"{tmp_path}/{f}" for f in (f"{name}.key", f"{name}.pem", "ca.pem")),
        )

    wait_for(lambda: "TLS failed" in problems(lab), "plain TCP to be refused")
    show("stranger")
    ovs.set_controllers(lab.bridges, ["ssl:127.0.0.1:6653"])
    wait_for(lambda: "certificate verify failed" in problems(lab), "the stranger to be refused")
    assert lab.controller.get("status")["switches"] == 0
    run("ovs-vsctl", "del-ssl")
    show("switch")
    lab.start_controller()
    assert lab.net.ping(timeout="5") == 0
    lab.failures.cut("s3")
    lab.controller.wait_until_converged(switches=2, links_down=2)
    assert "Traceback" not in lab.controller.log.read_text()


def test_a_declared_host_port_never_becomes_a_link(start):
    lab = start("ring,3", controller=False)
    file = lab.folder / "topology.json"
    topology = json.loads(file.read_text())
    topology["switches"]["s2"]["host_ports"] = [3]
    file.write_text(json.dumps(topology))
    with Tap() as tap:  # two hosts in league: one passes its probes to the other, to send in
        lab.start_controller()
        tap.sent(b"dpid:", until=lambda seen: edge_interface(lab.host("h1")) in seen, quiet_s=0)
        tap.frames.clear()
        seen = tap.sent(b"dpid:", lambda seen: edge_interface(lab.host("h1")) in seen, quiet_s=0)
        assert edge_interface(lab.host("h2")) not in seen
    probe = next(
        f for at, f in tap.frames if at == edge_interface(lab.host("h1")) and b"dpid:" in f
    )
    send(lab.host("h2"), probe)
    assert pings(lab.host("h2"), lab.host("h1").IP())
    assert lab.controller.wait_until_converged()["links"] == 3


def test_a_noisy_host_is_limited_and_a_failover_goes_ahead(start):
    lab = start("ring,4", "--hosts-per-port=20", "--paths=1", "--backup=none")
    stream, noisy = lab.stream("h1", "h2"), lab.host("h1")
    lldp = octets("01:80:c2:00:00:0e") + octets(noisy.MAC()) + b"\x88\xcc" + bytes(60)
    done = threading.Event()

    def flood():
        while not done.wait(0.01):
            made_up = (f"02:{os.urandom(5).hex(':')}" for _ in range(50))
            send_frames(
                noisy, [*(marked_frame(mac, BROADCAST)[0] for mac in made_up), *[lldp] * 50]
            )

    (flooding := threading.Thread(target=flood)).start()
    try:
        wait_for(lambda: "--hosts-per-port" in problems(lab), "the limit to be reached")
        lab.failures.cut("s1-s2")
        assert lab.controller.wait_until_converged(links_down=1)["hosts"] == 20 + 3
        assert len(busy_links(lab, stream)) == 3
    finally:
        done.set()
        flooding.join()
    run("ovs-appctl", "revalidator/wait")
    meter = ofctl("meter-stats", "s1", "meter=0x4004")
    came, seconds, dropped = (
        float(re.search(rf"{label}:([\d.]+)", meter)[1])
        for label in ("packet_in_count", "duration", "0: packet_count")
    )
    assert dropped > 0
    assert came - dropped <= 50 * (seconds + 1) + 100
