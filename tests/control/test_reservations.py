from itertools import combinations

import pytest

from controller_app.control.hosts.addresses import claimed_address, question
from controller_app.network.wiring import Port
from controller_app.pipeline.rules import IN_PORT, Bucket, Meter, Output, SetQueue
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.bandwidth.requests import Request
from controller_app.routing.settings import Settings
from mininet_topos.custom import conduit, ring
from tests.pipeline.fabrics import tables_of
from tests.simulation.maps import LADDER, broadcast_from, layout, mac
from tests.simulation.scripted import Simulation

DUCT = ("west-a", "west-b", "west-c")
UDP_5001 = frozenset({("eth_type", 0x0800), ("ip_proto", 17), ("udp_dst", 5001)})


@pytest.fixture
def sim():
    return Simulation(LADDER).announce()


def ways(reservation):
    return [path["links"][0] for path in reservation["paths"]]


def test_reserved_frames_take_their_own_paths_and_then_the_safety_net(sim):
    primary, backup = (p["links"] for p in sim.reserve(1, 2, 4, port=5001).json["paths"])
    tracer = Tracer(sim.tables, sim.cables.values())
    link_of, cable_of = sim.controller.naming.named.link_of, sim.controller.naming.named.cable_of
    frame = Frame(mac(1), mac(2), fields=UDP_5001)

    def reach(path, failed):
        return next((path[:at] for at, link in enumerate(path) if link in failed), path)

    for failed in (f for count in range(3) for f in combinations(cable_of, count)):
        trace = tracer.trace(frame, sim.host_ports["h1"], [cable_of[link] for link in failed])
        there = reach(primary, failed)
        expected = there if there == primary else there + there[::-1] + reach(backup, failed)
        crossed = [link_of[hop.cable] for hop in trace.crossed]
        planned = there == primary or reach(backup, failed) == backup
        assert (crossed if planned else crossed[: len(expected)]) == expected
        assert trace.delivered == [(sim.host_ports["h2"], frame)]


def test_a_refusal_names_the_bottleneck_and_what_would_fit_and_changes_nothing(sim):
    for port in (1, 2):
        assert sim.reserve(1, 2, 7, port=port).status_code == 201
    before = sim.controller.snapshot(sim.now)
    refused = sim.reserve(1, 2, 4, port=3)
    assert (refused.status_code, refused.json["available_mbps"]) == (409, 3)
    assert refused.json["bottleneck"]["link"] in refused.json["error"]
    sim.run(1)
    assert sim.controller.snapshot(sim.now) == before
    assert sim.reserve(1, 2, 3, port=3).status_code == 201


def test_a_release_gives_the_room_back_and_takes_the_rules_away(sim):
    before = tables_of(sim.controller.rollout.wanted)
    made = sim.reserve(1, 2, 10, "full")
    assert sim.reserve(1, 2, 1, "none").status_code == 409  # it is for the same traffic
    assert sim.reserve(1, 2, 10, "full", port=1).status_code == 409
    assert sim.api.delete(made.headers["Location"]).status_code == 204
    assert sim.api.delete(made.headers["Location"]).status_code == 404
    sim.converge()
    assert tables_of(sim.controller.rollout.wanted) == before
    assert sim.reserve(1, 2, 10, "full", port=1).status_code == 201


@pytest.mark.parametrize(
    "change",
    [
        {"mbps": 0},
        {"mbps": True},
        {"mbps": "nan"},
        {"port": 80},
        {"protocol": "icmp"},
        {"protocol": "tcp", "port": 65536},
        {"protection": "triple"},
        {"source": "h1"},
        {"source": mac(2)},
        {"source": "10.0.0.77"},
        {"colour": "red"},
        {"burst_kb": 1},
        {"burst_kb": True},
        {"burst_kb": 1e12},
    ],
    ids=str,
)
def test_a_bad_request_is_422(sim, change):
    asked = {"source": mac(1), "target": mac(2), "mbps": 1} | change
    assert sim.api.post("/api/v1/reservations", json=asked).status_code == 422
    assert sim.reservations() == []


