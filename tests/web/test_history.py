from datetime import datetime

import pytest

from controller_app.control.te import replan
from controller_app.formats.outages.history_json import write_archive
from controller_app.formats.outages.writer import iso_time
from mininet_topos.custom import ring
from tests.long_history import timelines
from tests.served import serving
from tests.simulation.maps import START
from tests.simulation.scripted import Simulation


def with_outages(count):
    sim = Simulation(ring(3))
    for cable, spans in timelines(sim.cables.values(), count, START - 60).items():
        sim.controller.monitor.history.add(cable, spans, sim.now)
    return sim


@pytest.fixture(scope="module")
def sim():
    return with_outages(3000)


def test_it_can_be_asked_for_by_time_and_by_link(sim, fatewise):
    rows = [row for row in sim.outages() if row["link"] == "s1-s2"][10:13]
    since, until = (
        iso_time(datetime.fromisoformat(time).timestamp() + inward_s)
        for time, inward_s in ((rows[0]["up"], -1), (rows[-1]["down"], 1))
    )
    with serving(sim) as port:
        words = "history", "--link=s2-s1", f"--since={since}", f"--until={until}", f"--http={port}"
        assert fatewise(*words, "--csv").out.split()[1:] == [",".join(r.values()) for r in rows]
        (link,) = fatewise(*words, "--json").json["links"]
    assert [span["state"] for span in link["spans"]] == ["down", "up", "down", "up", "down"]
    assert "since is a time like" in sim.get("history", since="yesterday")["error"]
    assert 'Did you mean "s1-s2"' in sim.get("history", link="s1-s22")["error"]


def test_a_chart_has_no_more_bars_than_columns_and_leaves_no_outage_out(sim):
    for columns in (50, 2000):
        for link in sim.get("timeline", columns=columns)["links"]:
            down = [bar["count"] for bar in link["bars"] if bar["state"] == "down"]
            assert len(down) <= columns
            assert sum(down) == 1000
    assert len(down) > 500
    last_day = sim.get("timeline", seconds=86400)
    assert last_day["until"] - last_day["since"] == 86400
    assert {bar["cause"] for bar in last_day["links"][0]["bars"]} == {None, "port"}


def test_a_failure_does_not_wait_for_a_long_history_to_be_examined_again(monkeypatch):
    sim = with_outages(3000)
    sim.controller.path_sets.refresh()
    sim.converge()
    monkeypatch.setattr(replan, "examine", None)
    sim.set_links("s1-s2", up=False)
    sim.converge()
    assert sim.pair("s1", "s2")["paths"][0]["switches"] == ["s1", "s3", "s2"]


@pytest.mark.parametrize("form", ["json", "csv"])
def test_what_is_exported_is_imported(sim, fatewise, form):
    other = Simulation(ring(3))
    with serving(sim) as port:
        assert fatewise("history", f"--export=all.{form}", f"--http={port}").code == 0
    with serving(other) as port:
        answer = fatewise("history", f"--import=all.{form}", f"--http={port}", "--json").json
    assert answer == {"outages": 3000}
    assert other.outages() == sim.outages()


def test_an_import_may_be_as_long_as_a_hundred_thousand_outages():
    body = "".join(write_archive({}, {}, START)) + " " * 25_000_000
    answer = Simulation(ring(3)).api.post("/api/v1/history", data=body, mimetype="application/json")
    assert answer.json == {"outages": 0}


def test_an_exported_log_may_name_a_link_that_is_gone(fatewise):
    sim = with_outages(30)
    sim.delete_ports(*sim.cables.pop("s1-s2"))
    sim.run(30)
    assert (len(sim.get("links")["links"]), sim.get("history").count("s1-s2") >= 10) == (2, True)
    with serving(sim) as port:
        fatewise("history", "--export=all.csv", f"--http={port}")
        assert fatewise("history", "--import=all.csv", f"--http={port}", "--json").json == {
            "outages": 0
        }


@pytest.mark.parametrize("name", ["/", "//a/../b/", "%2F?#+é"])
def test_any_name_works_in_a_route(fatewise, name):
    links = [(name, "b"), ("b", "c"), ("c", name)]
    sim = Simulation(ring(3)._replace(switches=[name, "b", "c"], links=links, hosts=["b", "c"]))
    with serving(sim) as port:
        for part in (name, f"{name}-b"):
            assert fatewise("drain", part, f"--http={port}").code == 0
            assert fatewise("drain", part, "--undo", f"--http={port}").code == 0
        assert f"{name}-b" in fatewise("forget", f"{name}-b", f"--http={port}").err
        found = fatewise("history", f"--link={name}-b", "--json", f"--http={port}").json
    assert [link["link"] for link in found["links"]] == [f"{name}-b"]
    assert sim.get("drains")["drains"] == []
