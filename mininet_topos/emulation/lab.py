"""A running lab: Mininet on a private Open vSwitch, with its controllers beside it."""

import json
import socket
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import permutations, starmap
from math import ceil
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo

from controller_app.errors import FatewiseError
from controller_app.formats.topology.native import to_data
from controller_app.planning.wording import counted
from mininet_topos.emulation import etcd, ovs, vlans
from mininet_topos.emulation.controller import ControllerProcess, OtherController
from mininet_topos.emulation.failures import Failures
from mininet_topos.emulation.hosts import FileHosts, Way
from mininet_topos.emulation.isolation import require_inside, run
from mininet_topos.emulation.queues import Queues
from mininet_topos.emulation.separate import CONTROLLERS, SeparateSwitch
from mininet_topos.emulation.spanning_tree import RSTP, SpanningTree
from mininet_topos.emulation.traffic import (
    DEFAULT_RATE_PPS,
    LOAD_FLOWS,
    LOAD_FRAME_BYTES,
    Stream,
    send_frames,
)
from mininet_topos.emulation.waiting import RESEND_S, send_until, wait_for
from mininet_topos.topologies.spec import LabSpec

#: Of a link. A full-size frame in a VLAN needs the second.
DEFAULT_MTU, VLAN_MTU = 1500, 1504
REACH_WITHIN_S = 3
_SENT = 9  # where an interface's count of frames sent is, in /proc/net/dev


