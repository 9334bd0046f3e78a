"""The same two outages, as devices and monitoring systems report them."""

import json
from datetime import date, datetime, timedelta, timezone

import pytest

from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.network.topology import Link, Topology
from tests.formats.test_link_tables import workbook
from tests.served import serving
from tests.simulation.maps import layout
from tests.simulation.scripted import Simulation

NET = Topology.of(
    [
        Link("x-y", ("x", "y"), (1, 1), interfaces=("TenGigabitEthernet1/1", "xe-0/0/1")),
        Link("x-z", ("x", "z"), (2, 1), interfaces=("TenGigabitEthernet1/11", "eno1")),
    ]
)
START = datetime(2025, 12, 31, 23, 50)
TIMES = [START + timedelta(minutes=minutes) for minutes in (0, 20, 60, 65)]
EPOCHS = [time.replace(tzinfo=timezone.utc).timestamp() for time in TIMES]
RIGHT = {"x-y": [tuple(EPOCHS[:2])], "x-z": [tuple(EPOCHS[2:])]}


@pytest.fixture
def read(tmp_path):
    def read(content, topology=NET, **options):
        (tmp_path / "x.log").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(tmp_path / "x.log", topology, LogFormat(**options)).outages

    return read


def events(line, states=("down", "up"), ports=("Te1/1", "Te1/11"), head=""):
    both = zip(TIMES, states * 2, (ports[0],) * 2 + (ports[1],) * 2, strict=True)
    return head + "\n".join(line.format(t=t, state=state, port=port) for t, state, port in both)


def intervals(head, row):
    spans = zip(
        TIMES[::2], TIMES[1::2], ("x-y", "x-z"), ("Te1/1", "TenGigE1/11"), (20, 5), strict=True
    )
    return "\n".join([head, *(row.format(*span) for span in spans)])


def series(labels, *values):
    return {"metric": labels, "values": [[t, str(v)] for t, v in zip(EPOCHS, values, strict=True)]}


def prometheus(*result):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


