"""Switches that misbehave, or cannot do what is needed."""

import socket
import struct

from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.proxy import GROUP_MOD, MULTIPART_REPLY, Proxy
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import (
    assert_no_complaints,
    assert_no_group_is_left_over,
    at_rest,
    busy_links,
    ofctl,
    outages,
    pair,
    problems,
    rules,
    without_loss,
)
from tests.simulation.maps import UNEQUAL

ONE_PATH = ("--paths=1", "--backup=none", "--stable-after=0.1")
GROUP_MOD_FAILED, PACKET_OUT, BAD_OUT_PORT = 6, 13, (2, 4)


def way(lab):
    return pair(lab, "w", "e")["paths"][0]["links"][0]


def test_rules_changed_by_hand_are_mended_and_other_people_s_are_left_alone(start):
    lab = start("ring,3")
    ofctl("add-group", "s1", "group_id=7,type=all,bucket=output:1")
    ofctl("add-meter", "s1", "meter=7,kbps,band=type=drop,rate=5")
    ofctl("add-flow", "s1", "cookie=5,priority=999,udp,tp_dst=9,actions=group:7")
    ofctl("del-flows", "s1", "table=4")
    ofctl("mod-flows", "s2", "table=8,actions=set_queue:1")
    ofctl("mod-group", "s2", "group_id=0x46410000,type=indirect,bucket=output:77")
    ofctl("mod-meter", "s2", "meter=0x4000,kbps,band=type=drop,rate=5")
    ofctl("add-flow", "s3", "cookie=0x4641544500000001,table=4,priority=500,ip,actions=drop")
    ofctl("add-group", "s3", "group_id=0x4641ffff,type=indirect,bucket=output:1")
    wait_for(lambda: tables_match_the_plan(lab), "the rules to be mended")
    assert lab.net.ping(timeout="5") == 0
    assert sum("priority=999" in rule for rule in rules(lab)) == 1
    assert "meter=7 " in ofctl("dump-meters", "s1")
    assert_no_group_is_left_over(lab)
    assert "mending the rules of switch s2" in lab.controller.log.read_text()


def test_a_switch_that_stops_reading_holds_up_no_other(start):
    lab = start(UNEQUAL, *ONE_PATH, controller=False)
    proxy = Proxy(lab.spec.bridge("b1"))
    lab.start_controller()
    stream = lab.stream("w", "e")
    proxy.reading.clear()
    lab.failures.cut("a-e")  # and the next best way is through that switch
    wait_for(lambda: way(lab) == "w-c1", "the way around both")
    assert problems(lab) == "switch b1 does not answer"
    assert busy_links(lab, stream)[0] == "w-c1"
    with without_loss(lab, ("w", "e")):
        proxy.reading.set()
        wait_for(lambda: way(lab) == "w-b1", "the switch's return")
        at_rest(lab)
    assert [row["link"] for row in outages(lab)] == ["a-e"]


def test_a_full_table_is_reported_gets_no_traffic_and_is_tried_again(start):
    lab = start(UNEQUAL, *ONE_PATH)
    lab.failures.cut("a-e")
    at_rest(lab, links_down=1)
    bridge = lab.spec.bridge("a")
    limit = "--id=@t create Flow_Table flow_limit=1 overflow_policy=refuse"
    run("ovs-vsctl", "--", *limit.split(), "--", "set", "Bridge", bridge, "flow_tables:4=@t")
    with without_loss(lab, ("w", "e"), ("e", "w")):
        lab.failures.restore("a-e")
        wait_for(lambda: "TABLE_FULL" in problems(lab), "the refusal")
        assert problems(lab).startswith("switch a refused a rule")
        assert not lab.controller.get("status")["converged"]
        assert way(lab) == "w-b1"
        run("ovs-vsctl", "clear", "Bridge", bridge, "flow_tables")
        wait_for(lambda: way(lab) == "w-a", "the next try")
        at_rest(lab)
    assert not problems(lab)


def test_a_port_that_is_deleted_under_a_probe_changes_nothing_else(start):
    lab = start("ring,3", controller=False)

    def refusal(message):
        """Open vSwitch drops a frame for a port that it lacks. Other switches refuse it."""
        if message[1] == PACKET_OUT and struct.pack("!HHI", 0, 16, 77) in message[:48]:
            run("ovs-vsctl", "--if-exists", "del-port", "spare")
            return BAD_OUT_PORT
        return None

    Proxy("s1", refusal=refusal)
    lab.start_controller()
    at_rest(lab)
    before, get = rules(lab), lab.controller.get
    with without_loss(lab, ("h1", "h2"), ("h3", "h1")):
        run("ip", "link", "add", "spare", "up", "type", "veth", "peer", "name", "far")
        run("ip", "link", "set", "far", "up")
        number = "set", "Interface", "spare", "ofport_request=77"
        run("ovs-vsctl", "add-port", "s1", "spare", "--", *number)
        wait_for(lambda: get("switches")["switches"][0]["errors"], "the switch's error")
        at_rest(lab)
        wait_for(lambda: rules(lab) == before, "the port's rules to go")
    assert lab.controller.wait_until_converged()["safety_net"]["layers"] == 8
    assert_no_complaints(lab)


