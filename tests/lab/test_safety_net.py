"""The safety net on Open vSwitch."""

import signal
from contextlib import closing
from itertools import combinations
from random import Random

import pytest

from controller_app.control.te.net_job import NetJob, work_out
from controller_app.pipeline.safety_net import NetIntent
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.store.sqlite import Store
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import (
    assert_no_complaints,
    at_rest,
    busy_links,
    flowing,
    ofctl,
    pair,
    pings,
    problems,
    reserve,
    settle,
    without_loss,
)
from tests.pipeline.fabrics import by_mac, connected, hashes, tables_with_net
from tests.simulation.maps import cables_of, layout

ONE_PATH = "--strategy=shortest", "--paths=1", "--backup=none"
GRID = layout("a-b b-c d-e e-f a-d b-e c-f", hosts="a f")


def tracer_of_dead_controller(lab, layers=8):
    """From its stored paths and tags, and from a net that is worked out here."""
    with closing(Store(lab.controller.state)) as store:
        fabric, topology = store.remembered.fabric, lab.spec.topology
    trained = work_out(NetJob(topology, layers, (), (), topology.switches))
    tables = tables_with_net(fabric, NetIntent(trained.steps, fabric.net_tags))
    return Tracer(tables, fabric.cables), fabric


def ping_stranded_pairs(lab, failure_sets, layers=8):
    """Full-size pings, ARP included, must do as the tracer says. Returns its verdicts."""
    at_rest(lab)
    lab.controller.kill()
    (tracer, fabric), cables = tracer_of_dead_controller(lab, layers), cables_of(lab.spec)
    random, verdicts = Random(2), []

    def verdict(one, other, dead):
        """None where it depends on the hash."""
        ends = (one.MAC(), other.MAC()), (other.MAC(), one.MAC())
        frames = (Frame(*macs, (), flow_hash) for macs in ends for flow_hash in hashes(2))
        found = [bool(tracer.trace(f, by_mac(fabric)[f.source], dead).delivered) for f in frames]
        return all(found) or (False if not any(found[:2]) or not any(found[2:]) else None)

    while failure_sets:
        failed = random.sample(sorted(cables), random.randint(2, 5))
        dead = [cables[link] for link in failed]
        stranded = {
            (one, other): verdict(one, other, dead)
            for one, other in combinations(lab.net.hosts, 2)
            if not connected(fabric, by_mac(fabric)[one.MAC()], by_mac(fabric)[other.MAC()], dead)
        }
        saved, lost = (
            [pair for pair, v in stranded.items() if v is kind] for kind in (True, False)
        )
        if not saved:
            continue
        failure_sets -= 1
        lab.failures.cut(*failed)
        settle(lab)
        for one, other in random.sample(saved, min(5, len(saved))) + lost[:1]:
            one.pexec("ip neigh flush all")
            ping = ["ping", "-c1", "-s1472", "-Mdo", "-W10" if stranded[one, other] else "-W0.1"]
            assert (one.pexec([*ping, other.IP()])[2] == 0) == stranded[one, other], failed
            verdicts.append(stranded[one, other])
        lab.failures.restore(*failed)
    return verdicts


@pytest.mark.parametrize("openflow", ["1.3", "1.5"])
def test_full_size_pings_arrive_when_all_their_paths_are_hit_as_the_tracer_says(start, openflow):
    lab = start("topozoo/Abilene", "--splits=even", openflow=openflow)
    verdicts = ping_stranded_pairs(lab, failure_sets=20)
    assert verdicts.count(True) > 50 and False in verdicts
    assert_no_complaints(lab)


def test_a_pair_with_no_paths_rides_it_and_a_new_net_loses_none_of_its_packets(start, tmp_path):
    (tmp_path / "mine.py").write_text("def choose(graph, source, target, count): return []")
    lab = start(GRID, f"--strategy={tmp_path}/mine.py:choose", "--stable-after=0.1")
    with without_loss(lab, ("a", "f"), ("f", "a")):
        for _ in range(2):
            taken = min({*busy_links(lab, lab.streams[0])} - {"a-b", "a-d", "c-f", "e-f"})
            lab.controller.client.request("POST", "drains", {"name": taken})
            at_rest(lab, links_drained=1)
            assert taken not in busy_links(lab, lab.streams[0])
            lab.controller.client.request("DELETE", f"drains/{taken}")
            at_rest(lab, links_drained=0)


