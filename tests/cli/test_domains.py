from pathlib import Path

import pytest

NETWORK = """
domains: {north: {transit: false}}
switches:
  w1: {domain: west}
  w2: {domain: west}
  e1: {domain: east}
  n1: {domain: north}
  s1: {domain: south}
links:
  - {ends: [w1, w2], latency_ms: 2}
  - {ends: [w1, e1], latency_ms: 10}
  - {ends: [w2, e1], latency_ms: 20}
  - {ends: [w1, n1]}
  - {ends: [n1, e1]}
  - {ends: [e1, s1]}
"""


@pytest.fixture
def domains(fatewise):
    def run(*arguments, text=NETWORK):
        Path("net.yaml").write_text(text)
        return fatewise("domains", "net.yaml", *arguments)

    return run


def test_the_tables_avoid_a_domain_that_refuses_transit_and_say_where_there_is_no_pair(domains):
    table = domains("--json").json["tables"]["w1"]
    assert [(r["role"], r["cost"]) for r in table if r["domain"] == "east"] == [
        ("primary", 10),
        ("backup", 22),
    ]
    assert (
        "w1 to south: no disjoint pair, since every route takes e1-s1. For other" in domains().out
    )
    assert "w1 to south: no route." in domains("--no-transit", "east").out


@pytest.mark.parametrize(
    ("arguments", "old", "new", "message"),
    [
        ((), "s1: {domain: south}", "s1: {}", 'switch "s1" has no `domain`'),
        ((), "{north: {", "{nort: {", 'no switch is in this domain. Did you mean "north"?'),
        (("--no-transit", "eats"), "", "", 'Did you mean "east"?'),
        (("--strategy", "opr"), "", "", "one of ahw, suurballe"),
    ],
)
def test_what_is_wrong_is_named(domains, arguments, old, new, message):
    result = domains(*arguments, text=NETWORK.replace(old, new))
    assert result.code == 2
    assert message in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--domain=west"], "needs --etcd"),
        (["--no-transit"], "needs --domain"),
        (["--domain=a/b", "--etcd=1"], 'with no "/"'),
        (["--domain=wets", "--etcd=1", "--topology=net.yaml"], 'Did you mean "west"?'),
        (["--repair=borders"], 'Did you mean "border"?'),
    ],
)
def test_a_domain_s_controller_refuses_what_cannot_work(fatewise, arguments, message):
    Path("net.yaml").write_text(NETWORK)
    result = fatewise("run", *arguments)
    assert result.code == 2
    assert message in result.err
