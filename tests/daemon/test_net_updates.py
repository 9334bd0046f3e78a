"""The safety net in a running controller. The switches' own rules are traced."""

from dataclasses import replace
from itertools import combinations, count, permutations

import pytest

from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te import tag_allocator
from controller_app.control.te.tag_allocator import TAG_REST_S
from controller_app.daemon import installer
from controller_app.pipeline import tags
from controller_app.pipeline.safety_net import ids_entered, split_off_net
from controller_app.pipeline.tracer import Frame, Tracer
from controller_app.routing.settings import Settings
from tests.simulation.maps import broadcast_from, layout, mac
from tests.simulation.scripted import Simulation
from tests.simulation.switch import Switch

GRID = layout("a-b b-c d-e e-f a-d b-e c-f a-e", hosts="a f c")
ONE_PATH = Settings(strategy="shortest", paths=1, backup="none")


@pytest.fixture
def sim():
    return Simulation(GRID, settings=ONE_PATH, stable_after_s=1).announce()


def traces(sim, failures=((),), ends=((1, 2), (2, 3))):
    tracer = Tracer(sim.tables, sim.cables.values())
    return [
        tracer.trace(Frame(mac(one), mac(other)), sim.host_ports[f"h{one}"], failed)
        for links in failures
        for failed in [[sim.cables[link] for link in links]]
        for one, other in ends
    ]


def each_link(sim):
    return [(link,) for link in sim.cables]


def is_protected(sim):
    return all(trace.delivered for trace in traces(sim, each_link(sim)))


def nets(sim):
    return {dpid: split_off_net(tables)[1] for dpid, tables in sim.tables.items()}


def after_each_change(monkeypatch, check, apply=Switch.apply):
    """The switches take one change at a time."""

    def one_by_one(self, changes):
        for change in changes:
            apply(self, [change])
            check()

    monkeypatch.setattr(Switch, "apply", one_by_one)


def drain(sim, link):
    assert sim.api.post("/api/v1/drains", json={"name": link}).status_code < 300


def test_it_is_in_place_when_the_status_says_converged(sim):
    assert sim.get("status")["safety_net"] == {"layers": 8, "ready": True}
    assert is_protected(sim)
    link = sim.pair("a", "f")["paths"][0]["links"][0]
    answer = sim.get("whatif", fail=link)
    assert answer["delivered_by_net"] == answer["counts"]["stranded"] > 0


def test_hosts_are_served_and_paths_replanned_while_the_net_is_still_being_worked_out():
    sim = Simulation(GRID, connect=False, settings=ONE_PATH)
    sim.planner_apart = lambda _: None
    sim.connect(*GRID.switches)
    sim.run(5)
    sim.announce()
    link = sim.pair("a", "f")["paths"][0]["links"][0]
    sim.set_links(link, up=False)
    sim.run(0.2)
    assert all(trace.delivered for trace in traces(sim, [(link,)]))
    status = sim.get("status")
    assert (status["converged"], status["safety_net"]["ready"]) == (False, False)
    assert status["problems"] == ["the planner failed; the safety net in force stays."]


def test_failures_and_lost_connections_change_nothing_in_it(sim):
    before, sim.planner_apart = nets(sim), lambda _: pytest.fail("it was worked out again")
    for link in ("a-e", "c-f"):
        sim.outage(link, down_s=1, then_s=70)
    sim.disconnect("b")
    sim.run(5)
    sim.connect("b")
    sim.converge()
    assert nets(sim) == before


@pytest.mark.parametrize("away", ["d", "c"], ids=["a switch in transit", "a switch with a host"])
def test_each_change_while_a_switch_is_away_trains_it_once(sim, away):
    trained, before = [], nets(sim)
    sim.planner_apart = lambda call: trained.append(call()) or trained[-1]
    sim.disconnect(away)
    for count_so_far, change in enumerate(
        (
            lambda: drain(sim, "b-e"),
            lambda: sim.api.delete("/api/v1/drains/b-e"),
            lambda: sim.connect(away),
        ),
        start=1,
    ):
        sim.run(1)
        change()
        sim.run(5)
        assert len(trained) == count_so_far
        assert trained[-1].steps.keys() == sim.connected
        assert sim.get("status")["safety_net"]["ready"]
    assert is_protected(sim)
    assert all(len(net.flows) == len(before[dpid].flows) for dpid, net in nets(sim).items())


