"""The hosts and routers of a user's Mininet file: their commands, addresses and routes."""

import json
import logging
import subprocess
import time
from contextlib import ExitStack
from ipaddress import IPv4Interface
from typing import Any, NamedTuple

from controller_app.errors import some
from mininet_topos.emulation.isolation import run
from mininet_topos.topologies.spec import Command, LabSpec

#: A command that takes longer is interrupted.
COMMAND_S = 20.0


class Way(NamedTuple):
    """One way in which a host can address another."""

    source_ip: str
    target_ip: str
    source_interface: str = ""
    target_interface: str = ""
    #: The IP and MAC address that the source would find by ARP. Empty if it has a gateway.
    neighbour: tuple[str, ...] = ()


class _Address(NamedTuple):
    interface: str
    ip: IPv4Interface
    mac: str


class FileHosts:
    """Sets the hosts up as their file says, and then reads from them what that has made."""

    def __init__(self, spec: LabSpec, net: Any, resources: ExitStack) -> None:
        self._spec, self._ways = spec, dict[str, dict[str, list[Way]]]()
        for host in net.hosts:
            run("ip", "netns", "attach", host.name, str(host.pid))
            resources.callback(run, "ip", "netns", "delete", host.name)
        for command in spec.commands:
            if trouble := _run(net[command.host], command):
                place = f"{spec.topology.name}, line {command.line}"
                logging.warning("%s: on %s, `%s` %s", place, command.host, command.text, trouble)
        self._addresses = {host.name: _read_addresses(host) for host in net.hosts}

    def ways(self, source: str, target: str, any_gateway: bool) -> list[Way]:
        """Those for which both have a route. A gateway must be a router's address, or else any."""
        for host in {source, target} - self._ways.keys():
            self._ways[host] = self._routes_of(host, any_gateway)
        answered = {back.target_ip for back in self._ways[target].get(source, ())}
        return [way for way in self._ways[source].get(target, ()) if way.source_ip in answered]

    def described(self, hosts: list[str]) -> str:
        owned = ((host, " ".join(str(a.ip) for a in self._addresses[host])) for host in hosts)
        return some(
            [f"{host} has {addresses or 'no IPv4 address'}" for host, addresses in owned], 4
        )

    def _routes_of(self, source: str, any_gateway: bool) -> dict[str, list[Way]]:
        others = [(h, at) for h, own in self._addresses.items() for at in own if h != source]
        asking = "".join(f"route get {at.ip.ip}\n" for _, at in others)
        command = "ip", "-netns", source, "-json", "-force", "-batch", "-"
        said = subprocess.run(command, input=asking, capture_output=True, text=True, check=False)
        routes = {r["dst"]: r for line in said.stdout.splitlines() for r in json.loads(line)}
        gateways = {str(at.ip.ip) for host, at in others if host in self._spec.routers}
        ways: dict[str, list[Way]] = {}
        for host, (interface, address, mac) in others:
            route = routes.get(ip := str(address.ip), {})
            gateway = route.get("gateway")
            is_served = not gateway or any_gateway or gateway in gateways
            if "prefsrc" in route and route["dev"] != "lo" and is_served:
                ends = route["prefsrc"], ip, route["dev"], interface
                ways.setdefault(host, []).append(Way(*ends, () if gateway else (ip, mac)))
        return ways


def _run(host: Any, command: Command) -> str | None:
    """Returns what went wrong with a command of the file's own."""
    host.sendCmd(command.text.replace("\n", "; "))
    output, deadline = "", time.monotonic() + COMMAND_S
    while host.waiting and time.monotonic() < deadline:
        output += host.monitor(timeoutms=1000)
    if host.waiting:
        host.sendInt()
        host.waitOutput()
        return f"was interrupted after {COMMAND_S:g} s"
    if command.is_own and host.cmd("echo $?").strip() != "0":
        return f"failed: {' '.join(output.split())[:200] or 'it says no more'}"
    return None


def _read_addresses(host: Any) -> list[_Address]:
    """It also tells Mininet of them, which knows only those that were set through it."""
    found = [
        _Address(each["ifname"], IPv4Interface(f"{at['local']}/{at['prefixlen']}"), each["address"])
        for each in json.loads(run("ip", "-netns", host.name, "-json", "address", "show", "up"))
        for at in each.get("addr_info", ())
        if at.get("family") == "inet" and "address" in each and not at["local"].startswith("127.")
    ]
    for interface in host.intfList():
        own = [at for at in found if at.interface == interface.name]
        # Its address may be on a bond or a VLAN of its own making.
        own = own or found * (interface is host.defaultIntf() and len(host.intfs) == 1)
        interface.ip = str(own[0].ip.ip) if own else None
        interface.mac = own[0].mac if own else interface.mac
    return found
