"""`whatif`: of a topology, or of a running controller."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table
from controller_app.cli.planning import load_inputs, plan_pairs, skipped_rows
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.planning.bookings import read_bookings
from controller_app.planning.impact import (
    LOCAL_OUTCOMES,
    OUTCOMES,
    failed_links,
    impacts,
    summary_json,
)
from controller_app.planning.overloads import overloads
from controller_app.planning.wording import Json, Table, counted, figure
from controller_app.routing.settings import Settings
from controller_app.web.client import Client


def whatif(
    topology: Annotated[
        str | None,
        Argument(
            metavar="[TOPOLOGY]",
            help="A file, a topohub name or a built-in one. Else a controller is asked.",
        ),
    ] = None,
    *,
    fail: Annotated[
        list[str],
        Option(
            metavar="X", help="A link, switch, declared risk or learned group. Can be repeated."
        ),
    ],
    history: opt.History = None,
    reservations: Annotated[
        Path | None, Option(metavar="FILE", help="Also show the links that these would overload.")
    ] = None,
    between: opt.Between = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    settings: Settings,
    log_format: LogFormat,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show who is cut off or moved when links, switches or risk groups fail."""
    if topology is None:
        offline = history, reservations, stable_after, settings, log_format
        if offline != (None, None, DEFAULT_STABLE_AFTER_S, Settings(), LogFormat()):
            raise InputError(
                "a running controller has its own history, reservations and settings. "
                "To try others, give a TOPOLOGY."
            )
        pair = dict(zip(("source", "target"), between or (), strict=False))
        answer = Client(Address.parse(http, "--http")).get("whatif", fail=fail, **pair)
    elif http != DEFAULT_HTTP:
        raise InputError("give a TOPOLOGY or --http, not both.")
    else:
        inputs, outages = load_inputs(topology, history, stable_after, log_format)
        failed = failed_links(inputs.topology, inputs.groups, fail)
        bookings = list(read_bookings(reservations, inputs, settings)) if reservations else []
        plans = plan_pairs(inputs, between, settings)
        found = impacts(inputs.topology, plans, failed, inputs.net(settings))
        answer = summary_json(found, failed, len(plans), settings.reroute) | {
            "pairs": [*map(asdict, found)],
            "overloaded": [*map(asdict, overloads(inputs.topology, bookings, failed))],
            **skipped_rows(outages),
        }
    print_json(answer) if as_json else _print(answer, with_reservations=bool(reservations))


def _print(answer: Json, with_reservations: bool) -> None:
    if rows := [_row(impact) for impact in answer["pairs"] if impact["outcome"] != "weakened"]:
        headings = "source", "target", "outcome", ">ms before", ">after", "now over"
        print_table(Table(headings, rows))
        print()
    counts, local = answer["counts"], answer.get("reroute") == "local"
    of_all = f", of {counted(answer['all_pairs'], 'pair')}" if "all_pairs" in answer else ""
    print(f"With {', '.join(answer['failed_links']) or 'no link'} down{of_all}:")
    for outcome, meaning in (OUTCOMES | LOCAL_OUTCOMES if local else OUTCOMES).items():
        if local or outcome != "detoured":
            print(f"{counts.get(outcome, 0):7,} {meaning}")
        if outcome == "stranded" and counts[outcome] and not local:
            print(f"{answer['delivered_by_net']:11,} of those are delivered by the safety net")
    if loads := [
        (each["link"], each["source"], f"{each['load_mbps']:g}", f"{each['capacity_mbps']:g}")
        for each in answer["overloaded"]
    ]:
        print()
        print_table(Table(("overloaded link", "from", ">reserved Mbit/s", ">capacity"), loads))
    elif with_reservations:
        print("Reserved traffic overloads no link.")


def _row(impact: Json) -> tuple[str, ...]:
    outcome, after = "safety net" if impact["net_ways"] else impact["outcome"], ("-", "")
    for path in (impact["carrying"] or impact["net_ways"])[:1]:
        after = figure(path["latency_ms"]), " > ".join(path["switches"])
    return impact["source"], impact["target"], outcome, figure(impact["latency_before_ms"]), *after
