from dataclasses import replace
from itertools import combinations, permutations

from hypothesis import given
from hypothesis import strategies as st

from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.safety_net.delivery import Delivery
from tests.pipeline.fabrics import BROADCAST, hashes, named_of, tables_of, with_net
from tests.pipeline.test_tables import fabrics


@st.composite
def nets(draw):
    """Some links are drained, and some pairs have no paths."""
    fabric = draw(fabrics())
    kept = {pair: paths for pair, paths in fabric.path_sets.items() if draw(st.integers(0, 4))}
    drained = draw(st.sets(st.sampled_from(sorted(fabric.cables)), max_size=2))
    return with_net(replace(fabric, path_sets=kept), draw(st.integers(1, 8)), drained)


def failure_sets(fabric):
    return st.lists(st.sets(st.sampled_from(sorted(fabric.cables))), min_size=5, max_size=20)


@given(nets(), st.data())
def test_nothing_loops_whatever_fails_and_the_rules_do_what_whatif_says(built, data):
    fabric, net, tables = built
    tracer, named = Tracer(tables, fabric.cables), named_of(fabric)
    for failed in data.draw(failure_sets(fabric)):
        delivery = Delivery(net, [net.mesh.numbers(named.link_of[cable] for cable in failed)])
        for one, other in combinations(sorted(fabric.hosts, key=fabric.hosts.get), 2):
            dpids = fabric.hosts[one].dpid, fabric.hosts[other].dpid
            pair = tuple(named.name_of[dpid] for dpid in dpids)
            paths = named.path_set(fabric.path_sets.get(dpids))
            arrived = []
            for source, target in ((one, other), (other, one)):
                for flow_hash in hashes(len(paths.working) or 1):
                    frame = Frame(source, target, ((2, 5),), flow_hash)
                    trace = tracer.trace(frame, fabric.hosts[source], failed)
                    assert not (trace.looped or trace.to_controller)
                    assert trace.delivered in ([], [(fabric.hosts[target], frame)])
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
        for source, here in fabric.hosts.items():
            trace = tracer.trace(Frame(source, BROADCAST), here, failed)
            singly = (tracer.trace(Frame(source, target), here, failed) for target in fabric.hosts)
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
        for source, target in permutations(fabric.hosts, 2):
            packet = Frame(source, target), fabric.hosts[source], failed
            if (trace := without.trace(*packet)).delivered:
                assert with_it.trace(*packet) == trace
