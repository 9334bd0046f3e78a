"""Finding the hosts that have gone while their port stayed up.

Each host has a rule that admits its frames, and the switch counts them. A host whose count has
stood still for the timeout is asked for, and is gone if the count still does not move. Every step
waits for the switch's answer, so nothing ages while the switch or the controller is away.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from controller_app.network.wiring import Port

#: A switch is asked for its counts this often, and more often when one of its hosts is overdue.
#: Open vSwitch brings them up to date no more often than that.
SLOW_POLL_S, QUICK_POLL_S = 10.0, 0.5
QUESTIONS = 3
#: How long the last answer may take to show in the count.
ANSWER_S = 3 * QUICK_POLL_S


@dataclass
class _Activity:
    port: Port
    heard_at: float
    count: int | None = None
    questions: int = 0
    asked_at: float = -inf


class Verdicts(NamedTuple):
    """What the counts that have come in call for."""

    #: Switches to ask for their counts.
    polls: set[int]
    #: MAC addresses.
    silent: list[str]
    gone: list[str]


class Ageing:
    """When each host last sent a frame, and how often it has been asked for since."""

    def __init__(self, timeout_of: Callable[[str, Port], float]) -> None:
        self._timeout_of = timeout_of
        self._hosts: dict[str, _Activity] = {}
        self._silent: list[str] = []
        self._gone: set[str] = set()
        self._polled_at: dict[int, float] = defaultdict(lambda: -inf)
        self._due_at = -inf

    def heard(self, mac: str, port: Port, now: float) -> None:
        if (host := self._hosts.get(mac)) and host.port == port:
            host.heard_at, host.questions = now, 0
            self._gone.discard(mac)

    def counted(
        self, dpid: int, asked_at: float, lag_s: float, counts: Mapping[str, int], now: float
    ) -> None:
        """Judge a switch's hosts by their `counts`. One with no rule has none, and does not age."""
        for mac, count in counts.items():
            if not (host := self._hosts.get(mac)) or host.port.dpid != dpid:
                continue
            if count != host.count:
                host.count = count
                self.heard(mac, host.port, now)
            elif not self._is_overdue(mac, host, asked_at) or asked_at < host.asked_at:
                continue
            elif host.questions < QUESTIONS:
                host.questions, host.asked_at = host.questions + 1, now
                self._silent.append(mac)
            elif asked_at - host.asked_at >= ANSWER_S + lag_s:
                self._gone.add(mac)

    def tick(self, ports: Mapping[str, Port], now: float) -> Verdicts:
        """Return the verdicts since the last tick. `ports` has the port of each known host."""
        silent, gone = (
            [mac for mac in macs if mac in self._hosts and ports.get(mac) == self._hosts[mac].port]
            for macs in (self._silent, self._gone)
        )
        self._silent, self._gone = [], set()
        for mac in gone:
            del self._hosts[mac]
        return Verdicts(self._polls(ports, now) if now >= self._due_at else set(), silent, gone)

    def _polls(self, ports: Mapping[str, Port], now: float) -> set[int]:
        self._due_at, polls = now + QUICK_POLL_S, set()
        known, self._hosts = self._hosts, {}
        for mac, port in ports.items():
            host = known[mac] if mac in known and known[mac].port == port else _Activity(port, now)
            self._hosts[mac] = host
            if now - self._polled_at[port.dpid] >= SLOW_POLL_S or self._is_overdue(mac, host, now):
                polls.add(port.dpid)
        self._polled_at.update(dict.fromkeys(polls, now))
        return polls

    def _is_overdue(self, mac: str, host: _Activity, now: float) -> bool:
        return now - host.heard_at >= self._timeout_of(mac, host.port)
