"""A running lab: Mininet on a private Open vSwitch, with a controller beside it."""

import json
import socket
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from controller_app.errors import FatewiseError
from controller_app.network.native import to_data
from controller_app.web.address import DEFAULT_OPENFLOW, Address
from mininet_topos import ovs
from mininet_topos.blueprint import Blueprint
from mininet_topos.controller import ControllerProcess
from mininet_topos.custom import LayoutTopo
from mininet_topos.failures import Failures
from mininet_topos.isolation import network_of, require_inside, run
from mininet_topos.traffic import DEFAULT_RATE_PPS, Stream
from mininet_topos.waiting import wait_for

DEFAULT_MTU = 1500


class Lab:
    """A context manager. Enter it only after `isolation.enter()`."""

    def __init__(
        self, blueprint: Blueprint, arguments: Sequence[str] = (), link_mtu: int = DEFAULT_MTU
    ) -> None:
        """`arguments` go to `fatewise run`."""
        require_inside()
        self.blueprint = blueprint
        self.streams: list[Stream] = []
        self._link_mtu = link_mtu
        self._resources = ExitStack()
        self.folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(dir="/run")))
        topology = self.folder / "topology.json"
        topology.write_text(json.dumps(to_data(blueprint.declared)))
        self.controller = ControllerProcess(self.folder, [f"--topology={topology}", *arguments])

    def __enter__(self) -> "Lab":
        with self._resources as resources:
            resources.enter_context(ovs.private_open_vswitch(self.folder))
            self.kernel_datapath, self.netem = ovs.has_kernel_datapath(), ovs.has_netem()
            self.net = self._mininet()
            resources.callback(self._stop)
            self._configure()
            self.failures = Failures(self.blueprint, self.net, delayed=self.netem)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, kind: object, error: object, _: object) -> None:
        # After an interrupt Mininet's shells may be in mid-command. The namespace ends them anyway.
        if error is None or isinstance(error, Exception):
            self._resources.close()

    @property
    def description(self) -> str:
        layout = self.blueprint.layout
        datapath = "kernel" if self.kernel_datapath else "userspace"
        delays = (
            "link delays by netem" if self.netem else "no link delays (this kernel has no netem)"
        )
        return (
            f"{len(layout.switches)} switches, {len(layout.links)} links and {len(layout.hosts)} "
            f"hosts, on Open vSwitch's {datapath} datapath, with {delays}"
        )

    def start_controller(self) -> None:
        """Start it, and wait until it knows the whole network and has installed its paths."""
        layout = self.blueprint.layout
        self.controller.start()
        self.controller.wait_until_converged(switches=len(layout.switches), links=len(layout.links))
        for host in self.net.hosts:
            announce(host)
        self.controller.wait_until_converged(hosts=len(layout.hosts))

    def host(self, name: str) -> Any:
        return self.net[self.blueprint.host(name)]

    def stream(self, source: str, target: str, rate_pps: int = DEFAULT_RATE_PPS) -> Stream:
        """Start numbered traffic, and give its first packet a moment to arrive."""
        stream = Stream(self.host(source), self.host(target), rate_pps)
        self.streams.append(stream)
        with suppress(FatewiseError):
            wait_for(lambda: stream.arrived_since(0), "a packet", timeout_s=2, every_s=0.002)
        return stream

    def _mininet(self) -> Any:
        Mininet.inited = True  # or it would change the whole machine's sysctls
        address = Address.parse(DEFAULT_OPENFLOW, "--listen")
        return Mininet(
            LayoutTopo(self.blueprint.layout),
            switch=partial(
                OVSSwitch, datapath="kernel" if self.kernel_datapath else "user", batch=True
            ),
            controller=partial(_Remote, ip=address.host, port=address.port),
            autoSetMacs=True,
        )

    def _configure(self) -> None:
        if self._link_mtu != DEFAULT_MTU:
            ends = (self.blueprint.interfaces(link) for link in self.blueprint.topology.links)
            commands = (f"link set {i} mtu {self._link_mtu}" for end in ends for i in end.values())
            run("ip", "-batch", "-", text="\n".join(commands))
        if not self.kernel_datapath:  # which would forward frames with their checksums unfilled
            for host in self.net.hosts:
                host.cmd("ethtool -K", host.defaultIntf(), "tx off")
        self.net.start()

    def _stop(self) -> None:
        for stream in self.streams:
            stream.stop()
        self.controller.kill()
        self.net.stop()


class _Remote(RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:
        """The controller starts after the network, so there is nothing to warn about."""


def announce(host: Any) -> None:
    """Make a host known to the controller with a gratuitous ARP, as a booting machine does."""
    mac, ip = bytes.fromhex(host.MAC().replace(":", "")), socket.inet_aton(host.IP())
    arp = bytes.fromhex("0806 0001 0800 06 04 0001") + mac + ip + bytes(6) + ip
    with network_of(host.pid), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.sendto(b"\xff" * 6 + mac + arp, (host.defaultIntf().name, 0))
