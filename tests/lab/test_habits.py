"""What people do every day with their own Mininet must teach the controller nothing."""

import json
import signal
import subprocess
import time

import pytest

from controller_app.errors import FatewiseError
from controller_app.launch import module_command
from mininet_topos.custom import LayoutTopo, ring
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.own_mininet import own_mininet
from tests.lab.wire import (
    at_rest,
    flowing,
    links,
    outages,
    pair,
    pings,
    reserve,
    until_all_is_stable,
)
from tests.simulation.maps import LADDER, layout


def groups(lab):
    return lab.controller.get("risks")["risks"]


def test_three_runs_of_mininet_leave_no_outage_and_a_fourth_with_other_wiring_stands_alone(alone):
    controller, paths = alone.controller, []
    for _ in range(3):
        with own_mininet(LayoutTopo(ring(6)), autoSetMacs=True) as net:
            controller.wait_until_converged(switches=6, links=6, links_down=0)
            assert pings(net["h1"], net["h4"].IP())
            paths.append([path["switches"] for path in pair(alone, "s1", "s4")["paths"]])
            asked = {"source": net["h1"].IP(), "target": net["h4"].IP(), "mbps": 1}
            granted = controller.client.request("POST", "reservations", asked)
            controller.client.request("DELETE", f"reservations/{granted['id']}")
        wait_for(lambda: not controller.get("status")["switches"], "the switches to leave")
    assert (outages(alone), groups(alone)) == ([], [])
    assert len(paths[0]) == 2
    assert paths == [paths[0]] * 3

    # h2 is silent, and on the port of s3 that led to s4.
    with own_mininet(LayoutTopo(layout("s1-s2 s2-s3", hosts="s1 s3"))) as net:
        controller.wait_until_converged(switches=3, links=2, links_down=0)
        assert pings(net["h1"], net["h2"].IP())
        assert (sorted(links(alone)), outages(alone)) == (["s1-s2", "s2-s3"], [])
        assert controller.get("status")["hosts"] == 2

        def forget(*words):
            command = [*module_command("controller_app"), "forget", "--json", *words]
            return subprocess.run(command, capture_output=True, text=True)

        assert "in use" in forget("s1-s2").stderr
        assert "s5-s6" in [part["name"] for part in json.loads(forget("--all").stdout)["forgotten"]]
        assert json.loads(forget().stdout)["gone"] == []
        assert pings(net["h2"], net["h1"].IP())


def test_restarts_with_two_links_down_couple_nothing_and_a_pause_hides_what_happened_in_it(start):
    lab = start(LADDER, "--stable-after=0.1")
    for count, link in enumerate(("w-a1", "b2-e"), start=1):
        lab.failures.cut(link)
        lab.controller.wait_until_converged(links_down=count)
    for _ in range(3):
        lab.controller.kill()
        lab.controller.start()
        lab.controller.wait_until_started()
        lab.connect()  # sooner than the switches would try again
        lab.controller.wait_until_converged(switches=8, links_down=2)
    lab.failures.restore("w-a1", "b2-e")
    until_all_is_stable(lab)
    assert (len(before := outages(lab)), groups(lab)) == (2, [])

    lab.controller.process.send_signal(signal.SIGSTOP)
    lab.failures.flap(["c1-c2"], times=2, period_s=1)
    time.sleep(0.5)  # the pause itself
    lab.controller.process.send_signal(signal.SIGCONT)
    until_all_is_stable(lab)
    assert pings(lab.host("w"), lab.host("e").IP())
    assert outages(lab) == before


def test_a_stopped_switch_is_an_outage_and_a_lost_connection_is_not(start):
    lab = start("ring,4")
    stream = lab.stream("h1", "h3", flows=16)
    run("ovs-vsctl", "set-controller", "s2", "tcp:127.0.0.1:9")
    lab.controller.wait_until_converged(switches=3)
    flowing(stream, packets=2000)
    assert (links(lab)["s1-s2"]["state"], outages(lab)) == ("unknown", [])

    lab.net["s2"].stop(deleteIntfs=False)  # which is `switch s2 stop`
    lab.controller.wait_until_converged(links_down=2)
    wait_for(lambda: not stream.loss(max(0, stream.mark() - 200)).lost, "traffic to go round it")
    assert {row["link"] for row in outages(lab)} == {"s1-s2", "s2-s3"}


def test_a_port_that_is_added_again_keeps_its_link_s_drain_and_capacity(start):
    lab = start("multihomed,2,2", "--stable-after=0.1")
    lab.controller.client.request("POST", "drains", {"name": "site1-isp1", "force": True})
    interface, bridge = lab.spec.interfaces("site1-isp1")["site1"], lab.spec.bridge("site1")
    run("ovs-vsctl", "del-port", interface)
    number = "set", "Interface", interface, "ofport_request=9"
    run("ovs-vsctl", "add-port", bridge, interface, "--", *number)
    wait_for(lambda: 9 in links(lab).get("site1-isp1", {}).get("ports", ()), "the link's return")
    at_rest(lab, links=4, links_drained=1)
    assert links(lab)["site1-isp1"]["capacity_mbps"] == 10
    lab.controller.client.request("DELETE", "drains/site1-isp1")
    until_all_is_stable(lab)
    with pytest.raises(FatewiseError, match="Mbit/s"):
        reserve(lab, "site1", "site2", 500, protection="none")
    assert reserve(lab, "site1", "site2", 5)["state"] == "active"
