from dataclasses import replace
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from controller_app.openflow.installed import InstalledRules
from controller_app.pipeline.compiler import Compiler
from controller_app.pipeline.fabric import Egress
from controller_app.pipeline.rules import Table, Tables
from controller_app.pipeline.slots import even_slots, reassigned
from controller_app.pipeline.switch_intent import switch_intents
from controller_app.pipeline.tags import ENTRY_TAGS
from tests.networks import network, networks
from tests.pipeline.fabrics import routed, tables_of, unrouted


@st.composite
def histories(draw):
    """Fabrics of one network, in which paths, splits, hosts and the net's tags come and go."""
    topology = draw(networks(most_switches=5))
    hosts = draw(st.lists(st.sampled_from(list(topology.switches)), min_size=2, max_size=4))
    fabric = first = unrouted(topology, hosts)
    edges = sorted({port.dpid for port in first.host_ports})
    tags = dict(zip(map(Egress, edges), ENTRY_TAGS, strict=False))
    fabrics = []
    for _ in range(draw(st.integers(2, 5))):
        avoided = draw(st.sets(st.sampled_from(sorted(first.cables)), max_size=2))
        planned = routed(fabric, avoided, paths=draw(st.integers(1, 3))).path_sets
        kept = {pair: paths for pair, paths in planned.items() if draw(st.integers(0, 5))}
        uneven = [pair for pair, s in kept.items() if len(s.working) == 2 and draw(st.booleans())]
        known = draw(st.lists(st.sampled_from(sorted(first.hosts)), unique=True))
        fabric = replace(
            first,
            path_sets=kept,
            splits=dict.fromkeys(uneven, reassigned(even_slots(2), (3, 1))),
            hosts=dict(zip(known, first.hosts.values(), strict=False)),
            net_tags=tags if draw(st.integers(0, 3)) else {},
        )
        fabrics.append(fabric)
    return fabrics


@given(histories(), st.randoms())
def test_step_by_step_gives_the_same_rules_as_compiling_everything(fabrics, random):
    switch, intents = SimpleNamespace(has_meters=True, apply=lambda *_: None), None
    installed = {dpid: InstalledRules(switch) for dpid in tables_of(fabrics[0])}
    for rules in installed.values():
        rules.tables = Tables()
    for fabric in fabrics:
        intents, wanted = switch_intents(fabric, intents), tables_of(fabric)
        for dpid, rules in installed.items():
            update = rules.update_to(intents[dpid])
            rules.apply([*update.build, *update.cut_over], atomic=False)
            rules.intent = intents[dpid]
            assert wanted[dpid].flows.items() <= rules.tables.flows.items()
            assert Tables.of(rules.tables.flows, {}).groups.keys() <= rules.tables.groups.keys()
            if fabric is fabrics[-1] or random.random() < 0.5:  # else the next comes too soon
                rules.apply([*rules.stale], atomic=False)
                rules.stale = {}
                assert rules.tables == wanted[dpid]


def test_only_the_pair_that_has_changed_is_compiled_again():
    old = routed(unrouted(network("a-b b-c c-d d-a a-c"), ["a", "b", "c", "d"]))
    new = replace(old, splits={(1, 3): reassigned(even_slots(2), (3, 1))})
    compiler = Compiler()
    compiler.revise(switch_intents(old)[1])
    flows = compiler.revise(switch_intents(new)[1])[0].flows
    assert [key.match.metadata for key in flows if key.table == Table.ROUTE] == [3]
    assert {key.match.vlan_vid for key in flows if key.table == Table.PATH} == {
        path.tag for path in new.path_sets[1, 3].paths
    }
