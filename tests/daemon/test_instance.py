"""Requests and the loop: commands are inputs of a tick, and answers are of one tick."""

import json
from itertools import count, cycle

import pytest

from controller_app.control.operator import operations
from controller_app.control.operator.operations import Operations
from controller_app.control.state.snapshot import Snapshot
from controller_app.daemon import instance
from controller_app.formats.outages.history_json import write_archive
from controller_app.formats.outages.writer import iso_time
from controller_app.web import listings
from tests.long_history import timelines
from tests.simulation.maps import START, broadcast_from, layout, mac
from tests.simulation.scripted import Simulation

#: Four ways from w to e. The switch x hangs on one of them, and has a host.
NETWORK = layout("w-a a-e w-b b-e w-c c-e w-d d-e b-x", hosts="w e x")


@pytest.fixture
def sim():
    return Simulation(NETWORK).announce()


def send(sim, method, route, **body):
    """The list that will have the answer."""
    answers = []
    sim.beside(lambda api: answers.append(api.open(f"/api/v1/{route}", method=method, **body)))
    return answers


def archive(sim, outages):
    spans = timelines(sim.cables.values(), outages, START - 60)
    return "".join(write_archive({(str(c),) * 2: s for c, s in spans.items()}, {}, START))


def test_a_command_changes_nothing_before_the_next_tick_which_it_asks_for(sim):
    sim.machine.instance._due.clear()
    send(sim, "POST", "drains", json={"name": "w-a"})
    assert (sim.controller.monitor.drains, sim.machine.instance._due.is_set()) == (set(), True)
    sim.run(0.05)
    assert sim.controller.rollout.wanted.drains == {sim.cables["w-a"]}


def test_a_command_that_was_queued_under_one_leadership_does_not_run_under_another(sim):
    former, leadership = sim.controller, sim.machine.instance.leadership
    answers = send(sim, "POST", "drains", json={"name": "w-a"})
    sim.beside(lambda _: leadership._lead(Snapshot(), generation=None))
    sim.run(0.05)
    assert (answers[0].status_code, answers[0].json["error"][:20]) == (503, "the lead has changed")
    assert former.monitor.drains == sim.controller.monitor.drains == set()


def test_a_command_that_fails_is_answered_and_the_loop_goes_on(sim, monkeypatch):
    monkeypatch.setattr(Operations, "undrain", lambda *_: 1 / 0)
    assert sim.api.delete("/api/v1/drains/w-a").status_code == 500
    assert sim.api.post("/api/v1/drains", json={"name": "w-a"}).json["clear"]


def test_while_the_loop_has_stalled_the_status_says_so_and_no_command_is_kept_for_later(sim):
    sim.set_links("w-a", up=False)
    drain = send(sim, "POST", "drains", json={"name": "w-b"})
    sim.now += 6
    status = send(sim, "GET", "status")
    sim.now += 2
    assert (drain[0].status_code, "loop has stalled" in status[0].text) == (503, True)
    sim.run(1)
    assert sim.get("drains")["drains"] == []


def test_a_view_is_taken_only_when_it_is_asked_for_and_once_a_tick(sim, monkeypatch):
    taken, view = [], instance.View
    monkeypatch.setattr(instance, "View", lambda *given: taken.append(given) or view(*given))
    sim.run(1)
    assert not taken
    sim.set_links("w-a", up=False)
    answers = [send(sim, "GET", route) for route in ("status", "links", "hosts")]
    assert not any(answers)  # no tick has looked at the failure yet
    sim.run(0.05)
    assert (all(answers), answers[0][0].json["links_down"], len(taken)) == (True, 1, 1)


def test_a_view_stays_as_it_was_while_the_network_changes(sim):
    def shown(view):
        lists = [
            *listings.switches(view),
            *listings.links(view),
            repr((view.hosts, view.sightings)),
        ]
        rest = view.gone, view.bookings, view.clear, [each[:2] for each in view.rules.values()]
        return json.dumps([listings.status(view), lists, repr(rest)])

    sim.reserve(1, 2, 1, port=1)
    sim.run(10)
    before = shown(view := sim.view())
    sim.reserve(1, 2, 2, port=2)
    sim.api.post("/api/v1/drains", json={"name": "w-a"})
    sim.send(sim.host_ports["h1"], broadcast_from(mac(9))[:28] + bytes([10, 0, 0, 9]) + bytes(10))
    sim.delete_ports(*sim.cables.pop("w-d"))
    sim.disconnect("x")
    sim.run(10)
    assert shown(view) == before != shown(sim.view())