@pytest.mark.parametrize("away", ["b", "c"], ids=["a switch in transit", "a switch with a host"])
def test_pairs_that_ride_it_lose_nothing_by_a_change_while_a_switch_is_away(monkeypatch, away):
    sim, ends = Simulation(GRID, max_pairs=1).announce(), [*permutations((1, 2, 3), 2)]
    before = nets(sim)
    sim.disconnect(away)

    def check():
        assert all(trace.delivered for trace in traces(sim, ends=ends))

    after_each_change(monkeypatch, check)
    drain(sim, "d-e")
    sim.run(3)
    assert nets(sim) != before and sim.get("status")["safety_net"]["ready"]
    sim.set_links(*(link for link in sim.cables if away in link), up=False)
    after_each_change(monkeypatch, lambda: None)
    sim.run(3)
    assert all(len(nets(sim)[d].flows) < len(before[d].flows) for d in sim.connected)


def test_a_switch_that_leaves_in_mid_build_does_not_hold_it_up(sim, monkeypatch):
    monkeypatch.setattr(installer, "NET_SLICE", 5)
    monkeypatch.setattr(installer, "NET_STEP_S", 0)  # one slice a tick
    drain(sim, "b-e")
    assert sim.controller.net.wanted is not sim.controller.rollout.report.net_in_force
    sim.disconnect("d")
    sim.converge()
    assert sim.controller.rollout.report.net_in_force.steps.keys() == sim.connected


@pytest.mark.parametrize("state_is_lost", [False, True])
def test_a_restart_takes_it_over_as_it_is(sim, monkeypatch, state_is_lost):
    before = nets(sim)
    after_each_change(monkeypatch, lambda: nets(sim) == before or pytest.fail("it was changed"))
    snapshot = Snapshot() if state_is_lost else sim.controller.snapshot(sim.now).closed()
    started = sim.now
    sim.start(snapshot, settings=ONE_PATH)
    assert sim.now - started < 5


def test_a_switch_that_comes_back_blank_gets_its_part_again(sim):
    before = nets(sim)
    sim.disconnect("e")
    sim.switch("e").clear()
    sim.run(1)
    sim.connect("e")
    sim.converge()
    assert nets(sim) == before


def test_a_new_net_replaces_the_old_with_no_moment_unprotected(sim, monkeypatch):
    before = nets(sim)
    after_each_change(monkeypatch, lambda: is_protected(sim) or pytest.fail("a packet was lost"))
    drain(sim, "b-e")
    sim.converge()
    assert nets(sim) != before
    assert {id_ % 3 for net in nets(sim).values() for id_ in ids_entered(net)} >= {2}
    assert len({id_ for net in nets(sim).values() for id_ in ids_entered(net)}) == 3
    spared = sim.cables["b-e"]
    assert all(hop.cable != spared for t in traces(sim, each_link(sim)) for hop in t.crossed)


@pytest.mark.parametrize("switches_entered", [0, 3])
def test_a_controller_that_dies_half_way_leaves_no_loop_for_the_next(
    sim, monkeypatch, switches_entered
):
    class Died(BaseException):
        pass

    def die():
        built = sum(any(key.match.vlan_vid % 3 == 2 for key in n.flows) for n in nets(sim).values())
        entered = sum(any(id_ % 3 == 2 for id_ in ids_entered(net)) for net in nets(sim).values())
        if built > 2 and entered == switches_entered:
            raise Died

    after_each_change(monkeypatch, die)
    with pytest.raises(Died):
        drain(sim, "b-e")
        sim.converge()
    assert is_protected(sim)

    doubles, turns = [*combinations(sim.cables, 2)], count()

    def check():
        some = doubles[next(turns) % 4 :: 4]
        assert not any(trace.looped for trace in traces(sim, some))

    after_each_change(monkeypatch, check)
    snapshot = sim.controller.snapshot(sim.now).closed()
    other = replace(snapshot.fabric, drains=frozenset([sim.cables["a-e"]]))
    sim.start(replace(snapshot, fabric=other), settings=ONE_PATH)
    assert is_protected(sim) and not sim.get("status")["problems"]


