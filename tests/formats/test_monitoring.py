"""Prometheus's and Zabbix's exports, and times with zones."""

import json
from datetime import datetime
from math import inf

import pytest

from controller_app.errors import InputError
from controller_app.formats import notes
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log

START, STEP_S = 1_780_000_020, 60
#: One port's state at each step, and its outages.
STATES = ["up", "down", "down", "up", "up", "lowerLayerDown", "up"]
CODES = {"up": 1, "down": 2, "lowerLayerDown": 7}
RIGHT = [(1, 3), (5, 6)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "export").write_text(content)
        return read_log(tmp_path / "export", None, LogFormat(**options)).outages

    return read


def series(value_of, name="ifOperStatus", **labels):
    values = [[START + STEP_S * n, value_of(state)] for n, state in enumerate(STATES)]
    return {
        "metric": {"__name__": name, "instance": "oak:161", "ifName": "e1", **labels},
        "values": [[time, str(int(value))] for time, value in values if value is not None],
    }


def answer(*result):
    return json.dumps({"data": {"resultType": "matrix", "result": result}})


def in_steps(outages):
    return [tuple((t - START) / STEP_S for t in span) for span in outages["oak:e1"]]


def of_each(value, name="ifOperStatus", label="ifOperStatus", states=CODES):
    return [series(lambda s, own=own: value(s == own), name, **{label: own}) for own in states]


@pytest.mark.parametrize(
    ("result", "warning"),
    [
        ([series(CODES.get)], ""),
        ([series(CODES.get, instance="localhost:9116", target="oak")], ""),
        ([series(lambda s: s == "up", "node_network_carrier", ifName="", device="e1")], ""),
        (of_each(bool), ""),
        (of_each(bool, states=["up"]), ""),
        (of_each(lambda holds: holds or None, "ifOperStatus_info"), ""),
        (of_each(lambda holds: holds or None, "node_network_info", "operstate"), ""),
        ([series(lambda s: CODES[s] if s != "up" else None)], "end 60 s after its last sample"),
        ([series(lambda s: None if s == "up" else 0, "node_network_up")], "no sample is up"),
        (of_each(lambda holds: holds or None, states=[*CODES][1:]), "no sample is up"),
        ([series(lambda s: s == "up", "")], "1 is taken for up"),
    ],
)
def test_each_kind_of_series_gives_the_same_outages(read, caplog, result, warning):
    with notes.accounting("") as account:
        assert in_steps(read(answer(*result, series(CODES.get, "ifAdminStatus")))) == RIGHT
    assert (account.used, [each.count for each in account.ignored.values()]) == (len(result), [1])
    assert warning in caplog.text and len(caplog.messages) == bool(warning)


def test_the_series_of_down_alone_is_up_at_zero(read):
    assert in_steps(read(answer(*of_each(bool, states=["down"])))) == RIGHT[:1]


def test_a_port_that_is_down_throughout_is_still_down(read):
    assert in_steps(read(answer(series(lambda _: 2)))) == [(0, inf)]


@pytest.mark.parametrize(
    ("result", "warning"),
    [
        ([series(lambda s: s == "up" or None)], "have gaps"),
        ([series(CODES.get), series(lambda _: 1, instance="oak:162")], "they differ"),
        ([series(CODES.get), series(CODES.get, ifName="")], "no label names its interface"),
    ],
)
def test_what_the_series_leave_open_is_warned_of(read, caplog, result, warning):
    read(answer(*result))
    assert warning in caplog.text


def problems(*names):
    row = '2026-05-21 08:04:17 PM,2026-05-21 08:05:17 PM,oak,"{}"'
    return "\n".join(["Time,Recovery time,Host,Problem", *map(row.format, names)])


@pytest.mark.parametrize(
    ("problem", "port"),
    [
        ("Cisco IOS: Interface Gi0/1(): Link down", "Gi0/1"),
        ("Linux: Interface eth0: Link down", "eth0"),
        (
            "Interface Slot: 0 Port: 3 Gigabit - Level(to ash): Link down",
            "Slot: 0 Port: 3 Gigabit - Level",
        ),
        ("Windows: Interface Intel(R) I350 #2(LAN (old)): Link down", "Intel(R) I350 #2"),
        ("Interface 13(cut short (at 64): Link down", "13"),
        ("Interface e1(its port is down at night): Link down", "e1"),
        ("Port 5 is down", "5"),
    ],
)
def test_a_problem_names_its_interface(read, caplog, problem, port):
    found = read(problems(problem, "Interface e2(this port is down a lot): High error rate"))
    assert {link: up - down for link, [(down, up)] in found.items()} == {f"oak:{port}": 60}
    assert not caplog.messages


def test_a_problem_in_other_words_is_warned_of(read, caplog):
    read(problems("Interface e1: Link down", "Uplink to ash lost"))
    assert "1 row: not understood" in caplog.text and "Uplink to ash" in caplog.text


@pytest.mark.parametrize(
    ("written", "zone", "offset"),
    [
        ("2026-01-10 10:00:00 PST-0800", None, "-08:00"),
        ("2026-01-10 10:00 AM PST -08:00", None, "-08:00"),
        ("2026-01-10 10:00:00 CET+1", None, "+01:00"),
        ("2026-01-10 10:00:00 IST+05:30", "Europe/Dublin", "+05:30"),
        ("2026-01-10 10:00:00 +0800 CST", None, "+08:00"),
        ("Sat Jan 10 2026 10:00:00 GMT+0100 (Central European Time)", None, "+01:00"),
        ("10-JAN-2026 10:00:00 JST", None, "+09:00"),
        ("2026-01-10 10:00 PST", "Europe/Berlin", "-08:00"),
        ("2026-01-10 10:00 PST", "Asia/Manila", "+08:00"),
        ("2026-01-10 10:00 EST", "Australia/Brisbane", "+10:00"),
        ("2026-01-10 10:00 CST", "Asia/Shanghai", "+08:00"),
        ("2026-01-10 10:00 CDT", "America/Chicago", "-05:00"),
        ("2026-01-10 10:00 IST", "+05:30", "+05:30"),
        ("2026-01-10 10:00 LOCAL", "Europe/Berlin", "+01:00"),
    ],
)
def test_a_zone_is_read_as_written(read, written, zone, offset):
    right = datetime.fromisoformat(f"2026-01-10T10:00{offset}").timestamp()
    assert read(f"link,down,up\nk,{written},", timezone=zone) == {"k": [(right, inf)]}


def test_an_abbreviation_tells_the_two_hours_of_the_clocks_change_apart(read):
    text = "link,down,up\nk,2026-11-01 01:30 CDT,2026-11-01 01:30 CST"
    [(down, up)] = read(text, timezone="America/Chicago")["k"]
    assert up - down == 3600


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_an_abbreviation_that_nothing_settles_is_refused(read, zone):
    with pytest.raises(InputError, match=r'"CST" may be more than one time zone.*--timezone'):
        read("link,down,up\nk,2026-01-10 10:00 CST,", timezone=zone)


def test_a_heading_s_zone_comes_before_the_option(read):
    text = "link,Start (UTC),End\nk,2026-01-10 10:00,2026-01-10 11:05"
    [(down, up)] = read(text, timezone="Europe/Berlin")["k"]
    assert up - down == 300
