"""The planning commands. They need no switch and no root."""

import logging
from collections.abc import Collection
from dataclasses import asdict
from math import comb
from pathlib import Path
from random import Random
from typing import Annotated

from typer import Argument, Option

from controller_app.availability.ahw import DEFAULT_STABLE_AFTER_S
from controller_app.availability.incidents import examine
from controller_app.availability.risks import learn_groups
from controller_app.cli import options as opt
from controller_app.cli.explanation import check_pair, print_explanation
from controller_app.cli.networks import load_network
from controller_app.cli.output import (
    print_json,
    print_pairs,
    print_risks,
    print_table,
)
from controller_app.cli.progress import progress
from controller_app.errors import InputError, check_choice
from controller_app.formats.demands import read_demands
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import OutageLog, read_log
from controller_app.planning import loads, wording
from controller_app.planning.explanation import Explanation
from controller_app.planning.inputs import PlanningInput, pairs_of, path_sets_of
from controller_app.planning.survival import failures_of_size, is_sampled, survival_of
from controller_app.planning.wording import Json, counted
from controller_app.routing.mrc import SPLIT_NAMES
from controller_app.routing.own_paths import paths_through
from controller_app.routing.path_sets import with_backups
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.reports import PairPlan, blackout_json, group_json, pair_json
from controller_app.routing.safety_net.samples import link_sets
from controller_app.routing.settings import MAX_PATHS, Settings

TopologyArgument = Annotated[
    str,
    Argument(
        metavar="TOPOLOGY", help="A file, a topohub name, or a built-in one such as fattree,4."
    ),
]
TopologyOption = Annotated[
    str | None, Option(metavar="FILE", help="The network that the log is of.")
]

#: With traffic, at most so many failures of two links are tried.
LOADED_SETS = 2000

log = logging.getLogger(__name__)


