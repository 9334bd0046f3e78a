import pytest

from controller_app.routing.settings import Settings
from tests.served import serving
from tests.simulation.maps import LADDER, UNEQUAL, layout, mac
from tests.simulation.scripted import Simulation


def ways(sim, source="w", target="e", **query):
    answer = sim.api.get(
        "/api/v1/trace", query_string={"source": source, "target": target, **query}
    )
    return answer.json["ways"] if answer.status_code == 200 else answer.json["error"]


def test_hosts_and_their_switches_take_the_pair_s_paths_by_its_weights():
    sim = Simulation(LADDER).announce()
    planned = {(*p["links"],): p["weight"] for p in sim.pair("w", "e")["paths"] if p["weight"]}
    for ends in (("w", "e"), (mac(1), mac(2).upper()), ("w", mac(2))):
        assert {(*way["links"],): way["share"] for way in ways(sim, *ends)} == planned
    assert {(way["by"], way["delivered"], way["dropped"]) for way in ways(sim)} == {
        ("working", True, None)
    }
    assert [way["switches"] for way in ways(sim, "w", mac(1))] == [["w"]]


@pytest.mark.parametrize(
    ("fail", "switches", "by", "turns"),
    [
        (["a-e"], "w a w b1 b2 e", "working", ["a"]),
        (["w-a", "e-b2"], "w b1 b2 b1 w c1 c2 c3 e", "backup", ["b2"]),
    ],
)
def test_a_what_if_shows_the_crankback(fail, switches, by, turns):
    (way,) = ways(Simulation(UNEQUAL).announce(), fail=fail)
    assert (way["switches"], way["by"], way["share"]) == (switches.split(), by, 1)
    assert way["crankbacks"] == [{"switch": at, "link": fail[-1]} for at in turns]


def test_the_net_carries_what_no_path_can_and_a_drop_is_explained():
    one_path = Settings(strategy="shortest", paths=1, backup="none")
    sim = Simulation(UNEQUAL, settings=one_path).announce()
    (way,) = ways(sim, fail="a")
    assert (way["by"], way["delivered"], way["switches"][-1]) == ("safety-net", True, "e")
    (way,) = ways(sim, fail="w")
    assert not way["delivered"]
    assert way["dropped"]["switch"] == "w" and "w-a, w-b1, w-c1" in way["dropped"]["reason"]


def test_links_are_taken_as_they_are_now():
    sim = Simulation(layout("w-a a-e", hosts="w e")).announce()
    sim.set_links("a-e", up=False)
    sim.run(1)
    assert [way["delivered"] for way in ways(sim)] == [False]


def test_a_wrong_end_is_named():
    sim = Simulation(UNEQUAL).announce()
    assert 'Did you mean "b1"' in ways(sim, "w", "b11")
    assert "no host ports" in ways(sim, "w", "b1")
    assert 'no link, risk or switch "x"' in ways(sim, fail="x")
    assert "give source and target" in ways(sim, "w", "")


def test_the_command_prints_each_way(fatewise):
    with serving(Simulation(UNEQUAL).announce()) as port:
        said = fatewise("trace", "w", "e", "--fail=a-e", "--rules", f"--http={port}").out
    assert said.startswith("100%  by a working path: w > a > w > b1 > b2 > e\n")
    assert "turned back at a, since a-e is down" in said
    assert "table=3,metadata=0x" in said
