"""How much of each link is booked, in each direction (Cui, Stoica and Katz, section 5).

A *failure* is a link or a risk group going down. A direction of a link must hold two sums.

- What the paper has it hold: its primaries (equation 8), its `full` backups (9), and the most that
  one failure (10) or two (11) can send onto its shared backups.
- What crankback really sends over it. Until a controller steps in, traffic runs on to the break and
  comes back, so it also loads its primary in the other direction. Against that, a primary that is
  broken further up no longer arrives.

Traffic takes its backup whether or not its class paid for that failure. So on a link that a
`double` or `full` reservation relies on, two failures are reckoned with for everybody.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from controller_app.network.topology import Topology
from controller_app.routing.paths import Path

#: How many failures at once each class is planned for.
FAILURES = {"full": 2, "double": 2, "single": 1, "none": 0}


class Way(NamedTuple):
    """One direction of a link."""

    link: str
    start: str


class Booking(NamedTuple):
    """The bandwidth that one reservation holds, on its primary and its backup."""

    kbps: int
    protection: str
    primary: Path
    backup: Path | None = None


class Use(Enum):
    """Why a booking needs a link: as its primary, for frames that crank back, or as its backup."""

    PRIMARY, RETURN, BACKUP = range(3)


class Claim(NamedTuple):
    """A booking's use of one way."""

    way: Way
    use: Use
    #: The links whose failure takes its traffic off a primary, or puts it on a return or a backup.
    triggers: tuple[str, ...]


def claims(primary: Path, backup: Path | None) -> Iterator[Claim]:
    for at, way in enumerate(ways(primary)):
        yield Claim(way, Use.PRIMARY, primary.links[:at])
        if backup and (later := primary.links[at + 1 :]):
            yield Claim(Way(way.link, primary.switches[at + 1]), Use.RETURN, later)
    for way in ways(backup) if backup else ():
        yield Claim(way, Use.BACKUP, primary.links)


def ways(path: Path) -> Iterator[Way]:
    return map(Way, path.links, path.switches)


def loads_kbps(bookings: Iterable[Booking], failed: Collection[str]) -> Counter[Way]:
    """What each way is offered while these links are down, with no controller."""
    loads: Counter[Way] = Counter()
    for kbps, _, primary, backup in bookings:
        for path in filter(None, (primary, backup)):
            reach = next((at for at, link in enumerate(path.links) if link in failed), None)
            there = list(ways(path))[:reach]
            back = map(Way, path.links[:reach], path.switches[1:])
            turns = reach is not None and backup and path is primary
            loads.update(dict.fromkeys((*there, *(back if turns else ())), kbps))
            if reach is None:
                break
    return loads


class _Extra:
    """What each failure, and each two, would add to one way. Failure 0 is that nothing fails."""

    def __init__(self, failures: int) -> None:
        # Entry (u, v): the traffic that both u and v would send here. The diagonal is each alone.
        self._both = np.zeros((failures, failures), np.int32)
        self._worst: dict[int, int] = {}

    def add(self, triggers: list[int], kbps: int) -> None:
        self._both[np.ix_(triggers, triggers)] += kbps
        self._worst.clear()

    def worst(self, at_once: int) -> int:
        if at_once not in self._worst:
            felt = [0, *np.flatnonzero(self._both.any(axis=0))]
            self._worst[at_once] = self._worst_of(at_once, felt, felt)
        return self._worst[at_once]

    def worst_with(self, at_once: int, triggers: list[int]) -> int:
        return self._worst_of(at_once, triggers, list(range(len(self._both))))

    def worst_without(self, at_once: int, triggers: list[int]) -> int:
        others = sorted({0, *np.flatnonzero(self._both.any(axis=0)).tolist()} - set(triggers))
        return self._worst_of(at_once, others, others)

    def _worst_of(self, at_once: int, first: list[int], second: list[int]) -> int:
        alone = self._both.diagonal().astype(np.int64)
        if at_once < 2:
            return int(alone[first].max())
        return int((alone[first, None] + alone[second] - self._both[np.ix_(first, second)]).max())


