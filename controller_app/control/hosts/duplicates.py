"""MAC addresses that are on two ports at once.

Such an address seems to move with every other frame, and each move changes rules in all switches.
So in a short time it may go back only once to a port that it has left. After that it stays where it
is, until that port goes down, or the host there no longer answers.
"""

from collections import defaultdict

from controller_app.network.wiring import Port

#: For how long a move counts, and a port that was refused is remembered.
MEMORY_S = 30.0


class Duplicates:
    """The hosts' recent moves, and the ports that were refused an address."""

    def __init__(self) -> None:
        #: By MAC address: when it was last heard on each of those ports.
        self.refused: dict[str, dict[Port, float]] = {}
        #: By MAC address: when it moved, from where, and whether that took it back.
        self._moves: dict[str, list[tuple[float, Port, bool]]] = defaultdict(list)

    def moved(self, mac: str, old: Port, new: Port, now: float) -> None:
        self._moves[mac].append((now, old, self._has_left(mac, new)))
        self.refused.pop(mac, None)

    def refuses(self, mac: str, port: Port, now: float) -> bool:
        """Whether a known host, now heard on another port, is to stay where it is."""
        went_back = any(back for *_, back in self._moves.get(mac, ()))
        if mac in self.refused or (went_back and self._has_left(mac, port)):
            self.refused.setdefault(mac, {})[port] = now
        return mac in self.refused

    def tick(self, ports: dict[str, Port], now: float) -> None:
        """Forget old moves and refusals, and those of hosts that are no longer in `ports`."""
        for mac, moves in [*self._moves.items()]:
            moves[:] = [move for move in moves if now - move[0] < MEMORY_S]
            if not moves or mac not in ports:
                del self._moves[mac]
        for mac, refused in [*self.refused.items()]:
            self.refused[mac] = {port: at for port, at in refused.items() if now - at < MEMORY_S}
            if not self.refused[mac] or mac not in ports:
                del self.refused[mac]

    def _has_left(self, mac: str, port: Port) -> bool:
        return any(old == port for _, old, _ in self._moves.get(mac, ()))
