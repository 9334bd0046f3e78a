"""An operator's questions, each in one command."""

import logging
import time
from datetime import datetime
from ipaddress import IPv6Address

import pytest

from controller_app.cli.times import period
from controller_app.control.hosts.addresses import question
from controller_app.control.hosts.sightings import MOST_GONE, Sightings
from controller_app.control.state.event_log import PAGE, PAGES, Entry, EventLog
from controller_app.formats.options import LogFormat
from controller_app.network.vlans import Host
from controller_app.network.wiring import Port
from tests.served import serving
from tests.simulation.maps import broadcast_from, layout, mac
from tests.simulation.scripted import Simulation

NETWORK = layout("s1-s2 s1-s2 s2-s3 s3-s10 s10-s2 s3-s4", hosts="s1 s2 s4")


class ToTheRunningController(logging.Handler):
    def __init__(self, sim):
        super().__init__()
        self.emit = lambda record: sim.machine.log.handle(record)


@pytest.fixture
def sim(caplog, monkeypatch):
    sim = Simulation(NETWORK, connect=False)
    sim.port_names = {port: f"eth{port.number}" for port in sim.ports}
    caplog.set_level(logging.INFO, "controller_app")
    monkeypatch.setattr(
        logging.getLogger("controller_app"), "handlers", [ToTheRunningController(sim)]
    )
    monkeypatch.setattr(
        "controller_app.cli.times.time", type("clock", (), {"time": lambda: sim.now})
    )
    sim.restart(0)
    for number, port in enumerate(sim.host_ports.values(), start=1):
        sim.add_host(port, mac(number), f"10.0.0.{number}")
    sim.run(2)
    return sim


@pytest.fixture
def ask(fatewise, sim):
    with serving(sim) as port:
        yield lambda *words: fatewise(*words, f"--http={port}")


@pytest.fixture
def in_berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def rows(result):
    assert result.code == 0, result.err
    return [line.split() for line in result.out.splitlines()[1:]]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_links_shows_the_busiest_and_a_link_s_interfaces(sim, ask):
    sim.offer("s4", "s2", 400)
    sim.run(15)
    busy = rows(ask("links", "--sort=load"))[:2]
    assert {(row[0], row[-2]) for row in busy} == {("s3-s4", "s4"), ("s2-s3", "s3")}
    assert float(busy[0][5]) >= float(busy[1][5]) > 0.1
    assert rows(ask("links", "s1-s2.2"))[0][:4] == ["s1-s2.2", "s1:eth2", "s2:eth2", "up"]
    assert [k["id"] for k in ask("links", "s1", "--json").json["links"]] == ["s1-s2", "s1-s2.2"]
    assert 'Did you mean "s1-s2.2"?' in ask("links", "s1-s2.3").err
    assert ask("links", "--sort=lod").code == 2


def test_a_link_s_state_dates_from_its_change_and_not_from_a_restart(sim, ask):
    sim.set_links("s2-s3", up=False)
    cut_at = sim.now
    sim.run(5)
    sim.restart(away_s=60)
    (link,) = ask("links", "s2-s3", "--json").json["links"]
    assert (link["state"], seconds(link["since"])) == ("down", pytest.approx(cut_at, abs=0.1))


def test_hosts_are_found_by_any_address_after_a_restart_and_after_they_have_gone(sim, ask):
    sim.quiet_hosts.add(mac(3))
    sim.speak(sim.stacks.pop())
    sim.run(25)
    quiet_at = seconds(ask("hosts", mac(3), "--json").json["hosts"][0]["last_seen"])
    sim.run(100)
    sim.restart(away_s=10)
    sim.run(25)
    found = ask("hosts", "--json").json["hosts"]
    assert [host["addresses"] for host in found] == [["10.0.0.1"], ["10.0.0.2"], ["10.0.0.3"]]
    assert sim.now - seconds(found[0]["last_seen"]) < 11 < sim.now - quiet_at
    assert seconds(found[2]["last_seen"]) == pytest.approx(quiet_at, abs=60)
    for text in ("10.0.0.3", "00-00-00-00-00-03", "0000.0000.0003", "00:03", "s4"):
        assert [row[:6] for row in rows(ask("hosts", text))] == [
            [mac(3), "-", "s4", "2", "eth2", "up"]
        ]
    sim.delete_ports(sim.host_ports["h3"])
    sim.run(1)
    assert len(rows(ask("hosts"))) == 2
    assert [(row[2], row[5], row[7]) for row in rows(ask("hosts", mac(3)))] == [
        ("s4", "gone", "10.0.0.3")
    ]
    assert ask("hosts", "10.0.0.30").out == "No such host has been seen.\n"


