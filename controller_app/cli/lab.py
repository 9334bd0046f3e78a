"""`lab` and `demo`."""

import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import yaml
from typer import Context, Exit, Option

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.cli import options as opt
from controller_app.cli.lab_options import HttpPort, LabOptions, LabTopology
from controller_app.cli.output import check_output, print_json, print_table, tell, write_output
from controller_app.control.state.options import Options
from controller_app.errors import InputError, check_choice
from controller_app.formats.options import LogFormat
from controller_app.formats.topology.native import to_data
from controller_app.network.topology import Topology
from controller_app.planning.wording import Json, Table, figure
from controller_app.routing.settings import REROUTE_NAMES, Settings

DEMO_TOPOLOGY = "topozoo/Geant2012"
#: At the prompt, where a person's cuts come a few seconds apart and are meant as separate outages.
BY_HAND_STABLE_AFTER_S = 1.0


def _print_custom_file(wanted: bool) -> None:
    if wanted:
        from mininet_topos import custom

        print(custom.__file__)
        raise Exit


def lab(
    topology: LabTopology,
    *,
    script: Annotated[
        Path | None, Option(metavar="FILE", help="Timed commands, in place of the prompt.")
    ] = None,
    export: Annotated[
        Path | None, Option(metavar="FILE.yaml", help="Only write the topology. Needs no root.")
    ] = None,
    _: Annotated[
        bool,
        Option(
            "--mn-custom",
            callback=_print_custom_file,
            is_eager=True,
            help="Only print the file of built-in topologies, for `mn --custom`.",
        ),
    ] = False,
    serve: Annotated[int | None, Option(hidden=True)] = None,  # the Python API's connection
    stable_after: Annotated[
        float,
        Option(
            metavar="S",
            help="Seconds up before a link counts as stable.",
            show_default=f"{BY_HAND_STABLE_AFTER_S:g}, or {DEFAULT_STABLE_AFTER_S:g} with --script",
            rich_help_panel="Links, splits and hosts",
        ),
    ] = DEFAULT_STABLE_AFTER_S,
    context: Context,
    how: LabOptions,
    settings: Settings,
    options: Options,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Emulate a network with a controller, and break it from a prompt or a script. Needs root."""
    from mininet_topos.console.prompt import HINT, Prompt
    from mininet_topos.console.script import play, read_script
    from mininet_topos.emulation import isolation
    from mininet_topos.library.api_server import ApiServer

    # Whatever is wrong with the input is said before the network is built.
    if as_json and not script:
        raise InputError("--json reports on a script. Give one with --script.")
    source = context.get_parameter_source("stable_after")
    by_hand = not script and serve is None and how.controller is None
    if by_hand and source and source.name == "DEFAULT":
        stable_after = BY_HAND_STABLE_AFTER_S
    options = replace(options, stable_after_s=stable_after)
    spec = how.applied_to(how.load(topology, log_format))
    if export:
        _export(spec.declared() if how.hide_risks else spec.topology, export, topology)
        return
    timed = script and read_script(script, spec)
    isolation.check_neighbour_table(len(spec.hosts))
    with how.running(spec, settings, options, served=serve is None) as presenter:
        journal = presenter.journal
        if serve is not None:
            ApiServer(presenter.lab).serve(serve)
        elif timed:
            try:
                play(timed, journal, tell)
            finally:  # after Ctrl-C too, for what has been done
                _report(journal.losses(), journal.expectations, as_json)
        else:
            tell(HINT)
            Prompt(journal, _print_losses)
    if timed and not all(each["met"] for each in journal.expectations):
        raise Exit(1)


def _export(topology: Topology, file: Path, source: str) -> None:
    check_output("export", file, ".yaml", ".yml", ".json")
    if file.exists() and Path(source).exists() and file.samefile(source):
        raise InputError(f"--export {file}: that is the topology itself. Give another name.")
    text = json.dumps(to_data(topology), indent=1, ensure_ascii=False)
    if file.suffix.lower() != ".json":
        style: Any = {"sort_keys": False, "default_flow_style": None, "allow_unicode": True}
        text = yaml.safe_dump(json.loads(text), **style)
    write_output(file, text)


def _report(losses: list[Json], expectations: list[Json], as_json: bool) -> None:
    if as_json:
        print_json({"losses": losses, "expectations": expectations})
        return
    if losses or not expectations:
        _print_losses(losses)
    for each in expectations:
        print(f"{'met' if each['met'] else 'NOT MET':8}{each['line']}: {each['found']}")


def demo(
    topology: LabTopology = DEMO_TOPOLOGY,
    keep: Annotated[bool, Option("--keep", help="Stay up afterwards, for the dashboard.")] = False,
    step: Annotated[
        bool, Option("--step", help="Wait for Enter, or for Next on the page, between the steps.")
    ] = False,
    reroute: opt.Reroute = "crankback",
    http_port: HttpPort = None,
    as_json: opt.AsJson = False,
) -> None:
    """Watch the controller learn a hidden conduit, and the switches survive it. Needs root."""
    from mininet_topos.demo import CONTROLLER_ARGUMENTS, Demo
    from mininet_topos.emulation import isolation
    from mininet_topos.emulation.lab import RunningLab
    from mininet_topos.page.presenter import Presenter
    from mininet_topos.page.web_server import WebServer
    from mininet_topos.topologies.sources import load_spec

    check_choice("reroute", reroute, REROUTE_NAMES)
    spec = load_spec(topology).flat().hiding_risks()
    narrate = tell if as_json else lambda text: print(text, flush=True)
    server = WebServer(http_port)
    isolation.enter()
    with RunningLab(spec, [*CONTROLLER_ARGUMENTS, f"--reroute={reroute}"]) as running:
        narrate(f"{topology}: {running.description}.")
        running.start_controller()
        server.start(presenter := Presenter(running))
        narrate(f"The dashboard is at {server.url}")
        narrate(f"  and with the lab's controls at {server.url_with_controls}")
        if step:
            narrate("Press Enter here, or Next there, for each step.")
            threading.Thread(
                target=_on_each_line, args=[presenter.story.go_on], daemon=True
            ).start()

        def pause() -> None:
            if step:
                presenter.story.wait_for_next()
            elif sys.stdout.isatty() or presenter.rates.is_watched:
                presenter.story.wait_until_read()

        result = Demo(presenter, narrate, pause).run()
        if as_json:
            print_json(result)
            sys.stdout.flush()
        if keep:
            running.restart_controller()
            presenter.story.begin("The demo is over. The lab stays up.")
            narrate(f"\nThe lab stays up at {server.url} until Ctrl-C.")
            with suppress(KeyboardInterrupt):
                threading.Event().wait()
    if not result["survived"]:
        raise Exit(1)


def _on_each_line(then: Callable[[], object]) -> None:
    """Unbuffered, since a thread that holds standard input's lock would upset Python's exit."""
    while os.read(sys.stdin.fileno(), 4096):
        then()


def _print_losses(losses: list[Json]) -> None:
    if not losses:
        print("No traffic was sent. Start some with: traffic FROM TO")
        return
    rows = [
        (
            row["after"],
            f"{row['source']} > {row['target']}",
            *(row[key] for key in ("sent", "lost", "duplicated")),
            *(figure(row[key]) for key in ("lost_ms", "longest_gap_ms")),
            row["unsent"],
        )
        for row in losses
    ]
    headings = "after", "stream", ">sent", ">lost", ">twice", ">lost ms", ">longest gap ms"
    print_table(Table((*headings, ">unsent"), rows))
    if any(row["unsent"] for row in losses):
        print("Where packets are unsent this machine could not keep up, and loss may be its own.")
