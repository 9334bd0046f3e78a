"""The routes that only read."""

from dataclasses import asdict

from flask import Response, request

from controller_app.errors import InputError, NotFound
from controller_app.formats.outages.history_json import write_archive
from controller_app.formats.outages.writer import write_log
from controller_app.planning.impact import failed_links, impacts, summary_json
from controller_app.planning.overloads import overloads
from controller_app.routing.reports import Json, group_json
from controller_app.web import views
from controller_app.web.backend import Backend
from controller_app.web.forms import choice, page, query
from controller_app.web.pairs import Pairs

PAGING = ("offset", "limit")


def status(backend: Backend) -> Json:
    query()
    return views.status(backend.scene())


def listing(backend: Backend, name: str) -> Json:
    query(*PAGING)
    return page(name, list(views.LISTS[name](backend.scene())))


def risks(backend: Backend) -> Json:
    query(*PAGING)
    return page("risks", backend.scene().controller.path_sets.plan.groups, group_json)


def events(backend: Backend) -> Json:
    query(*PAGING)
    return page("events", list(backend.events.recent))


def paths(backend: Backend) -> Json:
    source, target, protected, *_ = query("source", "target", "protected", *PAGING)
    pairs = Pairs(scene := backend.scene())
    directions = pairs.directions(source, target)
    history = scene.controller.history(scene.now) if source and target else None
    if choice("protected", protected, "true", "false"):
        pairs.plans(backend.breathe)
        directions = [d for d in directions if pairs.plan(d).protected == (protected == "true")]
    return page("pairs", directions, lambda d: pairs.shown(d, history), backend.breathe)


def history(backend: Backend) -> Response | Json:
    (form,), (controller, now, *_) = query("format"), backend.scene()
    if choice("format", form, "csv", "json") != "json":
        return Response(write_log(controller.history(now), now), mimetype="text/csv")
    monitor = controller.monitor
    timelines = {(controller.name_of(c), str(c)): spans for c, spans in monitor.timelines.items()}
    repairs = {
        tuple(map(str, sorted(cables))): at for cables, at in monitor.forgotten_risks.items()
    }
    return write_archive(timelines, repairs, now)


def whatif(backend: Backend) -> Json:
    """On top of what is down already."""
    if not (names := request.args.getlist("fail")) or request.args.keys() - {"fail", *PAGING}:
        raise InputError("give fail, once or more, and at most offset and limit besides.")
    pairs = Pairs(scene := backend.scene())
    controller = scene.controller
    topology = pairs.named.topology.with_capacities(controller.capacities_mbps)
    bookings = list(controller.reservations.placement.bookings.values())
    try:
        failed = failed_links(topology, controller.path_sets.plan.groups, names) | pairs.down
    except InputError as error:
        raise NotFound(str(error)) from None
    found = impacts(topology, pairs.plans(backend.breathe), failed)
    return {
        **summary_json(found, failed),
        **page("pairs", found, asdict, backend.breathe),
        "overloaded": [*map(asdict, overloads(topology, bookings, failed))],
    }
