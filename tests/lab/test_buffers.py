import os
import socket

from mininet_topos.emulation import ovs


def test_a_process_s_buffers_are_widened_by_a_python_without_pidfd_open(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as packets:
        before = packets.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
        ovs.widen_buffers(os.getpid())
        assert packets.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) > before
