"""The routes that make, show and release reservations."""

from flask import Response, jsonify

from controller_app.control.operator.operations import Operations
from controller_app.control.operator.view import View
from controller_app.control.reservations.placement import paths_of
from controller_app.control.reservations.service import metered_of
from controller_app.control.state.reservation import Reservation, find
from controller_app.routing.bandwidth.requests import Request
from controller_app.routing.reports import Json, path_json
from controller_app.web.backend import Backend
from controller_app.web.events import note_change
from controller_app.web.forms import form, page, query
from controller_app.web.operating import find_hosts

#: How long the switches have to confirm a new reservation's rules.
INSTALL_S = 5.0


def listing(backend: Backend) -> Json:
    query("offset", "limit")
    view = backend.view()
    found = list(view.reservations.values())
    return page("reservations", found, lambda each: _shown(each, view), backend.give_way)


def one(backend: Backend, id_: str) -> Json:
    view = backend.view()
    return _shown(find(view.reservations, id_), view)


def make(backend: Backend) -> tuple[Response, int, dict[str, str]]:
    wanted, run = form(Request), backend.leader()
    find_hosts(backend, run, [wanted.source, wanted.target], wanted.vlan)
    made = run(Operations.reserve, wanted)
    note_change(f"reservation {made.id}, from {wanted.source} to {wanted.target}, is made")
    view = backend.wait(lambda view: _is_installed(made.id, view), INSTALL_S)
    shown = _shown(view.reservations.get(made.id, made), view)
    return jsonify(shown), 201, {"Location": f"/api/v1/reservations/{made.id}"}


def release(backend: Backend, id_: str) -> tuple[str, int]:
    backend.leader()(Operations.release, id_)
    note_change(f"reservation {id_} is ended")
    return "", 204


def _is_installed(id_: str, view: View) -> bool:
    """Whether the switches have confirmed a reservation as it now is, or it is released again."""
    found = view.reservations.get(id_)
    confirmed = view.fabric.reserved if view.installed_revision else {}
    return not found or confirmed.get(found.meter) == found.reserved


def _shown(found: Reservation, view: View) -> Json:
    paths = zip(("primary", "backup"), paths_of(found, view.named), strict=True)
    ports = found.tunnel.sending_ports if found.tunnel else ()
    unqueued = [port for port in ports if port not in view.fabric.queued_ports]
    metered = metered_of(found, view.metered)
    return {
        "id": found.id,
        **found.request.model_dump(),
        "burst_kb": found.request.burst_kb or found.request.burst_kbit / 8,
        "rate_mbps": metered and metered.rate_mbps,
        "dropped_packets": metered and metered.dropped_packets,
        "state": found.state,
        "reason": found.trouble,
        "from_config": found.from_config,
        "queued": bool(found.tunnel) and not unqueued,
        "policed_only_at": [
            {"switch": view.named.name_of_part(dpid), "port": number}
            for dpid, number in dict.fromkeys(unqueued)
        ],
        "paths": [path_json(role, path) for role, path in paths if path],
    }
