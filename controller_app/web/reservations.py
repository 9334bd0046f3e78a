"""The routes that make, show and release reservations."""

from flask import Response, jsonify

from controller_app.control.reservations.placement import paths_of
from controller_app.control.state.reservation import Reservation
from controller_app.errors import NotFound
from controller_app.routing.bandwidth.requests import Request
from controller_app.routing.reports import Json, path_json
from controller_app.web.backend import Backend, Scene
from controller_app.web.forms import form, page, query

#: How long hosts have to answer for their addresses, and switches to confirm the rules.
ANSWER_S = 1.5
INSTALL_S = 5.0


def listing(backend: Backend) -> Json:
    query("offset", "limit")
    scene = backend.scene()
    found = list(scene.controller.reservations.all.values())
    return page("reservations", found, lambda each: _shown(each, scene), backend.breathe)


def one(backend: Backend, id_: str) -> Json:
    scene = backend.scene()
    return _shown(_find(scene, id_), scene)


def make(backend: Backend) -> tuple[Response, int, dict[str, str]]:
    wanted, (controller, asked_at, *_) = form(Request), backend.leader()
    backend.wait(lambda: controller.knows((wanted.source, wanted.target), asked_at), ANSWER_S)

    controller, now, *_ = backend.leader()
    made = controller.reserve(wanted, now)  # nothing else runs meanwhile, so none can overbook
    backend.wait(lambda: controller.carries(made.id), INSTALL_S)
    scene = backend.scene()
    shown = _shown(scene.controller.reservations.all.get(made.id, made), scene)
    return jsonify(shown), 201, {"Location": f"/api/v1/reservations/{made.id}"}


def release(backend: Backend, id_: str) -> tuple[str, int]:
    scene = backend.leader()
    scene.controller.reservations.release(_find(scene, id_).id, scene.now)
    backend.scene()
    return "", 204


def _find(scene: Scene, id_: str) -> Reservation:
    if not (found := scene.controller.reservations.all.get(id_)):
        raise NotFound(f'there is no reservation "{id_[:60]}".')
    return found


def _shown(found: Reservation, scene: Scene) -> Json:
    paths = zip(("primary", "backup"), paths_of(found, scene.controller.named), strict=True)
    return {
        "id": found.id,
        **found.request.model_dump(),
        "state": found.state,
        "reason": found.trouble,
        "from_config": found.from_config,
        "paths": [path_json(role, path) for role, path in paths if path],
    }
