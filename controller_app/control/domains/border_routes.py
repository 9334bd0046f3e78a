"""The routes of a domain's own borders: those that it wants, and those that it uses.

The tables take no account of what is down. A failure only changes which of an entry's two routes
is tried first. Not until both are lost is the entry *rescued*, with routes over what is left.
"""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

from controller_app.control.domains.adverts import border_id, links_of, route_of
from controller_app.control.state.background_job import BackgroundJob, Work
from controller_app.network.topology import Topology
from controller_app.pipeline.difference import SWEEP_AFTER_S
from controller_app.pipeline.domains.intent import BorderRoute, InterDomainIntent
from controller_app.routing.domains.aggregate import Aggregate, border_links
from controller_app.routing.domains.border_tables import TableKey, plan_tables
from controller_app.routing.search import Graph
from controller_app.routing.settings import Settings

#: A route is still asked for this long after its last use: its frames may go out, and come back.
LINGER_S = 2 * SWEEP_AFTER_S

Routes = tuple[BorderRoute, ...]
#: A border's dpid, and a destination domain.
Key = tuple[int, str]


class Row(NamedTuple):
    """A border's routes to one domain, the primary first."""

    routes: Routes
    #: The links between domains that all routes there need.
    shared: tuple[str, ...]


def tabulate(world: Aggregate, keys: list[TableKey], settings: Settings) -> dict[Key, Row]:
    return {
        (int(border, 16), domain): Row(tuple(map(route_of, entry.routes)), entry.shared)
        for (border, domain), entry in plan_tables(world, keys, settings).items()
    }


