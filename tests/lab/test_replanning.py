"""What a live controller does after a change."""

import os
import signal
from datetime import datetime
from pathlib import Path

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import (
    assert_no_complaints,
    assert_no_group_is_left_over,
    at_rest,
    busy_links,
    flowing,
    links,
    ofctl,
    outages,
    pair,
    rules,
    settle,
    until_addresses_are_known,
)
from tests.simulation.maps import LADDER, UNEQUAL


def test_a_link_that_flaps_20_times_is_one_outage_and_changes_no_rule_each_time(start):
    lab = start("ring,4", "--stable-after=8", "--splits=even")
    lab.failures.cut("s1-s2")
    at_rest(lab, links_down=1)
    before = rules(lab)
    for _ in range(20):
        lab.failures.restore("s1-s2")
        lab.controller.wait_until_converged(links_down=0)
        assert rules(lab) == before
        lab.failures.cut("s1-s2")
        lab.controller.wait_until_converged(links_down=1)
    lab.failures.restore("s1-s2")
    wait_for(lambda: pair(lab, "s1", "s2")["paths"][0]["links"] == ["s1-s2"], "the link's return")
    (outage,) = outages(lab)
    assert outage["link"] == "s1-s2"
    assert outage["up"]
    assert links(lab)["s1-s2"]["stable"]


def test_a_hundred_replans_under_traffic_lose_nothing_and_leave_nothing(start):
    lab = start(UNEQUAL, "--paths=1")
    streams = [lab.stream("w", "e", rate_pps=300), lab.stream("e", "w", rate_pps=300)]
    starts = [stream.mark() for stream in streams]
    bridge = lab.spec.bridge("a")
    # A switch that loses its controller goes on forwarding, so any loss would be the update's own.
    for _ in range(50):
        for port, way in ((1, ["w-b1", "b1-b2", "b2-e"]), (6653, ["w-a", "a-e"])):
            run("ovs-vsctl", "set-controller", bridge, f"tcp:127.0.0.1:{port}")
            wait_for(lambda way=way: pair(lab, "w", "e")["paths"][0]["links"] == way, "a new path")
    at_rest(lab)
    assert busy_links(lab, streams[0]) == ["w-a", "a-e"]
    for stream, mark in zip(streams, starts, strict=True):
        loss = stream.loss(mark)
        assert (loss.lost, loss.duplicated) == (0, 0)
    assert lab.controller.log.read_text().count("new paths") >= 100
    assert outages(lab) == []
    assert_no_group_is_left_over(lab)
    assert_no_complaints(lab)


def test_a_restart_changes_no_rule_and_leaves_other_people_s_alone(start):
    lab = start("ring,4", "--splits=even")
    ofctl("add-group", "s1", "group_id=7,type=all,bucket=output:1")
    ofctl("add-flow", "s1", "cookie=5,priority=999,udp,tp_dst=9,actions=group:7")
    until_addresses_are_known(lab)
    at_rest(lab)
    before, stream = rules(lab), lab.stream("h1", "h3", rate_pps=300)
    mark = stream.mark()
    lab.controller.kill()
    run("ovs-appctl", "vlog/set", "vconn:file:dbg")
    run("ovs-appctl", "vlog/disable-rate-limit", "vconn")
    lab.start_controller()
    at_rest(lab)
    heard = (lab.folder / "ovs-vswitchd.log").read_text()
    assert "OFPT_PACKET_OUT" in heard
    assert "_MOD " not in heard
    assert rules(lab) == before
    assert stream.loss(mark).lost == 0


def test_a_link_that_breaks_while_the_controller_is_away(start):
    lab = start(UNEQUAL)
    stream = lab.stream("w", "e")
    lab.controller.kill()
    lab.failures.cut("a-e")
    settle(lab)
    flowing(stream, packets=1000)
    returned = datetime.now().astimezone()
    lab.controller.start()
    at_rest(lab, switches=8, links_down=1)
    (outage,) = outages(lab)
    assert (outage["link"], outage["up"]) == ("a-e", "")
    assert datetime.fromisoformat(outage["down"]) > returned
    assert "w-a" not in busy_links(lab, stream)


def test_forty_switches_with_all_hosts_pinging_record_no_false_outage_in_a_replan(start):
    lab = start("gabriel/40/0", "--stable-after=1")
    hosts = lab.net.hosts
    partners = zip(hosts, hosts[17:] + hosts[:17], strict=True)
    pingers = [host.popen(["ping", "-q", "-i0.2", partner.IP()]) for host, partner in partners]
    link = pair(lab, "R0", "R20")["paths"][0]["links"][0]
    lab.failures.cut(link)
    lab.controller.wait_until_converged(links_down=1)
    lab.failures.restore(link)
    wait_for(lambda: links(lab)[link]["stable"], "a stable link")
    at_rest(lab)
    for pinger in pingers:
        pinger.send_signal(signal.SIGINT)
        assert b" 0 received" not in pinger.communicate()[0]
    assert [row["link"] for row in outages(lab)] == [link]
    assert "disconnected" not in lab.controller.log.read_text()
    assert_no_complaints(lab)


def test_a_planner_that_hangs_is_replaced(start):
    lab = start(LADDER)
    pid = lab.controller.process.pid
    others = (status for status in Path("/proc").glob("[0-9]*/status") if status.exists())
    (planner,) = (int(s.parent.name) for s in others if f"PPid:\t{pid}\n" in s.read_text())
    os.kill(planner, signal.SIGSTOP)
    for count, link in enumerate(("w-a1", "w-b1"), start=1):
        lab.failures.cut(link)
        wait_for(lambda count=count: len(outages(lab)) == count, "the outage")
    lab.controller.wait_until_converged()
    assert "the planner was restarted" in lab.controller.log.read_text()
    assert pair(lab, "w", "e")["paths"][0]["switches"] == ["w", "c1", "c2", "e"]
