"""A year's ordinary jobs, through the command: backups, a new switch, and looking up a host."""

import json
import signal
from contextlib import ExitStack

import pytest

from controller_app.launch import module_command
from mininet_topos.emulation.etcd import EtcdProcess
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.equipment import Equipment, ip
from tests.lab.pair import start_pair, wait_until_following
from tests.lab.tables import tables_match_the_plan
from tests.lab.test_standby import ETCD, fail_once, take_over
from tests.lab.wire import (
    at_rest,
    busy_links,
    edge_interface,
    links,
    marked_frame,
    outages,
    problems,
    reserve,
    send,
    without_loss,
)
from tests.simulation.maps import layout

QUICK = "--stable-after=0.1", "--splits=even"


def fatewise(*words):
    return json.loads(run(*module_command("controller_app"), *map(str, words), "--json"))


def operators_view(controller):
    reservations = controller.get("reservations")["reservations"]
    drains = [(drain["name"], drain["reason"]) for drain in controller.get("drains")["drains"]]
    return controller.get("history"), drains, [(each["id"], each["state"]) for each in reservations]


def back_up_and_change(lab, file, *where):
    """Returns what was backed up. The switches then have other paths, under the same tags too."""
    fail_once(lab, "s1-s2")
    made = reserve(lab, "h1", "h3", mbps=100, protection="none")
    lab.controller.client.request("POST", "drains", {"name": "s2-s3", "reason": "splicing"})
    at_rest(lab)
    then = operators_view(lab.controller)
    with without_loss(lab, ("h1", "h3"), ("h2", "h4")):
        wait_for(lambda: fatewise("backup", file, *where)["drains"], "a backup with the drain")
    lab.controller.client.request("DELETE", "drains/s2-s3")
    lab.controller.client.request("DELETE", f"reservations/{made['id']}")
    fail_once(lab, "s3-s4")
    lab.controller.client.request("POST", "drains", {"name": "s4-s1"})
    at_rest(lab)
    return then


def test_a_restore_under_traffic_loses_nothing(start, tmp_path):
    lab = start("ring,4", *QUICK)
    then = back_up_and_change(lab, file := tmp_path / "backup")
    with without_loss(lab, ("h1", "h3"), ("h2", "h4"), ("h3", "h2")):
        lab.controller.kill()
        fatewise("restore", file, f"--state={lab.controller.state}")
        lab.restart_controller()
        at_rest(lab)
    assert (operators_view(lab.controller), problems(lab)) == (then, "")
    assert tables_match_the_plan(lab)
    assert "restored from a backup" in str(lab.controller.get("events"))


def test_a_standby_s_backup_is_restored_over_etcd_and_the_other_s_copy(start, tmp_path):
    with ExitStack() as stack:
        stack.callback(EtcdProcess(tmp_path).kill)
        lab = start("ring,4", *QUICK, controller=False)
        stack.callback((standby := start_pair(lab, ETCD, ETCD)).kill)
        stack.callback(lab.controller.kill)
        then = back_up_and_change(lab, file := tmp_path / "backup", "--http=8081")
        with without_loss(lab, ("h1", "h3"), ("h2", "h4"), ("h3", "h2")):
            standby.kill()
            fatewise("restore", file, f"--state={standby.state}")
            standby.start()
            wait_until_following(lab, standby)
            assert "a restored backup is waiting" in str(standby.get("status")["problems"])
            lab.controller.process.terminate()
            former = take_over(lab, standby)
            assert (operators_view(standby), problems(lab)) == (then, "")
            former.kill()
            former.start()
            wait_until_following(lab, former)
            wait_for(lambda: operators_view(former) == then, "the other to follow")
            standby.process.terminate()
            take_over(lab, former)
            assert operators_view(former) == then

            former.client.request("DELETE", "drains/s2-s3")
            for controller in (former, standby):  # this time on both
                controller.kill()
                fatewise("restore", file, f"--state={controller.state}")
            former.start()
            take_over(lab, former)
            standby.start()
            wait_until_following(lab, standby)
            wait_for(lambda: not standby.get("status")["problems"], "its backup to be dropped")
            assert operators_view(former) == then


