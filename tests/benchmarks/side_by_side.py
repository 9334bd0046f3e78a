"""Fatewise beside Faucet, disjoint paths and static rules, on the same network by the drill.

Usage: python -m tests.benchmarks.side_by_side [RIVAL...]
"""

import sys
import time
from collections import defaultdict
from functools import partial
from itertools import cycle, pairwise
from math import inf
from statistics import fmean

from controller_app.cli.output import print_table
from controller_app.planning.wording import Table
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.runner import Drill
from mininet_topos.emulation import isolation
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import peak_mb, proportional_mb, report
from tests.benchmarks.rivals import Faucet, Floor, install_faucet
from tests.lab.wire import rules
from tests.simulation.maps import layout

#: Four ways from w to e. The three short ones leave w in one conduit.
WAYS = [["w", *inner.split(), "e"] for inner in ("a1 a2", "b1 b2", "c1 c2", "d1 d2 d3")]
LINKS = " ".join(f"{a}-{b}" for way in WAYS for a, b in pairwise(way))
NETWORK = layout(LINKS, hosts="w e")._replace(conduit=(0, 3, 6))
#: How long traffic may take to return: with a controller, and with none.
PATIENCE_S, PATIENCE_ALONE_S = 40, 5
QUICK_EVENTS, SLOW_EVENTS = 15, 3
#: Each rival's options of Fatewise, or what takes its place.
RIVALS = {
    "floor": partial(Floor, first=WAYS[0], second=WAYS[1]),
    "Fatewise": [],
    "no net": ["--safety-net=0"],
    "disjoint": ["--safety-net=0", "--strategy=suurballe", "--backup=ssr"],
    "Faucet": partial(Faucet, tuned=False),
    "tuned": partial(Faucet, tuned=True),
}


def figures(rival):
    options = [] if callable(rival) else rival
    with RunningLab(LabSpec.of(NETWORK), ["--stable-after=0.2", *options]) as lab:
        if callable(rival):
            lab.controllers[None] = rival(lab)
        found = {"first ping s": f"{first_ping_s(lab):.1f}"}
        lab.start_controller()
        controller, at_w = lab.controller, sorted(lab.spec.topology.links_at["w"])
        controller.wait_until_at_rest(len(NETWORK.links))
        found["rules"] = len(rules(lab))
        for what, weigh in (("memory MB", peak_mb), ("proportional MB", proportional_mb)):
            found[what] = controller.process and weigh(controller.process.pid)
        cuts = SLOW_EVENTS if isinstance(controller, Faucet) else QUICK_EVENTS
        alive = {"patience_s": PATIENCE_S if controller.process else PATIENCE_ALONE_S}
        if not callable(rival):  # the others learn nothing from it
            lost_ms(lab, ["conduit"], 3, **alive)
        found["conduit cut"] = lost_ms(lab, ["conduit"], SLOW_EVENTS, **alive)["near"]
        found |= {f"{end} cut": ms for end, ms in lost_ms(lab, at_w, cuts, **alive).items()}
        found["silent"] = lost_ms(lab, at_w, SLOW_EVENTS, by="silence", **alive)["far"]
        found["restart"] = controller.process and fmean(restart_ms(lab) for _ in range(3))
        dead = {"controller_dead": True, "patience_s": PATIENCE_ALONE_S}
        found["conduit cut, dead"] = lost_ms(lab, ["conduit"], SLOW_EVENTS, **dead)["near"]
        found["far cut, dead"] = lost_ms(lab, at_w, cuts, **dead)["far"]
        return found


def first_ping_s(lab):
    """From the controller's start, with empty switches that connect once it listens."""
    started, (one, other) = time.monotonic(), lab.net.hosts
    lab.controller.start()
    if lab.controller.process:
        wait_for(lambda: ":6653 " in isolation.run("ss", "-ltn"), "the controller to listen")
        lab.connect()
    wait_for(lambda: one.pexec(["ping", "-c1", "-W0.2", other.IP()])[2] == 0, "a ping", 120)
    return time.monotonic() - started


def lost_ms(lab, parts, times, **rules):
    """The mean loss, since a cut costs either about 1 ms or about 10.

    The parts are at w, so they are near for traffic from there, and far for traffic from e.
    """
    drill, losses, turns = Drill(lab, Rules(**rules)), defaultdict(list), cycle(parts)
    while min(len(losses["near"]), len(losses["far"])) < times:
        result = drill.run((next(turns),))
        if result.stranded:
            return {"near": inf, "far": inf}
        for stream in result.streams:
            losses["near" if stream.source == "h1" else "far"].append(stream.lost_ms)
    return {end: fmean(found) for end, found in losses.items()}


def restart_ms(lab):
    stream, back = lab.stream("w", "e"), lab.stream("e", "w", rate_pps=20)
    mark = stream.mark()
    lab.kill_controller()
    lab.start_controller()
    lab.controller.wait_until_at_rest(len(NETWORK.links))
    back_at = stream.mark()
    wait_for(lambda: stream.flows_since(back_at, 0.5), "the traffic", PATIENCE_S)
    loss = stream.loss(mark)
    stream.stop()
    back.stop()
    return loss.lost_ms


def _shown(figure):
    return f"{figure:,.1f}" if isinstance(figure, float) else figure or ""


def main(*wanted):
    install_faucet()
    isolation.enter()
    found = {}
    for name in wanted or RIVALS:
        found[name] = figures(RIVALS[name])
        print(name, found[name], file=sys.stderr, flush=True)
    print("Milliseconds lost, as means; inf is no recovery.")
    rows = [
        (what, *(_shown(each[what]) for each in found.values()))
        for what in next(iter(found.values()))
    ]
    print_table(Table(("", *(f">{name}" for name in found)), rows))
    targets = []
    for what, rival, most in (("far cut", "floor", 1.5), ("memory MB", "tuned", 1.3)):
        if found.keys() >= {"Fatewise", rival}:
            ratio = found["Fatewise"][what] / found[rival][what]
            targets.append((what, f"{ratio:.2f} x {rival}", f"{most} x", ratio <= most))
    report(targets)


if __name__ == "__main__":
    main(*sys.argv[1:])
