"""The latency of idle flows and of backups on real maps, and what quicker backups cost.

Usage: python -m tests.benchmarks.latency
"""

from random import Random
from statistics import fmean
from unittest.mock import patch

import networkx as nx

from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import YEAR_S, RiskModel, what_happened
from controller_app.formats.topology.detect import load_topology
from controller_app.planning.inputs import pairs_of
from controller_app.routing import path_sets
from controller_app.routing.downtime import observed_downtime_min
from controller_app.routing.mrc import even, levelled, on_quickest
from controller_app.routing.settings import Settings
from tests.benchmarks.measuring import report
from tests.networks import as_graph, latency
from tests.outages import as_history, hidden_groups, lone_causes, strikes

MAPS = "sndlib/nobel-us sndlib/geant topozoo/Geant2012 sndlib/germany50 sndlib/india35"
SEEDS, UNSEEN_S = 3, 10 * YEAR_S


def trial(topology, random, price, known_s=YEAR_S):
    """The mean stretch of even splits, of idle `mrc` and of backups, and the mean downtime."""
    causes = [*lone_causes(topology, random), *hidden_groups(topology, random)]
    past, future = (as_history(strikes(causes, s, random), s) for s in (known_s, UNSEEN_S))
    model = RiskModel.of(topology, examine(past, topology))
    with patch.object(path_sets, "LATENCY_PRICE", price):
        sets = path_sets.choose_paths(topology, model, pairs_of(topology), Settings())
    least = dict(nx.all_pairs_dijkstra_path_length(as_graph(topology), weight="ms"))
    evenly, idle, backups = [], [], []
    for (source, target), found in sets.items():
        ms = [latency(topology, path.links) / (least[source][target] or 1) for path in found.paths]
        working = ms[: len(found.working)]
        evenly.append(fmean(working, even(len(working))))
        idle.append(fmean(working, on_quickest(levelled(working))))
        backups += ms[len(working) :]
    downtimes = observed_downtime_min(topology, what_happened(future), sets).values()
    return [*map(fmean, (evenly, idle, backups, downtimes))]


def rows():
    for name in MAPS.split():
        topology = load_topology(name)
        evenly, idle, *_ = trial(topology, Random(0), 0, known_s=0)
        (_, learned, backup, down), (_, _, safest, least_down) = (
            map(fmean, zip(*(trial(topology, Random(s), price) for s in range(SEEDS)), strict=True))
            for price in (path_sets.LATENCY_PRICE, 0)
        )
        yield f"{name}: even, and idle mrc", f"{evenly:.2f} and {idle:.3f} x", "1.05", idle <= 1.05
        yield f"{name}: idle mrc, with risks learned", f"{learned:.3f} x", "", None
        cost = f"{safest:.2f} to {backup:.2f} x, for {down / least_down - 1:+.1%} of downtime"
        yield f"{name}: backups", cost, "", None


if __name__ == "__main__":
    report([*rows()])
