"""The truth of a simulated network: what is plugged in where, and where a frame really goes."""

from collections import Counter
from functools import partial
from random import Random

from controller_app.control.discovery.frames import is_lldp, is_probe
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.rules import CONTROLLER
from tests.races.switch import OFP, Switch
from tests.simulation import broadcast_from, mac

CROSSING_S = 0.0002
#: Crankback on four paths and eight layers of the net take fewer, on these networks.
MOST_HOPS = 200


class FaultError(AssertionError):
    """A promise of the controller's is broken."""


class Network:
    """A ring with chords. The ring stays plugged in, so all switches can be joined in the end."""

    def __init__(self, scheduler, seed, switches, chords, hosts):
        self.scheduler, self.faults, random = scheduler, [], Random(f"{seed} map")
        dpids = range(1, switches + 1)
        self.switches = {d: Switch(self, d, Random(f"{seed} s{d}")) for d in dpids}
        #: The ports that are down or deleted, and how many causes each has to be so.
        self.down, self.deleted = Counter(), Counter()
        #: By the port that sends, how many causes there are to lose all, and to lose LLDP.
        self.silent, self.losing_lldp = Counter(), Counter()
        self.received, self.received_bytes = Counter(), Counter()
        self.far_end, self.bridges, self._numbers = {}, [], Counter()
        ends = [(d, d % switches + 1) for d in dpids]
        ends += [random.sample(dpids, 2) for _ in range(chords)]
        self.cables = [self.join(*map(self.new_port, both)) for both in ends]
        #: By MAC address, each host's port, or the list of its bridge's ports.
        self.hosts = {mac(d): self.new_port(d) for d in sorted(random.sample(dpids, hosts))}
        self.rules_changed = lambda _: None

    def fault(self, text):
        self.faults.append(f"at {self.scheduler.now:.3f} s: {text}")

    def new_port(self, dpid):
        self._numbers[dpid] += 1
        port = Port(dpid, self._numbers[dpid])
        self.switches[dpid].ports.append(port)
        self.switches[dpid].port_changed(port, OFP.OFPPR_ADD)
        return port

    def join(self, one, other):
        self.far_end |= {one: other, other: one}
        return Cable.between(one, other)

    def set_down(self, ports, by):
        """`by` is 1 for a further cause, and -1 for the end of one."""
        for port in ports:
            if _count(self.down, port, by) and port not in self.deleted:
                self.switches[port.dpid].port_changed(port, OFP.OFPPR_MODIFY)

    def set_deleted(self, ports, by):
        for port in ports:
            if _count(self.deleted, port, by):
                switch = self.switches[port.dpid]
                (switch.ports.remove if by > 0 else switch.ports.append)(port)
                switch.port_changed(port, OFP.OFPPR_DELETE if by > 0 else OFP.OFPPR_ADD)

    def works(self, port):
        return not (port in self.down or port in self.deleted) and self.switches[port.dpid].running

    def speak(self, host):
        at = self.hosts[host]
        for port in at if isinstance(at, list) else [at]:
            self._arrive(port, broadcast_from(host), 0)

    def carry(self, port, data, hops=0):
        if hops > MOST_HOPS:
            self.fault(f"a frame from {data[6:12].hex(':')} loops, through port {port}")
        elif not self.works(port) or self.silent[port]:
            return
        elif far := self.far_end.get(port):
            if not (self.losing_lldp[port] and is_lldp(data)):
                self.scheduler.after(CROSSING_S, partial(self._arrive, far, data, hops + 1))
        elif (hops >= 0 or is_probe(data)) and not is_lldp(data):
            # A loop through bridges may last until it is found, so a host's frame crosses only one.
            for far in (far for ports in self.bridges if port in ports for far in ports):
                if far != port:
                    self.scheduler.after(CROSSING_S, partial(self._arrive, far, data, -MOST_HOPS))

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

    def _arrive(self, port, data, hops):
        if self.works(port):
            self.received[port] += 1
            self.received_bytes[port] += len(data)
            self.switches[port.dpid].receive(port.number, data, hops)


def _count(causes, port, by):
    """Whether the port has come into the counter, or gone from it."""
    before = port in causes
    causes[port] += by
    if not causes[port]:
        del causes[port]
    return before != (port in causes)
