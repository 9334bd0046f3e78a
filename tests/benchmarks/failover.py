"""Traffic lost to a link's failure, the time to connect a backbone, and a host's move."""

import time
from contextlib import suppress
from statistics import median

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import udp_socket
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import report
from tests.lab.test_discovery import move_and_time_s
from tests.lab.wire import at_rest, busy_links, flowing, settle, until_all_is_stable
from tests.simulation.maps import LADDER

CUTS = 15
#: With even splits, a stream is back on its path as soon as that is stable.
ARGUMENTS = ["--stable-after=0.2", "--splits=even"]


def lost_ms(lab, stream, switch, alive):
    """The median loss to a cut of the link that the stream takes at this switch."""
    losses = []
    for _ in range(CUTS):
        (link,) = lab.spec.topology.links_at[switch].intersection(busy_links(lab, stream))
        mark = stream.mark()
        lab.failures.cut(link)
        flowing(stream, packets=500)
        if alive:
            at_rest(lab, links_down=1)
        losses.append(stream.loss(mark).lost_ms)
        lab.failures.restore(link)
        settle(lab)
        if alive:
            until_all_is_stable(lab)
    return median(losses)


def failover_rows(lab, name, source, target, limit_ms):
    stream = lab.stream(source, target)
    far_alive = lost_ms(lab, stream, target, alive=True)
    lab.controller.kill()
    far, near = (lost_ms(lab, stream, end, alive=False) for end in (target, source))
    # The baseline: the ingress's own fast-failover group takes the near cut, with no crankback.
    yield f"{name}: near cut, controller dead", f"{near:.0f} ms", "", None
    for state, ms in (("dead", far), ("alive", far_alive)):
        measured = f"{ms:.0f} ms, {ms / near:.1f} x near"
        target_text = f"{limit_ms} ms" if limit_ms else ""
        yield (
            f"{name}: far cut, controller {state}",
            measured,
            target_text,
            limit_ms and ms <= limit_ms,
        )


def time_to_connect_s(lab):
    """From the controller's start until each host has had a datagram from each other."""
    hosts = lab.net.hosts
    sockets = {host.IP(): udp_socket(host) for host in hosts}
    for ip, udp in sockets.items():
        udp.bind((ip, 9000))
        udp.setblocking(False)
    missing = {(one, other) for one in sockets for other in sockets if one != other}
    started = time.monotonic()
    lab.start_controller()
    converged_s = time.monotonic() - started

    def all_arrived():
        for ip, udp in sockets.items():
            with suppress(BlockingIOError):
                while True:
                    missing.discard((udp.recvfrom(1)[1][0], ip))
        for one, other in sorted(missing)[:200]:
            with suppress(BlockingIOError):  # while earlier ones wait for ARP
                sockets[one].sendto(b".", (other, 9000))
        return not missing

    wait_for(all_arrived, "all pairs to connect")
    return converged_s, time.monotonic() - started


def main():
    isolation.enter()
    with RunningLab(LabSpec.of(LADDER), ARGUMENTS) as lab:
        print(f"Ladder: {lab.description}; medians of {CUTS} cuts")
        lab.start_controller()
        rows = list(failover_rows(lab, "Ladder", "w", "e", limit_ms=20))
        lab.start_controller()
        moved_s = median(move_and_time_s(lab, lab.host("e"), f"s{n}") for n in (2, 3, 5, 6, 7))
        rows.append(("Ladder: a moved host is reached", f"{moved_s:.2f} s", "1 s", moved_s <= 1))

    with RunningLab(LabSpec.of(LADDER), [*ARGUMENTS, "--paths=1", "--backup=none"]) as lab:
        lab.start_controller()
        stream = lab.stream("w", "e")
        lab.controller.kill()
        far_ms = lost_ms(lab, stream, "e", alive=False)
        rows.append(
            ("Ladder: far cut, into the safety net", f"{far_ms:.0f} ms", "20 ms", far_ms <= 20)
        )

    started = time.monotonic()
    with RunningLab(load_spec("topozoo/Geant2012"), ARGUMENTS) as lab:
        built_s = time.monotonic() - started
        converged_s, connected_s = time_to_connect_s(lab)
        measured = f"{connected_s:.1f} s, {connected_s / built_s:.1f} x building"
        rows += [
            ("Geant2012: building the lab", f"{built_s:.1f} s", "", None),
            ("Geant2012: converged, all hosts known", f"{converged_s:.1f} s", "", None),
            ("Geant2012: all pairs connected", measured, "15 s", connected_s <= 15),
            *failover_rows(lab, "Geant2012", "PT", "EE", limit_ms=None),
        ]
    report(rows)


if __name__ == "__main__":
    main()
