"""`run`, and the commands that ask a running controller."""

import logging
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from controller_app.availability.log_format import LogFormat
from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_pairs, print_table
from controller_app.control.options import Options
from controller_app.errors import InputError, check_choice
from controller_app.planning.wording import Table
from controller_app.routing.settings import Settings
from controller_app.web.address import DEFAULT_HTTP, DEFAULT_OPENFLOW, Address, Tls
from controller_app.web.client import Client

_TRUST = "TLS and standbys"


def _file(text: str) -> Any:
    return Option(metavar="FILE", help=text, rich_help_panel=_TRUST)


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
    options: Options,
    framework: opt.Framework = "os-ken",
    tls_ca: Annotated[Path | None, _file("Accept only switches signed by this authority.")] = None,
    tls_cert: Annotated[Path | None, _file("The certificate to show to switches.")] = None,
    tls_key: Annotated[Path | None, _file("Its key.")] = None,
    etcd: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT,...",
            help="Lead or stand by, with the controllers that use this etcd.",
            rich_help_panel=_TRUST,
        ),
    ] = None,
    etcd_ca: Annotated[Path | None, _file("Use TLS to an etcd signed by this authority.")] = None,
    etcd_cert: Annotated[Path | None, _file("The certificate to show to etcd.")] = None,
    etcd_key: Annotated[Path | None, _file("Its key.")] = None,
) -> None:
    """Run the controller. It needs no file: it discovers the network."""
    from platformdirs import user_state_path

    from controller_app.availability.logs import read_log
    from controller_app.network.files import load_topology

    check_choice("framework", framework, opt.FRAMEWORKS)
    openflow_at, http_at = Address.parse(listen, "--listen"), Address.parse(http, "--http")
    tls = Tls.of("--tls", tls_ca, tls_cert, tls_key, own_needed=True)
    etcd_tls = Tls.of("--etcd", etcd_ca, etcd_cert, etcd_key, own_needed=False)
    members = [Address.parse(member, "--etcd") for member in etcd.split(",")] if etcd else []
    if etcd_tls and not members:
        raise InputError("--etcd-ca needs --etcd HOST:PORT.")
    network = load_topology(topology) if topology else None
    outages = read_log(history, network, log_format) if history else None
    imported = outages.history(options.stable_after_s) if outages else {}
    options = replace(options, settings=settings, topology=network, history=imported)
    if outages and outages.window[1] < time.time() - options.window_s:
        logging.warning("%s ends before the --window begins, so it has no effect.", history)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", force=True)
    logging.getLogger("controller_app").setLevel(logging.INFO)

    os.environ["FATEWISE_FRAMEWORK"] = framework
    from controller_app.openflow.server import Surroundings, serve

    state = state or user_state_path("fatewise")
    serve(
        options,
        Surroundings(
            state=state, listen=openflow_at, http=http_at, tls=tls, etcd=members, etcd_tls=etcd_tls
        ),
    )


def status(http: opt.Http = DEFAULT_HTTP, as_json: opt.AsJson = False) -> None:
    """Show what a running controller knows."""
    client = Client(Address.parse(http, "--http"))
    answer = client.get("status")
    if as_json:
        print_json(answer)
        return
    converged = "converged" if answer["converged"] else "not yet converged"
    print(f"leader, {converged}" if answer["role"] == "leader" else answer["role"])
    print("{switches} switches, {links} links ({links_down} down), {hosts} hosts".format(**answer))
    for problem in answer["problems"]:
        print(f"problem: {problem}")
    for note in answer["notes"]:
        print(f"note: {note}")
    standby, rows = answer["role"] == "standby", list[tuple[object, ...]]()
    for link in client.get("links")["links"]:
        if link["state"] != "up":
            rows.append((link["id"], link["state"], link["cause"] or ""))
        elif not (link["stable"] or standby):
            rows.append((link["id"], "up, not yet stable", ""))
    if rows:
        print()
        print_table(Table(("link", "state", "cause"), rows))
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
