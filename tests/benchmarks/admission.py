"""The time to admit a reservation, with few and with many in place, on 50 switches."""

import time
from itertools import count
from random import Random
from statistics import fmean

from controller_app.errors import Conflict
from controller_app.routing.bandwidth.accounts import FAILURES
from controller_app.routing.bandwidth.requests import Request
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.simulation.maps import as_layout, mac
from tests.simulation.scripted import Simulation

FEW, MANY, TIMED = 100, 10_000, 200
#: Enough for `MANY`.
CAPACITY_MBPS = 4000


def main():
    sim = Simulation(as_layout(load_spec("sndlib/germany50")), speed_mbps=CAPACITY_MBPS).announce()
    controller, random, ports = sim.controller, Random(0), count(1)

    def attempt():
        source, target = map(mac, random.sample(range(1, 51), 2))
        how = {"mbps": random.uniform(0.1, 10), "protection": random.choice(list(FAILURES))}
        request = Request(source=source, target=target, protocol="udp", port=next(ports), **how)
        started = time.perf_counter()
        try:
            made = controller.reservations.admit(
                request, controller.monitor.states(sim.now), sim.now
            )
        except Conflict:
            made = None
        return made, time.perf_counter() - started

    rows, times_s = [], []
    for size in (FEW, MANY):
        while len(controller.reservations.all) < size:
            attempt()
        tries = []
        for _ in range(TIMED):
            tries.append(attempt())
            if made := tries[-1][0]:
                controller.reservations.release(made.id, sim.now)
        times_s.append(fmean(seconds for _, seconds in tries))
        refused = sum(not made for made, _ in tries) / TIMED
        rows.append(
            (f"{size:,} in place, {refused:.0%} refused", f"{1000 * times_s[-1]:.1f} ms", "", None)
        )
    ratio = times_s[1] / times_s[0]
    report([*rows, ("Many against few", f"{ratio:.1f} x", "10 x", ratio <= 10)])


if __name__ == "__main__":
    main()
