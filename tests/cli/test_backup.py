import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from controller_app.control.state.records import Recorder
from controller_app.errors import InputError
from controller_app.store.backups import read_backup, write_backup
from controller_app.store.sqlite import Store
from controller_app.store.state_file import FILE_NAME
from tests.release.offered import RELEASES
from tests.served import serving
from tests.simulation.maps import LADDER
from tests.simulation.scripted import Simulation
from tests.store.test_election import LINK, flapping
from tests.store.test_sqlite import eventful, no_thread


@pytest.fixture(scope="module")
def snapshot():
    return list(eventful())[-1]


def remembered(folder):
    with closing(Store(Path(folder))) as store:
        return replace(store.remembered, restored_at=0)


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_a_running_controller_s_backup_takes_over_the_rules_of_a_later_day(fatewise):
    sim = Simulation(LADDER).announce()
    sim.outage("w-a1", down_s=2, then_s=11)
    made = sim.reserve(1, 2, 4).json
    sim.api.post("/api/v1/drains", json={"name": "c2-e", "reason": "splicing"})
    then = sim.outages(), sim.get("drains")
    with serving(sim) as port:
        said = fatewise("backup", "monday", f"--http={port}").out
    assert "8 switches, 9 links, 1 outage, 1 drain, 1 reservation." in said
    sim.api.delete("/api/v1/drains/c2-e")
    sim.api.delete(f"/api/v1/reservations/{made['id']}")
    for link in ("w-b1", "a1-a2", "w-c1"):
        sim.outage(link, down_s=2, then_s=20)
    assert fatewise("restore", "monday", "--state=state", "--json").json["replaced"] is None
    with closing(Store(Path("state"))) as store:
        sim.start(replace(store.remembered, restored_at=sim.now))
    sim.run(1)
    assert (sim.outages(), sim.get("drains")) == then
    assert [(each["id"], each["state"]) for each in sim.reservations()] == [(made["id"], "active")]
    assert not sim.get("status")["problems"]


def test_a_restore_beats_a_crash_s_log_and_keeps_what_it_replaces(fatewise, snapshot):
    with closing(Store(Path("running"), no_thread)) as store:
        store.save(snapshot)
        assert fatewise("backup", "monday", "--state=running").code == 0
        store.save(flapping(3), at_once=False)
        shutil.copytree("running", "killed")
        refused = fatewise("restore", "monday", "--state=running")
        assert (refused.code, "a controller is using it" in refused.err) == (1, True)
    kept = fatewise("restore", "monday", "--state=killed", "--json").json["replaced"]
    assert remembered("killed") == snapshot.closed()
    assert fatewise("restore", kept, "--state=killed").code == 0
    assert remembered("killed") == flapping(3)
    assert len([*Path("killed").glob("replaced-*")]) == 2


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_any_release_s_state_is_backed_up_and_restored(fatewise, release):
    shutil.unpack_archive(release / "state.tar.xz", "old", filter="data")
    shutil.copytree("old", "opened")
    assert fatewise("backup", "file", "--state=old", "--json").json["drains"]
    for number, source in enumerate(("file", "old", f"old/{FILE_NAME}")):
        assert fatewise("restore", source, f"--state={number}").code == 0
        assert remembered(str(number)) == remembered("opened")


def test_a_backup_that_is_copied_into_place_and_used_is_no_damaged_backup(tmp_path, snapshot):
    write_backup(snapshot, tmp_path / FILE_NAME)
    with closing(Store(tmp_path)) as store:
        store.save(flapping(2))
    assert read_backup(tmp_path / FILE_NAME) == flapping(2)


def test_no_changed_byte_and_no_shorter_file_is_misread(tmp_path, snapshot):
    write_backup(snapshot, whole := tmp_path / "whole")
    data, damaged = whole.read_bytes(), tmp_path / "damaged"
    in_use = [at for at in range(len(data)) if data[at]]
    places = [*range(110), *range(4096, 4130), *range(7900, 8192), *in_use[:: len(in_use) // 200]]
    flipped = (data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in places)
    for variant in (*flipped, *(data[:size] for size in (0, 50, 4096, len(data) - 1))):
        damaged.write_bytes(variant)
        with pytest.raises(InputError, match=r"^\S+damaged: "):
            read_backup(damaged)


def later_format(file):
    with closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA user_version = 4")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.write_bytes(file.read_bytes().replace(b"port", b"pork")), "damaged"),
        (lambda file: file.write_text("link,down,up\n" * 100), "is no backup"),
        (lambda file: file.write_text(""), "holds no state"),
        (later_format, "it has format 4"),
        (Path.unlink, "No such file"),
    ],
)
def test_a_bad_backup_is_refused_before_anything_changes(fatewise, snapshot, spoil, cause):
    with closing(Store(Path("state"))) as store:
        store.save(snapshot)
    fatewise("backup", "file", "--state=state")
    before = contents("state")
    spoil(Path("file"))
    refused = fatewise("restore", "file", "--state=state")
    assert refused.code == 2 and cause in refused.err and "Nothing was changed" in refused.err
    assert contents("state") == before


def test_a_backup_replaces_only_a_backup_and_only_with_a_whole_one(fatewise, snapshot):
    with closing(Store(Path("state"))) as store:
        store.save(snapshot)
    Path("notes").write_text("mine")
    assert [fatewise("backup", "file", "--state=state").code for _ in "12"] == [0, 0]
    before = contents(".")
    for target in ("notes", "state", f"state/{FILE_NAME}", "no/folder"):
        assert fatewise("backup", target, "--state=state").code == 2
    assert fatewise("backup", "file", "--state=nowhere").code == 2
    assert fatewise("backup", "file", "--http=1").code == 1
    assert contents(".") == before


def test_a_standby_s_copy_does_not_undo_a_restore():
    recorder = Recorder(flapping(1).records, generation=1)
    recorder.note(LINK, True)
    backup = replace(flapping(1), records=recorder.records)
    recorder.note(LINK, False)
    recorder.note(7, True)
    standby = replace(flapping(5), records=recorder.records)
    records, at = backup.records.overriding(standby.records, generation=2), standby.alive_at + 1
    joined = standby.joined(replace(backup, records=records, restored_at=at, alive_at=at))
    assert (joined.records.drains, joined.timelines) == ({LINK}, backup.timelines)
