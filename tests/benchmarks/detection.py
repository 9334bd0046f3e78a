"""What a silent failure costs, and false outages. Usage: python -m tests.benchmarks.detection

One part alone: add `silence` or `soak`.
"""

import sys
import time
from statistics import median

from mininet_topos.emulation import isolation
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import cpu_s, report
from tests.lab.wire import busy_links, flowing, outages, settle, until_all_is_stable

FAILURES = 12
SOURCE, TARGET = "Seattle", "New York"
SOAK_S = 600


def bfd_is_up_to_speed():
    """A session comes up at one packet a second, and speeds up only then."""
    shown = run("ovs-appctl", "bfd/show")
    return "Forwarding: false" not in shown and "Interval: 1000ms" not in shown


def silences_ms(lab, stream, alive):
    """The losses to silencing the stream's last link, one way."""
    losses = []
    for _ in range(FAILURES):
        (link,) = lab.spec.topology.links_at[TARGET].intersection(busy_links(lab, stream))
        (sender,) = set(lab.spec.topology.links[link].ends) - {TARGET}
        mark = stream.mark()
        lab.failures.silence(link, sender)
        flowing(stream, packets=1000)
        losses.append(stream.loss(mark).lost_ms)
        lab.failures.restore(link)
        if alive:
            until_all_is_stable(lab)
            time.sleep(6)  # for the share to return, so that the stream keeps to one path
        else:
            wait_for(bfd_is_up_to_speed, "BFD to come up")
            settle(lab)
    return losses


def silence_rows():
    for name, bfd_ms, limit_ms in (("probes", None, 1000), ("20 ms BFD, no controller", 20, 80)):
        with RunningLab(load_spec("topozoo/Abilene"), ["--stable-after=0.5"], bfd_ms=bfd_ms) as lab:
            lab.start_controller()
            stream = lab.stream(SOURCE, TARGET)
            if bfd_ms:
                wait_for(bfd_is_up_to_speed, "BFD to come up")
                lab.controller.kill()
            losses = silences_ms(lab, stream, alive=not bfd_ms)
        measured = f"median {median(losses):.0f} ms, worst {max(losses):.0f} ms"
        yield f"One-way silence, {name}", measured, f"{limit_ms} ms", max(losses) <= limit_ms


def soak_rows():
    with RunningLab(load_spec("topozoo/Geant2012")) as lab:
        lab.start_controller()
        hosts = list(lab.spec.hosts)
        partners = zip(hosts, hosts[17:] + hosts[:17], strict=True)
        streams = [lab.load(*pair, mbps=0.5, flows=32) for pair in partners]
        pids = lab.controller.process.pid, lab.switch_pid
        before = [*map(cpu_s, pids)]
        time.sleep(SOAK_S)
        ours, theirs = ((cpu_s(pid) - s) / SOAK_S for pid, s in zip(pids, before, strict=True))
        false, losses = len(outages(lab)), [stream.loss() for stream in streams]
    lost = f"{sum(loss.lost for loss in losses):,} of {sum(loss.sent for loss in losses):,}"
    yield "Geant2012, ten minutes: false outages", false, 0, not false
    yield "packets lost", lost, "", None
    yield "controller", f"{ours:.2f} cores, {ours / theirs:.2f} x Open vSwitch", "0.5", ours < 0.5


if __name__ == "__main__":
    isolation.enter()
    parts = {"silence": silence_rows, "soak": soak_rows}
    report([row for name in sys.argv[1:] or parts for row in parts[name]()])
