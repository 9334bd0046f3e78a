"""Merging operators' changes: the records alone, and in a controller that takes them in."""

from dataclasses import replace
from functools import reduce
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from controller_app.control.state import records
from controller_app.control.state.records import Recorder, Records
from controller_app.control.state.snapshot import Snapshot
from controller_app.pipeline.fabric import Fabric
from controller_app.store import record_rows
from tests.simulation.maps import LADDER
from tests.simulation.scripted import Simulation

MEMBER, DPID = st.integers(0, 2), st.integers(1, 4)
#: Who leads next, whose records it has merged by then, and what it drains and undrains.
TERMS = st.lists(st.tuples(MEMBER, MEMBER, st.lists(st.tuples(DPID, st.booleans()))))


def changed(held, generation, changes):
    recorder = Recorder(held, generation)
    for change in changes:
        recorder.note(*change)
    return recorder.records


@given(TERMS, st.permutations(range(3)))
def test_the_last_change_stands_whoever_led_and_in_whatever_order_they_merge(terms, order):
    held, last = [Records()] * 3, {}
    for generation, (leader, other, changes) in enumerate(terms, start=1):
        held[leader] = changed(held[leader].merged(held[other]), generation, changes)
        last |= changes
    merged = reduce(Records.merged, (held[member] for member in order))
    assert merged.drains == {dpid for dpid, drained in last.items() if drained}
    assert record_rows.from_text(record_rows.to_text(merged)) == merged


@patch.multiple(records, TOMBSTONES=3, GENERATIONS=4)
def test_tombstones_are_bounded_and_an_old_copy_brings_nothing_back():
    old = latest = changed(Records(), 1, [(1, True), (2, True)])
    for generation in range(2, 10):
        latest = changed(latest, generation, [(dpid, False) for dpid in (1, 11, 12, 13)])
        assert latest.merged(old) == old.merged(latest) == latest
    assert (latest.drains, len(latest.by_subject), len(latest.seen)) == ({2}, 4, 4)


@patch.multiple(records, TOMBSTONES=1)
def test_of_two_copies_in_an_older_format_the_later_stands_until_a_record_says_otherwise():
    standby, etcd, leader = (
        Snapshot(Fabric(drains=frozenset(drains)), alive_at=at)
        for drains, at in (({1, 2}, 1), ({2, 3}, 2), ({2, 3, 4}, 3))
    )
    taken_over = standby.joined(etcd).records
    assert taken_over.drains == {2, 3}
    undrained = changed(taken_over, 4000, [(2, False)])
    assert undrained.merged(leader.all_records).drains == {3, 4}
    assert changed(undrained, 4000, [(9, False)]).merged(leader.all_records).drains == {3}


def two_leaders():
    """The second has taken over from a copy of the first, before any change."""
    first, second = Simulation(LADDER).announce(), Simulation(LADDER).announce()
    second.now += 1
    second.start(first.controller.snapshot(first.now).closed())
    return first, second


def hand_in(giver, taker):
    taker.controller.take_in(giver.controller.snapshot(giver.now).records, taker.now)
    taker.converge()


def test_reservations_that_do_not_fit_after_a_merge_are_degraded_until_they_do():
    first, second = two_leaders()
    twin, large = (first.reserve(1, 2, mbps, "none", port).json for mbps, port in ((1, 1), (9, 2)))
    own = [second.reserve(1, 2, 8, "none", port).json for port in (1, 3, 4)]
    hand_in(first, second)
    shown = {each["id"]: each for each in second.reservations()}
    assert [shown[each["id"]] for each in own] == own
    assert shown[twin["id"]]["reason"] == f"that traffic already has reservation {own[0]['id']}"
    assert shown[large["id"]]["state"] == "degraded"

    second.api.delete(f"/api/v1/reservations/{own[0]['id']}")
    second.restart(away_s=1)
    assert [each["state"] for each in second.reservations()] == ["active"] * 4
    assert len(second.controller.rollout.confirmed.reserved) == 4


def test_a_drain_that_is_handed_in_follows_its_link_and_one_that_is_forgotten_stays_so():
    first, second = two_leaders()
    first.api.post("/api/v1/drains", json={"name": "a1-a2"})
    second.replug("a1-a2", "a2", 9)
    second.run(15)
    hand_in(first, second)
    assert second.controller.monitor.drains == {second.cables["a1-a2"]}

    for port in second.cables.pop("a1-a2"):
        second.controller.port_changed(port, None, second.now)
    second.run(1)
    assert second.api.delete("/api/v1/gone").json["forgotten"]
    hand_in(first, second)
    assert second.get("drains")["drains"] == []


def test_a_snapshot_without_records_keeps_its_drains_and_reservations():
    sim = Simulation(LADDER).announce()
    sim.api.post("/api/v1/drains", json={"name": "a1-a2"})
    made = sim.reserve(1, 2, 3).json
    sim.start(replace(sim.controller.snapshot(sim.now).closed(), records=Records()))
    assert (sim.reservations(), sim.get("status")["links_drained"]) == ([made], 1)
