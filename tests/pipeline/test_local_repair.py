from dataclasses import replace
from itertools import combinations

from hypothesis import given, settings
from hypothesis import strategies as st

from controller_app.pipeline.compiler import Compiler, compile_tables
from controller_app.pipeline.difference import after, difference
from controller_app.pipeline.local_repair import detours_in
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.safety_net import split_off_net
from controller_app.pipeline.switch_intent import switch_intents
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.safety_net.delivery import Delivery
from tests.pipeline.fabrics import BROADCAST, by_mac, hashes, named_of, routed, tables_of, with_net
from tests.pipeline.test_safety_net import failure_sets, nets
from tests.pipeline.test_tables import fabrics


@given(nets(local=True), st.data())
def test_nothing_loops_whatever_fails_and_the_rules_do_what_whatif_says(built, data):
    fabric, net, tables = built
    tracer, named = Tracer(tables, fabric.cables), named_of(fabric)
    for failed in data.draw(failure_sets(fabric)):
        delivery = Delivery(net, [net.mesh.numbers(named.link_of[cable] for cable in failed)])
        for one, other in combinations(sorted(by_mac(fabric), key=by_mac(fabric).get), 2):
            dpids = by_mac(fabric)[one].dpid, by_mac(fabric)[other].dpid
            if dpids[0] == dpids[1]:
                continue
            pair = tuple(named.name_of[dpid] for dpid in dpids)
            paths, arrived, taken = named.path_set(fabric.path_sets.get(dpids)), [], []
            for source, target in ((one, other), (other, one)):
                for flow_hash in hashes(len(paths.working) or 1):
                    frame = Frame(source, target, (), flow_hash)
                    trace = tracer.trace(frame, by_mac(fabric)[source], failed)
                    assert not (trace.looped or trace.to_controller)
                    assert trace.delivered in ([], [(by_mac(fabric)[target], frame)])
                    arrived.append(trace.delivered)
                    taken.append(tuple(named.link_of[hop.cable] for hop in trace.crossed))
            ways = delivery.ways(pair, paths)
            assert bool(ways) == all(arrived)
            assert all(way.links in taken for way in ways)


@settings(max_examples=30)
@given(nets(local=True), st.data())
def test_a_broadcast_reaches_no_host_twice(built, data):
    fabric, _, tables = built
    tracer = Tracer(tables, fabric.cables)
    for failed in data.draw(failure_sets(fabric)):
        for source, here in by_mac(fabric).items():
            trace = tracer.trace(Frame(source, BROADCAST), here, failed)
            ports = [port for port, _ in trace.delivered]
            assert len({here, *ports}) == len(ports) + 1


@given(fabrics())
def test_a_switch_with_no_net_cranks_back(fabric):
    fabric = with_net(fabric)[0]
    assert tables_of(replace(fabric, local_repair=True)) == tables_of(fabric)


@settings(max_examples=30)
@given(fabrics(), st.data())
def test_after_any_changes_the_rules_are_those_of_a_fresh_start(fabric, data):
    dpid = data.draw(st.sampled_from(sorted(switch_intents(fabric))))
    compiler, tables, intents = Compiler(), Tables(), None
    for _ in range(4):
        avoided = data.draw(st.sets(st.sampled_from(sorted(fabric.cables)), max_size=1))
        fabric = replace(routed(fabric, avoided), local_repair=data.draw(st.integers(0, 3)) > 0)
        fabric = replace(fabric, path_sets={k: v for k, v in fabric.path_sets.items() if v})
        fabric, _, whole = with_net(fabric, layers=data.draw(st.sampled_from([1, 8])))
        detours = detours_in(split_off_net(whole[dpid])[1])
        intents = switch_intents(fabric, intents)
        update = difference(tables, *compiler.revise(replace(intents[dpid], detours=detours)))
        tables = after(tables, update.in_order)
        assert tables == compile_tables(replace(switch_intents(fabric)[dpid], detours=detours))
