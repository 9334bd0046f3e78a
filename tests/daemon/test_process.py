"""`fatewise run` as a process, with emulated switches and a stand-in for systemd."""

import asyncio
import json
import resource
import shutil
import socket
import time
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from controller_app.formats.outages.history_json import write_archive
from controller_app.store.sqlite import Store
from mininet_topos.custom import ring
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.scale import converge, start
from tests.emulation import Network
from tests.long_history import timelines

STRATEGY = """
import pathlib, networkx
def choose(graph, source, target, count):
    while pathlib.Path(__file__).with_name("hang").exists():
        pass
    return [networkx.shortest_path(graph, source, target)]
"""
#: With systemd's usual limit of files, less patience, and a loop that a file can stall.
PRELUDE = """
import os, resource, eventlet
resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
from controller_app.daemon import instance, leadership, listener, planner_process
listener.PATIENCE_S, planner_process.USER_CALL_S = 3, 1
def tick(self, tick=leadership.Leadership.tick, usual_s=instance.LOOP_STALL_S):
    while os.path.exists(os.environ["STALL"]):
        instance.LOOP_STALL_S = 0.2
        eventlet.sleep(0.01)
    instance.LOOP_STALL_S = usual_s
    tick(self)
leadership.Leadership.tick = tick
"""
HELLO = bytes.fromhex("0400000800000000")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "mine.py").write_text(STRATEGY)
    arguments = ["--listen=0", "--http=0", f"--strategy={folder}/mine.py:choose"]
    controller, network = ControllerProcess(folder, arguments), Network(LabSpec.of(ring(4)))
    python, _, code = controller.command
    variables = f"NOTIFY_SOCKET=@{folder}", "WATCHDOG_USEC=400000", f"STALL={folder}/stall"
    code = code.replace("import runpy", f"exec({PRELUDE!r}); import runpy")
    controller.command = ["env", *variables, python, "-c", code]
    with closing(asyncio.new_event_loop()) as loop, ExitStack() as stack:
        systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        systemd.bind(f"\0{folder}")
        systemd.setblocking(False)
        stack.callback(controller.kill)

        def meanwhile(function, *arguments):
            """The switches run only in here."""
            return loop.run_until_complete(asyncio.to_thread(function, *arguments))

        loop.run_until_complete(start(controller, network))
        loop.run_until_complete(converge(controller, network, links=4))
        yield SimpleNamespace(**locals())
        assert "Traceback" not in controller.log.read_text()


def health(controller):
    with closing(HTTPConnection(*controller.client.address, timeout=60)) as connection:
        connection.request("GET", "/healthz")
        response = connection.getresponse()
        return response.status, json.load(response)


def fed(systemd):
    messages = set()
    with suppress(BlockingIOError):
        while True:
            messages.add(systemd.recv(100))
    return messages


def problems(controller):
    return " ".join(controller.get("status")["problems"])


def test_idle_and_slow_connections_lock_nobody_out_and_time_out(running):
    controller = running.controller
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    openflow = next(iter(running.network.switches.values()))._transport.get_extra_info("peername")

    def flood():
        with ExitStack() as stack:
            idle = [
                stack.enter_context(socket.create_connection(address, timeout=60))
                for address in (controller.client.address, openflow)
                for _ in range(1024)
            ]
            idle[1023].sendall(b"GET /healthz HTTP/1.1\r\nHo")
            idle[-1].sendall(HELLO)
            assert health(controller) == (200, {"ok": True})
            with socket.create_connection(openflow, timeout=60) as switch:
                switch.sendall(HELLO)
                assert switch.recv(2)[1] == HELLO[1]
            for connection in idle:
                while connection.recv(1000):
                    pass

    running.meanwhile(flood)
    assert problems(controller) == ""
    assert "disconnected" not in controller.log.read_text()


def test_a_strategy_that_never_returns_is_named_and_its_plan_is_made_again(running):
    controller, systemd = running.controller, running.systemd
    assert fed(systemd) == {b"WATCHDOG=1"}
    (running.folder / "hang").touch()
    running.network.cut("s1-s2")

    def hang():
        wait_for(lambda: health(controller)[0] == 503, "the planner's stall")
        fed(systemd)
        time.sleep(0.3)  # three times as long as between two feedings
        assert not fed(systemd)
        assert health(controller) == (503, {"ok": False, "stalled": ["planner"]})
        assert "mine.py:choose, from s1 to s2, did not return" in problems(controller)
        (running.folder / "hang").unlink()
        controller.wait_until_converged(links_down=1)
        wait_for(lambda: fed(systemd), "the watchdog to be fed")

    running.meanwhile(hang)
    (pair,) = controller.get("paths", source="s1", target="s2")["pairs"]
    assert pair["paths"][0]["switches"] == ["s1", "s4", "s3", "s2"]
    assert (health(controller)[0], problems(controller)) == (200, "")


def test_a_stalled_loop_is_reported(running):
    controller = running.controller
    (running.folder / "stall").touch()
    running.meanwhile(wait_for, lambda: health(controller)[0] == 503, "the loop's stall")
    assert health(controller)[1]["stalled"] == ["loop"]
    assert "the main loop has stalled" in problems(controller)
    (running.folder / "stall").unlink()
    running.meanwhile(wait_for, lambda: health(controller)[0] == 200, "the loop to go on")


def test_a_long_import_is_stored_again_when_the_state_folder_is_deleted(running):
    controller, now = running.controller, time.time()
    long = timelines(running.network.cables.values(), 2000, now - 3600)
    archive = json.loads("".join(write_archive({(str(c),) * 2: long[c] for c in long}, {}, now)))
    answer = running.meanwhile(controller.client.request, "POST", "history", archive)
    assert answer == {"outages": 2000}
    controller.state.rename(running.folder / "deleted")
    shutil.rmtree(running.folder / "deleted")
    notice = "fatewise.sqlite: it was deleted or moved"
    running.meanwhile(wait_for, lambda: notice in problems(controller), "the next save")
    controller.kill()
    with closing(Store(controller.state)) as store:
        assert len(store.remembered.fabric.hosts) == 4
        for cable, spans in long.items():
            assert store.remembered.timelines[cable][1 : len(spans) - 1] == spans[1:-1]
