"""The HTTP routes."""

from collections.abc import Callable

from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from controller_app.availability.export import write_log
from controller_app.errors import InputError
from controller_app.routing.reports import Json
from controller_app.web import views


def create_api(scene: Callable[[], views.Scene]) -> Flask:
    api = Flask(__name__, static_folder=None)

    @api.get("/healthz")
    def health() -> Json:
        return {"ok": True}

    @api.get("/api/v1/status")
    def status() -> Json:
        return views.status(scene())

    @api.get("/api/v1/paths")
    def paths() -> Json:
        source, target = (request.args.get(end) or None for end in ("source", "target"))
        return {"pairs": list(views.pairs(scene(), source, target))}

    @api.get("/api/v1/history")
    def history() -> Response:
        controller, now, *_ = scene()
        return Response(write_log(controller.history(now), now), mimetype="text/csv")

    @api.get("/api/v1/<name>")
    def listing(name: str) -> Json:
        if name not in views.LISTS:
            abort(404)
        return {name: list(views.LISTS[name](scene()))}

    @api.errorhandler(InputError)
    def bad_input(error: InputError) -> tuple[Json, int]:
        return {"error": str(error)}, 422

    @api.errorhandler(HTTPException)
    def refused(error: HTTPException) -> tuple[Json, int]:
        return {"error": f"{error.name}: {request.method} {request.path}"}, error.code or 500

    return api
