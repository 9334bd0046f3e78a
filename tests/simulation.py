"""A controller on imaginary switches, in imaginary time. For speed; the lab tests are the proof."""

import csv
from collections import Counter, defaultdict, deque
from functools import partial
from math import inf
from random import Random

from controller_app.availability.timeline import Cause
from controller_app.control.controller import TICK_S, Controller
from controller_app.control.discovery.frames import is_lldp, is_probe
from controller_app.control.discovery.links import PortStatus
from controller_app.control.monitor.loss_estimate import Count
from controller_app.control.operations import Operations
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.state.switch_facts import SwitchFacts
from controller_app.control.view import View
from controller_app.daemon.leader import Leader
from controller_app.daemon.runtime import Runtime
from controller_app.network.wiring import Cable, Port
from controller_app.openflow.channel import Answer
from controller_app.pipeline.difference import AddGroup, SetFlow, after
from controller_app.pipeline.rules import Table, Tables
from controller_app.pipeline.slots import even_slots
from controller_app.web.api import create_api
from controller_app.web.backend import Backend
from controller_app.web.recent_log import RecentLog
from mininet_topos.custom import Layout
from mininet_topos.spec import LabSpec

START = 1_800_000_000.0
VLAN = b"\x81\x00"


def layout(links, hosts):
    ends = [tuple(link.split("-")) for link in links.split()]
    return Layout(list(dict.fromkeys(s for link in ends for s in link)), ends, hosts.split())


#: Three disjoint paths of three links between two switches.
LADDER = layout("w-a1 a1-a2 a2-e w-b1 b1-b2 b2-e w-c1 c1-c2 c2-e", hosts="w e")
#: Ways of two, three and four links from w to e.
UNEQUAL = layout("w-a a-e w-b1 b1-b2 b2-e w-c1 c1-c2 c2-c3 c3-e", hosts="w e")


def cables_of(spec):
    dpid = {name: switch.dpid for name, switch in spec.topology.switches.items()}
    return {
        link.id: Cable.between(*map(Port, map(dpid.get, link.ends), link.ports))
        for link in spec.topology.links.values()
    }


def host_ports_of(spec):
    switches = spec.topology.switches
    return {host: Port(switches[at.switch].dpid, at.port) for host, at in spec.attachments.items()}


def as_layout(spec):
    ends = [link.ends for link in spec.topology.links.values()]
    return Layout([*spec.bridges], ends, [*spec.hosts.values()])


def mac(number):
    return number.to_bytes(6, "big").hex(":")


def broadcast_from(address):
    return b"\xff" * 6 + bytes.fromhex(address.replace(":", "")) + b"\x08\x06" + bytes(28)


