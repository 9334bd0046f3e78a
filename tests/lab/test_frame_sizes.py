"""Links that small frames cross, and the hosts' largest do not."""

import signal
from functools import partial

from mininet_topos.custom import Layout
from mininet_topos.emulation.waiting import send_until, wait_for
from tests.lab.equipment import Equipment, ip
from tests.lab.vlans import hide_vlans, tagging, with_ports
from tests.lab.wire import (
    at_rest,
    edge_interface,
    flowing,
    links,
    marked_frame,
    pings,
    problems,
    send,
    settle,
)

ONE_CABLE = Layout(["s1", "s2"], [("s1", "s2")], ["s1", "s2"])


def set_mtu(mtu, *interfaces):
    ip(*(f"link set {interface} mtu {mtu}" for interface in interfaces))


def assert_all_flows_arrive(lab, mtu):
    at_rest(lab)
    settle(lab)
    stream = lab.stream("h1", "h2", rate_pps=200, flows=32, frame_bytes=mtu + 18)
    mark = stream.mark()
    flowing(stream)
    assert stream.loss(mark, late_s=5).lost == 0
    stream.stop()


def test_a_tagged_host_s_full_size_frames_need_four_bytes_more(start):
    lab = start(with_ports("ring,2", s1=[tagging(7)], s2=[tagging(7)]), controller=False)
    hide_vlans(lab)
    ends = [end for link in lab.spec.topology.links for end in lab.spec.interfaces(link).values()]
    set_mtu(1500, *ends)
    lab.start_controller()
    assert "pass frames of up to 1518 bytes" in problems(lab) and "MTU 1504" in problems(lab)
    assert pings(lab.host("h1"), lab.host("h2").IP())
    set_mtu(1504, *ends)
    wait_for(lambda: not problems(lab), "the problem to end")
    assert_all_flows_arrive(lab, 1500)


def test_a_tunnel_beside_a_cable_is_named_and_is_used_only_without_the_cable(start):
    lab = start(ONE_CABLE)
    with Equipment(lab) as equipment:
        for number, (end, switch) in enumerate(zip(equipment.cable(), ("s1", "s2"), strict=True)):
            # Each end of the ordinary network is in a namespace of its own, as on two machines.
            machine, tunnel = equipment.host_on(end), f"x9{number}"
            machine.cmd(f"ip address add 192.168.0.{1 + number}/24 dev {end}")
            far = f"remote 192.168.0.{2 - number} dstport 4789 dev {end} df set"
            machine.cmd(f"ip link add {tunnel} type vxlan id 1 {far}; ip link set {tunnel} netns 1")
            ip(f"link set {tunnel} addrgenmode none", f"link set {tunnel} up")
            equipment.plug(tunnel, switch)
        wait_for(lambda: "link s1-s2.2 passes" in problems(lab), "the status")
        assert links(lab)["s1-s2.2"]["largest_frame"] == 1464
        assert "needs MTU 1500" in problems(lab) and "54 bytes more" in problems(lab)
        assert_all_flows_arrive(lab, 1500)
        lab.kill_controller()
        lab.failures.cut("s1-s2")
        assert pings(lab.host("h1"), lab.host("h2").IP())


def test_of_two_cables_one_lacks_jumbo_frames_which_matters_once_hosts_have_them(start):
    lab = start("ring,2", controller=False)
    lab.controller.start()
    lab.controller.wait_until_converged(links=2)
    for host in lab.net.hosts:  # as most do, it first says something that shows no address
        frame, _ = marked_frame(host.MAC(), "33:33:00:00:00:16")
        send_until(
            partial(send, host, frame),
            lambda h=host: not lab.controller.unknown_hosts([h.MAC()]),
            "it",
        )
    assert pings(lab.host("h1"), lab.host("h2").IP())
    set_mtu(9000, *lab.spec.interfaces("s1-s2").values())
    lab.controller.wait_until_converged()
    assert problems(lab) == ""
    for host in lab.net.hosts:
        set_mtu(9000, edge_interface(host))
        host.cmd(f"ip link set {host.defaultIntf()} mtu 9000")
    lab.controller.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "needs MTU 9000" in problems(lab), "the status")
    assert problems(lab).startswith("link s2-s1 passes frames of up to 1518 bytes")
    assert_all_flows_arrive(lab, 9000)
