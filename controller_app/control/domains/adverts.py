"""All that a domain tells the others. None of it names an inner switch or link."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from controller_app.network.topology import Topology
from controller_app.network.vlans import Host
from controller_app.network.wiring import Cable, Hop
from controller_app.pipeline.domains.intent import BorderRoute
from controller_app.routing.domains.aggregate import Aggregate, virtual_id
from controller_app.routing.paths import Path


class Summary(NamedTuple):
    """A domain as the others see it: its borders, and the links between and beyond them."""

    #: Names need not be unique among domains, so here a switch goes by its dpid, as in
    #: `border_id`, and a link by its ports.
    aggregate: Aggregate = Aggregate(Topology({}, {}))
    #: The names that people use for those switches and links.
    names: Mapping[str, str] = {}


@dataclass(frozen=True)
class Advert:
    """What one domain publishes. Each field is written by itself, when it changes."""

    summary: Summary = field(default_factory=Summary)
    #: Since when each host has been in the domain.
    hosts: Mapping[Host, float] = field(default_factory=dict)
    #: The routes that it wants carried.
    routes: frozenset[BorderRoute] = frozenset()
    #: By leg: the tag that frames are to have as they come in. It says that the way on is ready.
    tags: Mapping[str, int] = field(default_factory=dict)


class Directory(NamedTuple):
    """All domains' adverts, by name."""

    adverts: Mapping[str, Advert] = {}
    #: The domains whose controllers are alive. The others carry the routes that they had.
    led: frozenset[str] = frozenset()


def border_id(dpid: int) -> str:
    return f"{dpid:x}"


def route_of(path: Path) -> BorderRoute:
    """The route for a path in the aggregated network."""
    steps = zip(path.links, pairwise(path.switches), strict=True)
    hops = [
        next(hop for hop in Cable.parse(link).hops if border_id(hop.leaves.dpid) == ends[0])
        for link, ends in steps
        if link != virtual_id(*ends)
    ]
    return BorderRoute(int(path.switches[0], 16), tuple[Hop, ...](hops))


def links_of(route: BorderRoute) -> list[str]:
    """The route's links in the aggregated network, with the virtual ones."""
    links = []
    for leg, hop in enumerate(route.hops):
        if route.start_of(leg) != hop.leaves.dpid:
            links.append(virtual_id(border_id(route.start_of(leg)), border_id(hop.leaves.dpid)))
        links.append(str(hop.cable))
    return links
