"""What the status says of ports and their hosts, and of links that frames do not fit."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from controller_app.control.controller import Controller
from controller_app.control.discovery.frames import HEADER_BYTES, TAG_BYTES
from controller_app.errors import some
from controller_app.network.wiring import LOCAL, Cable

#: Of each kind of line, so many are shown.
MOST_LINES = 10


def port_problems(controller: Controller) -> Iterator[str]:
    hosts, discovery, names = controller.hosts, controller.discovery, controller.naming.named
    roles, refusals, name = discovery.roles, hosts.refusals, names.name_of_port
    for port in sorted(refusals.full):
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
    for host, refused in islice(hosts.duplicates, MOST_LINES):
        if host in hosts.ports and refused:
            yield (
                f"MAC address {host.in_words} is on {name(hosts.ports[host])}, where it is served, "
                f"and also on {some([*map(name, refused)])}"
            )
    for port in sorted(refusals.unserved.keys() - discovery.cable_at.keys()):
        why = "its switch says that the port is down"
        if port.number == LOCAL and port not in discovery.evidence.declared:
            why = "add LOCAL to that switch's host_ports in --topology"
        yield f"the host on {name(port)} is not served: {why}"
    if refusals.lacp:
        yield (
            f"LACP is offered on {some([*map(name, sorted(refusals.lacp))])}, and is not spoken "
            "here. An active-backup bond works, also across two switches"
        )


def port_notes(controller: Controller) -> Iterator[str]:
    hosts, discovery, names = controller.hosts, controller.discovery, controller.naming.named
    bridged, name = discovery.roles.bridged & discovery.cables, names.name_of_part
    for cable in sorted(bridged):
        yield f"link {name(cable)} crosses a bridge, and any hosts on that bridge are not served"
    ports = hosts.refusals.unserved.keys() & discovery.cable_at.keys()
    for cable in sorted({discovery.cable_at[port] for port in ports} - bridged):
        yield (
            f"a host was heard on link {name(cable)}, and is not served. If a hub is there, "
            "add both ports to host_ports in --topology"
        )
    yield from hosts.membership.notes(controller.options.topology, names)
    for port, (tag, _) in sorted(hosts.refusals.tags.items())[:MOST_LINES]:
        what = "untagged frames, since it has no native_vlan"
        if tag > 0:
            what = f"frames with the tag {tag}, which is not among its tagged_vlans"
        yield f"{names.name_of_port(port)} has dropped {what}"


def size_problems(controller: Controller) -> Iterator[str]:
    monitor, named = controller.monitor, controller.naming.named
    if too_low := sorted(map(named.name_of_part, monitor.vlan_limits.too_low)):
        yield (
            f"the vlan-limit of {some(too_low)} is too low for VLANs, and hosts' tagged frames are "
            "dropped there. On each switch's machine, run "
            "`ovs-vsctl set Open_vSwitch . other_config:vlan-limit=2`"
        )
    needed, by_size = monitor.frame_sizes.needed, defaultdict[int, list[Cable]](list)
    for cable, largest in sorted(monitor.frame_sizes.narrow.items()):
        by_size[largest].append(cable)
    for largest, cables in sorted(by_size.items())[:MOST_LINES]:
        links, mtu = some([*map(named.name_of_part, cables)]), needed - HEADER_BYTES - TAG_BYTES
        subject = f"links {links} pass" if len(cables) > 1 else f"link {links} passes"
        interface = next(filter(None, map(controller.discovery.port_names.get, cables[0])), "NAME")
        yield (
            f"{subject} frames of up to {largest} bytes, and the hosts' largest take {needed} with "
            f"their tags. Each end needs MTU {mtu}, as by "
            f"`ip link set {shlex.quote(interface)} mtu {mtu}`. "
            f"The network under a tunnel needs {needed - largest} bytes more"
        )
