"""Addresses that move between two ports: a gateway's, and a hypervisor's machines'."""

import socket
import time
from contextlib import ExitStack

from mininet_topos.emulation.isolation import network_of
from mininet_topos.emulation.traffic import send_frames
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
    """Sends to these addresses until a frame to each has left by that host's port. Returns when."""
    frames = {mac: marked_frame(sender.MAC(), mac)[0] for mac in macs}
    left, port, deadline = {*frames.values()}, edge_interface(host), time.monotonic() + 20
    with Tap() as tap, ExitStack() as sockets:
        with network_of(sender.pid):
            raw = sockets.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        while left:
            assert time.monotonic() < deadline, f"{len(left)} addresses are not served at {host}"
            for frame in left:
                raw.sendto(frame, (sender.defaultIntf().name, 0))
            tap.frames.clear()
            tap.sent(b"\x88\xb5", quiet_s=0.002)
            left -= {frame for at, frame in tap.frames if at == port}
        return time.monotonic()
