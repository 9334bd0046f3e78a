"""The terminal, the report, JSON and JUnit XML give one verdict, and no more than is known."""

import csv
import json
from dataclasses import replace
from html import unescape
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from controller_app.cli import drill as command
from controller_app.cli.drill_outputs import Outputs
from controller_app.cli.lab_options import LabOptions
from controller_app.cli.subjects import set_ups, setting_of
from controller_app.control.state.options import Options
from controller_app.routing.settings import Settings
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.results import Result
from mininet_topos.drill.schedule import drawn
from mininet_topos.drill.soak_results import soak_verdict
from mininet_topos.drill.verdict import drill_verdict
from mininet_topos.topologies.sources import load_spec
from tests.mininet_topos.findings import PAIR, compared, disconnecting, never_returned, run, soaked

RING = load_spec("ring,4")
SCHEDULE = drawn(RING, 60, mtbf_s=20, mttr_s=2, groups=0, seed=1)


def verdict_on(comparison, spec=RING, **rules):
    return drill_verdict(spec, comparison, Rules(**rules), "The controller was dead.")


@pytest.fixture
def shown(tmp_path, capsys):
    """Shows findings in every form, and checks that each has the whole verdict."""

    def show(how, found, verdict):
        files = Outputs(tmp_path / "a.html", tmp_path / "a.xml", csv=tmp_path / "a.csv")
        how(files, RING, found, verdict)
        text, page = capsys.readouterr().out, unescape(files.report.read_text())
        how(Outputs(as_json=True), RING, found, verdict)
        data, suite = json.loads(capsys.readouterr().out), ElementTree.parse(files.junit).find("*")
        for said in data["headline"], data["rule"], data["conditions"], *data["left_out"]:
            assert said in text and said in page and said in suite.find("system-out").text
        tests = [next((inner.tag for inner in case), "passed") for case in suite.iter("testcase")]
        assert int(suite.get("skipped")) == tests.count("skipped")
        return SimpleNamespace(text=text, page=page, json=data, junit=tests, csv=files.csv)

    return show


def test_a_drill_that_passes_gives_its_rule_its_conditions_and_what_it_left_out(shown):
    runs = [run("s1-s2", 11), Result(("s2-s3",)), disconnecting("s3-s4")]
    found = compared(runs, unreachable=[("h1", "h4"), ("h4", "h1")])
    said = shown(Outputs.show_drill, found, verdict_on(found, max_loss_ms=50, by="silence"))
    assert said.json["headline"].startswith("Passed: of 3 cases, 2 passed, 1 idle.")
    assert "within 10 s, at a cost of at most 50 ms" in said.json["rule"]
    assert "with its ports up. The controller was dead." in said.json["conditions"]
    never, idle, untimed, untried = said.json["left_out"]
    assert never.startswith("1 pair that never worked") and never.endswith("h1 <> h4.")
    assert "s2-s3" in idle and "s3-s4" in untimed and untried.startswith("1 link in no case")
    assert said.junit == ["passed", "skipped", "passed"] and said.json["conclusive"]
    assert "no limit" in verdict_on(found).rule


def test_a_stopped_drill_has_not_passed(shown):
    found = compared([run("s1-s2", 11)], planned=["s2-s3", "s3-s4", "s4-s1"])
    said = shown(Outputs.show_drill, found, verdict_on(found))
    assert said.json["headline"].startswith("Stopped after 1 of 4 runs")
    assert (said.json["verdict"], len(said.json["not_run"])) == ("stopped", 3)
    assert "Passed" not in said.text + said.page and "verdict passed" not in said.page
    assert said.junit == ["passed", "skipped", "skipped", "skipped"]


def test_a_case_passes_only_with_all_its_runs_but_fails_with_one():
    found = compared([run("s1-s2", 11), never_returned("s2-s3")], repeats=2, b=[run("s1-s2", 9)])
    assert verdict_on(found).headline.startswith(
        "Failed, and stopped after 3 of 8 runs: of 2 cases under Fatewise, 1 failed, 1 unfinished."
    )
    assert found.as_json()["against"]["b"]["verdict"] == "stopped"


def test_a_drill_in_which_every_cut_disconnects_has_tested_no_failover(shown):
    found = compared([disconnecting("s1-s2"), disconnecting("s2-s3")])
    said = shown(Outputs.show_drill, found, verdict_on(found, max_loss_ms=50))
    assert said.json["headline"].startswith("No failover was timed")
    assert "Passed" not in said.text + said.page and "verdict passed" not in said.page
    assert said.junit == ["skipped"] * 2 and not said.json["conclusive"]
    assert [case["timed"] for case in said.json["failures"]] == [False] * 2


