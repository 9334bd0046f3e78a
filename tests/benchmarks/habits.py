"""False groups in a lab's everyday life, and the time that `risks` takes on a large incident.

Usage: python -m tests.benchmarks.habits [RUNS]
"""

import logging
import sys
from random import Random
from time import perf_counter

from controller_app.availability.incidents import examine
from controller_app.availability.risks import learn_groups
from tests.availability.test_blackouts import large_incidents
from tests.benchmarks.measuring import report
from tests.habits import learns_a_group

FIRST_SEED = 1000


def learning_s(links):
    history, topology = large_incidents(links)
    started = perf_counter()
    (group,) = learn_groups(examine(history, topology), topology)
    assert len(group.links) == links
    return perf_counter() - started


def main(runs):
    logging.disable()
    few_s, many_s = learning_s(400), learning_s(3200)
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    false = sum(learns_a_group(Random(seed)) for seed in seeds)
    missed = sum(not learns_a_group(Random(seed), conduit_cuts=3) for seed in seeds[: runs // 5])
    growth = f"{few_s:.2f} s and {many_s:.2f} s: {many_s / few_s:.1f} times"
    report(
        [
            ("Runs with a false group", f"{false} of {runs}", "2%", false <= 0.02 * runs),
            ("Conduits missed after three cuts", f"{missed} of {runs // 5}", 0, not missed),
            ("400 and 3,200 links at once", growth, "16 times", many_s <= 16 * few_s),
        ]
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
