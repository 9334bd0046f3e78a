from dataclasses import replace
from itertools import combinations, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_app.formats.topology.detect import load_topology
from controller_app.network.vlans import Host
from controller_app.network.wiring import Port
from controller_app.pipeline.slots import even_slots, reassigned
from controller_app.pipeline.tracer import Frame, Tracer
from tests.networks import network, networks
from tests.pipeline.fabrics import BROADCAST, by_mac, connected, hashes, routed, tables_of, unrouted
from tests.simulation.maps import mac


def failure_sets(fabric):
    return (set(s) for size in range(4) for s in combinations(sorted(fabric.cables), size))


@st.composite
def fabrics(draw):
    topology = draw(networks())
    hosts = draw(st.lists(st.sampled_from(list(topology.switches)), min_size=2, max_size=4))
    return routed(
        unrouted(topology, hosts),
        strategy=draw(st.sampled_from(["ahw", "suurballe", "shortest"])),
        paths=draw(st.integers(1, 4)),
        backup=draw(st.sampled_from(["fpr", "ssr", "none"])),
    )


@pytest.mark.slow
@settings(max_examples=300)
@given(fabrics(), st.sampled_from([(), ((2, 5),)]))
def test_a_packet_arrives_once_exactly_when_a_path_is_whole_and_never_loops(fabric, own_tags):
    hosts = {Host(h.mac, *(vid for vid, _ in own_tags)): at for h, at in fabric.hosts.items()}
    tracer = Tracer(tables_of(replace(fabric, hosts=hosts)), fabric.cables)
    most_paths = max((len(route.working) for route in fabric.path_sets.values()), default=1)
    for failed in failure_sets(fabric):
        for (source, here), (target, there) in permutations(by_mac(fabric).items(), 2):
            for flow_hash in hashes(most_paths):
                frame = Frame(source, target, own_tags, flow_hash)
                trace = tracer.trace(frame, here, failed)
                assert trace.delivered == [(there, frame)] * connected(fabric, here, there, failed)
                assert not trace.looped
                assert not trace.to_controller


@given(fabrics(), st.sampled_from([BROADCAST, "01:00:5e:00:00:07", "02:00:00:00:00:99"]))
def test_a_flooded_frame_reaches_each_connected_host_once(fabric, destination):
    tracer = Tracer(tables_of(fabric), fabric.cables)
    for failed in failure_sets(fabric):
        for source, here in by_mac(fabric).items():
            frame = Frame(source, destination)
            trace = tracer.trace(frame, here, failed)
            others = (p for p in fabric.host_ports - {here} if connected(fabric, here, p, failed))
            assert sorted(trace.delivered) == [(port, frame) for port in sorted(others)]
            assert not trace.looped


def test_an_unknown_or_misplaced_source_goes_only_to_the_controller():
    fabric = routed(unrouted(network("a-b b-c c-a"), ["a", "b"]))
    tracer, here = Tracer(tables_of(fabric), fabric.cables), by_mac(fabric)[mac(1)]
    for source in (mac(2), mac(99)):
        trace = tracer.trace(Frame(source, BROADCAST), here)
        assert (trace.to_controller, trace.delivered, trace.crossed) == (True, [], [])


def test_link_local_frames_are_not_forwarded():
    fabric = routed(unrouted(network("a-b"), ["a", "b"]))
    tracer = Tracer(tables_of(fabric), fabric.cables)
    for address in ("01:80:c2:00:00:00", "01:80:c2:00:00:0e"):
        assert not tracer.trace(Frame(mac(1), address), by_mac(fabric)[mac(1)]).crossed


def test_an_undiscovered_cable_between_host_ports_starts_no_storm():
    real = unrouted(network("a-b b-c c-a"), ["a", "b", "c"])
    missed = min(real.cables)
    believed = replace(real, cables=real.cables - {missed}, host_ports=real.host_ports | {*missed})
    trace = Tracer(tables_of(routed(believed)), real.cables).trace(
        Frame(mac(1), BROADCAST), by_mac(real)[mac(1)]
    )
    assert not trace.looped
    assert sorted(port for port, _ in trace.delivered) == [
        by_mac(real)[mac(2)],
        by_mac(real)[mac(3)],
    ]


def test_the_split_sets_the_share_of_flows_on_each_path():
    slots = reassigned(even_slots(2), (53, 11))
    fabric = replace(routed(unrouted(network("a-b a-b"), ["a", "b"])), splits={(1, 2): slots})
    tracer = Tracer(tables_of(fabric), fabric.cables)
    traces = (tracer.trace(Frame(mac(1), mac(2), (), h), by_mac(fabric)[mac(1)]) for h in range(64))
    first = fabric.path_sets[1, 2].working[0].hops
    assert sum(tuple(trace.crossed) == first for trace in traces) == 53


def test_rules_grow_with_hosts_and_not_with_pairs_of_hosts():
    topology = load_topology("topozoo/Abilene")
    fabric = routed(unrouted(topology, list(topology.switches)))

    def flows(count):
        hosts = {Host(mac(n + 1)): Port(*sorted(fabric.host_ports)[n % 11]) for n in range(count)}
        return sum(len(t.flows) for t in tables_of(replace(fabric, hosts=hosts)).values())

    assert flows(330) - flows(220) == flows(220) - flows(110)
