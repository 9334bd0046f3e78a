"""Switches that are set up wrong, on a triangle. The status must name each fault."""

import json
import re
import shlex
import subprocess
import sys
from urllib.request import urlopen

import pytest

from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.equipment import Equipment, ip
from tests.lab.wire import at_rest, edge_interface, links, ofctl, pings, problems, without_loss

TRIANGLE = "ring,3"


def fatewise(*arguments):
    command = sys.executable, "-m", "controller_app", *arguments
    return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)


def problem_with(lab, *words, timeout_s=60):
    def found():
        lines = problems(lab).splitlines()
        return next((line for line in lines if all(word in line for word in words)), None)

    return wait_for(found, f"a problem with {words}", timeout_s, why_not=lambda: problems(lab))


def mend(problem):
    """Runs the command that it names."""
    run(*shlex.split(re.search("`(.*)`", problem)[1]))


def until_healthy(lab):
    wait_for(lambda: not problems(lab), "the problems to end", why_not=lambda: problems(lab))
    at_rest(lab)


def faults(lab):
    with urlopen(f"http://{lab.controller.client.address}/metrics") as answer:
        listing = answer.read().decode()
    return {*re.findall(r'fatewise_switch_fault{kind="(\w+)",switch="(\w+)"} 1', listing)}


@pytest.mark.parametrize("openflow", ["1.3", "1.5"])
def test_a_foreign_flow_is_named_with_the_command_that_removes_it(start, openflow):
    lab = start(TRIANGLE, controller=False, openflow=openflow)
    h1, h3 = lab.host("h1"), lab.host("h3")
    for flow in ("arp,actions=CONTROLLER", "priority=0,actions=drop", "table=9,actions=drop"):
        ofctl("add-flow", "s2", flow)
    lab.controller.start()
    lab.controller.wait_until_converged(switches=3, links=3)
    assert problems(lab).count("not ours") == 1
    mend(problem_with(lab, "s2 has a flow", "table=0,priority=32768,dl_type=0x806"))
    until_healthy(lab)
    assert pings(h1, h3.IP()) and pings(h1, lab.host("h2").IP())

    ofctl("add-flow", "s1", f"ip,nw_dst={h3.IP()},actions=drop")
    problem = problem_with(lab, "s1 has a flow", f"nw_dst={h3.IP()}")
    warning = "a foreign flow in s1 may take the packet"
    assert warning in fatewise("trace", h1.IP(), h3.IP()).stdout
    assert warning in fatewise("trace", "s1", "s3").stdout
    assert "foreign" not in fatewise("trace", h1.IP(), lab.host("h2").IP()).stdout
    mend(problem)

    for match in (
        "tcp,nw_src=10.9.0.0/16,tp_dst=80,tcp_flags=+syn-ack,dl_vlan=7,dl_vlan_pcp=1",
        "table=2,icmp6,icmp_type=135,nd_target=fe80::1,reg3=5/7,metadata=0x10/0xf0",
        "table=7,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,vlan_tci=0,arp,arp_op=1,in_port=LOCAL",
    ):
        ofctl("add-flow", "s3", f"{match},actions=drop")
    wait_for(lambda: problems(lab).count("s3 has") == 3 == problems(lab).count("`") / 2, "all")
    for problem in problems(lab).splitlines():
        mend(problem)
    until_healthy(lab)
    assert "mending" not in lab.controller.log.read_text()
    assert all("drop" in ofctl("dump-flows", "s2", f"table={n},cookie=0/-1") for n in (0, 9))


def test_a_second_controller_stays_passive_and_takes_over_without_loss(start):
    lab = start(TRIANGLE)
    (folder := lab.folder / "second").mkdir()
    second = ControllerProcess(folder, [], number=1)
    try:
        second.start()
        second.wait_until_started()
        with without_loss(lab, ("h1", "h2"), ("h3", "h1")):
            lab.connect([f"tcp:{lab.controller.listen}", f"tcp:{second.listen}"])

            def is_passive():
                status = second.get("status")
                return (status["role"], status["switches"]) == ("standby", 3)

            wait_for(is_passive, "the second to stand by")
            assert "another controller runs these switches" in second.get("status")["problems"][0]
            at_rest(lab, switches=3)
            assert "mending" not in lab.controller.log.read_text() and not problems(lab)
            lab.kill_controller()
            status = second.wait_until_converged(switches=3, links=3, hosts=3, stale_rules=0)
        assert status["problems"] == []
    finally:
        second.kill()
        print(second.log.read_text())


