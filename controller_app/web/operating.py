"""The routes for drains, and for corrections to the history."""

from collections.abc import Iterator
from typing import Annotated

from flask import abort, request
from pydantic import Field, StrictBool, model_validator

from controller_app.control import operations
from controller_app.formats.outages.history_json import Time, read_archive
from controller_app.formats.outages.options import LogFormat
from controller_app.formats.outages.reader import from_rows
from controller_app.formats.outages.rows import read_rows
from controller_app.network.wiring import Cable
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend, Scene
from controller_app.web.forms import Form, form, page, query

#: How long traffic has to leave, and then for the packets that are on their way.
DRAIN_S, UNDER_WAY_S = 15.0, 0.3
REPLAN_S = 15.0
MAX_IMPORT_BYTES = 5_000_000


class _Drain(Form):
    name: str
    force: StrictBool = False


class _Maintenance(Form):
    names: Annotated[list[str], Field(min_length=1, max_length=1000)]
    since: Time
    until: Time | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "_Maintenance":
        if self.until and self.until < self.since:
            raise ValueError("it ends before it starts")
        return self


def drains(backend: Backend) -> Json:
    query("offset", "limit")
    return page("drains", sorted(_drains(backend.scene()), key=lambda found: found["name"]))


def drain(backend: Backend) -> tuple[Json, int]:
    asked, (controller, now, *_) = form(_Drain), backend.leader()
    part = operations.drain(controller, asked.name, asked.force, now)
    backend.wait(lambda: operations.is_clear(controller, backend.scene().now), DRAIN_S)
    backend.wait(lambda: False, UNDER_WAY_S)
    return _shown(backend.scene(), part), 201


def undrain(backend: Backend, name: str) -> tuple[str, int]:
    controller, now, *_ = backend.leader()
    operations.undrain(controller, name, now)
    backend.scene()
    return "", 204


def mark_maintenance(backend: Backend) -> Json:
    asked, controller = form(_Maintenance), backend.leader().controller
    during = asked.since.timestamp(), (asked.until or asked.since).timestamp()
    return _once_planned(backend, {"outages": operations.excuse(controller, asked.names, during)})


def forget_risk(backend: Backend, name: str) -> Json:
    controller, now, *_ = backend.leader()
    return _once_planned(backend, {"links": operations.forget(controller, name, now)})


def import_history(backend: Backend) -> Json:
    request.max_content_length = MAX_IMPORT_BYTES
    if not request.is_json and request.mimetype != "text/csv":
        abort(415, "send the JSON form as application/json, or an outage log as text/csv.")
    text = request.get_data().decode("utf-8-sig", errors="replace")
    controller, now, *_ = backend.leader()
    if request.is_json:
        added = operations.import_archive(controller, read_archive(text, "request.json"), now)
    else:
        rows, topology = read_rows(text, "the log", {}), controller.named.topology
        added = operations.import_log(
            controller, from_rows(rows, "the log", topology, LogFormat()), now
        )
    return _once_planned(backend, {"outages": added})


def _once_planned(backend: Backend, answer: Json) -> Json:
    """So that the next request sees the groups and the paths that follow from the change."""
    controller, now, *_ = backend.scene()
    backend.wait(lambda: controller.path_sets.up_to_date(controller.states(now).inside()), REPLAN_S)
    return answer


def _drains(scene: Scene) -> Iterator[Json]:
    return (_shown(scene, part) for part in scene.controller.monitor.drains)


def _shown(scene: Scene, part: Cable | int) -> Json:
    controller = scene.controller
    return {
        "name": operations.name_of_part(controller, part),
        "kind": "switch" if isinstance(part, int) else "link",
        "links": sorted(operations.links_of_part(controller, part)),
        "degraded": [r.id for r in controller.reservations.all.values() if r.state == "degraded"],
        "clear": operations.is_clear(controller, scene.now),
    }
