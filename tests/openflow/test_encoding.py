"""What is sent is read back as the same rules, and the framework's own parser agrees with it."""

import pytest

from controller_app.openflow.decoder import Decoder
from controller_app.openflow.dialect import COOKIE, DIALECTS, GROUP_IDS
from controller_app.openflow.encoder import Encoder
from controller_app.openflow.framework import OPENFLOW_1_3, wire
from controller_app.pipeline.difference import AddGroup, SetFlow, difference
from controller_app.pipeline.rules import Foreign, Group, Tables
from tests import emulation
from tests.networks import network
from tests.openflow.test_connection import message
from tests.pipeline.fabrics import routed, tables_of, unrouted
from tests.pipeline.test_difference import whole

DIALECT = DIALECTS[OPENFLOW_1_3]
ALL_TABLES = b"\xff" * 4


@pytest.fixture(scope="module")
def tables():
    return tables_of(routed(unrouted(network("a-b b-c c-d d-a a-c"), list("abc"))))[1]


def changes(old, new):
    return whole(difference(old, new))


def installed(encoder, *steps):
    switch = emulation.Switch(None, 1, [])
    for change in steps:
        switch._change(*encoder.encode(change))
    return switch


def read_back(switch):
    flows, groups, meters = (switch._entries(kind, ALL_TABLES) for kind in (1, 7, 10))
    meters = [DIALECT.parser.OFPMeterConfigStats.parser(entry, 0) for entry in meters]
    return (decoder := Decoder(DIALECT, b"")).tables(flows, groups, meters), decoder.ids


def test_rules_are_read_back_as_they_were_sent_and_can_all_be_removed(tables):
    encoder, building = Encoder(DIALECT), changes(Tables(), tables)
    assert read_back(installed(encoder, *building)) == (tables, encoder.ids)
    emptied = installed(Encoder(DIALECT), *building, *changes(tables, Tables()))
    assert read_back(emptied) == (Tables(), {})


def test_a_flow_of_another_version_of_the_pipeline_does_not_pass_for_ours(tables):
    switch = installed(Encoder(DIALECT), *changes(Tables(), tables))
    key, flow = next(iter(switch.flows.items()))
    switch.flows[key] = (COOKIE + 1).to_bytes(8, "big") + flow[8:]
    found, _ = read_back(switch)
    (mended,) = changes(found, tables)
    assert isinstance(found.flows[mended.key].actions[0], Foreign)


@pytest.mark.parametrize("version", DIALECTS)
def test_the_framework_reads_each_flow_as_it_is_meant(tables, version):
    encoder, checked = Encoder(DIALECTS[version]), 0
    for change in changes(Tables(), tables):
        kind, body = encoder.encode(change)
        if isinstance(change, AddGroup):
            assert int.from_bytes(body[4:8], "big") == encoder.ids[change.group] in GROUP_IDS
        if isinstance(change, SetFlow):
            data, (key, effect) = message(kind, body, version), (change.key, change.effect)
            flow = wire.msg(None, version, kind, len(data), 0, data)
            assert (flow.table_id, flow.priority, flow.cookie) == (key.table, key.priority, COOKIE)
            for field in ("in_port", "eth_dst", "metadata", "vlan_pcp"):
                assert flow.match.get(field) == getattr(key.match, field)
            actions = [a for step in flow.instructions for a in getattr(step, "actions", ())]
            groups = [encoder.ids[a] for a in effect.actions if isinstance(a, Group)]
            assert [a.group_id for a in actions if hasattr(a, "group_id")] == groups
            gotos = [step.table_id for step in flow.instructions if hasattr(step, "table_id")]
            assert gotos == [effect.goto] * (effect.goto is not None)
            checked += 1
    assert checked == len(tables.flows) > 30
