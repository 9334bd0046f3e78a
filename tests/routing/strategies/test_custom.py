"""A user's own strategy, in the planning commands, the Python API and a running controller."""

import shutil
from functools import partial
from pathlib import Path

import networkx as nx
import pytest

from controller_app import InputError, Settings, evaluate, plan
from controller_app.control.state.options import Options
from tests.planning.example import DUCT, graph, outages
from tests.simulation.maps import UNEQUAL
from tests.simulation.scripted import Simulation

EXAMPLES = Path(__file__).parents[3] / "examples"
LONGEST = """
import networkx as nx

def choose(graph, source, target, count):
    print("thinking")
    return sorted(nx.all_simple_paths(graph, source, target), key=len, reverse=True)
"""


@pytest.fixture
def files(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    (tmp_path / "mine.py").write_text(LONGEST)


def planned(choose, network=None, between=("s", "t"), **settings):
    settings = Settings(strategy=choose, backup="none", **settings)
    return plan(
        network or graph(), outages() if not network else None, between=between, settings=settings
    )[0]


def test_plan_and_whatif_use_it_and_what_it_prints_stays_out_of_the_json(fatewise, files):
    options = "--strategy=mine.py:choose", "--paths=1", "--between", "ams", "lon", "--json"
    (pair,) = fatewise("plan", "net.yaml", *options).json["pairs"]
    assert [(len(p["switches"]), p["role"]) for p in pair["paths"]] == [
        (8, "working"),
        (2, "backup"),
    ]
    (impact,) = fatewise("whatif", "net.yaml", "--fail=pra", *options).json["pairs"]
    assert impact["outcome"] == "moved"


def test_evaluate_scores_it_beside_the_built_in_ones_or_beside_those_named(fatewise, files):
    def scores(*strategies):
        options = (f"--strategy={name}" for name in strategies)
        found = fatewise("evaluate", "net.yaml", "--history=outages.csv", *options, "--json").json
        return [(score["strategy"], score["stretch"]) for score in found["scores"]]

    every = scores("mine.py:choose")
    assert [each for each in every if each[0] != "mine.py:choose"] == scores()
    with_backup, without = (stretch for name, stretch in every if name == "mine.py:choose")
    assert with_backup == without > 2
    assert [name for name, _ in scores("cheapest.py:choose", "ahw")] == [
        "cheapest.py:choose",
        "ahw",
    ]


def test_settings_take_a_module_or_the_function_itself(tmp_path, monkeypatch):
    def by_c(graph, source, target, count):
        return [nx.shortest_path(graph, source, target)]

    (tmp_path / "my_methods.py").write_text("def by_c(*_): yield ('s', 'c', 't')")
    monkeypatch.syspath_prepend(tmp_path)
    assert planned("my_methods:by_c").working[0].links == ("s-c", "c-t")
    scores = evaluate(
        graph(), outages(), settings=Settings(strategy=by_c), strategies=["ahw"]
    ).scores
    assert [score.strategy for score in scores] == ["by_c", "ahw"]


def test_a_sweep_s_strategies_are_told_apart_and_can_be_named():
    def by(graph, source, target, count, weight=None):
        return [nx.shortest_path(graph, source, target, weight)]

    def names(strategies):
        return [s.strategy for s in evaluate(graph(), outages(), strategies=strategies).scores]

    sweep = [lambda *given, w=w: by(*given, w) for w in (None, "outages")]
    assert names([*sweep, partial(by, weight="outages"), "ahw"]) == [
        *("<lambda>", "<lambda> #2", "by(weight='outages')", "ahw")
    ]
    assert names({"hops": sweep[0], "ahw": sweep[1], "ours": "ahw"}) == ["hops", "ahw #2", "ours"]
    with pytest.raises(InputError, match=r"^broken: .* raised ZeroDivisionError"):
        names({"broken": lambda *_: 1 / 0})


def test_it_is_told_the_forecast_and_the_time_and_nothing_of_the_future():
    seen = {}

    def choose(given, source, target, count):
        seen.update(given.graph)
        return [nx.shortest_path(given, source, target)]

    found = evaluate(graph(), outages(), strategies=[choose, "ahw"], train=0.5)
    assert seen["now"] == pytest.approx(found.split.timestamp())
    pair = planned(choose, paths=1)
    hits = (p for links, p in seen["forecast"] if links & {*pair.working[0].links})
    ends = 2 * min(p for _, p in seen["forecast"])  # the pair's own switches do not count
    assert (sum(hits) - ends) * 525_600 == pytest.approx(pair.downtime_min_per_year, rel=0.02)
    assert frozenset(DUCT) in dict(seen["forecast"])


def test_it_is_told_each_link_s_facts_and_may_ruin_the_graph():
    seen = []

    def choose(given, source, target, count):
        seen.append({key: dict(facts) for *_, key, facts in given.edges(keys=True, data=True)})
        path = nx.shortest_path(given, source, target)
        given.clear()
        return [path]

    plan(graph(), outages(), settings=Settings(strategy=choose))
    assert len(seen) == 15
    assert all(links == seen[0] for links in seen)
    link = seen[0][DUCT[0]]
    assert link.keys() == {"latency_ms", "capacity_mbps", "risks", "outages", "down_times"}
    assert (link["risks"], link["outages"], len(link["down_times"])) == (("group-1",), 10, 10)


def test_of_parallel_links_the_quickest_that_is_not_used_yet_is_taken():
    multi = nx.MultiGraph()
    for key, latency_ms in (("slow", 9), ("quick", 1), ("middling", 5)):
        multi.add_edge("s", "t", key, latency_ms=latency_ms)
    pair = planned(lambda *_: [["s", "t"]] * 9, multi)
    assert [path.links for path in pair.working] == [("quick",), ("middling",)]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "expected a list of paths, each a list of switches, and got None"),
        ([], r"expected a list of paths, .* got \[\]"),
        (["s", "a", "t"], "expected a list of paths"),
        ([["s", "x", "t"]], "there is no switch 'x'"),
        ([["s", ["a"], "t"]], r"there is no switch \['a'\]"),
        ([["s", "t"]], "no usable link joins s and t"),
        ([["t", "a", "s"]], "it must start at s and end at t"),
        ([[]], "it must start at s"),
        ([["s", "a", "s", "b", "t"]], "it passes s twice"),
    ],
)
def test_what_is_not_a_path_is_named_with_its_pair(answer, cause):
    with pytest.raises(InputError, match=f"from s to t: .*{cause}"):
        planned(lambda *_: answer)