def test_only_json_from_outside_a_browser_is_taken(sim):
    asked, post = {"source": mac(1), "target": mac(2), "mbps": 1}, sim.api.post
    answers = (
        post("/api/v1/reservations", json=asked, headers={"Origin": "https://example.org"}),
        post("/api/v1/reservations", data=asked),
        post("/api/v1/reservations", data="[" * 9999, content_type="application/json"),
        post("/api/v1/reservations", json={"source": "x" * 100_000}),
    )
    assert [answer.status_code for answer in answers] == [403, 415, 422, 413]


def test_after_a_failure_it_is_moved_then_degraded_then_whole_again(sim):
    first, second = ways(sim.reserve(1, 2, 8).json)
    sim.set_links(first, up=False)
    sim.converge()
    (moved,) = sim.reservations()
    assert (moved["state"], len(ways(moved)), first in ways(moved)) == ("active", 2, False)

    sim.set_links(ways(moved)[0], up=False)
    sim.converge()
    (degraded,) = sim.reservations()
    assert (degraded["state"], ways(degraded)) == ("degraded", ways(moved)[1:])
    assert degraded["id"] in sim.get("status")["problems"][0]

    sim.set_links(*ways(degraded), up=False)
    sim.converge()
    assert [(r["state"], r["paths"]) for r in sim.reservations()] == [("degraded", [])]
    sim.set_links(first, second, up=True)
    sim.run(11)
    assert [(r["state"], r["reason"]) for r in sim.reservations()] == [("active", None)]


def test_a_newly_learned_risk_moves_those_that_fit_and_marks_the_rest():
    sim = Simulation(conduit(), stable_after_s=1).announce()
    assert [sim.reserve(1, 2, 6, port=port).status_code for port in (1, 2)] == [201] * 2
    for _ in range(3):
        sim.outage(*DUCT, down_s=0.5, then_s=20)
    assert sim.get("risks")["risks"]
    safe, short = sorted(sim.reservations(), key=lambda found: found["state"])
    assert (safe["state"], "west-d" in ways(safe)) == ("active", True)
    assert short["state"] == "degraded"
    assert "cannot be moved" in short["reason"]


def test_it_follows_a_host_that_moves():
    sim = Simulation(ring(4)._replace(hosts=["s1", "s2", "s3", "s1"])).announce()
    sim.reserve(1, 2, 5)
    for host, last in (("h3", "s3"), ("h4", "s1"), ("h2", "s2")):
        sim.send(sim.host_ports[host], broadcast_from(mac(2)))
        sim.run(1)
        (found,) = sim.reservations()
        assert (found["state"], {p["switches"][-1] for p in found["paths"]}) == ("active", {last})
        tracer = Tracer(tables_of(sim.controller.rollout.wanted), sim.cables.values())
        trace = tracer.trace(Frame(mac(1), mac(2)), sim.host_ports["h1"])
        assert [port for port, _ in trace.delivered] == [sim.host_ports[host]]


def test_a_restart_keeps_the_rules_and_the_books(sim):
    sim.reserve(1, 2, 10, "full")
    before = sim.controller.rollout.wanted, sim.reservations()
    sim.restart(away_s=5)
    assert (sim.controller.rollout.wanted, sim.reservations()) == before
    assert sim.reserve(1, 2, 10, "full", port=1).status_code == 409


def test_the_configuration_s_wait_for_their_hosts_and_go_when_they_are_removed():
    wanted = (
        Request(source=mac(1), target=mac(2), mbps=3),
        Request(source=mac(2), target=mac(1), mbps=30),
    )
    sim = Simulation(LADDER, reservations=wanted)
    assert {found["state"] for found in sim.reservations()} == {"waiting"}
    sim.announce().run(3)
    fits, too_much = sim.reservations()
    assert (fits["state"], too_much["state"]) == ("active", "waiting")
    assert "does not fit" in too_much["reason"]
    assert sim.api.delete(f"/api/v1/reservations/{fits['id']}").status_code == 409
    sim.restart(away_s=1, reservations=wanted[:1])
    assert sim.reservations() == [fits]


def test_with_widest_the_paths_take_turns():
    sim = Simulation(LADDER, settings=Settings(strategy="widest", paths=3)).announce()
    made = [sim.reserve(1, 2, 0.1, "none", port=port).json for port in range(1, 7)]
    assert sorted(ways(found)[0] for found in made) == ["w-a1"] * 2 + ["w-b1"] * 2 + ["w-c1"] * 2


