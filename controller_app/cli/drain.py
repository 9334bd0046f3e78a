"""`drain`."""

import logging
from typing import Annotated
from urllib.parse import quote

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table
from controller_app.cli.times import local_time
from controller_app.errors import Conflict, FatewiseError, InputError
from controller_app.network.names import respelt
from controller_app.planning.wording import Json, Table
from controller_app.web.client import Client


def drain(
    name: Annotated[str | None, Argument(help="A link or a switch.")] = None,
    undo: Annotated[bool, Option("--undo", help="Put it back into use.")] = False,
    force: Annotated[bool, Option("--force", help="Even if the work cuts somebody off.")] = False,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why, for whoever asks.")] = None,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Move traffic off a link or switch before work on it. With no name, list what is drained."""
    client = Client(Address.parse(http, "--http"))
    if name is None and (undo or force or reason):
        raise InputError("name the link or the switch.")
    if undo and reason:
        raise InputError("--reason goes with a drain, and not with --undo.")
    if name is None:
        answer = client.get("drains")
        print_json(answer) if as_json else _print(answer["drains"])
    elif undo:
        drained = [found["name"] for found in client.get("drains")["drains"]]
        client.request("DELETE", f"drains/{quote(name, safe='')}")
        name = respelt(name, drained)
        print_json({"undone": name}) if as_json else print(f"{name} is in use again.")
    else:
        _drain(client, name, force, reason, as_json)


def _print(drains: list[Json]) -> None:
    rows = [
        (
            *(found["name"], found["kind"], ", ".join(found["links"])),
            local_time(found["since"]) if found.get("since") else "-",
            *(found.get(key) or "-" for key in ("by", "from", "reason")),
        )
        for found in drains
    ]
    headings = "drained", "kind", "links", "since", "by", "from", "reason"
    print_table(Table(headings, rows)) if rows else print("Nothing is drained.")


def _drain(client: Client, name: str, force: bool, reason: str | None, as_json: bool) -> None:
    asked = {"name": name, "force": force}
    asked |= {"reason": reason} if reason else {}  # an earlier release would refuse the key
    try:
        found = client.request("POST", "drains", asked)
    except Conflict as error:
        raise Conflict(f"{error} Nothing was changed. To go ahead, add --force.") from None
    if as_json:
        print_json(found)
    if found["degraded"]:
        ids = ", ".join(found["degraded"])
        logging.warning(
            "these reservations are degraded now: %s. `fatewise reserve` says why.", ids
        )
    if not found["clear"]:
        raise FatewiseError(
            f"{found['name']} is drained, but its traffic has not left yet. See `fatewise status`."
        )
    if not as_json:
        print(f"{found['name']} is drained. All traffic that can leave it has left.")
