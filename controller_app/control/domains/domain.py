"""A domain as one of several: what it hears from the others, tells them, and does for them."""

import logging
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from controller_app.availability.ahw import History
from controller_app.control.discovery.warm_start import WARM_START_S
from controller_app.control.domains.adverts import Advert, Directory
from controller_app.control.domains.border_routes import (
    BorderRoutes,
    Key,
    Routes,
    Row,
    to_be_left,
)
from controller_app.control.domains.signalling import Signalling, SignallingInput
from controller_app.control.domains.summary import InnerPlan, plan_inner
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.background_job import BackgroundJob, Work
from controller_app.control.state.options import Options
from controller_app.control.te.replan import Plan
from controller_app.control.te.tag_allocator import TagAllocator
from controller_app.network.vlans import ANY_VLAN, Host, inner_tag
from controller_app.network.wiring import Port
from controller_app.pipeline.domains.intent import InterDomainIntent, TransitSegment
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.tags import TAGS_PER_LINK
from controller_app.routing.domains.aggregate import Aggregate, border_links, federated

log = logging.getLogger(__name__)


class DomainInput(NamedTuple):
    """The domain, as the rest of the controller sees it."""

    options: Options
    states: LinkStates
    #: The latest plan of paths. A new one shows that the history may have changed.
    plan: Plan
    history: Callable[[], History]
    hosts: Mapping[Host, Port]
    #: The switches with host ports.
    host_switches: frozenset[int]
    dead_ports: frozenset[Port]
    confirmed: Fabric | None
    #: Whether more switches or links may be about to appear.
    discovering: bool = False
    #: For how long the controller has run since the last tick, if its switches were back.
    ran_s: float = 0.0


class DomainView(NamedTuple):
    """What a domain knows of all domains, and the routes of its own borders."""

    #: By domain, with its own last.
    adverts: Mapping[str, Advert]
    led: frozenset[str]
    world: Aggregate
    table: Mapping[Key, Row]
    in_use: Mapping[Key, Routes]
    computations: int


