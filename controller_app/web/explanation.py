"""The route that says why a pair has its paths."""

from contextlib import suppress
from functools import partial

from controller_app.control.operator.operations import Operations
from controller_app.errors import InputError, NotFound, NotLeading
from controller_app.planning.explanation import explain_live
from controller_app.routing.paths import PathSet
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend
from controller_app.web.forms import query
from controller_app.web.pairs import Pairs


def explain(backend: Backend) -> Json:
    source, target = query("source", "target")
    if not source or not target or source == target:
        raise InputError("give two different switches, as source and target.")
    pairs = Pairs(view := backend.view())
    directions = pairs.directions(source, target)
    if not directions or not (plan := pairs.plan(directions[0])).working:
        raise NotFound(
            f"{source} has no paths to {target}. They run between connected switches with hosts."
        )
    paths = PathSet(plan.working, plan.backups)
    paths = paths if plan.source == source else paths.reversed()
    courses = {}
    with suppress(NotLeading):  # a standby measures nothing
        courses = backend.leader()(Operations.courses, directions[0])
    topology = view.named.topology.with_capacities(view.capacities_mbps)
    unusable = topology.links.keys() - view.states.inside().stable
    found: Json = backend.offload(
        partial(explain_live, topology, view.history(), paths, view.settings, unusable)
    )
    for path, shown in zip(paths.working, found["paths"], strict=True):
        shown["course"] = [sample._asdict() for sample in courses.get(view.named.hops(path), ())]
    return pairs.shown(directions[0], with_past=True) | {"explain": found}
