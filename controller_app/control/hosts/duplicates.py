"""Telling a host that has moved from an address that is on two ports at once.

When a known host is heard on another port, it is asked for at its present one. The address stays
there for as long as it answers. So one late frame moves nothing, and a real move never waits for an
earlier one. Hosts that answer nowhere show themselves only by moving back and forth very quickly.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf

from controller_app.network.vlans import Host
from controller_app.network.wiring import Port

#: A host has stopped answering once it has missed so many questions.
MISSES = 2
#: The time between two questions grows from the first to the second, as a dispute goes on.
QUICK_ASK_S, SLOW_ASK_S = 0.04, 1.0
#: No host that never answers really moves so often in so short a time.
FLAPS, FLAP_S = 8, 5.0
#: For how long a port that was refused is remembered.
MEMORY_S = 30.0


@dataclass
class _Dispute:
    """An address that has lately been heard on more than one port."""

    #: When it was last heard on each of the other ports.
    rivals: dict[Port, float] = field(default_factory=dict)
    #: When it was first and last refused to one of them.
    refused: tuple[float, float] | None = None
    #: When it has moved, since it last answered at its present port.
    moves: list[float] = field(default_factory=list)
    #: When the present questions began, and the last was sent. None while none are due.
    asking_since: float | None = None
    asked_at: float = -inf
    answered: bool = False
    unanswered: int = 0

    @property
    def flaps(self) -> bool:
        return len(self.moves) >= FLAPS

    @property
    def is_live(self) -> bool:
        return self.answered and self.unanswered <= MISSES

    def begin_asking(self, now: float) -> None:
        self.asking_since, self.asked_at, self.answered, self.unanswered = now, -inf, False, 0


class Duplicates:
    """The addresses that are in dispute, and the questions that settle where each is."""

    def __init__(self) -> None:
        self._disputes: dict[Host, _Dispute] = {}

    def __iter__(self) -> Iterator[tuple[Host, list[Port]]]:
        """Each address that has been refused to other ports for a while, with those ports."""
        for host, found in sorted(self._disputes.items()):
            if found.refused and (found.flaps or found.refused[1] - found.refused[0] > SLOW_ASK_S):
                yield host, sorted(found.rivals)

    @property
    def asking(self) -> bool:
        return any(found.asking_since is not None for found in self._disputes.values())

    def flaps(self, host: Host) -> bool:
        return host in self._disputes and self._disputes[host].flaps

    def heard_elsewhere(self, host: Host, port: Port, now: float) -> None:
        found = self._disputes.setdefault(host, _Dispute())
        found.rivals[port] = now
        if found.asking_since is None:
            found.begin_asking(now)

    def forget(self, ports: Iterable[Port]) -> None:
        """What was heard at these ports was no host's."""
        for port in ports:
            for found in self._disputes.values():
                found.rivals.pop(port, None)

    def answered(self, host: Host) -> None:
        """It has answered at its present port."""
        if found := self._disputes.get(host):
            found.answered, found.unanswered, found.moves = True, 0, []

    def refuses(self, host: Host, now: float) -> bool:
        """Whether a host that was heard elsewhere is to stay where it is."""
        found = self._disputes.get(host)
        if not (found and (found.is_live or found.flaps)):
            return False
        found.refused = found.refused[0] if found.refused else now, now
        return True

    def moved(self, host: Host, now: float) -> None:
        """After a second move it is asked for at its new port, to show that it can answer."""
        earlier = self._disputes.get(host, _Dispute()).moves
        found = self._disputes[host] = _Dispute(moves=[at for at in earlier if now - at < FLAP_S])
        if found.moves:
            found.begin_asking(now)
        found.moves.append(now)

    def tick(
        self, ports: Mapping[Host, Port], has_sent: Callable[[Port, float], bool], now: float
    ) -> list[tuple[Host, Port]]:
        """The questions that are due. `has_sent` says whether one of that time has left a port."""
        due = []
        for host, found in [*self._disputes.items()]:
            found.rivals = {port: at for port, at in found.rivals.items() if now - at < MEMORY_S}
            last_at = max([*found.rivals.values(), *found.moves], default=-inf)
            if host not in ports or now - last_at >= MEMORY_S:
                del self._disputes[host]
            elif found.asking_since is not None and has_sent(ports[host], found.asked_at):
                every_s = min(max((now - found.asking_since) / 10, QUICK_ASK_S), SLOW_ASK_S)
                if now - found.asked_at < every_s:
                    continue
                if found.asked_at - last_at > (MISSES + 1) * every_s:
                    found.asking_since = None
                    continue
                asked = (ports[host], *(found.rivals if found.answered else ()))
                due += [(host, port) for port in asked]
                found.asked_at, found.unanswered = now, found.unanswered + 1
        return due
