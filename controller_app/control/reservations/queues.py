"""Which ports have the queue for reserved traffic. No switch says when that changes."""

from collections.abc import Set
from math import inf

from controller_app.network.wiring import Port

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

    def note(self, dpid: int, numbers: Set[int], _: float) -> None:
        others = (port for port in self.ports if port.dpid != dpid)
        if (ports := frozenset([*others, *(Port(dpid, n) for n in numbers)])) != self.ports:
            self.ports = ports
