"""A controller on imaginary switches, in imaginary time. For speed; the lab tests are the proof."""

from controller_app.control.controller import TICK_S, Controller
from controller_app.control.discovery import PortStatus
from controller_app.control.memory import Memory
from controller_app.control.options import Options
from controller_app.control.replan import replan
from controller_app.network.wiring import Cable, Port
from controller_app.web.api import create_api
from mininet_topos.blueprint import Blueprint
from mininet_topos.custom import Layout

START = 1_800_000_000.0


def layout(links, hosts):
    ends = [tuple(link.split("-")) for link in links.split()]
    return Layout(list(dict.fromkeys(s for link in ends for s in link)), ends, hosts.split())


#: Three disjoint paths of three links between two switches.
LADDER = layout("w-a1 a1-a2 a2-e w-b1 b1-b2 b2-e w-c1 c1-c2 c2-e", hosts="w e")


def cables_of(blueprint):
    dpid = {name: switch.dpid for name, switch in blueprint.topology.switches.items()}
    return {
        link.id: Cable.between(*map(Port, map(dpid.get, link.ends), link.ports))
        for link in blueprint.topology.links.values()
    }


def host_ports_of(blueprint):
    dpids = (blueprint.topology.switches[name].dpid for name in blueprint.layout.hosts)
    return dict(zip(blueprint.hosts, map(Port, dpids, blueprint.layout.ports()[1]), strict=True))


def mac(number):
    return number.to_bytes(6, "big").hex(":")


def broadcast_from(address):
    return b"\xff" * 6 + bytes.fromhex(address.replace(":", "")) + b"\x08\x06" + bytes(28)


class Simulation:
    def __init__(self, layout, connect=True, **options):
        self.blueprint = Blueprint.of(layout)
        self.cables = cables_of(self.blueprint)
        self.host_ports = host_ports_of(self.blueprint)
        self.ports = {*self.host_ports.values(), *(p for c in self.cables.values() for p in c)}
        self.down = set()
        self.delay_s = {}
        self.answering = True
        self.now = START
        self.released, self.fabrics = [], []
        self.start(Memory(), connect, **options)

    def start(self, memory, connect=True, **options):
        self.controller = Controller(Options(**options), memory, self.now, b"key")
        self.api = create_api(self.controller, lambda: self.now).test_client()
        self._under_way = []
        if connect:
            self.connect(*self.blueprint.topology.switches)
            self.converge()

    def connect(self, *names):
        for name in names:
            dpid = self.blueprint.topology.switches[name].dpid
            ports = {port.number: self._status(port) for port in self.ports if port.dpid == dpid}
            self.controller.switch_connected(dpid, name, ports, self.now)

    def disconnect(self, name):
        self.controller.switch_left(self.blueprint.topology.switches[name].dpid, self.now)

    def set_links(self, *links, up):
        for port in (port for link in links for port in self.cables[link]):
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

    def get(self, route, **query):
        response = self.api.get(f"/api/v1/{route}", query_string=query)
        return response.json if response.is_json else response.text

    def pair(self, source, target):
        return self.get("paths", source=source, target=target)["pairs"][0]

    def converge(self):
        for _ in range(400):
            self.run(TICK_S)
            if self.controller.converged(self.now):
                return
        raise AssertionError("the controller did not converge")

    def run(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            self._tick()

    def _tick(self):
        controller = self.controller
        orders = controller.tick(self.now)
        self.released += orders.frames
        self._under_way += [(p, controller.probe(p, self.now), self.now) for p in orders.probes]
        while self.answering and self._under_way:
            self._carry(*self._under_way.pop(0))
        if orders.job:
            controller.routes.adopt(replan(orders.job), self.now)
        if not controller.reuniting:
            controller.rules_confirmed(controller.fabric, controller.discovery.connected)
        if controller.fabric not in self.fabrics[-1:]:
            self.fabrics.append(controller.fabric)

    def _carry(self, port, frame, sent_at):
        for link, cable in self.cables.items():
            far = cable.low if port == cable.high else cable.high
            if port in cable and far.dpid in self.controller.discovery.ready:
                self.controller.frame_received(far, frame, self.now + self.delay_s.get(link, 0))
        self.controller.echo_answered(port.dpid, sent_at, self.now)

    def _status(self, port):
        return PortStatus(mac(0x02 << 40 | port.dpid << 8 | port.number), port not in self.down)