UPDOWN = "%LINK-3-UPDOWN: Interface {port}, changed state to {state}"
FORMS = {
    "by interface": intervals("Hostname,Interface,Start,End", "X.example.org,{3},{0},{1}"),
    "by port": "switch,port,down,up\ny,1,{},{}\nz,1,{},{}".format(*TIMES),
    "both ends": intervals("device,ifName,down,up", "x,{3},{0},{1}")
    + f"\ny,xe-0/0/1.0,{TIMES[0]},{TIMES[0] + timedelta(minutes=19)}\nx,Te1/48,{TIMES[0]},",
    "tickets": intervals("Created,Closed,Link,Impact start,Impact end", "{1},{1},{2},{0},{1}"),
    "minutes": intervals("Circuit;Time;Downtime (minutes)", "{2};{0};{4}"),
    "durations": intervals("link,began,duration", "{2},{0},0h {4}m"),
    "clock durations": intervals("link,down,duration", "{2},{0},00:{4:02}:00"),
    "JSON lines": events('{{"ts": "{t}", "host": "x", "interface": "{port}", "state": "{state}"}}'),
    "samples": events(
        "{t},x,{port},{state}", ("7", "up(1)"), head="time,agent,ifDescr,ifOperStatus\n"
    ),
    "Cisco": events("<187>{t:%b %e %Y %T} x.example.org 7: " + UPDOWN),
    "a device's own buffer": events("000012: *{t:%b %e %Y %T}.000 UTC: " + UPDOWN),
    "NX-OS": events("{t:%Y %b %e %T} x %ETHPORT-5-IF_DOWN: Interface {port} is {state} (why)"),
    "RFC 5424": events(
        "<28>1 {t:%FT%T}Z x mib2d 5 SNMP_TRAP_LINK_{state} - ifName {port}", ("DOWN", "UP")
    ),
    "Linux": events(
        "{t:%FT%T}+0000 x kernel: igb 0:1 {port}: igb: {port} NIC Link is {state}", ("Down", "Up")
    ),
    "networkd": events(
        "{t:%FT%T}Z x systemd-networkd[1]: {port}: {state} carrier", ("Lost", "Gained")
    ),
    "Zabbix": intervals(
        "Time,Recovery time,Host,Problem", "{0},{1},x,Interface {3}(up to y): Link down"
    )
    + f"\n{TIMES[0]},,x,Interface Te1/1(): High error rate",
    "Prometheus": prometheus(
        series({"__name__": "ifOperStatus", "instance": "x:161", "ifName": "Te1/1"}, 2, 1, 4, 1),
        series(
            {"__name__": "node_network_up", "instance": "z.lab:9100", "device": "eno1"}, 1, 1, 0, 1
        ),
        series({"__name__": "ifAdminStatus", "instance": "x", "ifName": "Te1/11"}, 2, 2, 2, 2),
    ),
    "a workbook": workbook(
        Log=[
            ["Link", "Start date", "Start time", "Duration"],
            ["x-y", TIMES[0].date(), TIMES[0].time(), timedelta(minutes=20)],
            ["x-z", TIMES[2].date(), TIMES[2].time(), timedelta(minutes=5)],
        ]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_outages(read, form):
    assert read(FORMS[form]) == RIGHT


def test_a_syslog_with_no_year_ends_in_the_latest_that_is_past_and_says_so(read, caplog):
    text = events("{t:%b %e %T} x " + UPDOWN)
    assert read(text, year=2026) == RIGHT
    assert not caplog.messages
    ((down, up),) = read(text)["x-y"]
    year = (date.today() + timedelta(days=1)).year
    assert (datetime.fromtimestamp(up, timezone.utc).year, up - down) == (year, 1200)
    assert f"taken to end in {year}" in caplog.text


def test_an_end_whose_return_is_not_logged_is_up_when_the_other_is(read):
    rows = [(0, "x", "Te1/1", "down"), (0, "y", "xe-0/0/1", "down"), (1, "x", "Te1/1", "up")]
    text = "time,host,interface,state\n" + "\n".join(
        f"{TIMES[t]},{h},{i},{s}" for t, h, i, s in rows
    )
    assert read(text) == {"x-y": RIGHT["x-y"]}


def test_with_no_topology_each_device_s_port_is_a_link_and_a_reversed_name_is_the_same(read):
    rows = "x,Gi1,1,2", "y,Gi1,1,2", "X,GigabitEthernet1,5,6"
    assert read("\n".join(["device,port,down,up", *rows]), None) == {
        "x:Gi1": [(1, 2), (5, 6)],
        "y:Gi1": [(1, 2)],
    }
    assert read("link,down,up\nx-y,1,3\ny - x,2,4\n1-2,1,2\n2-1,1,2", None) == {
        "x-y": [(1, 4)],
        "1-2": [(1, 2)],
        "2-1": [(1, 2)],
    }


def test_small_numbers_stay_seconds_with_a_warning_and_an_option(read, caplog):
    assert read("link,down,up\nx-y,1,2.5", time_unit="h") == {"x-y": [(3600, 9000)]}
    assert not caplog.messages
    assert read("link,down,up\nx-y,1,2.5") == {"x-y": [(1, 2.5)]}
    assert "--time-unit" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("link,start,duration\nx-y,2026-01-01,30", "in which unit .* --time-unit"),
        ("link,start,duration\nx-y,2026-01-01,1:30", "is not a duration"),
        ("link,opened,closed,Customer lost it\nx-y,1,2,3", "could be the down column"),
        ("device,interface,down,up\nx,Fa0/1,1,2", "none of its interfaces is on a link"),
        ("Jan  1 00:00:00 x cron: ran\n", "no message of a link"),
        (
            prometheus(series({"__name__": "ifInOctets"}, 1, 2, 1, 2)),
            "ifInOctets is no link's state",
        ),
        ('{"data": {"resultType": "vector", "result": []}}', "query_range"),
        ('{"link": "x-y"}\n{"link": "x-y"}\n{"link', "line 3: bad JSON"),
    ],
    ids=lambda value: value[:25],
)
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"x.log.*{message}"):
        read(content)


def test_a_device_that_the_topology_lacks_is_warned_of(read, caplog):
    assert read(FORMS["by port"] + f"\nw,1,{TIMES[0]},") == RIGHT
    assert "ignored: w, which the topology does not have" in caplog.text


def test_a_live_controller_matches_a_log_by_its_ports_names(fatewise, tmp_path):
    sim = Simulation(layout("a-b b-c", hosts="a c"), connect=False)
    sim.port_names[sim.end("b-c", "b")] = "enp3s0"
    sim.connect(*"abc")
    sim.converge()
    lines = (
        f"{datetime.fromtimestamp(sim.now - ago_s, timezone.utc):%FT%T}Z "
        f"b kernel: enp3s0: Link is {state}"
        for ago_s, state in ((900, "Down"), (600, "Up"))
    )
    (tmp_path / "kern.log").write_text("\n".join(lines))
    with serving(sim) as http:
        added = fatewise("history", "--import=kern.log", f"--http={http}", "--json").json
    assert added["outages"] == 1
    assert [row["link"] for row in sim.outages()] == ["b-c"]
