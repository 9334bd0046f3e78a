"""Random failures under traffic. After each, the network is checked against a model of it."""

import os
import signal
import socket
from collections import Counter
from itertools import permutations
from pathlib import Path
from random import Random

import networkx as nx

from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.lab import announce
from mininet_topos.emulation.waiting import send_until, wait_for
from tests.lab.equipment import Equipment
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import (
    Tap,
    at_hosts,
    at_rest,
    edge_interface,
    links,
    marked_frame,
    outages,
    problems,
    send,
    settle,
)
from tests.pipeline.fabrics import BROADCAST

ARGUMENTS = ("--stable-after=0.6", "--host-timeout=1")
KINDS = ("link", "group", "switch", "flap", "move", "kill")
KINDS += ("hang", "idle", "erase", "loop", "churn", "twin")
MOST_FAULTS = 3
FLAPS = 3


class Chaos:
    """The first two hosts have the traffic, and the last one roams. Their switches stay on."""

    def __init__(self, lab, seed):
        self.lab, self.topology, self.random = lab, lab.spec.topology, Random(seed)
        self.hosts = dict(lab.spec.hosts)
        one, other, *_, self.roamer = self.hosts
        self.spared = {self.hosts[host] for host in (one, other, self.roamer)}
        self.stream = lab.stream(one, other, rate_pps=200)
        #: What is cut, as the lists of parts that were cut together.
        self.faults = []
        #: The fewest and the most outages that each link should have on record.
        self.fewest, self.most = Counter(), Counter()
        self.counts = Counter()
        #: A bridge on two switches, while there is one, and the host on it.
        self.equipment, self.bridged = Equipment(lab), None

    def step(self, kind=None):
        if not kind:
            mend = self.random.random() < len(self.faults) / (MOST_FAULTS + 1)
            kind = "mend" if mend or len(self.faults) >= MOST_FAULTS else self.random.choice(KINDS)
        before = self.seen_down()
        what = getattr(self, f"_{kind}")()
        print(f"{self.counts.total() + 1}: {kind} {what or ''}", flush=True)
        for link in self.seen_down() - before:
            self.fewest[link] += 1
            self.most[link] += 1
        self.counts[kind] += 1
        self._check()

    def dead_switches(self):
        return {part for fault in self.faults for part in fault if part in self.topology.switches}

    def down(self):
        parts = (part for fault in self.faults for part in fault)
        return {link for part in parts for link in self.topology.links_of(part)}

    def seen_down(self):
        """Nobody can report on a link between two dead switches."""
        dead = self.dead_switches()
        return {k for k in self.down() if not dead.issuperset(self.topology.links[k].ends)}

    def _up(self):
        return sorted(self.topology.links.keys() - self.down())

    def _cut(self, *parts):
        self.faults.append(parts)
        self.lab.failures.cut(*parts)
        return parts

    def _link(self):
        return self._cut(self.random.choice(self._up()))

    def _group(self):
        return self._cut(*self.random.sample(self._up(), min(3, len(self._up()))))

    def _switch(self):
        mortal = self.topology.switches.keys() - self.spared - self.dead_switches()
        return self._cut(self.random.choice(sorted(mortal)))

    def _mend(self):
        parts = self.faults.pop(self.random.randrange(len(self.faults)))
        self.lab.failures.restore(*parts)
        return parts

    def _flap(self):
        link = self.random.choice(self._up())
        self.lab.failures.flap([link], FLAPS, period_s=0.3)
        self.fewest[link] += 1
        self.most[link] += FLAPS  # if this machine is so slow that the link gets stable in between
        return link

    def _move(self):
        others = self.topology.switches.keys() - self.dead_switches() - {self.hosts[self.roamer]}
        switch = self.hosts[self.roamer] = self.random.choice(sorted(others))
        host, bridge = self.lab.host(self.roamer), self.lab.spec.bridge(switch)
        run(
            "ovs-vsctl",
            "del-port",
            edge_interface(host),
            "--",
            "add-port",
            bridge,
            edge_interface(host),
        )
        there = {"mac": host.MAC(), "switch": switch}.items()
        get = self.lab.controller.get
        send_until(
            lambda: announce(host),
            lambda: any(there <= h.items() for h in get("hosts")["hosts"]),
            "the moved host",
        )
        return switch

    def _loop(self):
        """Plugs a bridge in, and leaves it there until the next time."""
        if self.bridged:
            self.equipment.close()
            self.bridged = None
            return "unplugged"
        alive = sorted(self.topology.switches.keys() - self.dead_switches())
        switches = self.random.choice(alive), self.random.choice(sorted(self.spared))
        bridge = self.equipment.bridge()
        self.bridged = self.equipment.host(bridge)
        self.equipment.join(switches[0], bridge)
        mac = self.bridged.MAC()
        wait_for(lambda: announce(self.bridged) or self._switch_of(mac), "the bridge's host")
        self.equipment.join(switches[1], bridge)
        wait_for(lambda: announce(self.bridged) or "blocked" in problems(self.lab), "the loop")
        return switches

    def _churn(self):
        mac = self._made_up_address()
        send(self.lab.host(self.stream.source), marked_frame(mac, BROADCAST)[0])
        wait_for(lambda: self._switch_of(mac), "the new host")
        wait_for(lambda: not self._switch_of(mac), "the host to be forgotten")

    def _twin(self):
        mac = self._made_up_address()

        def named():
            for host in (self.stream.source, self.stream.target):
                send(self.lab.host(host), marked_frame(mac, BROADCAST)[0])
            return mac in problems(self.lab)

        wait_for(named, "the address to be named")
        wait_for(lambda: not self._switch_of(mac), "the address to be forgotten")

    def _made_up_address(self):
        return f"02:{self.random.randbytes(5).hex(':')}"

    def _switch_of(self, mac):
        hosts = self.lab.controller.get("hosts")["hosts"]
        return next((host["switch"] for host in hosts if host["mac"] == mac), None)

    def _kill(self):
        mark, connected = (
            self.stream.mark(),
            self._connected(self.stream.source, self.stream.target),
        )
        self.lab.controller.kill()
        self.lab.controller.start()
        self._rest()
        loss = self.stream.loss(mark)
        assert loss.lost == (0 if connected else loss.sent)

    def _hang(self):
        pid = self.lab.controller.process.pid
        os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text()), signal.SIGSTOP)
        return self._link()

    def _idle(self):
        """They stay open until the next ones come."""
        addresses = self.lab.controller.listen, self.lab.controller.client.address
        self.idle = [socket.create_connection(address) for address in addresses * 200]

    def _erase(self):
        log = self.lab.controller.log
        before = log.read_text().count("written again")
        for file in [*self.lab.controller.state.iterdir()]:
            file.unlink(missing_ok=True)
        wait_for(lambda: log.read_text().count("written again") > before, "the state's return")

    def _connected(self, one, other):
        return self._joined(self.hosts[one], self.hosts[other])

    def _joined(self, *ends):
        graph = nx.Graph(self.topology.links[link].ends for link in self._up())
        graph.add_nodes_from(self.topology.switches)
        return self.dead_switches().isdisjoint(ends) and nx.has_path(graph, *ends)

    def _rest(self):
        alive = len(self.topology.switches) - len(self.dead_switches())
        self.lab.controller.wait_until_converged(switches=alive)

        def as_injected():
            found = links(self.lab)
            down = {link for link in found if found[link]["state"] == "down"}
            return down == self.seen_down() and all(found[link]["stable"] for link in self._up())

        wait_for(as_injected, "the links' states")
        at_rest(self.lab)

    def _check_the_bridge(self):
        switch = self._switch_of(self.bridged.MAC())
        wanted = Counter(host for host, at in self.hosts.items() if self._joined(switch, at))
        frame, mark = marked_frame(self.bridged.MAC(), BROADCAST)
        with Tap() as tap:
            send(self.bridged, frame)
            seen = tap.sent(mark, lambda seen: at_hosts(self.lab, seen) >= wanted)
        assert (at_hosts(self.lab, seen), seen[self.bridged.port]) == (wanted, 0)

    def _check(self):
        if self.bridged:
            alive = self.topology.switches.keys() - self.dead_switches()
            wait_for(lambda: self._switch_of(self.bridged.MAC()) in alive, "an uplink that works")
        self._rest()
        dead = self.dead_switches()
        wait_for(lambda: tables_match_the_plan(self.lab, without=dead), "the planned tables")
        settle(self.lab)
        with Tap() as tap:
            probes = []
            for one, other in permutations(self.hosts, 2):
                source, target = self.lab.host(one), self.lab.host(other)
                frame, mark = marked_frame(source.MAC(), target.MAC())
                send(source, frame)
                probes.append((mark, edge_interface(target), self._connected(one, other)))
            for mark, interface, connected in probes:
                tap.sent(mark, lambda seen, at=interface, n=connected: seen[at] >= n, quiet_s=0)
            tap.sent(mark)
            for mark, interface, connected in probes:
                assert tap.sent(mark, quiet_s=0)[interface] == connected
        if self.bridged:
            self._check_the_bridge()
        recorded = Counter(row["link"] for row in outages(self.lab))
        assert self.fewest <= recorded <= self.most
        assert self.stream.loss(end=self.stream.mark() - 200).duplicated == 0
