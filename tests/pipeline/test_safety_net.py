from dataclasses import replace
from itertools import combinations, permutations

from hypothesis import given
from hypothesis import strategies as st

from controller_app.control.te.net_job import NetJob, work_out
from controller_app.network.wiring import Hop
from controller_app.pipeline.domains.intent import (
    BorderRoute,
    BorderTag,
    InterDomainIntent,
    Neighbour,
    TransitSegment,
)
from controller_app.pipeline.fabric import Egress
from controller_app.pipeline.safety_net import NetIntent
from controller_app.pipeline.tags import ENTRY_TAGS
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.safety_net.delivery import Delivery
from tests.networks import network
from tests.pipeline.fabrics import (
    BROADCAST,
    by_mac,
    hashes,
    named_of,
    tables_of,
    tables_with_net,
    unrouted,
    with_net,
)
from tests.pipeline.test_tables import fabrics
from tests.simulation.maps import mac


@st.composite
def nets(draw, local=False):
    """Some links are drained, and some pairs have no paths."""
    fabric = draw(fabrics())
    kept = {pair: paths for pair, paths in fabric.path_sets.items() if draw(st.integers(0, 4))}
    drained = draw(st.sets(st.sampled_from(sorted(fabric.cables)), max_size=2))
    fabric = replace(fabric, path_sets=kept, local_repair=local)
    return with_net(fabric, draw(st.integers(1, 8)), drained)


def failure_sets(fabric):
    return st.lists(st.sets(st.sampled_from(sorted(fabric.cables))), min_size=5, max_size=20)


@given(nets(), st.data())
def test_nothing_loops_whatever_fails_and_the_rules_do_what_whatif_says(built, data):
    fabric, net, tables = built
    tracer, named = Tracer(tables, fabric.cables), named_of(fabric)
    for failed in data.draw(failure_sets(fabric)):
        delivery = Delivery(net, [net.mesh.numbers(named.link_of[cable] for cable in failed)])
        for one, other in combinations(sorted(by_mac(fabric), key=by_mac(fabric).get), 2):
            dpids = by_mac(fabric)[one].dpid, by_mac(fabric)[other].dpid
            pair = tuple(named.name_of[dpid] for dpid in dpids)
            paths = named.path_set(fabric.path_sets.get(dpids))
            arrived = []
            for source, target in ((one, other), (other, one)):
                for flow_hash in hashes(len(paths.working) or 1):
                    frame = Frame(source, target, (), flow_hash)
                    trace = tracer.trace(frame, by_mac(fabric)[source], failed)
                    assert not (trace.looped or trace.to_controller)
                    assert trace.delivered in ([], [(by_mac(fabric)[target], frame)])
                    arrived.append(
                        (trace.delivered, [named.link_of[h.cable] for h in trace.crossed])
                    )
            if dpids[0] != dpids[1] and delivery.broken(paths):
                ways = delivery.ways(pair, paths)
                assert bool(ways) == all(delivered for delivered, _ in arrived)
                for way, (_, links) in zip(ways, arrived[:: len(arrived) // 2], strict=False):
                    assert tuple(links[-len(way.links) :]) == way.links
            else:
                assert all(delivered for delivered, _ in arrived)


@given(nets(), st.data())
def test_a_broadcast_reaches_no_host_twice_and_each_that_a_unicast_would(built, data):
    fabric, _, tables = built
    tracer = Tracer(tables, fabric.cables)
    for failed in data.draw(failure_sets(fabric)):
        for source, here in by_mac(fabric).items():
            trace = tracer.trace(Frame(source, BROADCAST), here, failed)
            singly = (
                tracer.trace(Frame(source, target), here, failed) for target in by_mac(fabric)
            )
            assert sorted(port for port, _ in trace.delivered) == sorted(
                port for each in singly for port, _ in each.delivered
            )
            assert not trace.looped


@given(nets(), st.data())
def test_the_net_carries_nothing_while_a_path_is_whole(built, data):
    fabric, _, tables = built
    with_it = Tracer(tables, fabric.cables)
    without = Tracer(tables_of(replace(fabric, net_tags={})), fabric.cables)
    for failed in data.draw(failure_sets(fabric)):
        for source, target in permutations(by_mac(fabric), 2):
            packet = Frame(source, target), by_mac(fabric)[source], failed
            if (trace := without.trace(*packet)).delivered:
                assert with_it.trace(*packet) == trace


def test_a_border_exports_what_the_net_brings_from_a_host_s_switch_but_not_from_another_border():
    fabric = unrouted(network("a-b b-c c-a a-x b-y"), ["c"])
    ports = {p.dpid: (p, far) for c in fabric.cables for p, far in (c, c[::-1]) if far.dpid > 3}
    (exit_a, x), (exit_b, y) = ports[1], ports[2]
    routes = {1: BorderRoute(1, (Hop(exit_a, x),))}
    inter_domain = InterDomainIntent(
        "ours",
        {exit_a: Neighbour(x, mac(8), "x", "x"), exit_b: Neighbour(y, mac(9), "y", "y")},
        {
            routes[1].leg(0): TransitSegment(None, BorderTag(exit_a, 7)),
            "from y": TransitSegment(BorderTag(exit_b, 9), None),
        },
        {(1, "x"): (routes[1],)},
        gateways={3: 1},
    )
    egresses = Egress(1), Egress(2), Egress(3), Egress(1, True), Egress(2, True)
    tags = dict(zip(egresses, ENTRY_TAGS, strict=False))
    fabric = replace(fabric, inter_domain=inter_domain, net_tags=tags)
    inner = named_of(replace(fabric, cables={c for c in fabric.cables if max(c.dpids) <= 3}))
    steps = work_out(NetJob(inner.topology, 8, (), (), inner.topology.switches)).steps
    tracer = Tracer(tables_with_net(fabric, NetIntent(steps, tags)), fabric.cables)

    def is_exported(frame, port):
        return exit_a in [hop.leaves for hop in tracer.trace(frame, port).crossed]

    assert is_exported(Frame(mac(1), BROADCAST), by_mac(fabric)[mac(1)])
    assert not is_exported(Frame(mac(1), BROADCAST, ((9, 0),)), exit_b)
    assert tracer.trace(Frame(mac(1), BROADCAST, ((9, 0),)), exit_b).delivered
