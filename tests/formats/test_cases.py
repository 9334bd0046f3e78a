"""Files as people save them, each with its right result. Both are invented, and model-made."""

import json
from pathlib import Path

import pytest

CASES = Path(__file__).with_name("cases")


def test_each_case_gives_its_right_result(fatewise, monkeypatch):
    monkeypatch.chdir(CASES)
    cases = json.loads((CASES / "cases.json").read_text())
    assert len(cases) > 30
    for case in cases:
        given = ("--topology", case["topology"]) if "topology" in case else ()
        checked = fatewise("check", case["file"], *given, "--json")
        if "refuse" in case:
            assert checked.code == 2 and any(
                w.lower() in checked.err.lower() for w in case["refuse"]
            )
            continue
        keys = {"kind", "switches", "links", "outages", "seconds_down"} & case.keys()
        assert {key: checked.json[key] for key in keys} == {key: case[key] for key in keys}, case
        if wanted := case.get("latency_ms"):
            how = "--between", *wanted["between"], "--strategy=shortest", "--json"
            (pair,) = fatewise("plan", case["file"], *how).json["pairs"]
            assert pair["paths"][0]["latency_ms"] == pytest.approx(wanted["shortest"], rel=0.01), (
                case
            )
        if wanted := case.get("protected"):
            (pair,) = fatewise(
                "plan", case["file"], "--between", *wanted["between"], "--json"
            ).json["pairs"]
            assert pair["protected"] == wanted["is"], case
        if "group" in case:
            risks = fatewise("risks", case["file"], *given, "--json").json["risks"]
            assert [sorted(risk["links"]) for risk in risks] == [case["group"]], case
