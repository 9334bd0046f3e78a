"""Changes around a takeover: two of `fatewise run`, emulated switches, and three etcd members."""

import asyncio
import re
import shutil
import signal
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest
import requests

from mininet_topos.custom import ring
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for
from mininet_topos.topologies.spec import LabSpec
from tests.benchmarks.scale import converge, start
from tests.emulation import Network
from tests.lab.pair import role
from tests.simulation.maps import mac
from tests.store.servers import ask, three_members

NOT_COPIED = "not yet copied to etcd"


class Member(ControllerProcess):
    """A controller with switches of its own, since an emulated one has only one connection."""

    def __init__(self, folder, etcd, loop):
        folder.mkdir()
        members = ",".join(server.address for server in etcd)
        super().__init__(folder, ["--listen=0", "--http=0", f"--etcd={members}"])
        self._loop, self._network = loop, Network(LabSpec.of(ring(4)))

    def restart(self):
        """It has only its state folder to go by."""
        self.kill()
        self._run(start(self, self._network))

    def connect(self):
        """A former leader has closed its switches' connections."""
        port = re.search(r"switches on [\d.]+:(\d+)", self.log.read_text())[1]
        self._run(self._network.connect(int(port)))

    def lead(self):
        wait_for(lambda: role(self) == "leader", "it to lead")
        self._run(converge(self, self._network, switches=4, links=4))

    def ask(self, method, route, body=None):
        return ask(method, f"http://{self.client.address}/api/v1/{route}", json=body)

    def reserve(self, port):
        wanted = {"source": mac(3), "target": mac(4), "protocol": "udp", "port": port}
        return self.ask("POST", "reservations", wanted | {"mbps": 1, "protection": "none"})

    def in_force(self):
        drains, reservations = (self.get(name)[name] for name in ("drains", "reservations"))
        return {each["name"] for each in drains} | {each["id"] for each in reservations}

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(timeout=60)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder, loop = tmp_path_factory.mktemp("pair"), asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    with ExitStack() as stack:
        thread.start()
        stack.callback(loop.close)
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, loop.stop)
        etcd = three_members(folder / "etcd")
        leader, standby = (Member(folder / name, etcd, loop) for name in "ab")
        for process in (*etcd, leader, standby):
            stack.callback(process.kill)
        leader.restart()
        leader.lead()
        standby.restart()
        yield SimpleNamespace(folder=folder, etcd=etcd, leader=leader, standby=standby)


def tell(server, route, **request):
    with suppress(requests.RequestException):
        return ask("POST", f"http://{server.address}/v3/{route}", json=request).json()


@contextmanager
def paused(pair):
    for server in pair.etcd:
        server._process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for server in pair.etcd:
            server._process.send_signal(signal.SIGCONT)


@contextmanager
def emptied(pair):
    for server in pair.etcd:
        server.kill()
    shutil.rmtree(pair.folder / "etcd")
    try:
        yield
    finally:
        for server in pair.etcd:
            server.start()


@contextmanager
def full(pair):
    """With the alarm that a member raises when its quota is used up."""
    server = pair.etcd[0]
    alarm = {
        "alarm": "NOSPACE",
        "memberID": tell(server, "kv/range", key="eA==")["header"]["member_id"],
    }
    assert tell(server, "maintenance/alarm", action="ACTIVATE", **alarm)["alarms"]
    try:
        yield
    finally:
        tell(server, "maintenance/alarm", action="DEACTIVATE", **alarm)


def test_a_leader_that_was_paused_past_its_lease_refuses_a_change(pair):
    leader, standby = pair.leader, pair.standby
    pair.leader, pair.standby = standby, leader
    with closing(HTTPConnection(*leader.client.address, timeout=30)) as connection:
        leader.process.send_signal(signal.SIGSTOP)
        standby.lead()
        body, headers = '{"name": "s3-s4"}', {"Content-Type": "application/json"}
        connection.request("POST", "/api/v1/drains", body, headers)
        leader.process.send_signal(signal.SIGCONT)
        answer = connection.getresponse()
        assert (answer.status, b"this is a standby" in answer.read()) == (503, True)
    assert leader.in_force() == standby.in_force() == set()
    leader.connect()


@pytest.mark.parametrize(("away", "port"), [(paused, 10), (emptied, 20), (full, 30)])
def test_changes_while_etcd_is_away_warn_and_outlast_a_takeover(pair, fatewise, away, port):
    leader, standby = pair.leader, pair.standby
    before = leader.ask("POST", "drains", {"name": "s1-s2"}), leader.reserve(port)
    assert [(a.status_code, "warning" in a.json()) for a in before] == [(201, False)] * 2
    wait_for(lambda: standby.in_force() == leader.in_force(), "the standby's copy")

    with away(pair):
        answers = (
            leader.ask("DELETE", "drains/s1-s2"),
            leader.ask("DELETE", f"reservations/{before[1].json()['id']}"),
            leader.reserve(port + 1),
        )
        command = fatewise("drain", "s2-s3", "--json", f"--http={leader.client.address}")
        acknowledged = leader.in_force()
        leader.kill()
    pair.leader, pair.standby = standby, leader
    standby.lead()
    own = standby.reserve(port + 2).json()["id"]
    leader.restart()

    assert [answer.status_code for answer in answers] == [204, 204, 201]
    wait_for(lambda: standby.in_force() == {*acknowledged, own}, "the changes", timeout_s=20)
    assert all(NOT_COPIED in answer.headers["Fatewise-Warning"] for answer in answers)
    assert NOT_COPIED in command.json["warning"] in command.err
    standby.lead()
    assert {each["state"] for each in standby.get("reservations")["reservations"]} == {"active"}
    assert standby.ask("DELETE", "drains/s2-s3").status_code == 204
