"""Whether history helps: said where it does, and not by chance where it does not."""

from itertools import product
from random import Random

import pytest

from controller_app import Settings, evaluate
from controller_app.availability.outages import Outage
from controller_app.availability.scenarios import YEAR_S
from controller_app.formats.topology.detect import load_topology
from controller_app.planning.comparison import compare
from tests.outages import Cause, hidden_groups, lone_causes, strikes

MAP = "sndlib/nobel-us"
OPTIONS = {"strategies": "ahw", "settings": Settings(backup="none", safety_net=0)}
A, B, BOTH = map(frozenset, ("a", "b", "ab"))


def test_the_p_value_is_that_of_trying_every_sign():
    gains = [5, -1, 3, 8, -2, 4, 1, 6]
    outages = [Outage(100 * at, 100 * at + abs(g), "ab"[g < 0]) for at, g in enumerate(gains)]
    found = compare(outages, {B: 1}, {A: 1}, (3, 27))
    sums = [sum(map(int.__mul__, gains, signs)) for signs in product((1, -1), repeat=8)]
    assert found.p_value == pytest.approx(sum(abs(s) >= 24 for s in sums) / 256, abs=0.015)
    assert (found.won, found.incidents) == (6, 8)


def test_a_long_outage_is_one_incident_whatever_fails_meanwhile():
    outages = [Outage(0, 100, "a"), *(Outage(at, at + 1, "b") for at in range(5, 95, 5))]
    found = compare(outages, {}, {A: 30, BOTH: 40}, (0, 1))
    assert (found.incidents, found.p_value) == (1, 1)


def test_history_helps_where_links_fail_together():
    topology, random = load_topology(MAP), Random(0)
    causes = lone_causes(topology, random) + hidden_groups(topology, random)
    found = evaluate(MAP, strikes(causes, 4 * YEAR_S, random), **OPTIONS)
    assert found.verdict.startswith("History helps on this network.")
    assert f"down {1 - found.history_ratio:.0%} less" in found.verdict
    assert found.history_p_value < 0.05


def test_where_all_links_fail_alike_and_alone_it_seldom_says_so():
    causes = [Cause(frozenset([link]), 100) for link in load_topology(MAP).links]
    logs = (strikes(causes, YEAR_S / 4, Random(seed)) for seed in range(20))
    verdicts = [evaluate(MAP, log, **OPTIONS).verdict for log in logs]
    assert sum(verdict.startswith("History helps") for verdict in verdicts) <= 2
    assert not any("--strategy" in verdict for verdict in verdicts)
