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
from controller_app.errors import InputError, check_choice
from controller_app.formats.demands import read_demands
from controller_app.formats.options import LogFormat
from controller_app.planning import loads
from controller_app.planning.bookings import read_bookings
from controller_app.planning.impact import (
    LOCAL_OUTCOMES,
    OUTCOMES,
    at_rest,
    failed_links,
    impacts,
    summary_json,
)
from controller_app.planning.inputs import path_sets_of
from controller_app.planning.wording import Json, Table, counted, figure
from controller_app.routing.mrc import SPLIT_NAMES
from controller_app.routing.settings import Settings
from controller_app.web.client import Client

_FATES = {
    "backup": "moves to its backup",
    "safety-net": "has no path left: the safety net carries it, with nothing held for it",
    "lost": "has no path left, and is lost",
}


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
        Path | None, Option(metavar="FILE", help="Also show what becomes of these.")
    ] = None,
    traffic: opt.Traffic = None,
    splits: opt.Splits = "mrc",
    between: opt.Between = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    settings: Settings,
    log_format: LogFormat,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show who is cut off or moved when links, switches or risk groups fail."""
    if topology is None:
        offline = history, reservations, traffic, splits, stable_after, settings, log_format
        if offline != (None, None, None, "mrc", DEFAULT_STABLE_AFTER_S, Settings(), LogFormat()):
            raise InputError(
                "a running controller has its own history, traffic, reservations and settings. "
                "To try others, give a TOPOLOGY."
            )
        pair = dict(zip(("source", "target"), between or (), strict=False))
        answer = Client(Address.parse(http, "--http")).get("whatif", fail=fail, **pair)
    elif http != DEFAULT_HTTP:
        raise InputError("give a TOPOLOGY or --http, not both.")
    else:
        check_choice("splits", splits, SPLIT_NAMES)
        inputs, outages = load_inputs(topology, history, stable_after, log_format)
        failed = failed_links(inputs.topology, inputs.groups, fail)
        bookings = list(read_bookings(reservations, inputs, settings)) if reservations else []
        demands = traffic and read_demands(traffic, inputs.topology)
        plans, net = plan_pairs(inputs, between, settings), inputs.net(settings)
        found = impacts(inputs.topology, plans, failed, net, at_rest(splits))
        answer = summary_json(found, failed, len(plans), settings.reroute) | {
            "pairs": [*map(asdict, found)],
            **loads.reserved_json(inputs.topology, bookings, net, failed),
            **skipped_rows(outages),
        }
        if demands:
            every = plan_pairs(inputs, None, settings, advice="") if between else plans
            offered, lost_mbps = loads.of_demands(demands, path_sets_of(every), splits)
            carried = loads.Traffic([*offered, *loads.of_bookings(bookings)], net, lost_mbps)
            after = carried.during(failed)
            answer["loads"] = loads.loads_json(inputs.topology, carried.before, after)
            answer["lost_mbps"] = round(after.lost_mbps, 6)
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
    _print_reserved(answer, with_reservations)
    if "loads" in answer:
        _print_loads(answer["loads"], answer["lost_mbps"])


def _print_reserved(answer: Json, with_reservations: bool) -> None:
    if hit := answer.get("reservations"):
        rows = [(r["source"], r["target"], f"{r['mbps']:g}", _FATES[r["outcome"]]) for r in hit]
        print()
        print_table(Table(("reserved from", "to", ">Mbit/s", ""), rows))
    if over := answer["overloaded"]:
        rows = [
            (o["link"], o["source"], f"{o['load_mbps']:g}", f"{o['capacity_mbps']:g}") for o in over
        ]
        print()
        print_table(Table(("overloaded link", "from", ">reserved Mbit/s", ">capacity"), rows))
    elif with_reservations:
        print("Reserved traffic overloads no link.")


def _print_loads(found: list[Json], lost_mbps: float) -> None:
    rows = [
        (
            *(load["link"], load["from"], figure(load["before_mbps"]), figure(load["mbps"])),
            f"{load['mbps'] / load['capacity_mbps']:.0%}" if load["capacity_mbps"] else "-",
            "overloaded" * loads.is_overloaded(load),
        )
        for load in found
    ]
    print()
    print_table(Table(("link", "from", ">Mbit/s before", ">after", ">used", ""), rows))
    over = [load["mbps"] - load["capacity_mbps"] for load in filter(loads.is_overloaded, found)]
    excess = f", by up to {figure(max(over))} Mbit/s" if over else ""
    print(f"\nOverloaded: {counted(len(over), 'direction')}{excess}.")
    if unknown := len({load["link"] for load in found if not load["capacity_mbps"]}):
        print(f"The topology gives no capacity for {counted(unknown, 'link')} of these.")
    print(f"Lost, with no way left: {figure(lost_mbps)} Mbit/s.")


def _row(impact: Json) -> tuple[str, ...]:
    outcome, after = "safety net" if impact["net_ways"] else impact["outcome"], ("-", "")
    for path in (impact["carrying"] or impact["net_ways"])[:1]:
        after = figure(path["latency_ms"]), " > ".join(path["switches"])
    return impact["source"], impact["target"], outcome, figure(impact["latency_before_ms"]), *after
