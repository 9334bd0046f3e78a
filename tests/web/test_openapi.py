import re

import schemathesis
from hypothesis import settings
from schemathesis.specs.openapi.checks import positive_data_acceptance

from controller_app.web.api import ROUTES
from mininet_topos.custom import conduit
from tests.simulation.scripted import Simulation


def eventful():
    sim = Simulation(conduit()).announce()
    for _ in range(3):
        sim.outage("west-a", "west-b", down_s=1, then_s=11)
    sim.reserve(1, 2, 3)
    sim.api.post("/api/v1/drains", json={"name": "c"})
    return sim


SIM = eventful()
SCHEMA = schemathesis.openapi.from_wsgi("/api/v1/openapi.json", SIM.api.application)
#: These refuse, with 422, what no schema can rule out: a host that is not connected, an unknown
#: link in a log, a time before its start.
BEYOND_THE_SCHEMA = {
    "POST /api/v1/reservations",
    "POST /api/v1/history",
    "POST /api/v1/maintenance",
}


@SCHEMA.parametrize()
@settings(max_examples=15)
def test_schemathesis_finds_no_fault(case):
    excused = [positive_data_acceptance] * (case.operation.label in BEYOND_THE_SCHEMA)
    case.call_and_validate(excluded_checks=excused)


def test_a_what_if_is_as_described():
    SCHEMA["/api/v1/explain"]["GET"].Case(
        query={"source": "west", "target": "east"}
    ).call_and_validate()
    SCHEMA["/api/v1/whatif"]["GET"].Case(query={"fail": ["group-1", "d"]}).call_and_validate()


def test_every_route_is_described():
    def plain(route):
        return re.sub(r"<.*>|{.*}", "*", route)

    paths = SIM.api.get("/api/v1/openapi.json").json["paths"]
    described = {plain(f"{m.upper()} {p}") for p in paths for m in paths[p] if m != "parameters"}
    assert described == {*map(plain, ROUTES), "GET /healthz"}
