import ast
import inspect
from datetime import datetime, timezone
from pathlib import Path
from textwrap import dedent

import networkx as nx
import pytest

import controller_app
from controller_app import InputError, Settings, evaluate, plan, risks, whatif
from tests.planning.example import DUCT, graph, outages

TWO_PATHS = Settings(backup="none")


def test_every_exported_name_has_a_docstring_of_its_own():
    """Not `__doc__`: a dataclass makes one up, and `inspect.getdoc` borrows its parent's."""
    for name in controller_app.__all__:
        source = dedent(inspect.getsource(getattr(controller_app, name)))
        assert ast.get_docstring(ast.parse(source).body[0]), name


def test_every_public_class_has_a_docstring():
    root = Path(controller_app.__file__).parents[1]
    files = [*root.glob("controller_app/**/*.py"), *root.glob("mininet_topos/**/*.py")]
    classes = [
        (file.name, node.name, ast.get_docstring(node))
        for file in files
        for node in ast.parse(file.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]
    assert len(classes) > 200
    assert [(file, name) for file, name, docstring in classes if not docstring] == []


def test_plan_avoids_what_the_history_shows():
    blind, taught = (
        plan(graph(), h, between=("s", "t"), settings=TWO_PATHS)[0] for h in (None, outages())
    )
    assert [path.switches[1] for path in blind.working] in (["a", "b"], ["b", "a"])
    assert taught.working[1].switches == ("s", "c", "t")
    assert taught.protected


def test_plan_says_what_the_paths_share_and_whether_that_can_be_helped():
    disjoint = Settings(strategy="suurballe", backup="none")
    (pair,) = plan(graph(), outages(), between=("s", "leaf"), settings=disjoint)
    assert not pair.protected
    assert [(r.kind, r.links, r.unavoidable) for r in pair.shared] == [
        ("link", ("t-leaf",), True),
        ("hidden", DUCT, False),
    ]


def test_a_graph_s_own_nodes_keys_and_risks_are_used():
    multi = nx.MultiGraph(risks={"duct": {"probability": 0.01}})
    multi.add_node(0, label="not this")
    for key, risk in (("x", ["duct"]), ("y", ["duct"]), ("z", None)):
        multi.add_edge(0, 1, key, risks=risk, latency_ms=2 if risk else 9)
    (pair,) = plan(multi, between=(0, 1), settings=TWO_PATHS)
    assert (pair.source, pair.working[1].links) == ("0", ("z",))


def test_outages_may_name_ends_and_use_datetimes():
    def moment(seconds):
        return datetime.fromtimestamp(seconds, timezone.utc)

    spelt_out = [(tuple(k.split("-")), moment(down), moment(up)) for k, down, up in outages()]
    assert risks(spelt_out, graph()) == risks(outages())
    assert [(group.links, group.times) for group in risks(outages())] == [(DUCT, 10)]


def test_evaluate_scores_only_what_the_plan_has_not_seen():
    ring = graph()
    ring.remove_nodes_from(["leaf"])
    cuts = [row for row in outages() if row[0] in DUCT]
    options = {"strategies": ["ahw", "suurballe"], "settings": TWO_PATHS}
    learned = evaluate(ring, cuts, train=0.5, **options)
    assert (learned.outages_before, learned.outages_after, learned.pairs) == (10, 10, 10)
    assert learned.scores[0].downtime_min_per_year == learned.unavoidable_min_per_year == 0
    five_hours = 5 * 60 * 365 / (45 + 1 / 48)  # in half of the 90 days and an hour
    assert learned.scores[1].worst_min_per_year == pytest.approx(five_hours)

    too_early = evaluate(
        ring, [("c-t", cuts[0][1] - 9e6, cuts[0][1] - 8.9e6), *cuts], train=0.5, **options
    )
    assert too_early.scores[0].worst_min_per_year > 0


def test_whatif_tells_the_four_outcomes_apart():
    disjoint = Settings(strategy="suurballe", backup="none")

    def outcome(*failed, settings=disjoint):
        found = whatif(graph(), outages(), fail=failed, settings=settings)
        return {(impact.source, impact.target): impact.outcome for impact in found}

    assert outcome("a")["s", "t"] == "moved"
    assert outcome("group-1")["s", "t"] == "stranded"
    assert outcome("leaf-t")["s", "leaf"] == "cut-off"
    assert ("s", "t") not in outcome("s-c")
    assert outcome("s-c", settings=Settings(strategy="suurballe"))["s", "t"] == "weakened"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plan(graph(), between=("s", "lief")), 'Did you mean "leaf"'),
        (lambda: plan(nx.Graph()), "there are no switches"),
        (lambda: plan(graph(), [("s-a", 1)]), r"row 1: expected \(link, down, up\)"),
        (lambda: whatif(graph(), fail=["nothing"]), 'no link, risk or switch "nothing"'),
        (lambda: evaluate(graph(), []), "no outages to score on"),
        (lambda: evaluate(graph(), outages(), train=1), "between 0 and 1"),
    ],
)
def test_bad_input_raises_input_error(call, message):
    with pytest.raises(InputError, match=message):
        call()
