"""The options that several commands share."""

from typing import Annotated

from typer import Option

from controller_app.routing.settings import BACKUP_NAMES, STRATEGY_NAMES, Settings
from controller_app.routing.splits import SPLIT_NAMES

DEFAULTS = Settings()
_PATHS = "Path sets"


def _one_of(names: tuple[str, ...]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"


Strategy = Annotated[
    str,
    Option(
        metavar="NAME", help=f"Working paths: {_one_of(STRATEGY_NAMES)}.", rich_help_panel=_PATHS
    ),
]
Paths = Annotated[int, Option(metavar="K", help="Working paths a pair.", rich_help_panel=_PATHS)]
Backup = Annotated[
    str,
    Option(
        metavar="NAME",
        help=f"One more path, idle until needed: {_one_of(BACKUP_NAMES)}.",
        rich_help_panel=_PATHS,
    ),
]
MaxStretch = Annotated[
    float,
    Option(
        metavar="X",
        help="One working path is within X times the shortest latency; inf lifts this.",
        rich_help_panel=_PATHS,
    ),
]
StableAfter = Annotated[
    float, Option(metavar="S", help="Seconds up before a link counts as stable (the threshold L).")
]
Splits = Annotated[
    str, Option(metavar="NAME", help=f"How traffic is split over paths: {_one_of(SPLIT_NAMES)}.")
]
Framework = Annotated[str, Option(metavar="NAME", help="os-ken or ryu.")]
FRAMEWORKS = ("os-ken", "ryu")
Between = Annotated[
    tuple[str, str] | None, Option(metavar="A B", help="Only this pair of switches.")
]
Http = Annotated[str, Option(metavar="HOST:PORT", help="The controller's API.")]
AsJson = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
