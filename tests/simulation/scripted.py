"""The simulation as a test steps it: one controller, and channels with no delay."""

import csv
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from random import Random
from threading import current_thread
from types import SimpleNamespace

from controller_app.control.controller import TICK_S
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.network.wiring import Cable, Port
from controller_app.web.api import create_api
from mininet_topos.topologies.spec import LabSpec
from tests.simulation.hosts import Stack
from tests.simulation.machine import Connection, Imaginary, Machine
from tests.simulation.maps import START, broadcast_from, cables_of, host_ports_of, mac
from tests.simulation.network import FaultError, Network
from tests.simulation.scheduler import Scheduler

#: A green thread is bound to a real one, and a test may call from several, through a socket.
_THREAD = ThreadPoolExecutor(1, "simulation")
#: Those that are not closed. Python cannot collect their green threads.
OPEN = []


def _in_its_thread(call):
    return _THREAD.submit(call).result()


def _step(method):
    """The method runs inside the simulation, and so does all that follows from it at once."""

    @wraps(method)
    def stepped(self, *arguments, **named):
        if current_thread().name.startswith("simulation"):
            return method(self, *arguments, **named)

        def inside():
            with self._imaginary:
                self.follow_cables()
                result = method(self, *arguments, **named)
                self.scheduler.run(0)
            if self.faults:
                raise FaultError(self.faults[0])
            return result

        return _in_its_thread(inside)

    return stepped