class Simulation:
    def __init__(self, layout, connect=True, speed_mbps=10, **options):
        self.speed_mbps = speed_mbps
        self.builds = 0
        self.wire(layout)
        self.delay_s = {}
        self.events, self.token = RecentLog(), None
        self.wires = Wires()
        self.answering = True
        self.now = START
        #: The dpids of the switches that refuse new rules.
        self.refusing = set()
        #: By dpid, how many flows a switch has room for.
        self.most_flows = {}
        #: The ports that have the queue for reserved traffic.
        self.queued = set()
        #: The MAC addresses of the hosts that send nothing. All others keep talking.
        self.silent = set()
        #: Each ordinary bridge, as the set of ports that it joins.
        self.bridges = []
        #: The latest frames that the controller had sent out, each after its port.
        self.sent = deque(maxlen=2000)
        self.released, self.fabrics, self.under_way, self.announced = [], [], [], []
        self.start(Snapshot(), connect, **options)

    def wire(self, layout):
        """A new network, as each run of Mininet makes. Its switches are not connected yet."""
        self.spec = LabSpec.of(layout)
        self.cables = cables_of(self.spec)
        self.host_ports = host_ports_of(self.spec)
        self.ports = {*self.host_ports.values(), *(p for c in self.cables.values() for p in c)}
        self.down = set()
        #: By dpid, each switch's rules. They outlast its connections, and the controller.
        self.tables = defaultdict(Tables)
        self.builds += 1

    def build(self, layout):
        self.wire(layout)
        self.connect(*layout.switches)
        self.converge()

    def exit(self, deleting=False, step_s=TICK_S):
        """As in Mininet: link after link, and then the switches. Ports go down, or are deleted."""
        for ports in (*self.cables.values(), self.host_ports.values()):
            for port in ports:
                self.down.add(port)
                self.controller.port_changed(port, self._status(port), self.now)
                if deleting:
                    self.controller.port_changed(port, None, self.now)
            self.run(step_s)
        for name in self.spec.topology.switches:
            self.disconnect(name)
        self.run(0.2)

    def replug(self, link, switch, number):
        """That end's port is deleted, and is added again under another number."""
        old, new = self.end(link, switch), Port(self.dpid(switch), number)
        self.ports ^= {old, new}
        (far,) = {*self.cables.pop(link)} - {old}
        self.controller.port_changed(old, None, self.now)
        self.run(1)
        self.cables[link] = Cable.between(new, far)
        self.controller.port_changed(new, self._status(new), self.now)

    def plug(self, *ports):
        for port in ports:
            self.ports.add(port)
            self.set_ports(port, up=True)

    def start(self, snapshot, connect=True, **options):
        """A new controller, in the daemon's own loop."""
        self.controller = Controller(
            Options(**options), snapshot, self.now, b"key", announce=self.announced.extend
        )
        self.switches, self._threads = {}, []
        self.under_way.clear()
        self.planner = self.planner_apart = lambda call: call()
        runtime = Runtime(
            now=lambda: self.now,
            spawn=self._threads.append,
            give_way=lambda: None,
            plan=lambda call: self.planner(call),
            plan_apart=lambda call: self.planner_apart(call),
            hurry=lambda: None,
            announce=self.announced.extend,
        )
        self.leader = Leader(self.controller, self.switches, runtime, lambda: None)
        operations = partial(Operations, self.controller, runtime.now)
        backend = Backend(
            self.view,
            operations,
            self._wait,
            self.events,
            lambda: self.token,
            lambda: [*self.leader.stalls()],
            lambda call: call(),
        )
        self.api = create_api(backend).test_client()
        if connect:
            self.connect(*self.spec.topology.switches)
            self.converge()

    def restart(self, away_s, connect=True, **options):
        snapshot = self.controller.snapshot(self.now).closed()
        self.now += away_s
        self.start(snapshot, connect, **options)

    def dpid(self, name):
        return self.spec.topology.switches[name].dpid

    def end(self, link, switch):
        return next(port for port in self.cables[link] if port.dpid == self.dpid(switch))

    def offer(self, source, target, pps):
        self.wires.demands[self.dpid(source), self.dpid(target)] = pps

    def weights(self, source, target):
        return [path["weight"] for path in self.pair(source, target)["paths"]]

    def outages(self):
        return list(csv.DictReader(self.get("history").splitlines()))

    def connect(self, *names):
        for name in names:
            dpid = self.dpid(name)
            ports = {port.number: self._status(port) for port in self.ports if port.dpid == dpid}
            self.switches[dpid] = Switch(self, dpid)
            self.controller.switch_connected(dpid, name, ports, self.now)

    def disconnect(self, name):
        self.switches.pop(self.dpid(name)).open = False
        self.controller.switch_left(self.dpid(name), self.now)

    def set_links(self, *links, up):
        self.set_ports(*(port for link in links for port in self.cables[link]), up=up)

    def set_ports(self, *ports, up):
        for port in ports:
            (self.down.discard if up else self.down.add)(port)
            if port.dpid in self.controller.discovery.connected:
                self.controller.port_changed(port, self._status(port), self.now)

    def outage(self, *links, down_s, then_s):
        self.set_links(*links, up=False)
        self.run(down_s)
        self.set_links(*links, up=True)
        self.run(then_s)

    def send(self, port, frame):
        self.controller.frame_received(port, frame, self.now)

    def announce(self):
        """Host hN has the MAC address N."""
        for number, port in enumerate(self.host_ports.values(), start=1):
            self.send(port, broadcast_from(mac(number)))
        self.run(1)
        return self

    def reserve(self, source, target, mbps, protection="single", port=None):
        asked = {"source": mac(source), "target": mac(target), "mbps": mbps}
        asked |= {"protection": protection, "protocol": port and "udp", "port": port}
        return self.api.post("/api/v1/reservations", json=asked)

    def reservations(self):
        return self.get("reservations")["reservations"]

    def get(self, route, **query):
        response = self.api.get(f"/api/v1/{route}", query_string=query)
        return response.json if response.is_json else response.text

    def pair(self, source, target):
        return self.get("paths", source=source, target=target)["pairs"][0]

    def converge(self):
        for _ in range(400):
            self.run(TICK_S)
            if self.controller.rollout.converged(self.now):
                return
        raise AssertionError("the controller did not converge")

    def run(self, seconds, tick_s=TICK_S):
        for _ in range(round(seconds / tick_s)):
            self.now += tick_s
            self._tick()

    def view(self):
        facts = SwitchFacts("1.5", spreads_udp=True, bundles=True, meters=True)
        connected = dict.fromkeys(self.switches, facts)
        return View(self.controller, self.now, True, connected, [*self.leader.stalls().values()])

    def _tick(self):
        rollout = self.controller.rollout
        self.leader.tick()
        self.wires.carry_traffic(rollout.confirmed or rollout.wanted, TICK_S)
        while self.answering and self.under_way:
            self.under_way.pop(0)()
        while self._threads:
            self._threads.pop(0)()
        if rollout.wanted not in self.fabrics[-1:]:
            self.fabrics.append(rollout.wanted)

    def _wait(self, condition, seconds):
        deadline = self.now + seconds
        while not condition() and self.now < deadline:
            self.run(TICK_S)

    def _status(self, port):
        address = mac(0x02 << 40 | self.builds % 256 << 32 | port.dpid << 8 | port.number)
        return PortStatus(address, Cause.PORT if port in self.down else None, self.speed_mbps)


