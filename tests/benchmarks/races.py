"""Runs the daemon under seeded timing and faults, and exits with 1 if it breaks a promise.

It needs no root. A run that fails is shrunk and printed, for tests/races/test_found.py.
The loop, installer, encoder, decoder, store and election are the real ones. As root,
`python -m tests.benchmarks.replay` plays some timelines on Open vSwitch too.
"""

import argparse
import gc
import os
import sys
import time

from tests.races.runs import run, shrink, timeline_of


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--log", action="store_true", help="show the controllers' logs")
    parser.add_argument("--no-shrink", action="store_true")
    asked = parser.parse_args()
    if "PYTHONHASHSEED" not in os.environ:  # which decides the order in sets of names
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONHASHSEED": "0"})
    gc.freeze()  # the libraries, which it would go through again and again
    gc.set_threshold(20_000)
    failed, simulated_s, running_s = 0, 0.0, 0.0
    for seed in range(asked.seed, asked.seed + asked.runs):
        timeline, started = timeline_of(seed), time.process_time()
        verdict = run(timeline, print if asked.log else None)
        simulated_s += verdict.simulated_s
        running_s += time.process_time() - started
        if verdict.fault:
            failed += 1
            if not asked.no_shrink:
                timeline, verdict = shrink(timeline, verdict)
            print(f"Seed {seed} fails {verdict.fault}\n{timeline}\n", flush=True)
    pace = simulated_s / running_s
    print(f"{failed} of {asked.runs} runs failed. {pace:.0f} simulated seconds a second.")
    raise SystemExit(bool(failed))


if __name__ == "__main__":
    main()