def test_a_link_of_unknown_capacity_takes_no_reservation():
    sim = Simulation(layout("a-b", hosts="a b"), speed_mbps=0).announce()
    assert "no known capacity" in sim.reserve(1, 2, 1, "none").json["error"]
    assert 'only the protection "none"' in sim.reserve(1, 2, 1).json["error"]


def test_the_controller_s_own_questions_claim_no_address():
    assert [claimed_address(question(address)) for address in ("10.0.0.1", "fd00::1")] == [None] * 2


def test_reserved_frames_take_the_queue_at_each_port_that_has_it_and_the_rest_is_named(sim):
    made = sim.reserve(1, 2, 4, port=5001).json
    lacking = [Port(sim.dpid(p["switch"]), p["port"]) for p in made["policed_only_at"]]
    primary, backup = (len(path["links"]) for path in made["paths"])
    assert (made["queued"], len(lacking)) == (False, 2 * primary - 1 + backup)

    def queueing_at():
        def buckets(tables):
            yield from (b for group in tables.groups for b in group.buckets)
            yield from (Bucket(e.actions, 0, k.match.in_port) for k, e in tables.flows.items())

        found = set()
        for dpid, tables in sim.tables.items():
            for actions, _, port in buckets(tables):
                if SetQueue(1) in actions:
                    out = actions[-1]
                    found.add(
                        Port(
                            dpid, out.buckets[0].actions[0].port if out != Output(IN_PORT) else port
                        )
                    )
        return found

    for ports, left in ((lacking[1:], 1), (lacking, 0), ([], len(lacking))):
        sim.queued = {*ports}
        sim.run(7)
        (shown,) = sim.reservations()
        assert (shown["queued"], len(shown["policed_only_at"])) == (not left, left)
        assert queueing_at() == sim.queued


def test_a_burst_is_the_meter_s_and_is_kept_through_a_restart(sim):
    asked = {"source": mac(1), "target": mac(2), "mbps": 5, "burst_kb": 150}
    sim.api.post("/api/v1/reservations", json=asked)
    sim.restart(away_s=1)
    sim.converge()
    assert sim.reservations()[0]["burst_kb"] == 150
    assert Meter(5000, 1200, of_packets=False) in sim.tables[sim.dpid("w")].meters.values()


def test_other_traffic_keeps_off_the_way_that_is_reserved_unless_that_has_queues(sim):
    def share(source, target, link):
        paths = sim.pair(source, target)["paths"]
        return sum(path["weight"] for path in paths if link in path["links"])

    made = sim.reserve(1, 2, 4, port=5001).json
    first = ways(made)[0]
    assert (share("w", "e", first), share("e", "w", first)) == (0, 0.5)

    sim.set_links(first, up=False)
    sim.run(2)
    [moved] = sim.reservations()
    assert share("w", "e", ways(moved)[0]) == 0

    sim.queued = {Port(sim.dpid(p["switch"]), p["port"]) for p in moved["policed_only_at"]}
    sim.run(7)
    assert share("w", "e", ways(moved)[0]) == 0.5
    sim.queued = set()
    sim.run(7)
    assert share("w", "e", ways(moved)[0]) == 0
    sim.api.delete(f"/api/v1/reservations/{made['id']}")
    sim.run(1)
    assert share("w", "e", ways(moved)[0]) == 0.5


def test_a_reservation_stays_on_its_only_link_while_that_is_lossy_and_not_once_it_is_cut():
    sim = Simulation(layout("a-b", hosts="a b"), loss_for_s=3).announce()
    made = sim.reserve(1, 2, 4, "none", port=5001).json
    sim.offer("a", "b", 1000)
    sim.wires.losses[sim.end("a-b", "a")] = 0.5
    for _ in range(30):
        sim.run(1)
        assert sim.get(f"reservations/{made['id']}")["paths"] == made["paths"]
    assert len(sim.outages()) == 1
    assert sim.get(f"reservations/{made['id']}")["state"] == "degraded"
    sim.set_links("a-b", up=False)
    sim.run(1)
    assert sim.get(f"reservations/{made['id']}")["paths"] == []
