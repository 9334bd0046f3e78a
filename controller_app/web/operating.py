"""The routes for drains, and for corrections to the history."""

from typing import Annotated

from pydantic import Field, StrictBool, model_validator

from controller_app.control.hosts.addresses import ASK_S
from controller_app.control.operator.gone import Gone
from controller_app.control.operator.operations import Operations, Steps
from controller_app.control.operator.view import View
from controller_app.control.state.records import NOBODY
from controller_app.errors import some
from controller_app.formats.outages.history_json import Time
from controller_app.formats.outages.writer import iso_time
from controller_app.network.names import respelt
from controller_app.network.wiring import Part
from controller_app.planning.wording import counted
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend, Run
from controller_app.web.events import author, note_change
from controller_app.web.forms import Form, form, page, query

#: The longest that a command waits for its change to be planned and installed.
COMMAND_S = 15.0
#: A drain then waits for the packets that are on their way, which no switch reports.
UNDER_WAY_S = 0.3
#: How long hosts have to answer for their addresses. They are asked twice in that time.
ANSWER_S = 1.5 * ASK_S


class _Drain(Form):
    name: str
    force: StrictBool = False
    reason: Annotated[str, Field(max_length=500)] | None = None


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
    view = backend.view()
    return page("drains", sorted((_shown(view, p) for p in view.drains), key=lambda d: d["name"]))


def drain(backend: Backend) -> tuple[Json, int]:
    asked = form(_Drain)
    part = backend.leader()(Operations.drain, asked.name, asked.force, author(), asked.reason)
    note_change(f"{_kind(part)} {backend.view().named.name_of_part(part)} is drained", asked.reason)
    backend.wait(lambda view: part in view.clear or part not in view.drains, COMMAND_S)
    return _shown(backend.wait(lambda _: False, UNDER_WAY_S), part), 201


def undrain(backend: Backend, name: str) -> tuple[str, int]:
    note_change(f"the drain of {backend.leader()(Operations.undrain, name)} is undone")
    return "", 204


def mark_maintenance(backend: Backend) -> Json:
    asked, run = form(_Maintenance), backend.leader()
    during = asked.since.timestamp(), (asked.until or asked.since).timestamp()
    outages = in_steps(run, run(Operations.mark_maintenance, asked.names, during))
    if outages:
        named = backend.view().named
        names = [respelt(name, {*named.cable_of, *named.dpid_of}) for name in asked.names]
        note_change(f"{counted(outages, 'outage')} of {some(names)} marked as maintenance")
    return once_installed(backend, {"outages": outages})


def forget_risk(backend: Backend, name: str) -> Json:
    links = backend.leader()(Operations.forget_risk, name)
    note_change(f"the risk that {', '.join(links)} shared is forgotten")
    return once_installed(backend, {"links": links})


def gone(backend: Backend) -> Json:
    query("offset", "limit")
    return page("gone", backend.view().gone, _gone_json)


def forget(backend: Backend, name: str | None = None) -> Json:
    query()
    forgotten = backend.leader()(Operations.forget, name)
    for each in forgotten:
        note_change(f"{each.kind} {each.name} is forgotten")
    return once_installed(backend, {"forgotten": [*map(_gone_json, forgotten)]})


def in_steps(run: Run, steps: Steps) -> int:
    """Run a long command, with one step before each tick."""
    try:
        while True:
            run(lambda _: next(steps))
    except StopIteration as end:
        return int(end.value)


def once_installed(backend: Backend, answer: Json) -> Json:
    """Wait for the plan that a command has asked for, and its revision. Later ones do not count."""
    asked = backend.view()
    planned = backend.wait(lambda view: view.refreshed >= asked.refreshes, COMMAND_S)
    left_s = asked.now + COMMAND_S - planned.now
    backend.wait(lambda view: view.installed_revision >= planned.revision, left_s)
    return answer


def find_hosts(backend: Backend, run: Run, addresses: list[str], vlan: int | None) -> View:
    """Wait until the hosts with these addresses are known, or have had time to answer."""
    backend.wait(lambda _: run(Operations.find_hosts, addresses, vlan), ANSWER_S)
    return backend.view()


def _gone_json(found: Gone) -> Json:
    return {"kind": found.kind, "name": found.name}


def _kind(part: Part) -> str:
    return "switch" if isinstance(part, int) else "link"


def _shown(view: View, part: Part) -> Json:
    remark = view.records[part].remark if part in view.records else None
    at, (user, address), reason = remark or (None, NOBODY, None)
    return {
        "name": view.named.name_of_part(part),
        "kind": _kind(part),
        "since": at and iso_time(at),
        "by": user,
        "from": address,
        "reason": reason,
        "links": sorted(view.named.links_of_part(part)),
        "degraded": [r.id for r in view.reservations.values() if r.state == "degraded"],
        "clear": part in view.clear,
    }
