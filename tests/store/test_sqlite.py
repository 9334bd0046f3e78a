import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_app.availability.timeline import Cause, Span, State
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.errors import FatewiseError
from controller_app.network.vlans import ANY_VLAN, Host, PortVlans
from controller_app.network.wiring import Cable, Port
from controller_app.store.sqlite import Store
from controller_app.store.state_file import FILE_NAME
from controller_app.store.write_ahead_log import MOST_COMMITS
from controller_app.studies.simulated_domains import SimulatedDomains
from mininet_topos.emulation.waiting import wait_for
from tests.routing.domains.test_border_tables import network
from tests.simulation.maps import LADDER, mac
from tests.simulation.scripted import Simulation
from tests.store.test_election import INNER, LINK, flapping


def eventful():
    """Yields the snapshot after each of some steps that between them fill every table."""
    sim = Simulation(LADDER)
    sim.delay_s = {"a1-a2": 0.05}
    sim.offer("w", "e", 10)
    for step in (
        sim.announce,
        lambda: sim.reserve(1, 2, 4, "double", port=5001),
        lambda: sim.outage("w-a1", down_s=1, then_s=11),
        lambda: sim.api.post("/api/v1/drains", json={"name": "c2-e"}),
        lambda: setattr(
            sim.controller.monitor.history,
            "forgotten_risks",
            {frozenset(sim.cables.values()): sim.now},
        ),
        lambda: sim.wires.losses.update({sim.end("w-c1", "w"): 1}),
    ):
        step()
        sim.run(3)
        yield (snapshot := sim.controller.snapshot(sim.now))
    net = SimulatedDomains(network("a1-b1 b1-b2 b2-c1"), ["a1", "b1"], Options())
    inter_domain = replace(net.domains["b"].fabric.inter_domain, dead_ports=frozenset([Port(2, 2)]))
    edge = {"bridged": frozenset([Cable(Port(1, 8), Port(2, 8))]), "flood_limit": 7}
    trunk = PortVlans(None, frozenset([7, *range(20, 30)]))
    edge |= {"vlans": {Port(1, 4): trunk}, "hosts": {Host(mac(1), 7): Port(1, 4)}}
    edge |= {
        "hosts_per_port": 9,
        "without_ipv4": frozenset(),
        "without_ipv6": frozenset([Host(mac(1), 7)]),
    }
    fabric = replace(snapshot.fabric, inter_domain=inter_domain, **edge)
    yield replace(
        snapshot,
        fabric=fabric,
        host_addresses={Host(mac(1), 7): "10.0.0.1"},
        host_mtus={Port(1, 4): 9000},
    )


@pytest.fixture(scope="module")
def snapshot():
    return list(eventful())[-1]


def test_all_is_remembered_and_the_time_after_the_last_save_is_unknown(tmp_path):
    with closing(Store(tmp_path / "new" / "folder?")) as store:
        for snapshot in eventful():
            store.save(snapshot)
    assert snapshot.fabric.splits
    for later_s in (100, 200):
        with closing(Store(tmp_path / "new" / "folder?")) as store:
            assert store.remembered == snapshot.closed()
            store.save(replace(store.remembered, alive_at=snapshot.alive_at + later_s))


def test_the_sample_of_format_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.executescript(Path(__file__).with_name("format-1.sql").read_text())
    with closing(Store(tmp_path)) as store:
        fabric, timelines = store.remembered.fabric, store.remembered.timelines
        assert len(store.remembered.bridges) == 8
        assert len(store.remembered.port_addresses) == 20
    assert (len(fabric.cables), fabric.host_ports) == (9, {Port(1, 4), Port(4, 4)})
    assert fabric.hosts == {Host(mac(1), ANY_VLAN): Port(1, 4), Host(mac(2), ANY_VLAN): Port(4, 4)}
    assert [len(path.hops) for path in fabric.path_sets[1, 4].paths] == [3, 3, 3]
    assert fabric.splits[1, 4].count(1) > 32
    (reservation,) = store.remembered.reservations.values()
    assert (reservation.request.mbps, reservation.request.port, reservation.state) == (
        4,
        5001,
        "active",
    )
    assert [len(path.hops) for path in fabric.reserved[reservation.meter].tunnel.paths] == [3, 3]
    assert store.remembered.fabric.drains == {Cable.parse("4:3-8:2")}
    assert [len(cables) for cables in store.remembered.forgotten_risks] == [9]
    inter_domain = fabric.inter_domain
    assert (inter_domain.domain, inter_domain.hosts, inter_domain.gateways) == (
        "b",
        {Host(mac(1), ANY_VLAN): "a"},
        {2: 2, 3: 3},
    )
    assert {far.switch for far in inter_domain.neighbours.values()} == {"a1", "c1"}
    assert (len(inter_domain.routes), len(inter_domain.segments), inter_domain.dead_ports) == (
        4,
        6,
        {Port(2, 2)},
    )
    _, outage, _ = timelines[Cable.parse("1:1-2:1")]
    assert (outage.cause, outage.end - outage.start) == (Cause.PORT, pytest.approx(1, abs=0.01))
    assert timelines[Cable.parse("1:3-7:1")][-1].cause == Cause.SILENT