class RunningLab:
    """A context manager. Enter it only after `isolation.enter()`."""

    def __init__(
        self,
        spec: LabSpec,
        arguments: Sequence[str] = (),
        link_mtu: int = DEFAULT_MTU,
        bfd_ms: int | None = None,
        openflow: str | None = None,
        state: Path | None = None,
        separate: bool = False,
        command: Sequence[str] = (),
    ) -> None:
        """`arguments` go to `fatewise run`. `openflow` is the one version on offer, such as 1.3.

        With `separate`, each switch has an Open vSwitch of its own. A `command` runs another
        controller in place of Fatewise, and `RSTP` none.
        """
        require_inside()
        self.spec = spec
        self.streams: list[Stream] = []
        self._link_mtu = max(link_mtu, VLAN_MTU) if spec.topology.has_vlans else link_mtu
        self._bfd_ms, self._openflow = bfd_ms, openflow
        self._connected, self._separate = False, separate
        if separate:
            run("ip", "address", "replace", f"{CONTROLLERS}/32", "dev", "lo")
        self._resources = ExitStack()
        self.folder = Path(self._resources.enter_context(tempfile.TemporaryDirectory(dir="/run")))
        if spec.domains:
            etcd.check_installed()
            self.etcd = etcd.EtcdProcess(self.folder)
            self._resources.callback(self.etcd.kill)
        #: By domain, or under None where there is only one.
        self.controllers: dict[str | None, ControllerProcess] = {}
        for domain in spec.controlled:
            self._add_controller(domain, arguments, state, command)

    def __enter__(self) -> "RunningLab":
        with self._resources as resources:
            self.switch_pid = resources.enter_context(ovs.private_open_vswitch(self.folder))
            resources.enter_context(ovs.modern_ofctl(self.folder))
            self.kernel_datapath, self.netem = ovs.has_kernel_datapath(), ovs.has_netem()
            self.net = self._mininet(resources.enter_context(ExitStack()))
            resources.callback(self._stop)
            self._configure(resources)
            # The userspace datapath sends all through a port's first queue.
            queues = Queues(self.spec, self.netem, prioritised=self.kernel_datapath and self.netem)
            self.failures = Failures(self.spec, queues)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, kind: object, error: object, _: object) -> None:
        # After an interrupt Mininet's shells may be in mid-command. The namespace ends them anyway.
        if error is None or isinstance(error, Exception):
            self._resources.close()

    @property
    def description(self) -> str:
        spec = self.spec
        datapath = "kernel" if self.kernel_datapath else "userspace"
        delays = (
            "link delays by netem" if self.netem else "no link delays (this kernel has no netem)"
        )
        return (
            f"{counted(len(spec.bridges), 'switch')}, {counted(len(spec.topology.links), 'link')} "
            f"and {counted(len(spec.hosts), 'host')}, on Open vSwitch's {datapath} datapath, "
            f"with {delays}"
            + ", with one Open vSwitch a switch" * self._separate
            + (f", and BFD at {self._bfd_ms} ms" if self._bfd_ms else "")
        )

    @property
    def controller(self) -> ControllerProcess:
        """The only one, or the first domain's."""
        return next(iter(self.controllers.values()))

    @property
    def bridges(self) -> list[str]:
        return [switch.name for switch in self.net.switches]

    def connect(self, targets: Sequence[str] = ()) -> None:
        """To these addresses, or else each switch to its own controller."""
        for domain, controller in self.controllers.items():
            controller.connect(map(self.spec.bridge, self.spec.switches_of(domain)), targets)
        self._connected = True

    def start_controller(self) -> None:
        """Start each, and wait until it knows its whole network and has installed its paths."""
        spec, controllers = self.spec, self.controllers
        for controller in controllers.values():
            controller.start()
        if not self._connected:  # a switch that is turned away waits seconds before it tries again
            for controller in controllers.values():
                controller.wait_until_started()
            self.connect()
        for domain, controller in controllers.items():
            switches, links = spec.switches_of(domain), spec.declared(domain).links
            controller.wait_until_converged(switches=len(switches), links=len(links))
        for pid in {self.daemon_of(bridge) for bridge in self.bridges}:
            ovs.widen_buffers(pid)  # the socket that it sends on exists only now
        audible = {host: at for host, at in spec.attachments.items() if at.conditions.loss < 1}
        for domain, controller in controllers.items():
            own = set(spec.switches_of(domain))
            hosts = [self.net[host] for host, at in audible.items() if at.switch in own]
            announce_until_known(controller, hosts)
        for controller in controllers.values():
            controller.wait_until_converged()
        if spec.domains:
            self.wait_until_domains_agree()

    def wait_until_domains_agree(self, **counts: int) -> None:
        """Until all running controllers have converged with these counts, on the same news."""
        wanted = {"converged": True, **counts}.items()

        def view() -> list[tuple[bool, str]]:
            running = (c for c in self.controllers.values() if c.process)
            return [
                (wanted <= c.get("status").items(), c.get("domains")["digest"]) for c in running
            ]

        def agreed() -> bool:
            views = view()
            return all(done for done, _ in views) and len({*views}) <= 1 and view() == views

        def why_not() -> str:
            statuses = ((d, c.get("status")) for d, c in self.controllers.items() if c.process)
            found = ((d, {k: s[k] for k in (*counts, "waiting_for")}) for d, s in statuses)
            return " ".join(f"Domain {domain} has {status}." for domain, status in found)

        wait_for(agreed, "the domains to agree", timeout_s=120, every_s=0.1, why_not=why_not)

    def restart_controller(self) -> None:
        """Like `start_controller`, on a network of which parts may be cut."""
        for domain, controller in self.controllers.items():
            controller.start()
            controller.wait_until_started()
            switches = {*self.spec.switches_of(domain)} - self.failures.cut_switches
            controller.wait_until_converged(switches=len(switches))

    def kill_controller(self) -> None:
        for controller in self.controllers.values():
            controller.kill()

    def daemon_of(self, bridge: str) -> int:
        """The pid of its Open vSwitch, whose network namespace has its interfaces."""
        return getattr(self.net[bridge], "switch_pid", self.switch_pid)

    def owner_of(self, interface: str) -> int:
        """The pid of a process in its network namespace."""
        node, _ = ovs.place_of(interface)
        return int(self.net[node].pid) if "/" in interface else self.daemon_of(node)

    def frames_sent(self, also: Iterable[str] = ()) -> dict[str, int]:
        """By the kernel's counter of each interface of the switches, and of these of hosts."""
        prefixes = dict.fromkeys(map(self.daemon_of, self.bridges), "")
        prefixes |= {self.owner_of(at): at.partition("/")[0] + "/" for at in also if "/" in at}
        return {
            prefix + name: int(row[_SENT])
            for pid, prefix in prefixes.items()
            for line in Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:]
            for name, *row in [line.replace(":", " ").split()]
        }

    def reaches(self, source: str, target: str, within_s: float = REACH_WITHIN_S) -> bool:
        """Whether a ping is answered in that time."""
        deadline = time.monotonic() + max(1, within_s)
        while (left_s := deadline - time.monotonic()) > 0:  # ping gives up if its ARP is lost
            ping = ["ping", "-c1", f"-i{RESEND_S}", f"-w{ceil(left_s)}", self.host(target).IP()]
            if self.host(source).pexec(ping)[2] == 0:
                return True
            time.sleep(RESEND_S)
        return False

    def learned_groups(self) -> list[frozenset[str]]:
        """The links of each risk group that a controller has learned."""
        found = (group for c in self.controllers.values() for group in c.get("risks")["risks"])
        return [frozenset(group["links"]) for group in found]

    def host(self, name: str) -> Any:
        return self.net[self.spec.host(name)]

    def way_to(self, source: str, target: str) -> tuple[str, str]:
        """The source's interface in a VLAN that both hosts have, and the target's address there."""
        if not self.spec.topology.has_vlans:
            return self.host(source).defaultIntf().name, self.host(target).IP()
        vlan = self.spec.shared_vlan(source, target) or 0
        return vlans.interface_of(self.spec, source, vlan), self.spec.address(target, vlan)

    def ways(self, source: str, target: str) -> list[Way]:
        """Those in which one host can address another. Another controller may be a gateway."""
        if self._file_hosts:
            may_route = isinstance(self.controller, OtherController)
            return self._file_hosts.ways(source, target, any_gateway=may_route)
        if not self.spec.shared_vlan(source, target):
            return []
        (interface, address), other = self.way_to(source, target), self.host(target)
        return [Way(self.host(source).IP(), other.IP(), interface, "", (address, other.MAC()))]

    def why_no_host_has_a_way(self) -> str | None:
        """Known at once, with no controller and no traffic."""
        hosts = [*self.spec.hosts]
        if (
            not self._file_hosts
            or len(hosts) < 2
            or any(starmap(self.ways, permutations(hosts, 2)))
        ):
            return None
        return (
            f"{self.spec.topology.name}: no host can address another, since they are in different "
            f"subnets with no router between: {self._file_hosts.described(hosts)}."
        )

    def load(self, source: str, target: str, mbps: float, flows: int = LOAD_FLOWS) -> Stream:
        """Start numbered traffic of large packets, in many flows."""
        rate_pps = max(1, round(mbps * 125_000 / LOAD_FRAME_BYTES))
        return self.stream(source, target, rate_pps, flows, LOAD_FRAME_BYTES)

    def stream(
        self,
        source: str,
        target: str,
        rate_pps: int = DEFAULT_RATE_PPS,
        flows: int = 1,
        frame_bytes: int = 0,
    ) -> Stream:
        """Start numbered traffic, and give its first packet a moment to arrive."""
        stream = Stream(self.host(source), self.host(target), rate_pps, flows, frame_bytes)
        self.streams.append(stream)
        with suppress(FatewiseError):
            wait_for(lambda: stream.arrived_since(0), "a packet", timeout_s=2, every_s=0.002)
        return stream

    def _add_controller(
        self,
        domain: str | None,
        arguments: Sequence[str],
        state: Path | None,
        command: Sequence[str],
    ) -> None:
        number = len(self.controllers)
        folder = self.folder / f"domain{number}" if domain else self.folder
        folder.mkdir(exist_ok=True)
        (folder / "topology.json").write_text(json.dumps(to_data(self.spec.declared(domain))))
        member = [f"--domain={domain}", f"--etcd={etcd.ADDRESS}"] if domain else []
        arguments = [f"--topology={folder}/topology.json", *member, *arguments]
        controller = self.controllers[domain] = (
            SpanningTree(folder, self.spec)
            if command == RSTP
            else OtherController(folder, command)
            if command
            else ControllerProcess(folder, arguments, number)
        )
        if self._separate:
            controller.listen = controller.listen._replace(host=str(CONTROLLERS))
        if state:
            controller.state = state / quote(domain or "", safe="").replace(".", "%2E")
        self._resources.callback(controller.kill)

    def _mininet(self, daemons: ExitStack) -> Any:
        Mininet.inited = True  # or it would change the whole machine's sysctls
        datapath = "kernel" if self.kernel_datapath else "user"
        versions = self._openflow and f"OpenFlow{self._openflow.replace('.', '')}"
        separate = partial(SeparateSwitch, daemons=daemons)
        switch = separate if self._separate else OVSSwitch
        return Mininet(
            _topo_of(self.spec),
            switch=partial(switch, datapath=datapath, protocols=versions, batch=True),
            controller=None,
            autoSetMacs=True,
        )

    def _configure(self, resources: ExitStack) -> None:
        links = self.spec.topology.links
        interfaces = [name for link in links for name in self.spec.interfaces(link).values()]
        self.net.start()
        self._file_hosts = (
            FileHosts(self.spec, self.net, resources) if self.spec.host_links else None
        )
        if self.spec.topology.has_vlans:
            vlans.set_up(self.spec, self.net, self.kernel_datapath, resources)
        if not self.kernel_datapath:  # which would forward frames with their checksums unfilled
            for host in self.net.hosts:
                host.cmd(*(f"ethtool -K {name} tx off;" for name in host.intfNames()))
        if self._link_mtu != DEFAULT_MTU:
            ovs.batch("ip", ((at, f"link set {at} mtu {self._link_mtu}") for at in interfaces))
        if self._bfd_ms and interfaces:
            ovs.enable_bfd(interfaces, self._bfd_ms)

    def _stop(self) -> None:
        for stream in self.streams:
            stream.stop()
        self.kill_controller()  # first, or it would record the lab's end as an outage
        self.net.stop()


