"""A long run of chaos on Abilene. Usage: python -m tests.benchmarks.chaos [EVENTS] [SEED]"""

import sys
import time

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.lab.chaos import ARGUMENTS, Chaos


def main(events=500, seed=0):
    isolation.enter()
    with RunningLab(load_spec("topozoo/Abilene"), ARGUMENTS) as lab:
        lab.start_controller()
        chaos, started = Chaos(lab, seed), time.monotonic()
        try:
            for _ in range(events):
                chaos.step()
        except BaseException:
            print(lab.controller.log.read_text()[-6000:], lab.controller.get("status"))
            raise
        tracebacks = lab.controller.log.read_text().count("Traceback")
    rows = [(kind, count, "", None) for kind, count in sorted(chaos.counts.items())]
    minutes = f"{(time.monotonic() - started) / 60:.0f}"
    report([*rows, ("Minutes", minutes, "", None), ("Tracebacks", tracebacks, 0, not tracebacks)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
