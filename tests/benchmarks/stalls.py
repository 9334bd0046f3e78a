"""How long requests and replans stop the loop, with a long history, on emulated switches.

/healthz is asked without a pause. A stall is the most processor time that the controller uses
before it answers, so other programs on the machine do not count. It is to be less than a tick.

Usage: python -m tests.benchmarks.stalls [OUTAGES] [TOPOLOGY]
"""

import asyncio
import json
import re
import sys
import tempfile
import time
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from multiprocessing import Event, Process, Value
from pathlib import Path

from controller_app.control.controller import TICK_S
from controller_app.formats.outages.history_json import write_archive
from controller_app.formats.outages.writer import iso_time
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.topologies.sources import load_spec
from tests.benchmarks.measuring import report
from tests.benchmarks.scale import converge, start
from tests.emulation import Network
from tests.long_history import timelines

TARGET_MS = round(1000 * TICK_S)


def ask(address, path, body=None, kind="application/json", method=None):
    with closing(HTTPConnection(*address, timeout=300)) as connection:
        connection.request(
            method or ("POST" if body else "GET"), path, body, {"Content-Type": kind}
        )
        response = connection.getresponse()
        data = response.read()
    assert response.status < 300, data
    return data


def processor_s(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


def watch(address, pid, longest_s, over):
    while not over.wait(0.002):
        before_s = processor_s(pid)
        ask(address, "/healthz")
        longest_s.value = max(longest_s.value, processor_s(pid) - before_s)


async def measure(outages, source, folder):
    spec = load_spec(source)
    network, controller = Network(spec), ControllerProcess(folder, ["--listen=0", "--http=0"])
    long = timelines(network.cables.values(), outages, imported_at := time.time() - 60)
    archive = "".join(write_archive({(str(c),) * 2: s for c, s in long.items()}, {}, time.time()))
    rows, longest_s, over = [], Value("d"), Event()

    async def timed(what, action):
        await converge(controller, network)
        longest_s.value, started = 0, time.monotonic()
        answer = await action
        took = f"{time.monotonic() - started:.2f} s"
        await asyncio.sleep(0.2)
        size = f", {len(answer) / 1000:,.0f} kB" if isinstance(answer, bytes) else ""
        stall_ms = 1000 * longest_s.value
        rows.append(
            (f"{what} ({took}{size})", f"{stall_ms:.0f} ms", TARGET_MS, stall_ms < TARGET_MS)
        )
        return answer

    async def fail():
        network.cut(next(iter(network.cables)))
        await converge(controller, network, links_down=1)

    async def planning_s():
        text = (await request("/metrics")).decode()
        return float(re.search(r"replan_seconds_sum (\S+)", text)[1])

    try:
        await start(controller, network)
        await converge(controller, network, links=len(network.cables))
        request = partial(asyncio.to_thread, ask, controller.client.address)
        watched = controller.client.address, controller.process.pid
        Process(target=watch, args=(*watched, longest_s, over)).start()
        await timed("idle", asyncio.sleep(1))
        await timed("import", request("/api/v1/history", archive.encode()))
        one, *_, other = (each["name"] for each in controller.get("switches")["switches"])
        pair, answers = f"paths?source={one}&target={other}", {}
        link, *_ = links = [each["id"] for each in controller.get("links")["links"]]
        for route in (
            *("history", "history?format=json", "timeline", "status", "links", "risks", "paths"),
            *("backup", "events", "hosts"),
            *(pair, pair.replace("paths", "trace"), f"whatif?fail={link}"),
        ):
            answers[route] = await timed(route, request(f"/api/v1/{route}"))
        await timed("metrics", request("/metrics"))
        await timed(
            "import of the export", request("/api/v1/history", answers["history?format=json"])
        )
        await timed("the same as CSV", request("/api/v1/history", answers["history"], "text/csv"))
        before_s = await planning_s()
        await timed("a failure", fail())
        rows.append(("its replan", f"{await planning_s() - before_s:.2f} s", "", None))
        drain = json.dumps({"name": links[-1], "force": True})
        await timed("a drain", request("/api/v1/drains", drain))
        ever = {"names": links, "since": iso_time(0), "until": iso_time(imported_at)}
        await timed("all outages as maintenance", request("/api/v1/maintenance", json.dumps(ever)))
        (down,) = (k["id"] for k in controller.get("links")["links"] if k["state"] == "down")
        await timed("forgetting a link", request(f"/api/v1/gone/{down}", method="DELETE"))
    finally:
        over.set()
        await asyncio.sleep(0.2)
        controller.kill()
    return rows


def main(outages=100_000, source="topozoo/Abilene"):
    with tempfile.TemporaryDirectory() as folder:
        report(asyncio.run(measure(int(outages), source, Path(folder))))


if __name__ == "__main__":
    main(*sys.argv[1:])
