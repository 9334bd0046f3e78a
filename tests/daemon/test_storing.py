"""What requests to the API write, with `fatewise run`, emulated switches and a real etcd."""

import asyncio
import sqlite3
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from controller_app.store import backups, sqlite
from controller_app.store.cluster import election
from controller_app.store.cluster.etcd import Etcd
from mininet_topos.custom import ring
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.scale import converge, start
from tests.emulation import Network
from tests.simulation.maps import mac
from tests.store.servers import Server

PREFIX = "/fatewise/default/"
ROUTES = "status", "links", "hosts", "history", "paths", "drains", "reservations", "risks"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    with closing(asyncio.new_event_loop()) as loop, ExitStack() as stack:
        stack.callback((server := Server(folder)).kill)
        arguments = ["--listen=0", "--http=0", f"--etcd={server.address}"]
        controller, network = ControllerProcess(folder, arguments), Network(LabSpec.of(ring(4)))
        stack.callback(controller.kill)
        loop.run_until_complete(start(controller, network))
        loop.run_until_complete(converge(controller, network, links=4))
        etcd, uri = Etcd([server.member]), f"file:{controller.state / sqlite.FILE_NAME}?mode=ro"
        db = stack.enter_context(closing(sqlite3.connect(uri, uri=True, check_same_thread=False)))

        def meanwhile(function):
            """The switches run only in here."""
            return loop.run_until_complete(asyncio.to_thread(function))

        yield SimpleNamespace(**locals())


def test_polling_writes_nothing_to_either_store(running):
    def poll():
        started, first = time.monotonic(), running.etcd.head(PREFIX).revision
        versions = set()  # it differs after each commit
        for route in ROUTES * 25:
            running.controller.get(route)
            versions.add(running.db.execute("PRAGMA data_version").fetchone())
        revisions = running.etcd.head(PREFIX).revision - first
        return revisions, len(versions) - 1, time.monotonic() - started

    revisions, commits, took_s = running.meanwhile(poll)
    own_changes = 10  # such as the links' latencies, which it may still be measuring
    assert revisions <= own_changes + took_s / election.HEARTBEAT_S
    assert commits <= own_changes + took_s / sqlite.HEARTBEAT_S


def test_a_change_is_in_both_stores_when_it_is_acknowledged(running):
    def stored_after(method, route, body=None):
        answer = running.controller.client.request(method, route, body)
        table = route.partition("/")[0]
        (in_sqlite,) = running.db.execute(f"SELECT count(*) FROM {table}").fetchone()
        return answer, (in_sqlite, running.etcd.head(f"{PREFIX}{table}/").count_of_keys)

    def change():
        assert stored_after("POST", "drains", {"name": "s1-s2"})[1] == (1, 1)
        assert stored_after("DELETE", "drains/s1-s2")[1] == (0, 0)
        wanted = {"source": mac(3), "target": mac(4), "mbps": 1, "protection": "none"}
        made, counts = stored_after("POST", "reservations", wanted)
        assert counts == (1, 1)
        assert stored_after("DELETE", f"reservations/{made['id']}")[1] == (0, 0)

    running.meanwhile(change)


@pytest.mark.parametrize("link", ["s1-s2", "s2-s3", "s3-s4"])
def test_an_outage_is_in_both_stores_when_it_is_shown(running, link):
    cable = running.network.cables[link]

    def stored_once_shown():
        wait_for(lambda: link in running.controller.get("history"), "the outage", every_s=0)
        rows = running.db.execute("SELECT state FROM intervals WHERE key = ?", [str(cable)])
        return rows.fetchall(), running.etcd.entries(f"{PREFIX}intervals/")[str(cable)].value

    running.network.cut(link)
    in_sqlite, in_etcd = running.meanwhile(stored_once_shown)
    assert ("down",) in in_sqlite
    assert '"down"' in in_etcd


def test_a_backup_is_not_said_to_wait_for_a_leader_where_there_is_none(running, tmp_path):
    with ExitStack() as stack:
        stack.callback((server := Server(tmp_path)).kill)
        arguments = ["--listen=0", "--http=0", f"--etcd={server.address}"]
        stack.callback((controller := ControllerProcess(tmp_path, arguments)).kill)
        backups.restore(backups.read_backup(running.controller.state), controller.state)
        controller.start()
        wait_for(lambda: "restored from a backup" in controller.log.read_text(), "it to lead")
    assert "backup is waiting" not in controller.log.read_text()
