"""Ordinary failures under traffic. None may be taken for a wrong set-up.

Usage: python -m tests.benchmarks.false_alarms [MINUTES]
"""

import re
import sys
import time
from collections import Counter
from itertools import cycle
from random import Random

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import report
from tests.benchmarks.soak import MESH
from tests.lab.equipment import ip
from tests.lab.wire import edge_interface, ofctl, problems
from tests.races.checks import OF_SET_UP

STREAMS = ("h1", "h4", 300), ("h4", "h1", 2), ("h2", "h5", 20), ("h6", "h3", 2), ("h3", "h5", 50)


def events(lab, random):
    """Each is a generator, which makes a failure, yields, and ends it."""
    failures, links = lab.failures, sorted(lab.spec.topology.links)

    def cut_links():
        failures.cut(*(some := random.sample(links, random.randint(1, 3))))
        yield
        failures.restore(*some)

    def silence_a_link():
        failures.silence(link := random.choice(links))
        yield
        failures.restore(link)

    def flap_a_link():
        failures.flap([random.choice(links)], 3, 0.3)
        yield

    def restart_a_switch():
        failures.cut(switch := random.choice(MESH.switches))
        yield
        failures.restore(switch)

    def unplug_a_host():
        ip(f"link set {(port := edge_interface(lab.host('h5')))} down")
        yield
        ip(f"link set {port} up")

    def kill_the_controller():
        lab.kill_controller()
        yield
        lab.restart_controller()

    return (
        cut_links,
        silence_a_link,
        restart_a_switch,
        flap_a_link,
        unplug_a_host,
        kill_the_controller,
    )


def seconds_until_named(lab):
    """For a real fault, to show that the check was awake."""
    started = time.monotonic()
    ofctl("add-flow", lab.spec.bridge(lab.spec.hosts["h4"]), "udp,actions=drop")
    while "does not come out" not in problems(lab) and time.monotonic() - started < 60:
        time.sleep(0.2)
    return time.monotonic() - started


def main(minutes=10):
    isolation.enter()
    random, counts = Random(), Counter()
    with RunningLab(LabSpec.of(MESH), ["--stable-after=1"]) as lab:
        lab.start_controller()
        for stream in STREAMS:
            lab.stream(*stream, flows=4)
        end, kinds = time.monotonic() + 60 * float(minutes), cycle(events(lab, random))
        while time.monotonic() < end:
            for _ in (kind := next(kinds))():
                time.sleep(random.uniform(0.2, 14))
            counts[kind.__name__.replace("_", " ")] += 1
            time.sleep(random.uniform(0, 10))
        alarms = re.findall(f".*(?:{OF_SET_UP.pattern}).*", lab.controller.log.read_text())
        print(*alarms, sep="\n")
        lab.controller.wait_until_at_rest(len(lab.spec.topology.links))
        named_s = seconds_until_named(lab)
    report(
        [
            *((what, number, "", None) for what, number in sorted(counts.items())),
            ("false alarms", len(alarms), 0, not alarms),
            ("lost traffic is named after, s", f"{named_s:.0f}", 30, named_s < 30),
        ]
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
