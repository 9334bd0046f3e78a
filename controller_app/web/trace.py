"""`GET trace`."""

from flask import request

from controller_app.control.operator.trace import End, Ways
from controller_app.control.operator.view import View
from controller_app.errors import Conflict, InputError, NotFound, did_you_mean, some
from controller_app.network.vlans import ANY_VLAN, VLAN_IDS, vlans_at
from controller_app.planning.impact import failed_links
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend
from controller_app.web.forms import as_ip, choice, query
from controller_app.web.operating import find_hosts


def trace(backend: Backend) -> Json:
    source, target, rules, given = query("source", "target", "rules", "vlan", repeatable=["fail"])
    if not (source and target):
        raise InputError("give source and target: each a host's IP or MAC address, or a switch.")
    with_rules = choice("rules", rules, "true", "false") == "true"
    if given is not None and not (
        given.isascii() and given.isdigit() and len(given) < 5 and int(given) in VLAN_IDS
    ):
        raise InputError(f'a VLAN id is from 1 to {VLAN_IDS[-1]}, not "{given[:60]}".')
    vlan = None if given is None else int(given)
    run, view = backend.leader(), backend.view()
    addresses = {name: as_ip(name) for name in (source, target) if name not in view.named.dpid_of}
    if wanted := [*filter(None, addresses.values())]:
        view = find_hosts(backend, run, wanted, vlan)
    ends = _in_one_vlan(
        *(_ends(view, addresses.get(name) or name, vlan) for name in (source, target))
    )
    if ends[0] == ends[1] and ends[0].mac:
        raise InputError(f"{source} and {target} are the same host.")
    for name, end in zip((source, target), ends, strict=True):
        if end.mac and not any(host.mac == end.mac for host in view.fabric.hosts):
            raise Conflict(f"the switches have not yet confirmed the rules for {name}. Try again.")
    try:
        failed = failed_links(view.named.topology, view.plan.groups, request.args.getlist("fail"))
    except InputError as error:
        raise NotFound(str(error)) from None
    ways = Ways(view, failed, backend.give_way).between(*ends, with_rules)
    return {"vlan": ends[0].vlan if ends[0].vlan >= 0 else None, "ways": ways}


def _ends(view: View, name: str, vlan: int | None) -> list[End]:
    """What the name stands for, in each of its VLANs or in the given one."""
    dpid_of, flat = view.named.dpid_of, view.vlans is None
    if name in dpid_of:
        if not (ports := sorted(port for port in view.host_ports if port.dpid == dpid_of[name])):
            raise InputError(
                f'switch "{name}" has no host ports, so no traffic starts or ends there.'
            )
        by_vlan = (
            {ANY_VLAN: ports[0]}
            if flat
            else {v: p for p in ports for v in vlans_at(p, view.vlans).all}
        )
        found = [End(port, None, each) for each, port in sorted(by_vlan.items())]
    else:
        hosts = {host for host, address in view.addresses if address == name}
        found = [
            End(port, *host)
            for host, port in sorted(view.hosts.items())
            if (host in hosts or host.mac == name.lower()) and port.dpid in view.named.name_of
        ]
    if not found:
        hint = did_you_mean(name, dpid_of)
        raise NotFound(f'no switch "{name[:200]}", and no connected host with that address.{hint}')
    if vlan is None:
        return found
    if within := [end._replace(vlan=vlan) for end in found if end.vlan in (vlan, ANY_VLAN)]:
        return within
    raise NotFound(f'"{name}" is not in VLAN {vlan}.')


def _in_one_vlan(sources: list[End], targets: list[End]) -> tuple[End, End]:
    """The two that share a VLAN, if any do. Two switches' paths are the same in all."""
    by_vlan = {end.vlan: end for end in targets}
    pairs = [(end, by_vlan[end.vlan]) for end in sources if end.vlan in by_vlan]
    if len({(a.port, a.mac, b.port, b.mac) for a, b in pairs if a.mac or b.mac}) > 1:
        vlans = some([str(end.vlan) if end.vlan >= 0 else "none" for end, _ in pairs])
        raise InputError(f"they have several VLANs in common: {vlans}. Give one, by --vlan.")
    return pairs[0] if pairs else (sources[0], targets[0])
