"""What the API says about a controller."""

from collections.abc import Callable, Iterator
from itertools import permutations

from controller_app.availability import timeline
from controller_app.availability.ahw import Ahw, parallel, series
from controller_app.control.controller import Controller
from controller_app.control.imported import matched
from controller_app.pipeline.fabric import SLOTS
from controller_app.routing.paths import PathSet
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import Json, PairPlan, group_json, pair_json
from controller_app.routing.splits import apportion, even


def status(controller: Controller, now: float) -> Json:
    return {
        "role": "leader",
        "converged": controller.converged(now),
        "switches": len(controller.discovery.connected),
        "links": len(controller.discovery.cables),
        "links_down": len(controller.situation(now).down),
        "hosts": len(controller.hosts.ports),
        "stale_rules": controller.stale_rules,
        "problems": [
            *controller.problems.values(),
            *controller.routes.plan.problems,
            *_strangers(controller),
        ],
    }


def _strangers(controller: Controller) -> list[str]:
    imported = controller.options.history
    unknown = sorted(imported.keys() - matched(imported, controller.atlas.topology))
    listed = ", ".join(unknown[:5]) + ", ..." * (len(unknown) > 5)
    return [f"--history names links that have not been found: {listed}"] if unknown else []


def switches(controller: Controller, now: float) -> Iterator[Json]:
    for dpid, name in controller.atlas.name_of.items():
        yield {"name": name, "dpid": dpid, "connected": dpid in controller.discovery.connected}


def links(controller: Controller, now: float) -> Iterator[Json]:
    situation, history = controller.situation(now), controller.history(now)
    for id_, link in situation.atlas.topology.links.items():
        ahw = history.get(id_, Ahw())
        yield {
            "id": id_,
            "ends": link.ends,
            "ports": link.ports,
            "state": timeline.state(controller.timelines.get(situation.atlas.cable_of[id_], ())),
            "stable": id_ in situation.stable,
            "availability": ahw.availability,
            "outages": len(ahw.failed),
        }


def hosts(controller: Controller, now: float) -> Iterator[Json]:
    names = controller.atlas.name_of
    for mac, port in sorted(controller.hosts.ports.items()):
        if port.dpid in names:
            yield {"mac": mac, "switch": names[port.dpid], "port": port.number}


def risks(controller: Controller, now: float) -> Iterator[Json]:
    return map(group_json, controller.routes.plan.groups)


#: The routes that give a list under their own name.
LISTS: dict[str, Callable[[Controller, float], Iterator[Json]]] = {
    view.__name__: view for view in (switches, links, hosts, risks)
}


def pairs(
    controller: Controller, now: float, source: str | None, target: str | None
) -> Iterator[Json]:
    """The paths that the switches have confirmed, or after a restart, those remembered."""
    atlas, edges, _, _, down = controller.situation(now)
    fabric = controller.confirmed or controller.fabric
    known = KnownRisks(
        atlas.topology.keeping(atlas.cable_of.keys() - down), controller.routes.plan.groups
    )
    downtime_min = controller.routes.plan.downtime_min
    wanted = [name and atlas.topology.switch(name).dpid for name in (source, target)]
    history = controller.history(now) if source and target else None
    for direction in permutations(sorted(edges), 2):
        if any(
            only is not None and only != dpid for only, dpid in zip(wanted, direction, strict=True)
        ):
            continue
        both = min(direction), max(direction)
        paths = atlas.path_set(fabric.routes.get(both))
        paths = paths if both == direction else paths.reversed()
        up = [path.survives(down) for path in paths.paths]
        shared = known.shared_by([path for path in paths.paths if path.survives(down)])
        names = atlas.name_of[direction[0]], atlas.name_of[direction[1]]
        pair = pair_json(PairPlan(*names, paths.working, paths.backups, 0, any(up), shared))
        pair["downtime_min_per_year"] = downtime_min.get(both)  # None until the first plan
        weights = _weights(paths, fabric.splits.get(direction), up)
        for path, weight, is_up in zip(pair["paths"], weights, up, strict=True):
            path |= {"weight": weight, "up": is_up}
        if history is not None and paths.paths:
            each = (series(history.get(link, Ahw()) for link in p.links) for p in paths.paths)
            pair["past_availability"] = parallel(each).availability
        yield pair


def _weights(paths: PathSet, slots: tuple[int, ...] | None, up: list[bool]) -> list[float]:
    """A broken path's share goes where crankback takes it: to the next path that is whole."""
    count, weights = len(paths.working), [0.0] * len(up)
    if count and (slots is None or len(slots) != count):
        slots = apportion(even(count), SLOTS)
    for first, share in enumerate(slots or ()):
        order = [*range(first, count), *range(first), *range(count, len(up))]
        for taken in [at for at in order if at < len(up) and up[at]][:1]:
            weights[taken] += share / SLOTS
    return weights
