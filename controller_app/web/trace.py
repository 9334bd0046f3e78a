"""`GET trace`."""

from contextlib import suppress
from ipaddress import ip_address

from flask import request

from controller_app.control.operator.trace import End, Ways
from controller_app.control.operator.view import View
from controller_app.errors import InputError, NotFound, did_you_mean
from controller_app.planning.impact import failed_links
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend
from controller_app.web.forms import choice, query
from controller_app.web.operating import find_hosts


def trace(backend: Backend) -> Json:
    source, target, rules = query("source", "target", "rules", repeatable=["fail"])
    if not (source and target):
        raise InputError("give source and target: each a host's IP or MAC address, or a switch.")
    with_rules = choice("rules", rules, "true", "false") == "true"
    run, view = backend.leader(), backend.view()
    addresses = {name: _as_ip(name) for name in (source, target) if name not in view.named.dpid_of}
    if wanted := [*filter(None, addresses.values())]:
        view = find_hosts(backend, run, wanted)
    ends = [_end(view, addresses.get(name) or name) for name in (source, target)]
    if ends[0] == ends[1] and ends[0].mac:
        raise InputError(f"{source} and {target} are the same host.")
    try:
        failed = failed_links(view.named.topology, view.plan.groups, request.args.getlist("fail"))
    except InputError as error:
        raise NotFound(str(error)) from None
    return {"ways": Ways(view, failed, backend.give_way).between(ends[0], ends[1], with_rules)}


def _as_ip(name: str) -> str | None:
    with suppress(ValueError):
        return str(ip_address(name))
    return None


def _end(view: View, name: str) -> End:
    dpid_of = view.named.dpid_of
    if name in dpid_of:
        if ports := sorted(port for port in view.host_ports if port.dpid == dpid_of[name]):
            return End(ports[0])
        raise InputError(f'switch "{name}" has no host ports, so no traffic starts or ends there.')
    mac = next((mac for mac, address in view.addresses if address == name), name.lower())
    if mac in view.hosts and view.hosts[mac].dpid in view.named.name_of:
        return End(view.hosts[mac], mac)
    hint = did_you_mean(name, dpid_of)
    raise NotFound(f'no switch "{name[:200]}", and no connected host with that address.{hint}')
