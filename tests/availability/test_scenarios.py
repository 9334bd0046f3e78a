from dataclasses import replace

from controller_app.availability.incidents import examine
from controller_app.availability.scenarios import YEAR_S, forecast
from controller_app.network.topology import Link, Topology
from tests.networks import history_of, network

TRIANGLE = network("a-b b-c c-a")


def weights(topology, outages, until_s):
    rows = forecast(topology, examine(history_of(outages, until_s)))
    return {row.switch or "+".join(sorted(row.links)): row.weight for row in rows}


def test_the_prior_covers_each_link_and_switch_and_fades():
    young, old = (weights(TRIANGLE, {"a-b": []}, until_s) for until_s in (60, 5 * YEAR_S))
    assert young.keys() == {"a-b", "b-c", "c-a", "a", "b", "c"}
    assert all(0 < old[row] < young[row] / 10 for row in young)


def test_three_short_joint_cuts_outweigh_sharing_a_link():
    cuts = [(10, 12), (30, 32), (50, 52)]
    found = weights(TRIANGLE, {"a-b": cuts, "b-c": cuts}, until_s=60)
    assert found["a-b+b-c"] > found["c-a"]


def test_outages_that_do_not_overlap_are_not_joint():
    assert "a-b+b-c" not in weights(TRIANGLE, {"a-b": [(10, 11)], "b-c": [(11, 12)]}, until_s=60)


def test_an_overlap_by_chance_is_not_a_scenario():
    outages = {"a-b": [(0, 90_000)], "b-c": [(40_000, 50_000)]}
    assert "a-b+b-c" not in weights(TRIANGLE, outages, until_s=YEAR_S)


def test_a_declared_risk_is_one_more_row_and_is_not_counted_twice():
    links = [Link("x", ("a", "b"), risks=("duct",)), Link("y", ("a", "b"), risks=("duct",))]
    topology = replace(Topology.of(links), risks={"duct": 0.01})
    assert weights(topology, {"x": [(0, 60)], "y": [(0, 60)]}, until_s=YEAR_S)["x+y"] == 0.01


def test_a_link_s_first_outage_shows_what_it_fails_with_and_does_not_make_it_likelier_to_fail():
    found = weights(TRIANGLE, {"a-b": [(10, 50_000)], "b-c": [(10, 50_000)]}, until_s=7 * 86400)
    assert found["a-b+b-c"] == found["c-a"]
    assert found.keys().isdisjoint(["a-b", "b-c"])


def test_one_long_repair_is_no_habit_and_two_are():
    def weight(*hours):
        outages = [(day * 864_000, day * 864_000 + h * 3600) for day, h in enumerate(hours, 1)]
        usual = [(at * 86_400 + 7200, at * 86_400 + 10_800) for at in range(200, 240)]
        return weights(TRIANGLE, {"a-b": outages, "b-c": usual}, until_s=YEAR_S)["a-b"]

    assert weight(100, 1) == weight(1, 1)
    assert weight(100, 100) > 10 * weight(1, 1)
