"""Addresses that move between two ports: a gateway's, and a hypervisor's machines'."""

import socket
import time

from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import Tap, edge_interface, marked_frame, octets

GATEWAY, GATEWAY_IP = "00:00:5e:00:01:01", "10.0.0.254"


def announcement(mac, kind="0806", operation=1, ip="0.0.0.0"):
    own = octets(mac) + socket.inet_aton(ip)
    return (
        b"\xff" * 6
        + octets(mac)
        + bytes.fromhex(f"{kind} 0001 0800 06 04 {operation:04}")
        + 2 * own
    )


def rarp(mac):
    """As QEMU sends for a machine that has moved, and Open vSwitch when a bond fails over."""
    return announcement(mac, "8035", 3)


def make_gateways(*hosts):
    """As VRRP does: each has an interface with the gateway's addresses, which is down."""
    for host in hosts:
        host.cmd(f"ip link add vrrp link {host.defaultIntf()} address {GATEWAY} type macvlan")
        host.cmd(f"ip address add {GATEWAY_IP}/32 dev vrrp")


def hand_over(old, new):
    """Returns when the new master has announced itself."""
    old.cmd("ip link set vrrp down")
    new.cmd("ip link set vrrp up")
    speak_as_gateway(new)
    return time.monotonic()


def speak_as_gateway(host):
    send_frames(host, [announcement(GATEWAY, ip=GATEWAY_IP)])


def wait_until_served_at(sender, macs, host):
    """Until a frame to each of these addresses has left by that host's port."""
    left, port = {*macs}, edge_interface(host)

    def served():
        with Tap() as tap:
            frames = {mac: marked_frame(sender.MAC(), mac) for mac in left}
            send_frames(sender, [frame for frame, _ in frames.values()])
            tap.sent(b"\x88\xb5", quiet_s=0.005)
        at_port = b"".join(frame for at, frame in tap.frames if at == port)
        left.difference_update([mac for mac, (_, mark) in frames.items() if mark in at_port])
        return not left

    wait_for(served, f"frames to reach {host}", timeout_s=20, every_s=0)
