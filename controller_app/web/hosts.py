"""`GET hosts`."""

import re
from contextlib import suppress

from controller_app.control.operator.view import View
from controller_app.control.state.snapshot import Sighting, is_wide_ipv6
from controller_app.errors import NotLeading
from controller_app.formats.outages.writer import iso_time
from controller_app.network.vlans import Host
from controller_app.routing.reports import Json
from controller_app.web.backend import Backend
from controller_app.web.forms import PAGING, as_ip, choice, page, query
from controller_app.web.operating import find_hosts

_SEPARATORS = re.compile("[:.-]")


def hosts(backend: Backend) -> Json:
    search, gone, *_ = query("search", "gone", *PAGING)
    with_gone, view = choice("gone", gone, "true", "false") == "true", backend.view()
    if address := as_ip(search or ""):
        with suppress(NotLeading):  # a standby answers from what is stored
            view = find_hosts(backend, backend.leader(), [address], None)
    ports = {h: port for h, port in view.hosts.items() if port.dpid in view.named.name_of}
    seen = {host: Sighting(port, None) for host, port in ports.items()} | view.sightings
    found = [
        _shown(view, h, seen[h]) for h in backend.in_turns(sorted(seen if with_gone else ports))
    ]
    if address:
        found = [host for host in found if address in host["addresses"]]
    elif search:
        found = _matching(found, search)
    return page("hosts", found)


def _shown(view: View, host: Host, seen: Sighting) -> Json:
    port = view.hosts.get(host, seen.port)
    state = {True: "up", False: "down", None: "unknown"}[view.is_up.get(port)]
    return {
        "mac": host.mac,
        "vlan": host.vlan_id,
        "switch": view.named.name_of_part(port.dpid),
        "port": port.number,
        "interface": view.port_names.get(port) or None if host in view.hosts else None,
        "state": state if host in view.hosts else "gone",
        "last_seen": iso_time(seen.at) if seen.at else None,
        "addresses": sorted(seen.addresses, key=lambda a: (":" in a, not is_wide_ipv6(a))),
    }


def _matching(found: list[Json], text: str) -> list[Json]:
    """Those of a switch or interface, or else with that in an address, however a MAC is written."""
    if there := [host for host in found if text in (host["switch"], host["interface"])]:
        return there
    text = text.lower()
    digits = _SEPARATORS.sub("", text) if re.fullmatch(r"[0-9a-f:-]+|(\w{4}\.?)+", text) else ""
    return [
        host
        for host in found
        if any(text in address for address in host["addresses"])
        or (digits and digits in host["mac"].replace(":", ""))
    ]
