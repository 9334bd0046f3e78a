import pytest

from mininet_topos.custom import ring
from tests.simulation import Simulation, layout


@pytest.fixture
def sim():
    return Simulation(ring(3))


def test_status_has_the_counts(sim):
    expected = {"switches": 3, "links": 3, "hosts": 0, "role": "leader", "converged": True}
    assert expected.items() <= sim.get("status").items()
    sim.set_links("s1-s2", up=False)
    assert (sim.get("status")["converged"], sim.get("status")["links"]) == (False, 3)


def test_paths_lists_each_direction_from_source_to_target(sim):
    pairs = sim.get("paths")["pairs"]
    assert len(pairs) == 6
    for pair in pairs:
        assert pair["protected"]
        assert pair["downtime_min_per_year"] > 0
        assert sum(path["weight"] for path in pair["paths"]) == 1
        for path in pair["paths"]:
            assert (path["switches"][0], path["switches"][-1]) == (pair["source"], pair["target"])


def test_history_is_an_outage_log(sim):
    sim.now = 1_800_000_060.25
    sim.outage("s1-s2", down_s=2, then_s=1)
    sim.set_links("s2-s3", up=False)
    sim.run(1)
    assert [line[:30] for line in sim.get("history").splitlines()] == [
        "link,down,up",
        "s1-s2,2027-01-15T08:01:00.250+",
        "s2-s3,2027-01-15T08:01:03.249+",
    ]
    assert sim.get("history").endswith("+00:00,\n")


def test_a_name_is_never_a_formula_in_a_spreadsheet():
    sim = Simulation(layout("=1+1-b", hosts="b"))
    sim.outage("=1+1-b", down_s=1, then_s=1)
    assert sim.get("history").splitlines()[1].startswith("'=1+1-b,")


def test_errors_are_json(sim):
    unknown = sim.api.get("/api/v1/paths?source=s11")
    assert unknown.status_code == 422
    assert unknown.json == {"error": 'no switch "s11" in the network. Did you mean "s1"?'}
    assert sim.api.get("/api/v1/nothing").json == {"error": "Not Found: GET /api/v1/nothing"}
