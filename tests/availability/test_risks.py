from random import Random

import pytest

from controller_app.availability.incidents import examine
from controller_app.availability.risks import learn_groups
from controller_app.availability.scenarios import DAY_S, YEAR_S
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import Link, Topology
from tests.networks import history_of, network
from tests.outages import Cause, as_history, lone_causes, strikes

GERMANY = load_topology("sndlib/germany50")


def groups_in(outages, topology=None, until_s=YEAR_S):
    return learn_groups(examine(history_of(outages, until_s)), topology)


def on_days(*days, late_s=0.5, lasting_s=3600):
    return [(day * DAY_S + late_s, day * DAY_S + lasting_s) for day in days]


def test_a_group_comes_with_its_evidence_though_its_outages_start_seconds_apart():
    (group,) = groups_in({"a": on_days(1, 50, 99), "b": on_days(1, 50, 70, 99, late_s=7)})
    assert (group.links, group.times, group.together_s) == (("a", "b"), 3, 3 * (3600 - 7))
    assert group.by_chance_s == pytest.approx(3 * 3600 * 4 * 3600 / YEAR_S, rel=0.01)
    assert group.p_value < 1e-12


def test_a_slow_cascade_is_found_too():
    outages = {"a": on_days(1, 50, 99, 200), "b": on_days(1, 50, 99, 200, late_s=1500.5)}
    assert [group.links for group in groups_in(outages)] == [("a", "b")]


def test_one_overlap_and_an_always_down_link_make_no_group():
    nearly_always = [(day * DAY_S + 0.5, day * DAY_S + 86000) for day in range(365)]
    outages = {
        "a": on_days(1, 5, 9),
        "b": on_days(9, 20),
        "dead": [(0, YEAR_S)],
        "sick": nearly_always,
    }
    assert groups_in(outages | {"also dead": [(0, YEAR_S)], "also sick": nearly_always}) == []


def test_independent_links_seldom_show_a_group():
    def groups(random):
        causes = [Cause(links, 10 * rate) for links, rate in lone_causes(GERMANY, random)]
        return learn_groups(examine(as_history(strikes(causes, YEAR_S, random), YEAR_S)))

    assert sum(bool(groups(Random(seed))) for seed in range(20)) <= 1


@pytest.mark.parametrize("seed", range(5))
def test_overlapping_groups_and_a_switch_are_told_apart_among_noise(seed):
    links, random = sorted(GERMANY.links), Random(seed)
    planted = {
        frozenset(links[10:12]): None,
        frozenset([links[11], links[40], links[60]]): None,
        GERMANY.links_at["Berlin"]: "Berlin",
        frozenset(sorted(GERMANY.links_at["Berlin"])[:2]): None,
    }
    causes = lone_causes(GERMANY, random) + [Cause(group, 15) for group in planted]
    found = learn_groups(examine(as_history(strikes(causes, YEAR_S, random), YEAR_S)), GERMANY)
    assert {frozenset(group.links): group.switch for group in found} == planted


def test_a_switch_s_failure_is_known_by_the_links_that_were_there_to_fail():
    outages = dict.fromkeys(["a-b", "a-c"], on_days(3, 30, 300)) | {"a-d": [(0, YEAR_S)]}
    (group,) = groups_in(outages, network("a-b a-c a-d b-c c-d d-b"))
    assert (group.kind, group.switch) == ("switch", "a")


def test_a_declared_risk_is_not_called_hidden():
    ends = ("a", "b"), ("a", "b"), ("a", "b")
    links = (Link(k, e, risks=("duct",) * (k != "z")) for k, e in zip("xyz", ends, strict=True))
    (group,) = groups_in(dict.fromkeys("xy", on_days(3, 30)), Topology.of(links))
    assert (group.kind, group.declared) == ("declared", "duct")


def test_the_rnp_log_works_as_it_is(real_data):
    log = read_log(real_data / "outage-logs" / "rnp-2024.csv", None, LogFormat())
    evidence = examine(log.history(stable_after_s=10))
    groups = learn_groups(evidence)
    assert len(evidence.outages) == 686
    assert all("FredericoWestphalen" in link for link in groups[0].links)  # two sites in one town
    assert len(evidence.chronic) >= 11
    assert all(evidence.chronic.isdisjoint(group.links) for group in groups)
