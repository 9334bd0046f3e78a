"""Fatewise beside Faucet, OSPF, spanning tree and static rules, on the same network by the drill.

Usage: python -m tests.benchmarks.side_by_side [Geant2012] [RIVAL...]

OSPF needs Debian's `frr`.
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
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import peak_mb, proportional_mb, report
from tests.benchmarks.protocols import BFD_MS, Ospf, SpanningTree
from tests.benchmarks.rivals import Faucet, Floor, install_faucet, two_ways
from tests.lab.wire import rules
from tests.simulation.maps import as_layout, layout

#: Four ways from w to e. The three short ones leave w in one conduit.
WAYS = [["w", *inner.split(), "e"] for inner in ("a1 a2", "b1 b2", "c1 c2", "d1 d2 d3")]
LINKS = " ".join(f"{a}-{b}" for way in WAYS for a, b in pairwise(way))
NETWORK = layout(LINKS, hosts="w e")._replace(conduit=(0, 3, 6))
#: How long traffic may take to return: with a controller, and with none.
PATIENCE_S, PATIENCE_ALONE_S = 40, 5
QUICK_EVENTS, SLOW_EVENTS = 15, 3


#: Each rival's options of Fatewise, or what takes its place.
RIVALS = {
    "floor": lambda lab: Floor(lab, *two_ways(lab.spec)),
    "Fatewise": [],
    "BFD": [],
    "no net": ["--safety-net=0"],
    "disjoint": ["--safety-net=0", "--strategy=suurballe", "--backup=ssr"],
    "OSPF": Ospf,
    "RSTP": SpanningTree,
    "Faucet": partial(Faucet, tuned=False),
    "tuned": partial(Faucet, tuned=True),
}
LABS = {"BFD": {"bfd_ms": BFD_MS}, "OSPF": {"separate": True}}


def figures(spec, name):
    rival = RIVALS[name]
    options = ["--stable-after=0.2", *([] if callable(rival) else rival)]
    with RunningLab(spec, options, **LABS.get(name, {})) as lab:
        if callable(rival):
            lab.controllers[None] = rival(lab)
        found = {"first ping s": f"{first_ping_s(lab):.1f}"}
        lab.start_controller()
        controller = lab.controller
        controller.wait_until_at_rest(len(spec.topology.links))
        found["rules"] = len(rules(lab))
        pids = [controller.process.pid] if controller.process else controller.pids
        for what, weigh in (("memory MB", peak_mb), ("proportional MB", proportional_mb)):
            found[what] = sum(map(weigh, pids))
        return found | losses_ms(lab, learns=not callable(rival))


def losses_ms(lab, learns):
    controller, spec, found = lab.controller, lab.spec, {}
    at_first, conduit = sorted(spec.topology.links_at[spec.hosts["h1"]]), [*spec.topology.risks]
    cuts = SLOW_EVENTS if isinstance(controller, Faucet) else QUICK_EVENTS
    alive = {"patience_s": PATIENCE_ALONE_S if isinstance(controller, Floor) else PATIENCE_S}
    dead = {"controller_dead": True, "patience_s": PATIENCE_ALONE_S}
    if conduit:
        if learns:
            lost_ms(lab, conduit, 3, **alive)
        found["conduit cut"] = lost_ms(lab, conduit, SLOW_EVENTS, **alive)["near"]
    found |= {f"{end} cut": ms for end, ms in lost_ms(lab, at_first, cuts, **alive).items()}
    found["silent"] = lost_ms(lab, at_first, SLOW_EVENTS, by="silence", **alive)["far"]
    if controller.process:
        found["restart"] = fmean(restart_ms(lab) for _ in range(3))
        if conduit:
            found["conduit cut, dead"] = lost_ms(lab, conduit, SLOW_EVENTS, **dead)["near"]
        found["far cut, dead"] = lost_ms(lab, at_first, cuts, **dead)["far"]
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

    The parts are at h1's switch, so they are near for its traffic, and far for that of h2.
    """
    drill, losses, turns = Drill(lab, Rules(**rules)), defaultdict(list), cycle(parts)
    while min(len(losses["near"]), len(losses["far"])) < times:
        result = drill.run((next(turns),))
        if result.stranded or drill.unreachable:
            return {"near": inf, "far": inf}
        for stream in result.streams:
            losses["near" if stream.source == "h1" else "far"].append(stream.lost_ms)
    return {end: fmean(found) for end, found in losses.items()}


def restart_ms(lab):
    stream, back = lab.stream("h1", "h2"), lab.stream("h2", "h1", rate_pps=20)
    mark = stream.mark()
    lab.kill_controller()
    lab.start_controller()
    lab.controller.wait_until_at_rest(len(lab.spec.topology.links))
    back_at = stream.mark()
    wait_for(lambda: stream.flows_since(back_at, 0.5), "the traffic", PATIENCE_S)
    loss = stream.loss(mark)
    stream.stop()
    back.stop()
    return loss.lost_ms


def _shown(figure):
    return f"{figure:,.1f}" if isinstance(figure, float) else figure or ""


def main(*words):
    wanted = [word for word in words if word != "Geant2012"] or RIVALS
    if {"Faucet", "tuned"}.intersection(wanted):
        install_faucet()
    network = NETWORK
    if "Geant2012" in words:
        network = as_layout(load_spec("topozoo/Geant2012"))._replace(hosts=["PT", "EE"])
    isolation.enter()
    found = {}
    for name in wanted:
        found[name] = figures(LabSpec.of(network), name)
        print(name, found[name], file=sys.stderr, flush=True)
    print("Milliseconds lost, as means; inf is no recovery.")
    rows = [
        (what, *(_shown(each.get(what)) for each in found.values()))
        for what in max(found.values(), key=len)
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
