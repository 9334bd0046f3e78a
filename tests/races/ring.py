"""The network of a run, as its seed makes it."""

from collections import Counter
from random import Random

from controller_app.network.topology import Switch, Topology
from controller_app.network.vlans import PortVlans
from controller_app.network.wiring import Cable, Port
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.network import Network

BYSTANDER, MOST_PORTS = "bystander", 200


class Ring(Network):
    """A ring with chords. The ring stays plugged in, so all switches can be joined in the end."""

    def __init__(self, scheduler, seed, switches, chords, hosts, vlans=False):
        super().__init__(scheduler, crossing_s=0.0002, speed_mbps=10_000)
        random, dpids, self._numbers = Random(f"{seed} map"), range(1, switches + 1), Counter()
        for dpid in dpids:
            switch = self.add_switch(dpid, f"s{dpid}", own := Random(f"{seed} s{dpid}"))
            switch.has_bundles, switch.rule_s = own.random() < 0.6, own.choice([0, 0, 2e-4, 2e-3])
        self.ever_joined = set()
        ends = [(d, d % switches + 1) for d in dpids]
        ends += [random.sample(dpids, 2) for _ in range(chords)]
        for number, both in enumerate(ends):
            self.join(number, *map(self.new_port, both))
        #: By MAC address, each host's port, or the list of its bridge's ports.
        self.hosts = {mac(d): self.host_port(d) for d in sorted(random.sample(dpids, hosts))}
        for at in self.hosts.values() if vlans else ():
            self.new_port(at.dpid, BYSTANDER)
        if vlans:
            self.new_port(random.choice(dpids))  # in VLAN 1

    def host_port(self, dpid):
        return self.new_port(dpid, f"host{self._numbers[dpid]}")

    def is_for_hosts(self, port):
        return self.port_names.get(port, "").startswith("host")

    def topology(self, bystanders_vlan):
        """All hosts are in one VLAN, and their switches have a port in another."""
        ports = [(f"host{number}", PortVlans(10)) for number in range(MOST_PORTS)]
        ports.append((BYSTANDER, PortVlans(bystanders_vlan, frozenset({40}))))
        return Topology({f"s{d}": Switch(f"s{d}", ports=tuple(ports)) for d in self.switches}, {})

    def new_port(self, dpid, name=""):
        self._numbers[dpid] += 1
        self.port_names[port := Port(dpid, self._numbers[dpid])] = name
        return self.add_port(port)

    def join(self, number, one, other):
        self.cables[number] = Cable.between(one, other)
        self.ever_joined.add(self.cables[number])
        self.follow_cables()

    def speak(self, host):
        at = self.hosts[host]
        for port in at if isinstance(at, list) else [at]:
            self.arrive(port, broadcast_from(host))
