"""The first release, left running through four exits of Mininet, learned a group of all links."""

import shutil
import sqlite3
from contextlib import closing

from controller_app.store.sqlite import Store
from controller_app.store.state_file import FILE_NAME
from mininet_topos.custom import conduit
from tests.release.offered import FIRST_RELEASE
from tests.simulation.scripted import Simulation


def test_its_state_heals_with_nothing_deleted_and_is_migrated_to_hold_retired_links(tmp_path):
    shutil.unpack_archive(FIRST_RELEASE / "state-after-four-exits.tar.xz", tmp_path, filter="data")
    with closing(Store(tmp_path)) as store:
        sim = Simulation(conduit(), connect=False, started_at=store.remembered.alive_at + 60)
        sim.start(store.remembered)
        risks = sim.get("risks")
        assert (len(sim.outages()), len(risks["blackouts"]), risks["risks"]) == (36, 4, [])
        assert len(sim.pair("west", "east")["paths"]) == 3

        sim.replug("d-e", "d", 9)
        sim.run(2)
        sim.exit(deleting=True)
        store.save(snapshot := sim.controller.snapshot(sim.now))
    assert all(snapshot.former)
    with closing(Store(tmp_path)) as store:
        assert store.remembered == snapshot.closed()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (3,)