def _topo_of(spec: LabSpec) -> Any:
    topo = Topo()
    for name, switch in spec.topology.switches.items():
        topo.addSwitch(spec.bridge(name), dpid=f"{switch.dpid:016x}")
    for link in spec.topology.links.values():
        topo.addLink(*map(spec.bridge, link.ends), *link.ports or ())
    for host, at in () if spec.host_links else spec.attachments.items():
        topo.addLink(topo.addHost(host), spec.bridge(at.switch), 0, at.port)
    for host in spec.hosts if spec.host_links else ():
        topo.addHost(host, ip=None, mac=None)  # its commands set them
    for (one, other), _ in spec.host_links.values():
        own = {"intfName1": one.interface, "intfName2": other.interface}
        own |= {"addr1": one.mac, "addr2": other.mac}
        topo.addLink(
            one.node, other.node, one.port, other.port, **{k: v for k, v in own.items() if v}
        )
    return topo


def announce(host: Any) -> None:
    """Send a gratuitous ARP in each of its VLANs, as a booting machine does. It may be lost."""
    for interface, address in _at_switches(host):
        mac, ip = bytes.fromhex(address.replace(":", "")), socket.inet_aton(interface.IP())
        arp = bytes.fromhex("0806 0001 0800 06 04 0001") + mac + ip + bytes(6) + ip
        send_frames(host, [b"\xff" * 6 + mac + arp], interface.name)


def announce_until_known(controller: ControllerProcess, hosts: Iterable[Any]) -> None:
    """Announce each host, and again for as long as the controller has not learned it."""
    macs = [(mac, host) for host in hosts for _, mac in _at_switches(host)]
    unknown = dict(macs)

    def send() -> None:
        for host in dict.fromkeys(unknown.values()):
            announce(host)

    def learned() -> bool:
        nonlocal unknown
        left = controller.unknown_hosts(mac for mac, _ in macs if mac in unknown)
        unknown = {mac: unknown[mac] for mac in left}
        return not unknown

    send_until(send, learned, f"the controller to learn {counted(len(unknown), 'host')}", 120)


def _at_switches(host: Any) -> Iterator[tuple[Any, str]]:
    """Its interfaces that have IP addresses and lead to no other host, with their MAC addresses."""
    for interface in filter(lambda each: each.IP(), host.intfList()):
        ends = (interface.link.intf1, interface.link.intf2) if interface.link else ()
        if not ends or any(isinstance(end.node, OVSSwitch) for end in ends):
            yield interface, (interface.MAC() or host.MAC()).lower()
