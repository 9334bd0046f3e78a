"""How soon frames follow an address that moves, on Open vSwitch. With "busy", both cores are."""

import subprocess
import sys
import time
from contextlib import ExitStack
from statistics import median

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.lab.moving import (
    GATEWAY,
    hand_over,
    make_gateways,
    rarp,
    speak_as_gateway,
    wait_until_served_at,
)
from tests.lab.wire import at_rest

MOVES, EVERY_S = 12, 3


def gateway(lab, late_frame):
    old, new, sender = map(lab.host, ("h1", "h3", "h5"))
    for _ in range(MOVES):
        old, new = new, old
        moved_at = hand_over(old, new)
        took_s = wait_until_served_at(sender, [GATEWAY], new) - moved_at
        if late_frame:  # the longest that frames then stay away
            speak_as_gateway(old)
            gaps_s, until = [], time.monotonic() + 1
            while (began := time.monotonic()) < until:
                gaps_s.append(wait_until_served_at(sender, [GATEWAY], new) - began)
        yield max(gaps_s) if late_frame else took_s
        time.sleep(max(0, moved_at + EVERY_S - time.monotonic()))


def machines(lab, count, moves):
    macs = [f"52:54:00:00:{count:02x}:{number:02x}" for number in range(count)]
    for turn in range(moves + 1):
        host, moved_at = lab.host(("h1", "h3")[turn % 2]), time.monotonic()
        send_frames(host, map(rarp, macs))
        served_at = wait_until_served_at(lab.host("h5"), macs, host)
        if turn:
            yield served_at - moved_at
        at_rest(lab)
        time.sleep(1)


def main(busy):
    isolation.enter()
    with RunningLab(load_spec("ring,6")) as lab, ExitStack() as spinning:
        lab.start_controller()
        for _ in range(2 * busy):
            spinning.callback(subprocess.Popen([sys.executable, "-c", "while True: pass"]).kill)
        make_gateways(lab.host("h1"), lab.host("h3"))
        hand_over(lab.host("h1"), lab.host("h3"))
        found = {
            "A gateway changes master every 3 s": ([*gateway(lab, False)], 0.3),
            "After one late frame from the old master": ([*gateway(lab, True)], 0.3),
            "A machine moves, with one RARP": ([*machines(lab, 1, MOVES)], 0.3),
            "200 addresses move at once": ([*machines(lab, 200, 4)], 2),
        }
    report(
        [
            (what, f"median {median(s):.2f} s, worst {max(s):.2f} s", f"{most} s", max(s) <= most)
            for what, (s, most) in found.items()
        ]
    )


if __name__ == "__main__":
    main("busy" in sys.argv)
