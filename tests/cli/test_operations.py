"""`drain`, `history` and `check`, on a simulated controller."""

import json
from pathlib import Path

import pytest

from controller_app.control.state.options import Options
from controller_app.routing.settings import Settings
from mininet_topos.custom import conduit
from tests.outages import as_csv
from tests.served import serving
from tests.simulation.maps import START
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")


@pytest.fixture
def sim():
    return Simulation(conduit()).announce()


@pytest.fixture
def ask(fatewise, sim):
    with serving(sim) as port:
        yield lambda *arguments: fatewise(*arguments, f"--http={port}")


def cut_the_duct(sim):
    for _ in range(3):
        sim.outage(*DUCT, down_s=1, then_s=11)


def carrying(sim):
    return {link for p in sim.pair("west", "east")["paths"] if p["weight"] for link in p["links"]}


def test_a_drained_link_loses_its_traffic_and_work_on_it_is_no_failure(ask, sim):
    sim.reserve(1, 2, 1)
    assert ask("drain", "a-west").code == 0
    assert "west-a" not in carrying(sim)
    assert all("west-a" not in path["links"] for path in sim.reservations()[0]["paths"])
    sim.outage("west-a", down_s=5, then_s=1)
    sim.restart(away_s=3)
    sim.outage("west-a", down_s=5, then_s=1)
    assert ask("drain", "--json").json["drains"][0]["links"] == ["west-a"]
    assert "west-a  drained" in ask("status").out
    assert ask("drain", "west-a", "--undo").code == 0
    sim.run(10)
    assert "west-a" in carrying(sim)
    assert sim.outages() == []
    assert ask("drain", "west-a", "--undo").code == 2


def test_a_drain_that_would_cut_somebody_off_must_be_forced(ask, sim):
    assert [ask("drain", name).code for name in ("a", "b", "c", "nothing")] == [0, 0, 0, 2]
    refused = ask("drain", "d-e")
    assert refused.code == 1
    assert "would cut off west from east" in refused.err
    assert sim.get("drains")["total"] == 3
    assert ask("drain", "d-e", "--force").code == 0
    assert sim.pair("west", "east")["reachable"]  # until the work begins


def test_outages_marked_as_maintenance_are_no_evidence(ask, sim):
    cut_the_duct(sim)
    assert sim.get("risks")["total"] == 1
    first, second = (line.split() for line in ask("history").out.splitlines()[1:5:3])
    assert first[1:4] == ["west-a", "down", "port"]
    assert "3 outages" in ask("history", "--maintenance=west", "--since", first[0]).out
    assert (
        "3 outages" in ask("history", "--maintenance=west", "--since=0", "--until", second[0]).out
    )
    assert (sim.get("risks")["total"], len(sim.outages())) == (0, 3)
    assert ask("history", "--maintenance=d-e", "--since", first[0]).code == 2


def test_a_forgotten_risk_stays_on_record_and_can_be_learned_again(ask, sim):
    cut_the_duct(sim)
    assert ask("history", "--forget=group-1").code == 0
    sim.restart(away_s=1)
    assert (sim.get("risks")["total"], len(sim.outages())) == (0, 9)
    assert ask("history", "--forget=group-1").code == 2
    cut_the_duct(sim)
    assert sim.get("risks")["risks"][0]["times"] == 3


def test_a_round_trip_through_json_loses_nothing(ask, sim, fatewise):
    cut_the_duct(sim)
    ask("history", "--forget=group-1")
    ask("drain", "d")
    sim.restart(away_s=50)
    ask("drain", "d", "--undo")
    sim.wires.losses[sim.end("d-e", "d")] = 1
    sim.run(5)
    assert ask("history", "--export=all.json").code == 0
    exported = json.loads(Path("all.json").read_text())
    assert "Added 0 outages" in ask("history", "--import=all.json").out

    other = Simulation(conduit(), connect=False)
    other.now = sim.now + 100
    other.connect(*other.spec.topology.switches)
    other.converge()
    with serving(other) as port:
        assert fatewise("history", "--import=all.json", f"--http={port}", "--json").json == {
            "outages": 10
        }
    again = other.get("history", format="json")
    for before, after in zip(exported["links"], again["links"], strict=True):
        before["spans"][-1]["until"] = exported["exported_at"]
        assert after["spans"][:-1] == before["spans"]
    assert again["repairs"] == exported["repairs"]
    assert fatewise("check", "all.json", "--json").json["outages"] == 10


