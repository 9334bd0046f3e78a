"""Downtime on unseen outages: `ahw` against Suurballe, and against a planner that knows the risks.

Usage: python -m tests.benchmarks.quality [FIRST_SEED]
"""

import csv
import json
import sys
from collections import defaultdict
from math import inf
from pathlib import Path
from random import Random
from statistics import fmean, geometric_mean

from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import DAY_S, YEAR_S, RiskModel, what_happened
from controller_app.cli.output import print_table
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import Link, Topology
from controller_app.planning.inputs import pairs_of
from controller_app.planning.wording import Table
from controller_app.routing.downtime import observed_downtime_min, unavoidable_downtime_min
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.settings import Settings
from tests.benchmarks.measuring import report
from tests.conftest import OUTSIDE_DATA
from tests.outages import Cause, as_history, hidden_groups, lone_causes, strikes, true_scenarios

MAPS = (
    *("topozoo/AttMpls", "topozoo/BtNorthAmerica", "topozoo/Geant2012", "sndlib/geant"),
    *("sndlib/janos-us", "sndlib/nobel-eu", "sndlib/cost266", "sndlib/germany50"),
)
SEEDS = 5
UNSEEN_S = 10 * YEAR_S
HISTORIES_S = {"none": 0, "week": 7 * DAY_S, "3 months": 91 * DAY_S, "year": YEAR_S}
TARGETS = {"none": 1, "week": 1, "3 months": 0.6, "year": 0.3}


def trial(topology, causes, random):
    """The mean pair's minutes down a year, by planner. Every planner meets the same outages."""
    pairs = pairs_of(topology)
    future = what_happened(as_history(strikes(causes, UNSEEN_S, random), UNSEEN_S))
    past = strikes(causes, YEAR_S, random)

    def score(model, **settings):
        chosen = Settings(**{"backup": "none", "max_stretch": inf, **settings})
        sets = choose_paths(topology, model, pairs, chosen)
        return fmean(observed_downtime_min(topology, future, sets).values())

    after = {
        n: RiskModel.of(topology, examine(as_history(past, s), topology))
        for n, s in HISTORIES_S.items()
    }
    return {
        "suurballe": score(after["none"], strategy="suurballe"),
        **{name: score(model) for name, model in after.items()},
        "stretch 1.5": score(after["year"], max_stretch=1.5),
        "greedy": score(after["year"], strategy="ahw-greedy"),
        "true risks": score(RiskModel(true_scenarios(causes), examine({}))),
        "no way": fmean(unavoidable_downtime_min(topology, future, pairs).values()),
    }


def arrow_b4():
    """The IP links, and those that ride on each fibre. The files have one row a direction."""

    def rows(name):
        with Path(OUTSIDE_DATA, "arrow-b4", name).open() as file:
            return list(csv.DictReader(file, delimiter="\t"))

    fibres = [frozenset([row["from_node"], row["to_node"]]) for row in rows("fibres.tsv")]
    links, riding = {}, defaultdict(set)
    for row in rows("ip-links.tsv"):
        ends, route = (row["src"], row["dst"]), json.loads(row["fiberpath_index"])
        if int(ends[0]) < int(ends[1]):
            link = Link(f"{'-'.join(ends)}.{row['index']}", ends, latency_ms=5.0 * len(route))
            links[link.id] = link
            for number in route:
                riding[fibres[number - 1]].add(link.id)
    return Topology.of(links.values()), sorted(map(sorted, riding.values()))


def ratios(trials, avoidable=False):
    """Geometric means over the trials, as shares of Suurballe's downtime."""

    def share(found, name):
        floor = found["no way"] if avoidable else 0
        return max(found[name] - floor, 1e-9) / (found["suurballe"] - floor)

    names = [name for name in trials[0] if name != "suurballe"]
    return {name: geometric_mean(share(found, name) for found in trials) for name in names}


def main(first_seed):
    seeds, trials = range(first_seed, first_seed + SEEDS), defaultdict(list)
    for name in MAPS:
        topology = load_topology(name)
        for random in map(Random, seeds):
            causes = lone_causes(topology, random) + hidden_groups(topology, random)
            trials[name].append(trial(topology, causes, random))
    everything = [found for name in MAPS for found in trials[name]]
    table = {name: ratios(trials[name]) for name in MAPS}
    table |= {"all maps": ratios(everything), "all maps, avoidable": ratios(everything, True)}
    rows = [
        (
            f"History: {name}",
            f"{table['all maps'][name]:.2f}",
            target,
            table["all maps"][name] <= target,
        )
        for name, target in TARGETS.items()
    ]
    if OUTSIDE_DATA:
        topology, fibres = arrow_b4()
        for random in map(Random, seeds):
            cuts = [Cause(frozenset(links), random.uniform(2, 12)) for links in fibres]
            trials["b4"].append(trial(topology, lone_causes(topology, random) + cuts, random))
        table["arrow-b4"] = ratios(trials["b4"])
        for name, target in (("week", 1.05), ("year", 0.1)):
            ratio = table["arrow-b4"][name]
            rows.append((f"arrow-b4, history: {name}", f"{ratio:.2f}", target, ratio <= target))
    else:
        print("arrow-b4 is left out: set FATEWISE_DATA")
    headings = ("share of Suurballe's downtime", *(f">{name}" for name in table["all maps"]))
    print_table(Table(headings, [(k, *(f"{x:.3f}" for x in v.values())) for k, v in table.items()]))
    report(rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