def test_switches_that_cannot_serve_are_refused_with_the_reason(start):
    lab = start("ring,3", controller=False)
    run("ovs-vsctl", "set", "Bridge", "s1", "protocols=OpenFlow13,OpenFlow14")
    lab.start_controller()
    assert [s["openflow"] for s in lab.controller.get("switches")["switches"]] == [
        "1.3",
        "1.5",
        "1.5",
    ]

    with without_loss(lab, ("h1", "h2")):
        for bridge, setting in (
            ("old", "protocols=OpenFlow10,OpenFlow12"),
            ("twin", "other-config:datapath-id=0000000000000002"),
        ):
            settings = "datapath_type=netdev", "fail_mode=secure", setting
            run("ovs-vsctl", "add-br", bridge, "--", "set", "Bridge", bridge, *settings)
        ovs.set_controllers(["old", "twin"], ["tcp:127.0.0.1:6653"])
        for reason in (
            "it offers OpenFlow 1.0 and 1.2, and needs 1.3 or 1.5",
            "0000000000000002 at 127.0.0.1 is refused: another switch with that dpid",
        ):
            wait_for(lambda reason=reason: reason in problems(lab), reason)
        with socket.create_connection(("127.0.0.1", 6653)) as browser:
            browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
            wait_for(lambda: "does not speak OpenFlow" in problems(lab), "the stranger's refusal")
    assert lab.controller.wait_until_converged()["switches"] == 3
    assert "cookie" not in ofctl("dump-flows", "twin")
    assert "Traceback" not in lab.controller.log.read_text()


def advertising(types, capabilities):
    def on_answer(message):
        features = message[1] == MULTIPART_REPLY and message[9] == 8
        claim = struct.pack("!II", types, capabilities)
        return message[:16] + claim + message[24:] if features else message

    return on_answer


def refusing_groups(code, kinds=range(4), chained=False):
    def refusal(message):
        added = message[1] == GROUP_MOD and message[9] == 0 and message[10] in kinds
        has_group_action = b"\0\x16\0\x08FA" in message
        return (GROUP_MOD_FAILED, code) if added and (has_group_action or not chained) else None

    return refusal


def test_groups_that_a_switch_does_not_advertise_are_tried(start):
    lab = start("ring,2", openflow="1.3", controller=False)
    # So does ofsoftswitch13: the types' numbers in place of their bits, and only weights.
    Proxy("s1", on_answer=advertising(0 | 1 | 2 | 3, 1))
    lab.start_controller()
    assert lab.net.ping(timeout="5") == 0
    at_rest(lab)
    assert_no_group_is_left_over(lab)
    assert_no_complaints(lab)

    bad_type, no_chaining, out_of_groups = 10, 5, 3
    lacks = {
        "plain": (advertising(7, 7), refusing_groups(bad_type, [3])),
        "flat": (advertising(15, 1), refusing_groups(no_chaining, chained=True)),
        "shallow": (advertising(15, 1), refusing_groups(no_chaining, [1], chained=True)),
        "full": (advertising(3, 1), refusing_groups(out_of_groups)),
    }
    for dpid, (bridge, (on_answer, refusal)) in enumerate(lacks.items(), start=6):
        settings = (
            "datapath_type=netdev",
            "fail_mode=secure",
            f"other-config:datapath-id={dpid:016}",
        )
        run("ovs-vsctl", "add-br", bridge, "--", "set", "Bridge", bridge, *settings)
        Proxy(bridge, on_answer=on_answer, refusal=refusal)
    for reason in (
        "06 at 127.0.0.1 is refused: it has no fast-failover groups (OFPGMFC_BAD_TYPE",
        "07 at 127.0.0.1 is refused: it cannot chain groups (OFPGMFC_CHAINING_UNSUPPORTED",
        "08 at 127.0.0.1 is refused: it cannot chain groups three deep",
    ):
        wait_for(lambda reason=reason: reason in problems(lab), reason)
    lab.controller.wait_until_converged(switches=3)  # a full table says nothing of what it can do
    for bridge in lacks:
        wait_for(lambda b=bridge: "group_id" not in ofctl("dump-groups", b), "the trial's end")
