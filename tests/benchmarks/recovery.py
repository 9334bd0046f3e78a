"""How soon a standby leads, and how soon a backbone is protected again after a failure."""

import sys
import time
from statistics import median

from mininet_topos.emulation import isolation
from mininet_topos.emulation.etcd import EtcdProcess
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import command_of, report
from tests.lab.pair import role, start_pair, wait_until_following
from tests.lab.wire import at_rest, until_all_is_stable

TAKEOVERS = 6
EVERY_NTH_LINK = 3
ETCD = ["--etcd=127.0.0.1:2379"]


def takeover_rows():
    with RunningLab(load_spec("topozoo/Abilene")) as lab:
        etcd = EtcdProcess(lab.folder)
        standby, stream = start_pair(lab, ETCD, ETCD), lab.stream("Seattle", "New York")
        mark, leads_s, serves_s = stream.mark(), [], []
        for _ in range(TAKEOVERS):
            lab.controller.kill()
            died, lab.controllers[None], standby = time.monotonic(), standby, lab.controller
            wait_for(lambda: role(lab.controller) == "leader", "the standby to lead")
            leads_s.append(time.monotonic() - died)
            at_rest(lab, switches=len(lab.bridges))
            serves_s.append(time.monotonic() - died)
            standby.start()
            wait_until_following(lab, standby)
        lost = stream.loss(mark).lost
        for process in (lab.controller, standby, etcd):
            process.kill()
    yield "Takeover: leads, worst", f"{max(leads_s):.1f} s", "5 s", max(leads_s) <= 5
    yield "converged, worst", f"{max(serves_s):.1f} s", "", None
    yield "packets lost", lost, 0, not lost


def protection_s(name, version):
    """For each cut: until the pairs that it left exposed have new paths, and until all have."""
    with RunningLab(load_spec(name), ["--stable-after=0.2", "--splits=even"]) as lab:
        lab.controller.command = command_of(version)
        lab.start_controller()

        def is_protected():
            status = lab.controller.get("status")
            return status["links_down"] and not status["repairing"]

        for link in list(lab.spec.topology.links)[::EVERY_NTH_LINK]:
            at_rest(lab)
            started = time.monotonic()
            lab.failures.cut(link)
            wait_for(is_protected, "protection", every_s=0.02)
            protected_s = time.monotonic() - started
            lab.controller.wait_until_converged(links_down=1)
            yield protected_s, time.monotonic() - started
            lab.failures.restore(link)
            until_all_is_stable(lab)


def protection_rows():
    for name in ("topozoo/Geant2012", "sndlib/janos-us"):
        before, now = ([*zip(*protection_s(name, v), strict=True)] for v in ("0.2.0", "now"))
        for at, what in enumerate(("protected again", "all replanned")):
            for of in (median, max):
                old_s, new_s = of(before[at]), of(now[at])
                measured = f"{new_s:.2f} s, {new_s / old_s:.2f} x the {old_s:.2f} s of 0.2.0"
                target = ("", None) if at or of is max else ("0.5 x", new_s <= old_s / 2)
                yield f"{name}, {len(now[at])} links: {what}, {of.__name__}", measured, *target


if __name__ == "__main__":
    isolation.enter()
    parts = {"takeover": takeover_rows, "protection": protection_rows}
    report([row for part in sys.argv[1:] or parts for row in parts[part]()])
