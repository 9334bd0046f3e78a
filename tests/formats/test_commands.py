"""What the commands make of files: their options, and their messages."""

import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from typer import Exit

from mininet_topos.console.actions import split
from mininet_topos.console.prompt import Prompt
from mininet_topos.emulation import isolation
from tests.formats.test_link_tables import workbook

GERMAN = "Von;Nach;Laufzeit\nKöln;Bonn;3\nBonn;Trier;4\n".encode("cp1252")
OPTIONS = "--column=a=Von", "--column=b=Nach", "--column=latency=Laufzeit", "--encoding=cp1252"
LATENCIES = {"Köln-Bonn": 3, "Bonn-Trier": 4}


@pytest.mark.parametrize(
    "config",
    [
        None,
        "column: [a=Von, b=Nach, latency=Laufzeit]",
        "column: {a: Von, b: Nach, latency: Laufzeit}",
    ],
)
def test_run_reads_its_topology_with_the_options_of_files(fatewise, monkeypatch, config):
    started = []
    launcher = SimpleNamespace(launch=lambda loaded, reload: started.append(loaded))
    monkeypatch.setitem(sys.modules, "controller_app.daemon.launcher", launcher)
    monkeypatch.setenv("FATEWISE_FRAMEWORK", "os-ken")
    Path("net.csv").write_bytes(GERMAN)
    Path("own.yaml").write_text(f"encoding: cp1252\n{config}")
    how = ["--config=own.yaml"] if config else OPTIONS
    assert fatewise("run", "--topology=net.csv", *how).code == 0
    assert {k.id: k.latency_ms for k in started[0].options.topology.links.values()} == LATENCIES


def test_the_lab_and_the_drill_read_theirs_with_them_too(fatewise, monkeypatch):
    def stop():
        raise Exit(7)

    Path("net.csv").write_bytes(GERMAN)
    assert fatewise("lab", "net.csv", *OPTIONS, "--export=net.yaml").code == 0
    links = yaml.safe_load(Path("net.yaml").read_text())["links"]
    assert {k["id"]: k["latency_ms"] for k in links} == LATENCIES
    monkeypatch.setattr(isolation, "enter", stop)
    monkeypatch.setattr("mininet_topos.page.web_server.WebServer", lambda *_: None)
    assert fatewise("drill", "net.csv", *OPTIONS, "--fail=Bonn-Trier").code == 7


def test_only_a_command_that_has_between_advises_it(fatewise, monkeypatch):
    monkeypatch.setattr("controller_app.planning.inputs.MAX_PAIRS", 2)
    for command, advised in (("plan", True), ("survival", False)):
        result = fatewise(command, "ring,4")
        assert "limit of 2 pairs" in result.err
        assert ("--between" in result.err) == advised


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('cut "duct #2" # the second', ["cut", "duct #2"]),
        ("cut 'a#1' b\\#2#c", ["cut", "a#1", "b#2"]),
        ('cut "a\\"#"', ["cut", 'a"#']),
        ("cut a # it's gone", ["cut", "a"]),
    ],
)
def test_the_prompt_keeps_a_quoted_hash(line, words):
    assert split(Prompt.precmd(None, line)) == words


def test_check_accounts_for_every_line_and_each_command_warns_of_a_doubtful_one(fatewise):
    texts = "kernel: e1: Link is Down", "cron: ran", "cron: ran again", "acme: port 2 fell down"
    Path("net.csv").write_text("a,a port,b,b port\noak,e1,ash,e1")
    Path("x.log").write_text("\n".join(f"2026-06-09T10:00:00Z oak {text}" for text in texts))
    doubt = "1 line: not understood, though it may be a link's event. Such as line 4: 2026-06-09T"
    shown = fatewise("check", "x.log").out
    assert "used 1 line, and ignored 3:\n    2 lines: no link's event. Such as line 2: " in shown
    assert doubt in shown
    account = fatewise("check", "x.log", "--json").json["account"]
    assert [(each["count"], each["doubtful"]) for each in account["reasons"]] == [
        (2, False),
        (1, True),
    ]
    for command in ("risks", "x.log"), ("plan", "net.csv", "--history=x.log"):
        err = fatewise(*command).err
        assert err.count(doubt) == 1 and "cron" not in err


@pytest.mark.parametrize("option", [(), ("--skip-bad-rows",)])
@pytest.mark.parametrize(
    "rows", ["link,down,up\n{},1,2\na-b,1,2", "host,port,down,up\n{},1,1,2\na,{},1,2\na,1,1,2"]
)
def test_a_terminal_s_escapes_are_spelt_out(fatewise, rows, option):
    Path("net.csv").write_text("from,from port,to,to port\na,1,b,1")
    Path("x.csv").write_text(rows.replace("{}", "\x1b]0;x\x07\x9b2J"))
    result = fatewise("check", "x.csv", "--topology=net.csv", *option)
    assert "\\x1b]0;x" in result.err
    assert (result.out + result.err).replace("\n", "").isprintable()


@pytest.mark.parametrize("name", ["own.yaml", "own.conf", "config"])
@pytest.mark.parametrize(
    "comment", ["# links: two", "# [a] time: now", "# link,down,up", "---\n#nodes: 3", ""]
)
def test_comments_do_not_change_a_file_s_kind(fatewise, name, comment):
    kinds = {
        "configuration": "state: /tmp/links:1 # down: no",
        "topology": "links: [{ends: [a, b]}]",
    }
    for kind, text in kinds.items():
        Path(name).write_text(f"{comment}\nversion: 1\n{text}\n")
        assert fatewise("check", name, "--json").json["kind"] == kind


def test_a_workbook_that_is_too_wide_names_the_limit(fatewise):
    def check(*rows):
        Path("wide.xlsx").write_bytes(workbook(Sheet=rows))
        result = fatewise("check", "wide.xlsx")
        assert "limit of 200 columns" in result.err
        return result.code

    gap = [None] * 200
    assert check(["link", "down", *gap, "up"], ["a-b", 1, *gap, 2]) == 2
    assert check([*gap, "source", "target"], [*gap, "x", "y"]) == 2
    assert check(["source", "target", *gap, "note"], ["x", "y"]) == 0


def test_a_cover_sheet_with_a_date_does_not_make_a_workbook_a_log(fatewise):
    sheets = {"Cover": [["Exported 2026-06-09"]], "Links": [["source", "target"], ["x", "y"]]}
    Path("net.xlsx").write_bytes(workbook(**sheets))
    assert fatewise("check", "net.xlsx", "--json").json["switches"] == 2
