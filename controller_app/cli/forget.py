"""`forget`."""

from typing import Annotated
from urllib.parse import quote

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table
from controller_app.errors import InputError
from controller_app.planning.wording import Table
from controller_app.web.client import Client


def forget(
    name: Annotated[str | None, Argument(help="A link, a switch, or a host's address.")] = None,
    everything: Annotated[bool, Option("--all", help="All that is gone.")] = False,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Remove what is gone, with what was learned of it. With no name, list what is gone."""
    client = Client(Address.parse(http, "--http"))
    if name == "" or (name and everything):
        raise InputError("give a name, or --all, or neither.")
    if name or everything:
        route = f"gone/{quote(name, safe='')}" if name else "gone"
        key, answer = "forgotten", client.request("DELETE", route)
    else:
        key, answer = "gone", client.get("gone")
    if as_json:
        print_json(answer)
    elif answer[key]:
        print_table(Table((key, "kind"), [(each["name"], each["kind"]) for each in answer[key]]))
    else:
        print("Nothing is gone.")