class Switch:
    """Stands in for a `ConnectedSwitch`. It takes rules at once, and answers later."""

    has_meters, stalled, counter_lag_s = True, False, 0.0

    def __init__(self, sim, dpid):
        self.dpid, self.open, self.errors = dpid, True, []
        self._sim = sim

    @property
    def group_ids(self):
        return {}

    def send_frame(self, number, frame):
        self._sim.sent.append((Port(self.dpid, number), frame))
        self._later(partial(self._carry, Port(self.dpid, number), frame))

    def resubmit(self, number, frame):
        self._sim.released.append((Port(self.dpid, number), frame))

    def echo(self, then):
        self._later(then)

    def count_sent(self, numbers, then):
        sent = self._sim.wires.sent
        self._later(lambda: then({n: sent(Port(self.dpid, n)) for n in numbers}))

    def count_received(self, then, number=None):
        ports = [
            port
            for port in self._sim.ports
            if port.dpid == self.dpid and number in (None, port.number)
        ]
        received = self._sim.wires.received
        self._later(lambda: then({p.number: count for p in ports if (count := received(p))}))

    def survey(self, then):
        egresses = {port.dpid for port in self._sim.host_ports.values()}
        self._later(lambda: then(self._sim.wires.surveyed(self.dpid, egresses)))

    def list_queued_ports(self, then):
        self._later(lambda: then({p.number for p in self._sim.queued if p.dpid == self.dpid}))

    def count_hosts(self, then):
        flows, sim = self._sim.tables[self.dpid].flows, self._sim
        macs = [key.match.eth_src for key in flows if key.table == Table.SOURCE]
        counts = {mac: 0 if mac in sim.silent else int(sim.now * 10) for mac in macs if mac}
        self._later(lambda: then(counts))

    def count_flows(self, then):
        then(len(self._sim.tables[self.dpid].flows))

    def list_rules(self):
        return []

    def rules_unless(self, believed, _):
        return None if (found := self._sim.tables[self.dpid]) == believed else found

    def apply(self, changes, atomic):
        adds = any(isinstance(change, AddGroup | SetFlow) for change in changes)
        tables, room = after(self._sim.tables[self.dpid], changes), self._sim.most_flows
        if adds and (
            self.dpid in self._sim.refusing or len(tables.flows) > room.get(self.dpid, inf)
        ):
            self.errors.append("OFPFMFC_TABLE_FULL(1)")
        else:
            self._sim.tables[self.dpid] = tables
        return Answer(None)

    def wait(self, answer):
        return True

    def _later(self, answer):
        self._sim.under_way.append(lambda: self.open and answer())

    def _bridge(self, port, far, frame):
        sim = self._sim
        sim.wires.carry_probe(port, far, frame)
        mirrors = (key.match for key in sim.tables[far.dpid].flows if key.match.eth_src)
        if frame[12:14] == VLAN and any(m.in_port == far.number and m.eth_dst for m in mirrors):
            far, frame = port, frame[:12] + frame[16:]
        if far.dpid in sim.switches and sim.tables[far.dpid].flows:
            sim.controller.frame_received(far, frame, sim.now)

    def _carry(self, port, frame):
        sim = self._sim
        for ports in (b - sim.down for b in sim.bridges if port in b and not is_lldp(frame)):
            for far in ports - {port} if port in ports and is_probe(frame) else ():
                self._bridge(port, far, frame)
        for link, cable in sim.cables.items():
            far = cable.low if port == cable.high else cable.high
            if port not in cable or port in sim.down or not sim.wires.carry_probe(port, far, frame):
                continue
            if not sim.tables[far.dpid].flows:
                continue
            if frame[12:14] == VLAN:  # to be mirrored
                far, frame = port, frame[:12] + frame[16:]
                sim.wires.carry_probe(port, port, frame)
            if far.dpid in sim.switches:
                delay_s = sim.delay_s.get(link, 0) + sim.wires.queues_s[port]
                sim.controller.frame_received(far, frame, sim.now + delay_s)


