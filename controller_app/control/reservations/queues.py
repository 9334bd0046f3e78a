"""Which ports have the queue for reserved traffic. No switch says when that changes."""

from collections.abc import Iterator, Set
from math import inf

from controller_app.network.wiring import Port
from controller_app.pipeline.fabric import Tunnel

POLL_S = 5.0


class Queues:
    """The ports with that queue. Each switch is asked when it connects, and every few seconds."""

    def __init__(self, remembered: frozenset[Port]) -> None:
        self.ports = remembered
        self._due_at: dict[int, float] = {}

    def polls_due(self, connected: Set[int], now: float) -> set[int]:
        due = {dpid for dpid in connected if now >= self._due_at.get(dpid, -inf)}
        self._due_at = {d: now + POLL_S if d in due else self._due_at[d] for d in connected}
        return due

    def note(self, dpid: int, numbers: Set[int]) -> None:
        others = (port for port in self.ports if port.dpid != dpid)
        if (ports := frozenset([*others, *(Port(dpid, n) for n in numbers)])) != self.ports:
            self.ports = ports


def ports_of(tunnel: Tunnel) -> Iterator[Port]:
    """The ports that may send a tunnel's frames: along each path, and on the way back."""
    yield from (hop.leaves for path in tunnel.paths for hop in path.hops)
    yield from (hop.enters for hop in tunnel.primary.hops[:-1] if tunnel.backup)
