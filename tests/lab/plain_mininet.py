"""Debian's Mininet, on the system's Python, with nothing of Fatewise in it.

It reads a network as JSON, and starts it. Each further line is a node's name and a command, and is
answered with the command's output. At the end of its input it stops the network, as `exit` does.
"""

import json
import sys
import time
from functools import partial

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController


def main():
    asked = json.loads(input())
    Mininet.inited = True  # or it would change the whole machine's sysctls
    net = Mininet(switch=partial(OVSSwitch, datapath=asked["datapath"], batch=True))
    if not asked["late_s"]:
        net.addController(controller=RemoteController, ip="127.0.0.1", port=6653)
    for number in range(1, asked["switches"] + 1):
        net.addLink(net.addHost(f"h{number}"), net.addSwitch(f"s{number}"))
    for one, other in asked["links"]:
        net.addLink(f"s{one}", f"s{other}")
    net.build()
    every_s = len(net.hosts) / 200  # a broadcast is copied for each switch
    talkers = [host.popen(f"ping -qb -i{every_s} 10.255.255.255") for host in net.hosts[::5]]
    try:
        net.start()
        for number, late_s in asked["late_s"]:
            time.sleep(late_s)
            net[f"s{number}"].vsctl("--no-wait set-controller", f"s{number}", "tcp:127.0.0.1:6653")
        print(json.dumps([host.MAC() for host in net.hosts]), flush=True)
        for line in sys.stdin:
            node, command = line.split(maxsplit=1)
            print(json.dumps(net[node].cmd(command.strip())), flush=True)
    finally:
        for talker in talkers:
            talker.kill()
        net.stop()


if __name__ == "__main__":
    main()
