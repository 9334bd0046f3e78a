"""Files as people save them, each with its right result. Both are invented, and model-made."""

import json
from pathlib import Path

import pytest

CASES = [
    pytest.param(index.parent, case, id=case["file"])
    for index in sorted(Path(__file__).with_name("cases").rglob("cases.json"))
    for case in json.loads(index.read_text())
]
assert len(CASES) > 60


@pytest.mark.parametrize(("folder", "case"), CASES)
def test_each_case_gives_its_right_result(fatewise, monkeypatch, folder, case):
    monkeypatch.chdir(folder)
    given = ("--topology", case["topology"]) if "topology" in case else ()
    checked = fatewise("check", case["file"], *given, "--json")
    if "refuse" in case:
        assert checked.code == 2 and any(w.lower() in checked.err.lower() for w in case["refuse"])
        return
    keys = {"kind", "switches", "links", "outages", "seconds_down"} & case.keys()
    assert {key: checked.json[key] for key in keys} == {key: case[key] for key in keys}
    assert "not understood" not in checked.err
    account = checked.json["account"]
    if account["unit"] in ("line", "row") and case["file"].endswith((".log", ".csv", ".txt")):
        lines = [line for line in Path(case["file"]).read_text().split("\n") if line.strip()]
        assert account["used"] + account["ignored"] == len(lines) - (account["unit"] == "row")
    if wanted := case.get("latency_ms"):
        how = "--between", *wanted["between"], "--strategy=shortest", "--json"
        (pair,) = fatewise("plan", case["file"], *how).json["pairs"]
        assert pair["paths"][0]["latency_ms"] == pytest.approx(wanted["shortest"], rel=0.01)
    if wanted := case.get("protected"):
        how = "--between", *wanted["between"], "--json"
        (pair,) = fatewise("plan", case["file"], *how).json["pairs"]
        assert pair["protected"] == wanted["is"]
    if "group" in case:
        risks = fatewise("risks", case["file"], *given, "--json").json["risks"]
        assert [sorted(risk["links"]) for risk in risks] == [case["group"]]
