"""Where reservations are on the live network, what each lacks there, and where it could go."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.options import Options
from controller_app.control.state.reservation import Reservation
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.replan import Plan
from controller_app.network.vlans import Host, in_one_vlan
from controller_app.network.wiring import Port
from controller_app.routing.bandwidth.accounts import Booking, Way, claims
from controller_app.routing.bandwidth.ebp import Proportions
from controller_app.routing.bandwidth.placement import Placer, Shortage
from controller_app.routing.paths import Pair, Path

_MOVED = "one of its hosts has moved"


class PlacementInput(NamedTuple):
    """The network as reservations see it."""

    states: LinkStates
    capacities_mbps: Mapping[str, float | None]
    hosts: Mapping[Host, Port]
    has_vlans: bool


class Placement:
    """The bandwidth that reservations have booked, and the search for room for one."""

    given: PlacementInput
    placer: Placer

    def __init__(self, path_sets: PathSets) -> None:
        self.bookings: dict[str, Booking] = {}
        self._path_sets = path_sets
        #: What the accounts were drawn up for. If that changes, they are drawn up anew.
        self._accounted: object = None

    def configure(self, options: Options) -> None:
        self._settings = options.settings
        self._proportions: dict[Pair, Proportions[Path]] = defaultdict(
            lambda: Proportions(options.placement)
        )
        self._plan: Plan | None = None

    def follow(self, given: PlacementInput, reservations: Iterable[Reservation]) -> bool:
        """Take in the network as it is now, before any search. Returns whether it has changed."""
        plan, named = self._path_sets.plan, given.states.named
        if plan is self._plan and given == self.given:
            return False
        self.given, self._plan = given, plan
        self._by_mac = defaultdict[str, list[Host]](list)
        for host in given.hosts:
            self._by_mac[host.mac].append(host)
        groups = {group.links for group in plan.groups}
        if (inputs := (named, given.capacities_mbps, groups)) != self._accounted:
            self._accounted = inputs
            self.placer = Placer(named.topology.with_capacities(given.capacities_mbps), groups)
            self.bookings = dict(self._rebooked(reservations))
            totals: Counter[Booking] = Counter()
            for booking in self.bookings.values():
                totals[booking._replace(kbps=0)] += booking.kbps
            for booking, kbps in totals.items():
                self.placer.accounts.add(booking._replace(kbps=kbps))
        self.placer.usable = given.states.stable
        self.placer.expect(plan.forecast if self._settings.backup != "ssr" else ())
        return True

    def book(self, id_: str, booking: Booking | None) -> Booking | None:
        """Set a reservation's booking, or with None remove it. Returns the one that it had."""
        if old := self.bookings.pop(id_, None):
            self.placer.accounts.remove(old)
        if booking:
            self.bookings[id_] = booking
            self.placer.accounts.add(booking)
        return old

    def booked_kbps(self) -> dict[Way, tuple[int, int]]:
        """What each direction of each link holds for primaries, and for backups."""
        if not self.bookings:
            return {}
        accounts, links = self.placer.accounts, self.given.states.named.topology.links
        ways = (Way(id_, end) for id_, link in links.items() for end in link.ends)
        return {way: (accounts.primary_kbps(way), accounts.backup_kbps(way)) for way in ways}

    def pair_of(self, found: Reservation) -> Pair | None:
        """The switches of a reservation's two hosts. None unless both are in one place."""
        sources, targets = (self._by_mac.get(mac, []) for mac in found.hosts or ("", ""))
        ports, name_of = self.given.hosts, self.given.states.named.name_of
        pairs = {
            (name_of[ports[source].dpid], name_of[ports[target].dpid])
            for source, target in self.that_can_talk(sources, targets, found.request.vlan)
        }
        return pairs.pop() if len(pairs) == 1 else None

    def that_can_talk(
        self, sources: list[Host], targets: list[Host], vlan: int | None
    ) -> list[tuple[Host, Host]]:
        """The pairs that share a VLAN. In a flat network, a host also gets the tags of others."""
        pairs = [*in_one_vlan(sources, targets, vlan)]
        return pairs if pairs or self.given.has_vlans else [*product(sources, targets)]

    def fault(self, found: Reservation) -> str | None:
        """Why a reservation has less than it asked for, or None if it has all."""
        states, accounts = self.given.states, self.placer.accounts
        if (pair := self.pair_of(found)) is None:
            there = all(mac in self._by_mac for mac in found.hosts or ())
            return (
                "its hosts are not in just one VLAN together"
                if there
                else "one of its hosts is not connected"
            )
        if not (booking := self.bookings.get(found.id)):
            return "it has no path"
        _, protection, primary, backup = booking
        if pair != _ends(primary):
            return _MOVED
        for (link, _), *_ in claims(primary, backup):
            if link in states.drained:
                return f"link {link} is drained"
            if link in states.down or link in states.recovering:
                return f"link {link} has failed"
        if backup and (shared := accounts.failing_with(primary.links).intersection(backup.links)):
            return f"its backup's link {min(shared)} shares a risk with its primary"
        for claim in claims(primary, backup):
            if accounts.free_kbps(claim.way) < 0:
                return f"link {claim.way.link} is overbooked"
        protected = protection == found.request.protection or not primary.links
        return None if protected else "it has no backup"

    def place(self, found: Reservation, pair: Pair, is_new: bool = False) -> Booking | None:
        """Find room, on one of the pair's working paths if possible. With `widest`, in turn."""
        kbps, protection, working = (
            found.request.kbps,
            found.request.protection,
            self._working(pair),
        )
        if is_new and self._settings.strategy == "widest" and working:
            turn = self._proportions[pair].next_of(working)
            booking = self.placer.place_on(turn, kbps, protection)
            self._proportions[pair].note(turn, blocked=not booking)
            if booking:
                return booking
        return self.placer.place(pair, kbps, protection, working)

    def second_best(self, found: Reservation, pair: Pair, old: Booking | None) -> Booking | None:
        """The booking for a reservation that cannot have all that it asked for.

        That is its primary if it is whole, else any path with room, else the backup that it is on.
        It keeps no backup at the cost of others' guarantees. A lossy path is better than none: if
        the link is only full, its queue still serves the reservation.
        """
        states = self.given.states
        own = [p for p in ((old.primary, old.backup) if old else ()) if p and _ends(p) == pair]
        whole = [p for p in own if p.survives(states.down | states.drained)]
        if not (old and old.primary in whole):
            if alone := self.placer.place(pair, found.request.kbps, "none", whole):
                return alone
            dead = states.down - states.lossy | states.drained
            whole = whole or [p for p in own if p.survives(dead)]
        if old and old.primary in whole and self.placer.has_room(old):
            return old
        return Booking(found.request.kbps, "none", whole[0]) if whole else None

    def shortage(self, found: Reservation, pair: Pair) -> Shortage:
        request = found.request
        return self.placer.shortage(pair, request.kbps, request.protection, self._working(pair))

    def _rebooked(self, reservations: Iterable[Reservation]) -> Iterator[tuple[str, Booking]]:
        for found in reservations:
            primary, backup = paths_of(found, self.given.states.named)
            if primary:
                protection = found.request.protection if backup else "none"
                yield found.id, Booking(found.request.kbps, protection, primary, backup)

    def _working(self, pair: Pair) -> Sequence[Path]:
        named = self.given.states.named
        source, target = (named.dpid_of[name] for name in pair)
        paths = named.path_set(
            self._path_sets.by_pair.get((min(source, target), max(source, target)))
        )
        return (paths if source < target else paths.reversed()).working


def paths_of(found: Reservation, named: NamedTopology) -> tuple[Path | None, Path | None]:
    """A reservation's primary and backup. Each is None if it has none, or if a link is gone."""
    if found.tunnel is None or found.ingress not in named.name_of:
        return None, None
    if not found.tunnel.primary.hops:
        return Path((named.name_of[found.ingress],), (), 0.0), None
    primary, backup = found.tunnel
    return named.path(primary.hops), backup and named.path(backup.hops)


def _ends(path: Path) -> Pair:
    return path.switches[0], path.switches[-1]
