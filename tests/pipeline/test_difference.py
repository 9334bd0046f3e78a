from dataclasses import replace
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.pipeline.difference import SetFlow, Update, after, difference
from controller_app.pipeline.rules import Table, Tables
from controller_app.pipeline.slots import even_slots, reassigned
from controller_app.pipeline.tracer import Frame, Tracer
from tests.networks import network, networks
from tests.pipeline.fabrics import BROADCAST, by_mac, hashes, routed, tables_of, unrouted

STEPS = ("build", "cut_over", "sweep")


def whole(update):
    return [change for step in STEPS for change in getattr(update, step)]


@st.composite
def replans(draw):
    topology = draw(networks(most_switches=5))
    hosts = draw(st.lists(st.sampled_from(list(topology.switches)), min_size=2, max_size=3))
    old = routed(unrouted(topology, hosts), paths=draw(st.integers(1, 3)))
    avoided = draw(st.sets(st.sampled_from(sorted(old.cables)), max_size=2))
    return old, routed(old, avoided, paths=draw(st.integers(1, 3)), strategy="shortest")


@pytest.mark.slow
@given(replans(), st.randoms())
def test_every_packet_arrives_at_every_moment_of_an_update(fabrics, random):
    old, new = fabrics
    tables, wanted = tables_of(old), tables_of(new)
    updates = {dpid: difference(tables[dpid], wanted[dpid]) for dpid in tables}
    for step in STEPS:
        # Switches take their own changes in order, and are not in step with each other.
        queues = {dpid: iter(getattr(update, step)) for dpid, update in updates.items()}
        turns = [dpid for dpid, update in updates.items() for _ in getattr(update, step)]
        for dpid in random.sample(turns, len(turns)):
            tables[dpid] = after(tables[dpid], [next(queues[dpid])])
            assert Tables.of(tables[dpid].flows, {}).groups.keys() <= tables[dpid].groups.keys()
            tracer = Tracer(tables, old.cables)
            for (source, here), (target, there) in permutations(by_mac(old).items(), 2):
                for frame in (Frame(source, target, (), h) for h in hashes(3)):
                    assert tracer.trace(frame, here).delivered == [(there, frame)]
                flooded = tracer.trace(Frame(source, BROADCAST), here)
                assert len(flooded.delivered) == len(by_mac(old)) - 1
    assert tables == wanted


@given(replans())
def test_there_and_back_gives_the_same_tables_and_then_nothing_changes(fabrics):
    first, second = map(tables_of, fabrics)
    for dpid, start in first.items():
        there = after(start, whole(difference(start, second[dpid])))
        back = after(there, whole(difference(there, start)))
        assert back == start
        assert difference(back, start) == Update([], [], [])


def test_a_new_split_changes_one_flow_and_one_group_of_one_switch():
    old = routed(unrouted(network("a-b b-c c-a"), ["a", "b", "c"]))
    have, want = (
        tables_of(old),
        tables_of(replace(old, splits={(1, 2): reassigned(even_slots(2), (3, 1))})),
    )
    update = difference(have[1], want[1])
    assert [len(getattr(update, step)) for step in STEPS] == [1, 1, 1]
    assert isinstance(update.cut_over[0], SetFlow)
    assert update.cut_over[0].key.table == Table.ROUTE
    assert (have[2], have[3]) == (want[2], want[3])