@pytest.mark.parametrize("repeats", [1, 2])
def test_traffic_that_never_returned_has_no_cost(shown, repeats):
    runs = [never_returned("s1-s2"), *[run("s1-s2", 8)] * (repeats - 1)]
    found = compared(runs + [run("s2-s3", 11)] * repeats, repeats=repeats)
    said = shown(Outputs.show_drill, found, verdict_on(found))
    assert "12,093" not in said.text + said.page and "no recovery" in said.text
    assert "s1-s2: no traffic within 10 s for h1 <> h2." in said.json["headline"]
    assert "that traffic recovered from, s2-s3, cost 11.0 ms" in said.json["headline"]
    case = said.json["failures"][0]
    assert (case["timed"], case["median_lost_ms"], case["lost_ms"]) == (False, None, 12_093)
    row = next(csv.DictReader(said.csv.read_text().splitlines()))
    assert (row["lost_ms"], row["longest_gap_ms"], row["hops_before"]) == ("", "", "2.0")


def test_a_repair_has_its_cost_named_unless_traffic_never_returned_from_it():
    lasting = run("s2-s3", 5, 9000, "after the repair, no traffic", stranded_after_repair=[PAIR])
    found = compared([run("s1-s2", 11, repair_ms=70), lasting])
    assert verdict_on(found).headline.endswith("The repair of s1-s2 cost more: 70.0 ms.")
    assert found.table().rows[1][2:5] == ("5.00", "-", "no recovery")


def test_the_report_names_every_pair_that_never_worked(shown):
    found = compared([run("s1-s2", 11)], unreachable=[("h1", f"h{n}") for n in range(3, 9)])
    found.subjects[0].partly_unreachable.add(PAIR)
    said = shown(Outputs.show_drill, found, verdict_on(found))
    assert all(f"h1 <> h{n}" in said.page for n in range(3, 9))
    assert said.json["left_out"][1].startswith("Some addresses of 1 pair that never worked")


def test_hosts_that_are_too_many_to_try_are_said_to_be_left_out():
    verdict = verdict_on(compared([run("s1-s2", 11)]), load_spec("ring,40"))
    assert "In each case, all of the 40 hosts but the nearest 32." in verdict.left_out


def test_a_soak_with_no_limit_is_not_judged_and_says_what_failed(shown):
    found = soaked(SCHEDULE)
    said = shown(Outputs.show_soak, found, soak_verdict(SCHEDULE, found, 0, "It was dead."))
    assert "Passed" not in said.text + said.page and said.junit == ["skipped"]
    assert "82.600% of the packets arrived, where about 97.7%" in said.json["headline"]
    assert "--min-availability" in said.json["rule"] and "It was dead." in said.json["conditions"]
    assert "5 of the 6 pairs of hosts, which sent nothing." in said.json["left_out"]
    failed = {part["name"]: part["outages"] for part in said.json["soak"]["failed"]}
    assert failed == {part: len(times) for part, times in SCHEDULE.outages.items() if times}
    assert all(part in said.json["conditions"] for part in failed)
    released = {"length_s", "outages", "pairs", "measured", "forecast", "connected", "groups"}
    assert released < said.json["soak"].keys()


@pytest.mark.parametrize(
    ("changes", "word", "start"),
    [
        ({"arrived": {PAIR: 0.999}}, "passed", "Passed."),
        ({"arrived": {PAIR: 0.9899999}}, "failed", "Failed, since the availability is below 99%"),
        ({"complete": False, "length_s": 6}, "stopped", "Stopped after 6.00 s of 60.0 s"),
        ({"arrived": {PAIR: 1}, "parts": []}, "idle", "Idle"),
        ({"arrived": {PAIR: 1}, "trouble": "it has stopped"}, "failed", "Failed, since it has"),
    ],
)
def test_a_soak_passes_only_if_it_ends_above_its_limit(changes, word, start):
    verdict = soak_verdict(SCHEDULE, replace(soaked(SCHEDULE), **changes), 99, "")
    assert verdict.word == word and verdict.headline.startswith(start)
    assert "99.000% of the packets arrived" not in verdict.headline  # by rounding up


def test_the_conditions_name_each_controller_with_its_options():
    against = "fast=--bfd 20", "rstp"
    subjects = set_ups(LabOptions(), Settings(reroute="local"), Options(), against, stable_s=1.0)
    assert setting_of(subjects, True, "4 switches") == (
        "The controller, Fatewise with --reroute=local --stable-after=1, was dead: it was killed "
        'before the failures. "fast" is Fatewise with --reroute=local --stable-after=1 --bfd=20. '
        "The lab had 4 switches."
    )


@pytest.mark.parametrize("options", [(), ("--repeat=2",), ("--soak=60",)])
def test_ctrl_c_before_any_result_leaves_no_earlier_pass_in_the_files(
    fatewise, monkeypatch, tmp_path, options
):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "_lab", interrupted)
    done = fatewise("drill", "ring,4", *options, "--json", "--junit=a.xml", "--report=a.html")
    assert (done.code, json.loads(done.out)["verdict"]) == (130, "stopped")
    assert all("Stopped" in (tmp_path / name).read_text() for name in ("a.xml", "a.html"))
