"""No frame leaves its VLAN, and each one in it arrives, by the rules and the tracer."""

from collections import Counter
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_app.formats.topology.detect import load_topology
from controller_app.network.vlans import UNTAGGED, Host, PortVlans, vlans_at
from controller_app.pipeline.compiler import Compiler
from controller_app.pipeline.difference import after, difference
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.switch_intent import switch_intents
from controller_app.pipeline.tracer import Frame, Tracer
from mininet_topos.topologies.sources import load_spec
from tests.pipeline.fabrics import BROADCAST, routed, tables_of, unrouted, with_net
from tests.simulation.maps import mac

VLANS = 1, 10, 20
RING = routed(unrouted(load_spec("ring,4").topology, ["s1", "s1", "s2", "s3", "s3", "s4"]))


@st.composite
def port_vlans(draw):
    native = draw(st.sampled_from([None, *VLANS]))
    tagged = draw(
        st.frozensets(st.sampled_from([v for v in VLANS if v != native]), min_size=not native)
    )
    return PortVlans(native, tagged)


def with_vlans(fabric, given):
    """Each port has one address, in all of its VLANs."""
    hosts = {
        Host(host.mac, vlan): port
        for host, port in fabric.hosts.items()
        for vlan in vlans_at(port, given).all
    }
    return replace(fabric, vlans=given, hosts=hosts)


some_vlans = st.dictionaries(st.sampled_from(sorted(RING.host_ports)), port_vlans())
failures = st.sets(st.sampled_from(sorted(RING.cables)), max_size=2)


@given(some_vlans, failures, st.booleans(), st.sets(st.integers(1, 4)))
def test_no_frame_leaves_its_vlan_whatever_its_tags(given, failed, local_repair, see_one_tag):
    fabric, _, tables = with_net(replace(with_vlans(RING, given), local_repair=local_repair))
    tracer = Tracer(tables, fabric.cables, vlan_limit=lambda dpid: 1 if dpid in see_one_tag else 2)
    stacks = [(), (0,), (1,), (10,), (0, 20), (1, 10), (10, 20), (20, 1), (10, 10, 20)]
    for (host, port), tags, target in product(
        RING.hosts.items(), stacks, (BROADCAST, mac(3), mac(99))
    ):
        vlan = vlans_at(port, given).vlan_of(tags[0] if tags else UNTAGGED)
        trace = tracer.trace(Frame(host.mac, target, tuple((tag, 0) for tag in tags)), port, failed)
        assert not trace.looped
        for out, frame in trace.delivered:
            tag = vlans_at(out, given).tag_of(vlan)
            assert vlan and [vid for vid, _ in frame.tags] == [tag] * (tag != UNTAGGED)


@given(some_vlans, st.sets(st.sampled_from(sorted(RING.cables)), max_size=1))
def test_each_frame_reaches_its_vlan_once_with_its_priority_and_no_other_switch(given, failed):
    fabric = with_vlans(RING, given)
    tracer = Tracer(tables_of(fabric), fabric.cables, vlan_limit=lambda _: 2)
    for host, port in fabric.hosts.items():
        tag = vlans_at(port, given).tag_of(host.vlan)
        tags = () if tag == UNTAGGED else ((tag, 5),)
        others = {h: at for h, at in fabric.hosts.items() if h.vlan == host.vlan and at != port}
        flooded = tracer.trace(Frame(host.mac, BROADCAST, tags), port, failed)
        assert Counter(at for at, _ in flooded.delivered) == Counter(others.values())
        egresses = {visit.at.dpid for visit in flooded.visits if visit.flows[-1].table == 8}
        assert egresses == {at.dpid for at in (port, *others.values())}
        for other, at in others.items():
            ((out, frame),) = tracer.trace(Frame(host.mac, other.mac, tags), port, failed).delivered
            assert out == at and (frame.tags == tags or not (frame.tags and tags) or host.vlan == 1)


@given(st.lists(st.none() | some_vlans, min_size=2, max_size=4))
def test_rules_that_follow_changes_of_vlans_equal_those_made_afresh(versions):
    compiler, tables = Compiler(), Tables()
    for given_vlans in versions:
        fabric = RING if given_vlans is None else with_vlans(RING, given_vlans)
        tables = after(
            tables, difference(tables, *compiler.revise(switch_intents(fabric)[1])).in_order
        )
        assert tables == tables_of(fabric)[1]


@pytest.mark.parametrize("name", ["topozoo/Abilene", "sndlib/geant"])
def test_a_vlan_without_hosts_costs_a_switch_one_rule_however_many_paths_there_are(name):
    topology = load_topology(name)
    flat = routed(unrouted(topology, list(topology.switches)))

    def rules(count):
        given = dict.fromkeys(flat.host_ports, PortVlans(10, frozenset(range(100, 100 + count))))
        hosts = {Host(host.mac, 10): port for host, port in flat.hosts.items()}
        tables = tables_of(replace(flat, vlans=given, hosts=hosts))
        return sum(len(each.flows) + len(each.groups) for each in tables.values())

    assert rules(1001) - rules(1) == 1000 * len(topology.switches)
