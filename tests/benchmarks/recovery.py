"""How soon a standby leads, and how soon a backbone is protected again after a failure."""

import time
from statistics import median

from mininet_topos import isolation
from mininet_topos.etcd import EtcdProcess
from mininet_topos.lab import RunningLab
from mininet_topos.sources import load_spec
from mininet_topos.waiting import wait_for
from tests.benchmarks.measuring import report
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


def protection_rows():
    """Until the switches have confirmed new paths for every pair that the failure hit."""
    with RunningLab(load_spec("topozoo/Geant2012"), ["--stable-after=0.2", "--splits=even"]) as lab:
        started = time.monotonic()
        lab.start_controller()
        first_s, times_s = time.monotonic() - started, []
        for link in list(lab.spec.topology.links)[::EVERY_NTH_LINK]:
            at_rest(lab)
            started = time.monotonic()
            lab.failures.cut(link)
            lab.controller.wait_until_converged(links_down=1)
            times_s.append(time.monotonic() - started)
            lab.failures.restore(link)
            until_all_is_stable(lab)
    for name, seconds in (("median", median(times_s)), ("worst", max(times_s))):
        measured = f"{seconds:.2f} s, {seconds / first_s:.2f} x a start"
        yield f"Geant2012, {len(times_s)} links: protected, {name}", measured, "1 s", seconds <= 1


if __name__ == "__main__":
    isolation.enter()
    report([*takeover_rows(), *protection_rows()])
