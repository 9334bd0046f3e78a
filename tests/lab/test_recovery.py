"""The controller killed, its state lost, and its disk full."""

import shutil
import sqlite3
from contextlib import closing, contextmanager
from itertools import count

import pytest

from controller_app.errors import FatewiseError
from controller_app.store.sqlite import Store
from controller_app.store.state_file import FILE_NAME
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.proxy import BUNDLE_ADD, FLOW_MOD, GROUP_MOD, Proxy
from tests.lab.tables import tables_match_the_plan
from tests.lab.wire import (
    are_held,
    at_rest,
    busy_links,
    outages,
    pair,
    problems,
    reserve,
    without_loss,
)
from tests.simulation.maps import LADDER
from tests.store.test_election import drained, flapping
from tests.store.test_sqlite import no_thread

ONE_PATH = ["--paths=1", "--strategy=shortest", "--backup=none"]


@pytest.fixture
def disk(tmp_path):
    """A small file system of its own."""
    (disk := tmp_path / "disk").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=8m,nr_inodes=32", "tmpfs", str(disk))
    yield disk
    run("umount", "--lazy", str(disk))


def fill(disk):
    with pytest.raises(OSError, match="No space"), (disk / "filler").open("ab") as filler:
        filler.write(bytes(9 << 20))


@contextmanager
def no_room(disk):
    fill(disk)
    yield
    (disk / "filler").unlink()


@contextmanager
def no_inodes(disk):
    with pytest.raises(OSError, match="No space"):
        for number in count():
            (disk / f"filler{number}").touch()
    yield
    for filler in disk.glob("filler*"):
        filler.unlink()


def test_a_kill_in_the_middle_of_an_update_loses_nothing_with_or_without_bundles(start):
    lab = start("ring,5", "--stable-after=0.1")
    lab.failures.cut("s4-s5")
    lab.controller.wait_until_converged(links_down=1)
    lab.failures.restore("s4-s5")
    wait_for(lambda: pair(lab, "s4", "s5")["protected"], "the link's return")
    shown, usual = outages(lab), lab.controller.arguments
    lab.controller.kill()

    def restart(settings, kind=None, number=0):
        """The controller is killed as it sends that message."""
        lab.controller.arguments = usual + settings
        lab.controller.start()
        lab.controller.wait_until_started()
        process, counter = lab.controller.process, count(1)

        def on_order(message):
            if message[1] == kind and next(counter) == number:
                process.kill()

        Proxy("s1", "s2", on_order=on_order)
        Proxy("s3", "s4", "s5", on_order=on_order, has_bundles=False)
        return process

    with without_loss(lab, ("h1", "h3"), ("h3", "h1"), ("h4", "h2"), ("h2", "h5")):
        # With other settings, each start changes every pair. It dies at a different step of that.
        for settings, moment in (
            (ONE_PATH, (GROUP_MOD, 9)),
            ([], (BUNDLE_ADD, 5)),
            (ONE_PATH, (FLOW_MOD, 40)),
        ):
            restart(settings, *moment).wait(timeout=60)
        restart([])
        at_rest(lab, switches=5)
    wait_for(lambda: tables_match_the_plan(lab), "the planned tables")
    assert [s["bundles"] for s in lab.controller.get("switches")["switches"]] == [1, 1, 0, 0, 0]
    assert outages(lab) == shown


def test_with_a_damaged_database_it_takes_over_from_the_switches_and_leaves_the_file(start):
    lab = start("ring,5")
    lab.controller.process.terminate()
    lab.controller.process.wait()
    (lab.controller.state / FILE_NAME).write_text(rubbish := "rubbish " * 1000)
    with without_loss(lab, ("h1", "h3"), ("h5", "h2")):
        lab.controller.start()
        at_rest(lab, switches=5, links=5, hosts=5)
    (problem,) = lab.controller.get("status")["problems"]
    assert "cannot be used" in problem
    assert (lab.controller.state / FILE_NAME).read_text() == rubbish


