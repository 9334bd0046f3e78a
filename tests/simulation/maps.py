"""Small networks for tests, and their ports, cables and hosts."""

from controller_app.network.wiring import Cable, Port
from mininet_topos.custom import Layout

#: When imaginary time begins.
START = 1_800_000_000.0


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
