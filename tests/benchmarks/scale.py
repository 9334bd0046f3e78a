"""One controller against the size of its network, with emulated switches on loopback.

Usage: python -m tests.benchmarks.scale [SWITCHES...]
"""

import asyncio
import re
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from controller_app.cli.output import print_table
from controller_app.planning.wording import Table
from mininet_topos.controller import ControllerProcess
from mininet_topos.sources import load_spec
from mininet_topos.spec import LabSpec
from mininet_topos.waiting import wait_for
from tests.benchmarks.measuring import cpu_s, peak_mb, report
from tests.emulation import Network
from tests.simulation import as_layout

HOSTS_PER_SWITCH = 10
PATIENCE_S = 900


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
    """With a pair chosen. Returns the time that it took."""
    started, switches = time.monotonic(), controller.get("switches")["switches"]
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
    return time.monotonic() - started


async def measure(source, folder, idle_s=5):
    spec = load_spec(source)
    layout = as_layout(spec)._replace(hosts=[*spec.bridges] * HOSTS_PER_SWITCH)
    network = Network(LabSpec.of(layout))
    controller = ControllerProcess(Path(folder), ["--listen=0", "--http=0"])
    whole = {"switches": len(layout.switches), "links": len(layout.links)}
    try:
        started = time.monotonic()
        await start(controller, network)
        await converge(controller, network, **whole)
        found = {"converged s": time.monotonic() - started}
        rules = [len(s.flows) + len(s.groups) for s in network.switches.values()]
        found |= {"rules, mean": sum(rules) / len(rules), "most": max(rules)}
        found["problems"] = len((await asyncio.to_thread(controller.get, "status"))["problems"])
        used_s = cpu_s(controller.process.pid)
        await asyncio.sleep(idle_s)
        found["idle CPU %"] = 100 * (cpu_s(controller.process.pid) - used_s) / idle_s

        await asyncio.to_thread(ask_as_a_page_does, controller, 1)  # the first answers cost more
        used_s = cpu_s(controller.process.pid)
        page_s = await asyncio.to_thread(ask_as_a_page_does, controller, 10)
        found["with a page"] = 100 * (cpu_s(controller.process.pid) - used_s) / page_s

        entered = Counter(
            (switch.dpid, key[11:15])
            for switch in network.switches.values()
            for key in switch.flows
        )
        by_use = sorted(
            network.cables,
            key=lambda k: sum(
                entered[p.dpid, p.number.to_bytes(4, "big")] for p in network.cables[k]
            ),
        )
        network.cut(by_use[len(by_use) // 2])
        found["failure s"] = await converge(controller, network, links_down=1)
        await converge(controller, network, stale_rules=0)
        found["MB"] = peak_mb(controller.process.pid)
        found["outages"] = (await asyncio.to_thread(controller.get, "history")).count("\n") - 1

        controller.kill()
        started = time.monotonic()
        await start(controller, network)
        await converge(controller, network, **whole)
        return found | {"restart s": time.monotonic() - started}
    finally:
        controller.kill()


def main(sizes):
    found = {}
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            found[size] = asyncio.run(measure(f"gabriel/{size}/0", folder))
    rows = [(size, *(f"{value:,.1f}" for value in row.values())) for size, row in found.items()]
    print_table(Table(("switches", *(f">{name}" for name in found[size])), rows))
    if goal := found.get(100):
        seconds, mb = goal["converged s"], goal["MB"]
        ratio = (
            f"{seconds:.0f} s, {seconds / found[sizes[0]]['converged s']:.1f} x {sizes[0]} switches"
        )
        report(
            [
                ("100 switches, 1,000 hosts: converged", ratio, "60 s", seconds <= 60),
                ("100 switches, 1,000 hosts: memory", f"{mb:.0f} MB", "1,000 MB", mb < 1000),
            ]
        )


if __name__ == "__main__":
    main([*map(int, sys.argv[1:])] or [25, 50, 100, 150])
