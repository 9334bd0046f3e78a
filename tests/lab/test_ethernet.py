"""Hosts see an ordinary Ethernet."""

import socket

import pytest

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import udp_socket
from mininet_topos.topologies.sources import load_spec
from tests.lab.wire import (
    Tap,
    assert_tagged_frame_arrives,
    at_hosts,
    edge_interface,
    marked_frame,
    octets,
    pings,
    send,
)
from tests.pipeline.fabrics import BROADCAST


@pytest.fixture(scope="module")
def lab():
    with RunningLab(load_spec("fattree,4")) as lab:
        lab.start_controller()
        yield lab


def test_every_host_reaches_every_other(lab):
    assert lab.net.ping(timeout="10") == 0


def test_ipv6_works_and_the_switches_own_interfaces_are_not_hosts(lab):
    one, other = lab.host("h1"), lab.host("h16")
    for number, host in enumerate((one, other), start=1):
        host.cmd(f"ip address add fd00::{number}/64 dev {host.defaultIntf()} nodad")
    own = [name for switch in lab.net.switches for name in switch.intfNames()[1:]]
    with Tap() as tap:  # a new address makes an interface solicit it, to find any duplicate
        adding = (f"address add fd01:2:3::{at}/128 dev {name}" for at, name in enumerate(own, 1))
        run("ip", "-batch", "-", text="\n".join(adding))
        tap.sent(bytes.fromhex("fd01 0002 0003"), until=lambda seen: set(seen) >= set(own))
    assert pings(one, "fd00::2", "-6")
    listed = {host["mac"] for host in lab.controller.get("hosts")["hosts"]}
    assert listed == {host.MAC() for host in lab.net.hosts}


@pytest.mark.parametrize("destination", [BROADCAST, "33:33:00:00:00:01", "02:00:00:00:12:34"])
def test_a_flooded_frame_reaches_each_other_host_once(lab, destination):
    frame, mark = marked_frame(lab.host("h3").MAC(), destination)
    with Tap() as tap:
        send(lab.host("h3"), frame)
        seen = at_hosts(lab, tap.sent(mark, until=lambda seen: len(at_hosts(lab, seen)) == 15))
    assert seen == {host.name: 1 for host in lab.net.hosts if host.name != "h3"}


def test_ip_multicast(lab):
    sender, listener = lab.host("h2"), lab.host("h11")
    with udp_socket(sender) as out, udp_socket(listener) as member:
        member.bind(("239.1.2.3", 5000))
        group = socket.inet_aton("239.1.2.3") + socket.inet_aton(listener.IP())
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        member.settimeout(10)
        out.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(sender.IP()))
        out.sendto(b"to the group", ("239.1.2.3", 5000))
        assert member.recv(100) == b"to the group"


def test_dhcp(lab, tmp_path):
    server, client = lab.host("h4"), lab.host("h13")
    settings = f"start 10.9.0.50\nend 10.9.0.50\ninterface h4-eth0\nlease_file {tmp_path}/leases\n"
    (tmp_path / "udhcpd.conf").write_text(settings + f"pidfile {tmp_path}/pid\n")
    daemon = server.popen(["busybox", "udhcpd", "-f", "-a", "10", f"{tmp_path}/udhcpd.conf"])
    try:
        out, err, code = client.pexec("busybox udhcpc -i h13-eth0 -f -q -n -T 1 -t 15 -s /bin/true")
    finally:
        daemon.kill()
        daemon.wait()
    assert code == 0
    assert "lease of 10.9.0.50 obtained" in out + err


@pytest.mark.parametrize("vid", [2, 100])
def test_a_host_s_own_vlan_tag_arrives_as_it_was(lab, vid):
    assert_tagged_frame_arrives(lab.host("h1"), lab.host("h9"), vid, size=1514)


def test_a_host_s_own_lldp_and_a_short_frame_change_nothing(lab):
    host, hosts = lab.host("h5"), lab.controller.get("status")["hosts"]
    with Tap() as tap:  # what a host can do at best: replay the probe that it is sent
        ours = edge_interface(host)
        tap.sent(b"dpid:", until=lambda seen: ours in seen)
        probe = next(frame for at, frame in tap.frames if at == ours and b"dpid:" in frame)
    lldp = octets("01:80:c2:00:00:0e") + octets(host.MAC()) + b"\x88\xcc"
    for frame in (probe, probe[:-10] + bytes(10), lldp + b"\x02\x07\x04" + bytes(8), lldp):
        send(host, frame)
    send(host, octets(BROADCAST) + bytes(6) + b"\x08\x00")
    assert pings(host, lab.host("h6").IP())
    status = lab.controller.wait_until_converged()
    assert (status["links"], status["hosts"]) == (32, hosts)
    assert "Traceback" not in lab.controller.log.read_text()


def test_arp_and_broadcast_need_no_controller(lab):
    lab.controller.kill()
    for host in lab.net.hosts:
        host.cmd("ip neigh flush all")
    try:
        assert pings(lab.host("h7"), lab.host("h14").IP())
    finally:
        lab.start_controller()
