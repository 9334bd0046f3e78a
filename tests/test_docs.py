import re
import shlex
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer import Exit

from controller_app.cli.config import check_config
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.topology.detect import load_topology
from mininet_topos.emulation import isolation
from mininet_topos.topologies.sources import load_spec
from tests.served import serving
from tests.simulation.maps import as_layout, mac
from tests.simulation.scripted import Simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLIENTS = "status", "paths", "history", "drain", "reserve", "domains", "trace", "backup"
CLIENTS += "links", "hosts", "events"


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+(?:\.py|\.yaml|/))`", (ROOT / "docs/architecture.md").read_text())
    folders = "", "controller_app", "mininet_topos", "tests", "tests/release"
    within = [
        f"controller_app/{name}" for name in ("cli", "openflow", "store", "control", "routing")
    ]
    assert len(named) > 50
    for name in named:
        assert any((ROOT / folder / name).exists() for folder in (*folders, *within)), name


def test_the_example_app_observes_its_event():
    names = {}
    exec(example("ryu.md", "python"), names)
    assert [event.__name__ for event in names["Alarm"].link_changed.callers] == ["EventLinkState"]


def test_the_python_example_runs():
    names = {}
    exec(example("planning.md", "python"), names)
    assert names["pair"].protected


def test_the_example_files_are_read(tmp_path):
    for language in ("yaml", "csv", "json"):
        (tmp_path / language).write_text(example("files.md", language))
    topology = load_topology(tmp_path / "yaml")
    for log in ("csv", "json"):
        assert list(read_log(tmp_path / log, topology, LogFormat()).outages) == ["ams-fra"]


def test_the_example_configurations_are_read(tmp_path):
    (tmp_path / "net.yaml").write_text(example("files.md", "yaml"))
    pages = ("controller.md", "reservations.md")
    (tmp_path / "both.yaml").write_text("".join(example(page, "yaml") for page in pages))
    assert check_config(tmp_path / "both.yaml")["reservations"] == 1


def commands(page):
    lines = re.findall(
        r"^ {4,}(?:sudo )?(?:.venv/bin/)?fatewise (.*)", page.read_text(), re.MULTILINE
    )
    return [shlex.split(line.removesuffix("&"), comments=True) for line in lines]


@pytest.fixture
def controller():
    """The port of a simulated controller of the example network, with two hosts."""
    sim = Simulation(
        as_layout(load_spec(str(ROOT / "examples/net.yaml")))._replace(hosts=["ams", "vie"]),
        speed_mbps=100,
    )
    for number, port in enumerate(sim.host_ports.values(), start=1):
        sender = bytes.fromhex(mac(number).replace(":", ""))
        arp = bytes.fromhex("0806 0001 0800 06 04 0001") + sender + bytes([10, 0, 0, number])
        sim.send(port, b"\xff" * 6 + sender + arp + bytes(10))
    sim.run(1)
    with serving(sim) as port:
        yield sim, port


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda p: p.name)
def test_the_example_commands_run(page, fatewise, controller, monkeypatch, tmp_path):
    """`run`, `connect` and the lab only read their input. The lab tests have the rest."""

    def stop(*_, **__):
        raise Exit

    monkeypatch.setitem(sys.modules, "controller_app.daemon.launcher", SimpleNamespace(launch=stop))
    monkeypatch.setattr(isolation, "enter", stop)
    monkeypatch.setattr("controller_app.cli.connect.read_machine", stop)
    monkeypatch.setattr("mininet_topos.page.web_server.WebServer", lambda *_: None)
    # The manual's command needs Ryu.
    monkeypatch.setattr("mininet_topos.emulation.controller.parse_command", lambda text, *_: [text])
    monkeypatch.setenv("FATEWISE_FRAMEWORK", "os-ken")
    for folder in (tmp_path, tmp_path / "examples"):
        shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    (tmp_path / "fatewise.yaml").write_text(example("controller.md", "yaml"))
    sim, port = controller
    for words in commands(page):
        words, _, output = shlex.join(words).partition(" '>' ")
        words = [word.removeprefix("/etc/fatewise/") for word in shlex.split(words)]
        words = [sim.reservations()[0]["id"] if word == "ID" else word for word in words]
        words = [word.removeprefix("/var/lib/") for word in words]
        client = words[0] in CLIENTS or words[:2] == ["whatif", "--fail"]
        result = fatewise(*words, *[f"--http={port}"] * client)
        assert result.code == 0, f"{words}: {result.err}"
        if output:
            (tmp_path / output).write_text(result.out)
