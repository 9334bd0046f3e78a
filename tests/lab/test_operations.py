"""Changing a running network without losing a packet."""

import signal
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import (
    assert_no_complaints,
    at_rest,
    outages,
    pair,
    problems,
    reserve,
    until_all_is_stable,
    without_loss,
)
from tests.simulation.maps import LADDER


def test_work_on_a_drained_link_or_switch_loses_nothing_and_is_no_outage(start):
    lab = start(LADDER, "--stable-after=0.2", "--splits=even")
    reserve(lab, "e", "w", mbps=10)
    request = lab.controller.client.request
    with without_loss(lab, ("w", "e"), ("e", "w")):
        for part in ("a1-a2", "b1"):
            assert request("POST", "drains", {"name": part})["clear"]
            lab.failures.cut(part)
            at_rest(lab, switches=8 - (part == "b1"))
            lab.failures.restore(part)
            at_rest(lab, switches=8)
            wait_for(lambda: all(w["delay_ms"] for w in directions(lab)), "the links' return")
            request("DELETE", f"drains/{part}")
            until_all_is_stable(lab)
    assert outages(lab) == []
    assert_no_complaints(lab)


def test_a_drain_is_not_held_up_by_another_client_s_changes(start):
    lab = start(LADDER, "--stable-after=0.2", "--splits=even")
    request, done = lab.controller.client.request, Event()

    def change_all_the_time(port):
        while not done.is_set():
            made = reserve(lab, "w", "e", 0.1, protection="none", protocol="tcp", port=port)
            request("DELETE", f"reservations/{made['id']}")

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(change_all_the_time, port) for port in range(1, 5)]
        try:
            with without_loss(lab, ("w", "e"), ("e", "w")):
                for part in ("a1-a2", "b1-b2"):
                    assert request("POST", "drains", {"name": part})["clear"]
                    carrying = (path for path in pair(lab, "w", "e")["paths"] if path["weight"])
                    assert not any(part in path["links"] for path in carrying)
        finally:
            done.set()
        for client in clients:
            client.result()


def directions(lab):
    return [way for link in lab.controller.get("links")["links"] for way in link["directions"]]


def test_a_reload_loses_nothing_and_a_bad_file_changes_nothing(start, tmp_path):
    (config := tmp_path / "fatewise.yaml").write_text("paths: 1\n")
    lab = start(LADDER, f"--config={config}")

    def reload(text):
        config.write_text(text)
        lab.controller.process.send_signal(signal.SIGHUP)

    def working():
        return sum(path["role"] == "working" for path in pair(lab, "w", "e")["paths"])

    with without_loss(lab, ("w", "e"), ("e", "w")):
        reload("paths: 3\nreservations: [{source: 10.0.0.1, target: 10.0.0.2, mbps: 50}]\n")
        wait_for(lambda: working() == 3 and not problems(lab), "the new options")
        assert lab.controller.get("reservations")["total"] == 1
        reload("paths: 2\nsplits: evenn\n")
        wait_for(lambda: 'Did you mean "even"?' in problems(lab), "the complaint")
        assert working() == 3
        reload("etcd: 127.0.0.1:2379\n")
        wait_for(lambda: working() == 2, "the defaults")
        at_rest(lab)
    assert problems(lab) == "a change to etcd needs a restart."
    assert lab.controller.get("reservations")["total"] == 0
    assert "reloaded" in str(lab.controller.get("events"))
