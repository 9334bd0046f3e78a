"""The commands, and the exit status: 0 done, 1 failed, 2 bad input or usage."""

import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from controller_app.cli import controller, lab
from controller_app.cli.output import tell
from controller_app.errors import FatewiseError, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

PANELS = {
    "The controller": (controller.run, controller.status, controller.paths),
    "The lab": (lab.demo, lab.lab),
}
for panel, commands in PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fatewise {version('fatewise')}")
        raise typer.Exit


@app.callback()
def fatewise(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """An OpenFlow controller that keeps traffic flowing when links fail together."""


def main() -> None:
    # The arrays here are small, and idle BLAS threads would spin on the switches' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="warning: %(message)s")
    try:
        app(prog_name="fatewise")
    except FatewiseError as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
