"""The options that several commands share.

Typer takes a flat list of parameters. Here a command can instead take a whole group, such as
`settings: Settings`, and `with_groups` spreads it out into one option for each of its fields.
"""

import inspect
import re
from collections.abc import Callable, Iterable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from controller_app.control.state.options import Options
from controller_app.errors import InputError
from controller_app.formats.options import ROLES, TIME_UNITS, LogFormat
from controller_app.routing.bandwidth.ebp import PLACEMENT_NAMES
from controller_app.routing.mrc import SPLIT_NAMES
from controller_app.routing.settings import (
    BACKUP_NAMES,
    DEFAULT_STRATEGY,
    REPAIR_NAMES,
    STRATEGY_NAMES,
    Settings,
    is_custom,
    load_strategy,
)
from controller_app.user_code import source_of

T = TypeVar("T")

FRAMEWORKS = ("os-ken", "ryu")
USUAL_FRAMEWORK = "os-ken"
_IMPORTS_RYU = re.compile(r"^\s*(from|import)\s+ryu\b", re.MULTILINE)

_DEFAULT, _USUAL = Settings(), Options()
_STABLE_AFTER = "Seconds up before a link counts as stable."


def _one_of(names: tuple[str, ...]) -> str:
    return f"{', '.join(names[:-1])} or {names[-1]}"


