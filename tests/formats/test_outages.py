import json
from datetime import datetime, timedelta, timezone
from math import inf

import pytest

from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.outages.writer import write_log
from tests.networks import network

NET = network("ams-fra fra-vie vie-ams vie-ams")
ROWS = [
    ("ams-fra", datetime(2026, 3, 1, 4, 12, 9), datetime(2026, 3, 1, 5, 40)),
    ("fra-vie", datetime(2026, 3, 14, 23, 0), None),
    ("ams-fra", datetime(2026, 7, 2, 0, 0), datetime(2026, 7, 2, 13, 1)),
]


def epoch(moment):
    return moment.replace(tzinfo=timezone.utc).timestamp() if moment else inf


def table(head="link,down,up", time="{:%Y-%m-%dT%H:%M:%SZ}".format, link=str, row="{},{},{}"):
    lines = (row.format(link(k), time(down), time(up) if up else "") for k, down, up in ROWS)
    return "\n".join([head, *lines]) + "\n"


def events(head, row, down="down", up="up"):
    found = [(t, k, s) for k, *times in ROWS for t, s in zip(times, (down, up), strict=True) if t]
    return "\n".join([head, *(row.format(*event) for event in sorted(found, reverse=True))])


def berlin(moment):
    return f"{moment + timedelta(hours=2 if moment.month == 7 else 1)}"


@pytest.fixture
def read(tmp_path):
    def read(content, topology=NET, **options):
        (tmp_path / "log.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_log(tmp_path / "log.csv", topology, LogFormat(**options))

    return read


FORMS = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16 and tabs": table().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": "sep=;\n" + table().replace(",", ";"),
    "title and blank rows": 'Outages, "west" region\n,,\n' + table().replace("\n", "\n\n"),
    "spaces and quotes": table("Link , Down , Up", row='"{}", {} , {}'),
    "comments": "# exported\n" + table() + "# the end\n",
    "other headings": table("Circuit ID,Start Time (UTC),resolvedAt"),
    "from and to as times": table("link,from,to"),
    "more columns": table("ticket,end,link,start,", row="7,{2},{0},{1},"),
    "ends in one cell": table(link=lambda k: " <-> ".join(k.upper().split("-")[::-1])),
    "ends in two cells": table("from,to,down,up", link=lambda k: ",".join(k.split("-")[::-1])),
    "epoch seconds": table(time=lambda t: f"{epoch(t):.0f}"),
    "epoch milliseconds": table(time=lambda t: f"{epoch(t) * 1000:.0f}"),
    "decimal commas": table("link;down;up", lambda t: f"{epoch(t):.0f},0", row="{};{};{}"),
    "offsets": table(time=lambda t: f"{t + timedelta(hours=8):%Y-%m-%d %H:%M:%S}+0800"),
    "UTC plus": table(time=lambda t: f"{t + timedelta(hours=2)} UTC+2"),
    "no zone": table(time=str),
    "evidently day first": table(time="{:%d.%m.%Y %H:%M:%S}".format),
    "evidently month first": table(time="{:%m/%d/%Y %I:%M:%S %p}".format),
    "month names": table(time='"{:%b %d, %Y %H:%M:%S}"'.format),
    "events": events("timestamp,link,state", "{},{},{}"),
    "traps": events("Date;Time;Interface;Event", "{0:%F};{0:%T};{1};{2}", "linkDown", "linkUp"),
    "JSON": json.dumps([{"link": k, "down": epoch(d), "up": u and epoch(u)} for k, d, u in ROWS]),
}
WITH_OPTIONS = {
    "named columns": (table("x,y,z"), {"columns": {"link": "x", "down": "Y", "up": "z"}}),
    "local time": (table(time=berlin), {"timezone": "Europe/Berlin"}),
    "short years": (table(time="{:%d/%m/%y %T}".format), {"date_order": "dmy"}),
    "code page": (("St\xf6rungen\n" + table()).encode("cp1252"), {"encoding": "cp1252"}),
}


@pytest.mark.parametrize("form", [*FORMS, *WITH_OPTIONS])
def test_each_form_gives_the_clean_file_s_result(read, form):
    content, options = WITH_OPTIONS.get(form) or (FORMS[form], {})
    log = read(content, **options)
    found = sorted((link, *span) for link, spans in log.outages.items() for span in spans)
    assert found == sorted((link, epoch(down), epoch(up)) for link, down, up in ROWS)
    assert log.window == (epoch(ROWS[0][1]), epoch(ROWS[2][2]))