def test_a_failed_save_is_made_good_by_the_next(tmp_path, snapshot):
    with closing(Store(tmp_path)) as store, closing(sqlite3.connect(store.path)) as other:
        store.save(store.remembered)
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(FatewiseError, match="cannot save: database is locked"):
            store.save(snapshot)
        other.rollback()
        store.save(snapshot)
    with closing(Store(tmp_path)) as store:
        assert store.remembered == snapshot.closed()


def test_a_file_that_is_locked_at_the_start_is_not_written_before_it_is_read(tmp_path, snapshot):
    with closing(Store(tmp_path)) as store:
        store.save(snapshot)
    with closing(other := sqlite3.connect(store.path)):
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;")
        store = Store(tmp_path)
        with pytest.raises(FatewiseError, match="cannot be read yet: database is locked"):
            store.save(Snapshot())
    with closing(store):
        assert store.remembered == snapshot.closed()
        store.save(INNER)
    with closing(Store(tmp_path)) as store:
        assert store.remembered == INNER


def test_a_transaction_that_was_cut_short_without_a_log_is_rolled_back(tmp_path, snapshot):
    with closing(Store(tmp_path / "state")) as store:
        store.save(snapshot)
    with closing(sqlite3.connect(store.path)) as db:
        db.executescript(
            "PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1; BEGIN; DELETE FROM drains;"
            "INSERT INTO facts VALUES ('more than the cache holds', zeroblob(100000));"
        )
        shutil.copytree(tmp_path / "state", tmp_path / "after a crash")
    with closing(Store(tmp_path / "after a crash")) as store:
        assert store.remembered == snapshot.closed()


def test_a_second_controller_is_refused(tmp_path):
    with closing(Store(tmp_path)), pytest.raises(FatewiseError, match="another controller"):
        Store(tmp_path)


@pytest.mark.parametrize(
    ("pragma", "message"),
    [("user_version = 4", "it has format 4"), ("application_id = 7", "another program's")],
)
def test_a_later_format_and_another_program_s_file_are_refused(tmp_path, snapshot, pragma, message):
    with closing(Store(tmp_path)) as store:
        store.save(snapshot)
    with closing(sqlite3.connect(store.path)) as db:
        db.execute(f"PRAGMA {pragma}")
    with pytest.raises(FatewiseError, match=message):
        Store(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 20,
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + bytes(4096) + data[12288:],
        lambda data: data.replace(b"[[[", b"[?["),
    ],
    ids=["header", "cut short", "a page", "a row"],
)
def test_a_damaged_file_is_done_without_and_left_as_it_is(tmp_path, snapshot, damage):
    with closing(Store(tmp_path)) as store:
        store.save(snapshot)
    store.path.write_bytes(damaged := damage(store.path.read_bytes()))
    with closing(Store(tmp_path)) as store:
        assert not store.remembered.bridges
        with pytest.raises(FatewiseError, match=f"{FILE_NAME}: cannot be used"):
            store.save(snapshot)
    assert store.path.read_bytes() == damaged


@settings(max_examples=50)
@given(st.lists(st.sets(st.integers(0, 6)).map(sorted)))
def test_a_timeline_is_stored_whole_however_it_changes(tmp_path_factory, steps):
    folder, timelines = tmp_path_factory.mktemp("state"), {}
    with closing(Store(folder)) as store:
        for starts in steps:
            timelines = {LINK: tuple(Span(State.UP, at, at + 1) for at in starts)} if starts else {}
            store.save(Snapshot(timelines=timelines))
    with closing(Store(folder)) as store:
        assert store.remembered == Snapshot(timelines=timelines).closed()