def test_of_two_controllers_that_get_blank_switches_at_once_one_stands_by(start):
    lab = start(TRIANGLE, controller=False)
    (folder := lab.folder / "second").mkdir()
    both = lab.controller, ControllerProcess(folder, [], number=1)
    try:
        for controller in both:
            controller.start()
        for controller in both:
            controller.wait_until_started()
        lab.connect([f"tcp:{controller.listen}" for controller in both])

        def settled():
            found = [controller.get("status") for controller in both]
            states = sorted((each["role"], each["converged"], each["switches"]) for each in found)
            return states == [("leader", True, 3), ("standby", False, 3)]

        wait_for(settled, "one to stand by", 90)
        assert pings(lab.host("h1"), lab.host("h2").IP())
    finally:
        both[1].kill()
        print(both[1].log.read_text())


def test_a_loopback_plug_is_named_and_takes_no_hosts(start):
    lab = start(TRIANGLE)
    with Equipment(lab) as equipment:
        port, plug = equipment.cable()
        equipment.plug(port, "s2")
        wait_for(lambda: f"output:{port[1:]}" in ofctl("dump-flows", "s2"), "a host port")
        with without_loss(lab, ("h1", "h2")):
            # A bridge's port in hairpin mode sends back all that the bridge passes.
            equipment.plug(plug, bridge := equipment.bridge("group_fwd_mask 0x4000"))
            ip(f"link set {plug} type bridge_slave hairpin on")
            problem = problem_with(lab, "gets back all that it sends")
            at_rest(lab)
            assert f"port {port[1:]} of s2" in problem and problems(lab) == problem
            assert pings(lab.host("h3"), lab.host("h1").IP())
        assert f"output:{port[1:]}" not in ofctl("dump-flows", "s2"), bridge
        ip(f"link set {plug} nomaster")
        until_healthy(lab)
        assert "moved" not in lab.controller.log.read_text()


@pytest.mark.parametrize("protocol", ["rstp", "stp"])
def test_the_port_that_spanning_tree_blocks_is_named_and_connect_frees_it(start, protocol):
    lab = start(TRIANGLE, controller=False)
    for bridge in lab.bridges:
        quick = "other_config:stp-max-age=6", "other_config:stp-forward-delay=4"
        run("ovs-vsctl", "set", "Bridge", bridge, f"{protocol}_enable=true", *quick)
    lab.controller.start()
    lab.controller.wait_until_converged(switches=3, links=2)
    listing = run("ovs-appctl", f"{protocol}/show")
    ((switch, number),) = re.findall(r"(s\d)-eth(\d) +alternate", listing, re.IGNORECASE)
    problem_with(lab, f"port {number} of {switch} ", "spanning tree")
    wait_for(lambda: problems(lab).count("spanning tree") == 1, "no other port to be named")
    assert f"turned {protocol.upper()} off" in fatewise("connect", *lab.bridges).stdout
    lab.controller.wait_until_converged(links=3)
    until_healthy(lab)


def test_rules_that_the_standalone_mode_has_wiped_are_explained(start):
    lab = start("linear,2")
    run("ovs-vsctl", "set-fail-mode", "s1", "standalone")
    lab.controller.wait_until_converged(switches=2)
    lab.kill_controller()
    wait_for(lambda: "cookie=0x4641" not in ofctl("dump-flows", "s1"), "the wipe")
    lab.restart_controller()
    problem_with(lab, "the rules of s1 were wiped", "fail mode standalone")


def test_a_storm_of_in_band_control_is_named_and_connect_ends_it(start):
    lab = start(TRIANGLE)
    h1, h2, address = lab.host("h1"), lab.host("h2"), "10.0.0.99"
    # A host has the address of a controller, for which the switches have hidden flows that flood.
    h2.cmd(f"ip address add {address}/8 dev {h2.defaultIntf()}")
    for bridge in lab.bridges:
        targets = f"tcp:{lab.controller.listen}", f"tcp:{address}:6653"
        run("ovs-vsctl", "remove", "Bridge", bridge, "other_config", "disable-in-band")
        run("ovs-vsctl", "set-controller", bridge, *targets)
    wait_for(lambda: "arp_spa" in run("ovs-appctl", "bridge/dump-flows", "s3"), "hidden flows", 20)
    lab.controller.wait_until_converged(switches=3)
    h2.cmd(f"ip neighbour flush all; ping -c1 -w1 -I {address} {h1.IP()}")
    problem_with(lab, "a storm", "s1-s2", "In-band")
    assert "in-band control is on" in fatewise("connect", "--check").stdout
    assert fatewise("connect", *lab.bridges).returncode == 0
    until_healthy(lab)


