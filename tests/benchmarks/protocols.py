"""Peers that need no controller: Open vSwitch's rapid spanning tree, and FRR's OSPF with BFD."""

import json
import shutil
import subprocess
import time
from abc import ABC, abstractmethod
from ipaddress import IPv4Address
from pathlib import Path

from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import OtherController
from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import ofctl

FRR = Path("/usr/lib/frr")
BFD_MS = 50


class WithoutController(OtherController, ABC):
    """It is set up once, and there is no process to kill."""

    running = True

    def __init__(self, lab):
        super().__init__(lab.folder, ())
        self._lab, self._is_set_up = lab, False
        #: Of the daemons that it runs beside Open vSwitch.
        self.pids = []

    def start(self):
        if not self._is_set_up:
            self._is_set_up = True
            self._set_up()

    def wait_until_started(self):
        pass

    def wait_until_converged(self, *_, **__):
        pass

    @abstractmethod
    def _set_up(self):
        """Configure the lab's switches."""

    def _link_interfaces(self):
        spec = self._lab.spec
        return [name for link in spec.topology.links for name in spec.interfaces(link).values()]


class SpanningTree(WithoutController):
    """Rooted at the first host's switch, with edge ports, and links that are point to point."""

    def _set_up(self):
        lab, spec = self._lab, self._lab.spec
        lab.connect()  # which empties the tables, and so must come first
        settings = [("Bridge", bridge, "rstp-transmit-hold-count=10") for bridge in lab.bridges]
        settings += [("Bridge", spec.bridge(spec.hosts["h1"]), "rstp-priority=4096")]
        settings += [
            ("Port", spec.edge_interface(h), "rstp-port-admin-edge=true") for h in spec.hosts
        ]
        for each in ("rstp-admin-p2p-mac=1", "rstp-port-auto-edge=false"):
            settings += [("Port", name, each) for name in self._link_interfaces()]
        ovs.vsctl(
            *((name, ("set", kind, name, f"other_config:{each}")) for kind, name, each in settings),
            *((name, ("set", "Bridge", name, "rstp_enable=true")) for name in lab.bridges),
        )
        for bridge in lab.bridges:
            ofctl("add-flow", bridge, "actions=normal")

    def wait_until_at_rest(self, links):
        """Until the ports that forward are those of a tree, and topology changes have ended."""
        spec = self._lab.spec
        wanted = links + len(spec.bridges) - 1 + len(spec.hosts)  # a spare link has one such end
        wait_for(lambda: run("ovs-appctl", "rstp/show").count("Forwarding") == wanted, "a tree", 90)
        time.sleep(4)  # tcWhile, twice the hello time, which nothing shows


class Ospf(WithoutController):
    """Each switch of a `separate` lab becomes a Linux router, with equal-cost paths."""

    LINKS = IPv4Address("198.18.0.0")
    #: With the kernel's next-hop objects, zebra 8.4 fails to restore routes after some cuts.
    ZEBRA = "no zebra nexthop kernel enable\n"
    SYSCTLS = (
        "ip_forward=1",
        "conf.all.rp_filter=0",
        "conf.all.ignore_routes_with_linkdown=1",
        "fib_multipath_hash_policy=1",
        "fib_multipath_use_neigh=1",
    )

    def _set_up(self):
        lab, spec, interfaces = self._lab, self._lab.spec, self._link_interfaces()
        edges = {spec.edge_interface(host): lab.net[host] for host in spec.hosts}
        ovs.vsctl(*((name, ("del-port", name)) for name in (*interfaces, *edges)))
        addresses = {name: f"{self.LINKS + n}/31" for n, name in enumerate(interfaces)}
        for number, (name, host) in enumerate(edges.items()):
            addresses[name] = f"10.0.{number}.1/24"
            host.setIP(f"10.0.{number}.2/24")
            host.cmd(f"ip route replace default via 10.0.{number}.1")
        ovs.batch("ip", ((at, f"address add {own} dev {at}") for at, own in addresses.items()))
        for number, bridge in enumerate(lab.bridges, start=1):
            links, hosts = (
                [name for name in names if name.startswith(f"{bridge}-")]
                for names in (interfaces, edges)
            )
            self._start_router(bridge, _ospf_configuration(number, links, hosts))

    def _start_router(self, bridge, configuration):
        folder = Path("/run/frr", bridge)
        folder.mkdir(parents=True, exist_ok=True)
        shutil.chown(folder, "frr", "frr")
        bfd = f"bfd\n profile quick\n  receive-interval {BFD_MS}\n  transmit-interval {BFD_MS}\n"
        with network_of(self._lab.daemon_of(bridge)):
            run("sysctl", *(f"net.ipv4.{each}" for each in self.SYSCTLS))
            for daemon, text in (("zebra", self.ZEBRA), ("bfdd", bfd), ("ospfd", configuration)):
                (file := folder / f"{daemon}.conf").write_text(text)
                command = [FRR / daemon, "-N", bridge, "-f", file, "-P", "0", "--log-level=error"]
                quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
                self.pids.append(subprocess.Popen(command, **quiet).pid)
                wait_for((folder / f"{daemon}.vty").exists, f"{daemon} to start", every_s=0.005)

    def wait_until_at_rest(self, links):
        """Until all neighbours are full and have BFD, and the routes have then been worked out."""

        def are_up(bridge):
            wanted = sum(name.startswith(f"{bridge}-") for name in self._link_interfaces())
            show = "vtysh", "-N", bridge, "-c"
            peers = json.loads(run(*show, "show bfd peers json") or "[]")
            full = run(*show, "show ip ospf neighbor").count("Full/")
            return full == sum(peer["status"] == "up" for peer in peers) == wanted

        for bridge in self._lab.bridges:
            wait_for(lambda bridge=bridge: are_up(bridge), "OSPF's neighbours", 120, every_s=0.2)
        super().wait_until_at_rest(links)


def _ospf_configuration(number, links, hosts):
    """New LSAs and routes are not held back, and BFD finds silent failures."""
    of_link = "network point-to-point", "hello-interval 1", "bfd", "bfd profile quick", "area 0"
    lines = []
    for name in (*links, *hosts):  # a redistributed route would wait a second for each change
        settings = of_link if name in links else ("passive", "area 0")
        lines += [f"interface {name}", *(f" ip ospf {each}" for each in settings)]
    timers = "throttle spf 0 10 100", "throttle lsa all 0", "lsa min-arrival 0"
    lines += ["router ospf", f" ospf router-id {IPv4Address(number)}"]
    return "\n".join([*lines, *(f" timers {each}" for each in timers), ""])
