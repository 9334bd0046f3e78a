"""Breaking and mending a lab's links, switches and risk groups."""

import time
from typing import Any

from controller_app.errors import FatewiseError
from mininet_topos import ovs
from mininet_topos.queues import Queues
from mininet_topos.spec import LabSpec


class Failures:
    """A link is down while anything that covers it is cut: itself, a risk, or a switch."""

    def __init__(self, spec: LabSpec, net: Any, queues: Queues) -> None:
        self._spec = spec
        self._net = net
        self._queues = queues
        self._cut: set[str] = set()
        self._controllers: dict[str, list[str]] = {}

    def cut(self, *names: str) -> None:
        """A cut switch also loses its rules and its controller, as in a power cut."""
        self._change_to(self._cut | {self._spec.part(name) for name in names})

    def restore(self, *names: str) -> None:
        """Undo a cut, a silence or a loss."""
        for name in names:
            self._queues.change(name, silent=False, loss=0.0)
        self._change_to(self._cut - {self._spec.part(name) for name in names})

    def silence(self, name: str, sender: str | None = None) -> None:
        """Drop all frames while the ports stay up: both ways, or only those that `sender` sends."""
        self._queues.change(name, sender, silent=True)

    def lose(self, name: str, share: float, sender: str | None = None) -> None:
        self._queues.change(name, sender, loss=share)

    def shape(self, name: str, rate_mbps: float | None, sender: str | None = None) -> None:
        self._queues.change(name, sender, rate_mbps=rate_mbps)

    def delay(self, name: str, delay_ms: float, sender: str | None = None) -> None:
        if not self._queues.delayed:
            raise FatewiseError("links cannot be delayed here: this kernel has no netem")
        self._queues.change(name, sender, delay_ms=delay_ms)

    def flap(self, name: str, times: int, period_s: float) -> None:
        for _ in range(times):
            for change in (self.cut, self.restore):
                change(name)
                time.sleep(period_s / 2)

    def _change_to(self, cut: set[str]) -> None:
        before, after = self._dead_interfaces(self._cut), self._dead_interfaces(cut)
        commands = [(name, f"link set {name} down") for name in after if name not in before]
        commands += [(name, f"link set {name} up") for name in before if name not in after]
        ovs.batch("ip", commands)
        for switch in (cut ^ self._cut) & self._switches():
            bridge = self._spec.bridge(switch)
            if switch in cut:
                self._controllers[bridge] = ovs.vsctl((bridge, ("get-controller", bridge))).split()
                ovs.vsctl((bridge, ("del-controller", bridge)))  # which also empties its tables
            else:
                ovs.set_controllers([bridge], self._controllers.pop(bridge))
        self._cut = cut

    def _dead_interfaces(self, cut: set[str]) -> list[str]:
        """One end is enough: the other loses its carrier, and the group goes down the sooner."""
        links = sorted({link for part in cut for link in self._spec.topology.links_of(part)})
        hosts = (host for host, at in self._spec.hosts.items() if at in cut & self._switches())
        edge = (self._net[host].defaultIntf().link.intf2.name for host in hosts)
        return [*(self._interfaces(link)[0] for link in links), *edge]

    def _switches(self) -> set[str]:
        topology = self._spec.topology
        return set(topology.switches) - {*topology.links, *topology.risks}

    def _interfaces(self, link: str) -> list[str]:
        return list(self._spec.interfaces(link).values())
