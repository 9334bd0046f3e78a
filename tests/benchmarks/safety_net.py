"""What the safety net saves on five real maps, and what it costs a network of 100 switches.

Usage: python -m tests.benchmarks.safety_net [maps] [local] [cost]
"""

import asyncio
import sys
import tempfile
import time
from dataclasses import replace
from itertools import islice, product
from math import dist
from pathlib import Path
from random import Random
from statistics import fmean, median

import networkx as nx
import numpy as np

from controller_app.cli.output import print_table
from controller_app.formats.topology.detect import load_topology
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.planning.inputs import PlanningInput, pairs_of, path_sets_of
from controller_app.planning.survival import failures_of_size, survival_of
from controller_app.planning.wording import Table, percent
from controller_app.routing.settings import Settings
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.benchmarks.scale import converge, start
from tests.emulation import Network
from tests.pipeline.fabrics import by_mac, routed, unrouted, with_net

MAPS = "topozoo/Abilene sndlib/geant topozoo/Geant2012 sndlib/germany50 sndlib/india35"
MOST_STRANDED = {2: 0, 3: 1e-4, 5: 1e-3}
DISCS, RADII = 5000, (0.02, 0.15)  # as shares of the map's diagonal
RUNS, CASES = 3, 1500


def discs(net, random):
    """The links that cross each of many random discs."""
    topology = net.topology
    place = {name: np.array(switch.position) for name, switch in topology.switches.items()}
    low, high = np.min([*place.values()], axis=0), np.max([*place.values()], axis=0)
    one, other = (
        np.array([place[topology.links[k].ends[n]] for k in net.mesh.links]) for n in (0, 1)
    )
    along = other - one
    while True:
        centre = np.array([*map(random.uniform, low, high)])
        part = ((centre - one) * along).sum(1) / np.maximum((along**2).sum(1), 1e-12)
        apart = np.linalg.norm(one + part.clip(0, 1)[:, None] * along - centre, axis=1)
        if hit := np.flatnonzero(apart <= random.uniform(*RADII) * dist(low, high)).tolist():
            yield hit


def on_maps():
    rows = []
    for name in MAPS.split():
        inputs = PlanningInput(load_topology(name), {})
        net = inputs.net(Settings())
        path_sets = path_sets_of(inputs.plan(pairs_of(inputs.topology), Settings()))
        links, regions = range(len(net.mesh.links)), discs(net, Random(1))
        kinds = {size: failures_of_size(net, size) for size in MOST_STRANDED} | {
            "a disc": [next(regions) for _ in range(DISCS)],
            "a switch and a link": [
                [link, *(arc.link for arc in arcs)] for arcs, link in product(net.mesh.arcs, links)
            ],
        }
        for kind, sets in kinds.items():
            found = survival_of(net, path_sets, sets)
            most = MOST_STRANDED.get(kind, found.stranded_by_paths / 10)
            what = f"{name}, {kind}" + " links" * (kind in MOST_STRANDED)
            shares = map(percent, (found.stranded_by_paths, found.stranded))
            survived = " to ".join(map(percent, (found.survived_by_paths, found.survived)))
            yield (
                f"{what}: pairs stranded",
                " to ".join(shares),
                percent(most),
                found.stranded <= most,
            )
            rows.append((what, survived))
    print_table(Table(("", ">failures survived, without and with the net"), rows))


def local_repair():
    """Through the rules themselves. Each failure has a link of the pair's first path."""
    for name in MAPS.split():
        topology = load_topology(name)
        fabric = routed(unrouted(topology, list(topology.switches)), topology=topology)
        tracers = [
            Tracer(with_net(replace(fabric, local_repair=local))[2], fabric.cables)
            for local in (False, True)
        ]
        for size in (1, 2, 5):
            cases = [*islice(failures_of_first_paths(fabric, size), CASES)]
            ratios, lost = [], []
            for tracer in tracers:
                traces = [(tracer.trace(*packet), least) for *packet, least in cases]
                ratios.append(fmean(len(t.crossed) / least for t, least in traces if t.delivered))
                lost.append(sum(not trace.delivered for trace, _ in traces))
            what, measured = f"{name}, {size} down", "{:.2f} to {:.2f}".format(*ratios)
            judged = size < 3 or None
            yield f"{what}: hops", measured, (judged and 1.35) or "", judged and ratios[1] <= 1.35
            yield "lost", "{} to {}".format(*lost), "0" * bool(judged), judged and not lost[1]


