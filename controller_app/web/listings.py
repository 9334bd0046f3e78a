"""The status, and the lists of switches and links."""

from collections.abc import Iterator
from functools import partial
from itertools import permutations
from math import isfinite

from controller_app.availability import timeline
from controller_app.availability.packed import summary
from controller_app.control.operator.view import View
from controller_app.control.state.installation import SwitchFacts
from controller_app.errors import some
from controller_app.formats.outages.writer import iso_time
from controller_app.network.vlans import as_ranges, vlans_at
from controller_app.network.wiring import Hop
from controller_app.routing.bandwidth.accounts import Way
from controller_app.routing.reports import Json


def status(view: View) -> Json:
    states = view.states
    return {
        "role": "leader" if view.leading else "standby",
        "domain": view.domain_name,
        "starting": view.starting,
        "converged": not view.waiting_for,
        "waiting_for": view.waiting_for,
        "revision": view.revision,
        "installed_revision": view.installed_revision,
        "repairing": view.repairing,
        "switches": len(view.switches),
        "links": len(view.named.link_of),
        "links_down": len(states.down - states.drained),
        "links_drained": len(states.drained),
        "hosts": len(view.hosts),
        "vlans": _vlans(view),
        "safety_net": {"layers": view.net and view.net.layer_count, "ready": view.net_ready},
        "reroute": view.settings.reroute,
        "stable_after_s": view.stable_after_s if isfinite(view.stable_after_s) else None,
        "stale_rules": view.stale_rules,
        "problems": view.problems,
        "notes": [*_notes(view), *view.notes],
    }


def _vlans(view: View) -> list[int | str] | None:
    """Those of the host ports, as ids and ranges. None in a flat network."""
    if view.vlans is None:
        return None
    kinds = {vlans_at(port, view.vlans) for port in view.host_ports}
    return as_ranges({vlan for vlans in kinds for vlan in vlans.all})


def _notes(view: View) -> Iterator[str]:
    """What works less well than it might, because of what the switches offer."""
    names = view.named.name_of
    edges = {port.dpid for port in view.host_ports} & names.keys()
    for feature, without in (
        (
            "spreads_udp",
            "all UDP between two hosts may take one path, "
            "without Open vSwitch's kernel datapath or its OpenFlow 1.5",
        ),
        ("meters", "packet-ins, broadcasts and reservations are not limited, without meters"),
    ):
        lacking = [
            names[dpid]
            for dpid, facts in sorted(view.switches.items())
            if dpid in edges and not getattr(facts, feature)
        ]
        if lacking:
            yield f"{without} at {some(lacking)}"


def switches(view: View) -> Iterator[Json]:
    named = view.named
    for dpid, name in named.name_of.items():
        facts, switch = view.switches.get(dpid), named.topology.switches[name]
        place = {"position": switch.position, "domain": switch.domain}
        more = facts._asdict() if facts else dict.fromkeys(SwitchFacts._fields)
        yield {"name": name, "dpid": dpid, **place, "connected": bool(facts), **more}


def links(view: View) -> Iterator[Json]:
    states = view.states
    for id_, link in view.topology.links.items():
        cable = view.named.cable_of[id_]
        spans = view.timelines.get(cable, ())
        availability, outages, causes = summary(view.packed(cable), view.window)
        yield {
            "id": id_,
            "ends": link.ends,
            "ports": link.ports,
            "interfaces": link.interfaces,
            "state": timeline.state(spans),
            "since": (since := timeline.state_since(spans)) and iso_time(since),
            "cause": view.cause_of(id_),
            "stable": id_ in states.stable
            or id_ in states.narrow & states.recovering - states.drained,
            "largest_frame": view.narrow.get(cable),
            "risks": link.risks,
            "latency_ms": link.latency_ms,
            "latency_source": view.latency_source(link),
            "capacity_mbps": view.capacities_mbps[id_],
            "availability": availability,
            "outages": outages,
            "outages_by_cause": {cause.value: count for cause, count in causes.items()},
            "directions": [
                *map(partial(_direction, view, id_), cable.hops, permutations(link.ends))
            ],
        }


def _direction(view: View, link: str, hop: Hop, ends: tuple[str, ...]) -> Json:
    silent, delay_s, loss, loss_error, load_mbps, age_s = view.readings[hop]
    primary_kbps, backup_kbps = view.booked_kbps.get(Way(link, ends[0]), (0, 0))
    return {
        "source": ends[0],
        "target": ends[1],
        "silent": silent,
        "delay_ms": delay_s and round(1000 * delay_s, 3),
        "loss": loss and round(loss, 4),
        "loss_error": loss_error and round(loss_error, 4),
        "load_mbps": load_mbps and round(load_mbps, 3),
        "age_s": age_s and round(age_s, 1),
        "reserved_mbps": primary_kbps / 1000,
        "backup_mbps": backup_kbps / 1000,
    }