def test_with_too_many_pairs_traffic_moves_from_it_onto_paths_with_no_loss(start):
    lab = start(GRID._replace(hosts=["a", "c", "f"]), "--max-pairs=1")
    assert not pair(lab, "a", "f")["paths"]
    with without_loss(lab, ("a", "f")):
        wait_for(lambda: pair(lab, "a", "f")["paths"], "the pair's own paths")
        at_rest(lab)
    assert pings(lab.host("a"), lab.host("c").IP()) and not pair(lab, "a", "c")["paths"]
    lab.controller.kill()
    lab.failures.cut("b-c")
    settle(lab)
    assert all(pings(lab.host("a"), lab.host(other).IP()) for other in "cf")


def test_a_switch_with_a_small_table_gets_fewer_layers(start):
    lab = start(GRID, *ONE_PATH, controller=False)
    limit = "--id=@t create Flow_Table flow_limit=9 overflow_policy=refuse"
    bridge = lab.spec.bridge("e")
    run("ovs-vsctl", "--", *limit.split(), "--", "set", "Bridge", bridge, "flow_tables:6=@t")
    lab.start_controller()
    status = lab.controller.get("status")
    assert 0 < status["safety_net"]["layers"] < 8
    assert any("the tables of e have no room" in note for note in status["notes"])
    assert not problems(lab) and "table=6" in ofctl("dump-flows", bridge)
    assert pings(lab.host("a"), lab.host("f").IP())


def test_reserved_traffic_and_the_way_to_a_border_fall_into_it(start):
    links = "a1-a2 a2-a3 a1-a4 a4-a5 a5-a3 a3-b1"
    lab = start(layout(links, "a1 a3 b1")._replace(domains=tuple("aaaaab")), *ONE_PATH)
    reserve(lab, "a1", "a3", 5, protection="none")
    lab.wait_until_domains_agree()
    for controller in lab.controllers.values():
        controller.kill()
    lab.failures.cut("a2-a3")
    settle(lab)
    for ends in (("a1", "a3"), ("a1", "b1"), ("b1", "a1")):
        lab.host(ends[0]).cmd("ip neigh flush all")
        stream = lab.stream(*ends)
        wait_for(lambda s=stream: s.arrived_since(0), "a packet")
        assert "a4-a5" in busy_links(lab, stream)
        flowing(stream)
        assert stream.loss().duplicated == 0
        stream.stop()


def test_local_repair_takes_the_short_way_and_a_reload_changes_it_with_no_loss(start, tmp_path):
    config = tmp_path / "run.yaml"
    config.write_text("reroute: crankback")
    links = "w-a a-b b-e b-x x-e w-c c-d d-f f-g g-e"
    lab = start(layout(links, "w e"), "--paths=1", f"--config={config}")
    with without_loss(lab, ("w", "e"), ("e", "w")):
        for reroute in ("local", "crankback", "local"):
            config.write_text(f"reroute: {reroute}")
            lab.controller.process.send_signal(signal.SIGHUP)
            at_rest(lab, reroute=reroute)
    assert_no_complaints(lab)
    lab.controller.kill()
    stream, west, east = lab.stream("w", "e"), lab.host("w"), lab.host("e")
    for cut, way in (("b-e", "w-a a-b b-x x-e"), ("x-e", None), ("a-b", None)):
        lab.failures.cut(cut)
        settle(lab)
        taken = {*busy_links(lab, stream)}
        assert taken == {*way.split()} if way else "g-e" in taken
        west.pexec("ip neigh flush all")
        assert pings(west, east.IP(), "-s1472", "-Mdo")