def test_an_address_that_has_changed_is_asked_for(sim, ask):
    sim.stacks[0].ip, sim.stacks[1].ip = "10.0.0.7", "10.0.0.1"
    sim.restart(away_s=1)
    assert [[row[0] for row in rows(ask("hosts", f"10.0.0.{n}"))] for n in (7, 1)] == [
        [mac(1)],
        [mac(2)],
    ]


def solicitation(sender, target, source):
    frame = question(target)
    return (
        frame[:6]
        + broadcast_from(sender)[6:12]
        + frame[12:22]
        + IPv6Address(source).packed
        + frame[38:]
    )


@pytest.mark.parametrize(("target", "source"), [("fd00::1", "::"), ("fd00::9", "fd00::1")])
def test_a_known_host_s_ipv6_address_is_learned_and_its_frames_are_not_doubled(sim, target, source):
    port, other = sim.host_ports["h1"], sim.stacks[1]
    frames = solicitation(mac(1), "fe80::1", "::"), solicitation(mac(1), target, source)
    for frame in frames:
        sim.arrive_now(port, frame)
        sim.run(1)
    assert sim.get("hosts")["hosts"][0]["addresses"] == ["10.0.0.1", "fd00::1", "fe80::1"]
    assert [other.seen.count(frame) for frame in frames] == [1, 1]
    assert Host(mac(1)) not in sim.controller.rollout.confirmed.without_ipv6
    sim.arrive_now(other.port, solicitation(mac(2), "fd00::1", "::"))  # it will be told off
    sim.run(1)
    assert sim.get("hosts")["hosts"][1]["addresses"] == ["10.0.0.2"]


def test_only_the_latest_hosts_that_have_gone_are_remembered():
    sightings = Sightings({})
    for number in range(MOST_GONE + 50):
        sightings.saw([host := Host(mac(number))], 1000 + number)
        sightings.follow({host: Port(1, 1)}, {})
    assert sorted(sightings.stored) == [Host(mac(n)) for n in range(49, MOST_GONE + 50)]


def test_last_night_s_events_outlast_a_restart_and_tell_of_the_absence(sim, ask):
    sim.now += 7200
    sim.run(10)
    sim.outage("s10-s2", down_s=2, then_s=2)
    for up in (False, True):
        sim.set_ports(sim.host_ports["h2"], up=up)
        sim.run(15)
    stored = sim.machine.instance.leadership.snapshot
    snapshot = sim._ask(stored).closed()
    sim._stop()
    sim.now += 600
    sim.start(snapshot)
    said = ask("events", "--since=1h", "--warnings").out.splitlines()[1:]
    assert [line.split(None, 2)[2] for line in said][-3:] == [
        "link s2-s10 is down (port)",
        f"port 5 of s2 is down, with host {mac(2)}",
        "no controller was in charge for the last 10.0 min",
    ]
    assert "port 5 of s2 is up" in ask("events", "--link=s2").out
    assert "s2-s10 is down" in ask("events", "--link=s10").out
    assert "s10" not in ask("events", "--link=s1").out
    assert "s1-s2.2" not in ask("events", "--link=s1-s2").out
    assert "is down" not in ask("events", "--until=1h").out


def test_a_drain_says_who_made_it_from_where_and_why_as_text(sim, ask, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "zoë")
    reason = "new optic\n2027-01-01 error \x1b[2J<b>\udcff"
    assert ask("drain", "s1-s2", f"--reason={reason[:-1]}").code == 0
    assert ask("drain", "s1-s2").code == 0
    assert ask("drain", "s10", f"--reason={reason}").code in (0, 2)
    sim.start(sim._ask(sim.machine.instance.leadership.snapshot).closed())
    drain = ask("drain", "--json").json["drains"][0]
    assert (drain["by"][:4], drain["from"], drain["reason"]) == ("zoë@", "127.0.0.1", reason[:-1])
    ask("drain", "s1-s2", "--undo")
    listed, events = ask("drain").out, ask("events", "drain").out
    assert "\x1b" not in listed + events
    assert "link s1-s2 is drained by zoë@" in events and "s1-s2 is undone by zoë@" in events
    assert r"from 127.0.0.1: new optic\n2027-01-01 error \x1b[2J<b>" in events
    assert ask("drain", "s1-s2", "--reason=" + "x" * 501).code == 2


