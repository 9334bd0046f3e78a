"""`fatewise plan` as a whole process, against networkx listing ten shortest paths a pair."""

import os
import subprocess
import tempfile
import time
from itertools import islice
from pathlib import Path
from random import Random

import networkx as nx

from controller_app.availability.scenarios import YEAR_S
from controller_app.formats.topology.detect import load_topology
from controller_app.launch import module_command
from controller_app.planning.inputs import pairs_of
from tests.benchmarks.measuring import report
from tests.conftest import SHARED_DATA
from tests.networks import as_graph
from tests.outages import as_csv, hidden_groups, lone_causes, strikes

#: networkx is timed on this many pairs, and scaled to all of them.
BASELINE_PAIRS = 5000
AS1239 = SHARED_DATA / "rocketfuel" / "1239-latencies.intra"


def networkx_s(topology):
    graph, pairs = nx.Graph(as_graph(topology)), pairs_of(topology)
    sample = Random(0).sample(pairs, min(BASELINE_PAIRS, len(pairs)))
    started = time.perf_counter()
    for pair in sample:
        list(islice(nx.shortest_simple_paths(graph, *pair, weight="ms"), 10))
    return (time.perf_counter() - started) * len(pairs) / len(sample)


def plan(source, years):
    """The seconds and the peak megabytes of one process."""
    topology, random = load_topology(source), Random(0)
    causes = lone_causes(topology, random) + hidden_groups(topology, random)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "outages.csv")
        log.write_text(as_csv(strikes(causes, years * YEAR_S, random)))
        command = module_command("controller_app", "plan", source, f"--history={log}", "--json")
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def rows(name, source, most_mb):
    baseline_s = networkx_s(load_topology(source))
    (seconds, mb), (tenfold_s, _) = plan(source, years=1), plan(source, years=10)
    faster, slower = baseline_s / seconds, tenfold_s / seconds
    yield f"{name}: networkx", f"{baseline_s:.1f} s", "", None
    yield f"{name}: plan", f"{seconds:.1f} s, {faster:.1f} x faster", "10 x", faster >= 10
    yield f"{name}: memory", f"{mb:.0f} MB", f"{most_mb} MB", mb < most_mb
    yield f"{name}: ten times the log", f"{slower:.1f} x the time", "10 x", slower <= 10


def main():
    found = list(rows("gabriel/100/0", "gabriel/100/0", most_mb=500))
    if AS1239.exists():
        found += rows("AS1239", str(AS1239), most_mb=2000)
    else:
        print(f"AS1239 is left out: there is no {AS1239}")
    report(found)


if __name__ == "__main__":
    main()