class Wires:
    """Traffic as a fluid. Everything is by the port that sends, and in packets a second.

    Each switch brings the counters of its flows and groups up to date in its own time.
    """

    def __init__(self):
        self.demands, self.capacities, self.losses = {}, {}, {}
        self.frame_bytes, self.counts_every_s = 125, 0.5
        #: How long a port's queue can be, and how long each is.
        self.buffer_s, self.queues_s = 0.0, Counter()
        #: The share of all traffic that was lost in the last tick.
        self.lost = 0.0
        self._offered, self._arrived, self._loads = Counter(), Counter(), Counter()
        self._probes = defaultdict(Count)
        self._now, self._counted, self._counted_at = 0, {}, {}
        self._random, self._lags = Random(0), Random(1)

    def sent(self, port):
        return self._count(self._counted.get(port, 0))

    def received(self, port):
        return self._count(self._arrived[port]).plus(self._probes[port])

    def surveyed(self, ingress, egresses):
        return {egress: self.sent((ingress, "to", egress)).octets for egress in egresses}

    def carry_probe(self, port, far, frame):
        if crossed := self._random.random() < self._passes(port):
            self._probes[far] = self._probes[far].plus(Count(1, len(frame)))
        return crossed

    def _count(self, packets):
        return Count(int(packets), int(packets) * self.frame_bytes)

    def _update_counters(self, seconds):
        self._now += seconds
        for dpid in {key[0] for key in self._offered}:
            if self._now >= self._counted_at.get(dpid, 0):
                self._counted_at[dpid] = self._now + self.counts_every_s * self._lags.uniform(
                    0.8, 1
                )
                self._counted |= {key: n for key, n in self._offered.items() if key[0] == dpid}

    def carry_traffic(self, fabric, seconds):
        loads, delivered = Counter(), 0
        for (ingress, egress), demand in self.demands.items():
            working, _ = fabric.path_sets.get(
                (min(ingress, egress), max(ingress, egress)), ((), ())
            )
            slots = fabric.splits.get((ingress, egress), even_slots(len(working) or 1))
            self._offered[ingress, "to", egress] += demand * seconds
            for at, (_, hops) in enumerate(working):
                rate = demand * slots.count(at) / len(slots)
                for near, far in hops if ingress < egress else [h[::-1] for h in hops[::-1]]:
                    loads[near] += rate
                    self._offered[near] += rate * seconds
                    rate *= self._passes(near)
                    self._arrived[far] += rate * seconds
                delivered += rate
        self._loads = loads
        for port, capacity in self.capacities.items():
            grown_s = self.queues_s[port] + seconds * (loads[port] / capacity - 1)
            self.queues_s[port] = min(self.buffer_s, max(0.0, grown_s))
        self._update_counters(seconds)
        self.lost = 1 - delivered / sum(self.demands.values()) if self.demands else 0

    def _passes(self, port):
        fits = min(1, self.capacities.get(port, inf) / (self._loads[port] or 1))
        fits = fits if self.queues_s[port] >= self.buffer_s else 1
        return fits * (1 - self.losses.get(port, 0))
