"""The log's lines on hosts that have moved."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping

from controller_app.errors import some
from controller_app.network.vlans import Host
from controller_app.network.wiring import Port

#: So many lines may come at once, and after that one in so long.
BURST, LINE_S = 20, 10.0

log = logging.getLogger(__name__)


class MoveLog:
    """Hosts that move together get one line. Moves past the limit are only counted."""

    def __init__(self) -> None:
        self._spent_until, self._left_out = 0.0, 0

    def note(
        self,
        old: Mapping[Host, Port],
        new: Mapping[Host, Port],
        name: Callable[[Port], str],
        now: float,
    ) -> None:
        moves = defaultdict[tuple[Port, Port], list[Host]](list)
        for host, port in () if old is new else new.items():
            if old.get(host, port) != port:
                moves[old[host], port].append(host)
        if self._left_out and self._may_write(now):
            log.info("hosts have moved %d more times, too often for a line each", self._left_out)
            self._left_out = 0
        for ports, hosts in moves.items():
            if self._may_write(now):
                who = some([host.in_words for host in sorted(hosts)], most=3)
                who = f"hosts {who} have" if len(hosts) > 1 else f"host {who} has"
                log.info("%s moved from %s to %s", who, *map(name, ports))
            else:
                self._left_out += len(hosts)

    def _may_write(self, now: float) -> bool:
        if allowed := self._spent_until <= now + (BURST - 1) * LINE_S:
            self._spent_until = max(self._spent_until, now) + LINE_S
        return allowed
