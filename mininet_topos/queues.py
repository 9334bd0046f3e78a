"""What a lab's links do to frames while their ports stay up: delay, a rate, loss, or silence."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from controller_app.errors import InputError
from mininet_topos import ovs
from mininet_topos.spec import LabSpec

#: A link with no more capacity than this is shaped to it. The lab cannot fill a faster one.
MOST_SHAPED_MBPS = 1000
#: What a shaped link's queue holds, as time at its rate.
QUEUE_S = 0.1
_FRAME_BYTES = 1518


@dataclass(frozen=True)
class _Way:
    """One direction of a link."""

    delay_ms: float | None
    rate_mbps: float | None
    loss: float = 0.0
    silent: bool = False

    @property
    def queue(self) -> str:
        if self.silent:
            return "pfifo limit 0"
        if self.rate_mbps is None:
            return "pfifo limit 1000" if self.delay_ms is None else f"netem delay {self.delay_ms}ms"
        rate, bytes_per_s = f"rate {round(self.rate_mbps * 1e6)}bit", self.rate_mbps * 125_000
        if self.delay_ms is None:
            burst, limit = (round(bytes_per_s * s) + 2 * _FRAME_BYTES for s in (0.005, QUEUE_S))
            return f"tbf {rate} burst {burst} limit {limit}"
        return f"netem delay {self.delay_ms}ms {rate} limit {self._frames}"

    @property
    def leaf(self) -> str:
        """For each of the two queues of a port whose rate is Open vSwitch's to keep."""
        if self.silent:
            return "pfifo limit 0"
        return f"netem delay {self.delay_ms or 0}ms limit {self._frames}"

    @property
    def _frames(self) -> int:
        held_s = QUEUE_S + (self.delay_ms or 0) / 1000
        return round((self.rate_mbps or 0) * 125_000 * held_s / _FRAME_BYTES) + 2

    @property
    def dropper(self) -> str:
        """Classic BPF: load a random number; if it is below the limit, drop; else pass."""
        return f"4,32 0 0 4294963256,53 1 0 {round(self.loss * (2**32 - 1))},6 0 0 2,6 0 0 0"


class Queues:
    """The `tc` queue on each interface of each link."""

    def __init__(self, spec: LabSpec, delayed: bool, prioritised: bool) -> None:
        """If `prioritised`, each shaped port also has the queue for reserved traffic."""
        self._spec, self.delayed, self._prioritised = spec, delayed, prioritised
        self._ways: dict[str, _Way] = {}  # by the interface that sends
        wanted = {}
        for link in spec.topology.links.values():
            shaped = link.capacity_mbps and link.capacity_mbps <= MOST_SHAPED_MBPS
            delay_ms = round(link.latency_ms, 3) if delayed else None
            for interface in spec.interfaces(link.id).values():
                self._ways[interface] = _Way(None, None)
                wanted[interface] = _Way(delay_ms, link.capacity_mbps if shaped else None)
        self._change_to(wanted)

    def change(self, name: str, sender: str | None = None, **how: Any) -> None:
        """Of a link, a switch or a risk: both ways, or only what `sender` sends."""
        interfaces = sending_interfaces(self._spec, name, sender)
        self._change_to({each: replace(self._ways[each], **how) for each in interfaces})

    def _change_to(self, ways: dict[str, _Way]) -> None:
        rates = {at: way.rate_mbps for at, way in ways.items() if self._is_reshaped(at, way)}
        ovs.set_queues(rates)
        ovs.batch("tc", ((at, c) for at, way in ways.items() for c in self._commands(at, way)))
        self._ways |= ways

    def _is_reshaped(self, interface: str, new: _Way) -> bool:
        return self._prioritised and new.rate_mbps != self._ways[interface].rate_mbps

    def _commands(self, interface: str, new: _Way) -> Iterable[str]:
        old = self._ways[interface]
        if self._prioritised and new.rate_mbps:
            if new.leaf != old.leaf or self._is_reshaped(interface, new):
                yield from (f"qdisc replace dev {interface} parent 1:{n} {new.leaf}" for n in "12")
        elif new.queue != old.queue or self._is_reshaped(interface, new):
            yield f"qdisc replace dev {interface} root {new.queue}"
        if new.loss != old.loss:
            yield f"qdisc replace dev {interface} clsact"
            program = f'bpf direct-action bytecode "{new.dropper}"'
            yield f"filter replace dev {interface} egress prio 1 handle 1 {program}"


def sending_interfaces(spec: LabSpec, name: str, sender: str | None) -> set[str]:
    links = spec.topology.links_of(spec.part(name))
    only = sender and spec.part(sender)
    found = {
        interface
        for link in links
        for switch, interface in spec.interfaces(link).items()
        if only in (None, switch)
    }
    if sender and not found:
        raise InputError(f'"{sender}" is not an end of "{name}".')
    return found