class BorderRoutes:
    """Each own border's table, and which of its routes are in use."""

    def __init__(self, domain: str, remembered: InterDomainIntent, now: float) -> None:
        self.world = Aggregate(Topology({}, {}))
        self.in_use = remembered.routes
        #: Whether a route is wanted that the domains on its way are still setting up.
        self.waiting = False
        #: How often routes have been computed.
        self.computations = 0
        self._domain = domain
        self._tables = BackgroundJob[object, dict[Key, Row]]()
        self._rescues = BackgroundJob[object, dict[Key, Row]]()
        self._led: Collection[str] = ()
        self._stranded: list[Key] = []
        #: When each entry last left a broken route for its other one, if that was just now.
        self.turned_at: dict[Key, float] = {}
        self._left_at = dict.fromkeys(_all_of(self.in_use), now)

    @property
    def table(self) -> Mapping[Key, Row] | None:
        """The routes that are wanted, with any rescues. None until they are first computed."""
        if self._tables.result is None:
            return None
        rescues = self._rescues.result or {}
        rescued = {k: rescues[k] for k in self._stranded if k in rescues and rescues[k].routes}
        return self._tables.result | rescued

    @property
    def up_to_date(self) -> bool:
        return self._tables.up_to_date and (not self._stranded or self._rescues.up_to_date)

    @property
    def computed(self) -> object:
        """A value that changes whenever the planner has given something new."""
        return self._tables.result, self._rescues.result, self.up_to_date

    def is_due(self, now: float) -> bool:
        """Whether a job can be tried again, or a route has lingered for long enough."""
        job = self._rescues if self._tables.up_to_date else self._tables
        if not self.up_to_date and job.is_free(now):
            return True
        since = min((*self._left_at.values(), *self.turned_at.values()), default=now)
        return self._tables.result is not None and now - since >= LINGER_S

    def plan(
        self, world: Aggregate, led: Collection[str], settings: Settings, now: float
    ) -> list[Work]:
        self.world, self._led, topology = world, led, world.topology
        outages = {link: len(ahw.failed) for link, ahw in world.history.items() if ahw.failed}
        inputs = topology, settings, outages if settings.strategy == "ahw" else {}
        borders = [id_ for id_, s in topology.switches.items() if s.domain == self._domain]
        keys = [
            (b, domain) for b in borders for domain in topology.domains if domain != self._domain
        ]
        whole = partial(tabulate, world, keys, settings)
        work = self._tables.ask(inputs, lambda: whole, now)

        carried = set(_all_of(self.in_use))
        self._stranded = [
            key
            for key, (routes, _) in (self._tables.result or {}).items()
            if routes
            and not any(
                is_whole(r, self.world) and (r in carried or self._is_led(r)) for r in routes
            )
        ]
        if self._stranded and self._tables.up_to_date:
            left = (k for k in topology.links.values() if topology.domains_of(k) <= {*led})
            sound = world.keeping({link.id for link in left} - _impassable(world))
            keys = [(border_id(border), domain) for border, domain in self._stranded]
            rescue = partial(tabulate, sound, keys, settings)
            work += self._rescues.ask((sound.topology, keys), lambda: rescue, now)
        self.computations += len(work)
        return work

    def requests(self, has_hosts: bool, now: float) -> frozenset[BorderRoute]:
        """The routes that other domains are to carry."""
        wanted = (row.routes for row in (self.table or {}).values() if has_hosts)
        lingering = (route for route, at in self._left_at.items() if now - at < LINGER_S)
        return frozenset([*(r for rs in wanted for r in rs), *_all_of(self.in_use), *lingering])

    def choose(self, is_ready: Callable[[BorderRoute], bool], has_hosts: bool, now: float) -> None:
        """Update `in_use`. An entry keeps its routes until all that replace them are ready."""
        table, chosen, self.waiting = self.table or {}, {}, False
        for key in sorted({*table, *self.in_use}) if has_hosts else ():
            wanted = table[key].routes if key in table else ()
            missing = [route for route in wanted if not is_ready(route)]
            self.waiting |= any(map(self._is_led, missing))
            offered = (*self.in_use.get(key, ()), *wanted) if missing or not wanted else wanted
            ready = dict.fromkeys(filter(is_ready, offered))
            if routes := sorted(ready, key=lambda route: not is_whole(route, self.world))[:2]:
                chosen[key] = tuple(routes)
        old, turned_at = self.in_use, self.turned_at
        self.turned_at = {
            key: turned_at.get(key, now)
            for key, routes in chosen.items()
            if (key in turned_at and now - turned_at[key] < LINGER_S and routes == old[key])
            or (
                len(routes) == 2
                and routes[::-1] == old.get(key)
                and not is_whole(routes[1], self.world)
            )
        }
        left = {*_all_of(self.in_use)} - {*_all_of(chosen)}
        lingering = {route: at for route, at in self._left_at.items() if now - at < LINGER_S}
        self.in_use, self._left_at = chosen, lingering | dict.fromkeys(left, now)

    @property
    def lingering(self) -> int:
        """How many routes are no longer used, and may still have frames on them."""
        return len(self._left_at) + len(self.turned_at)

    def _is_led(self, route: BorderRoute) -> bool:
        """Whether each domain on the way has a controller to set it up."""
        borders = (self.world.topology.switches.get(border_id(h.enters.dpid)) for h in route.hops)
        return all(border and border.domain in self._led for border in borders)


def is_whole(route: BorderRoute, world: Aggregate) -> bool:
    return all(link in world.topology.links and link not in world.down for link in links_of(route))


def to_be_left(
    requested: Collection[BorderRoute], links: set[str], world: Aggregate
) -> list[BorderRoute]:
    """Those of a source's routes that cross these links, and have a whole one in their place."""

    def key_of(route: BorderRoute) -> tuple[int, str | None]:
        last = world.topology.switches.get(border_id(route.hops[-1].enters.dpid))
        return route.border, last.domain if last else None

    served = {key_of(route) for route in requested if is_whole(route, world)}
    return [r for r in requested if not links.isdisjoint(links_of(r)) and key_of(r) in served]


def _impassable(world: Aggregate) -> set[str]:
    """The links that are down, but for virtual ones whose domain has another way across."""
    links, between = world.topology.links, {link.id for link in border_links(world.topology)}
    inside = Graph(world.topology.keeping(links.keys() - between - world.down))
    return {link for link in world.down if not inside.connects(links[link].ends)}


def _all_of(routes: Mapping[Key, Routes]) -> list[BorderRoute]:
    return [route for both in routes.values() for route in both]
