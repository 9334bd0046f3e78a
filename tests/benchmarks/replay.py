"""Plays timelines of the race simulation on Open vSwitch, and compares the end states.

Each switch's channel passes a relay that delays it.
"""

import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from threading import Lock, Thread

from controller_app.errors import FatewiseError
from mininet_topos.custom import Layout
from mininet_topos.emulation import isolation, ovs
from mininet_topos.emulation.lab import RunningLab, announce
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.measuring import report
from tests.races.ring import Ring
from tests.races.runs import Setup, Timeline, end_state, run
from tests.simulation.scheduler import Scheduler

TIMELINES = {
    "late channels at the start": [
        (0, "lag", 2, 0.4, 0.3, 6),
        (0, "stall", 4, 2.0),
        (5, "cut", 0, 1.5),
        (5.2, "silence", 2, 2, 2.5),
    ],
    "a drain, and a failure in a pause": [
        (0, "lag", 1, 1.5, 0.1, 2),
        (4, "drain", 3),
        (5, "cut", 0, 0.5),
        (7, "pause", 1, 2.0),
        (7.5, "cut", 4, 0.5),
    ],
    "failures behind slow channels": [
        (3, "lag", 1, 3, 3, 6),
        (3, "lag", 3, 0.2, 2, 5),
        (4, "cut", 0, 4),
        (5, "cut", 2, 2.5),
    ],
    # After the start: a link that is cut before it is found has no outage.
    "switches that stall in turn": [
        *((1.5 * number + 1, "stall", number, 2.5) for number in range(1, 6)),
        (6.5, "cut", 3, 6),
    ],
}


def layout_of(timeline):
    """It numbers its ports as the simulation does."""
    network = Ring(Scheduler(), timeline.seed, *timeline.setup[:3])
    links = [tuple(f"s{dpid}" for dpid in cable.dpids) for cable in network.cables.values()]
    hosts = [f"s{port.dpid}" for port in network.hosts.values()]
    return Layout([f"s{dpid}" for dpid in network.switches], links, hosts)


class Relay:
    """Between one switch and the controller. It holds bytes back, and keeps their order."""

    def __init__(self, bridge):
        self.lags_s, self.stalled_until = (0, 0), 0
        self._server = socket.create_server(("127.0.0.1", 0))
        Thread(target=self._accept, daemon=True).start()
        ovs.set_controllers([bridge], [f"tcp:127.0.0.1:{self._server.getsockname()[1]}"])

    def _accept(self):
        while switch := self._server.accept()[0]:
            try:
                controller = socket.create_connection(("127.0.0.1", 6653))
            except OSError:
                switch.close()
                continue
            for way, (source, target) in enumerate(((controller, switch), (switch, controller))):
                target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                held = SimpleQueue()
                Thread(target=self._read, args=(source, way, held), daemon=True).start()
                Thread(target=self._write, args=(target, held), daemon=True).start()

    def _read(self, source, way, held):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                held.put((max(time.monotonic(), self.stalled_until) + self.lags_s[way], data))
        held.put(None)

    def _write(self, target, held):
        with suppress(OSError):
            for due_at, data in iter(held.get, None):
                time.sleep(max(0, due_at - time.monotonic()))
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)


class Replay:
    """Its events are those of `World`, by the same names."""

    def __init__(self, lab):
        self._lab, self._links, self._lock = lab, [*lab.spec.topology.links], Lock()
        self._relays = {
            switch.dpid: Relay(name) for name, switch in lab.spec.topology.switches.items()
        }

    def play(self, events, expected):
        """Returns the end state, once it is as `expected`, or has had a minute to become so."""

        def happen(event):
            time.sleep(event[0])
            getattr(self, event[1])(*event[2:])

        with ThreadPoolExecutor(len(events)) as threads:
            [*threads.map(happen, events)]
        states = []

        def as_expected():
            for host in self._lab.net.hosts:
                announce(host)
            states.append(end_state(self._lab.controller.get))
            return states[-1] == expected

        with suppress(FatewiseError):
            wait_for(as_expected, "the end state", timeout_s=60, every_s=0.3)
        return states[-1]

    def lag(self, switch, down_s, up_s, for_s):
        self._relays[switch].lags_s = down_s, up_s
        time.sleep(for_s)
        self._relays[switch].lags_s = 0, 0

    def stall(self, switch, for_s):
        self._relays[switch].stalled_until = time.monotonic() + for_s
        time.sleep(for_s)

    def cut(self, link, for_s):
        self._fail(self._lab.failures.cut, link, for_s)

    def silence(self, link, ways, for_s):
        assert ways == 2
        self._fail(self._lab.failures.silence, link, for_s)

    def pause(self, _, for_s):
        self._lab.controller.process.send_signal(signal.SIGSTOP)
        time.sleep(for_s)
        self._lab.controller.process.send_signal(signal.SIGCONT)

    def drain(self, switch):
        self._lab.controller.client.request("POST", "drains", {"name": f"s{switch}", "force": True})

    def _fail(self, how, number, for_s):
        link = self._links[number % len(self._links)]
        with self._lock:
            how(link)
        time.sleep(for_s)
        with self._lock:
            self._lab.failures.restore(link)


def compare(seed, name, events):
    timeline = Timeline(seed, Setup(5, 2, 3, 8), events)
    fault, _, simulated = run(timeline)
    with RunningLab(LabSpec.of(layout_of(timeline)), ["--stable-after=1"]) as lab:
        lab.controller.start()
        lab.controller.wait_until_started()
        real = Replay(lab).play(events, simulated)
    if real != simulated:
        print(f"{name}\n  simulated: {fault or simulated}\n  real: {real}")
    return name, "the same" if real == simulated else "differs", "the same", real == simulated


if __name__ == "__main__":
    isolation.enter()
    report([compare(seed, *each) for seed, each in enumerate(TIMELINES.items(), start=1)])