@pytest.mark.parametrize(
    ("source", "function", "message"),
    [
        (
            "def f(*_):\n  1 / 0",
            "f",
            "ams to lon: it raised ZeroDivisionError: division by zero (line 2)",
        ),
        ("def f(*_): exit(3)", "f", "ams to lon: it raised SystemExit: 3"),
        ("def f(graph): pass", "f", "takes 1 positional argument"),
        ("def choose(*_): pass", "chose", 'no function "chose". Did you mean "choose"?'),
        ("\nimport nothing", "f", "No module named 'nothing' (line 2)"),
        ("def (", "f", "SyntaxError"),
        (None, "f", "no such file or module"),
    ],
)
def test_a_fault_in_the_file_is_named_with_no_traceback(fatewise, files, source, function, message):
    if source:
        Path("bad.py").write_text(source)
    result = fatewise("plan", "net.yaml", f"--strategy=bad.py:{function}")
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert "Traceback" not in result.err


def test_a_configuration_looks_for_it_beside_itself(fatewise, tmp_path):
    (folder := tmp_path / "etc").mkdir()
    (folder / "mine.py").write_text(LONGEST)
    (folder / "run.yaml").write_text("strategy: mine.py:choose")
    assert fatewise("check", "etc/run.yaml").code == 0


def first_links(sim):
    return [path["links"][0] for path in sim.pair("w", "e")["paths"]]


def test_a_controller_follows_it_and_keeps_the_paths_in_force_while_it_fails(tmp_path):
    (file := tmp_path / "mine.py").write_text(LONGEST)
    options = Options(settings=Settings(strategy=f"{file}:choose", paths=1, backup="none"))
    sim = Simulation(UNEQUAL, settings=options.settings)

    def reload(source):
        file.write_text(source) if source else file.unlink()
        sim.controller.reconfigure(options, sim.now)
        sim.converge()
        return first_links(sim), " ".join(sim.get("status")["problems"])

    assert first_links(sim) == ["w-c1"]
    for source, cause in (
        ("def choose(*_): raise KeyError('x')", "from w to e: it raised KeyError: 'x' (line 1)."),
        ("def choose(*_): return [['w', 'e']]", "from w to e: ['w', 'e'] is not a path"),
        (None, "no such file or module"),
    ):
        links, problems = reload(source)
        assert (links, cause in problems) == (["w-c1"], True)
    assert reload("def choose(*_): return [['w', 'a', 'e']]") == (["w-a"], "")
    assert reload(LONGEST) == (["w-c1"], "")  # though the paths in force are quicker


def test_it_is_never_taken_over_http(tmp_path):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    sim, strategy = Simulation(UNEQUAL), {"strategy": f"{tmp_path}/mine.py:choose"}
    for route, query in (("paths", {}), ("whatif", {"fail": "a"})):
        assert sim.api.get(f"/api/v1/{route}", query_string=query | strategy).status_code == 422
    assert sim.api.post("/api/v1/drains", json={"name": "a"} | strategy).status_code == 422
    assert '"strategy"' not in sim.api.get("/api/v1/openapi.json").text  # as a key or a parameter
    assert not (tmp_path / "ran").exists()
