"""`whatif --traffic`, against the ports' counters."""

import json
import re
from pathlib import Path

import pytest

from controller_app.launch import module_command
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.traffic import udp_socket
from tests.lab.wire import at_rest, settle

EXAMPLE = Path(__file__).parents[2] / "examples/net.yaml"
#: Few enough paths that some failures need the safety net, and none that depends on a hash.
PATHS = "--strategy=shortest", "--paths=1", "--backup=ssr"
#: In packets, which stand for Mbit/s.
DEMANDS = {("ams", "vie"): 600, ("vie", "lon"): 400, ("par", "ham"): 200}
#: The most that a port may carry of other frames, such as ARP.
CHATTER = 40


def send(lab, source, target, packets):
    """Each once the last has arrived, so that no queue drops one."""
    with udp_socket(lab.host(source)) as sender, udp_socket(lab.host(target), 0) as receiver:
        receiver.settimeout(60)
        for _ in range(packets):
            sender.sendto(b"x", receiver.getsockname())
            receiver.recv(1)


def test_loads_are_those_of_the_ports_by_paths_by_crankback_and_by_the_net(start, tmp_path):
    (matrix := tmp_path / "matrix.csv").write_text(
        "".join(f"{source},{target},{count}\n" for (source, target), count in DEMANDS.items())
    )
    (net := tmp_path / "net.yaml").write_text(re.sub(r"domain: \w+, ", "", EXAMPLE.read_text()))
    lab = start(str(net), *PATHS)
    for host in lab.net.hosts:
        host.cmd("sysctl -qw net.ipv6.conf.all.disable_ipv6=1")
    for pair in DEMANDS:
        send(lab, *pair, 1)
    at_rest(lab)
    lab.controller.kill()
    ends = [end for k in lab.spec.topology.links for end in lab.spec.interfaces(k).values()]
    for failed in (["fra-vie"], ["fra-vie", "zrh-vie", "ams-ham"], ["ams-fra", "ams-ham"]):
        asked = "whatif", str(net), f"--traffic={matrix}", *PATHS, *(f"--fail={k}" for k in failed)
        found = json.loads(run(*module_command("controller_app"), *asked, "--json"))
        expected = dict.fromkeys(ends, 0)
        expected |= {lab.spec.interfaces(k["link"])[k["from"]]: k["mbps"] for k in found["loads"]}
        lab.failures.cut(*failed)
        settle(lab)
        before = lab.frames_sent()
        for pair, packets in DEMANDS.items():
            send(lab, *pair, packets)
        after = lab.frames_sent()
        counted = {end: after[end] - before[end] for end in ends}
        assert counted == pytest.approx(expected, abs=CHATTER), failed
        assert found["lost_mbps"] == 0
        lab.failures.restore(*failed)
