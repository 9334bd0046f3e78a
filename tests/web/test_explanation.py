import pytest

from controller_app.cli.explanation import print_explanation
from controller_app.routing.mrc import virtual_delay_s
from controller_app.routing.settings import Settings
from mininet_topos.custom import conduit
from tests.control.te.test_splits import TRIANGLE, direct_share
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")


def test_it_explains_the_paths_in_force_by_the_recorded_history():
    sim = Simulation(conduit()).announce()
    for _ in range(3):
        sim.outage(*DUCT, down_s=1, then_s=11)
    sim.run(10)
    for source, target in (("west", "east"), ("east", "west")):
        pair = sim.get("explain", source=source, target=target)
        found = pair["explain"]
        shown = [path["switches"] for path in (*found["paths"], *found["backups"])]
        assert shown == [path["switches"] for path in pair["paths"]]
        assert shown[0][0] == source
        assert [len(path["down"]) for path in found["paths"]] == [3, 0]
        assert (found["mam"], found["causes"][0]["name"]) == (1, "group-1")
        assert found["downtime_min_per_year"] == pytest.approx(pair["downtime_min_per_year"], 0.01)
        assert [path["course"][-1]["weight"] for path in found["paths"]] == [1, 0]


def test_a_course_has_the_loss_that_moved_the_traffic():
    sim = Simulation(TRIANGLE)
    sim.delay_s = {"a-b": 0.005, "a-c": 0.012, "c-b": 0.013}
    sim.run(15)
    sim.wires.capacities = {sim.end("a-b", "a"): 800}
    sim.offer("a", "b", 1600)
    sim.run(30)
    there, back = (
        sim.get("explain", source=source, target=target)["explain"]["paths"][0]["course"]
        for source, target in ("ab", "ba")
    )
    assert there[0]["weight"] == 1
    assert there[-1]["weight"] == pytest.approx(direct_share(sim), abs=0.03)
    assert there[-1]["weight"] < 0.6
    worst = max(there, key=lambda sample: sample["loss"])
    assert worst["loss"] > 0.3
    expected_s = virtual_delay_s(worst["delay_ms"] / 1000, worst["loss"])
    assert worst["virtual_delay_ms"] == pytest.approx(1000 * expected_s)
    assert {(sample["loss"], sample["weight"]) for sample in back} == {(0, 1)}


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("", 422),
        ("source=west&target=west", 422),
        ("source=west&target=x", 404),
        ("source=west&target=a", 404),
    ],
)
def test_only_a_pair_with_paths_is_explained(query, status):
    assert (
        Simulation(conduit()).announce().api.get(f"/api/v1/explain?{query}").status_code == status
    )


def test_an_outage_through_a_restart_is_told_as_one(capsys):
    sim = Simulation(conduit(), settings=Settings(paths=1, backup="none")).announce()
    links = [link for link in sim.cables if link.startswith("west")]
    sim.set_links(*links, up=False)
    sim.run(5)
    sim.restart(away_s=20)
    sim.run(5)
    sim.set_links(*links, up=True)
    sim.run(15)
    found = sim.get("explain", source="west", target="east")["explain"]
    assert len(found["together"]["down"]) == 2
    print_explanation(found)
    assert "All were down 1 time:" in " ".join(capsys.readouterr().out.split())
