from itertools import chain

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mininet_topos.custom import ring
from tests.simulation.maps import layout
from tests.simulation.scripted import Simulation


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
        "s2-s3,2027-01-15T08:01:03.250+",
    ]
    assert sim.get("history").endswith("+00:00,\n")


def test_a_name_is_never_a_formula_in_a_spreadsheet():
    sim = Simulation(layout("=1+1-b", hosts="b"))
    sim.outage("=1+1-b", down_s=1, then_s=1)
    assert sim.get("history").splitlines()[1].startswith("'=1+1-b,")


def test_errors_are_json(sim):
    unknown = sim.api.get("/api/v1/paths?source=s11")
    assert unknown.status_code == 404
    assert unknown.json == {"error": 'no switch "s11" in the network. Did you mean "s1"?'}
    assert sim.api.get("/api/v1/nothing").json == {"error": "Not Found: GET /api/v1/nothing"}


def test_a_long_list_comes_in_pages(sim):
    whole, pages, offset = sim.get("paths"), [], 0
    while offset is not None:
        page = sim.get("paths", offset=offset, limit=4)
        pages, offset = [*pages, page["pairs"]], page["next"]
    assert pages == [whole["pairs"][:4], whole["pairs"][4:]]
    assert whole["total"] == 6
    assert sim.api.get("/api/v1/links?limit=0").status_code == 422


def test_a_list_that_is_encoded_in_slices_is_the_same_as_its_pages():
    sim = Simulation(ring(16))
    pages = [sim.get("paths", offset=offset, limit=80)["pairs"] for offset in (0, 80, 160)]
    assert sim.get("paths") == {"pairs": [*chain(*pages)], "total": 240, "next": None}


TOKEN = "a token of some length"


@pytest.mark.parametrize(
    ("token", "peer", "headers", "reads", "changes"),
    [
        (None, "127.0.0.1", {}, 200, 201),
        (TOKEN, "::1", {"Host": "[::1]:8080"}, 200, 201),
        (None, "127.0.0.1", {"Origin": "https://example.org"}, 200, 403),
        (None, "127.0.0.1", {"Host": "rebound.example.org"}, 403, 403),
        (TOKEN, "192.0.2.7", {}, 401, 401),
        (TOKEN, "192.0.2.7", {"Authorization": "Bearer wröng"}, 401, 401),
        (TOKEN, "192.0.2.7", {"Authorization": f"Bearer {TOKEN}"}, 200, 201),
    ],
)
def test_who_may_read_and_change(sim, token, peer, headers, reads, changes):
    sim.token, how = token, {"headers": headers, "environ_base": {"REMOTE_ADDR": peer}}
    assert {sim.api.get(route, **how).status_code for route in ("/api/v1/links", "/metrics")} == {
        reads
    }
    assert sim.api.post("/api/v1/drains", json={"name": "s1-s2"}, **how).status_code == changes
    assert sim.api.get("/healthz", **how).status_code == 200


def samples(sim):
    families = text_string_to_metric_families(sim.api.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def test_metrics_have_one_link_up_a_link_and_names_stay_text():
    name = 'a"} 1\\'
    sim = Simulation(
        ring(3)._replace(
            switches=[name, "b", "c"], links=[(name, "b"), ("b", "c")], hosts=["b", "c"]
        )
    )
    sim.set_links("b-c", up=False)
    sim.converge()
    up = {s.labels["link"]: s.value for s in samples(sim) if s.name == "fatewise_link_up"}
    assert up == {f"{name}-b": 1, "b-c": 0}
    pairs = {s.labels["state"]: s.value for s in samples(sim) if s.name == "fatewise_pairs"}
    assert pairs == {"protected": 0, "unprotected": 0, "unreachable": 1}


def test_the_series_of_weights_are_bounded():
    sim = Simulation(ring(20))
    sim.run(2)
    found = samples(sim)
    assert sum(sample.name == "fatewise_path_weight" for sample in found) == 2 * 200
