"""The routes that only read."""

from dataclasses import asdict

from flask import request

from controller_app.errors import InputError, NotFound
from controller_app.planning.impact import failed_links, impacts, summary_json
from controller_app.planning.loads import reserved_json
from controller_app.routing.reports import Json, blackout_json, group_json
from controller_app.web import listings
from controller_app.web.backend import Backend
from controller_app.web.forms import PAGING, choice, page, query
from controller_app.web.names import cables_named
from controller_app.web.pairs import Pairs


def status(backend: Backend) -> Json:
    """Pairs are counted only when asked for, since that takes a second on a large network."""
    with_pairs = choice("pairs", query("pairs")[0], "true", "false") == "true"
    answer = listings.status(view := backend.view()) | {"listen": backend.listen}
    return answer | {"pairs": Pairs(view).counts(backend.give_way)} if with_pairs else answer


def switches(backend: Backend) -> Json:
    query(*PAGING)
    return page("switches", [*listings.switches(backend.view())])


def links(backend: Backend) -> Json:
    query(*PAGING, repeatable=["link"])
    found = [*listings.links(view := backend.view())]
    if names := request.args.getlist("link"):
        wanted = {*map(view.named.name_of_part, cables_named(view, names))}
        found = [link for link in found if link["id"] in wanted]
    return page("links", found)


def risks(backend: Backend) -> Json:
    query(*PAGING)
    plan = backend.view().plan
    return page("risks", plan.groups, group_json) | {
        "blackouts": [*map(blackout_json, plan.blackouts)]
    }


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
    source, target, *_ = query("source", "target", *PAGING, repeatable=["fail"])
    if not (names := request.args.getlist("fail")):
        raise InputError("give fail, once or more.")
    pairs = Pairs(view := backend.view())
    plans = pairs.plans(backend.give_way)
    if source or target:
        plans = [*map(pairs.plan, {(min(d), max(d)) for d in pairs.directions(source, target)})]
    topology = pairs.named.topology.with_capacities(view.capacities_mbps)
    bookings = view.bookings
    try:
        failed = failed_links(topology, view.plan.groups, names) | pairs.down
    except InputError as error:
        raise NotFound(str(error)) from None
    found = impacts(topology, plans, failed, view.net, pairs.in_use, backend.give_way)
    return {
        **summary_json(found, failed, len(plans), view.settings.reroute),
        **page("pairs", found, asdict, backend.give_way),
        **reserved_json(topology, bookings, view.net, failed),
    }
