from statistics import fmean
from xml.etree import ElementTree

import pytest

from controller_app.availability.intervals import duration_s
from mininet_topos.drill import soak
from mininet_topos.drill.cases import choose_cases
from mininet_topos.drill.report import drill_report
from mininet_topos.drill.results import Result, StreamResult, junit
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
    assert choose_cases(spec, ["a+1-b+c-b"], 1, 1) == [("a+1-b", "b-c")]


def test_a_drawn_schedule_has_the_asked_rates_and_hides_its_groups():
    schedule = soak.drawn(load_spec("torus,3,3"), 50_000, mtbf_s=95, mttr_s=5, groups=2, seed=1)
    assert fmean(map(len, schedule.outages.values())) == pytest.approx(500, rel=0.1)
    assert fmean(map(duration_s, schedule.outages.values())) == pytest.approx(2500, rel=0.1)
    assert schedule.hidden.keys() == {"hidden-1", "hidden-2"} <= schedule.outages.keys()
    assert not schedule.spec.declared().risks


def test_names_stay_text_in_the_report_and_in_junit():
    spec = LabSpec.of(layout("<script>&-b b-c", hosts="b c"))
    stream = StreamResult("h1", "h2", 70, 0, [Gap(2, 70)], 0, 0)
    failed = Result(("<script>&-b",), "failed", "too <slow>", streams=[stream], command="<i>")
    results = [failed, Result(("b-c",))]
    page = drill_report(spec, "<b>", results)
    assert not any(tag in page for tag in ("<script", "<slow>", "<i>", "src="))
    assert page.index("Failed: of 2 cases") < page.index("<svg")
    first, second = ElementTree.fromstring(junit("<", results)).iter("testcase")
    assert (first.get("name"), first.find("failure").text) == ("<script>&-b", "<i>")
    assert second.find("skipped") is not None
