"""The problems and notes that the status shows of the stages, in words."""

from collections.abc import Iterator

from controller_app.control.controller import Controller
from controller_app.control.monitor.evidence import matched
from controller_app.control.operator.patch_links import PatchLinks
from controller_app.errors import some
from controller_app.network.wiring import LOCAL, Port
from controller_app.pipeline.fabric import Fabric

MOST_DUPLICATES = 10


def find_problems(controller: Controller, patch_links: PatchLinks) -> Iterator[str]:
    named, imported = controller.naming.named, controller.options.history
    yield from (*controller.path_sets.plan.problems, *named.matching.problems)
    yield from (*patch_links.problems(), *_port_problems(controller))
    for dpid, kind, ports in controller.monitor.measurements.unmeasured():
        yield (
            f"{named.name_of[dpid]} cannot be measured: it gives no usable {kind} "
            f"counters for port{'s' * (len(ports) > 1)} {some([*map(str, ports)])}, so loss "
            "and load there are unknown"
        )
    for state in ("degraded", "waiting"):
        if ids := [each.id for each in controller.reservations.all.values() if each.state == state]:
            yield f"reservations are {state}: {some(ids)}. `fatewise reserve` says why"
    if imported and (unknown := imported.keys() - matched(imported, named.topology)):
        yield f"--history names links that have not been found: {some(sorted(unknown))}"
    yield from controller.domain.problems() if controller.domain else ()


def find_notes(controller: Controller, installed: Fabric) -> Iterator[str]:
    named, options = controller.naming.named, controller.options
    yield from (*named.matching.notes, *controller.monitor.latencies.notes(named))
    yield from _port_notes(controller)
    net, room, asked = controller.net.net, controller.net.room, options.settings.safety_net
    if net and (net.destinations or room) and net.layer_count < asked:
        cause = "more would add too many rules on a network of this size"
        if full := [named.name_of[dpid] for dpid, n in room.items() if n == net.layer_count]:
            cause = f"the tables of {some(sorted(full))} have no room for more"
        yield f"the safety net has {net.layer_count} of {asked} layers, since {cause}"
    if controller.path_sets.pairs is not None:
        left_out = controller.replanner.busy.left_out
        more = f", {left_out:,} with traffic among them" * bool(left_out)
        yield (
            f"{len(installed.path_sets):,} pairs with traffic have paths, of at most "
            f"{options.max_pairs:,} (--max-pairs). The others use the safety net{more}"
        )


def _port_problems(controller: Controller) -> Iterator[str]:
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


def _port_notes(controller: Controller) -> Iterator[str]:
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
