"""One controller against the size of its network, with emulated switches on loopback.

Usage: python -m tests.benchmarks.scale [SWITCHES...] [OPTIONS OF RUN...]

With no size, 100 and 150 switches beside the last release.
"""

import asyncio
import re
import sys
import tempfile
import time
from collections import Counter
from itertools import combinations, product
from pathlib import Path
from random import Random
from statistics import median

import networkx as nx

from controller_app.cli.output import print_table
from controller_app.pipeline.rules import Table as FlowTable
from controller_app.planning.wording import Table
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import command_of, cpu_s, peak_mb, report
from tests.emulation import Network
from tests.simulation.maps import as_layout

HOSTS_PER_SWITCH = 10
PATIENCE_S = 900
RUNS = 3
#: The pairs that carry traffic, for each switch.
BUSY_PAIRS = 5


async def start(controller, network):
    controller.log.write_text("")
    controller.start()
    listening = r"switches on 127.0.0.1:(\d+).*http://127.0.0.1:(\d+)"
    found = wait_for(lambda: re.search(listening, controller.log.read_text()), "the controller")
    controller.client.address = controller.client.address._replace(port=int(found[2]))
    await network.connect(int(found[1]))


async def converge(controller, network, **counts):
    """The seconds that it takes. Hosts speak until they are known."""
    started = time.monotonic()
    wanted = {"converged": True, "hosts": len(network.host_ports), **counts}.items()
    while not wanted <= (status := await asyncio.to_thread(controller.get, "status")).items():
        assert time.monotonic() - started < PATIENCE_S, status
        if status["hosts"] < len(network.host_ports):
            known = await asyncio.to_thread(controller.get, "hosts")
            network.announce({host["mac"] for host in known["hosts"]})
        await asyncio.sleep(0.25)
    return time.monotonic() - started


def ask_as_a_page_does(controller, seconds):
    """With a pair chosen."""
    switches = controller.get("switches")["switches"]
    pair = {"source": switches[0]["name"], "target": switches[-1]["name"]}
    for second in range(seconds):
        controller.get("trace", **pair)
        if second % 2 == 0:
            for route in ("status", "switches", "links", "hosts", "risks", "reservations"):
                controller.get(route)
            controller.get("events", limit="50")
            controller.get("paths", protected="false", limit="50")
            controller.get("paths", **pair)
        if second % 10 == 0:
            controller.get("timeline", columns="350")
        time.sleep(1)


async def cut(controller, network, link):
    """The seconds until the pairs that it left exposed have new paths, and until all have."""
    started, protected_s = time.monotonic(), None
    network.cut(link)
    while True:
        await asyncio.sleep(0.1)
        status = await asyncio.to_thread(controller.get, "status")
        seconds = time.monotonic() - started
        assert seconds < PATIENCE_S, status
        if status["links_down"] == len(network.down) // 2:
            if not status["repairing"]:
                protected_s = protected_s or seconds
            if status["converged"]:
                await converge(controller, network, stale_rules=0)
                return protected_s, seconds


