"""What is amiss between the switches and their hosts, in words for the status."""

from collections.abc import Iterator

from controller_app.control.controller import Controller
from controller_app.errors import some
from controller_app.network.wiring import LOCAL, Port

MOST_DUPLICATES = 10


def edge_problems(controller: Controller) -> Iterator[str]:
    hosts, discovery, names = controller.hosts, controller.discovery, controller.naming.named
    roles = discovery.roles

    def name(port: Port) -> str:
        number = "LOCAL" if port.number == LOCAL else port.number
        return f"port {number} of {names.name_of_part(port.dpid)}"

    for port in sorted(hosts.full):
        limit = hosts.options.hosts_per_port
        yield f"{name(port)} has --hosts-per-port ({limit}), and further hosts are ignored"
    for port, used in sorted(roles.blocked.items()):
        use = "is a link" if used in discovery.cable_at else "serves its hosts"
        yield f"{name(port)} is blocked: a bridge joins it to {name(used)}, which {use}"
    certain = (cable for cable in roles.unusable if roles.unknown.isdisjoint(cable))
    for one, other in sorted(cable for cable in certain if cable.low != cable.high):
        if one.dpid == other.dpid:
            both = f"ports {one.number} and {other.number} of {names.name_of_part(one.dpid)}"
            yield f"{both} lead to each other, and are not used"
        else:
            yield f"{name(one)} and {name(other)} share a hub with a link, and do not make another"
    for mac, refused in sorted(hosts.duplicates.refused.items())[:MOST_DUPLICATES]:
        if mac in hosts.ports:
            yield (
                f"MAC address {mac} is on {name(hosts.ports[mac])}, where it is served, "
                f"and also on {some([*map(name, sorted(refused))])}"
            )
    for port in sorted(hosts.unserved.keys() - discovery.cable_at.keys()):
        why = "its switch says that the port is down"
        if port.number == LOCAL and port not in names.host_ports:
            why = "add LOCAL to that switch's host_ports in --topology"
        yield f"the host on {name(port)} is not served: {why}"


def edge_notes(controller: Controller) -> Iterator[str]:
    discovery, name = controller.discovery, controller.naming.named.name_of_part
    bridged = discovery.roles.bridged & discovery.cables
    for cable in sorted(bridged):
        yield f"link {name(cable)} crosses a bridge, and any hosts on that bridge are not served"
    ports = controller.hosts.unserved.keys() & discovery.cable_at.keys()
    for cable in sorted({discovery.cable_at[port] for port in ports} - bridged):
        yield (
            f"a host was heard on link {name(cable)}, and is not served. If a hub is there, "
            "add both ports to host_ports in --topology"
        )
