import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from controller_app.availability import timeline
from controller_app.errors import FatewiseError
from controller_app.store.sqlite import FILE_NAME, Store
from tests.simulation import LADDER, Simulation, broadcast_from, mac


def test_all_is_remembered_and_the_time_after_the_last_save_is_unknown(tmp_path):
    sim = Simulation(LADDER)
    sim.delay_s = {"a1-a2": 0.05}
    with closing(Store(tmp_path / "new" / "folder")) as store:
        for step in (
            lambda: sim.send(sim.host_ports["h1"], broadcast_from(mac(1))),
            lambda: sim.outage("w-a1", down_s=1, then_s=11),
            lambda: sim.set_links("w-c1", up=False),
        ):
            step()
            sim.run(3)
            store.save(sim.controller.memory(), sim.now)
    memory = sim.controller.memory()
    assert memory.fabric.splits
    unknown = timeline.State.UNKNOWN
    closed = {k: timeline.record(v, unknown, sim.now, 10) for k, v in memory.timelines.items()}
    with closing(Store(tmp_path / "new" / "folder")) as store:
        assert store.remembered == replace(memory, timelines=closed)


def test_a_failed_save_is_made_good_by_the_next(tmp_path):
    memory = Simulation(LADDER).controller.memory()
    with closing(Store(tmp_path)) as store, closing(sqlite3.connect(store.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(FatewiseError, match="cannot save: database is locked"):
            store.save(memory, now=1)
        other.rollback()
        store.save(memory, now=2)
    with closing(Store(tmp_path)) as store:
        assert store.remembered.fabric == memory.fabric


def test_a_second_controller_is_refused(tmp_path):
    with closing(Store(tmp_path)), pytest.raises(FatewiseError, match="another controller"):
        Store(tmp_path)


def test_a_later_format_is_refused(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(FatewiseError, match="it has format 2"):
        Store(tmp_path)


def test_a_damaged_file_is_left_as_it_is(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database" * 20)
    with pytest.raises(FatewiseError, match=FILE_NAME):
        Store(tmp_path)
    assert (tmp_path / FILE_NAME).read_text() == "not a database" * 20
