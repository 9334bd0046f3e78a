from controller_app.pipeline.fields import domain_number
from controller_app.pipeline.rules import Table
from controller_app.pipeline.tables import read_back
from controller_app.pipeline.tracer import Frame, Tracer
from tests.networks import network
from tests.pipeline.fabrics import routed, tables_of, unrouted, with_net


def ring():
    return routed(unrouted(network("a-b b-c c-d d-a"), ["a", "c"]), paths=2)


def test_the_metadata_has_the_values_that_released_rules_have():
    fabric, _, tables = with_net(ring())
    here, there = fabric.hosts.values()
    matched = {table: set() for table in Table}
    for table, _, match in tables[here.dpid].flows:
        matched[table].add(match.metadata)
    assert matched[Table.ROUTE] == {there.dpid}
    assert matched[Table.TURN] == {0, 1 << 33}
    assert matched[Table.RETRY] == {None, 1 << 33}
    assert domain_number("abc") == 0xBA7816BF8F01CFEA  # SHA-256's test vector


def test_the_priority_bits_mark_a_returning_frame_and_count_the_paths_tried():
    fabric = ring()
    ((source, _), here), ((target, _), _) = fabric.hosts.items()
    (paths,) = fabric.path_sets.values()
    failed = [paths.working[0].hops[1].cable]
    trace = Tracer(tables_of(fabric), fabric.cables).trace(Frame(source, target), here, failed)
    assert trace.bits == [0b000, 0b100, 0b001, 0b001]


def test_links_hosts_and_tags_are_read_back_from_the_rules_that_were_written_for_them():
    fabric = ring()
    (paths,) = fabric.path_sets.values()
    tags = {(port, tag) for tag, hops in paths.paths for hop in hops for port in hop}
    for dpid, tables in tables_of(fabric).items():
        link_ports, found = read_back(dpid, tables)
        assert link_ports == {p for cable in fabric.cables for p in cable if p.dpid == dpid}
        assert found.hosts == {mac: at for mac, at in fabric.hosts.items() if at.dpid == dpid}
        stubs = {(hop.leaves, tag) for tag, (hop,) in found.paths}
        assert stubs == {(port, tag) for port, tag in tags if port.dpid == dpid}
