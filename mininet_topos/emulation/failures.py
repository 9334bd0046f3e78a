"""Breaking and mending a lab's links, switches and risk groups."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller_app.errors import FatewiseError
from mininet_topos.emulation import ovs
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.queues import Queues
from mininet_topos.topologies.spec import LabSpec


class Fault(NamedTuple):
    """What has been done to a link."""

    #: "cut", "silent" or "lossy".
    kind: str
    since: float
    #: The parts to restore, for the link to work again.
    parts: list[str]


class Failures:
    """A link is down while anything that covers it is cut: itself, a risk, or a switch."""

    def __init__(self, spec: LabSpec, queues: Queues) -> None:
        self._spec = spec
        self._queues = queues
        self._cut: set[str] = set()
        self._controllers: dict[str, list[str]] = {}
        #: By link. It is replaced at each change, so another thread can read it.
        self.faults: Mapping[str, Fault] = {}

    def cut(self, *names: str) -> None:
        """A cut switch also loses its rules and its controller, as in a power cut."""
        self._change_to(self._cut | {self._spec.part(name) for name in names})

    def restore(self, *names: str) -> None:
        """Undo a cut, a silence or a loss."""
        for name in names:
            self._queues.change(name, silent=False, loss=0.0)
        parts = {self._spec.part(name) for name in names}
        self._change_to(self._cut - parts, mending=self._spec.all_links_of(*parts))

    @property
    def cut_parts(self) -> set[str]:
        return {*self._cut}

    @property
    def cut_switches(self) -> set[str]:
        return {*filter(self._spec.is_switch, self._cut)}

    def cutting(self, link: str) -> list[str]:
        """The parts whose cuts keep this link down."""
        return sorted(part for part in self._cut if link in self._spec.links_of(part))

    def silence(self, name: str, sender: str | None = None) -> None:
        """Drop all frames while the ports stay up: both ways, or only those that `sender` sends."""
        self._queues.change(name, sender, silent=True)
        self._note_faults()

    def lose(self, name: str, share: float, sender: str | None = None) -> None:
        self._queues.change(name, sender, loss=share)
        self._note_faults()

    def shape(self, name: str, rate_mbps: float | None, sender: str | None = None) -> None:
        self._queues.change(name, sender, rate_mbps=rate_mbps)

    def delay(self, name: str, delay_ms: float, sender: str | None = None) -> None:
        if not self._queues.delayed:
            raise FatewiseError("links cannot be delayed here: this kernel has no netem")
        self._queues.change(name, sender, delay_ms=delay_ms)

    def flap(self, names: Sequence[str], times: int, period_s: float) -> None:
        for _ in range(times):
            for change in (self.cut, self.restore):
                change(*names)
                time.sleep(period_s / 2)

    def _change_to(self, cut: set[str], mending: frozenset[str] = frozenset()) -> None:
        """The links in `mending` come up at both ends, whoever took them down."""
        before, after = self._dead_interfaces(self._cut), self._dead_interfaces(cut)
        ends = (end for k in mending - self._spec.all_links_of(*cut) for end in self._interfaces(k))
        rising = [name for name in dict.fromkeys([*ends, *before]) if name not in after]
        falling = [name for name in after if name not in before]
        _keep_routes(falling, "save table all >")
        changes = [*((name, "down") for name in falling), *((name, "up") for name in rising)]
        ovs.batch("ip", ((at, f"link set {ovs.place_of(at)[1]} {to}") for at, to in changes))
        _keep_routes([name for name in before if name not in after], "restore <")
        for switch in filter(self._spec.is_switch, cut ^ self._cut):
            bridge = self._spec.bridge(switch)
            if switch in cut:
                self._controllers[bridge] = ovs.vsctl((bridge, ("get-controller", bridge))).split()
                ovs.vsctl((bridge, ("del-controller", bridge)))  # which also empties its tables
            else:
                ovs.set_controllers([bridge], self._controllers.pop(bridge))
        self._cut = cut
        self._note_faults()

    def _note_faults(self) -> None:
        spec, now, faults = self._spec, time.time(), {}
        links_of = {part: spec.all_links_of(part) for part in sorted(self._cut)}
        for link in (*spec.topology.links, *spec.host_links):
            cutting = [part for part, links in links_of.items() if link in links]
            dropping, old = self._queues.fault(link), self.faults.get(link)
            if kind := "cut" if cutting else dropping:
                parts = dict.fromkeys([*cutting, *[link] * bool(dropping)])
                faults[link] = Fault(kind, old.since if old and old.kind == kind else now, [*parts])
        self.faults = faults

    def _dead_interfaces(self, cut: set[str]) -> list[str]:
        """One end is enough: the other loses its carrier, and the group goes down the sooner."""
        spec = self._spec
        edges = (name for at in filter(spec.is_switch, cut) for name in spec.edge_interfaces(at))
        links = (self._interfaces(link)[0] for link in sorted(spec.all_links_of(*cut)))
        return [*dict.fromkeys([*links, *edges])]

    def _interfaces(self, link: str) -> list[str]:
        return list(self._spec.interfaces(link).values())


def _keep_routes(interfaces: list[str], how: str) -> None:
    """Linux deletes the routes through a host's interface that is set down. A real cut does not."""
    for host, name in (ovs.place_of(each) for each in interfaces if "/" in each):
        run("sh", "-c", f'ip -netns "$0" route {how} "/run/$0.$1.routes" || true', host, name)
