"""A lab's hosts in their VLANs: addresses, routers, and the tags of those on a trunk.

Not every kernel has VLAN interfaces. So a host on a trunk gets a plain interface for each VLAN, and
a small bridge of Open vSwitch, with no controller, stands between those and its cable.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mininet.link import Intf

from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.topologies.spec import LabSpec


def set_up(spec: LabSpec, net: Any, kernel_datapath: bool, resources: ExitStack) -> None:
    limit = "set", "Open_vSwitch", ".", "other_config:vlan-limit=2"
    ovs.vsctl(*((bridge, limit) for bridge in spec.bridges.values()))
    for name in spec.hosts:
        host = net[name]
        if spec.port_vlans(name).tagged:
            _add_trunk(spec, host, kernel_datapath, resources)
        for vlan in spec.vlans[name]:
            host.intf(interface_of(spec, name, vlan)).setIP(spec.address(name, vlan), 24)
        with network_of(host.pid):
            Path("/proc/sys/net/ipv4/ip_forward").write_text(str(int(len(spec.vlans[name]) > 1)))
            _ip(*_routes(spec, name))


def interface_of(spec: LabSpec, host: str, vlan: int) -> str:
    return f"{host}-eth0" if vlan == spec.vlans[host][0] else f"{host}-vlan{vlan}"


def trunk_of(host: str) -> str:
    """The end of a host's cable at which frames have their tags. It is outside the host."""
    return f"{host}-trunk"


def _add_trunk(spec: LabSpec, host: Any, kernel_datapath: bool, resources: ExitStack) -> None:
    name, mac, vlans = host.name, host.MAC(), spec.vlans[host.name]
    bridge, trunk, native = f"{name}-tags", trunk_of(name), spec.port_vlans(name).native
    outer = {vlan: f"{name}-to{vlan}" for vlan in vlans}
    host.cmd(f"ip link set {name}-eth0 netns {os.getpid()}")
    _ip(f"link set {name}-eth0 name {trunk}")
    for vlan, end in outer.items():
        own = interface_of(spec, name, vlan)
        _ip(f"link add {end} type veth peer name {own} address {mac} netns {host.pid}")
        if own not in host.intfNames():
            resources.callback(_ip, f"link del {end}")
            Intf(own, node=host, mac=mac, moveIntfFn=lambda *_: None)
        host.cmd(f"ip link set {own} up")
    _ip(
        *(
            f"link set {end} {how}"
            for end in (trunk, *outer.values())
            for how in ("addrgenmode none", "up")
        )
    )
    mode = f"vlan_mode=native-untagged tag={native}" if native else "vlan_mode=trunk"
    lines = (
        f"add-br {bridge}",
        f"set Bridge {bridge} datapath_type={'system' if kernel_datapath else 'netdev'}",
        f"add-port {bridge} {trunk} {mode}",
        *(f"add-port {bridge} {end} tag={vlan}" for vlan, end in outer.items()),
    )
    ovs.vsctl(*((bridge, line.split()) for line in lines))
    resources.callback(ovs.vsctl, (bridge, ("del-br", bridge)))


def _routes(spec: LabSpec, host: str) -> Iterator[str]:
    """Each host's first address is reached within a VLAN where it can be, and else by a router."""
    routers = []
    for other, vlans in spec.vlans.items():
        if other != host and len(vlans) > 1 and (vlan := spec.shared_vlan(host, other)):
            routers.append(spec.address(other, vlan))
            if vlan != vlans[0]:
                yield f"route add {spec.address(other, vlans[0])} via {routers[-1]}"
    if routers and len(spec.vlans[host]) == 1:
        yield f"route add default via {routers[0]}"


def _ip(*commands: str) -> None:
    run("ip", "-batch", "-", text="\n".join(commands))
