"""`domains`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from controller_app.address import DEFAULT_HTTP, Address
from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.cli import options as opt
from controller_app.cli.networks import load_network
from controller_app.cli.output import print_json, print_table
from controller_app.cli.progress import progress
from controller_app.errors import InputError, check_choice, did_you_mean
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.planning.domains import AllDomains
from controller_app.planning.wording import Json, Table, figure
from controller_app.routing.settings import DEFAULT_STRATEGY, Settings
from controller_app.web.client import Client

_USUAL = Settings()


def domains(
    topology: Annotated[
        str | None,
        Argument(
            metavar="[TOPOLOGY]", help="A file with domains. Else a running controller is asked."
        ),
    ] = None,
    *,
    history: opt.History = None,
    strategy: Annotated[
        str, Option(metavar="NAME", help="suurballe, or ahw to heed the history too.")
    ] = DEFAULT_STRATEGY,
    max_stretch: Annotated[
        float, Option(metavar="X", help="One ahw route is within X times the least cost.")
    ] = _USUAL.max_stretch,
    no_transit: Annotated[
        list[str] | None,
        Option(
            "--no-transit",
            metavar="DOMAIN",
            help="It carries nothing between others. Can be repeated.",
        ),
    ] = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    log_format: LogFormat,
    http: opt.Http = DEFAULT_HTTP,
    as_json: opt.AsJson = False,
) -> None:
    """Show each border switch's routes to each other domain."""
    check_choice("strategy", strategy, ("ahw", "suurballe"))
    if topology is None:
        if history or no_transit:
            raise InputError("--history and --no-transit need a TOPOLOGY.")
        found = Client(Address.parse(http, "--http")).get("domains")
    else:
        network = load_network(topology, log_format)
        for name in set(no_transit or ()).difference(network.domains):
            hint = did_you_mean(name, network.domains)
            raise InputError(f'--no-transit: no domain "{name}" in {network.name}.{hint}')
        network = replace(network, no_transit=network.no_transit.union(no_transit or ()))
        ahws = read_log(history, network, log_format).history(stable_after) if history else {}
        all_domains = AllDomains(network, ahws)
        with progress("Planning", len(all_domains.keys)) as advance:
            found = all_domains.tables(
                Settings(strategy=strategy, max_stretch=max_stretch), advance
            )
    if as_json:
        print_json(found)
    elif found["tables"]:
        _print_tables(found, live=topology is None)
    else:
        print("No tables: only a switch with a link to another domain has one.")


def _print_tables(found: Json, live: bool) -> None:
    headings = "border", "to", "role", ">cost", "hops", "links", *(["state"] * live)
    rows = [
        (border, route["domain"], route["role"], figure(route["cost"]), *_course(route))
        for border, table in found["tables"].items()
        for route in table
    ]
    print_table(Table(headings, rows))
    if found["unprotected"]:
        print()
    for gap in found["unprotected"]:
        verdict = f"no disjoint pair, since every route takes {' and '.join(gap['shared'])}"
        if fallback := gap["fallback"]:
            verdict += f". For other failures there is {' > '.join(fallback['hops'])}"
        print(f"{gap['border']} to {gap['domain']}: {verdict if gap['reachable'] else 'no route'}.")
    for domain in found.get("domains", ()):
        if not domain["controller"]:
            print(f"Domain {domain['name']} has no controller: it carries only the routes it had.")


def _course(route: Json) -> Iterator[str]:
    yield from (" > ".join(route["hops"]), ", ".join(route["links"]))
    if "state" in route:
        yield route["state"] + ", down" * (not route["up"])
