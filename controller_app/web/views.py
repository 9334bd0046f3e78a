"""What the API says about a controller."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import permutations

from controller_app.availability import timeline
from controller_app.availability.ahw import Ahw
from controller_app.availability.timeline import State
from controller_app.control.controller import Controller
from controller_app.control.monitor.imported_history import matched
from controller_app.errors import some
from controller_app.network.wiring import Hop
from controller_app.routing.bandwidth.accounts import Way
from controller_app.routing.reports import Json
from controller_app.web.backend import Scene, SwitchFacts


def status(scene: Scene) -> Json:
    controller, now, leading, connected = scene
    states, member = controller.states(now), controller.member
    return {
        "role": "leader" if leading else "standby",
        "domain": controller.domain,
        "converged": controller.converged(now),
        "switches": len(connected),
        "links": len(controller.discovery.cables),
        "links_down": len(states.down - states.drained),
        "links_drained": len(states.drained),
        "hosts": len(controller.hosts.ports),
        "stale_rules": controller.stale_rules + (member.border_routes.lingering if member else 0),
        "problems": [
            *controller.troubles.values(),
            *controller.problems.listed(now),
            *controller.path_sets.plan.problems,
            *_full_ports(controller),
            *_short_reservations(controller),
            *_strangers(controller),
            *(member.problems() if member else ()),
        ],
        "notes": [*_notes(scene)],
    }


def _notes(scene: Scene) -> Iterator[str]:
    """What works less well than it might, because of what the switches offer."""
    names = scene.controller.named.name_of
    edges = {port.dpid for port in scene.controller.discovery.host_ports} & names.keys()
    for feature, without in (
        ("spreads_udp", "all UDP between two hosts may take one path, without OpenFlow 1.5"),
        ("meters", "packet-ins and reservations are not limited, without meters"),
    ):
        lacking = [
            names[dpid]
            for dpid, facts in sorted(scene.switches.items())
            if dpid in edges and not getattr(facts, feature)
        ]
        if lacking:
            yield f"{without} at {some(lacking)}"


def _full_ports(controller: Controller) -> Iterator[str]:
    for dpid, number in sorted(controller.hosts.full):
        yield (
            f"port {number} of {controller.named.name_of[dpid]} has --hosts-per-port "
            f"({controller.options.hosts_per_port}), and further hosts are ignored"
        )


def _short_reservations(controller: Controller) -> Iterator[str]:
    for state in ("degraded", "waiting"):
        if ids := [id_ for id_, r in controller.reservations.all.items() if r.state == state]:
            yield f"reservations are {state}: {some(ids)}. `fatewise reserve` says why"


def _strangers(controller: Controller) -> list[str]:
    imported = controller.options.history
    unknown = sorted(imported.keys() - matched(imported, controller.named.topology))
    return [f"--history names links that have not been found: {some(unknown)}"] if unknown else []


def switches(scene: Scene) -> Iterator[Json]:
    named = scene.controller.named
    for dpid, name in named.name_of.items():
        facts, switch = scene.switches.get(dpid), named.topology.switches[name]
        place = {"position": switch.position, "domain": switch.domain}
        more = facts._asdict() if facts else dict.fromkeys(SwitchFacts._fields)
        yield {"name": name, "dpid": dpid, **place, "connected": bool(facts), **more}


def links(scene: Scene) -> Iterator[Json]:
    controller, now, *_ = scene
    states, history = controller.states(now), controller.history(now)
    capacities_mbps = controller.capacities_mbps
    for id_, link in states.named.topology.links.items():
        ahw, cable = history.get(id_, Ahw()), states.named.cable_of[id_]
        spans = controller.monitor.timelines.get(cable, ())
        causes = Counter(span.cause for span in spans if span.cause and span.state is State.DOWN)
        yield {
            "id": id_,
            "ends": link.ends,
            "ports": link.ports,
            "state": timeline.state(spans),
            "cause": spans[-1].cause if id_ in states.down - states.drained else None,
            "stable": id_ in states.stable,
            "risks": link.risks,
            "capacity_mbps": capacities_mbps[id_],
            "availability": ahw.availability,
            "outages": len(ahw.failed),
            "outages_by_cause": {cause.value: count for cause, count in causes.items()},
            "directions": [
                {
                    "source": source,
                    "target": target,
                    **_measured(controller, hop),
                    **_booked(controller, Way(id_, source)),
                }
                for hop, (source, target) in zip(cable.hops, permutations(link.ends), strict=True)
            ],
        }


def _measured(controller: Controller, hop: Hop) -> Json:
    measured = controller.monitor.measurements.of.get(hop)
    silent = controller.monitor.liveness.silent_since(hop) is not None
    delay = measured and measured.delay
    return {
        "silent": silent,
        "delay_ms": round(1000 * delay.seconds, 3) if delay and not silent else None,
        "loss": measured and round(measured.loss, 4),
        "load_mbps": measured and round(measured.loads_mbps[-1], 3),
    }


def _booked(controller: Controller, way: Way) -> Json:
    placement = controller.reservations.placement
    accounts = placement.placer.accounts if placement.bookings else None
    return {
        "reserved_mbps": accounts.primary_kbps(way) / 1000 if accounts else 0.0,
        "backup_mbps": accounts.backup_kbps(way) / 1000 if accounts else 0.0,
    }


def hosts(scene: Scene) -> Iterator[Json]:
    names = scene.controller.named.name_of
    addresses = defaultdict(list)
    for mac, address in scene.controller.addresses.by_host():
        addresses[mac].append(address)
    for mac, port in sorted(scene.controller.hosts.ports.items()):
        if port.dpid in names:
            place = {"switch": names[port.dpid], "port": port.number}
            yield {"mac": mac, **place, "addresses": addresses[mac]}


#: The routes that give a list under their own name.
LISTS: dict[str, Callable[[Scene], Iterator[Json]]] = {
    view.__name__: view for view in (switches, links, hosts)
}
