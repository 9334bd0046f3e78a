import csv
import json
import os
import re
import subprocess
from itertools import combinations
from pathlib import Path
from random import Random
from statistics import fmean

import networkx as nx
import pytest

from controller_app.availability.scenarios import YEAR_S
from controller_app.cli import progress
from controller_app.formats.topology.detect import load_topology
from controller_app.launch import module_command
from controller_app.routing.settings import STRATEGY_NAMES
from tests.outages import as_csv, hidden_groups, lone_causes, strikes
from tests.planning.example import DUCT, graph, outages


@pytest.fixture(autouse=True)
def files(fatewise):
    nx.write_gml(graph(), "net.gml")
    Path("log.csv").write_text(as_csv(outages()))


def test_check_tells_a_topology_from_a_log(fatewise):
    Path("edges.csv").write_text("source,target,latency\na,b,1\n")
    assert fatewise("check", "edges.csv", "--json").json["links"] == 1
    found = fatewise("check", "net.gml", "--json").json
    assert (found["switches"], found["links"], found["bridges"]) == (6, 7, ["t-leaf"])
    assert "a log of 22 outages on 3 links" in fatewise("check", "log.csv").out
    wrong = fatewise("check", "log.csv", "--topology", "topozoo/Abilene", "--json")
    assert (wrong.code, wrong.out) == (2, "")
    assert wrong.err == 'error: log.csv, row 2: no link "t-leaf" in topozoo/Abilene.\n'


@pytest.mark.parametrize("strategy", STRATEGY_NAMES)
def test_plan_lists_each_unordered_pair_once(fatewise, strategy):
    pairs = fatewise("plan", "net.gml", "--history=log.csv", "--strategy", strategy, "--json").json[
        "pairs"
    ]
    assert len({frozenset([pair["source"], pair["target"]]) for pair in pairs}) == len(pairs) == 15
    assert {"downtime_min_per_year", "protected", "paths"} <= pairs[0].keys()
    assert pairs[0]["paths"][0].keys() == {"role", "switches", "links", "latency_ms"}


def test_plan_says_why_a_pair_is_unprotected(fatewise):
    options = "--history=log.csv", "--strategy=suurballe", "--backup=none", "--unprotected"
    text = fatewise("plan", "net.gml", *options).out
    assert "s to t: unprotected, all paths share learned group-1 [b-t, s-a];" in text
    assert "t to leaf: unprotected, all paths share link t-leaf (no way around);" in text
    assert ": protected" not in text
    assert re.search(r"15 pairs: \d protected, \d+ unprotected, 0 unreachable.$", text)


def test_the_same_input_gives_the_same_plan_in_any_process():
    topology, random = load_topology("topozoo/Geant2012"), Random(0)
    causes = lone_causes(topology, random) + hidden_groups(topology, random)
    rows, plans = strikes(causes, YEAR_S, random), set()
    for seed in "123":
        Path("year.csv").write_text(as_csv(random.sample(rows, len(rows))))
        command = module_command(
            "controller_app", "plan", topology.name, "--history=year.csv", "--json"
        )
        plans.add(subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed}))
    assert len(plans) == 1


