"""The planning commands as functions. Import them from `controller_app`."""

from collections.abc import Hashable, Iterable, Mapping
from datetime import datetime
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.availability.incidents import examine
from controller_app.availability.risks import RiskGroup, learn_groups
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import OutageLog, from_rows, read_log
from controller_app.formats.tables import Row
from controller_app.formats.topology.detect import load_topology
from controller_app.formats.topology.graphs import from_graph
from controller_app.network.topology import Topology
from controller_app.planning.backtest_options import (
    DEFAULT_PAIRS,
    DEFAULT_TRAIN,
    BacktestOptions,
    Named,
)
from controller_app.planning.evaluation import Backtest, Evaluation
from controller_app.planning.impact import Impact, at_rest, failed_links, impacts
from controller_app.planning.inputs import PlanningInput, pairs_of
from controller_app.routing.reports import PairPlan
from controller_app.routing.settings import Choose, Settings

if TYPE_CHECKING:
    import networkx

File: TypeAlias = str | PathLike[str]
#: A graph, a topology file, or a topohub name.
Network: TypeAlias = Union["networkx.Graph[Any]", File]
Time: TypeAlias = datetime | float | str
#: A link's id or its two ends, when it went down, and when it came up, or None.
Outage: TypeAlias = tuple[str | tuple[Hashable, Hashable], Time, Time | None]
Outages: TypeAlias = File | Iterable[Outage]

_SETTINGS, _FORMAT = Settings(), LogFormat()


def plan(
    network: Network,
    history: Outages | None = None,
    *,
    between: tuple[Hashable, Hashable] | None = None,
    settings: Settings = _SETTINGS,
    stable_after_s: float = DEFAULT_STABLE_AFTER_S,
    log_format: LogFormat = _FORMAT,
) -> list[PairPlan]:
    """Path sets for each unordered pair of switches, or for one pair."""
    inputs = _inputs(network, history, stable_after_s, log_format)
    named = (str(between[0]), str(between[1])) if between else None
    return inputs.with_net(inputs.plan(pairs_of(inputs.topology, named), settings), settings)


def risks(
    history: Outages,
    network: Network | None = None,
    *,
    stable_after_s: float = DEFAULT_STABLE_AFTER_S,
    log_format: LogFormat = _FORMAT,
) -> list[RiskGroup]:
    """The groups of links that fail together. A network tells switches from hidden risks."""
    topology = None if network is None else _topology(network, log_format)
    return learn_groups(
        examine(_log(history, topology, log_format).history(stable_after_s), topology), topology
    )


def evaluate(
    network: Network,
    history: Outages,
    *,
    strategies: Mapping[str, str | Choose] | Iterable[str | Choose] | str | Choose = (),
    train: float = DEFAULT_TRAIN,
    pairs: int = DEFAULT_PAIRS,
    settings: Settings = _SETTINGS,
    stable_after_s: float = DEFAULT_STABLE_AFTER_S,
    log_format: LogFormat = _FORMAT,
) -> Evaluation:
    """Plan on the earlier part of a history, and score each strategy on the later part."""
    topology = _topology(network, log_format)
    if isinstance(strategies, Mapping):
        named: list[Named] = [(str(name), strategy) for name, strategy in strategies.items()]
    else:
        listed = [strategies] if isinstance(strategies, str) or callable(strategies) else strategies
        named = [(None, strategy) for strategy in listed]
    options = BacktestOptions(
        train=train, pairs=pairs, strategies=tuple(named), stable_after_s=stable_after_s
    )
    return Backtest(topology, _log(history, topology, log_format), settings, options).run()


def whatif(
    network: Network,
    history: Outages | None = None,
    *,
    fail: Iterable[Hashable],
    settings: Settings = _SETTINGS,
    stable_after_s: float = DEFAULT_STABLE_AFTER_S,
    log_format: LogFormat = _FORMAT,
) -> list[Impact]:
    """The pairs that are affected when the named links, switches and risk groups fail."""
    inputs = _inputs(network, history, stable_after_s, log_format)
    names = [fail] if isinstance(fail, str) else map(str, fail)
    failed = failed_links(inputs.topology, inputs.groups, names)
    plans = inputs.plan(pairs_of(inputs.topology), settings)
    return impacts(inputs.topology, plans, failed, inputs.net(settings), at_rest())


def _inputs(
    network: Network, history: Outages | None, stable_after_s: float, form: LogFormat
) -> PlanningInput:
    topology = _topology(network, form)
    return PlanningInput.of(
        topology, None if history is None else _log(history, topology, form), stable_after_s
    )


def _topology(network: Network, form: LogFormat) -> Topology:
    if isinstance(network, str | PathLike):
        return load_topology(fspath(network), form)
    return from_graph(network, "the graph", labelled=False)


def _log(history: Outages, topology: Topology | None, form: LogFormat) -> OutageLog:
    if isinstance(history, str | PathLike):
        return read_log(fspath(history), topology, form)
    rows = [_row(number, outage) for number, outage in enumerate(history, start=1)]
    return from_rows(rows, "the history", topology, form)


def _row(number: int, outage: Outage) -> Row:
    try:
        link, down, up = outage
        if isinstance(link, tuple):
            names = dict(zip(("source", "target"), map(str, link), strict=True))
        else:
            names = {"link": str(link)}
    except (TypeError, ValueError):
        raise InputError(f"the history, row {number}: expected (link, down, up).") from None
    return Row(number, {**names, "down": str(down), "up": str(up)})
