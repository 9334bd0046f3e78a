"""What the switches do alone, with the controller dead."""

import os
import random
import socket
import threading
import time
from collections import Counter
from itertools import permutations

import pytest

from controller_app.pipeline.tracer import Frame
from controller_app.routing.settings import STRATEGY_NAMES
from mininet_topos.emulation.isolation import network_of
from tests.lab.test_safety_net import tracer_of_dead_controller
from tests.lab.wire import (
    Tap,
    assert_no_complaints,
    at_rest,
    busy_links,
    flowing,
    marked_frame,
    pair,
    pings,
    send,
    settle,
)
from tests.outages import as_csv
from tests.pipeline.fabrics import BROADCAST, by_mac, hashes
from tests.simulation.maps import LADDER, cables_of


def test_every_single_link_failure_leaves_all_hosts_connected(start):
    lab = start("topozoo/Abilene")
    lab.controller.kill()
    for link in lab.spec.topology.links:
        lab.failures.cut(link)
        settle(lab)
        for host in lab.net.hosts:
            host.cmd("ip neigh flush all")
        assert lab.net.ping(timeout="5") == 0, link
        lab.failures.restore(link)


def test_the_tracer_and_open_vswitch_agree_on_every_link_that_a_frame_crosses(start):
    lab = start("topozoo/Abilene", "--splits=even")
    at_rest(lab)
    lab.controller.kill()
    (tracer, fabric), cables = tracer_of_dead_controller(lab), cables_of(lab.spec)
    chance, outcomes = random.Random(1), Counter()

    def expected(frame, failed):
        trace = tracer.trace(frame, by_mac(fabric)[frame.source], [cables[link] for link in failed])
        ports = [hop.leaves for hop in trace.crossed] + [port for port, _ in trace.delivered]
        outcomes["delivered" if trace.delivered else "dropped"] += 1
        outcomes["cranked back"] += any(hop[::-1] in trace.crossed for hop in trace.crossed)
        return Counter(f"s{port.dpid}-eth{port.number}" for port in ports)

    with Tap() as tap:
        for count in (0, 1, 1, 2, 2, 3, 3, 3, 4, 4):
            failed = chance.sample(sorted(cables), count)
            lab.failures.cut(*failed)
            settle(lab)
            probes = []
            for source, target in permutations(lab.net.hosts, 2):
                destination = BROADCAST if chance.random() < 0.1 else target.MAC()
                frame, mark = marked_frame(source.MAC(), destination, size=1514)
                # Which bucket a select group takes is the switch's own choice.
                ways = [
                    expected(Frame(source.MAC(), destination, (), h), failed) for h in hashes(2)
                ]
                send(source, frame)
                probes.append((mark, ways))
                tap.sent(mark, until=ways.__contains__, quiet_s=0)
            tap.sent(probes[-1][0])
            for mark, ways in probes:
                assert tap.sent(mark, quiet_s=0) in ways
            tap.frames.clear()
            lab.failures.restore(*failed)
    assert min(outcomes.values()) > 20


def test_two_paths_fail_close_together_and_then_the_third(start):
    lab = start(LADDER, "--safety-net=0")
    stream = lab.stream("w", "e")
    lab.controller.kill()
    lab.failures.cut("a2-e")
    flowing(stream, packets=50)
    lab.failures.cut("b1-b2")
    settle(lab)
    flowing(stream)
    assert busy_links(lab, stream)[-3:] == ["w-c1", "c1-c2", "c2-e"]
    assert stream.loss().duplicated == 0

    lab.failures.cut("c2-e")
    settle(lab)
    frame, mark = marked_frame(lab.host("w").MAC(), lab.host("e").MAC())
    stream.stop()
    with Tap() as tap:
        send(lab.host("w"), frame)
        seen = tap.sent(mark, until=lambda seen: seen.total() >= 10)
    assert set(seen.values()) == {1}  # out and back along each path, and then no more
    assert seen.total() == 4 + 2 + 4

    lab.controller.start()
    lab.controller.wait_until_converged(links_down=3)
    assert not pair(lab, "w", "e")["reachable"]


def test_a_full_size_ping_and_ten_megabytes_arrive_intact_on_the_backup_path(start):
    lab = start(LADDER)
    *working, _ = pair(lab, "w", "e")["paths"]
    lab.controller.kill()
    lab.failures.cut(*(path["links"][1] for path in working))
    settle(lab)
    source, target = lab.host("w"), lab.host("e")
    assert pings(source, target.IP(), "-s1472", "-Mdo")

    data = os.urandom(10_000_000)
    with network_of(target.pid):
        server = socket.create_server((target.IP(), 0))
    with network_of(source.pid):
        client = socket.create_connection(server.getsockname(), timeout=60)
    with server, client, server.accept()[0] as receiver:
        threading.Thread(target=client.sendall, args=(data,), daemon=True).start()
        receiver.settimeout(60)
        assert receiver.makefile("rb").read(len(data)) == data


def test_a_dead_switch_is_survived_and_gets_its_rules_back(start):
    lab = start(LADDER, "--stable-after=0.1", "--paths=1", "--strategy=shortest")
    stream = lab.stream("w", "e")
    middle = pair(lab, "w", "e")["paths"][0]["switches"][2]
    lab.failures.cut(middle)
    lab.controller.wait_until_converged(switches=7, links_down=2)
    flowing(stream)
    lab.failures.restore(middle)
    lab.controller.wait_until_converged(switches=8, links_down=0)
    lab.failures.cut(*{"a2", "b2", "c2"} - {middle})
    settle(lab)
    flowing(stream)


@pytest.mark.parametrize("strategy", STRATEGY_NAMES)
def test_every_strategy_runs_live_and_a_log_s_conduit_is_survived_at_once(
    start, tmp_path, strategy
):
    cuts = (time.time() - days * 86400 for days in (30, 20, 10))
    log = tmp_path / "outages.csv"
    log.write_text(as_csv([(f"west-{way}", cut, cut + 600) for cut in cuts for way in "abc"]))
    lab = start("conduit", f"--strategy={strategy}", f"--history={log}")
    stream = lab.stream("west", "east")
    assert_no_complaints(lab)
    lab.controller.kill()
    lab.failures.cut("conduit")
    settle(lab)
    assert busy_links(lab, stream)[-3:] == ["west-d", "d-e", "e-east"]