HEAD = "link,down,up\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "\nams-fr,1,2", 'row 3: no link "ams-fr" in the topology. Did you mean "ams-fra"'),
        (HEAD + "ams-fra,5,2", r"row 2: the outage ends \(2\) before it starts \(5\)"),
        (HEAD + "ams-fra,01/02/2026 10:00,", "row 2: .* which is the day .* --date-order"),
        (HEAD + "ams-fra,13/02/2026,02/14/2026", "row 2: .* which is the day"),
        (HEAD + "ams-fra,2026-13-02,", 'row 2: "2026-13-02" is not a time'),
        (HEAD + "ams-fra,March 3,", "is not a time"),
        (HEAD + "ams-fra,10:30,", "is not a time"),
        (HEAD + "ams-fra,1.77E+09,", "is not a time"),
        (HEAD + "ams-fra,46082.175,46082.5", "a spreadsheet's day number"),
        (HEAD + "ams-fra,2026-03-01 10:00 IST,", '"IST" may be more than one time zone'),
        (HEAD + "ams-fra,2026-03-01T10:00+02:00,2026-03-01T11:00", "names no time zone, unlike"),
        (HEAD + "ams-fra,,2", "row 2: the down cell is empty"),
        (HEAD + "ams-fra,1,5,2,5", "row 2: more cells than headings"),
        (HEAD + '"ams-fra,1,2\nfra-vie,3,4\n', "row 2: a quotation mark is not closed"),
        (HEAD + "ams-fra," + "9" * 200_000, "row 2: a cell is too long"),
        ("a,b,down,up\nams,vie,1,2", 'several links between "ams" and "vie".* "vie-ams.2"'),
        ("time,link,state\n1,ams-fra,sideways", 'row 2: the state is "sideways"'),
        ("My log\nwhat,down,up\nams-fra,1,2", "row 2: no column for link .* --column link="),
        ("link,down,Down,up\n", 'both "down" and "Down" could be the down column'),
        ("[1, 2]", "expected a list of objects"),
        (b"link,down,up\nK\xf6ln,1,2", "line 2: .* --encoding cp1252"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(content)


def test_a_local_time_that_happened_twice_is_refused(read):
    with pytest.raises(InputError, match="row 2: the clocks were changed"):
        read(HEAD + "ams-fra,2026-10-25 02:30,", timezone="Europe/Berlin")


def test_bad_rows_can_be_skipped_and_are_counted(read, caplog):
    log = read(HEAD + "ams-fra,1,2\nnowhere,3,4\nams-fra,9,5\n", skip_bad_rows=True)
    assert (log.outages, log.skipped_rows) == ({"ams-fra": [(1, 2)]}, 2)
    assert "skipped 2 of 3 rows" in caplog.text
    with pytest.raises(InputError, match="which is the day"):
        read(HEAD + "ams-fra,1,2\nams-fra,01/02/2026,", skip_bad_rows=True)


def test_repeated_and_simultaneous_events(read):
    states = [(0, "up"), (1, "down"), (2, "down"), (3, "down"), (3, "up"), (4, "up"), (9, "up")]
    log = read("time,link,state\n" + "".join(f"{t},ams-fra,{s}\n" for t, s in states))
    assert (log.outages, log.window) == ({"ams-fra": [(1, 4)]}, (0, 9))


def test_what_the_controller_writes_is_read_back(read):
    log = read(HEAD + '=x,10,20\n=x,15,30\n\'-y,25,\n"a, b",5,40\n', topology=None)
    history = log.history(stable_after_s=0)
    assert history["=x"].failed == ((10, 30),)
    again = read(write_log(history, now=40.001), topology=None).history(0)
    assert {k: a.failed for k, a in again.items()} == {k: a.failed for k, a in history.items()}


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr("controller_app.formats.outages.rows.MAX_ROWS", 10)
    with pytest.raises(InputError, match="more than the limit of 10 rows"):
        read(HEAD + "ams-fra,1,2\n" * 11)


def test_the_taiwan_cable_incidents(real_data):
    path = real_data / "outage-logs" / "taiwan-cables.json"
    with pytest.raises(InputError, match=r"row 2: the outage ends .* before it starts"):
        read_log(path, None, LogFormat())
    log = read_log(path, None, LogFormat(columns={"link": "cableid"}, skip_bad_rows=True))
    ends = [up for spans in log.outages.values() for _, up in spans]
    assert (len(ends), ends.count(inf), log.skipped_rows) == (74, 17, 2)
