"""What a lab's links do to frames while their ports stay up: delay, a rate, loss, or silence."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from controller_app.errors import InputError
from mininet_topos.emulation import ovs
from mininet_topos.topologies.spec import Conditions, LabSpec

#: A link with no more capacity than this is shaped to it. The lab cannot fill a faster one.
MOST_SHAPED_MBPS = 1000
#: What a shaped link's queue holds, as time at its rate.
QUEUE_S = 0.1
_FRAME_BYTES = 1518


@dataclass(frozen=True)
class _Way:
    """One direction of a link."""

    delay_ms: float | None = None
    rate_mbps: float | None = None
    loss: float = 0.0
    silent: bool = False
    #: What the link loses when it has not failed.
    usual_loss: float = 0.0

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
        frames = round(bytes_per_s * (QUEUE_S + self.delay_ms / 1000) / _FRAME_BYTES) + 2
        return f"netem delay {self.delay_ms}ms {rate} limit {frames}"

    @property
    def leaves(self) -> list[str]:
        """For the two queues of a port whose rate is Open vSwitch's to keep.

        netem's own limit counts frames, of any size and also those on their way, so it is lifted.
        """
        netem = f"netem delay {self.delay_ms or 0}ms limit 1000000 loss {100 * self.silent}%"
        octets = round((self.rate_mbps or 0) * 125_000 * QUEUE_S) + 2 * _FRAME_BYTES
        return [
            leaf
            for n in "12"
            for leaf in (
                f"parent 1:{n} handle 1{n}: {netem}",
                f"parent 1{n}:1 bfifo limit {octets}",
            )
        ]

    @property
    def dropper(self) -> str:
        """Classic BPF: load a random number; if it is below the limit, drop; else pass."""
        limit = round(max(self.loss, self.usual_loss) * (2**32 - 1))
        return f"4,32 0 0 4294963256,53 1 0 {limit},6 0 0 2,6 0 0 0"


class Queues:
    """The `tc` queue on each interface of each link."""

    def __init__(self, spec: LabSpec, delayed: bool, prioritised: bool) -> None:
        """If `prioritised`, each shaped port also has the queue for reserved traffic."""
        self._spec, self.delayed, self._prioritised = spec, delayed, prioritised
        wanted = {
            interface: self._way(Conditions(k.latency_ms, k.capacity_mbps, spec.losses.get(id_, 0)))
            for id_, k in spec.topology.links.items()
            for interface in spec.interfaces(id_).values()
        }
        for id_, link in spec.host_links.items():
            wanted |= dict.fromkeys(spec.interfaces(id_).values(), self._way(link.conditions))
        self._ways = dict.fromkeys(wanted, _Way())  # by the interface that sends
        self._change_to(wanted)

    def change(self, name: str, sender: str | None = None, **how: Any) -> None:
        """Of a link, a switch or a risk: both ways, or only what `sender` sends."""
        interfaces = sending_interfaces(self._spec, name, sender)
        self._change_to({each: replace(self._ways[each], **how) for each in interfaces})

    def fault(self, link: str) -> str | None:
        """Whether it has been made "silent" or "lossy", in either direction."""
        ways = [self._ways[interface] for interface in self._spec.interfaces(link).values()]
        if any(way.silent for way in ways):
            return "silent"
        return "lossy" if any(way.loss for way in ways) else None

    def _way(self, given: Conditions) -> _Way:
        delay_ms, rate_mbps, loss = given
        return _Way(
            round(delay_ms, 3) if self.delayed and delay_ms is not None else None,
            rate_mbps if rate_mbps and rate_mbps <= MOST_SHAPED_MBPS else None,
            usual_loss=loss,
        )

    def _change_to(self, ways: dict[str, _Way]) -> None:
        rates = {at: way.rate_mbps for at, way in ways.items() if self._is_reshaped(at, way)}
        ovs.set_queues(rates)
        ovs.batch("tc", ((at, c) for at, way in ways.items() for c in self._commands(at, way)))
        self._ways |= ways

    def _is_prioritised(self, interface: str) -> bool:
        return self._prioritised and "/" not in interface

    def _is_reshaped(self, interface: str, new: _Way) -> bool:
        return self._is_prioritised(interface) and new.rate_mbps != self._ways[interface].rate_mbps

    def _commands(self, interface: str, new: _Way) -> Iterable[str]:
        old, (_, name) = self._ways[interface], ovs.place_of(interface)
        if self._is_prioritised(interface) and new.rate_mbps:
            if new.leaves != old.leaves:
                yield from (f"qdisc replace dev {name} {leaf}" for leaf in new.leaves)
        elif new.queue != old.queue or self._is_reshaped(interface, new):
            yield f"qdisc replace dev {name} root {new.queue}"
        if new.dropper != old.dropper:
            yield from _dropping(name, new)


def _dropping(interface: str, way: _Way) -> Iterable[str]:
    yield f"qdisc replace dev {interface} clsact"
    program = f'bpf direct-action bytecode "{way.dropper}"'
    yield f"filter replace dev {interface} egress prio 1 handle 1 {program}"


def sending_interfaces(spec: LabSpec, name: str, sender: str | None) -> set[str]:
    links = spec.all_links_of(name := spec.part(name))
    only = (
        sender if sender in spec.hosts and name in spec.host_links else sender and spec.part(sender)
    )
    found = {
        interface
        for link in links
        for switch, interface in spec.interfaces(link).items()
        if only in (None, switch)
    }
    if sender and not found:
        raise InputError(f'"{sender}" is not an end of "{name}".')
    return found