def test_events_are_bounded_and_merge_without_doubles():
    entries = [Entry(at, "info", "x") for at in range(2 * PAGE * PAGES)]
    early, late = EventLog().extended(entries[:120]), EventLog().extended(entries)
    assert late.in_order() == entries[PAGE * PAGES :] and late.merged(early) is late
    apart = early.extended([Entry(120.5, "info", "only here")])
    merged = early.extended(entries[120:300]).merged(apart)
    assert merged.in_order() == sorted([*entries[:300], Entry(120.5, "info", "only here")])
    assert merged.merged(apart) is merged


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("12h", "2027-03-28T19:30Z"),
        ("1h 30m ago", "2027-03-29T06:00Z"),
        ("2 days", "2027-03-27T07:30Z"),
        ("yesterday", "2027-03-27T23:00Z"),  # before the clocks were changed
        ("Yesterday 22:00", "2027-03-28T20:00Z"),
        ("22:00", "2027-03-28T20:00Z"),
        ("9:15", "2027-03-29T07:15Z"),
        ("today", "2027-03-28T22:00Z"),
        ("2027-03-01 04:12", "2027-03-01T03:12Z"),
        ("1 March 2027", "2027-02-28T23:00Z"),
        ("2027-03-01T04:12Z", "2027-03-01T04:12Z"),
    ],
)
def test_times_are_on_the_operator_s_clock(in_berlin, monkeypatch, text, meant):
    now = seconds("2027-03-29T09:30+02:00")
    monkeypatch.setattr("controller_app.cli.times.time", type("clock", (), {"time": lambda: now}))
    assert period(text, None, LogFormat()) == {"since": seconds(meant.replace("Z", "+00:00"))}


@pytest.mark.parametrize("text", ["", "soon", "25:00", "12", "1e99h", "1/2/2027", "0" * 300])
def test_what_is_no_time_is_refused(ask, text):
    refused = ask("events", f"--since={text}")
    assert refused.code == 2 and "--since" in refused.err


def test_history_takes_a_switch_and_an_age_and_shows_local_time(in_berlin, sim, ask):
    sim.outage("s3-s4", down_s=2, then_s=2)
    sim.now += 7200
    sim.run(10)
    sim.outage("s2-s3", down_s=2, then_s=2)
    sim.outage("s1-s2", down_s=2, then_s=2)
    ((since, link, *_),) = rows(ask("history", "--link=s3", "--since=1h"))
    assert (link, since[-6:]) == ("s2-s3", "+01:00")
    assert rows(ask("history", "--timezone=UTC"))[0][0].endswith("+00:00")
    as_released = ask("history", f"--since={since[:19]}")
    assert as_released.out.startswith("No such outage") and "so it is UTC" in as_released.err
    assert "Marked 1 outage" in ask("history", "--maintenance=s3", f"--since={since}").out


def test_unprotected_pairs_are_counted_and_listed_with_their_true_downtime(sim, ask):
    def downtime_min(*pair):
        return sim.pair(*pair)["downtime_min_per_year"]

    assert "pairs: 1 protected, 2 unprotected, 0 unreachable" in ask("status").out
    with_both = downtime_min("s1", "s2")
    sim.set_links("s1-s2.2", up=False)
    sim.converge()
    assert ask("status", "--json").json["pairs"]["unprotected"] == 3
    listed = [line for line in ask("paths", "--unprotected").out.splitlines() if line[0] != " "]
    assert [line.partition(":")[0] for line in listed] == ["s1 to s2", "s1 to s4", "s2 to s4"]
    assert downtime_min("s1", "s2") == pytest.approx(downtime_min("s2", "s4"), rel=0.7)
    assert downtime_min("s1", "s2") > 100 * with_both


def test_whatif_asks_the_running_controller(sim, ask):
    sim.set_links("s1-s2.2", up=False)
    sim.converge()
    said = ask("whatif", "--fail=s1-s2").out
    assert "With s1-s2, s1-s2.2 down, of 3 pairs:\n      2 cut off" in said
    assert len(ask("whatif", "--fail=s1-s2", "--between", "s4", "s1", "--json").json["pairs"]) == 1
    assert "give a TOPOLOGY" in ask("whatif", "--fail=s1-s2", "--paths=3").err
    assert ask("whatif", "ring,3", "--fail=s1-s2").code == ask("whatif", "--fail=x").code == 2
