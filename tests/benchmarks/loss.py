"""False and real loss on separate switches. Usage: python -m tests.benchmarks.loss [MINUTES]"""

import sys
import time
from itertools import permutations
from random import Random

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.lab.test_measuring import loss, losses, vary_traffic
from tests.lab.wire import outages

REAL_LOSS, REAL_S = 0.02, 120


def healthy(minutes):
    """The highest loss that any link showed, and how often any split changed."""
    with RunningLab(load_spec("ring,4"), separate=True) as lab:
        lab.start_controller()
        highest, splits = 0, []
        for _ in vary_traffic(lab, [*permutations(lab.spec.hosts, 2)], 60 * minutes, Random()):
            highest = max(highest, *(share or 0 for share in losses(lab)))
            pairs = lab.controller.get("paths")["pairs"]
            weights = [path["weight"] for pair in pairs for path in pair["paths"]]
            splits += [weights] * (weights not in splits[-1:])
        return highest, len(splits) - 1, len(outages(lab))


def lossy():
    """Each second's reading of a link that drops packets at random."""
    with RunningLab(load_spec("ring,2"), ["--splits=even"], separate=True) as lab:
        lab.start_controller()
        lab.failures.lose("s1-s2", REAL_LOSS, "s1")
        lab.load("h1", "h2", mbps=10)
        return [time.sleep(1) or loss(lab) or 0 for _ in range(REAL_S)]


def main(minutes):
    isolation.enter()
    highest, moves, failures = healthy(minutes)
    readings = lossy()
    first_s = next((second for second, share in enumerate(readings) if share), REAL_S - 1)
    low, high = min(readings[first_s:]), max(readings[first_s:])
    close = low >= REAL_LOSS - 0.01 and high <= REAL_LOSS + 0.01
    report(
        [
            ("Healthy links: highest loss", f"{highest:.2%}", "1%", highest <= 0.01),
            ("Changes of a split, and outages", f"{moves}, {failures}", 0, not moves + failures),
            (f"A loss of {REAL_LOSS:.0%} shows", f"after {first_s + 1} s", "", None),
            ("From then on it reads", f"{low:.1%} to {high:.1%}", "1% to 3%", close),
        ]
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