def of_median_use(network):
    """Three links, by how many shortest ways take them, so that each run cuts the same."""
    graph = nx.Graph((*cable.dpids, {"link": link}) for link, cable in network.cables.items())
    use = nx.edge_betweenness_centrality(graph)
    ranked = [graph.edges[ends]["link"] for ends in sorted(use, key=use.get)]
    return [ranked[len(ranked) // 2 + offset] for offset in (-3, 0, 3)]


async def start_traffic(controller, network):
    """The seconds until its pairs have paths."""
    pairs = Random(0).sample(
        [*combinations(network.switches, 2)], BUSY_PAIRS * len(network.switches)
    )
    started, network.traffic = time.monotonic(), set(pairs)
    while True:
        status = await asyncio.to_thread(controller.get, "status")
        counts = re.findall(r"([\d,]+) pairs with traffic have paths", " ".join(status["notes"]))
        # A first plan may have given paths to a few more, before the whole network was known.
        if status["converged"] and all(int(n.replace(",", "")) >= len(pairs) for n in counts):
            return time.monotonic() - started
        assert time.monotonic() - started < PATIENCE_S, status
        await asyncio.sleep(0.25)


async def reach_each_other(network, started):
    """The seconds until each switch has a flow for each host, and a way to each other switch."""
    for switch in network.switches.values():
        while True:
            flows = Counter(key[0] for key in switch.flows)
            has_hosts = flows[FlowTable.DESTINATION] > len(network.host_ports)
            if has_hosts and flows[FlowTable.ROUTE] >= len(network.switches) - 1:
                break
            await asyncio.sleep(0.1)
    return time.monotonic() - started


async def load_percent(controller, waiting):
    used_s, started = cpu_s(controller.process.pid), time.monotonic()
    await waiting
    return 100 * (cpu_s(controller.process.pid) - used_s) / (time.monotonic() - started)


async def measure(size, folder, version=None, arguments=(), at_length=True, idle_s=10):
    spec = load_spec(f"gabriel/{size}/0")
    layout = as_layout(spec)._replace(hosts=[*spec.bridges] * HOSTS_PER_SWITCH)
    network = Network(LabSpec.of(layout))
    controller = ControllerProcess(Path(folder), ["--listen=0", "--http=0", *arguments])
    controller.command = command_of(version) if version else controller.command
    whole = {"switches": len(layout.switches), "links": len(layout.links)}
    sizes_mb = [0]

    async def weigh():
        while controller.process:  # the safety net's process comes and goes
            sizes_mb.append(peak_mb(controller.process.pid))
            await asyncio.sleep(0.5)

    try:
        started = time.monotonic()
        await start(controller, network)
        weighing = asyncio.create_task(weigh())
        reaching = asyncio.create_task(reach_each_other(network, started))
        await converge(controller, network, **whole)
        found = {"converged, s": time.monotonic() - started}
        found["hosts reach each other, s"] = await reaching
        found["busy pairs have paths, s"] = await start_traffic(controller, network)
        await converge(controller, network, stale_rules=0)
        rules = [len(s.flows) + len(s.groups) for s in network.switches.values()]
        found |= {"rules a switch, mean": sum(rules) / len(rules), "most": max(rules)}
        problems = (await asyncio.to_thread(controller.get, "status"))["problems"]
        found["problems"] = len(problems)
        print(*problems, sep="\n", end="\n" * bool(problems))
        found["idle CPU, %"] = await load_percent(controller, asyncio.sleep(idle_s))
        times_s = [await cut(controller, network, link) for link in of_median_use(network)]
        found["protected again, s"], found["all replanned, s"] = map(
            median, zip(*times_s, strict=True)
        )
        weighing.cancel()
        found["memory, MB"] = max(sizes_mb)
        if not at_length:
            return found

        await asyncio.to_thread(ask_as_a_page_does, controller, 1)  # the first answers cost more
        page = asyncio.to_thread(ask_as_a_page_does, controller, idle_s)
        found["CPU with a page open, %"] = await load_percent(controller, page)
        found["outages"] = (await asyncio.to_thread(controller.get, "history")).count("\n") - 1
        controller.kill()
        started = time.monotonic()
        await start(controller, network)
        await converge(controller, network, **whole)
        return found | {"restarted, s": time.monotonic() - started}
    finally:
        controller.kill()


def run(size, *how, **named):
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(measure(size, folder, *how, **named))


def show(columns):
    names = next(iter(columns.values()))
    rows = [(name, *(f"{found[name]:,.2f}" for found in columns.values())) for name in names]
    print_table(Table(("", *(f">{heading}" for heading in columns)), rows))


def beside_the_release(size, runs, halved):
    found = {"0.2.0": [], "now": []}
    for _, version in product(range(runs), found):
        found[version].append(run(size, version, at_length=halved == "restarted, s"))
    medians = {v: {k: median(r[k] for r in each) for k in each[0]} for v, each in found.items()}
    show(medians)
    ratio = medians["now"][halved] / medians["0.2.0"][halved]
    return f"{size} switches: {halved}", f"{ratio:.2f} x 0.2.0", "0.5 x", ratio <= 0.5


def main(words):
    if sizes := [int(word) for word in words if word.isdigit()]:
        arguments = [word for word in words if not word.isdigit()]
        return show({size: run(size, "now", arguments) for size in sizes})
    return report(
        [beside_the_release(100, RUNS, "converged, s"), beside_the_release(150, 1, "restarted, s")]
    )


if __name__ == "__main__":
    main(sys.argv[1:])
