"""`reserve`."""

from typing import Annotated
from urllib.parse import quote

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import path_text, print_json, print_table
from controller_app.errors import InputError, some
from controller_app.planning.wording import Json, Table
from controller_app.web.client import Client

_METER = ("burst_kb", ".0f"), ("rate_mbps", ".2f"), ("dropped_packets", "d")


def reserve(
    source: Annotated[str | None, Argument(help="A host's IP or MAC address.")] = None,
    target: Annotated[str | None, Argument(help="Another host's.")] = None,
    mbps: Annotated[float | None, Argument(help="The rate, one way.")] = None,
    protocol: Annotated[str | None, Option(metavar="NAME", help="Only tcp, udp or sctp.")] = None,
    port: Annotated[int | None, Option(metavar="N", help="Only this port of the target.")] = None,
    vlan: Annotated[int | None, Option(metavar="N", help="Only this VLAN.")] = None,
    protection: Annotated[
        str,
        Option(metavar="NAME", help="What is held on the backup: full, double, single or none."),
    ] = "single",
    release: Annotated[str | None, Option(metavar="ID", help="End this reservation.")] = None,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
    burst: Annotated[
        float | None, Option(metavar="KB", help="What the meter lets pass at once, in kilobytes.")
    ] = None,
) -> None:
    """Reserve bandwidth from one host to another. With no arguments, list the reservations."""
    client = Client(Address.parse(http, "--http"))
    if release is not None and source is None:
        client.request("DELETE", f"reservations/{quote(release, safe='')}")
        print_json({"released": release}) if as_json else print(f"Released {release}.")
        return
    if mbps is not None and release is None:
        asked: Json = {"source": source, "target": target, "protocol": protocol, "port": port}
        later = {"vlan": vlan, "burst_kb": burst}  # an earlier release would refuse these keys
        asked |= {key: value for key, value in later.items() if value is not None}
        answer = client.request(
            "POST", "reservations", asked | {"mbps": mbps, "protection": protection}
        )
    elif {source, protocol, port, vlan, burst} == {None}:
        answer = client.get("reservations")
    else:
        raise InputError("give SOURCE TARGET MBPS to reserve, --release ID to end one, or nothing.")
    print_json(answer) if as_json else _print(answer.get("reservations", [answer]))


def _traffic(found: Json) -> str:
    kind = " ".join(str(found[key]) for key in ("protocol", "port") if found[key]) or "all"
    return f"{kind} in VLAN {found['vlan']}" if found.get("vlan") else kind


def _print(reservations: list[Json]) -> None:
    if not reservations:
        print("No reservations. Make one with: fatewise reserve SOURCE TARGET MBPS")
        return
    rows = [
        (
            *(found[key] for key in ("id", "source", "target")),
            _traffic(found),
            f"{found['mbps']:g}",
            *("-" if found.get(key) is None else f"{found[key]:,{form}}" for key, form in _METER),
            *(found[key] for key in ("protection", "state")),
            ", else ".join(map(path_text, found["paths"])),
        )
        for found in reservations
    ]
    numbers = ">Mbit/s", ">burst kB", ">now Mbit/s", ">dropped"
    headings = "id", "source", "target", "traffic", *numbers, "protection", "state", "paths"
    print_table(Table(headings, rows))
    for found in reservations:
        if found["reason"]:
            print(f"{found['id']} is {found['state']}: {found['reason']}")
        if ports := [
            f"port {p['port']} of {p['switch']}" for p in found.get("policed_only_at", ())
        ]:
            print(f"{found['id']} is only policed, with no queue of its own at {some(ports)}")
