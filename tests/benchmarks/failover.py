"""Traffic lost to a link's failure, the time to connect a backbone, and a host's move."""

import time
from contextlib import suppress
from statistics import fmean, median

from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import udp_socket
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import report
from tests.benchmarks.rivals import Floor, two_ways
from tests.lab.test_discovery import move_and_time_s
from tests.lab.wire import at_rest, busy_links, flowing, settle, until_all_is_stable
from tests.simulation.maps import LADDER, as_layout

CUTS = 15
#: With even splits, a stream is back on its path as soon as that is stable.
ARGUMENTS = ["--stable-after=0.2", "--splits=even"]


def lost_ms(lab, stream, switch, alive, cuts=CUTS, of=median):
    """The loss to a cut of the link that the stream takes at this switch."""
    losses = []
    for _ in range(cuts):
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
    return of(losses)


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


def beside_the_floor():
    """Near cuts on Geant2012 with the controller dead. Its 37 hosts send IPv6's multicasts."""
    spec = load_spec("topozoo/Geant2012")
    hosts = [*dict.fromkeys(["PT", "EE", *spec.bridges])]
    spec, found = LabSpec.of(as_layout(spec)._replace(hosts=hosts)), {}
    for name in ("static group", "Fatewise", "Fatewise, max-idle unset"):
        with RunningLab(spec, ARGUMENTS) as lab:
            if name == "static group":
                lab.controllers[None] = Floor(lab, *two_ways(spec))
            elif name != "Fatewise":
                isolation.run(
                    "ovs-vsctl", "remove", "Open_vSwitch", ".", "other_config", "max-idle"
                )
            lab.start_controller()
            stream = lab.stream("PT", "EE")
            lab.controller.kill()
            found[name] = lost_ms(lab, stream, "PT", alive=False, cuts=40, of=fmean)
        ratio = found[name] / found["static group"]
        target = ("1.2 x", ratio <= 1.2) if name == "Fatewise" else ("", None)
        yield f"Geant2012, mean of 40: {name}", f"{found[name]:.0f} ms, {ratio:.2f} x", *target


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
    report([*rows, *beside_the_floor()])


if __name__ == "__main__":
    main()
