"""A Mininet custom file: sudo fatewise drill campus.py"""

from mininet.topo import Topo


class Campus(Topo):
    """Two cores, and buildings with an uplink to each."""

    def build(self, buildings=2):
        cores = [self.addSwitch(f"core{n}", dpid=f"c{n}") for n in (1, 2)]
        self.addLink(*cores, bw=100, delay="1ms")
        for n in range(1, buildings + 1):
            switch = self.addSwitch(f"edge{n}")
            self.addLink(self.addHost(f"pc{n}", ip=f"10.1.0.{n}/24"), switch)
            for core in cores:
                self.addLink(switch, core, bw=20, delay="2ms")


topos = {"campus": Campus}