def plan(
    topology: TopologyArgument,
    *,
    history: opt.History = None,
    between: opt.Between = None,
    unprotected: Annotated[
        bool, Option("--unprotected", help="Only the pairs that one failure can cut off.")
    ] = False,
    explain: opt.Explain = False,
    tried: Annotated[
        list[str] | None,
        Option(
            "--try",
            metavar="A,B,C",
            help="Explain this working path in place of the chosen ones. Can be repeated.",
        ),
    ] = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    settings: Settings,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Choose path sets, and say what each pair's paths still share."""
    inputs, outages = load_inputs(topology, history, stable_after, log_format)
    if unprotected and (explain or tried):
        raise InputError("--unprotected chooses among all pairs, and an explanation is of one.")
    if tried:
        plans = _plan_own(inputs, between, tried, settings)
    else:
        plans = plan_pairs(inputs, check_pair(between) if explain else between, settings)
    shown = [pair for pair in plans if not (unprotected and pair.protected)]
    pairs = [*map(pair_json, inputs.with_net(shown, settings))]
    if explained := (explain or tried) and plans[0].reachable:
        paths = PathSet(plans[0].working, plans[0].backups)
        pairs[0]["explain"] = Explanation(inputs, paths, settings).as_json(with_own_strategy=True)
    if as_json:
        print_json({"pairs": pairs, **skipped_rows(outages)})
        return
    print_pairs(pairs, left_out=len(plans) - len(pairs))
    if explained:
        print_explanation(pairs[0]["explain"])


def _plan_own(
    inputs: PlanningInput, between: Pair | None, tried: list[str], settings: Settings
) -> list[PairPlan]:
    """Commas part a path's switches, or ">" as in the output. It may run backwards."""
    if len(tried) > MAX_PATHS:
        raise InputError(f"--try can be given {MAX_PATHS} times at most.")
    ways = [[name.strip() for name in way.split(">" if ">" in way else ",")] for way in tried]
    if min(map(len, ways)) < 2:
        raise InputError("--try takes two switches or more, such as ams,fra,vie.")
    [pair] = pairs_of(inputs.topology, between or (ways[0][0], ways[0][-1]))
    try:
        ways = [way[::-1] if way[0] == pair[1] else way for way in ways]
        working = [*dict.fromkeys(paths_through(inputs.topology, pair, ways))]
    except InputError as error:
        raise InputError(f"--try: {error}") from None
    return inputs.judged({pair: with_backups(inputs.topology, inputs.model, working, settings)})


def risks(
    file: Annotated[Path, Argument(metavar="LOG", help="An outage log.")],
    *,
    topology: TopologyOption = None,
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Find the groups of links that fail together. A topology tells switches from hidden risks."""
    network = load_network(topology, log_format) if topology else None
    outages = read_log(file, network, log_format)
    evidence = examine(outages.history(stable_after), network)
    groups = [*map(group_json, learn_groups(evidence, network))]
    blackouts, chronic = [*map(blackout_json, evidence.blackouts)], sorted(evidence.chronic)
    if as_json:
        lists = {"risks": groups, "blackouts": blackouts, "mostly_down": chronic}
        print_json({**lists, **skipped_rows(outages)})
        return
    found = counted(len(evidence.all_outages), "outage"), counted(len(outages.outages), "link")
    print(
        f"{' on '.join(found)} in {wording.duration(evidence.observed_s)}: "
        f"{counted(len(groups), 'group')} of links failed together more often than chance allows."
    )
    print_risks(groups, blackouts)
    if blackouts and not network:
        print("If the network has many more links than the log names, give --topology.")
    for line in wording.naming("\nLeft out, since they are nearly always down", chronic):
        print(line)


def survival(
    topology: TopologyArgument,
    *,
    history: opt.History = None,
    traffic: opt.Traffic = None,
    splits: opt.Splits = "mrc",
    stable_after: opt.StableAfter = DEFAULT_STABLE_AFTER_S,
    settings: Settings,
    log_format: LogFormat,
    as_json: opt.AsJson = False,
) -> None:
    """Give the share of failures of one, two and three links that the switches survive alone."""
    check_choice("splits", splits, SPLIT_NAMES)
    inputs, outages = load_inputs(topology, history, stable_after, log_format)
    demands = traffic and read_demands(traffic, inputs.topology)
    path_sets = path_sets_of(plan_pairs(inputs, None, settings, advice=""))
    net = inputs.net(settings)
    rows = [
        {"links": size, "sampled": is_sampled(net, size)}
        | asdict(survival_of(net, path_sets, failures_of_size(net, size)))
        for size in (1, 2, 3)[: len(inputs.topology.links)]
    ]
    answer: Json = {"layers": net.layer_count, "failures": rows, **skipped_rows(outages)}
    if demands:
        offered, lost_mbps = loads.of_demands(demands, path_sets, splits)
        answer["heaviest"] = _heaviest(inputs, loads.Traffic(offered, net, lost_mbps))
    if as_json:
        print_json(answer)
        return
    how = ", with local repair" * (settings.reroute == "local")
    layers = counted(net.layer_count, "layer")
    print(f"With no controller, and a safety net of up to {layers}{how}:\n")
    print_table(wording.survival_table(rows))
    print("\nA failure is survived if it strands no pair that the map still connects.")
    if demands:
        print("\nThe failures that load a link most:\n")
        print_table(wording.heaviest_table(answer["heaviest"]))


def _heaviest(inputs: PlanningInput, traffic: loads.Traffic) -> list[Json]:
    topology = inputs.topology
    links, known = (
        [*topology.links],
        [*topology.risk_groups.values(), *(g.links for g in inputs.groups)],
    )
    doubles = link_sets(len(links), 2, LOADED_SETS, Random(0))
    kinds: dict[str, list[Collection[str]]] = {
        "none": [()],
        "1 link": [(link,) for link in links],
        "a risk": [*filter(None, known)],
        "2 links" + ", sampled" * (comb(len(links), 2) > LOADED_SETS): [
            [links[number] for number in both] for both in doubles
        ],
    }
    found = (
        (k, loads.heaviest(topology, traffic, map(frozenset, sets))) for k, sets in kinds.items()
    )
    return [{"failure": kind, **worst} for kind, worst in found if worst]


def load_inputs(
    source: str, history: Path | None, stable_after_s: float, form: LogFormat
) -> tuple[PlanningInput, OutageLog | None]:
    topology = load_network(source, form)
    outages = read_log(history, topology, form) if history else None
    return PlanningInput.of(topology, outages, stable_after_s), outages


def plan_pairs(
    inputs: PlanningInput,
    between: Pair | None,
    settings: Settings,
    advice: str = " Choose one with --between.",
) -> list[PairPlan]:
    pairs = pairs_of(inputs.topology, between, advice)
    with progress("Planning", len(pairs)) as advance:
        plans = inputs.plan(pairs, settings, advance)
    if gaps := [pair.gap for pair in plans if pair.gap]:
        late = counted(len(gaps), "pair")
        log.warning("--time-limit left %s up to %.0f%% from the optimum.", late, 100 * max(gaps))
    return plans


def skipped_rows(outages: OutageLog | None) -> dict[str, int]:
    return {"skipped_rows": outages.skipped_rows} if outages and outages.skipped_rows else {}