def failures_of_first_paths(fabric, size):
    """A frame, its port, the failed links, and the fewest hops that are left."""
    random, cables = Random(size), sorted(fabric.cables)
    while True:
        source, target = random.sample(sorted(by_mac(fabric)), 2)
        ends = by_mac(fabric)[source].dpid, by_mac(fabric)[target].dpid
        failed = {random.choice(fabric.path_sets[min(ends), max(ends)].working[0].hops).cable}
        while len(failed) < size:
            failed.add(random.choice(cables))
        left = nx.Graph(cable.dpids for cable in cables if cable not in failed)
        if {*ends} <= {*left} and nx.has_path(left, *ends):
            least = nx.shortest_path_length(left, *ends)
            yield Frame(source, target), by_mac(fabric)[source], failed, least


async def one_run(layers, folder):
    spec = load_spec("gabriel/100/0")
    network, (source, *_, target) = Network(spec), spec.bridges
    arguments = ["--listen=0", "--http=0", f"--safety-net={layers}", "--stable-after=600"]
    controller = ControllerProcess(Path(folder), arguments)
    ends = {"source": spec.bridge(source), "target": spec.bridge(target)}

    async def until(condition):
        began = time.monotonic()
        while not await asyncio.to_thread(condition):
            await asyncio.sleep(0.1)
        return time.monotonic() - began

    def first_links():
        """Of the paths that the switches have confirmed."""
        if controller.get("status")["links"] < len(spec.topology.links):
            return None
        pairs = controller.get("paths", **ends)["pairs"]
        return pairs and pairs[0]["paths"] and pairs[0]["paths"][0]["links"]

    async def replanned_s():
        link = (await asyncio.to_thread(first_links))[1]
        named = {"-".join(sorted(f"s{p.dpid}" for p in c)): k for k, c in network.cables.items()}
        network.cut(named["-".join(sorted(link.split("-")))])
        return await until(lambda: link not in first_links())

    try:
        await start(controller, network)
        began = time.monotonic()
        found = {"the first paths, s": await until(first_links)}
        await asyncio.sleep(4)  # the net is then being installed
        found["a replan meanwhile, s"] = await replanned_s()
        await converge(controller, network, stale_rules=0)
        found["converged, s"] = time.monotonic() - began
        found["rules"] = sum(len(s.flows) + len(s.groups) for s in network.switches.values())
        found["layers"] = (await asyncio.to_thread(controller.get, "status"))["safety_net"][
            "layers"
        ]
        return found | {"a replan afterwards, s": await replanned_s()}
    finally:
        controller.kill()


def cost():
    runs = {0: [], 8: []}
    for _, layers in product(range(RUNS), runs):
        with tempfile.TemporaryDirectory() as folder:
            runs[layers].append(asyncio.run(one_run(layers, folder)))
    for what in runs[0][0]:
        without, with_net = (median(run[what] for run in each) for each in runs.values())
        measured = f"{without:,.1f} to {with_net:,.1f}" + f", {with_net / (without or 1):.2f} x"
        limit = ("1.4 x", with_net <= 1.4 * without) if what == "rules" else ("", None)
        yield f"100 switches: {what}", measured, *limit


if __name__ == "__main__":
    parts = {"maps": on_maps, "local": local_repair, "cost": cost}
    report([row for part in sys.argv[1:] or parts for row in parts[part]()])
