"""Labs with VLANs, and following tagged frames through them."""

import json
import signal
import socket
from contextlib import contextmanager
from dataclasses import replace

from controller_app.control.discovery.frames import split_tag, tagged
from controller_app.network.vlans import PortVlans
from mininet_topos.custom import layout_of
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.vlans import trunk_of
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.lab.wire import (
    Tap,
    at_rest,
    marked_frame,
    send,
    settle,
)
from tests.pipeline.fabrics import BROADCAST


def with_ports(source, **ports):
    """The lab's topology with a host on each of these ports, by switch."""
    topology = load_spec(source).topology
    switches = {
        name: replace(switch, ports=tuple(enumerate(ports.get(name, ()))))
        for name, switch in topology.switches.items()
    }
    topology = replace(topology, switches=switches)
    return LabSpec.wired(layout_of(topology), topology)


def exits(lab, mark, expected):
    """The hosts at whose ports the mark has left, each with the tags that it had."""
    hosts = {lab.spec.edge_interface(host): host for host in lab.spec.hosts}

    def tags(frame):
        tag, rest = split_tag(frame)
        return [] if rest is frame else [tag, *tags(rest)]

    @contextmanager
    def watching():
        with Tap() as tap:
            yield (found := {})
            tap.sent(mark, lambda seen: {hosts.get(at) for at in seen} >= {*expected})
        found |= {hosts[at]: tags(f) for at, f in tap.frames if mark in f and at in hosts}

    return watching()


def flood(lab, source, expected, *tags):
    frame, mark = marked_frame(lab.host(source).MAC(), BROADCAST)
    for tag in reversed(tags):
        frame = tagged(frame, tag)
    with exits(lab, mark, expected) as found:
        if lab.spec.topology.has_vlans and lab.spec.port_vlans(source).tagged:
            with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
                raw.sendto(frame, (trunk_of(source), 0))
        else:
            send(lab.host(source), frame)
    return found


def assert_flood_reaches(lab, source, expected, *tags):
    assert flood(lab, source, expected, *tags) == expected


def reload(lab, change):
    file, before = lab.folder / "topology.json", lab.controller.get("status")["revision"]
    topology = json.loads(file.read_text())
    change(topology["switches"])
    file.write_text(json.dumps(topology))
    lab.controller.process.send_signal(signal.SIGHUP)
    wait_for(lambda: lab.controller.get("status")["revision"] > before, "the new file")
    at_rest(lab)
    settle(lab)


def set_vlan_limit(limit):
    run("ovs-vsctl", "set", "Open_vSwitch", ".", f"other_config:vlan-limit={limit}")


def hide_vlans(lab):
    """Before the controller starts: the hosts keep their tags, in a flat network."""
    file = lab.folder / "topology.json"
    topology = json.loads(file.read_text())
    for switch in topology["switches"].values():
        switch.pop("ports", None)
    file.write_text(json.dumps(topology))
    set_vlan_limit(1)


def tagging(*vlans):
    return PortVlans(None, frozenset(vlans))