def test_one_more_outage_does_not_write_a_long_history_again(tmp_path):
    spans = flapping(1000).timelines[LINK]
    with closing(Store(tmp_path)) as store:
        store.save(Snapshot(timelines={LINK: spans[:-2]}))
        before = store._db.total_changes
        store.save(Snapshot(timelines={LINK: spans[2:]}))
        assert store._db.total_changes - before == 4 + 1  # and the log's number


@pytest.mark.parametrize("deleted", ["", FILE_NAME, f"{FILE_NAME}-wal"])
def test_what_is_deleted_is_written_again(tmp_path, snapshot, deleted):
    folder = tmp_path / "state"
    with closing(Store(folder)) as store:
        store.save(snapshot)
        assert store.take_notice() is None
        (folder / deleted).unlink() if deleted else shutil.rmtree(folder)
        store.save(snapshot)
        assert "it was deleted or moved" in store.take_notice()
        with pytest.raises(FatewiseError, match="another controller"):
            Store(folder)
        shutil.copytree(folder, tmp_path / "after a crash")
    with closing(Store(tmp_path / "after a crash")) as store:
        assert store.remembered == snapshot.closed()


def test_a_file_that_takes_the_place_of_ours_is_left_alone(tmp_path, snapshot):
    with closing(Store(tmp_path)) as store:
        store.save(snapshot)
        (tmp_path / "backup").write_text("restored")
        (tmp_path / "backup").replace(store.path)
        with pytest.raises(FatewiseError, match="another file has taken its place"):
            store.save(snapshot)
        assert store.path.read_text() == "restored"
        store.path.unlink()
        store.save(snapshot)
    with closing(Store(tmp_path)) as store:
        assert store.remembered == snapshot.closed()


def no_thread(target):
    """One whose checkpoint never ends, as on a slow disk."""
    return SimpleNamespace(start=lambda: None, join=lambda: None, is_alive=lambda: True)


def in_a_copy(store, folder):
    folder.mkdir(exist_ok=True)
    shutil.copy(store.path, folder)
    with closing(Store(folder)) as copy:
        return copy.remembered


def test_a_copy_of_the_one_file_is_whole_after_each_save(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        for snapshot in eventful():
            store.save(snapshot)
            assert in_a_copy(store, tmp_path / "copy") == snapshot.closed()


def test_a_tick_s_save_reaches_the_file_with_no_further_call(tmp_path, snapshot):
    with closing(Store(tmp_path / "state")) as store:
        store.save(snapshot, at_once=False)
        wait_for(lambda: in_a_copy(store, tmp_path / "copy") == snapshot.closed(), "the checkpoint")


def test_the_log_is_bounded_on_a_disk_that_cannot_keep_up(tmp_path):
    with closing(Store(tmp_path / "state", no_thread)) as store:
        for count in range(1, MOST_COMMITS + 1):
            store.save(flapping(count), at_once=False)
            assert bool(Path(f"{store.path}-wal").stat().st_size) == (count < MOST_COMMITS)
        assert in_a_copy(store, tmp_path / "copy") == flapping(count)


def test_the_file_catches_up_once_a_reader_has_left(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        store.save(flapping(1))
        with closing(sqlite3.connect(store.path)) as reader:
            reader.executescript("BEGIN; SELECT * FROM facts;")
            for count in (2, 3, 4):
                store.save(flapping(count))
            shutil.copytree(tmp_path / "state", tmp_path / "after a crash")
        store.save(flapping(5))
        assert in_a_copy(store, tmp_path / "copy") == flapping(5)
    with closing(Store(tmp_path / "after a crash")) as store:
        assert store.remembered == flapping(4)


@pytest.mark.parametrize("outages", [1, 3000], ids=["a smaller backup", "a larger one"])
def test_a_log_that_a_crash_left_is_not_applied_to_a_backup(tmp_path, caplog, outages):
    crashed = tmp_path / "after a crash"
    with closing(Store(tmp_path / "state", no_thread)) as store:
        store.save(flapping(outages))
        shutil.copy(store.path, tmp_path / "backup")
        store.save(flapping(500))
        store.save(flapping(501), at_once=False)
        shutil.copytree(tmp_path / "state", crashed)
    with closing(Store(crashed)) as store:
        assert store.remembered == flapping(501) and not caplog.text
    shutil.copy(tmp_path / "backup", store.path)
    with closing(Store(crashed)) as store:
        assert store.remembered == flapping(outages)
        store.save(flapping(2))
    assert "-wal.left is another copy's log" in caplog.text
    assert in_a_copy(store, tmp_path / "copy") == flapping(2)