def test_a_full_disk_and_a_locked_database_stop_nothing_and_lose_nothing(start, disk):
    lab = start(LADDER, f"--state={disk}", *ONE_PATH)
    stream = lab.stream("w", "e")

    @contextmanager
    def full_disk():
        with no_room(disk):
            # The controller makes room if it had yet to truncate its log.
            wait_for(lambda: fill(disk) or "disk is full" in problems(lab), "a write to fail")
            yield

    @contextmanager
    def lock():
        with closing(sqlite3.connect(disk / FILE_NAME)) as other:
            other.execute("BEGIN IMMEDIATE")
            wait_for(lambda: "locked" in problems(lab), "the lock to be reported")
            yield

    for failures, trouble in enumerate((full_disk, lock), start=1):
        with trouble():
            lab.failures.cut(busy_links(lab, stream)[1])
            lab.controller.wait_until_converged(links_down=failures)
            assert len(busy_links(lab, stream)) == 3
        wait_for(lambda: not problems(lab), "the problem to end")
    shown = [(row["link"], row["down"]) for row in outages(lab)]
    lab.controller.kill()
    lab.controller.start()
    lab.controller.wait_until_started()
    assert [(row["link"], row["down"]) for row in outages(lab)][:2] == shown


@pytest.mark.parametrize("full", [no_room, no_inodes])
@pytest.mark.parametrize(
    "left", [(), ("-wal", "-shm"), ("-wal",)], ids=["stopped", "killed", "a log with no index"]
)
def test_the_store_is_read_on_a_full_disk_and_written_once_there_is_room(
    tmp_path, disk, full, left
):
    latest = drained(first := flapping(10))
    with closing(Store(tmp_path / "state")) as store:
        store.save(first)
    with closing(Store(tmp_path / "state", no_thread)) as store:
        store.save(latest, at_once=False)
        for suffix in left and ("", *left):  # the drain is only in the log
            shutil.copy(f"{store.path}{suffix}", disk)
    if not left:
        shutil.copy(store.path, disk)
    for _ in range(2):  # reading must leave all for the next start
        with full(disk), closing(Store(disk)) as store:
            assert store.remembered == latest
    with full(disk):
        store = Store(disk)
    with closing(store):
        store.save(first)
    with closing(Store(disk)) as store:
        assert store.remembered == first


def test_a_state_folder_for_which_there_is_no_room_is_made_once_there_is(disk):
    with no_inodes(disk):
        store = Store(disk / "state")
        with pytest.raises(FatewiseError, match="cannot save: No space"):
            store.save(flapping(1))
    with closing(store):
        store.save(flapping(1))
    with closing(Store(disk / "state")) as store:
        assert store.remembered == flapping(1)


def test_drains_and_reservations_stay_through_a_start_on_a_full_disk_or_under_a_lock(start, disk):
    lab = start("ring,4", f"--state={disk}", *ONE_PATH)
    controller, stream = lab.controller, lab.stream("h1", "h2")
    controller.client.request("POST", "drains", {"name": "s1-s2"})
    made = reserve(lab, "h3", "h4", 1, protection="none")

    def stop():
        controller.process.terminate()
        assert controller.process.wait() == 0

    def start_and_wait_for(problem):
        controller.start()
        controller.wait_until_started()
        wait_for(lambda: problems(lab) and controller.get("status")["switches"] == 4, "switches")
        assert problem in problems(lab)

    def assert_in_force():
        controller.wait_until_converged(switches=4, links=4, hosts=4)
        assert {*busy_links(lab, stream)} == {*lab.spec.topology.links} - {"s1-s2"}
        assert are_held(lab, made)

    stop()
    with no_room(disk):
        start_and_wait_for("cannot save")
        assert_in_force()
    wait_for(lambda: not problems(lab), "the store to be written")
    stop()
    with closing(sqlite3.connect(disk / FILE_NAME)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;")
        start_and_wait_for("cannot be read yet: database is locked")
        assert "s1-s2" not in busy_links(lab, stream)
        with pytest.raises(FatewiseError, match="cannot be read yet: database is locked"):
            controller.client.request("DELETE", "drains/s1-s2")
    assert_in_force()
    assert not problems(lab)
    assert "move it away" not in controller.log.read_text()
