"""The commands, and the exit status: 0 done, 1 failed, 2 bad input or usage."""

import io
import logging
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from controller_app.cli.options import with_groups
from controller_app.cli.output import exiting_on_error

PLANNING = "Planning, with no switch and no root"

#: Each module of commands, its heading in the help, and its commands.
MODULES = {
    "check": (PLANNING, "check"),
    "planning": (PLANNING, "plan risks survival"),
    "evaluate": (PLANNING, "evaluate"),
    "whatif": (PLANNING, "whatif"),
    "domains": (PLANNING, "domains"),
    "run": ("The controller", "run"),
    "connect": ("The controller", "connect"),
    "controller": ("The controller", "status paths"),
    "listings": ("The controller", "links hosts events"),
    "trace": ("The controller", "trace"),
    "history": ("The controller", "history"),
    "drain": ("The controller", "drain"),
    "forget": ("The controller", "forget"),
    "reserve": ("The controller", "reserve"),
    "backup": ("The controller", "backup restore"),
    "studies": (PLANNING, "reproduce"),
    "lab": ("The lab", "demo lab"),
    "drill": ("The lab", "drill"),
}


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> Any:
        return _plain_flags(super().get_params(ctx))


class _Commands(TyperGroup):
    def get_params(self, ctx: Any) -> Any:
        return _plain_flags(super().get_params(ctx))


def _plain_flags(params: Any) -> Any:
    """Typer would show `--json <bool>`, as if it took a value."""
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""
    return params


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold what the locale cannot
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="warning: %(message)s", force=True)
    with exiting_on_error():
        _app(wanted=sys.argv[1:2])(prog_name="fatewise")


def _app(wanted: list[str]) -> typer.Typer:
    """Only the wanted command's module is imported, so `status` does not wait for scipy."""
    app = typer.Typer(cls=_Commands, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_fatewise)
    needed = [module for module, (_, names) in MODULES.items() if set(wanted) & {*names.split()}]
    for module in needed or MODULES:
        heading, names = MODULES[module]
        for name in names.split():
            command = getattr(import_module(f"{__package__}.{module}"), name)
            app.command(cls=_Command, rich_help_panel=heading)(with_groups(command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fatewise {version('fatewise')}")
        raise typer.Exit


def _fatewise(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """An OpenFlow controller that keeps traffic flowing when links fail together."""
