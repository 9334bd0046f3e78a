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
