"""The network of a run, as its seed makes it."""

from collections import Counter
from random import Random

from controller_app.network.wiring import Cable, Port
from tests.simulation.maps import broadcast_from, mac
from tests.simulation.network import Network


class Ring(Network):
    """A ring with chords. The ring stays plugged in, so all switches can be joined in the end."""

    def __init__(self, scheduler, seed, switches, chords, hosts):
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
        self.hosts = {mac(d): self.new_port(d) for d in sorted(random.sample(dpids, hosts))}

    def new_port(self, dpid):
        self._numbers[dpid] += 1
        return self.add_port(Port(dpid, self._numbers[dpid]))

    def join(self, number, one, other):
        self.cables[number] = Cable.between(one, other)
        self.ever_joined.add(self.cables[number])
        self.follow_cables()

    def speak(self, host):
        at = self.hosts[host]
        for port in at if isinstance(at, list) else [at]:
            self.arrive(port, broadcast_from(host))
