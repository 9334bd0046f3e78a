"""The HTTP routes, and the form of their errors. `openapi.yaml` describes them."""

import json
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import yaml
from flask import Flask, Response, current_app, make_response, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed
from werkzeug.routing import BaseConverter

from controller_app.control.operator.operations import WouldCutOff
from controller_app.control.reservations.admission import NoRoom
from controller_app.errors import Conflict, FatewiseError, InputError, NotFound, NotLeading
from controller_app.routing.reports import Json
from controller_app.web import history, operating, reading, reservations
from controller_app.web.access import check_access
from controller_app.web.backend import Backend
from controller_app.web.client import WARNING_HEADER
from controller_app.web.domains import domains
from controller_app.web.events import events
from controller_app.web.explanation import explain
from controller_app.web.forms import SLICE
from controller_app.web.hosts import hosts
from controller_app.web.metrics import metrics
from controller_app.web.page import add_dashboard
from controller_app.web.trace import trace

MAX_BODY_BYTES = 1 << 16
_HERE = Path(__file__).parent


@cache
def _description() -> Any:
    return yaml.safe_load((_HERE / "openapi.yaml").read_text())


#: Each is called with the backend, and the parts of its path.
ROUTES: dict[str, Callable[..., Any]] = {
    "GET /metrics": metrics,
    "GET /api/v1/status": reading.status,
    "GET /api/v1/switches": reading.switches,
    "GET /api/v1/links": reading.links,
    "GET /api/v1/hosts": hosts,
    "GET /api/v1/paths": reading.paths,
    "GET /api/v1/domains": domains,
    "GET /api/v1/explain": explain,
    "GET /api/v1/whatif": reading.whatif,
    "GET /api/v1/trace": trace,
    "GET /api/v1/events": events,
    "GET /api/v1/risks": reading.risks,
    "DELETE /api/v1/risks/<name:name>": operating.forget_risk,
    "GET /api/v1/history": history.history,
    "GET /api/v1/backup": history.backup,
    "GET /api/v1/timeline": history.timeline,
    "POST /api/v1/history": history.import_history,
    "POST /api/v1/maintenance": operating.mark_maintenance,
    "GET /api/v1/drains": operating.drains,
    "POST /api/v1/drains": operating.drain,
    "DELETE /api/v1/drains/<name:name>": operating.undrain,
    "GET /api/v1/gone": operating.gone,
    "DELETE /api/v1/gone": operating.forget,
    "DELETE /api/v1/gone/<name:name>": operating.forget,
    "GET /api/v1/reservations": reservations.listing,
    "POST /api/v1/reservations": reservations.make,
    "GET /api/v1/reservations/<name:id_>": reservations.one,
    "DELETE /api/v1/reservations/<name:id_>": reservations.release,
}


class _Name(BaseConverter):
    """The rest of the path. Unlike Flask's `path`, it may start with a slash."""

    regex, part_isolating = ".+", False


def create_api(backend: Backend) -> Flask:
    api = Flask(__name__, static_folder=None)
    api.config["MAX_CONTENT_LENGTH"] = MAX_BODY_BYTES
    api.url_map.merge_slashes = False
    api.url_map.converters["name"] = _Name
    for route, view in ROUTES.items():
        method, path = route.split()
        api.add_url_rule(path, route, partial(_guarded, backend, view), methods=[method])
    add_dashboard(api)
    api.add_url_rule("/api/v1/openapi.json", "/api/v1/openapi.json", _description)
    api.add_url_rule("/healthz", "/healthz", partial(_health, backend))
    api.register_error_handler(FatewiseError, _refusal)
    api.register_error_handler(HTTPException, _http_error)
    return api


def _health(backend: Backend) -> tuple[Json, int]:
    """Whether a part has stalled. This needs no token, so it gives only the parts' names."""
    stalled = [*backend.stalled()]
    return ({"ok": False, "stalled": stalled}, 503) if stalled else ({"ok": True}, 200)


def _guarded(backend: Backend, view: Callable[..., Any], **parts: str) -> Any:
    """Check access and call the route. A change is stored before it is acknowledged."""
    check_access(backend.token())
    answer = view(backend, **parts)
    if request.method not in ("GET", "HEAD") and (warning := backend.save()):
        return _with_warning(answer, warning)
    if isinstance(answer, dict):
        return Response([*_json_parts(backend, answer)], mimetype="application/json")
    return answer


def _json_parts(backend: Backend, answer: Json) -> Iterator[str]:
    """The answer as JSON. The loop gets turns while a long list is encoded."""
    encode = partial(current_app.json.dumps, separators=(",", ":"))
    for number, (key, value) in enumerate(sorted(answer.items())):
        yield f"{',' if number else '{'}{encode(key)}:"
        if isinstance(value, list) and len(value) > SLICE:
            for at in backend.in_turns(range(0, len(value), SLICE)):
                yield ("," if at else "[") + encode(value[at : at + SLICE])[1:-1]
            yield "]"
        else:
            yield encode(value)
    yield "}\n"


def _with_warning(answer: Any, warning: str) -> Any:
    """Add the warning to the body, and as a header, since status 204 has no body."""
    response = make_response(answer)
    response.headers[WARNING_HEADER] = warning
    if body := response.get_json(silent=True):
        response.set_data(json.dumps({**body, "warning": warning}))
    return response


def _refusal(error: FatewiseError) -> tuple[Json, int]:
    more: Json = {}
    if isinstance(error, NoRoom):
        kbps, way, _ = error.shortage
        bottleneck = way and {"link": way.link, "source": way.start}
        more = {"bottleneck": bottleneck, "available_mbps": kbps / 1000}
    elif isinstance(error, WouldCutOff):
        more = {"cut_off": error.pairs}
    codes = ((NotFound, 404), (InputError, 422), (Conflict, 409), (NotLeading, 503))
    code = next((code for kind, code in codes if isinstance(error, kind)), 500)
    return {"error": str(error), **more}, code


def _http_error(error: HTTPException) -> tuple[Json, int, dict[str, str]]:
    text = vars(error).get("description") or f"{error.name}: {request.method} {request.path}"
    headers = {"WWW-Authenticate": "Bearer"} if error.code == 401 else {}
    if isinstance(error, MethodNotAllowed):
        headers["Allow"] = ", ".join(sorted(error.valid_methods or ()))
    return {"error": text}, error.code or 500, headers
