"""The tunnels in use. Reservations with the same paths share one."""

from collections import Counter
from collections.abc import Iterable

from controller_app.control.te.tag_allocator import Hops, TagAllocator
from controller_app.pipeline.fabric import Tunnel


class Tunnels:
    """Tags a tunnel for its first reservation, and gives the tags back after its last."""

    def __init__(self, in_use: Iterable[Tunnel], allocator: TagAllocator) -> None:
        self._users, self._allocator = Counter(in_use), allocator
        self._by_hops = {_hops(tunnel): tunnel for tunnel in self._users}

    def enter(self, paths: tuple[Hops, ...], now: float) -> Tunnel | None:
        """The tunnel of a primary and perhaps a backup. None if a link has no tag left."""
        if paths not in self._by_hops:
            tagged = [path for hops in paths if (path := self._allocator.take(hops, now))]
            if len(tagged) < len(paths):
                self._allocator.give_back(tagged, now)
                return None
            self._by_hops[paths] = Tunnel(*tagged)
        self._users[self._by_hops[paths]] += 1
        return self._by_hops[paths]

    def leave(self, tunnel: Tunnel, now: float) -> None:
        self._users[tunnel] -= 1
        if not self._users[tunnel]:
            del self._users[tunnel], self._by_hops[_hops(tunnel)]
            self._allocator.give_back(tunnel.paths, now)


def _hops(tunnel: Tunnel) -> tuple[Hops, ...]:
    return tuple(path.hops for path in tunnel.paths)
