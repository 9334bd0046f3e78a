import re
from collections import Counter

import pytest

from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import at_rest, ofctl, settle
from tests.simulation.maps import UNEQUAL


def test_a_trace_agrees_with_the_ports_counters_and_names_rules_that_are_there(start):
    """Each what-if is then made real, with the controller dead, so that its rules stay."""
    lab = start(UNEQUAL, "--splits=even")
    at_rest(lab)
    ends = {"source": lab.host("h1").IP(), "target": lab.host("h2").IP(), "rules": "true"}
    cases = [], ["a-e"], ["w-a", "b2-e"], ["a-e", "b1-b2", "c2-c3"]
    traces = [lab.controller.get("trace", fail=failed, **ends)["ways"] for failed in cases]
    assert [{way["by"] for way in ways} for ways in traces] == [
        *({"working"}, {"working"}, {"backup"}, {"safety-net"})
    ]
    stream = lab.stream("h1", "h2", rate_pps=500, flows=500)
    lab.controller.kill()

    for met in (met for ways in traces for way in ways for met in way["rules"]):
        bridge = lab.spec.bridge(met["switch"])
        assert all("actions=" in ofctl("dump-flows", bridge, flow) for flow in met["flows"])
        listed = re.findall(r"group_id=(\d+)", ofctl("dump-groups", bridge))
        assert {*map(str, met["groups"])} <= {*listed}

    for failed, ways in zip(cases, traces, strict=True):
        lab.failures.cut(*failed)
        settle(lab)
        expected = Counter()
        for way in ways:
            for switch, link in zip(way["switches"], way["links"], strict=False):
                expected[lab.spec.interfaces(link)[switch]] += way["share"]
        before, first = lab.frames_sent(), stream.mark()
        wait_for(lambda first=first: stream.mark() > first + 1000, "the packets to be sent")
        after, sent = lab.frames_sent(), stream.mark() - first
        for link in lab.spec.topology.links:
            for end in lab.spec.interfaces(link).values():
                share = (after[end] - before[end]) / sent
                assert share == pytest.approx(expected[end], rel=0.3, abs=0.05), (failed, end)
        assert bool(stream.arrived_since(first)) == ways[0]["delivered"]
        lab.failures.restore(*failed)
