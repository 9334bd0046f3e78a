"""Admitting and releasing reservations, and keeping each one's promise as the network changes.

A reservation that is left short is moved. If it cannot be, it keeps as much as it can and is marked
as degraded, and it is tried again at each change. None is ever dropped.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from itertools import cycle, islice
from random import Random

from controller_app.control.discovery.naming import Naming
from controller_app.control.hosts.locations import Hosts
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.reservations.placement import Placement, PlacementInput
from controller_app.control.state.options import Options
from controller_app.control.state.records import Recorder
from controller_app.control.state.reservation import Reservation, find, reserved_by
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.tag_allocator import Hops, TagAllocator
from controller_app.errors import Conflict, InputError
from controller_app.pipeline.fabric import Tunnel
from controller_app.pipeline.meters import RESERVED_METERS
from controller_app.routing.bandwidth.accounts import Booking
from controller_app.routing.bandwidth.placement import Shortage
from controller_app.routing.bandwidth.requests import Request

#: The most reservations that one tick checks, and finds new paths for, so that it stays short.
LOOKS_PER_TICK, SEARCHES_PER_TICK = 200, 6
#: How often a configured reservation is tried until it is admitted. Its hosts may be silent.
WAITING_S = 2.0
_NOT_TRIED = "it is not tried yet"
_NO_TAG = "a link on its paths has no VLAN id left"

log = logging.getLogger(__name__)


class NoRoom(Conflict):
    """A reservation is refused, since it does not fit."""

    def __init__(self, request: Request, shortage: Shortage) -> None:
        super().__init__(f"{request.mbps:g} Mbit/s does not fit: {shortage.reason}.")
        self.shortage = shortage


class Reservations:
    """All reservations, and the queue of those that are due to be looked at."""

    def __init__(
        self,
        remembered: Mapping[str, Reservation],
        recorder: Recorder,
        path_sets: PathSets,
        allocator: TagAllocator,
        hosts: Hosts,
        naming: Naming,
        seed: bytes,
    ) -> None:
        #: This and `reserved` are replaced at each change, and never changed in place.
        self.all = dict(remembered)
        self.reserved = reserved_by(self.all)
        self._tunnels = _Tunnels(
            (found.tunnel for found in self.all.values() if found.tunnel), allocator
        )
        self.placement = Placement(path_sets)
        self._path_sets, self._hosts, self._naming = path_sets, hosts, naming
        self._recorder, self._random = recorder, Random(seed)
        #: Two leaders may each have admitted one for the same traffic. Only this one gets a tunnel.
        self._by_traffic = {
            found.traffic: found.id
            for found in sorted(self.all.values(), key=lambda found: bool(found.tunnel))
            if found.hosts
        }
        self._meters = {found.meter for found in self.all.values()}
        self._next_meters = cycle(RESERVED_METERS)
        self._due: dict[str, None] = {}
        self._room_was_made = False
        self._waited_at = 0.0

    def configure(self, options: Options, now: float) -> None:
        """Add the reservations that the configuration has gained, and remove those it has lost."""
        self.placement.configure(options)
        known = {found.request: found for found in self.all.values() if found.from_config}
        for request in known.keys() - options.reservations:
            self._remove(known[request], now)
        for request in (request for request in options.reservations if request not in known):
            self._keep(replace(self._new(request), from_config=True, trouble=_NOT_TRIED))

    def follow_records(self, now: float) -> None:
        """Add and release as merged records say. A new one is degraded until it is placed."""
        records = self._recorder.records.by_subject
        made = {k: r for k, r in records.items() if isinstance(k, str) and r.in_force}
        for found in self.all.values():
            if not found.from_config and found.id not in made:
                self._remove(found, now)
        for id_, (_, _, request, hosts, _) in made.items():
            if request and id_ not in self.all and len(self._meters) < len(RESERVED_METERS):
                self._keep(replace(self._new(request), id=id_, hosts=hosts, trouble=_NOT_TRIED))
                self._due[id_] = None

    @property
    def busy(self) -> bool:
        return bool(self._due) or self._room_was_made

    def admit(self, request: Request, states: LinkStates, now: float) -> Reservation:
        """Book and record a new reservation. One that is refused changes nothing."""
        self._follow(states)
        made = self._admit(self._new(request), now)
        self._recorder.note(made.id, True, made)
        return made

    def release(self, id_: str, now: float) -> None:
        found = find(self.all, id_)
        if found.from_config:
            raise Conflict(f"reservation {id_} is from the configuration. Remove it there.")
        self._remove(found, now)
        self._recorder.note(id_, False)

    def withdraw(self, meters: Set[int], now: float) -> None:
        """These meters' reservations lose their new tunnels, which a switch did not take."""
        for found in [found for found in self.all.values() if found.meter in meters]:
            self._mark(self._move(found, None, now), "a switch did not take its rules")
            self._due[found.id] = None

    def tick(self, states: LinkStates, now: float) -> None:
        if not (self.all and self._path_sets.answered):
            return
        self._follow(states)
        if self._room_was_made and not self._due:
            self._room_was_made = False
            self._due = {id_: None for id_, found in self.all.items() if found.trouble}
        if now - self._waited_at > WAITING_S and not self._due:
            self._waited_at = now
            self._due = {id_: None for id_, found in self.all.items() if not found.hosts}
        searches = 0
        for id_ in list(islice(self._due, LOOKS_PER_TICK)):
            del self._due[id_]
            if (found := self.all.get(id_)) and (found.trouble or self.placement.fault(found)):
                (self._look_after if found.hosts else self._try_again)(found, now)
                if (searches := searches + 1) == SEARCHES_PER_TICK:
                    break

    def _follow(self, states: LinkStates) -> None:
        hosts = self._hosts.listed, self._hosts.membership.given is not None
        given = PlacementInput(states, self._naming.capacities_mbps, *hosts)
        if self.placement.follow(given, self.all.values()):
            # The newest first: where a link is overbooked, it is they that should move.
            self._due |= {id_: None for id_, found in reversed(self.all.items()) if found.hosts}

    def _new(self, request: Request) -> Reservation:
        if len(self._meters) == len(RESERVED_METERS):
            raise Conflict(f"there can be at most {len(RESERVED_METERS):,} reservations.")
        meter = next(meter for meter in self._next_meters if meter not in self._meters)
        return Reservation(self._random.randbytes(6).hex(), request, meter)

    def _admit(self, found: Reservation, now: float) -> Reservation:
        request, placement = found.request, self.placement
        addresses, both = (request.source, request.target), f"{request.source} and {request.target}"
        sources, targets = (self._hosts.find(address, request.vlan, now) for address in addresses)
        for address, hosts in zip(addresses, (sources, targets), strict=True):
            if not hosts:
                raise InputError(f"no host with the address {address} is connected.")
        macs = {(a.mac, b.mac) for a, b in placement.that_can_talk(sources, targets, request.vlan)}
        if not macs:
            where = f"VLAN {request.vlan}" if request.vlan else "one VLAN"
            raise InputError(
                f"{both} are not both in {where}. Reserve to their router, and from it."
            )
        found = replace(found, hosts=min(macs), trouble=None)
        if len(macs) > 1 or not (pair := placement.pair_of(found)):
            raise InputError(f"{both} are in several VLANs. Say which is meant.")
        if len({*min(macs)}) == 1:
            raise InputError(f"{both} are the same host.")
        if other := self._by_traffic.get(found.traffic):
            raise Conflict(f"that traffic already has reservation {other}. Release it first.")
        if not (booking := placement.place(found, pair, is_new=True)):
            raise NoRoom(request, placement.shortage(found, pair))
        if not (found := self._on_tunnel(found, booking, now)).tunnel:
            raise Conflict(f"{_NO_TAG}.")
        placement.book(found.id, booking)
        log.info("reservation %s is admitted: %g Mbit/s", found.id, request.mbps)
        return self._keep(found)

    def _remove(self, found: Reservation, now: float) -> None:
        self._move(found, None, now)
        self.all = {other: kept for other, kept in self.all.items() if other != found.id}
        if self._by_traffic.get(found.traffic) == found.id:
            del self._by_traffic[found.traffic]
        self._meters.remove(found.meter)
        self._room_was_made = bool(self.all)
        self._due = self._due if self.all else {}
        log.info("reservation %s is released", found.id)

    def _try_again(self, found: Reservation, now: float) -> None:
        try:
            self._admit(found, now)
        except (Conflict, InputError) as error:
            self._mark(found, str(error).rstrip("."))

    def _look_after(self, found: Reservation, now: float) -> None:
        if (other := self._by_traffic.setdefault(found.traffic, found.id)) != found.id:
            self._mark(found, f"that traffic already has reservation {other}")
            return
        placement = self.placement
        fault, pair = placement.fault(found), placement.pair_of(found)
        if fault and pair:
            old = placement.book(found.id, None)  # it is not in its own way
            if new := placement.place(found, pair):
                fault = None
            else:
                fault += f", and it cannot be moved: {placement.shortage(found, pair).reason}"
                new = placement.second_best(found, pair, old)
            placement.book(found.id, old)
            if new != old or (found.tunnel and not new):
                before, found = found.tunnel, self._move(found, new, now)
                self._room_was_made |= found.tunnel != before
                fault = _NO_TAG if new and not found.tunnel else fault
                log.info(
                    "reservation %s %s", found.id, "is moved" if found.tunnel else "has no path"
                )
        self._mark(found, fault)

    def _move(self, found: Reservation, booking: Booking | None, now: float) -> Reservation:
        moved = self._on_tunnel(found, booking, now)
        if found.tunnel:
            self._tunnels.leave(found.tunnel, now)
        self.placement.book(found.id, booking if moved.tunnel else None)
        return self._keep(moved)

    def _on_tunnel(self, found: Reservation, booking: Booking | None, now: float) -> Reservation:
        if booking is None:
            return replace(found, tunnel=None)
        named = self.placement.given.states.named
        paths = tuple(named.hops(path) for path in (booking.primary, booking.backup) if path)
        tunnel = self._tunnels.enter(paths, now)
        return replace(found, ingress=named.dpid_of[booking.primary.switches[0]], tunnel=tunnel)

    def _mark(self, found: Reservation, trouble: str | None) -> None:
        if trouble != found.trouble:
            found = self._keep(replace(found, trouble=trouble))
            level, why = (logging.WARNING, f": {trouble}") if trouble else (logging.INFO, "")
            log.log(level, "reservation %s is %s%s", found.id, found.state, why)

    def _keep(self, found: Reservation) -> Reservation:
        self.all = {**self.all, found.id: found}
        self._meters.add(found.meter)
        if found.hosts:
            self._by_traffic.setdefault(found.traffic, found.id)
        if (reserved := found.reserved) != self.reserved.get(found.meter):
            self.reserved = dict(self.reserved)
            if reserved:
                self.reserved[found.meter] = reserved
            else:
                del self.reserved[found.meter]
        return found


class _Tunnels:
    """The tunnels in use. Reservations with the same paths share one, and so its VLAN ids."""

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
