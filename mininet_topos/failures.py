"""Breaking and mending a lab's links, switches and risk groups."""

import time
from collections.abc import Iterable
from typing import Any

from controller_app.errors import InputError
from controller_app.web.address import DEFAULT_OPENFLOW
from mininet_topos.blueprint import Blueprint
from mininet_topos.isolation import run


class Failures:
    """A link is down while anything that covers it is cut: itself, a risk, or a switch."""

    def __init__(self, blueprint: Blueprint, net: Any, delayed: bool) -> None:
        self._blueprint = blueprint
        self._net = net
        self._delayed = delayed
        self._cut: set[str] = set()
        self._silenced: set[str] = set()  # interfaces
        if delayed:
            self._set_queues(blueprint.topology.links)

    def cut(self, *names: str) -> None:
        """A cut switch also loses its rules and its controller, as in a power cut."""
        self._change_to(self._cut | {self._blueprint.part(name) for name in names})

    def restore(self, *names: str) -> None:
        """Undo a cut or a silence."""
        parts = {self._blueprint.part(name) for name in names}
        links = {link for part in parts for link in self._blueprint.topology.links_of(part)}
        silent = [link for link in links if self._silenced.intersection(self._interfaces(link))]
        self._silenced -= {interface for link in silent for interface in self._interfaces(link)}
        self._set_queues(silent)
        self._change_to(self._cut - parts)

    def silence(self, name: str, sender: str | None = None) -> None:
        """Drop all frames while the ports stay up: both ways, or only those that `sender` sends."""
        links = self._blueprint.topology.links_of(self._blueprint.part(name))
        self._silenced |= silenced_interfaces(self._blueprint, name, sender)
        self._set_queues(links)

    def flap(self, name: str, times: int, period_s: float) -> None:
        for _ in range(times):
            for change in (self.cut, self.restore):
                change(name)
                time.sleep(period_s / 2)

    def _change_to(self, cut: set[str]) -> None:
        before, after = self._dead_interfaces(self._cut), self._dead_interfaces(cut)
        commands = [f"link set {interface} down" for interface in after if interface not in before]
        commands += [f"link set {interface} up" for interface in before if interface not in after]
        run("ip", "-batch", "-", text="\n".join(commands))
        for switch in (cut ^ self._cut) & self._switches():
            bridge = self._blueprint.bridge(switch)
            if switch in cut:
                run("ovs-vsctl", "del-controller", bridge)  # which also empties its tables
            else:
                run("ovs-vsctl", "set-controller", bridge, f"tcp:{DEFAULT_OPENFLOW}")
        self._cut = cut

    def _dead_interfaces(self, cut: set[str]) -> list[str]:
        """One end is enough: the other loses its carrier, and the group goes down the sooner."""
        links = sorted({link for part in cut for link in self._blueprint.topology.links_of(part)})
        hosts = (host for host, at in self._blueprint.hosts.items() if at in cut & self._switches())
        edge = (self._net[host].defaultIntf().link.intf2.name for host in hosts)
        return [*(self._interfaces(link)[0] for link in links), *edge]

    def _switches(self) -> set[str]:
        topology = self._blueprint.topology
        return set(topology.switches) - {*topology.links, *topology.risks}

    def _interfaces(self, link: str) -> list[str]:
        return list(self._blueprint.interfaces(link).values())

    def _set_queues(self, links: Iterable[str]) -> None:
        commands = []
        for link in links:
            latency_ms = self._blueprint.topology.links[link].latency_ms
            normal = f"netem delay {latency_ms:.3f}ms" if self._delayed else "pfifo limit 1000"
            for interface in self._interfaces(link):
                queue = "pfifo limit 0" if interface in self._silenced else normal
                commands.append(f"qdisc replace dev {interface} root {queue}")
        run("tc", "-batch", "-", text="\n".join(commands))


def silenced_interfaces(blueprint: Blueprint, name: str, sender: str | None) -> set[str]:
    links = blueprint.topology.links_of(blueprint.part(name))
    only = sender and blueprint.part(sender)
    found = {
        interface
        for link in links
        for switch, interface in blueprint.interfaces(link).items()
        if only in (None, switch)
    }
    if sender and not found:
        raise InputError(f'"{sender}" is not an end of "{name}".')
    return found
