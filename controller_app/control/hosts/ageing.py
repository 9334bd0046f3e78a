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

from controller_app.network.vlans import Host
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
    silent: list[Host]
    gone: list[Host]


class Ageing:
    """When each host last sent a frame, and how often it has been asked for since."""

    def __init__(self, timeout_of: Callable[[Host, Port], float]) -> None:
        self._timeout_of = timeout_of
        self._hosts: dict[Host, _Activity] = {}
        self._silent: list[Host] = []
        self._gone: set[Host] = set()
        self._polled_at: dict[int, float] = defaultdict(lambda: -inf)
        self._due_at = -inf

    def heard(self, host: Host, port: Port, now: float) -> None:
        if (seen := self._hosts.get(host)) and seen.port == port:
            seen.heard_at, seen.questions = now, 0
            self._gone.discard(host)

    def counted(
        self, dpid: int, asked_at: float, lag_s: float, counts: Mapping[Host, int], now: float
    ) -> list[Host]:
        """Judge a switch's hosts by their `counts`, and return those whose counts have grown.

        One with no rule has none, and does not age.
        """
        grown = []
        for host, count in counts.items():
            if not (seen := self._hosts.get(host)) or seen.port.dpid != dpid:
                continue
            if count != seen.count:
                grown += [host] * (seen.count is not None and count > seen.count)
                seen.count = count
                self.heard(host, seen.port, now)
            elif not self._is_overdue(host, seen, asked_at) or asked_at < seen.asked_at:
                continue
            elif seen.questions < QUESTIONS:
                seen.questions, seen.asked_at = seen.questions + 1, now
                self._silent.append(host)
            elif asked_at - seen.asked_at >= ANSWER_S + lag_s:
                self._gone.add(host)
        return grown

    def tick(self, ports: Mapping[Host, Port], now: float) -> Verdicts:
        """Return the verdicts since the last tick. `ports` has the port of each known host."""
        silent, gone = (
            [
                host
                for host in hosts
                if host in self._hosts and ports.get(host) == self._hosts[host].port
            ]
            for hosts in (self._silent, self._gone)
        )
        self._silent, self._gone = [], set()
        for host in gone:
            del self._hosts[host]
        return Verdicts(self._polls(ports, now) if now >= self._due_at else set(), silent, gone)

    def _polls(self, ports: Mapping[Host, Port], now: float) -> set[int]:
        self._due_at, polls = now + QUICK_POLL_S, set()
        known, self._hosts = self._hosts, {}
        for host, port in ports.items():
            seen = (
                known[host] if host in known and known[host].port == port else _Activity(port, now)
            )
            self._hosts[host] = seen
            if now - self._polled_at[port.dpid] >= SLOW_POLL_S or self._is_overdue(host, seen, now):
                polls.add(port.dpid)
        self._polled_at.update(dict.fromkeys(polls, now))
        return polls

    def _is_overdue(self, host: Host, seen: _Activity, now: float) -> bool:
        return now - seen.heard_at >= self._timeout_of(host, seen.port)
