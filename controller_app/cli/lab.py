"""`lab` and `demo`."""

import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from controller_app.cli import options as opt
from controller_app.cli.output import print_json, print_table, tell
from controller_app.control.state.options import Options
from controller_app.errors import InputError, check_choice
from controller_app.planning.wording import Json, Table, figure
from controller_app.routing.settings import Settings

DEMO_TOPOLOGY = "topozoo/Geant2012"

LabTopology = Annotated[
    str,
    Argument(
        metavar="TOPOLOGY",
        help="A file, a topohub name, ring,N, fattree,K, multihomed,SITES,UPLINKS, conduit "
        "or domains.",
    ),
]
HttpPort = Annotated[
    int | None,
    Option(min=0, max=65535, metavar="PORT", help="The API's port on this machine's loopback."),
]


def lab(
    topology: LabTopology,
    *,
    script: Annotated[
        Path | None, Option(metavar="FILE", help="Timed commands, in place of the prompt.")
    ] = None,
    hide_risks: Annotated[
        bool, Option("--hide-risks", help="Do not tell the controller of the file's risks.")
    ] = False,
    flat: Annotated[
        bool, Option("--flat", help="One controller, though the topology has domains.")
    ] = False,
    mtu: Annotated[int, Option(min=1500, max=9000, help="Of the links between switches.")] = 1500,
    bfd: Annotated[
        int | None, Option(min=10, max=10_000, metavar="MS", help="Run BFD on every link.")
    ] = None,
    openflow: Annotated[
        str | None, Option(metavar="1.3|1.5", help="The one version that the switches offer.")
    ] = None,
    separate_switches: Annotated[
        bool, Option("--separate-switches", help="Give each switch an Open vSwitch of its own.")
    ] = False,
    http_port: HttpPort = None,
    state: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the controller's state here afterwards.")
    ] = None,
    settings: Settings,
    options: Options,
    framework: opt.Framework = "os-ken",
    as_json: opt.AsJson = False,
) -> None:
    """Emulate a network with a controller, and break it from a prompt or a script. Needs root."""
    from mininet_topos import isolation
    from mininet_topos.actions import Journal
    from mininet_topos.lab import Lab
    from mininet_topos.prompt import HINT, Prompt
    from mininet_topos.relay import Relay
    from mininet_topos.script import play, read_script
    from mininet_topos.spec import LabSpec

    # Whatever is wrong with the input is said before the network is built.
    arguments = opt.as_arguments(replace(options, settings=settings))
    if openflow is not None:
        check_choice("openflow", openflow, ("1.3", "1.5"))
    check_choice("framework", framework, opt.FRAMEWORKS)
    if as_json and not script:
        raise InputError("--json reports on a script. Give one with --script.")
    spec = LabSpec.load(topology).flat() if flat else LabSpec.load(topology)
    timed = script and read_script(script, spec)
    arguments.append(f"--framework={framework}")

    isolation.check_neighbour_table(len(spec.hosts))
    relays = [Relay(http_port), *(Relay(None, n) for n in range(1, len(spec.domains)))]
    isolation.enter()
    for relay in relays:
        relay.start()
    spec = spec.hiding_risks() if hide_risks else spec
    with Lab(spec, arguments, mtu, bfd, openflow, state, separate_switches) as running:
        tell(f"{topology}: {running.description}.")
        running.start_controller()
        for domain, relay in zip(running.controllers, relays, strict=True):
            for problem in running.controllers[domain].get("status")["problems"]:
                tell(f"problem: {problem}")
            whose = f"Domain {domain}'s" if domain else "The"
            tell(f"{whose} dashboard is at http://{relay.address}/")
        tell(f"Ready. From another terminal: fatewise status --http {relays[0].address}")
        journal = Journal(running)
        if not timed:
            tell(HINT)
            Prompt(journal, _print_losses)
            return
        try:
            play(timed, journal, tell)
        finally:  # after Ctrl-C too, for what has been done
            if as_json:
                print_json({"losses": journal.losses()})
            else:
                _print_losses(journal.losses())


def demo(
    topology: LabTopology = DEMO_TOPOLOGY,
    keep: Annotated[bool, Option("--keep", help="Stay up afterwards, for the dashboard.")] = False,
    http_port: HttpPort = None,
    as_json: opt.AsJson = False,
) -> None:
    """Watch the controller learn a hidden conduit, and the switches survive it. Needs root."""
    from mininet_topos import isolation
    from mininet_topos.demo import CONTROLLER_ARGUMENTS, Demo
    from mininet_topos.lab import Lab
    from mininet_topos.relay import Relay
    from mininet_topos.spec import LabSpec

    spec = LabSpec.load(topology).flat().hiding_risks()
    narrate = tell if as_json else lambda text: print(text, flush=True)
    relay = Relay(http_port)
    isolation.enter()
    relay.start()
    with Lab(spec, CONTROLLER_ARGUMENTS) as running:
        narrate(f"{topology}: {running.description}.")
        running.start_controller()
        narrate(f"The dashboard is at http://{relay.address}/")
        result = Demo(running, narrate).run()
        if as_json:
            print_json(result)
            sys.stdout.flush()
        if keep:
            running.start_controller()
            narrate(f"\nThe lab stays up at http://{relay.address}/ until Ctrl-C.")
            with suppress(KeyboardInterrupt):
                threading.Event().wait()
    if not result["survived"]:
        raise Exit(1)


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