@pytest.mark.parametrize("with_file", [True, False], ids=["a file", "no file"])
def test_a_switch_is_replaced_with_its_drain_its_history_and_its_quiet_host(start, with_file):
    network = layout("s1-s2 s1-s3 s2-s4 s4-s3", hosts="s1 s2 s3")
    lab = start(network, *QUICK, controller=False)
    lab.controller.arguments = lab.controller.arguments[not with_file :]
    lab.start_controller()
    fail_once(lab, "s1-s2")
    made, names, history = reserve(lab, "h2", "h1", mbps=1), links(lab).keys(), outages(lab)
    quiet, through = lab.stream("h2", "h1", rate_pps=200), lab.stream("h2", "h3", flows=16)
    fatewise("drain", "s1", "--force", "--reason=its fan")
    ports = [lab.spec.interfaces(link)["s1"] for link in ("s1-s2", "s1-s3")]
    ports.append(edge_interface(lab.host("h1")))
    kind = run("ovs-vsctl", "get", "Bridge", "s1", "datapath_type").strip()
    ip(*(f"link set {port} down" for port in ports))
    run("ovs-vsctl", "del-br", "s1")
    lab.controller.wait_until_converged(switches=3)
    if with_file:
        file = json.loads((path := lab.folder / "topology.json").read_text())
        file["switches"]["s1"]["dpid"] = 0x99
        path.write_text(json.dumps(file))
        lab.controller.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "reloaded" in str(lab.controller.get("events")), "the reload")

    settings = f"datapath_type={kind}", "fail_mode=secure", f"other-config:datapath-id={0x99:016x}"
    adding = (
        f"-- add-port s1 {p} -- set Interface {p} ofport_request={9 - n}"
        for n, p in enumerate(ports)
    )
    run(
        "ovs-vsctl",
        "add-br",
        "s1",
        "--",
        "set",
        "Bridge",
        "s1",
        *settings,
        *" ".join(adding).split(),
    )
    ip(*(f"link set {port} up" for port in ports))
    with without_loss(lab, ("h2", "h3")):
        mark = quiet.mark()
        run("ovs-vsctl", "set-controller", "s1", "tcp:127.0.0.1:6653")
        wait_for(lambda: quiet.arrived_since(mark), "the quiet host to be reached", every_s=0.01)
        at_rest(lab, switches=4, links=4, links_drained=2, hosts=3)
    quiet.stop()
    assert not {"s1-s2", "s1-s3"} & {*busy_links(lab, through)}
    assert (links(lab).keys(), outages(lab)) == (names, history)
    assert [(h["switch"], h["port"]) for h in fatewise("hosts", "10.0.0.1")["hosts"]] == [("s1", 7)]
    assert [(d["name"], d["reason"]) for d in fatewise("drain")["drains"]] == [("s1", "its fan")]
    fatewise("drain", "s1", "--undo")
    reservation = f"reservations/{made['id']}"
    wait_for(lambda: lab.controller.client.request("GET", reservation)["state"] == "active", "it")
    assert (fatewise("forget")["gone"], problems(lab)) == ([], "")


def test_addresses_that_hosts_get_later_are_learned_and_outlast_a_restart(start):
    """As by DHCP and SLAAC: the host is known before it has any."""
    lab = start("ring,3")
    with Equipment(lab) as equipment:
        host = equipment.host("s2", ipv6=True)
        interface = host.defaultIntf()
        host.cmd(f"ip -4 address flush dev {interface}")

        def addresses():
            found = lab.controller.get("hosts", search=host.MAC())["hosts"]
            return [[a for a in each["addresses"] if "fe80" not in a] for each in found]

        discover = marked_frame(host.MAC(), "ff:ff:ff:ff:ff:ff")[0]
        wait_for(lambda: send(host, discover) or addresses() == [[]], "the host to be known")
        at_rest(lab)
        host.cmd(f"ip address add 2001:db8::7/64 dev {interface}")  # which it first tries out
        host.cmd(f"ip address add 10.0.0.77/8 dev {interface}; ping -c1 -w10 10.0.0.1")
        wait_for(lambda: addresses() == [["10.0.0.77", "2001:db8::7"]], "its addresses")
        lab.controller.kill()
        lab.restart_controller()
        assert addresses() == [["10.0.0.77", "2001:db8::7"]]
        ip(f"link set {host.port} down")
        said = f"of s2 is down, with host {host.MAC()}"
        wait_for(lambda: said in str(fatewise("events", "--since=1h", "--link=s2")), "the event")
        assert "no controller was in charge" in str(lab.controller.get("events"))
