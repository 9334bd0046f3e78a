"""Blocking against the number of paths (Nelakuditi and Zhang).

Flows of one unit come as Poisson processes between a few pairs, and stay for an exponential time.
Each is offered to one path only, and is blocked if a link there is full. A flow takes its unit in
both directions, since in Fatewise the two directions of a pair have the same paths.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from heapq import heappop, heappush
from random import Random
from statistics import fmean

from controller_app.formats.topology.detect import load_topology
from controller_app.planning.inputs import PlanningInput, pairs_of
from controller_app.routing.bandwidth.accounts import Way, ways
from controller_app.routing.bandwidth.ebp import PLACEMENT_NAMES, Proportions
from controller_app.routing.bandwidth.erlang import optimum
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.paths import Pair, Path
from controller_app.routing.search import Batch, Graph
from controller_app.routing.settings import Settings
from controller_app.routing.strategies.shortest import k_shortest
from controller_app.routing.strategies.widest import Carried, Usage
from controller_app.studies.study import Claim, Findings, Plot, Row, Setup, Sheet

MAP = "sndlib/polska"
CAPACITY, PAIRS, ERLANGS = 20, 6, 16.0
#: Sets of pairs.
CASES = 10
MOST_PATHS = 4
#: The optimum may use this many of each pair's shortest paths.
FEASIBLE_PATHS = 8
#: Paths are chosen anew this many times in a run. Only the second half of a run is scored.
ROUNDS = 20


def run(setup: Setup) -> Findings:
    topology, random = load_topology(MAP), Random(setup.seed)
    inputs = PlanningInput(topology.with_capacities(dict.fromkeys(topology.links, CAPACITY)), {})
    count, flows = (2, 20_000) if setup.quick else (CASES, 100_000)
    cases = [(random.sample(pairs_of(topology), PAIRS), random.random()) for _ in range(count)]

    def blocking(settings: Settings, placement: str) -> float:
        """Each method gets the same flows."""
        return fmean(
            _simulate(inputs, pairs, settings, placement, flows, Random(seed))
            for pairs, seed in cases
        )

    shortest = Settings(strategy="shortest", paths=1, backup="none")
    widest = replace(shortest, strategy="widest", hysteresis=0.1, candidates=FEASIBLE_PATHS)
    alone = blocking(shortest, "ebp")
    best = fmean(_least_blocking(inputs, pairs) for pairs, _ in cases)
    found = {
        placement: [
            blocking(replace(widest, paths=eta), placement)
            for eta in setup.paced(range(1, MOST_PATHS + 1), 1 / len(PLACEMENT_NAMES))
        ]
        for placement in PLACEMENT_NAMES
    }
    few = found["ebp"][2]
    claims = [
        Claim(
            "Three widest disjoint paths block less than the shortest path",
            "less",
            f"{few:.1%} against {alone:.1%}",
            few < alone,
        ),
        *(
            Claim(
                f"With {MOST_PATHS} paths, {placement} is within 3 points of the global optimum",
                "near-optimal",
                f"{values[-1]:.1%} against {best:.1%}",
                values[-1] <= best + 0.03,
                "A long path takes a unit on more links, and this placement does not heed that.",
            )
            for placement, values in found.items()
        ),
    ]
    lines = found | {"shortest": [alone] * MOST_PATHS, "optimum": [best] * MOST_PATHS}
    rows: list[Row] = [
        {"paths": at + 1} | {name: 100 * line[at] for name, line in lines.items()}
        for at in range(MOST_PATHS)
    ]
    plot = Plot("paths", list(lines), "blocked %")
    return Findings(claims, [Sheet("blocking", "Flows blocked, in %", rows, plot)])


def _least_blocking(inputs: PlanningInput, pairs: Sequence[Pair]) -> float:
    graph = Graph(inputs.topology)
    ranks = zip(
        *map(graph.to_paths, k_shortest(Batch.of(graph, pairs), FEASIBLE_PATHS)), strict=True
    )
    demands = [(ERLANGS, [list(path.links) for path in paths if path]) for paths in ranks]
    return optimum(demands, dict.fromkeys(inputs.topology.links, CAPACITY))[1]


def _simulate(
    inputs: PlanningInput,
    pairs: Sequence[Pair],
    settings: Settings,
    placement: str,
    flows: int,
    random: Random,
) -> float:
    proportions = {pair: Proportions[Path](placement) for pair in pairs}
    busy: Counter[str] = Counter()
    leaving: list[tuple[float, tuple[str, ...]]] = []
    now, usage, blocked = 0.0, Usage(), []
    for _ in range(ROUNDS):
        sets = choose_paths(inputs.topology, inputs.model, pairs, settings, usage=usage)
        began, carried = now, Counter[Path]()
        for pair in random.choices(pairs, k=flows // ROUNDS):
            now += random.expovariate(ERLANGS * len(pairs))
            while leaving and leaving[0][0] <= now:
                busy.subtract(heappop(leaving)[1])
            path = proportions[pair].next_of(sets[pair].working)
            taken = path.links
            blocked.append(any(busy[link] >= CAPACITY for link in taken))
            proportions[pair].note(path, blocked[-1])
            if not blocked[-1]:
                busy.update(taken)
                carried[path] += 1
                heappush(leaving, (now + random.expovariate(1), taken))
        usage = _usage({pair: sets[pair].working for pair in pairs}, carried, now - began)
    return sum(blocked[flows // 2 :]) / len(blocked[flows // 2 :])


def _usage(working: Mapping[Pair, Sequence[Path]], carried: Counter[Path], time: float) -> Usage:
    """By Little's law, the mean number of flows on a path is their rate, as each stays for 1."""
    loads: dict[Way, float] = defaultdict(float)
    for path, count in carried.items():
        for way in (*ways(path), *ways(path.reversed())):
            loads[way] += count / time
    own = {
        pair: [Carried(p, *[carried[p] / time] * 2) for p in paths]
        for pair, paths in working.items()
    }
    return Usage(loads, own)
