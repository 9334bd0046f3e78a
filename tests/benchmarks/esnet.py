"""Whether history helps on ESnet's real outages. It needs FATEWISE_DATA.

Usage: python -m tests.benchmarks.esnet

One split of so short a log is much a matter of luck. So its incidents are also dealt at random
into a half to plan on and a half to score on.
"""

from collections import defaultdict
from itertools import chain
from pathlib import Path
from random import Random
from statistics import fmean

from controller_app import Settings, evaluate
from controller_app.availability.outages import outages_of
from controller_app.availability.scenarios import what_happened
from controller_app.cli.output import print_table
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import OutageLog, read_log
from controller_app.formats.topology.detect import load_topology
from controller_app.planning.inputs import PlanningInput, pairs_of
from controller_app.planning.score_wording import score_table
from controller_app.planning.wording import Table
from controller_app.routing.downtime import observed_downtime_min
from controller_app.routing.path_sets import choose_paths
from tests.conftest import OUTSIDE_DATA

DEALS = 200
#: Outages with less time than this between them stay in the same half.
APART_S = 2 * 3600


def incidents_of(log):
    incidents = []
    for outage in outages_of(log.history(0)):
        if not incidents or outage.start > max(o.end for o in incidents[-1]) + APART_S:
            incidents.append([])
        incidents[-1].append(outage)
    return incidents


def history_of(incidents, window):
    outages = defaultdict(list)
    for start, end, link, *_ in chain(*incidents):
        outages[link].append((start, end))
    return OutageLog("a half", outages, window).history(0)


def dealt(topology, log, backup):
    """Each deal's downtime: by `ahw` with history, by `ahw` with none, and by Suurballe's paths."""
    pairs, incidents = pairs_of(topology), incidents_of(log)

    def planned(history, strategy):
        model = PlanningInput(topology, history).model
        return choose_paths(topology, model, pairs, Settings(strategy=strategy, backup=backup))

    blind = planned({}, "ahw")
    for seed in range(DEALS):
        Random(seed).shuffle(incidents)
        past, future = (history_of(incidents[half::2], log.window) for half in (0, 1))
        plans = planned(past, "ahw"), blind, planned(past, "suurballe")
        happened = what_happened(future)
        yield [fmean(observed_downtime_min(topology, happened, sets).values()) for sets in plans]


def main(folder):
    files = str(folder / "links.csv"), str(folder / "outages.csv")
    found = evaluate(*files, pairs=0)
    print_table(score_table(found))
    print(found.verdict, end="\n\n")
    topology, rows = load_topology(files[0]), []
    for backup in ("fpr", "none"):
        deals = [*dealt(topology, read_log(files[1], topology, LogFormat()), backup)]
        learned, *others = map(sum, zip(*deals, strict=True))
        won = sum(ours < blind for ours, blind, _ in deals)
        rows.append((backup, *(f"{learned / each:.2f}" for each in others), f"{won} of {DEALS}"))
    print_table(Table(("backup", ">of no history", ">of Suurballe's", ">better than none"), rows))


if __name__ == "__main__":
    if not OUTSIDE_DATA:
        raise SystemExit("Set FATEWISE_DATA.")
    main(Path(OUTSIDE_DATA, "esnet-2018"))
