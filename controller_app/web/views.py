"""What the API says about a controller."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

from controller_app.availability import timeline
from controller_app.availability.ahw import Ahw, parallel, series
from controller_app.control.controller import Controller
from controller_app.control.imported import matched
from controller_app.network.wiring import Hop
from controller_app.pipeline.slots import SLOTS, Slots, even_slots
from controller_app.routing.paths import PathSet
from controller_app.routing.protection import KnownRisks
from controller_app.routing.reports import Json, PairPlan, group_json, pair_json


class SwitchFacts(NamedTuple):
    """Of a connected switch."""

    openflow: str
    #: Whether its select groups are sure to hash UDP ports too.
    spreads_udp: bool
    bundles: bool
    meters: bool


class Scene(NamedTuple):
    """On a standby, the controller is one that only holds the leader's memory."""

    controller: Controller
    now: float
    leading: bool
    switches: Mapping[int, SwitchFacts]


def status(scene: Scene) -> Json:
    controller, now, leading, connected = scene
    return {
        "role": "leader" if leading else "standby",
        "converged": controller.converged(now),
        "switches": len(connected),
        "links": len(controller.discovery.cables),
        "links_down": len(controller.situation(now).down),
        "hosts": len(controller.hosts.ports),
        "stale_rules": controller.stale_rules,
        "problems": [
            *controller.troubles.values(),
            *controller.problems.listed(now),
            *controller.routes.plan.problems,
            *_full_ports(controller),
            *_strangers(controller),
        ],
        "notes": [*_notes(scene)],
    }


def _notes(scene: Scene) -> Iterator[str]:
    """What works less well than it might, because of what the switches offer."""
    names = scene.controller.atlas.name_of
    edges = {port.dpid for port in scene.controller.discovery.host_ports} & names.keys()
    for feature, without in (
        ("spreads_udp", "all UDP between two hosts may take one path, without OpenFlow 1.5"),
        ("meters", "packet-ins are not limited, without meters"),
    ):
        lacking = [
            names[dpid]
            for dpid, facts in sorted(scene.switches.items())
            if dpid in edges and not getattr(facts, feature)
        ]
        if lacking:
            yield f"{without} at {_some(lacking)}"


def _full_ports(controller: Controller) -> Iterator[str]:
    for dpid, number in sorted(controller.hosts.full):
        yield (
            f"port {number} of {controller.atlas.name_of[dpid]} has --hosts-per-port "
            f"({controller.options.hosts_per_port}), and further hosts are ignored"
        )


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + ", ..." * (len(names) > 5)


def _strangers(controller: Controller) -> list[str]:
    imported = controller.options.history
    unknown = sorted(imported.keys() - matched(imported, controller.atlas.topology))
    return [f"--history names links that have not been found: {_some(unknown)}"] if unknown else []


def switches(scene: Scene) -> Iterator[Json]:
    for dpid, name in scene.controller.atlas.name_of.items():
        facts = scene.switches.get(dpid)
        more = facts._asdict() if facts else dict.fromkeys(SwitchFacts._fields)
        yield {"name": name, "dpid": dpid, "connected": bool(facts), **more}


def links(scene: Scene) -> Iterator[Json]:
    controller, now, *_ = scene
    situation, history = controller.situation(now), controller.history(now)
    for id_, link in situation.atlas.topology.links.items():
        ahw, cable = history.get(id_, Ahw()), situation.atlas.cable_of[id_]
        spans = controller.monitor.timelines.get(cable, ())
        causes = Counter(span.cause for span in spans if span.cause)
        yield {
            "id": id_,
            "ends": link.ends,
            "ports": link.ports,
            "state": timeline.state(spans),
            "cause": spans[-1].cause if id_ in situation.down else None,
            "stable": id_ in situation.stable,
            "availability": ahw.availability,
            "outages": len(ahw.failed),
            "outages_by_cause": {cause.value: count for cause, count in causes.items()},
            "directions": [
                {"source": source, "target": target, **_measured(controller, hop)}
                for hop, (source, target) in zip(cable.hops, permutations(link.ends), strict=True)
            ],
        }


def _measured(controller: Controller, hop: Hop) -> Json:
    gauge = controller.monitor.gauges.of.get(hop)
    silent = controller.monitor.silence.silent_since(hop) is not None
    delay = gauge and gauge.delay
    return {
        "silent": silent,
        "delay_ms": round(1000 * delay.seconds, 3) if delay and not silent else None,
        "loss": gauge and round(gauge.loss, 4),
        "load_mbps": gauge and round(gauge.load_mbps, 3),
    }


def hosts(scene: Scene) -> Iterator[Json]:
    names = scene.controller.atlas.name_of
    for mac, port in sorted(scene.controller.hosts.ports.items()):
        if port.dpid in names:
            yield {"mac": mac, "switch": names[port.dpid], "port": port.number}


def risks(scene: Scene) -> Iterator[Json]:
    return map(group_json, scene.controller.routes.plan.groups)


#: The routes that give a list under their own name.
LISTS: dict[str, Callable[[Scene], Iterator[Json]]] = {
    view.__name__: view for view in (switches, links, hosts, risks)
}


def pairs(scene: Scene, source: str | None, target: str | None) -> Iterator[Json]:
    """The paths that the switches have confirmed, or after a restart, those remembered."""
    controller, now, *_ = scene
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


def _weights(paths: PathSet, slots: Slots | None, up: list[bool]) -> list[float]:
    """A broken path's share goes where crankback takes it: to the next path that is whole."""
    count, weights = len(paths.working), [0.0] * len(up)
    if count and (slots is None or max(slots) >= count):
        slots = even_slots(count)
    for first, share in Counter(slots).items() if count else ():
        order = [*range(first, count), *range(first), *range(count, len(up))]
        for taken in [at for at in order if at < len(up) and up[at]][:1]:
            weights[taken] += share / SLOTS
    return weights