@pytest.mark.parametrize("fillers", [0, 3], ids=["until it is made larger", "until others go"])
def test_a_full_table_of_hosts_harms_only_further_hosts(start, fillers):
    lab = start(TRIANGLE)
    layers = lab.controller.get("status")["safety_net"]["layers"]
    for port in range(50, 50 + fillers):
        ofctl("add-flow", "s1", f"table=1,priority=0,in_port={port},actions=drop")
    limit = ofctl("dump-flows", "s1", "table=1").count("actions=")
    table = "--id=@t", "create", "Flow_Table", f"flow_limit={limit}", "overflow_policy=refuse"
    table_id = run("ovs-vsctl", "--", *table, "--", "set", "Bridge", "s1", "flow_tables:1=@t")
    h1, h2 = lab.host("h1"), lab.host("h2")
    h1.cmd(
        f"ip link add vm link {h1.defaultIntf()} type macvlan; ip address add 10.0.0.77/8 dev vm"
    )
    h1.cmd("sysctl net.ipv4.conf.all.arp_ignore=1; ip link set vm up")
    with without_loss(lab, ("h1", "h2"), ("h2", "h3")):
        h1.cmd(f"ping -c1 -w1 -I vm {h2.IP()}")
        problem = problem_with(lab, "table 1 of s1 is full")
        status = lab.controller.wait_until_converged()
        assert (status["problems"], status["safety_net"]["layers"]) == ([problem], layers)
        if fillers:
            ofctl("del-flows", "s1", "table=1,cookie=0/-1")
        else:
            run("ovs-vsctl", "set", "Flow_Table", table_id.strip(), f"flow_limit={limit + 10}")
        until_healthy(lab)
    assert pings(h1, h2.IP(), "-I", "vm")


def test_traffic_that_ends_in_a_switch_and_rules_that_keep_changing_are_named(start):
    lab = start("linear,3")
    for source, target in (("h1", "h3"), ("h2", "h1")):
        lab.stream(source, target, rate_pps=50)
    ofctl("add-flow", "s2", f"dl_dst={lab.host('h3').MAC()},actions=drop")
    ofctl("add-flow", "s1", "table=7,udp,actions=drop")
    problem_with(lab, "traffic from s1 to s3 enters", "it reaches s2, and goes no further")
    problem_with(lab, "traffic from s2 to s1 enters", "it ends at s1")
    assert {("traffic_lost", "s1"), ("traffic_lost", "s2")} <= faults(lab)
    for bridge in ("s1", "s2"):
        ofctl("del-flows", bridge, "cookie=0/-1")
    ofctl("mod-port", "s3", edge_interface(lab.host("h3")), "no-receive")
    mend(problem_with(lab, "of s3 is set to no-receive"))
    until_healthy(lab)

    def meddle():
        ofctl("del-flows", "s2", "table=2")
        return "the rules of s2 keep changing" in problems(lab)

    wait_for(meddle, "the status", every_s=0.3)
    assert all(link["state"] == "up" for link in links(lab).values())


def test_connect_sets_a_default_bridge_up_and_check_changes_nothing(alone):
    listen = str(alone.controller.listen)
    for bridge in ("br0", "br1"):
        run("ovs-vsctl", "add-br", bridge, "--", "set", "Bridge", bridge, "datapath_type=netdev")
    ip("link add p0 type veth peer name p1", "address add 192.0.2.7/24 dev br1")
    run("ovs-vsctl", "add-port", "br0", "p0", "--", "add-port", "br1", "p1")
    run("ovs-vsctl", "set", "Bridge", "br0", "protocols=OpenFlow10", "rstp_enable=true")
    run("ovs-vsctl", "set-controller", "br0", "tcp:127.0.0.1:1")
    try:
        before = run("ovs-vsctl", "show")
        checked = fatewise("connect", "--check", "--vlans", "--json")
        first, second = json.loads(checked.stdout)["bridges"]
        assert (checked.returncode, run("ovs-vsctl", "show")) == (1, before)
        wrong = "in-band", "standalone", "neither OpenFlow", "RSTP", "vlan-limit", "MTU 1500"
        assert all(word in line for word, line in zip(wrong, first["problems"], strict=True))
        assert second["name"] == "br1" and "no controller" in second["problems"][0]
        for problem in first["problems"]:
            mend(problem)
        assert fatewise("connect", "br0", "--check", "--vlans").returncode == 0

        for arguments, said in (
            (["br2", "--check"], 'no bridge "br2". Did you mean'),
            (["br0", "br1"], "br1 has no controller"),
            (["br0", "--controller=localhost:6653"], "takes an IP address"),
            ([], "name the bridges"),
        ):
            refused = fatewise("connect", *arguments)
            assert refused.returncode == 2 and said in refused.stderr
        done = fatewise("connect", "br0", "br1", "--controller", listen, "--vlans")
        assert done.returncode == 0 and "warning: br1 has the address 192.0.2.7" in done.stderr
        assert "br1: set the fail mode to secure" in done.stdout and "mtu 1504" in done.stdout
        alone.controller.wait_until_converged(switches=2)
        again = fatewise("connect", "br0", "br1", "--controller", listen)
        assert (again.stdout.count("it is set up correctly"), again.stderr) == (2, "")
        assert json.loads(fatewise("connect", "--check", "--json").stdout) == {
            "bridges": [{"name": "br0", "problems": []}, {"name": "br1", "problems": []}]
        }
    finally:
        ip("link del p0")
        run("ovs-vsctl", "del-br", "br0", "--", "del-br", "br1")