def test_a_failure_in_mid_build_is_mended_before_the_net_goes_on(sim, monkeypatch):
    monkeypatch.setattr(installer, "NET_SLICE", 5)
    monkeypatch.setattr(installer, "NET_STEP_S", 0)  # one slice a tick
    drain(sim, "b-e")
    sim.run(1)
    link = sim.pair("a", "c")["paths"][0]["links"][0]
    sim.set_links(link, up=False)
    sim.run(0.15)
    assert link not in sim.pair("a", "c")["paths"][0]["links"]
    assert sim.get("status")["safety_net"] == {"layers": 8, "ready": False}
    sim.converge()
    for dpid, tables in sim.tables.items():
        counted = sim.controller.rollout.report.rules[dpid]
        assert (counted.flows, counted.groups) == (
            len(tables.flows),
            len(tables.groups),
        )


def test_it_can_be_turned_off_and_on(sim):
    before = dict(sim.tables)
    sim.controller.reconfigure(Options(settings=replace(ONE_PATH, safety_net=0)), sim.now)
    sim.converge()
    assert sim.get("status")["safety_net"] == {"layers": 0, "ready": True}
    assert not any(net.flows for net in nets(sim).values())
    sim.controller.reconfigure(Options(settings=ONE_PATH), sim.now)
    sim.run(3)
    assert sim.tables == before


def test_a_switch_with_small_tables_gets_fewer_layers_and_is_not_set_aside(sim):
    paths, net = split_off_net(sim.tables[sim.dpid("e")])
    small = Simulation(GRID, connect=False, settings=ONE_PATH)
    small.most_flows[small.dpid("e")] = len(paths.flows) + len(net.flows) - 5
    small.connect(*GRID.switches)
    small.converge()
    status = small.get("status")
    assert 0 < status["safety_net"]["layers"] < 8
    assert status["notes"][0].endswith("of 8 layers, since the tables of e have no room for more")
    assert not status["problems"]


def test_a_path_s_refusal_that_comes_in_mid_build_takes_no_layers(sim, monkeypatch):
    late, work = ["OFPGMFC_CHAINED_GROUP(9)"], installer.Installer._work_on_net

    def work_after_the_refusal(self, fabric):
        if late and self._net is not self._report.net_in_force:
            sim.machine.instance.leadership.switches.serving[sim.dpid("e")].errors.append(
                late.pop()
            )
        work(self, fabric)

    monkeypatch.setattr(installer.Installer, "_work_on_net", work_after_the_refusal)
    drain(sim, "b-e")
    sim.converge()
    assert not late
    assert sim.get("status")["safety_net"] == {"layers": 8, "ready": True}


def test_it_makes_room_for_paths(sim):
    edge = sim.dpid("f")
    sim.most_flows[edge] = len(sim.tables[edge].flows)
    sim.send(sim.host_ports["h2"], broadcast_from(mac(9)))
    sim.run(3)
    assert traces(sim, ends=[(1, 9)])[0].delivered == [
        (sim.host_ports["h2"], Frame(mac(1), mac(9)))
    ]
    assert sim.get("status")["safety_net"]["layers"] < 8
    assert not sim.get("status")["problems"]


def test_a_pair_that_finds_no_free_tag_rides_it(monkeypatch):
    monkeypatch.setattr(tags, "LAST_TAG", 16)
    monkeypatch.setattr(tag_allocator, "ENTRY_TAGS", range(15, 2, -3))
    sim = Simulation(layout("a-m b-m m-n n-c n-d", hosts="a b c d")).announce()
    assert len(sim.controller.path_sets.by_pair) < 6
    assert "use the safety net" in sim.get("status")["problems"][0]
    ends = [(one, other) for one in range(1, 5) for other in range(1, 5) if one != other]
    assert all(trace.delivered for trace in traces(sim, ends=ends))


def test_paths_that_hold_its_tags_give_them_up_without_loss(monkeypatch):
    sim = Simulation(GRID, settings=Settings(safety_net=0)).announce()
    held = {path.tag for paths in sim.controller.path_sets.by_pair.values() for path in paths.paths}
    monkeypatch.setattr(tag_allocator, "ENTRY_TAGS", range(9, 2, -3))
    assert held & {*range(3, 12)}

    def check():
        assert all(trace.delivered for trace in traces(sim, each_link(sim)[::3]))

    after_each_change(monkeypatch, check)
    sim.restart(1, connect=False)
    sim.connect(*GRID.switches)
    sim.run(TAG_REST_S + 5)
    assert sim.get("status")["safety_net"]["ready"]
    in_use = sim.controller.path_sets.by_pair.values()
    assert not {path.tag for paths in in_use for path in paths.paths} & {*range(3, 12)}
