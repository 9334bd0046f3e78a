"""`run`, and the commands that ask a running controller."""

import logging
import os
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.availability.log_format import LogFormat
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_pairs, print_table
from controller_app.control.options import DEFAULT_WINDOW_DAYS, Options
from controller_app.errors import check_choice
from controller_app.planning.wording import Table
from controller_app.routing.settings import Settings
from controller_app.web.address import DEFAULT_HTTP, DEFAULT_OPENFLOW, Address
from controller_app.web.client import Client


def run(
    *,
    listen: Annotated[str, Option(metavar="HOST:PORT", help="For switches.")] = DEFAULT_OPENFLOW,
    http: Annotated[str, Option(metavar="HOST:PORT", help="For the API.")] = DEFAULT_HTTP,
    state: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the history and routes.", show_default="your state folder"),
    ] = None,
    topology: Annotated[
        str | None, Option(metavar="FILE", help="Names, latencies and risks, matched by dpid.")
    ] = None,
    history: opt.History = None,
    settings: Settings,
    log_format: LogFormat,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    window: Annotated[
        float, Option(metavar="DAYS", help="How much history is kept.")
    ] = DEFAULT_WINDOW_DAYS,
    splits: opt.Splits = "mrc",
    framework: opt.Framework = "os-ken",
) -> None:
    """Run the controller. It needs no file: it discovers the network."""
    from platformdirs import user_state_path

    from controller_app.availability.logs import read_log
    from controller_app.network.files import load_topology

    check_choice("framework", framework, opt.FRAMEWORKS)
    addresses = Address.parse(listen, "--listen"), Address.parse(http, "--http")
    network = load_topology(topology) if topology else None
    outages = read_log(history, network, log_format) if history else None
    options = Options(
        settings=settings,
        splits=splits,
        stable_after_s=stable_after,
        window_days=window,
        topology=network,
        history=outages.history(stable_after) if outages else {},
    )
    if outages and outages.window[1] < time.time() - options.window_s:
        logging.warning(
            "%s ends before the --window of %g days, so it has no effect.", history, window
        )
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)
    logging.getLogger("controller_app").setLevel(logging.INFO)

    os.environ["FATEWISE_FRAMEWORK"] = framework
    from controller_app.openflow.server import serve

    serve(options, state or user_state_path("fatewise"), *addresses)


def status(http: opt.Http = DEFAULT_HTTP, as_json: opt.AsJson = False) -> None:
    """Show what a running controller knows."""
    client = Client(Address.parse(http, "--http"))
    answer = client.get("status")
    if as_json:
        print_json(answer)
        return
    print(f"{answer['role']}, {'converged' if answer['converged'] else 'not yet converged'}")
    print("{switches} switches, {links} links ({links_down} down), {hosts} hosts".format(**answer))
    for problem in answer["problems"]:
        print(f"problem: {problem}")
    if unstable := [link for link in client.get("links")["links"] if not link["stable"]]:
        print()
        states = {"up": "up, not yet stable"}
        rows = [(link["id"], states.get(link["state"], link["state"])) for link in unstable]
        print_table(Table(("link", "state"), rows))
    if groups := client.get("risks")["risks"]:
        print()
        rows = [(", ".join(group["links"]), group["times"]) for group in groups]
        print_table(Table(("links that fail together", ">times"), rows))


def paths(
    between: opt.Between = None, http: opt.Http = DEFAULT_HTTP, as_json: opt.AsJson = False
) -> None:
    """Show a running controller's paths, and each one's share of the traffic."""
    query = dict(zip(("source", "target"), between or (), strict=False))
    answer = Client(Address.parse(http, "--http")).get("paths", **query)
    if as_json:
        print_json(answer)
    elif answer["pairs"]:
        print_pairs(answer["pairs"])
    else:
        print("No paths: they run between two switches that both have hosts.")
