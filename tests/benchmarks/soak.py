"""Failures, host churn, switch restarts and API polling, on separate switches. Nothing may grow.

Usage: python -m tests.benchmarks.soak [MINUTES] [OPTIONS OF fatewise run...]

Hosts come and go all the time, so give it a short --host-timeout. The history's window is a tenth
of the run, so that the database can level off.
"""

import re
import socket
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count, cycle
from pathlib import Path
from random import Random
from threading import Event
from urllib.request import urlopen

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab, announce
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import report
from tests.lab.wire import send
from tests.simulation.maps import broadcast_from, layout, mac

MESH = layout("a-b b-c c-d d-e e-f f-a a-d b-e c-f", hosts="a c b d e f")
POLLED = ("status", "links", "hosts", "paths", "risks", "events", "history", "timeline")
#: For each measure, how far the last third of the run may be above the middle one: a share, plus
#: a number.
SLACK = {
    "controller, MB": (0.02, 1),
    "planner, MB": (0.02, 1),
    "file descriptors": (0, 4),
    "rules": (0.1, 0),
    "hosts": (0.25, 2),
    "database, kB": (0.1, 16),
    "its write-ahead log, kB": (0.1, 16),
}


class Soak:
    def __init__(self, lab):
        self.lab, self.random, self.counts = lab, Random(0), Counter()
        self.over, self._addresses = Event(), map(mac, count(0x02AA << 32))
        self._url = f"http://{lab.controller.client.address}"

    def links_fail(self):
        links = self.random.sample(sorted(self.lab.spec.topology.links), self.random.randint(1, 3))
        self._cut_and_restore(*links)

    def link_flaps(self):
        self.lab.failures.flap([self.random.choice(sorted(self.lab.spec.topology.links))], 3, 0.3)

    def switch_restarts(self):
        self._cut_and_restore(self.random.choice(MESH.switches))

    def hosts_come_and_go(self):
        host = self.random.choice(self.lab.net.hosts)
        for _ in range(3):
            send(host, broadcast_from(next(self._addresses)))

    def poll(self):
        """As a dashboard and Prometheus do, beside a client that connects and says nothing."""
        while not self.over.wait(0.5):
            with socket.create_connection(self.lab.controller.client.address):
                for path in ("healthz", "metrics", *(f"api/v1/{route}" for route in POLLED)):
                    try:
                        self._get(path)
                        self.counts["requests"] += 1
                    except OSError:
                        self.counts["failed requests"] += 1

    def rest(self):
        for host in self.lab.net.hosts:
            announce(host)
        whole = {"switches": len(MESH.switches), "links_down": 0, "stale_rules": 0}
        self.lab.controller.wait_until_converged(**whole)

    def sample(self):
        controller = self.lab.controller
        pid, database = controller.process.pid, controller.state / "fatewise.sqlite"
        planner, *_ = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        rules = re.findall(r"^fatewise_switch_rules.* (\S+)$", self._get("metrics"), re.MULTILINE)
        values = (
            *map(resident_mb, (pid, planner)),
            len([*Path(f"/proc/{pid}/fd").iterdir()]),
            sum(map(float, rules)),
            controller.get("status")["hosts"],
            *(Path(f"{database}{suffix}").stat().st_size / 1000 for suffix in ("", "-wal")),
        )
        return dict(zip(SLACK, values, strict=True))

    def _cut_and_restore(self, *parts):
        self.lab.failures.cut(*parts)
        time.sleep(self.random.uniform(0.2, 2))
        self.lab.failures.restore(*parts)

    def _get(self, path):
        with urlopen(f"{self._url}/{path}", timeout=30) as response:
            return response.read().decode()


def resident_mb(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


def verdicts(samples):
    for name, (share, number) in SLACK.items():
        first, middle, last = (
            max(s[name] for s in samples[len(samples) * at // 3 : len(samples) * (at + 1) // 3])
            for at in range(3)
        )
        most = middle * (1 + share) + number
        measured = f"{first:,.0f}, {middle:,.0f}, {last:,.0f}"
        yield f"{name}: the most in each third", measured, f"{most:,.0f}", last <= most


def main(minutes=60, *options):
    seconds = 60 * float(minutes)
    arguments = ("--stable-after=0.6", f"--window={seconds / 10 / 86400}", *options)
    isolation.enter()
    with (
        RunningLab(LabSpec.of(MESH), arguments, separate=True) as lab,
        ThreadPoolExecutor() as threads,
    ):
        lab.start_controller()
        soak, samples, end = Soak(lab), [], time.monotonic() + seconds
        events = cycle((soak.links_fail, soak.link_flaps, soak.links_fail, soak.switch_restarts))
        polling = threads.submit(soak.poll)
        try:
            while time.monotonic() < end or len(samples) < 3:
                for event in (soak.hosts_come_and_go, next(events)):
                    event()
                    soak.counts[event.__name__.replace("_", " ")] += 1
                soak.rest()
                samples.append(soak.sample())
                if len(samples) % 25 == 1:
                    print(*(f"{k}: {v:.0f}" for k, v in samples[-1].items()), sep="; ", flush=True)
        except BaseException:
            print(lab.controller.log.read_text()[-6000:])
            raise
        finally:
            soak.over.set()
        polling.result()
        faults = {
            "failed requests": soak.counts.pop("failed requests", 0),
            "tracebacks": lab.controller.log.read_text().count("Traceback"),
            "problems at the end": len(lab.controller.get("status")["problems"]),
        }
    report(
        [
            *((what, number, "", None) for what, number in sorted(soak.counts.items())),
            *verdicts(samples),
            *((what, number, 0, not number) for what, number in faults.items()),
        ]
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