class _Account:
    def __init__(self, failures: int) -> None:
        self.primary_kbps = self.full_kbps = self.strict_kbps = 0
        self.shared, self.real = _Extra(failures), _Extra(failures)

    def at_once(self, protection: str) -> int:
        return 2 if self.strict_kbps else max(1, FAILURES[protection])


class BandwidthAccounts:
    """Nothing here takes longer for there being more bookings."""

    def __init__(self, topology: Topology, groups: Iterable[Collection[str]] = ()) -> None:
        """`groups` are learned risk groups. The topology has the declared ones."""
        self.capacity_kbps = {
            id_: round(1000 * (link.capacity_mbps or 0)) for id_, link in topology.links.items()
        }
        risks = {frozenset(links) for links in (*topology.risk_groups.values(), *groups)}
        self._failures = [frozenset(), *(frozenset([link]) for link in topology.links), *risks]
        self._failures_of: dict[str, list[int]] = defaultdict(list)
        for number, links in enumerate(self._failures):
            for link in links:
                self._failures_of[link].append(number)
        self._accounts: dict[Way, _Account] = defaultdict(partial(_Account, len(self._failures)))

    def add(self, booking: Booking, sign: int = 1) -> None:
        kbps = sign * booking.kbps
        for way, use, links in claims(booking.primary, booking.backup):
            account, triggers = self._accounts[way], self._triggers(links)
            account.strict_kbps += kbps * (FAILURES[booking.protection] == 2)
            account.real.add(triggers, -kbps if use is Use.PRIMARY else kbps)
            if use is Use.PRIMARY:
                account.primary_kbps += kbps
            elif use is Use.BACKUP and booking.protection == "full":
                account.full_kbps += kbps
            elif use is Use.BACKUP:
                account.shared.add(triggers, kbps)

    def remove(self, booking: Booking) -> None:
        self.add(booking, sign=-1)

    def primary_kbps(self, way: Way) -> int:
        """The paper's M."""
        return self._accounts[way].primary_kbps if way in self._accounts else 0

    def backup_kbps(self, way: Way) -> int:
        """The paper's N."""
        account = self._accounts.get(way)
        return account.full_kbps + account.shared.worst(account.at_once("none")) if account else 0

    def free_kbps(self, way: Way, protection: str = "none") -> int:
        """What a claim of this class can have for any use. Below zero, the way is overbooked."""
        if (account := self._accounts.get(way)) is None:
            return self.capacity_kbps[way.link]
        at_once = account.at_once(protection)
        held = max(account.full_kbps + account.shared.worst(at_once), account.real.worst(at_once))
        return self.capacity_kbps[way.link] - account.primary_kbps - held

    def room_kbps(self, claim: Claim, protection: str) -> int:
        """What this claim can have. With sharing, that may be more than is free."""
        free = self.free_kbps(claim.way, protection)
        if free < 0 or (account := self._accounts.get(claim.way)) is None:
            return free
        at_once, triggers = account.at_once(protection), self._triggers(claim.triggers)
        if claim.use is Use.PRIMARY:
            held = account.full_kbps + account.shared.worst(at_once)
            held = max(held, account.real.worst_without(at_once, triggers))
        else:
            held = account.real.worst_with(at_once, triggers)
        if claim.use is Use.BACKUP:
            full, shared = protection == "full", account.shared
            spare = shared.worst(at_once) if full else shared.worst_with(at_once, triggers)
            held = max(held, account.full_kbps + spare)
        return self.capacity_kbps[claim.way.link] - account.primary_kbps - held

    def failing_with(self, links: Iterable[str]) -> set[str]:
        """These links, and all that share a risk with one of them."""
        return set[str]().union(*(self._failures[number] for number in self._triggers(links)))

    def _triggers(self, links: Iterable[str]) -> list[int]:
        return sorted({number for link in links for number in self._failures_of[link]})