def test_a_long_import_or_marking_changes_only_so_many_spans_in_each_tick(sim, monkeypatch):
    def most_in_a_tick(route, **body):
        answers, changed = send(sim, "POST", route, **body), []
        while not answers:
            before = {(c, span) for c, spans in history.timelines.items() for span in spans}
            sim.run(0.05)
            changed += [sum((c, s) not in before for c, t in history.timelines.items() for s in t)]
        assert answers[0].json == {"outages": 900}
        return max(changed)

    history = sim.controller.monitor.history
    monkeypatch.setattr(operations, "SPANS_A_STEP", 70)
    assert most_in_a_tick("history", data=archive(sim, 900), mimetype="application/json") == 70
    ever = {"names": [*sim.cables], "since": iso_time(0), "until": iso_time(sim.now + 60)}
    sim.set_links("b-x", up=False)
    sim.run(1)
    assert sim.api.post("/api/v1/maintenance", json=ever).status_code == 409
    assert len(sim.outages()) == 901
    assert most_in_a_tick("maintenance", json=ever | {"until": iso_time(START - 1)}) <= 70
    assert len(sim.outages()) == 1


def steady_changes(sim):
    """A plan is always under way, and the switches are always a revision behind."""
    sim.planner = lambda work: sim.scheduler.sleep(0.3) or work()

    def drain(api):
        for link in cycle(["w-c", "w-d"]):
            send(sim, "POST", "drains", json={"name": link})
            sim.scheduler.sleep(0.1)
            api.delete(f"/api/v1/drains/{link}")
            sim.scheduler.sleep(0.1)

    def bring_hosts(_):
        for number in count(10):
            sim.send(sim.host_ports["h3"], broadcast_from(mac(number)))
            sim.scheduler.sleep(0.1)

    sim.beside(drain)
    sim.beside(bring_hosts)


def stalled_switch(sim):
    next(iter(sim.switch("x").connections)).down.hold()


def refusing_switch(sim):
    sim.refusing.add(sim.dpid("x"))
    sim.send(sim.host_ports["h3"], broadcast_from(mac(9)))


@pytest.mark.parametrize("trouble", [steady_changes, stalled_switch, refusing_switch])
def test_each_command_waits_only_for_its_own_change(sim, trouble):
    def ask(method, route, **body):
        asked_at, answer = sim.now, sim.api.open(f"/api/v1/{route}", method=method, **body)
        assert (answer.status_code < 300, route, sim.now - asked_at < 3) == (True, route, True)
        return answer.get_json(silent=True)

    failed_at = sim.now
    sim.outage("w-a", down_s=1, then_s=1)
    sim.delete_ports(*sim.cables.pop("a-e"))
    sim.converge()
    trouble(sim)
    sim.run(3)
    assert not sim.get("status")["converged"]

    made = ask("POST", "reservations", json={"source": mac(1), "target": mac(2), "mbps": 1})
    assert len(sim.controller.rollout.confirmed.reserved) == 1
    ask("DELETE", f"reservations/{made['id']}")
    assert ask("DELETE", "gone/a-e")["forgotten"] == [{"kind": "link", "name": "a-e"}]
    excuse = {"names": ["w-a"], "since": iso_time(failed_at + 0.5)}
    assert ask("POST", "maintenance", json=excuse) == {"outages": 1}
    rows = (
        f"{link},{iso_time(START - days * 86400)},{iso_time(START - days * 86400 + 600)}"
        for days in range(1, 9)
        for link in ("w-b", "e-c")
    )
    log = "\n".join(["link,down,up", *rows])
    assert ask("POST", "history", data=log, mimetype="text/csv") == {"outages": 16}
    (risk,) = sim.get("risks")["risks"]
    assert ask("DELETE", f"risks/{risk['name']}") == {"links": ["e-c", "w-b"]}
    assert sim.get("risks")["risks"] == []


@pytest.mark.parametrize("refuses", [True, False])
def test_a_reservation_goes_round_a_switch_that_fails_just_as_it_is_made(sim, refuses):
    first = sim.reserve(1, 2, 1, "none")
    _, middle, _ = first.json["paths"][0]["switches"]
    sim.api.delete(first.headers["Location"])
    sim.run(5)
    if refuses:
        sim.refusing.add(sim.dpid(middle))
    else:
        next(iter(sim.switch(middle).connections)).down.hold()
    made = sim.reserve(1, 2, 1, "none").json
    assert (made["state"], middle in made["paths"][0]["switches"]) == ("active", False)
    assert sim.controller.rollout.confirmed.reserved == sim.controller.reservations.reserved
