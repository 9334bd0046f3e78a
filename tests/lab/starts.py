"""One start of a user's own Mininet against the installed command, and what went wrong in it."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from controller_app.errors import FatewiseError
from controller_app.formats.topology.detect import load_topology
from mininet_topos.emulation import ovs
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for

MESH = [*combinations(range(1, 7), 2)]
LATEST_S = 0.15


class Start(NamedTuple):
    faults: list[str]
    #: From when Mininet had started the switches.
    converged_s: float


def links_of(name):
    """By the numbers of their switches."""
    topology = load_topology(name)
    numbers = {switch: number for number, switch in enumerate(topology.switches, start=1)}
    return [tuple(numbers[end] for end in link.ends) for link in topology.links.values()]


@contextmanager
def both_cores_busy():
    with ExitStack() as stack:
        for _ in range(2):
            spinning = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.enter_context(spinning)
            stack.callback(spinning.kill)
        yield


class PlainMininet(ExitStack):
    """Every switch has a host, and every fifth host broadcasts from the first moment."""

    def __init__(self, links, random=None):
        """With `random`, the switches connect one by one, in any order."""
        super().__init__()
        self.switches = max(map(max, links))
        late = random.sample(range(1, self.switches + 1), self.switches) if random else ()
        script = Path(__file__).with_name("plain_mininet.py")
        self._process = self.enter_context(
            subprocess.Popen(
                ["/usr/bin/python3", "-I", script],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        )
        network = {
            "switches": self.switches,
            "links": links,
            "late_s": [(number, random.uniform(0, LATEST_S)) for number in late],
            "datapath": "kernel" if ovs.has_kernel_datapath() else "user",
        }
        self.macs = {*self.ask(json.dumps(network))}

    def ask(self, line):
        print(line, file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def pings(self, source, target):
        return "1 received" in self.ask(f"h{source} ping -c1 -w10 10.0.0.{target}")


def start_once(command, links, random=None, watch_s=0.0, timeout_s=120.0):
    """It is watched for `watch_s` after it has converged. Then a link is cut with no controller."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir="/run")))
        stack.enter_context(ovs.private_open_vswitch(folder))
        controller = ControllerProcess(folder, [])
        controller.command = [command]
        controller.start()
        stack.callback(controller.kill)
        controller.wait_until_started()
        net = stack.enter_context(PlainMininet(links, random))
        faults, started = set(), time.monotonic()

        def converged():
            status = controller.get("status")
            ghosts = {host["mac"] for host in controller.get("hosts")["hosts"]} - net.macs
            # Until a late switch connects, nothing tells its interfaces' frames from a host's.
            if not random or status["switches"] == net.switches:
                faults.update(f"ghost host {mac}" for mac in ghosts)
            faults.update(text for text in status["problems"] if "blocked" in text)
            found = status["converged"], status["switches"], status["links"]
            return found == (True, net.switches, len(links))

        try:
            wait_for(converged, "all links", timeout_s, every_s=0.1)
            converged_s = time.monotonic() - started
            while time.monotonic() < started + converged_s + watch_s:
                converged()
                time.sleep(0.1)
            faults.update(_faults_of_a_cut(controller, net, links[0], converged))
        except FatewiseError as error:
            converged_s = time.monotonic() - started
            faults.add(str(error))
        log = controller.log.read_text()
        faults.update(
            line for line in log.splitlines() if "is retired" in line or "is down" in line
        )
        if faults:
            print(log[-5000:])
        return Start(sorted(faults), converged_s)


def _faults_of_a_cut(controller, net, link, converged):
    one, other = link
    if not net.pings(one, other):
        yield f"h{one} does not reach h{other}"
    wait_for(converged, "the hosts' rules", every_s=0.1)
    yield from (f"outage {row}" for row in controller.get("history").splitlines()[1:])
    name = f"s{min(link)}-s{max(link)}"
    (found,) = (each for each in controller.get("links")["links"] if each["id"] == name)
    controller.kill()
    net.ask(f"s{min(link)} ip link set s{min(link)}-eth{found['ports'][0]} down")
    if not net.pings(one, other):
        yield f"h{one} does not reach h{other} with {name} cut and the controller dead"
