"""Domains' controllers together, with their rules in the packet tracer."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations
from random import Random

import pytest

from controller_app.control.domains.adverts import Directory
from controller_app.control.domains.border_routes import tabulate
from controller_app.control.domains.domain import Domain
from controller_app.control.state.background_job import RETRY_S
from controller_app.control.state.options import Options
from controller_app.network.vlans import Host
from controller_app.pipeline.rules import Table
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.settings import REPAIR_NAMES
from controller_app.studies.networks import of_domains
from controller_app.studies.simulated_domains import SimulatedDomains
from mininet_topos.topologies.sources import load_spec
from tests.routing.domains.test_border_tables import network

FIVE = load_spec("domains")


def five(**options):
    return SimulatedDomains(FIVE.topology, [*FIVE.hosts.values()], Options(**options))


def crossed(net, *how):
    return [net.link_of[hop.cable] for hop in net.trace(*how).crossed]


def arrives(net, source, target, failed=()):
    trace = net.trace(source, target, failed)
    assert not trace.looped
    assert [(port, frame.tags) for port, frame in trace.delivered] in (
        [],
        [(net.hosts[target][1], ())],
    )
    return bool(trace.delivered)


def can_arrive(net, domain_of, source, target, failed):
    """From the plans alone: some route is passable, and some path at each of its two ends."""
    dead = {net.cables[link] for link in failed}
    segments = {
        leg: p for d in net.domains.values() for leg, p in d.fabric.inter_domain.segments.items()
    }

    def whole(hops):
        return dead.isdisjoint(hop.cable for hop in hops)

    def inside(fabric, one, other):
        return one == other or any(
            whole(p.hops) for p in fabric.path_sets[min(one, other), max(one, other)].paths
        )

    def passable(segment):
        if not segment.paths:
            return True
        main, *bypasses = segment.paths
        places = [main.hops[0].leaves.dpid, *(hop.enters.dpid for hop in main.hops)]
        spans = [
            (places.index(b.hops[0].leaves.dpid), places.index(b.hops[-1].enters.dpid))
            for b in bypasses
            if whole(b.hops)
        ]
        return all(
            whole([hop]) or any(a <= at < b for a, b in spans) for at, hop in enumerate(main.hops)
        )

    given, away = (net.domains[domain_of[end]].fabric for end in (source, target))
    start, end = (net.hosts[name][1].dpid for name in (source, target))
    gateway = given.inter_domain.gateways[start]
    for route in given.inter_domain.routes[gateway, domain_of[target]]:
        if whole(route.hops) and all(
            passable(segments[route.leg(n)]) for n in range(len(route.hops))
        ):
            return inside(given, start, gateway) and inside(away, route.hops[-1].enters.dpid, end)
    return False


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("repair", REPAIR_NAMES)
def test_with_no_controller_a_frame_arrives_exactly_when_a_route_is_passable(repair, seed):
    random = Random(seed)
    topology = of_domains(4, 5, random, borders=3)
    homes = [f"{domain}s{random.randrange(5)}" for domain in topology.domains]
    net = SimulatedDomains(topology, homes, Options(repair=repair))
    domain_of = {name: switch.domain for name, switch in topology.switches.items()}
    outcomes = Counter()
    for source, target in permutations(homes, 2):
        failed = []
        for _ in range(60):  # each further failure is on the way that the frame now takes
            taken = crossed(net, source, target, failed)
            failed = [*failed, random.choice(taken)] if taken and len(failed) < 5 else []
            outcomes[arrived := arrives(net, source, target, failed)] += 1
            assert arrived == can_arrive(net, domain_of, source, target, failed), failed
    assert min(outcomes[True], outcomes[False]) > 50


def test_a_border_with_no_hosts_sends_a_frame_on_to_its_own_host_alone():
    homes = "a1", "b2", "b4", "e2", "e3"
    net = SimulatedDomains(FIVE.topology, homes, Options())
    assert all(arrives(net, *ends) for ends in permutations(homes, 2))
    assert [link for link in crossed(net, "a1", "e3") if link[0] == "e"] == ["e1-e3"]


def test_a_broadcast_reaches_each_host_once_also_after_any_two_failures():
    net = five()
    for source in ("a1", "d2"):
        others = Counter(port for name, (_, port) in net.hosts.items() if name != source)
        for failed in [
            (),
            *combinations(net.cables, 1),
            *Random(0).sample([*combinations(net.cables, 2)], 60),
        ]:
            trace = net.trace(source, None, failed)
            reached = Counter(port for port, _ in trace.delivered)
            assert reached == others if len(failed) < 2 else reached <= others
            assert not trace.looped


@pytest.mark.parametrize(
    ("repair", "at_once", "in_the_end"),
    [
        ("neighbour", "b1-b2 b1-b2 b1-b4 b4-b5 b5-b3", "b1-b2 b1-b2 b1-b4 b4-b5 b5-b3"),
        ("border", "b1-b2 b1-b2 b1-b4 b4-b5 b5-b3", "b1-b4 b4-b5 b5-b3"),
        ("domain", "b1-b2 b1-b2 c1-c2 d1-d2", "c1-c2 d1-d2"),
    ],
)
def test_each_repair_takes_its_own_way_and_only_the_last_concerns_other_domains(
    repair, at_once, in_the_end
):
    def in_transit():
        return " ".join(k for k in crossed(net, "a1", "e3", ["b2-b3"]) if k[0] == k[3] in "bcd")

    net = five(repair=repair)
    source = net.domains["a"].member
    routes, computations = source.inter_domain.routes, source.border_routes.computations
    assert in_transit() == at_once
    net.settle(down=["b2-b3"])
    assert in_transit() == in_the_end
    assert (source.inter_domain.routes != routes) == (repair == "domain")
    assert source.border_routes.computations == computations


def test_a_failure_between_domains_changes_the_order_of_routes_and_nothing_is_computed():
    net = five()
    members = [domain.member for domain in net.domains.values()]
    before = [(m.border_routes.computations, m.advert.routes, m.advert.tags) for m in members]
    tables = net.tables()
    net.settle(down=["b3-e1"])
    assert "a2-b1" not in crossed(net, "a1", "e3", ["b3-e1"])
    assert [
        (m.border_routes.computations, m.advert.routes, m.advert.tags) for m in members
    ] == before
    net.settle()
    assert net.tables() == tables


def test_an_entry_that_has_lost_both_routes_is_rescued_through_domains_with_controllers():
    topology = network("a1-b1 b1-z1 a1-c1 c1-z1 a1-d1 d1-d2 d2-z1 a1-e1 e1-e2 e2-e3 e3-z1")
    net, down = SimulatedDomains(topology, ["a1", "z1"], Options()), ["b1-z1", "c1-z1"]
    assert not arrives(net, "a1", "z1", down)
    net.settle(down, dead=["d"])
    assert crossed(net, "a1", "z1", down) == ["a1-e1", "e1-e2", "e2-e3", "e3-z1"]
    net.settle(dead=["d"])
    assert len(crossed(net, "a1", "z1")) == 2


def test_a_rescue_that_the_planner_died_of_is_tried_again_though_nothing_changes(monkeypatch):
    topology = network("a1-b1 b1-z1 a1-c1 c1-z1 a1-d1 d1-d2 d2-z1")
    net, down = SimulatedDomains(topology, ["a1", "z1"], Options()), ["b1-z1", "c1-z1"]
    tick, deadly_until = Domain.tick, net.now + 1.5 * RETRY_S

    def with_a_planner_that_dies(domain, given, now):
        assert now < deadly_until + 3 * RETRY_S
        return [
            work._replace(do=lambda: None)
            if work.do.func is tabulate and now < deadly_until
            else work
            for work in tick(domain, given, now)
        ]

    monkeypatch.setattr(Domain, "tick", with_a_planner_that_dies)
    net.settle(down)
    assert net.now > deadly_until
    assert crossed(net, "a1", "z1", down) == ["a1-d1", "d1-d2", "d2-z1"]


def test_a_domain_that_comes_to_refuse_transit_is_avoided_even_by_a_source_with_no_controller():
    net = five()
    assert "b3-e1" in crossed(net, "a1", "e3")
    net.domains["b"].options = replace(net.domains["b"].options, transit=False)
    net.settle(dead=["a"])
    assert not any(link[0] == "b" for link in crossed(net, "a1", "e3"))
    assert arrives(net, "a1", "e3")
    net.settle()
    assert "a2-b1" not in crossed(net, "a1", "e3")
    assert all(arrives(net, *ends) for ends in permutations(net.hosts, 2))


def test_a_host_that_a_dead_domain_still_claims_causes_no_storm():
    net = five()
    mac, _ = net.hosts["a1"]
    net.domains["e"].hosts = {Host(mac): net.hosts["e3"][1]}
    net.hosts["e3"] = mac, net.hosts["e3"][1]
    net.settle(dead=["a"])
    assert arrives(net, "c3", "e3")
    trace = net.trace("e3", None)
    assert not trace.looped
    assert max(Counter(port for port, _ in trace.delivered).values()) == 1


def test_a_dead_border_s_hosts_leave_by_another():
    net, down = five(), FIVE.topology.links_at["a2"]
    net.settle(down)
    assert all(
        arrives(net, "a1", target, down) and arrives(net, target, "a1", down)
        for target in ("b4", "e3")
    )


def test_a_border_whose_only_link_abroad_is_drained_sends_its_own_traffic_by_another():
    net = five()
    assert "d2-e2" in crossed(net, "d2", "e3")
    net.settle(drained=["d2-e2"])
    assert "d2-e2" not in crossed(net, "d2", "e3") + crossed(net, "e3", "d2")
    assert arrives(net, "d2", "e3")


def test_routes_leave_a_border_that_is_cut_off_from_its_domain_s_hosts():
    net, down = five(), ["e1-e2", "e1-e3"]
    assert not arrives(net, "a1", "e3", down)
    net.settle(down)
    assert arrives(net, "a1", "e3", down)


def test_a_rescue_may_cross_a_domain_whose_usual_path_is_broken_and_mended():
    topology = network("a1-b1 b1-b2 b2-z1 b1-b3 b3-b2 b3-c1")
    net = SimulatedDomains(topology, ["a1", "z1"], Options(repair="domain"))
    net.settle(down=["b1-b2"])
    assert crossed(net, "a1", "z1", ["b1-b2"]) == ["a1-b1", "b1-b3", "b3-b2", "b2-z1"]


def test_a_domain_with_no_neighbour_serves_its_own_hosts():
    net = SimulatedDomains(network("a1-a2 b1-c1"), ["a1", "a2", "b1"], Options())
    assert arrives(net, "a1", "a2")
    assert crossed(net, "a1", None) == ["a1-a2"]
    assert not [problem for d in net.domains.values() for problem in d.member.problems()]


def test_frames_on_their_way_back_are_not_dropped_when_the_source_turns_to_its_backup():
    net, down = five(), {"b3-e1"}
    source, old = net.domains["a"], net.tables()
    border = source.fabric.inter_domain.gateways[net.hosts["a1"][1].dpid]
    while not source.fabric.inter_domain.turning:
        adverts = {name: domain.member.advert for name, domain in net.domains.items()}
        for domain in net.domains.values():
            domain.step(Directory(adverts, frozenset(adverts)), down, set(), net.now)
    new = net.tables()[border]
    assert new != old[border]
    setting_out = {
        key: effect for key, effect in old[border].flows.items() if key.table == Table.DELIVER
    }
    tracer = Tracer(
        old | {border: replace(new, flows=new.flows | setting_out)}, net.cables.values()
    )
    (mac, port), (far_mac, far_port) = net.hosts["a1"], net.hosts["e3"]
    trace = tracer.trace(Frame(mac, far_mac), port, [net.cables["b3-e1"]])
    assert [port for port, _ in trace.delivered] == [far_port]
