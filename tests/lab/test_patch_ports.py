"""What `status` says of patch ports, against what they deliver."""

from contextlib import contextmanager
from functools import partial
from itertools import pairwise

from mininet.link import Link, OVSLink
from mininet.net import Mininet
from mininet.node import OVSSwitch

from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import announce_until_known
from tests.lab.wire import Tap, edge_interface, marked_frame, send


@contextmanager
def patched(folder, rows, hosts, *arguments, veth=()):
    """Rows of bridges, by number. Their links are patch ports, but for those in `veth`."""
    controller = ControllerProcess(folder, arguments)
    controller.start()
    with ovs.private_open_vswitch(folder):
        Mininet.inited = True  # or it would change the whole machine's sysctls
        datapath = "kernel" if ovs.has_kernel_datapath() else "user"
        switch = partial(OVSSwitch, datapath=datapath, batch=True)
        net = Mininet(switch=switch, controller=None, autoSetMacs=True)
        bridges = {n: net.addSwitch(f"s{n}") for n in sorted({n for row in rows for n in row})}
        links = [ends for row in rows for ends in pairwise(row)]
        for ends in links:
            net.addLink(*map(bridges.get, ends), cls=Link if ends in veth else OVSLink)
        for number in hosts:
            net.addLink(net.addHost(f"h{number}"), bridges[number])
        try:
            net.start()
            controller.wait_until_started()
            ovs.set_controllers(map(str, bridges.values()), [f"tcp:{controller.listen}"])
            controller.wait_until_converged(links=len(links))
            announce_until_known(controller, net.hosts)
            controller.wait_until_converged(hosts=len(hosts))
            yield net, controller
        finally:
            controller.kill()
            net.stop()


def assert_arrives(net, source, target):
    frame, mark = marked_frame(net[source].MAC(), net[target].MAC())
    with Tap() as tap:
        send(net[source], frame)
        tap.sent(mark, until=lambda seen: edge_interface(net[target]) in seen)


def is_too_deep(net, source, target):
    """By Open vSwitch's own account, with the recirculation after the hash."""
    edge = net[source].defaultIntf().link.intf2
    frame = f"in_port={edge.name},dl_src={net[source].MAC()},dl_dst={net[target].MAC()},dp_hash=1"
    return "over max translation depth" in run("ovs-appctl", "ofproto/trace", edge.node.name, frame)


def test_status_names_exactly_the_pairs_that_are_too_many_patch_links_apart(tmp_path):
    # From s2 it is 20 patch links to s22, and as many and a veth to s23.
    hosts = [1, 2, 21, 22, 23]
    with patched(tmp_path, [range(1, 24)], hosts, veth=[(22, 23)]) as (net, controller):
        status = run(*controller.command, "status")
        assert "problem: traffic is lost between s1 and s22, s1 and s23: " in status
        assert "after 20 patch links in a row" in status
        for pair in (("h1", "h21"), ("h2", "h22"), ("h22", "h2"), ("h2", "h23"), ("h23", "h2")):
            assert_arrives(net, *pair)
        assert is_too_deep(net, "h1", "h22")
        assert is_too_deep(net, "h1", "h23")


def test_status_notes_a_pair_whose_crankback_would_be_too_long(tmp_path):
    # Nine links on either side, or seven: the frame turns at the last one.
    rows = [range(1, 11), [1, *range(11, 19), 10], range(21, 29), [21, *range(29, 35), 28]]
    arguments = "--paths=1", "--max-stretch=9"
    with patched(tmp_path, rows, [1, 10, 21, 28], *arguments) as (net, controller):
        status = controller.get("status")
        assert not [text for text in status["problems"] if "patch" in text]
        assert "failover may need the controller between s1 and s10: " in status["notes"][0]
        primaries = [
            controller.get("paths", source=source, target=target)["pairs"][0]["paths"][0]
            for source, target in (("s1", "s10"), ("s21", "s28"))
        ]
        controller.kill()
        for path in primaries:
            before, last = map(net.get, path["switches"][-2:])
            run("ovs-vsctl", "del-port", before.connectionsTo(last)[0][0].name)
        assert_arrives(net, "h21", "h28")
        assert is_too_deep(net, "h1", "h10")
