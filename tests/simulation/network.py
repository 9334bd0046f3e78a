"""The truth of a simulated network: what is plugged in where, and where a frame really goes."""

from collections import Counter, deque
from functools import partial

from controller_app.control.discovery.frames import is_lldp, is_probe
from controller_app.network.wiring import Port
from controller_app.pipeline.rules import CONTROLLER
from tests.simulation.switch import OFP, Switch, parse
from tests.simulation.traffic import Wires

#: Crankback on four paths and eight layers of the net take fewer, on the tests' networks.
MOST_HOPS = 200


class FaultError(AssertionError):
    """A promise of the controller's is broken."""


class Network:
    """Switches, ports, cables and bridges. It has no switch until `add_switch`."""

    def __init__(self, scheduler, crossing_s=0.0, speed_mbps=10):
        self.scheduler, self.crossing_s, self.speed_mbps = scheduler, crossing_s, speed_mbps
        self.faults, self.wires, self.builds = [], Wires(), 0
        #: By link, its delay beyond `crossing_s`.
        self.delay_s = {}
        #: The dpids of the switches that refuse flows, and by dpid how many a switch has room for.
        self.refusing, self.most_flows = set(), {}
        #: The ports that have the queue for reserved traffic, and the names of those that have one.
        self.queued, self.port_names = set(), {}
        #: The MAC addresses of the hosts that send nothing. The counters of all others keep rising.
        self.quiet_hosts = set()
        #: By the port that sends, how many causes there are to lose all, and to lose LLDP.
        self.silent, self.losing_lldp = Counter(), Counter()
        #: The ports that spanning tree blocks. They send nothing, and their counters show that.
        self.blocked = set()
        #: The MTU of each port that has one.
        self.mtus = {}
        #: The `vlan-limit` that new switches have.
        self.vlan_limit = 2
        #: Called with each frame that leaves by a port with no cable, and that port.
        self.left = lambda port, data: None
        #: Each ordinary bridge, as the ports that it joins.
        self.bridges = []
        #: The latest frames that a controller had sent out, and put back into the tables.
        self.sent, self.released = deque(maxlen=2000), []
        self.rules_changed = lambda _: None
        self.tear_down()

    def tear_down(self):
        """The next switches have other addresses, as in each run of Mininet."""
        self.builds += 1
        self.switches, self.ports, self.cables, self.far_end = {}, set(), {}, {}
        #: The ports that are down or deleted, and how many causes each has to be so.
        self.down, self.deleted = Counter(), Counter()

    def fault(self, text):
        self.faults.append(f"at {self.scheduler.now:.3f} s: {text}")

    def add_switch(self, dpid, name, random):
        self.switches[dpid] = switch = Switch(self, dpid, name, random)
        return switch

    def add_port(self, port):
        self.ports.add(port)
        self.deleted.pop(port, None)
        self.switches[port.dpid].port_changed(port, OFP.OFPPR_ADD)
        return port

    def follow_cables(self):
        """Call this after a change to `cables`."""
        self.far_end = {one: other for cable in self.cables.values() for one, other in cable.hops}
        self._link_at = {port: link for link, cable in self.cables.items() for port in cable}

    def set_down(self, ports, by):
        """`by` is 1 for a further cause, and -1 for the end of one."""
        for port in ports:
            if _count(self.down, port, by) and port in self.ports:
                self.switches[port.dpid].port_changed(port, OFP.OFPPR_MODIFY)

    def set_deleted(self, ports, by):
        for port in (port for port in ports if _count(self.deleted, port, by)):
            if by < 0:
                self.add_port(port)
            else:
                self.ports.discard(port)
                self.switches[port.dpid].port_changed(port, OFP.OFPPR_DELETE)

    def works(self, port):
        return port in self.ports and port not in self.down and self.switches[port.dpid].running

    def carry(self, port, data, hops=0):
        if hops > MOST_HOPS:
            self.fault(f"a frame from {data[6:12].hex(':')} loops, through port {port}")
        if hops > MOST_HOPS or not self.works(port) or port in self.blocked:
            return
        self.wires.count_leaving(port, data)  # a switch does not know that its link is silent
        if self.silent[port]:
            return
        if port in self.mtus and len(data) > self.mtus[port] + 14 + 4 * bool(parse(data)[0].tags):
            return
        if port not in self.far_end:
            self.left(port, data)
        bridged = [far for ports in self.bridges if port in ports for far in ports if far != port]
        if (far := self.far_end.get(port)) and not self.wires.loses_frame(port):
            delay_s = self.delay_s.get(self._link_at[port], 0) + self.wires.queues_s[port]
            if not (self.losing_lldp[port] and is_lldp(data)):
                self._cross(delay_s, far, data, hops + 1)
        # A loop through bridges may last until it is found, so a host's frame crosses only one.
        if bridged and (hops >= 0 or is_probe(data)) and not is_lldp(data):
            for far in sorted(bridged):
                self._cross(0, far, data, -MOST_HOPS)

    def trace(self, frame, port):
        """Where the frame leaves, the ports on its way, and whether it has met a failure.

        It follows the rules of this moment, and raises `FaultError` if the frame loops.
        """
        exits, passed, met_failure, arrivals = [], [], False, [(port, frame, 0)]
        while arrivals:
            port, frame, hops = arrivals.pop()
            if hops > MOST_HOPS:
                raise FaultError(f"a frame from {frame.source} loops, through port {port}")
            passed.append(port)
            if not self.works(port):
                met_failure = True
                continue
            sent, _, dead = self.switches[port.dpid].look_up(port.number, frame)
            met_failure |= bool(dead)
            for number, copy in sent:
                out = Port(port.dpid, number)
                if number != CONTROLLER and (not self.works(out) or self.silent[out]):
                    met_failure = True
                elif out in self.far_end and copy.tags:  # else the cable passes for a host port
                    passed.append(out)
                    arrivals.append((self.far_end[out], copy, hops + 1))
                elif number != CONTROLLER:
                    exits.append((out, copy.tags))
        return exits, passed, met_failure

    def arrive(self, port, data, hops=0):
        if self.works(port):
            self.wires.count_frame(port, data)
            self.switches[port.dpid].receive(port.number, data, hops)

    def _cross(self, delay_s, far, data, hops):
        self.scheduler.after(self.crossing_s + delay_s, partial(self.arrive, far, data, hops))


def _count(causes, port, by):
    """Whether the port has come into the counter, or gone from it."""
    before = port in causes
    causes[port] += by
    if not causes[port]:
        del causes[port]
    return before != (port in causes)
