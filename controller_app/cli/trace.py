"""`trace`."""

from typing import Annotated

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import path_text, print_json
from controller_app.planning.wording import Json
from controller_app.web.client import Client

_END = "A host's IP or MAC address, or a switch."
_BY = {"working": "a working path", "backup": "the backup", "safety-net": "the safety net"}


def trace(
    source: Annotated[str, Argument(metavar="FROM", help=_END)],
    target: Annotated[str, Argument(metavar="TO", help=_END)],
    fail: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="As if this link, switch or risk were cut. Can be repeated."),
    ] = None,
    vlan: Annotated[
        int | None, Option(metavar="N", help="The VLAN, where the two have several in common.")
    ] = None,
    rules: Annotated[
        bool, Option("--rules", help="Add each switch's tag, flows and groups.")
    ] = False,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show the ways that packets take now, or where and why they are dropped."""
    which = {"source": source, "target": target} | ({} if vlan is None else {"vlan": str(vlan)})
    answer = Client(Address.parse(http, "--http")).get(
        "trace", **which, fail=fail or [], rules=str(rules).lower()
    )
    if as_json:
        print_json(answer)
        return
    if answer.get("vlan") is not None:
        print(f"in VLAN {answer['vlan']}")
    for way in answer["ways"]:
        _print_way(way)


def _print_way(way: Json) -> None:
    fate = f"by {_BY[way['by']]}" if way["delivered"] else "dropped"
    print(f"{way['share']:4.0%}  {fate}: {path_text(way)}")
    for turn in way["crankbacks"]:
        print(f"      turned back at {turn['switch']}, since {turn['link']} is down")
    for foreign in way.get("foreign_flows", ()):
        print("      a foreign flow in {switch} may take the packet: {flow}".format(**foreign))
    if way["dropped"]:
        print("      dropped at {switch}: {reason}".format(**way["dropped"]))
    for met in way.get("rules", ()):
        arrival = [f"{key.replace('_', '-')} {met[key]}" for key in ("in_port", "tag") if met[key]]
        print(f"      {', '.join([met['switch'], *arrival])}")
        for line in (*met["flows"], *(f"group_id={id_}" for id_ in met["groups"])):
            print(f"        {line}")