def _of_paths(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Path sets")


def _of_links(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Links, splits and hosts")


def of_domains(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Domains")


def of_apps(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Other apps")


def _of_log(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Reading a log or a table of links")


Reroute = Annotated[
    str, _of_paths("HOW", "At a dead link: crankback to the next path, or local, into the net.")
]


def _settings(
    strategy: Annotated[
        str, _of_paths("NAME", f"Working paths: {_one_of((*STRATEGY_NAMES, 'FILE.py:FUNCTION'))}.")
    ] = DEFAULT_STRATEGY,
    paths: Annotated[int, _of_paths("K", "Working paths a pair.")] = _DEFAULT.paths,
    backup: Annotated[
        str, _of_paths("NAME", f"One more path, idle until needed: {_one_of(BACKUP_NAMES)}.")
    ] = _DEFAULT.backup,
    max_stretch: Annotated[
        float, _of_paths("X", "One ahw path is within X times the least latency; inf lifts this.")
    ] = _DEFAULT.max_stretch,
    candidates: Annotated[
        int, _of_paths("N", "Shortest paths that ahw-greedy, ahw-ilp and widest choose among.")
    ] = _DEFAULT.candidates,
    time_limit: Annotated[
        float, _of_paths("S", "Seconds that opr may spend on one pair.")
    ] = _DEFAULT.time_limit_s,
    hysteresis: Annotated[
        float, _of_paths("SHARE", "How much wider a change must make a widest set.")
    ] = _DEFAULT.hysteresis,
    safety_net: Annotated[
        int, _of_paths("N", "Layers of last-resort forwarding, at most; 0 for none.")
    ] = _DEFAULT.safety_net,
    reroute: Reroute = _DEFAULT.reroute,
) -> Settings:
    if is_custom(strategy):
        load_strategy(strategy)  # so that a mistake in it is found before any work is done
    return Settings(
        strategy=strategy,
        paths=paths,
        backup=backup,
        max_stretch=max_stretch,
        candidates=candidates,
        time_limit_s=time_limit,
        hysteresis=hysteresis,
        safety_net=safety_net,
        reroute=reroute,
    )


def _options(
    stable_after: Annotated[float, _of_links("S", _STABLE_AFTER)] = _USUAL.stable_after_s,
    window: Annotated[float, _of_links("DAYS", "How much history is kept.")] = _USUAL.window_days,
    loss_threshold: Annotated[
        float, _of_links("SHARE", "A link is down if it loses more than this...")
    ] = _USUAL.loss_threshold,
    loss_for: Annotated[float, _of_links("S", "...for this many seconds.")] = _USUAL.loss_for_s,
    splits: Annotated[
        str, _of_links("NAME", f"How traffic is split over paths: {_one_of(SPLIT_NAMES)}.")
    ] = _USUAL.splits,
    step_size: Annotated[
        float, _of_links("X", "The largest share that mrc moves in a second.")
    ] = _USUAL.step_size,
    hosts_per_port: Annotated[
        int, _of_links("N", "The most hosts that are learned on one port.")
    ] = _USUAL.hosts_per_port,
    host_timeout: Annotated[
        float, _of_links("S", "A host this long silent is asked for, and forgotten if it is gone.")
    ] = _USUAL.host_timeout_s,
    flood_limit: Annotated[
        int, _of_links("N", "Flooded frames a second from one port; 0 lifts this.")
    ] = _USUAL.flood_limit,
    max_pairs: Annotated[
        int, _of_paths("N", "With more pairs, only those with traffic get paths of their own.")
    ] = _USUAL.max_pairs,
    placement: Annotated[
        str, _of_paths("NAME", f"Of reservations over widest paths: {_one_of(PLACEMENT_NAMES)}.")
    ] = _USUAL.placement,
    repair: Annotated[
        str, of_domains("WHO", f"Repairs a failure inside a domain: {_one_of(REPAIR_NAMES)}.")
    ] = _USUAL.repair,
) -> Options:
    return Options(
        stable_after_s=stable_after,
        window_days=window,
        loss_threshold=loss_threshold,
        loss_for_s=loss_for,
        splits=splits,
        step_size=step_size,
        hosts_per_port=hosts_per_port,
        host_timeout_s=host_timeout,
        flood_limit=flood_limit,
        max_pairs=max_pairs,
        placement=placement,
        repair=repair,
    )


def as_arguments(options: Options) -> list[str]:
    """The options of `run` that give these. A field's name is its option's, with a unit."""
    fields = {**vars(options.settings), **vars(options)}.items()
    return [
        f"--{re.sub('_(s|days)$', '', name).replace('_', '-')}={value}"
        for name, value in fields
        if type(value) in (str, int, float)
    ]


def framework_of(apps: Iterable[str]) -> str:
    """The one that these apps are written for. None of them is run to find that out."""
    for_ryu = (app.startswith("ryu.") or _IMPORTS_RYU.search(source_of(app)) for app in apps)
    return "ryu" if any(for_ryu) else USUAL_FRAMEWORK


def _log_format(
    column: Annotated[
        list[str] | None, _of_log("ROLE=HEADING", f"Name a column: {_one_of(ROLES)}.")
    ] = None,
    timezone: Annotated[
        str | None, _of_log("ZONE", "Of times that name none, such as Europe/Berlin. Else UTC.")
    ] = None,
    date_order: Annotated[
        str | None, _of_log("ORDER", "Of dates such as 01/02/2026: dmy, mdy or ymd.")
    ] = None,
    encoding: Annotated[str | None, _of_log("NAME", "Such as cp1252, if not Unicode.")] = None,
    time_unit: Annotated[
        str | None, _of_log("UNIT", f"Of bare numbers as times: {_one_of(TIME_UNITS)}.")
    ] = None,
    year: Annotated[
        int | None, _of_log("YEAR", "That in which a syslog with no years ends.")
    ] = None,
    sheet: Annotated[str | None, _of_log("NAME", "Of a workbook in which several fit.")] = None,
    skip_bad_rows: Annotated[
        bool,
        Option(
            "--skip-bad-rows",
            help="Count the rows that are wrong, and go on.",
            rich_help_panel="Reading a log or a table of links",
        ),
    ] = False,
) -> LogFormat:
    for given in column or ():
        if "=" not in given:
            raise InputError(f'--column takes ROLE=HEADING, such as link=Circuit, not "{given}".')
    return LogFormat(
        columns={role: heading for role, _, heading in (c.partition("=") for c in column or ())},
        timezone=timezone,
        date_order=date_order,
        encoding=encoding,
        skip_bad_rows=skip_bad_rows,
        time_unit=time_unit,
        year=year,
        sheet=sheet,
    )


_GROUPS: dict[object, Callable[..., object]] = {
    Settings: _settings,
    Options: _options,
    LogFormat: _log_format,
}


def group(options: type[T]) -> type[T]:
    """Makes a group of a dataclass whose fields are options."""
    _GROUPS[options] = options
    return options


def with_groups(command: Callable[..., T]) -> Callable[..., T]:
    """A command's own parameter takes the place of a group's option of the same name."""
    own = inspect.signature(command).parameters
    makers = {name: _GROUPS[p.annotation] for name, p in own.items() if p.annotation in (*_GROUPS,)}
    members = {
        kind: [p for p in inspect.signature(make).parameters.values() if p.name not in own]
        for kind, make in makers.items()
    }

    @wraps(command)
    def spread(**values: object) -> T:
        for kind, make in makers.items():
            values[kind] = make(**{p.name: values.pop(p.name) for p in members[kind]})
        return command(**values)

    flat = [p.replace(kind=p.KEYWORD_ONLY) for name in own for p in members.get(name, [own[name]])]
    vars(spread)["__signature__"] = inspect.Signature(flat)
    spread.__annotations__ = {p.name: p.annotation for p in flat}
    return spread


History = Annotated[Path | None, Option(metavar="FILE", help="An outage log.")]
StableAfter = Annotated[float, Option(metavar="S", help=_STABLE_AFTER)]
Framework = Annotated[
    str, of_apps("NAME", f"{_one_of(FRAMEWORKS)}. An --app that imports ryu chooses ryu.")
]
Apps = Annotated[
    list[str] | None,
    of_apps("APP", "A Ryu app to run beside: a module or a file. Can be repeated."),
]
Between = Annotated[
    tuple[str, str] | None, Option(metavar="A B", help="Only this pair of switches.")
]
Explain = Annotated[
    bool, Option("--explain", help="Show why the pair of --between has these paths.")
]
Traffic = Annotated[
    Path | None,
    Option(metavar="FILE", help="A matrix: source,target,mbps, a square table, or SNDlib's."),
]
Splits = Annotated[
    str, _of_paths("NAME", f"How traffic is split over paths: {_one_of(SPLIT_NAMES)}.")
]
Http = Annotated[
    str, Option(metavar="HOST:PORT", help="The controller's API. FATEWISE_TOKEN holds any token.")
]
AsJson = Annotated[bool, Option("--json", help="Print only JSON on standard output.")]
