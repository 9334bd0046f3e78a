"""The tutorial's Mininet topology: three short ways from west to east, and a long one."""

from itertools import pairwise

from mininet.topo import Topo

NAMES = "west", "east", "north", "middle", "south", "far1", "far2"
WAYS = ["north"], ["middle"], ["south"], ["far1", "far2"]


class FourWays(Topo):
    def build(self):
        for dpid, name in enumerate(NAMES, start=1):
            self.addSwitch(name, dpid=str(dpid))
        for way in WAYS:
            for ends in pairwise(["west", *way, "east"]):
                self.addLink(*ends)
        self.addLink(self.addHost("h1"), "west")
        self.addLink(self.addHost("h2"), "east")


topos = {"fourways": FourWays}