def test_progress_and_warnings_stay_off_standard_output(fatewise, monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY_S", 0)
    Path("log.csv").write_text(as_csv([*outages(), ("nowhere", 1, 2)]))
    result = fatewise("plan", "net.gml", "--history=log.csv", "--skip-bad-rows", "--json")
    assert result.json["skipped_rows"] == 1
    assert "warning: skipped 1 of 23 rows" in result.err
    assert "Planning: 100%" in result.err


def test_risks_needs_no_topology(fatewise):
    (group,) = fatewise("risks", "log.csv", "--json").json["risks"]
    assert (group["links"], group["times"], group["together_s"]) == (list(DUCT), 10, 36000)
    assert re.search(
        r"group-1 +hidden risk +10 +10.0 h .* b-t, s-a", fatewise("risks", "log.csv").out
    )


def test_whatif(fatewise):
    found = fatewise("whatif", "net.gml", "--fail=t", "--fail=s-a", "--json").json
    assert found["failed_links"] == ["a-t", "b-t", "c-t", "s-a", "t-leaf"]
    assert found["counts"]["cut-off"] == 12  # all but the three pairs among s, b and c
    assert (
        "5 cut off: the map has no way left" in fatewise("whatif", "net.gml", "--fail=t-leaf").out
    )


def test_whatif_follows_local_repair_which_needs_the_net(fatewise):
    links = "w,a a,b b,e b,x x,e w,c c,d d,f f,g g,e"
    Path("net.yaml").write_text(f"links: [{', '.join(f'{{ends: [{k}]}}' for k in links.split())}]")
    asked = "whatif", "net.yaml", "--between", "w", "e", "--paths=1", "--fail=b-e"
    assert "w > c > d > f > g > e" in fatewise(*asked).out
    local = fatewise(*asked, "--reroute=local").out
    assert "w > a > b > x > e" in local and "1 detoured" in local
    refused = fatewise(*asked, "--reroute=local", "--safety-net=0")
    assert (refused.code, "--safety-net cannot be 0" in refused.err) == (2, True)


def test_evaluate_compares_every_strategy(fatewise):
    scores = fatewise("evaluate", "net.gml", "--history=log.csv", "--json").json["scores"]
    assert {score["strategy"] for score in scores} == set(STRATEGY_NAMES)
    assert all(1 <= score["stretch"] <= score["slowest_stretch"] for score in scores)
    alone = {s["strategy"]: s["downtime_min_per_year"] for s in scores if s["backup"] == "none"}
    assert alone["ahw"] < alone["suurballe"] < alone["shortest"]


def test_the_report_is_self_contained_and_names_stay_text(fatewise):
    nasty = "<script>$\\x$ {{7*7}}"
    links = [{"ends": [nasty, "b"], "id": id_} for id_ in (nasty, "</svg>", "third")]
    Path("net.json").write_text(json.dumps({"links": links}))
    renamed = dict(zip(DUCT, (nasty, "</svg>"), strict=True))
    Path("log.csv").write_text(as_csv([(renamed[k], *t) for k, *t in outages() if k in DUCT]))
    assert fatewise("evaluate", "net.json", "--history=log.csv", "--report=r.html").code == 0
    page = Path("r.html").read_text()
    assert page.count("<svg") == page.count("</svg>") == 6  # three figures, in two widths
    assert "<script" not in page
    assert page.index("This log cannot tell whether history helps") < page.index("<svg")
    assert page.count("&lt;script&gt;$\\x$ {{7*7}}") >= 3  # in the groups, the map and the timeline
    assert not re.search(r"""(src|href)=["'][^#]|url\([^#]|@import""", page)


def test_the_csv_has_each_pair_s_share_of_the_scores_and_names_stay_text(fatewise):
    Path("a=b.py").write_text(
        "from networkx import all_simple_paths as ways\nf = lambda *a: ways(*a[:3])"
    )
    Path("mine.py").write_text(Path("a=b.py").read_text())
    strategies = ("--strategy=" + each for each in ("=k=2=mine.py:f", "a=b.py:f", "ahw"))
    found = fatewise(
        "evaluate", "net.gml", "--history=log.csv", *strategies, "--csv=rows.csv", "--json"
    ).json
    rows = [*csv.DictReader(Path("rows.csv").read_text().splitlines())]
    assert [*rows[0]][:6] == [
        "strategy",
        "paths",
        "backup",
        "source",
        "target",
        "downtime_min_per_year",
    ]
    for name, score in zip(("'=k=2", "a=b.py:f", "ahw"), found["scores"], strict=True):
        minutes = [float(row["downtime_min_per_year"]) for row in rows if row["strategy"] == name]
        assert len(minutes) == found["pairs"]
        assert (fmean(minutes), max(minutes)) == (
            score["downtime_min_per_year"],
            score["worst_min_per_year"],
        )
    assert found["uncertainty"] == pytest.approx(2 * (2 / found["outages_after"]) ** 0.5)
    assert "rows" not in found


@pytest.mark.parametrize("option", ["--report", "--csv"])
def test_an_output_never_overwrites_an_input(fatewise, option):
    assert fatewise("evaluate", "net.gml", "--history=log.csv", option, "./log.csv").code == 2
    assert Path("log.csv").read_text() == as_csv(outages())


def test_every_real_topology_can_be_checked_and_planned(fatewise, real_data):
    files = [
        *real_data.glob("topology-zoo/*.graphml"),
        real_data / "rocketfuel/1221-latencies.intra",
    ]
    for file in files:
        found = fatewise("check", file, "--json").json
        if found["switches"] < 120:
            pairs = fatewise("plan", file, "--json").json["pairs"]
            assert all(pair["reachable"] for pair in pairs) == (found["islands"] == 1)
    assert found["islands"] == 3


def test_whatif_places_reservations_between_switches_and_finds_what_two_failures_overload(fatewise):
    links = ", ".join(f"{{ends: [{ends}], capacity_mbps: 10}}" for ends in ("a, b",) * 3)
    Path("net.yaml").write_text(f"links: [{links}]")
    Path("held.yaml").write_text("reservations:\n" + "- {source: a, target: b, mbps: 7}\n" * 2)
    whatif = "whatif", "net.yaml", "--reservations=held.yaml", "--backup=ssr"
    failures = [f"--fail={link}" for link in ("a-b", "a-b.2", "a-b.3")]
    assert all("overloads no link" in fatewise(*whatif, one).out for one in failures)
    worst = [
        fatewise(*whatif, *two, "--json").json["overloaded"] for two in combinations(failures, 2)
    ]
    assert [[found["load_mbps"] for found in each] for each in worst if each] == [[14]] * 3
