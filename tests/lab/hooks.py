"""Flows such as an app would add, which count marked frames and let them go on."""

import re

from mininet_topos.emulation.isolation import run
from tests.lab.wire import Tap, at_hosts, edge_interface, marked_frame, ofctl, send


def count_marked_frames(bridges):
    for bridge in bridges:
        for table in (0, 7):
            flow = f"table={table},priority=50,dl_type=0x88b5,actions=goto_table:{table + 1}"
            ofctl("add-flow", bridge, f"cookie=7,{flow}")


def counts(bridges):
    """By bridge and table, where there are any."""
    for _ in range(2):
        run("ovs-appctl", "revalidator/wait")
    return {
        (bridge, int(table)): int(packets)
        for bridge in bridges
        for table, packets in re.findall(
            r"table=(\d+), n_packets=([1-9]\d*)", ofctl("dump-flows", bridge, "cookie=7/-1")
        )
    }


def arrives(lab, source, target, frame=None, mark=None):
    """Returns the hosts that have got it."""
    if not frame:
        frame, mark = marked_frame(lab.host(source).MAC(), lab.host(target).MAC())
    with Tap() as tap:
        send(lab.host(source), frame)
        return at_hosts(lab, tap.sent(mark, lambda seen: edge_interface(lab.host(target)) in seen))
