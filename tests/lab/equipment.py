"""What people plug into a lab's switches: ordinary bridges, stray cables and further hosts."""

from contextlib import ExitStack
from itertools import count
from pathlib import Path

from mininet.link import Intf
from mininet.node import Host

from mininet_topos.emulation.isolation import network_of, run

_numbers = count(100)


def ip(*commands):
    run("ip", "-batch", "-", text="\n".join(commands))


class Equipment(ExitStack):
    """All of it is taken away again on exit. A switch's new port `xN` has the number N."""

    def __init__(self, lab):
        super().__init__()
        self.lab = lab

    def bridge(self, options=""):
        name = f"br{next(_numbers)}"
        ip(f"link add {name} type bridge {options}", f"link set {name} addrgenmode none")
        ip(f"link set {name} up")
        self.callback(ip, f"link del {name}")
        return name

    def cable(self):
        """Its two ends."""
        ends = f"x{next(_numbers)}", f"x{next(_numbers)}"
        ip(f"link add {ends[0]} type veth peer name {ends[1]}")
        ip(*(f"link set {end} {what}" for what in ("addrgenmode none", "up") for end in ends))
        self.callback(ip, f"link del {ends[0]}")
        return ends

    def plug(self, end, into, *settings):
        """Into a switch, or into a bridge."""
        if into not in self.lab.spec.topology.switches:
            return ip(f"link set {end} master {into}")
        adding = "add-port", self.lab.spec.bridge(into), end
        run(
            "ovs-vsctl",
            *adding,
            "--",
            "set",
            "Interface",
            end,
            f"ofport_request={end[1:]}",
            *settings,
        )
        return self.callback(run, "ovs-vsctl", "del-port", end)

    def join(self, one, other):
        """Returns the cable's ends."""
        ends = self.cable()
        for end, into in zip(ends, (one, other), strict=True):
            self.plug(end, into)
        return ends

    def host(self, at, mac=None, ipv6=False):
        """It says nothing until it is made to. Its `port` is the other end of its cable."""
        port, own = self.cable()
        host = self.host_on(own, mac, ipv6)
        self.plug(port, at)
        host.port = port
        return host

    def host_on(self, interface, mac=None, ipv6=False):
        number = next(_numbers)
        host = Host(f"m{number}")
        self.callback(host.terminate)
        self.callback(host.cmd, f"ip link set {interface} netns 1")
        with network_of(host.pid):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text(str(int(not ipv6)))
        intf = Intf(interface, node=host)
        intf.setMAC(mac) if mac else intf.updateMAC()
        intf.setIP(f"10.1.{number // 250}.{number % 250 + 1}/8")
        host.cmd(f"ethtool -K {interface} tx off; ip link set {interface} up")
        return host

    def internal_port(self, switch):
        name = f"x{next(_numbers)}"
        self.plug(name, switch, "type=internal")
        return name
