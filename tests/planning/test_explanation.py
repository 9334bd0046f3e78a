"""`--explain`, against the papers' examples and brute force."""

from pathlib import Path

import pytest
from hypothesis import given, settings

from controller_app.availability.scenarios import Scenario
from controller_app.planning.explanation import Explanation
from controller_app.planning.inputs import PlanningInput, path_sets_of
from controller_app.routing.downtime import YEAR_MIN
from controller_app.routing.settings import Settings
from tests.networks import chance_all_down, every_path, network
from tests.routing.strategies.test_ahw_candidates import WINDOW, histories

EXAMPLES = Path(__file__).parents[2] / "examples"
PAPER = "plan", str(EXAMPLES / "ahw-paper.yaml"), f"--history={EXAMPLES / 'ahw-paper.csv'}"
WAYS = {1: "Z0,A,D", 2: "Z0,B,D", 3: "Z0,C,X,D", 4: "Z0,E,D"}


def explained(inputs, pair, **chosen):
    paths = path_sets_of(inputs.plan([pair], Settings(**chosen)))[pair]
    return Explanation(inputs, paths, Settings(**chosen)).as_json()


@pytest.mark.parametrize(
    ("paths", "intervals"), [((1,), 3), ((1, 2), 3), ((1, 3), 5), ((3,), 4), ((1, 2, 3, 4), 5)]
)
def test_the_ahw_paper_s_paths_cover_the_intervals_of_its_equation_6(fatewise, paths, intervals):
    [pair] = fatewise(*PAPER, *(f"--try={WAYS[n]}" for n in paths), "--json").json["pairs"]
    found = pair["explain"]
    assert {",".join(path["switches"]) for path in found["paths"]} == {WAYS[n] for n in paths}
    assert found["mam"] == pytest.approx(intervals / 5, abs=1e-4)
    assert found["window_s"] == pytest.approx(5 * 3600, abs=1)
    mams = {other["name"]: other["mam"] for other in found["alternatives"]}
    assert mams["ahw"] == mams["ahw-greedy"] == mams["ahw-ilp"] == 1 > mams["suurballe"]


def test_the_text_has_strips_the_joint_outages_and_the_strategy_s_own_paths(fatewise):
    out = " ".join(fatewise(*PAPER, "--try=Z0,A,D", "--try=D > B > Z0").out.split())
    assert f"all working paths {'X' * 10}{'-' * 28}{'X' * 10} 60.0000%" in out
    assert "2 times: 2026-01-01 00:00:00 for 60.0 min, 2026-01-01 04:00:00 for 60.0 min." in out
    assert "Z0 > A > D safer by the forecast Z0 > E > D" in out


def test_it_names_the_group_that_other_strategies_cross_and_that_the_backup_shares(fatewise):
    net, log = str(EXAMPLES / "net.yaml"), f"--history={EXAMPLES / 'outages.csv'}"
    [pair] = fatewise("plan", net, log, "--between", "ams", "vie", "--explain", "--json").json[
        "pairs"
    ]
    found = pair["explain"]
    assert found["downtime_min_per_year"] == pytest.approx(pair["downtime_min_per_year"], rel=1e-5)
    assert found["causes"][0]["name"] == "group-1"
    why_not = {other["name"]: other["why_not"] for other in found["alternatives"]}
    assert (why_not["ahw"], why_not["suurballe"]) == ("the same paths", "both cross group-1")
    assert "shares group-1 with path 1" in found["backup_reason"]
    assert found["without_history"]["believed_min_per_year"] < found["downtime_min_per_year"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--explain"], "Give --between"),
        (["--try=Z0,A,D", "--unprotected"], "an explanation is of one"),
        (["--try=Z0"], "two switches or more"),
        (["--try=Z0,X,D"], "no usable link joins Z0 and X"),
        (["--try=Z0,Q,D"], "there is no switch 'Q'"),
        (["--try=Z0,A,D", "--try=Z0,A"], "must start at Z0 and end at D"),
        (["--try=Z0,A,Z0,B,D"], "passes Z0 twice"),
        (["--try=Z0,A,D"] * 7, "6 times at most"),
    ],
)
def test_what_is_no_path_is_refused(fatewise, words, cause):
    result = fatewise(*PAPER, *words)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err


def test_with_no_history_and_no_second_path_it_says_so(fatewise):
    Path("line.yaml").write_text("links: [{ends: [a, b]}]")
    out = " ".join(fatewise("plan", "line.yaml", "--between", "a", "b", "--explain").out.split())
    assert "There is no history" in out
    assert "no backup, since no other path is left" in out


@settings(max_examples=15)
@given(histories())
def test_the_mam_and_the_backup_are_those_of_brute_force(case):
    topology, history = case[:2]
    pair = min(topology.switches), max(topology.switches)
    found = explained(PlanningInput(topology, history), pair, strategy="shortest")

    def is_up(path, second):
        return not any(a <= second < b for link in path["links"] for a, b in history[link].failed)

    seconds = range(*WINDOW)
    for path in found["paths"]:
        down = [t for t in seconds if any(a <= t < b for a, b in path["down"])]
        assert down == [t for t in seconds if not is_up(path, t)]
    whole = sum(any(is_up(path, t) for path in found["paths"]) for t in seconds)
    assert found["mam"] == pytest.approx(whole / len(seconds))

    costs, working = found["backup_costs"], [path["links"] for path in found["paths"]]
    others = [sum(map(costs.get, p)) for p in every_path(topology, pair) if p not in working]
    backups = [sum(map(costs.get, path["links"])) for path in found["backups"]]
    assert backups == pytest.approx(sorted(others)[:1], rel=1e-4)


def test_causes_and_costs_are_those_of_every_combination_of_failures():
    inputs = PlanningInput(network("a-b:1 a-c:1 c-b:1 a-d:2 d-b:2"), {})
    weights = {"a-b": 1e-3, "a-c": 2e-3, "c-b": 1e-3, "a-d": 3e-3, "d-b": 1e-4, "a-b a-d": 5e-4}
    causes = [Scenario(frozenset(links.split()), weight) for links, weight in weights.items()]
    inputs.model.forecast[:] = causes
    found = explained(inputs, ("a", "b"), strategy="shortest")
    working = [path["links"] for path in found["paths"]]
    paths = [*working, found["backups"][0]["links"]]
    for cause in found["causes"]:
        others = [other for other in causes if other.links != {*cause["links"]}]
        saved = chance_all_down(causes, paths) - chance_all_down(others, paths)
        assert cause["downtime_min_per_year"] == pytest.approx(saved * YEAR_MIN, rel=1e-6)
    assert found["causes"][0]["name"] == "a-b + a-d"
    assert len(found["causes"]) == len(causes)
    for link, cost in found["backup_costs"].items():
        assert cost == pytest.approx(chance_all_down(causes, [*working, [link]]), rel=0.01)
