"""Comparing failover, and people's own Mininet files, as a researcher runs them."""

import csv
import json
import signal
import subprocess

from tests.lab.test_commands import FATEWISE
from tests.lab.test_drill import by_name, drill

#: For Ryu, which the tests' own environment does not have.
APP = """
from ryu.base import app_manager
from ryu.controller import handler, ofp_event
class Learning(app_manager.RyuApp):
    OFP_VERSIONS = [4]
    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        ofp, make = switch.ofproto, switch.ofproto_parser
        normal = make.OFPInstructionActions(4, [make.OFPActionOutput(ofp.OFPP_NORMAL)])
        switch.send_msg(make.OFPFlowMod(switch, instructions=[normal]))
"""
#: h1 is on a triangle with a router. h2 is behind a second router.
ROUTED = """
from mininet.cli import CLI
from mininet.net import Mininet
net = Mininet()
h1, h2, r1, r2 = (net.addHost(name, ip=None) for name in ("h1", "h2", "r1", "r2"))
s1, s2, s3 = map(net.addSwitch, ("s1", "s2", "s3"))
for ends in ((s1, s2), (s2, s3), (s3, s1), (h1, s1), (r1, s2), (r1, r2), (r2, h2)):
    net.addLink(*ends)
net.start()
h1.cmd("ifconfig h1-eth0 10.1.0.2/24; ip route add default via 10.1.0.1")
h2.cmd("ifconfig h2-eth0 10.3.0.2/24; ip route add default via 10.3.0.1")
r1.cmd("ifconfig r1-eth0 10.1.0.1/24; ifconfig r1-eth1 10.2.0.1/24")
r2.cmd("ifconfig r2-eth0 10.2.0.2/24; ifconfig r2-eth1 10.3.0.1/24")
for router, other in ((r1, "10.2.0.2"), (r2, "10.2.0.1")):
    router.cmd("sysctl net.ipv4.ip_forward=1; ip route add default via", other)
CLI(net)
"""
#: The hosts are three links apart, and four by the other way.
RING = """
from mininet.topo import Topo
class Ring(Topo):
    def build(self):
        switches = [self.addSwitch(f"s{n}") for n in range(1, 8)]
        for ends in zip(switches, switches[1:] + switches[:1]):
            self.addLink(*ends)
        self.addLink(self.addHost("h1"), "s1")
        self.addLink(self.addHost("h2"), "s4")
"""


def hops(case, source="h1"):
    (stream,) = (each for each in case["streams"] if each["source"] == source)
    return stream["hops_before"], stream["hops_during"]


def test_the_worst_link_is_found_and_its_crankback_is_seen_on_the_wire(tmp_path):
    (tmp_path / "ring.py").write_text(RING)
    options = "--fail=worst:1", "--cases=1", "--controller-dead", "--patience=1", "--csv=runs.csv"
    found = drill(tmp_path, "ring.py", *options, "--against=reactive", "--report=out.html")
    (case,), (reactive,) = found["failures"], found["against"]["reactive"]["failures"]
    (before, there), (_, back) = hops(case), hops(case, "h2")
    assert (before, there + back) == (3, 2 * 3 + case["forecast"]["added_hops"]) == (3, 12)
    assert all(stream["delay_during_ms"] > 0 for stream in case["streams"])
    assert (found["verdict"], reactive["verdict"]) == ("passed", "failed")  # with no controller
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert [(r["subject"], r["verdict"]) for r in rows] == [
        ("Fatewise", "passed"),
        ("reactive", "failed"),
    ]
    assert "no recovery" in (tmp_path / "out.html").read_text()


def test_a_comparison_with_tcp_that_is_stopped_reports_its_runs(tmp_path):
    options = "--fail=s1-s2", "--traffic=tcp", "--by=silence", "--repeat=9", "--against=x=--bfd=100"
    command = [*FATEWISE, "drill", "ring,3", *options, "--stable-after=0.1", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        next(line for line in process.stderr if line.lstrip().startswith("3/18"))
        process.send_signal(signal.SIGINT)
        found = json.loads(process.communicate(timeout=400)[0])
    assert (process.returncode, found["complete"], found["verdict"]) == (130, False, "stopped")
    (case,), (other,) = found["failures"], found["against"]["x"]["failures"]
    assert len(case["runs_lost_ms"]) >= 2 and case["lost_ms"] == max(case["runs_lost_ms"])
    assert min(case["runs_lost_ms"]) > 100 and case["interval_ms"]
    assert all(stream["retransmitted"] for each in (case, other) for stream in each["streams"])


def test_spanning_tree_carries_nothing_on_its_spare_link_and_floods_are_no_hops(tmp_path):
    cases = by_name(drill(tmp_path, "ring,3", "--controller=rstp", "--fail=s2-s3", "--fail=s1-s2"))
    assert [case["verdict"] for case in cases.values()] == ["idle", "passed"]
    to_h2 = (s for s in cases["s1-s2"]["streams"] if {s["source"], s["target"]} == {"h1", "h2"})
    assert {(stream["hops_before"], stream["hops_during"]) for stream in to_h2} == {(1, 2)}


def test_an_app_for_ryu_runs_on_os_ken_and_one_that_cannot_start_is_left_out(tmp_path):
    (tmp_path / "mine.py").write_text(APP)
    (tmp_path / "broken.py").write_text(APP + "1 / 0\n")
    options = "--controller=mine.py", "--against=broken.py", "--stable-after=0"
    found = drill(tmp_path, "linear,2", *options)
    assert (found["verdict"], found["failures"][0]["crossing_pairs"]) == ("passed", 2)
    assert "ZeroDivisionError" in found["against"]["broken"]["failures"][0]["reason"]


def test_routers_have_their_commands_and_keep_their_routes_through_a_cut(tmp_path):
    (tmp_path / "routed.py").write_text(ROUTED)
    cases = by_name(drill(tmp_path, "routed.py", "--fail=r1-r2", "--fail=s2-r1", "--fail=s1-s2"))
    assert [case["verdict"] for case in cases.values()] == ["passed"] * 3
    assert cases["r1-r2"]["disconnected"] == cases["r1-s2"]["disconnected"] == [["h1", "h2"]]
    assert hops(cases["s1-s2"]) == (1, 2)


def test_hosts_in_different_subnets_with_no_router_are_refused_before_any_traffic(tmp_path):
    one_way = '"h2", ip="192.0.2.2/24", defaultRoute="h2-eth0")'  # h1 has no route back
    (tmp_path / "apart.py").write_text(RING.replace('"h2")', one_way))
    done = subprocess.run(
        [*FATEWISE, "drill", "apart.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2 and "Ready" not in done.stderr
    assert "no router between: h1 has 10.0.0.1/8, h2 has 192.0.2.2/24." in done.stderr
