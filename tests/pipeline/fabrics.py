"""Fabrics for the pipeline's tests, planned by the real planner."""

from dataclasses import replace
from itertools import combinations

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.te.net_job import NetJob, work_out
from controller_app.control.te.replan import Job, replan
from controller_app.network.vlans import Host
from controller_app.pipeline.compiler import compile_tables
from controller_app.pipeline.fabric import Egress, Fabric
from controller_app.pipeline.local_repair import detours_in
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.safety_net import NetIntent, entry_flows, layer_flows
from controller_app.pipeline.switch_intent import switch_intents
from controller_app.pipeline.tags import ENTRY_TAGS, Tags
from controller_app.routing.settings import Settings
from mininet_topos.custom import Layout
from mininet_topos.topologies.spec import LabSpec
from tests.simulation.maps import cables_of, host_ports_of, mac

BROADCAST = "ff:ff:ff:ff:ff:ff"


def unrouted(topology, hosts):
    ends = [link.ends for link in topology.links.values()]
    spec = LabSpec.of(Layout(list(topology.switches), ends, hosts))
    ports = list(host_ports_of(spec).values())
    addresses = {Host(mac(number)): port for number, port in enumerate(ports, start=1)}
    return Fabric(frozenset(cables_of(spec).values()), frozenset(ports), addresses)


def named_of(fabric, topology=None):
    """With the `topology` that it was made from, its links have their latencies."""
    dpids = {port.dpid: "" for cable in fabric.cables for port in cable}
    dpids |= enumerate(topology.switches if topology else (), start=1)
    return NamedTopology(dpids, fabric.cables, topology)


def by_mac(fabric):
    """Each host's port, where no address is in several VLANs."""
    return {host.mac: port for host, port in fabric.hosts.items()}


def routed(fabric, avoiding=(), topology=None, **settings):
    """The fabric replanned. Paths that stay keep their tags."""
    named = named_of(fabric, topology)
    job = Job(
        named,
        history={},
        settings=Settings(**settings),
        pairs=set(combinations(sorted({port.dpid for port in fabric.host_ports}), 2)),
        stable={named.link_of[cable] for cable in fabric.cables - set(avoiding)},
        recovering=set(),
        down=set(),
        path_sets=fabric.path_sets,
        tags=Tags(path for each in fabric.path_sets.values() for path in each.paths),
        same_settings=False,
    )
    return replace(fabric, path_sets={**fabric.path_sets, **replan(job).changes})


def tables_of(fabric):
    return {dpid: compile_tables(intent) for dpid, intent in switch_intents(fabric).items()}


def with_net(fabric, layers=8, drained=()):
    """The fabric with entry tags, its net as trained, and each switch's rules for both."""
    named = named_of(fabric)
    edges = sorted({port.dpid for port in fabric.host_ports})
    tags = dict(zip(map(Egress, edges), ENTRY_TAGS, strict=False))
    fabric = replace(fabric, net_tags=tags, drains=frozenset(drained))
    names = [named.link_of[cable] for cable in drained], [named.name_of[dpid] for dpid in edges]
    trained = work_out(NetJob(named.topology, layers, (), *names))
    trained.net.reroute = "local" if fabric.local_repair else "crankback"
    return (
        fabric,
        trained.net,
        tables_with_net(fabric, NetIntent(trained.steps, tags, has_vlans=fabric.vlans is not None)),
    )


def tables_with_net(fabric, net):
    tables = {}
    for dpid, intent in switch_intents(fabric).items():
        of_net = Tables.of(layer_flows(net, dpid, 1) | entry_flows(net, dpid, 1), {})
        own = compile_tables(replace(intent, detours=detours_in(of_net)))
        tables[dpid] = Tables.of(own.flows | of_net.flows, own.meters)
    return tables


def connected(fabric, one, other, failed):
    """Whether any of the paths between two host ports is whole."""
    if one.dpid == other.dpid:
        return True
    route = fabric.path_sets[min(one.dpid, other.dpid), max(one.dpid, other.dpid)]
    return any(all(hop.cable not in failed for hop in path.hops) for path in route.paths)


def hashes(count):
    """Flow hashes that between them take every bucket of an even split."""
    return range(count)