class Simulation(Network):
    """A network with its controller. Between steps, a test may change the network's fields."""

    def __init__(self, layout, connect=True, speed_mbps=10, started_at=START, **options):
        super().__init__(scheduler := _in_its_thread(Scheduler), speed_mbps=speed_mbps)
        self._system_clock = lambda: started_at + scheduler.now
        self._imaginary = Imaginary(scheduler, self._system_clock, seed=0)
        #: Each fabric that was wanted, and the events for other apps.
        self.fabrics, self.announced = [], []
        self.token, self._answering = None, True
        #: Unless a test sets this, all that the audit finds is a false alarm.
        self.is_set_up_wrong = False
        planner = SimpleNamespace(
            trouble=None,
            call=lambda work: self.planner(work),
            call_apart=lambda work: self.planner_apart(work),
        )
        self.machine = Machine(scheduler, planner, self.announced.extend)
        #: The hosts that answer.
        self.stacks = []
        self.left = lambda port, data: [stack.take(port, data) for stack in self.stacks]
        OPEN.append(self)
        self.wire(layout)
        self.start(Snapshot(), connect, **options)

    @_step
    def close(self):
        OPEN.remove(self)
        self._stop()
        self.scheduler.process.end_threads()
        self.scheduler.clear()
        self.faults.clear()

    # The network

    @_step
    def wire(self, layout):
        """A new network, as each run of Mininet makes. Its switches are not connected yet."""
        self._drop_connections()
        self.tear_down()
        self.spec = spec = LabSpec.of(layout)
        for name, switch in spec.topology.switches.items():
            self.add_switch(switch.dpid, name, Random(name))
        self.cables, self.host_ports = cables_of(spec), host_ports_of(spec)
        self.ports = {*self.host_ports.values(), *(p for c in self.cables.values() for p in c)}

    def build(self, layout):
        self.wire(layout)
        self.connect(*layout.switches)
        self.converge()

    def exit(self, deleting=False, step_s=TICK_S):
        """As in Mininet: link after link, and then the switches. Ports go down, or are deleted."""
        for ports in (*self.cables.values(), self.host_ports.values()):
            for port in ports:
                self.set_ports(port, up=False)
                self.delete_ports(*[port] * deleting)
            self.run(step_s)
        for name in self.spec.topology.switches:
            self.disconnect(name)
        self.run(0.2)

    def dpid(self, name):
        return self.spec.topology.switches[name].dpid

    def switch(self, name):
        return self.switches[self.dpid(name)]

    def end(self, link, switch):
        return next(port for port in self.cables[link] if port.dpid == self.dpid(switch))

    @property
    def tables(self):
        """By dpid, each switch's rules."""
        return {dpid: switch.tables.frozen() for dpid, switch in self.switches.items()}

    @_step
    def connect(self, *names):
        for switch in map(self.switch, names):
            self.scheduler.spawn(switch.serve, Connection(switch, self.machine))

    @_step
    def disconnect(self, name):
        for connection in [*self.switch(name).connections]:
            connection.drop()

    @property
    def connected(self):
        return {dpid for dpid, switch in self.switches.items() if switch.connections}

    @property
    def answering(self):
        """While it is False, what the controller sends stays in the channels."""
        return self._answering

    @answering.setter
    @_step
    def answering(self, answering):
        self._answering = answering
        for connection in self.machine.connections:
            connection.down.release() if answering else connection.down.hold()

    @_step
    def set_ports(self, *ports, up):
        """A port that its switch does not have is added."""
        for port in ports:
            if up == (port in self.down):
                self.set_down([port], -1 if up else 1)
            if port not in self.ports:
                self.add_port(port)

    def plug(self, *ports):
        self.set_ports(*ports, up=True)

    @_step
    def delete_ports(self, *ports):
        self.set_deleted(ports, 1)

    def replug(self, link, switch, number):
        """That end's port is deleted, and is added again under another number."""
        old, new = self.end(link, switch), Port(self.dpid(switch), number)
        (far,) = {*self.cables.pop(link)} - {old}
        self.delete_ports(old)
        self.run(1)
        self.cables[link] = Cable.between(new, far)
        self.plug(new)

    def set_links(self, *links, up):
        self.set_ports(*(port for link in links for port in self.cables[link]), up=up)

    def outage(self, *links, down_s, then_s):
        self.set_links(*links, up=False)
        self.run(down_s)
        self.set_links(*links, up=True)
        self.run(then_s)

    @_step
    def send(self, port, frame):
        """The switch reports that the frame has come in there, whatever its rules say."""
        self.switches[port.dpid].packet_in(port, frame)

    @_step
    def arrive_now(self, port, frame):
        """The frame comes in there, and meets the switch's rules."""
        self.arrive(port, frame)

    def announce(self):
        """Host hN has the MAC address N."""
        for number, port in enumerate(self.host_ports.values(), start=1):
            self.send(port, broadcast_from(mac(number)))
        self.run(1)
        return self

    def add_host(self, port, address, ip, tag=None, mtu=1500):
        """One that answers ARP at this port, until it is taken out of `self.stacks`."""
        self.stacks.append(stack := Stack(self, port, address, ip, tag, mtu))
        self.speak(stack)
        return stack

    @_step
    def speak(self, stack):
        stack.announce()

    def offer(self, source, target, pps):
        self.wires.demands[self.dpid(source), self.dpid(target)] = pps

    # The controller

    @property
    def controller(self):
        return self.machine.instance.leadership.controller

    @property
    def leader(self):
        return self.machine.instance.leadership.leader

    @_step
    def start(self, snapshot, connect=True, **options):
        """A new process, whose store has this snapshot."""
        self._stop()
        machine, self.planner = self.machine, lambda work: work()
        self.planner_apart = self.planner
        store = SimpleNamespace(remembered=snapshot, save=lambda *_: None, take_notice=lambda: None)
        machine.new_process(self._system_clock())
        boot = partial(machine.boot, Options(**options), store, token=lambda: self.token)
        machine.process.run(boot)
        self.api, application = machine.api, machine.api.application.wsgi_app
        self.api.application.wsgi_app = lambda *request: self._ask(lambda: [*application(*request)])
        if connect:
            self.connect(*self.spec.topology.switches)
            self.converge()

    def restart(self, away_s, connect=True, **options):
        snapshot = self.controller.snapshot(self.now).closed()
        self._stop()
        self.now += away_s
        self.start(snapshot, connect, **options)

    @property
    def now(self):
        """To set it pauses the controller's loop until then."""
        return self.machine.process.offset_s + self.scheduler.now

    @now.setter
    @_step
    def now(self, time):
        self.scheduler.run(time - self.now)

    @_step
    def run(self, seconds, tick_s=TICK_S):
        for _ in range(round(seconds / tick_s)):
            self.scheduler.run(tick_s)
            self._tick()

    @_step
    def converge(self):
        for _ in range(400):
            self.run(TICK_S)
            if self.controller.rollout.converged(self.now):
                return
        raise AssertionError("the controller did not converge")

    # Its API

    def get(self, route, **query):
        response = self.api.get(f"/api/v1/{route}", query_string=query)
        return response.json if response.is_json else response.text

    def view(self):
        return self._ask(self.machine.instance._last_view)

    @_step
    def beside(self, client):
        """Calls `client` with an API of its own, in a thread that goes on while the test steps."""
        api = create_api(self.machine.instance.backend(lambda: None))
        self.machine.process.spawn(client, api.test_client())

    def pair(self, source, target):
        return self.get("paths", source=source, target=target)["pairs"][0]

    def weights(self, source, target):
        return [path["weight"] for path in self.pair(source, target)["paths"]]

    def outages(self):
        return list(csv.DictReader(self.get("history").splitlines()))

    def reserve(self, source, target, mbps, protection="single", port=None):
        asked = {"source": mac(source), "target": mac(target), "mbps": mbps}
        asked |= {"protection": protection, "protocol": port and "udp", "port": port}
        return self.api.post("/api/v1/reservations", json=asked)

    def reservations(self):
        return self.get("reservations")["reservations"]

    def _tick(self, carried_s=TICK_S):
        rollout = self.controller.rollout
        self.machine.process.run(self.machine.instance.tick)
        if carried_s:
            self.wires.carry_traffic(rollout.confirmed or rollout.wanted, carried_s)
        self.scheduler.run(0)
        for finding in () if self.is_set_up_wrong else self.controller.audit.findings:
            self.fault(f"a false alarm: {finding.text}")
        if rollout.wanted not in self.fabrics[-1:]:
            self.fabrics.append(rollout.wanted)

    @_step
    def _ask(self, call):
        """In a thread of the daemon's. Its first tick, and any that is hurried, takes no time."""
        instance, answers = self.machine.instance, []
        if self.controller._inputs:  # what the test has just done
            self._tick(0)
        instance._last.view = None  # the test may have changed a stage
        self.machine.process.spawn(lambda: answers.append(call()))
        self.scheduler.run(0)
        instance._due.set()
        while not answers:
            wait_s = 0 if instance._due.is_set() else TICK_S
            instance._due.clear()
            self.scheduler.run(wait_s)
            self._tick(wait_s)
        return answers[0]

    def _drop_connections(self):
        for switch in self.switches.values():
            for connection in [*switch.connections]:
                connection.drop()
        self.scheduler.run(0)

    @_step
    def _stop(self):
        if self.machine.instance:
            self.machine.die()
            self._drop_connections()
