"""`links`, `hosts` and `events`."""

from collections.abc import Callable
from datetime import tzinfo
from math import inf
from typing import Annotated, Any

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table, tell
from controller_app.cli.times import FORMS, as_query, local_time, local_zone, period
from controller_app.errors import FatewiseError, check_choice
from controller_app.formats.options import LogFormat
from controller_app.planning.wording import Json, Table, figure
from controller_app.web.client import Client

#: So many events are shown when nothing narrows them.
LAST_EVENTS = 50

_Zone = Annotated[
    str | None,
    Option(metavar="ZONE", help="Of all times, such as UTC.", show_default="this machine's"),
]


def _most(key: str) -> Callable[[Json], Any]:
    """Of a link's two directions. Minus infinity where neither is measured."""
    return lambda link: max(-inf if way[key] is None else way[key] for way in link["directions"])


_ORDERS: dict[str, Callable[[Json], Any]] = {
    "load": _most("load_mbps"),
    "loss": _most("loss"),
    "since": lambda k: k["since"] or "",
}


def links(
    name: Annotated[str | None, Argument(help="Only this link, or this switch's.")] = None,
    sort: Annotated[
        str | None, Option(metavar="KEY", help="load, loss or since: the most or latest first.")
    ] = None,
    timezone: _Zone = None,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show each link with its interfaces, its state, its load and its loss."""
    zone = local_zone(timezone)
    check_choice("sort", sort, (*_ORDERS,)) if sort is not None else None
    answer = _ask(http, "links", "since", link=name)
    if sort:
        answer["links"].sort(key=_ORDERS[sort], reverse=True)
    headings = "link", "interfaces", "state", "since", ">Mbit/s", ">used", "from", ">loss"
    rows = [_link_row(link, zone) for link in answer["links"]]
    print_json(answer) if as_json else _print(Table(headings, rows), "No link has been found.")


def hosts(
    text: Annotated[
        str | None,
        Argument(help="An IP or MAC address or a part of one, a switch or an interface."),
    ] = None,
    everything: Annotated[bool, Option("--all", help="Also the hosts that have gone.")] = False,
    timezone: _Zone = None,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show where each host is, and when it was last seen. A search also finds those that left."""
    zone, gone = local_zone(timezone), "true" if everything or text else None
    answer = _ask(http, "hosts", "last_seen", search=text, gone=gone)
    headings = "MAC address", "VLAN", "switch", ">port", "interface", "state", "last seen"
    rows = [
        (
            *(_or_dash(host[key]) for key in ("mac", "vlan", "switch", "port", "interface")),
            host["state"],
            local_time(host["last_seen"], zone) if host["last_seen"] else "-",
            " ".join(host["addresses"]) or "-",
        )
        for host in answer["hosts"]
    ]
    nothing = "No such host has been seen." if text else "No host has been seen."
    print_json(answer) if as_json else _print(Table((*headings, "addresses"), rows), nothing)


def events(
    text: Annotated[str | None, Argument(help="Only those with these words in them.")] = None,
    since: Annotated[str | None, Option(metavar="TIME", help=f"Such as {FORMS}.")] = None,
    until: Annotated[str | None, Option(metavar="TIME", help="Only until then.")] = None,
    link: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this link's or switch's. Can be repeated."),
    ] = None,
    warnings: Annotated[bool, Option("--warnings", help="Only warnings and errors.")] = False,
    timezone: _Zone = None,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show what has happened, and who changed what."""
    zone, times = local_zone(timezone), as_query(period(since, until, LogFormat(timezone=timezone)))
    query = {"search": text, "link": link, "level": "warning" if warnings else None, **times}
    limit = None if as_json or any(query.values()) else str(LAST_EVENTS)
    answer = _ask(http, "events", "text", limit=limit, **query)
    if as_json:
        print_json(answer)
        return
    rows = [(local_time(e["time"], zone), e["level"], e["text"]) for e in answer["events"][::-1]]
    _print(Table(("time", "level", "event"), rows), "No such event is on record.")
    if answer["next"]:
        tell(f"These are the last {len(rows)} of {answer['total']:,}. For more, give --since.")


def _ask(http: str, route: str, new_key: str, **query: str | list[str] | None) -> Any:
    client = Client(Address.parse(http, "--http"))
    answer = client.get(route, **{name: value for name, value in query.items() if value})
    if any(new_key not in entry for entry in answer[route]):
        raise FatewiseError(f"the controller at {client.address} is of an earlier release.")
    return answer


def _link_row(link: Json, zone: tzinfo) -> tuple[str, ...]:
    ends = zip(link["ends"], link["interfaces"], link["ports"], strict=True)
    load_mbps, loss = _ORDERS["load"](link), _ORDERS["loss"](link)
    busier = max(link["directions"], key=lambda way: way["load_mbps"] or 0)
    why = link["cause"] or (link["state"] == "up" and not link["stable"] and "not yet stable")
    return (
        link["id"],
        " ".join(f"{switch}:{interface or port}" for switch, interface, port in ends),
        link["state"] + (f" ({why})" if why else ""),
        local_time(link["since"], zone) if link["since"] else "-",
        figure(load_mbps) if load_mbps >= 0 else "-",
        f"{load_mbps / link['capacity_mbps']:.0%}"
        if load_mbps >= 0 and link["capacity_mbps"]
        else "-",
        busier["source"] if load_mbps > 0 else "-",
        f"{loss:.1%}" if loss >= 0 else "-",
    )


def _or_dash(value: object) -> object:
    return "-" if value is None else value


def _print(table: Table, nothing: str) -> None:
    print_table(table) if table.rows else print(nothing)
