"""The route that shows the domains, and the tables of this one's borders."""

from collections.abc import Iterator, Mapping
from hashlib import sha256

from controller_app.control.domains.adverts import border_id, links_of
from controller_app.control.domains.border_routes import Key, is_whole
from controller_app.control.domains.domain import DomainView
from controller_app.pipeline.domains.intent import BorderRoute
from controller_app.routing.reports import Json, tables_json
from controller_app.web.backend import Backend
from controller_app.web.forms import query


def domains(backend: Backend) -> Json:
    query()
    if not (domain := backend.view().domain):
        return {"domains": [], **tables_json(()), "computations": 0, "digest": ""}
    names = _Names()
    for advert in domain.adverts.values():  # its own come last, and so prevail
        names.update(advert.summary.names)
    tables = tables_json(
        (
            names[border_id(key[0])],
            key[1],
            [_described(route, key, domain, names) for route in row.routes],
            [names[link] for link in row.shared],
        )
        for key, row in domain.table.items()
    )
    progress = {"computations": domain.computations, "digest": _digest(domain)}
    return {"domains": [*_members(domain)], **tables, **progress}


def _digest(domain: DomainView) -> str:
    """A hash of all adverts, which is the same at two controllers that have the same news."""
    news: list[object] = []
    for name, advert in sorted(domain.adverts.items()):
        part = advert.summary.aggregate
        outages = ((link, len(ahw.failed)) for link, ahw in part.history.items() if ahw.failed)
        shown = part.topology.links, part.topology.no_transit, part.down, outages
        lists = *shown, advert.hosts, advert.routes, advert.tags.items()
        news += name, *(sorted(map(repr, each)) for each in lists)
    return sha256(repr(news).encode()).hexdigest()[:16]


class _Names(dict[str, str]):
    def __missing__(self, id_: str) -> str:
        return id_


def _members(domain: DomainView) -> Iterator[Json]:
    for name, advert in sorted(domain.adverts.items()):
        topology, names = advert.summary.aggregate.topology, advert.summary.names
        yield {
            "name": name,
            "borders": [names[id_] for id_, s in topology.switches.items() if s.domain == name],
            "hosts": len(advert.hosts),
            "transit": not topology.no_transit,
            "controller": name in domain.led,
        }


def _described(route: BorderRoute, key: Key, domain: DomainView, names: Mapping[str, str]) -> Json:
    """Other domains' inner links are not known, so `links` has only those between domains."""
    known, in_use = domain.world.topology.links, domain.in_use.get(key, ())
    passed = dict.fromkeys(port.dpid for hop in route.hops for port in hop)
    return {
        "hops": [*(names[border_id(d)] for d in [*passed][:-1] if d != route.border), key[1]],
        "links": [names[str(hop.cable)] for hop in route.hops],
        "cost": round(sum(known[k].latency_ms for k in links_of(route) if k in known), 6),
        "up": is_whole(route, domain.world),
        "state": "active" if route in in_use[:1] else "ready" if route in in_use else "waiting",
    }
