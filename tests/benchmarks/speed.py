"""`fatewise plan` as a whole process, against scipy and networkx listing ten paths a pair.

Also the time of `evaluate`, and the memory of one pair on a huge map.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from random import Random
from statistics import median

import networkx as nx
from scipy.sparse import save_npz

from controller_app.availability.scenarios import YEAR_S
from controller_app.formats.topology.detect import load_topology
from controller_app.planning.inputs import pairs_of
from tests.benchmarks.measuring import command_of, report
from tests.networks import as_graph
from tests.outages import as_csv, hidden_groups, lone_causes, strikes

#: networkx is timed on this many pairs, and scaled to all of them.
BASELINE_PAIRS = 5000
YEN = """
import itertools, sys
from scipy.sparse import load_npz
from scipy.sparse.csgraph import yen
matrix = load_npz(sys.argv[1])
matrix.indices, matrix.indptr = matrix.indices.astype("int32"), matrix.indptr.astype("int32")
for pair in itertools.combinations(range(matrix.shape[0]), 2):
    yen(matrix, *pair, 10, return_predecessors=True)
"""


def networkx_s(topology):
    graph, pairs = nx.Graph(as_graph(topology)), pairs_of(topology)
    sample = Random(0).sample(pairs, min(BASELINE_PAIRS, len(pairs)))
    started = time.perf_counter()
    for pair in sample:
        list(islice(nx.shortest_simple_paths(graph, *pair, weight="ms"), 10))
    return (time.perf_counter() - started) * len(pairs) / len(sample)


def run(command):
    """The seconds and the peak megabytes of one process."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_maxrss / 1000


def programs(source, folder):
    topology, random = load_topology(source), Random(0)
    causes = lone_causes(topology, random) + hidden_groups(topology, random)
    for years in (1, 10):
        (folder / f"{years}.csv").write_text(as_csv(strikes(causes, years * YEAR_S, random)))
    matrix = nx.to_scipy_sparse_array(nx.Graph(as_graph(topology)), weight="ms")
    save_npz(folder / "map.npz", matrix)

    def plan(version, years, *more):
        log = f"--history={folder / f'{years}.csv'}"
        return [*command_of(version), "plan", source, log, "--json", *more]

    return {
        "scipy": [sys.executable, "-c", YEN, str(folder / "map.npz")],
        "plan": plan("now", 1),
        "plan --safety-net 0": plan("now", 1, "--safety-net=0"),
        "plan of 0.2.0": plan("0.2.0", 1),
        "plan, ten times the log": plan("now", 10),
    }


def rows(name, source, runs, most_mb):
    with tempfile.TemporaryDirectory() as folder:
        named = programs(source, Path(folder))
        rounds = [{what: run(command) for what, command in named.items()} for _ in range(runs)]
    times_s = {what: median(found[what][0] for found in rounds) for what in named}
    times_s["networkx"] = networkx_s(load_topology(source))
    for what, seconds in times_s.items():
        quicker = times_s["scipy"] / seconds
        target = ("1 x", quicker >= 1) if what == "plan" else ("", None)
        yield f"{name}: {what}", f"{seconds:.2f} s, {quicker:.2f} x as quick as scipy", *target
    mb = rounds[0]["plan"][1]
    yield f"{name}: memory of plan", f"{mb:.0f} MB", f"{most_mb} MB", mb < most_mb


def evaluation_rows(folder):
    topology, random = load_topology("sndlib/germany50"), Random(0)
    causes = lone_causes(topology, random) + hidden_groups(topology, random)
    (log := folder / "year.csv").write_text(as_csv(strikes(causes, YEAR_S, random)))
    words = "evaluate", "sndlib/germany50", f"--history={log}"
    now, before = (run([*command_of(version), *words])[0] for version in ("now", "0.2.0"))
    yield (
        "germany50: evaluate",
        f"{now:.1f} s, {now / before:.2f} of 0.2.0's",
        "0.33",
        now < before / 3,
    )


def one_pair_rows(folder):
    """A square grid, and one switch that hangs on a single link, so that the net is asked."""
    megabytes = []
    for side in (2, 70, 141):
        grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
        rows = "".join(f"s{one},s{other}\n" for one, other in grid.edges)
        (file := folder / "grid.csv").write_text(f"source,target\nleaf,s0\n{rows}")
        between = "--between", "leaf", f"s{len(grid) - 1}"
        seconds, mb = run([*command_of("now"), "plan", str(file), *between])
        megabytes.append(mb)
        yield f"one pair of {len(grid):,} switches", f"{seconds:.1f} s, {mb:.0f} MB", "", None
    growth = (megabytes[2] - megabytes[0]) / (megabytes[1] - megabytes[0])
    yield "its memory, for four times the switches", f"{growth:.1f} x", "5 x", growth < 5


def main(maps):
    """Each further map is a file, such as Rocketfuel's 1239-latencies.intra."""
    found = [*rows("gabriel/100/0", "gabriel/100/0", runs=5, most_mb=500)]
    with tempfile.TemporaryDirectory() as folder:
        found += (*evaluation_rows(Path(folder)), *one_pair_rows(Path(folder)))
    for file in maps:
        found += rows(Path(file).name, file, runs=1, most_mb=2000)
    report(found)


if __name__ == "__main__":
    main(sys.argv[1:])