def test_an_imported_log_is_learned_from_and_a_bad_one_changes_nothing(ask, sim):
    cuts = [
        (link, START - day * 86400, START - day * 86400 + 60) for day in (9, 6, 3) for link in DUCT
    ]
    Path("log.csv").write_text(as_csv([*cuts, ("west-z", START - 9, START - 8)]))
    assert 'log.csv, row 11: no link "west-z"' in ask("history", "--import=log.csv").err
    assert sim.outages() == []
    assert "Added 9 outages" in ask("history", "--import=log.csv", "--skip-bad-rows").out
    assert sim.get("risks")["risks"][0]["links"] == list(DUCT)
    assert len(ask("history", "--csv").out.splitlines()) == 10


def test_new_options_take_effect_and_the_old_ones_give_the_old_paths(sim):
    before = sim.pair("west", "east")["paths"]
    for options, count in ((Options(settings=Settings(paths=3), splits="even"), 3), (Options(), 2)):
        sim.controller.reconfigure(options, sim.now)
        sim.converge()
        assert sum(path["role"] == "working" for path in sim.pair("west", "east")["paths"]) == count
    assert sim.pair("west", "east")["paths"] == before


def test_check_reads_a_configuration_with_its_files(fatewise):
    Path("fatewise.yaml").write_text(
        "topology: net.yaml\nmax-stretch: inf\ncolumn: [link=Circuit]\n"
    )
    Path("net.yaml").write_text("links: [{ends: [a]}]")
    assert "net.yaml, line 1" in fatewise("check", "fatewise.yaml").err
    Path("net.yaml").write_text("links: [{ends: [a, b]}]")
    assert fatewise("check", "fatewise.yaml", "--json").json["kind"] == "configuration"


def test_a_drain_names_the_reservations_that_it_degrades(ask, sim):
    made = sim.reserve(1, 2, 1).json
    assert [made["id"] in ask("drain", name).err for name in "abc"] == [False, False, True]


def test_a_log_from_the_future_and_a_file_of_the_wrong_kind_are_refused(ask, fatewise):
    Path("log.csv").write_text("link,down,up\nd-e,2999-01-01,2999-01-02")
    Path("net.yaml").write_text("switches: {west: , east: }\nlinks: [{ends: [west, eats]}]")
    assert "in the future" in ask("history", "--import=log.csv").err
    assert "this is a topology" in ask("history", "--import=net.yaml").err
    assert "this is an outage log" in fatewise("plan", "log.csv").err
    assert 'Did you mean "east"?' in fatewise("check", "net.yaml").err


def test_forget_lists_what_is_gone_removes_it_and_refuses_the_rest(ask, sim):
    assert ask("forget").out == "Nothing is gone.\n"
    sim.set_links("d-e", "e-east", up=False)
    sim.disconnect("e")
    sim.run(3)
    gone = ask("forget", "--json").json["gone"]
    assert [part["kind"] for part in gone] == ["switch", "link", "link"]
    refused = [ask("forget", *words) for words in (["west"], ["nothing"], ["e", "--all"], [""])]
    assert [result.code for result in refused] == [1, 2, 2, 2]
    assert ask("forget", "e", "--json").json["forgotten"] == gone
    assert (ask("forget", "--all").out, sim.outages()) == ("Nothing is gone.\n", [])
