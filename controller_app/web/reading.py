"""The routes that only read."""

from dataclasses import asdict

from flask import request

from controller_app.errors import InputError, NotFound
from controller_app.planning.impact import failed_links, impacts, summary_json
from controller_app.planning.overloads import overloads
from controller_app.routing.reports import Json, blackout_json, group_json
from controller_app.web import listings
from controller_app.web.backend import Backend
from controller_app.web.forms import choice, page, query
from controller_app.web.pairs import Pairs

PAGING = ("offset", "limit")


def status(backend: Backend) -> Json:
    query()
    return listings.status(backend.view())


def listing(backend: Backend, name: str) -> Json:
    query(*PAGING)
    return page(name, list(listings.LISTS[name](backend.view())))


def risks(backend: Backend) -> Json:
    query(*PAGING)
    plan = backend.view().plan
    return page("risks", plan.groups, group_json) | {
        "blackouts": [*map(blackout_json, plan.blackouts)]
    }


def events(backend: Backend) -> Json:
    query(*PAGING)
    return page("events", list(backend.log.recent))


def paths(backend: Backend) -> Json:
    source, target, protected, *_ = query("source", "target", "protected", *PAGING)
    pairs = Pairs(backend.view())
    directions = pairs.directions(source, target)
    if choice("protected", protected, "true", "false"):
        pairs.plans(backend.give_way)
        directions = [d for d in directions if pairs.plan(d).protected == (protected == "true")]
    return page(
        "pairs", directions, lambda d: pairs.shown(d, bool(source and target)), backend.give_way
    )


def whatif(backend: Backend) -> Json:
    """What the failure of some links would do, on top of those that are down already."""
    if not (names := request.args.getlist("fail")) or request.args.keys() - {"fail", *PAGING}:
        raise InputError("give fail, once or more, and at most offset and limit besides.")
    pairs = Pairs(view := backend.view())
    topology = pairs.named.topology.with_capacities(view.capacities_mbps)
    bookings = view.bookings
    try:
        failed = failed_links(topology, view.plan.groups, names) | pairs.down
    except InputError as error:
        raise NotFound(str(error)) from None
    found = impacts(topology, pairs.plans(backend.give_way), failed, view.net, backend.give_way)
    return {
        **summary_json(found, failed),
        **page("pairs", found, asdict, backend.give_way),
        "overloaded": [*map(asdict, overloads(topology, bookings, failed))],
    }
