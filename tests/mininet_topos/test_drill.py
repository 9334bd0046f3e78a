from random import Random
from statistics import fmean
from xml.etree import ElementTree

import pytest

from controller_app.availability.intervals import duration_s
from controller_app.cli.lab_options import LabOptions
from controller_app.cli.subjects import set_ups
from controller_app.control.state.options import Options
from controller_app.routing.settings import Settings
from mininet_topos.drill import statistics
from mininet_topos.drill.cases import Rules, choose_cases, repeated
from mininet_topos.drill.comparison import Comparison, Subject
from mininet_topos.drill.junit import junit
from mininet_topos.drill.report import drill_report
from mininet_topos.drill.results import Result, StreamResult
from mininet_topos.drill.schedule import drawn
from mininet_topos.drill.verdict import drill_verdict
from mininet_topos.emulation.traffic import Gap
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.simulation.maps import layout


def test_random_cases_differ_from_each_other_and_follow_the_seed():
    spec = load_spec("ring,6")
    cases = choose_cases(spec, ["random:2"], draws=10, seed=3)
    assert len({frozenset(case) for case in cases if len(set(case)) == 2}) == 10
    assert (
        cases == choose_cases(spec, ["random:2"], 10, 3) != choose_cases(spec, ["random:2"], 10, 4)
    )
    assert len(choose_cases(spec, ["random:5"], draws=10, seed=3)) == 6


def test_a_name_may_hold_the_sign_that_joins_names():
    spec = LabSpec.of(layout("a+1-b b-c", hosts="b c"))
    assert choose_cases(spec, ["a+1-b+c-b"], 1, 1) == {("a+1-b", "b-c"): None}


def test_a_drawn_schedule_has_the_asked_rates_and_hides_its_groups():
    schedule = drawn(load_spec("torus,3,3"), 50_000, mtbf_s=95, mttr_s=5, groups=2, seed=1)
    assert fmean(map(len, schedule.outages.values())) == pytest.approx(500, rel=0.1)
    assert fmean(map(duration_s, schedule.outages.values())) == pytest.approx(2500, rel=0.1)
    assert schedule.hidden.keys() == {"hidden-1", "hidden-2"} <= schedule.outages.keys()
    assert not schedule.spec.declared().risks


def test_names_stay_text_in_the_report_and_in_junit():
    spec = LabSpec.of(layout("<script>&-b b-c", hosts="b c"))
    stream = StreamResult("h1", "h2", 70, 0, [Gap(2, 70)], 0, 0)
    failed = Result(("<script>&-b",), "failed", "too <slow>", streams=[stream], command="<i>")
    results = [failed, Result(("b-c",))]
    subjects = [Subject(name, {r.parts: [r] for r in results}) for name in ("a", "=<u>")]
    comparison = Comparison([result.parts for result in results], subjects, 1, 1000, 1.0)
    verdict = drill_verdict(spec, comparison, Rules(), "<em>")
    page = drill_report(spec, verdict, comparison, "<i>")
    assert comparison.as_csv().splitlines()[3].startswith("'=<u>,")
    assert not any(tag in page for tag in ("<script", "<slow>", "<i>", "<u>", "<em>", "src="))
    assert page.index("Failed: of 2 cases") < page.index("<svg")
    first, second = (root := ElementTree.fromstring(junit("<", verdict, results))).iter("testcase")
    assert root.attrib.keys() <= {"name", "time", "tests", "failures", "errors"}  # Jenkins's
    assert (first.get("name"), first.find("failure").text) == ("<script>&-b", "<i>")
    assert second.find("skipped") is not None


def test_a_case_that_is_asked_for_twice_is_noticed_however_it_is_spelt():
    wanted = ["s1-s2", "links", "s2-s1", "s1-s2+s3", "s3+s2-s1", "s3"]
    assert repeated(load_spec("ring,3"), wanted) == ["s2-s1", "s3+s2-s1"]


def test_intervals_hold_the_truth_and_noise_is_rarely_taken_for_a_difference():
    random = Random(0)

    def runs(median_ms):
        return [[round(median_ms * random.lognormvariate(0, 0.4))] for _ in range(4)]

    intervals = (statistics.spread([ms for (ms,) in runs(30)], 1).interval for _ in range(2000))
    assert fmean(low <= 30 <= high for low, high in intervals) == pytest.approx(0.95, abs=0.02)
    same, other = (
        [statistics.ratio(runs(ms), runs(30), 1) for _ in range(2000)] for ms in (30, 300)
    )
    assert fmean(found.within_noise for found in same) > 0.94
    assert fmean(found.within_noise for found in other) < 0.01
    assert statistics.ratio([[9]] * 5, [[8]] * 5, 1).within_noise  # one packet apart
    assert statistics.ratio([[900]], [[8]], 1).within_noise is None


def timed(case, *runs_ms, **more):
    streams = ([StreamResult("h1", "h2", ms, 0, [], 0, 0)] for ms in runs_ms)
    return {case: [Result(case, "passed", None, streams=each, **more) for each in streams]}


def test_subjects_are_compared_only_where_both_carried_traffic_and_recovered():
    one, two, three, four = cases = ("1",), ("2",), ("3",), ("4",)
    first = timed(one, 8, 12, 9) | timed(two, 0, 0, 0) | timed(three, 5, 5, 5) | timed(four, 5)
    other = timed(one, 900, 1000, 950) | {two: [Result(two)]}
    other |= timed(three, 10_000, stranded=[("h1", "h2")])
    comparison = Comparison(cases, [Subject("a", first), Subject("b", other)], 3, 100, 10.0)
    found = comparison.as_json()
    assert not found["complete"] and found["against"]["b"]["compared"]["cases"] == 1
    worst = found["failures"][0]
    assert (worst["lost_ms"], worst["runs_lost_ms"], worst["median_lost_ms"]) == (12, [8, 12, 9], 9)
    assert [case["parts"] for case in found["against"]["b"]["failures"]] == [*cases]
    _, idle, _, late = comparison.table().rows[:4]
    assert (idle[1][:5], idle[2], late[2]) == ("<10.0", "idle", "not run")
    assert "Under b, no pair's traffic crosses 2." in comparison.remarks()


def test_options_of_a_subject_are_added_to_those_of_the_first():
    against = "reactive", "fast=--bfd 20 --paths=3", "--reroute=local", "rstp"
    found = set_ups(LabOptions(), Settings(backup="ssr"), Options(), against, stable_s=0.5)
    assert [each.name for each in found] == [
        "Fatewise",
        "reactive",
        "fast",
        "--reroute=local",
        "rstp",
    ]
    _, how, settings, options = found[2]
    assert (how.bfd, settings, options.stable_after_s) == (20, Settings(backup="ssr", paths=3), 0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--against=rstb"], 'Did you mean "rstp"?'),
        (["--against=x=--path 3"], "--against x: No such option"),
        (["--against=x=--strategy=best"], "--against x: --strategy is one of"),
        (["--against=x=ryu-manager-9 a.py"], '--against x: there is no program "ryu-manager-9"'),
        (["--against=rstp", "--against=rstp"], 'two are called "rstp"'),
        (["--against=rstp", "--soak=5"], "are for cases"),
        (["--traffic=quic"], "--traffic is one of"),
        (["--fail=worst:9"], "K is from 1 to the number of links, 3"),
    ],
)
def test_a_comparison_that_cannot_run_is_refused_before_any_lab_is_built(fatewise, words, message):
    refused = fatewise("drill", "ring,3", *words)
    assert refused.code == 2 and message in refused.err