class Domain:
    """Publishes this domain's advert, and turns the others' adverts into rules for its switches."""

    def __init__(
        self, name: str, remembered: InterDomainIntent, allocator: TagAllocator, now: float
    ) -> None:
        self.name = name
        #: All domains' adverts, as etcd last gave them.
        self.directory = Directory()
        #: What the switches are to do.
        self.inter_domain = remembered
        #: What is to be published, once there is something.
        self.advert: Advert | None = None
        self.border_routes = BorderRoutes(name, remembered, now)
        self._signalling = Signalling(name, remembered, allocator)
        self._inner = BackgroundJob[object, InnerPlan]()
        #: After a loss of etcd's data the others get this long to publish again, and after a loss
        #: of our own state, our borders get this long to turn up. Waits for the planner are extra.
        self._patience_s = WARM_START_S
        self._awaited = {domain for _, domain in remembered.routes} | {*remembered.hosts.values()}
        self._awaited |= {neighbour.domain for neighbour in remembered.neighbours.values()}
        #: What it last acted on: `_news`, and the state of its own switches, options and routes.
        self._heard: object = None
        self._seen: object = None
        self._departed: set[Host] = set()

    @property
    def up_to_date(self) -> bool:
        """Whether all that follows from what is known is in `inter_domain`."""
        fresh = (
            self._inner.up_to_date and self.border_routes.up_to_date and self._heard == self._news
        )
        return fresh and self.advert is not None

    @property
    def adverts(self) -> dict[str, Advert]:
        """All domains' adverts. Until this one has a new advert, it is the one last published."""
        own = self.advert or self.directory.adverts.get(self.name, Advert())
        others = {name: a for name, a in self.directory.adverts.items() if name != self.name}
        return {**others, self.name: own}

    def hear(self, directory: Directory) -> None:
        """Take in all domains' adverts, as etcd now has them."""
        self.directory = directory

    def tick(self, given: DomainInput, now: float) -> list[Work]:
        work = self._plan_inner(given, now)
        self._patience_s -= given.ran_s if self._inner.up_to_date else 0.0
        patient = self._patience_s > 0
        if self._inner.result is None or (patient and not self._is_complete(given)):
            return work
        if patient and self._awaited - self.directory.adverts.keys():
            self._repeat(given, self._inner.result, now)
            return work
        self._patience_s = 0.0
        confirmed = given.confirmed.inter_domain.segments if given.confirmed else None
        ports = given.hosts, given.host_switches, given.dead_ports
        seen = confirmed, ports, given.options.settings, self.border_routes.in_use
        changed = (self._news, seen) != (self._heard, self._seen)
        self._heard, self._seen = self._news, seen
        if changed or self.border_routes.is_due(now):
            work += self._follow(given, self._inner.result, now)
        return work

    def view(self) -> DomainView:
        routes = self.border_routes
        known = self.adverts, self.directory.led, routes.world
        return DomainView(*known, routes.table or {}, routes.in_use, routes.computations)

    def departed(self) -> set[Host]:
        """Our hosts that have since been seen in another domain."""
        return self._departed

    def problems(self) -> Iterator[str]:
        adverts, own = self.adverts, self.border_routes.world.topology.domains
        for name in sorted(adverts):
            if (
                name not in own
                and adverts[name].summary.aggregate.topology.switches
                and self.advert
            ):
                yield (
                    f"domain {name} is left out, since another's border has one of its dpids. "
                    "If it is retired, delete its keys in etcd"
                )
        if refused := self._signalling.refused:
            yield f"{refused} paths between domains have no tag, since a link has {TAGS_PER_LINK}"

    @property
    def _news(self) -> object:
        """All that has come from other domains and from the planner."""
        return self.directory, self._inner.result, self.border_routes.computed

    def _plan_inner(self, given: DomainInput, now: float) -> list[Work]:
        options, states = given.options, given.states
        refuses = options.topology and self.name in options.topology.no_transit
        how = given.host_switches, options.repair, options.transit and not refuses
        # The links that are down are left out, so that a flap is no change.
        inputs = states.named, states.edges, states.stable, states.drained, given.plan, how
        return self._inner.ask(
            inputs, lambda: partial(plan_inner, self.name, states, given.history(), *how), now
        )

    def _is_complete(self, given: DomainInput) -> bool:
        """Whether the summary is of the whole domain, with each link that was last published."""
        published = self.directory.adverts.get(self.name, Advert()).summary.aggregate.topology
        found = set(map(str, given.states.named.link_of))
        steady = self._inner.up_to_date and not given.discovering
        return steady and all(link.id in found for link in border_links(published))

    def _repeat(self, given: DomainInput, inside: InnerPlan, now: float) -> None:
        """Publish again what is in force, since other domains may be waiting for our advert too."""
        if self.advert is None:
            since = self.adverts[self.name].hosts
            self.advert = Advert(
                inside.summary,
                {host: since.get(host, now) for host in given.hosts},
                self.border_routes.requests(has_hosts=False, now=now),
                _tags_of(self.inter_domain.segments, self.inter_domain.segments),
            )

    def _follow(self, given: DomainInput, inside: InnerPlan, now: float) -> list[Work]:
        border_routes, adverts = self.border_routes, self.adverts
        own = adverts[self.name] = replace(adverts[self.name], summary=inside.summary)
        led = self.directory.led | {self.name}
        living_first = sorted(adverts, key=lambda name: (name not in led, name))
        world = federated({name: adverts[name].summary.aggregate for name in living_first})
        work = border_routes.plan(world, led, given.options.settings, now)
        if border_routes.table is None:
            return work

        since = {host: own.hosts.get(host, now) for host in given.hosts}
        requests = border_routes.requests(bool(given.host_switches), now)
        own = adverts[self.name] = replace(own, hosts=since, routes=requests)
        transit = not inside.summary.aggregate.topology.no_transit
        neighbours = given.states.named.neighbours
        self._signalling.update(SignallingInput(adverts, neighbours, inside.across, transit), now)
        segments = self._signalling.segments
        border_routes.choose(lambda route: route.leg(0) in segments, bool(given.host_switches), now)

        ready = {*own.tags, *(given.confirmed or Fabric()).inter_domain.segments}
        own = replace(own, tags=_tags_of(segments, ready))
        self._report()
        self.advert = own if own != self.advert else self.advert
        domains = _whereabouts(adverts)
        foreign = {host: name for host, name in domains.items() if name != self.name}
        self._departed = {host for host in since if domains.get(host) != self.name}
        self.inter_domain = InterDomainIntent(
            self.name,
            neighbours,
            segments,
            border_routes.in_use,
            foreign,
            inside.gateways,
            given.dead_ports,
            frozenset(border_routes.turned_at),
            frozenset(self._legs_to_turn_back(inside, world)),
        )
        return work

    def _legs_to_turn_back(self, inside: InnerPlan, world: Aggregate) -> Iterator[str]:
        """The legs that their sources would leave, if etcd had told them of a failure here.

        Else fast failover would use a link as soon as its port is up again, although the switch
        beyond may have rebooted and have no rules yet.
        """
        adverts = self.directory.adverts
        published = adverts.get(self.name, Advert()).summary.aggregate
        if not (untold := {*inside.summary.aggregate.down - published.down}):
            return
        set_up = {leg for advert in adverts.values() for leg in advert.tags}
        for advert in (advert for name, advert in adverts.items() if name != self.name):
            ready = [route for route in advert.routes if route.leg(1) in set_up]
            for route in to_be_left(ready, untold, world):
                legs = map(route.leg, range(1, len(route.hops)))
                yield from (leg for leg in legs if leg in self._signalling.segments)

    def _report(self) -> None:
        before, after = (
            {d for _, d in r} for r in (self.inter_domain.routes, self.border_routes.in_use)
        )
        for name in sorted(after - before):
            log.info("domain %s is reached", name)
        for name in sorted(before - after):
            log.warning("domain %s is no longer reached", name)


def _tags_of(segments: Mapping[str, TransitSegment], ready: Container[str]) -> dict[str, int]:
    return {leg: p.entry.tag for leg, p in segments.items() if p.entry and leg in ready}


def _whereabouts(adverts: Mapping[str, Advert]) -> dict[Host, str]:
    """Each host's domain. One that two domains claim has moved, and is where it came last."""
    claims = ((since, name, host) for name, a in adverts.items() for host, since in a.hosts.items())
    by_mac: dict[str, dict[Host, str]] = {}
    for _, name, host in sorted(claims):
        earlier = by_mac.get(host.mac, {}).items()
        kept = {other: at for other, at in earlier if at == name or not _may_be(other, host)}
        by_mac[host.mac] = kept | {host: name}
    return {host: name for hosts in by_mac.values() for host, name in hosts.items()}


def _may_be(one: Host, other: Host) -> bool:
    """Whether two with one address are the same. A flat domain's untagged hosts are in VLAN 1."""
    return len({inner_tag(one.vlan), inner_tag(other.vlan)} - {ANY_VLAN}) < 2
