import json
import socket
import subprocess
from pathlib import Path

import pytest

from controller_app.errors import Unreachable
from controller_app.formats.topology.native import to_data
from controller_app.launch import module_command
from controller_app.web.client import Client
from tests.served import serving
from tests.simulation.maps import LADDER, mac
from tests.simulation.scripted import Simulation


@pytest.fixture
def served():
    sim = Simulation(LADDER)
    with serving(sim) as port:
        yield sim, f"--http=127.0.0.1:{port}"


def test_status_and_paths_show_a_failure(fatewise, served):
    sim, http = served
    sim.set_links("a1-a2", up=False)
    sim.converge()
    assert fatewise("status", http, "--json").json["links"] == 9
    assert "8 switches, 9 links (1 down), 0 hosts" in fatewise("status", http).out
    lines = fatewise("paths", http, "--between", "e", "w").out.splitlines()
    assert lines[0].startswith("e to w: protected")
    assert lines[3] == "  backup  down   3.00 ms  e > a2 > a1 > w"
    assert fatewise("paths", http, "--between", "e", "x").code == 2


def test_status_waits_until_it_has_converged_or_says_what_for(fatewise, served):
    sim, http = served
    assert fatewise("status", http, "--wait=0", "--switches=8", "--links=9").code == 0
    too_few = fatewise("status", http, "--wait=0", "--links=10")
    assert (too_few.code, "after 0 s, it has 9 of 10 links." in too_few.err) == (1, True)
    sim.answering = False
    sim.set_links("a1-a2", up=False)
    sim.run(1)
    late = fatewise("status", http, "--wait=0.2")
    assert late.code == 1
    assert "has not confirmed revision" in late.err
    assert "not yet converged" in late.out and "\nwaiting: " in late.out
    assert json.loads(fatewise("status", http, "--wait=0", "--json").out)["waiting_for"]


def test_status_waits_for_a_controller_that_is_starting(fatewise, served, monkeypatch):
    sim, http = served
    sim.restart(away_s=1, connect=False)
    ask, asked = Client.request, []

    def starting(client, *request, **named):
        asked.append(request)
        if len(asked) == 1:
            raise Unreachable("no controller answers")
        if len(asked) == 3:
            sim.connect(*LADDER.switches)
            sim.converge()
        return ask(client, *request, **named)

    monkeypatch.setattr(Client, "request", starting)
    assert fatewise("status", http, "--wait=inf", "--json").json["switches"] == 8
    assert asked.count(("GET", "status")) == 3


@pytest.mark.parametrize("words", [["--wait=-1"], ["--wait=nan"], ["--links=3"], ["--links=-1"]])
def test_status_refuses_a_wait_that_makes_no_sense(fatewise, served, words):
    refused = fatewise("status", served[1], *words)
    assert (refused.code, words[0].partition("=")[0] in refused.err) == (2, True)


def test_reserve_makes_lists_refuses_and_releases(fatewise, served):
    sim, http = served
    sim.announce()
    made = fatewise(
        "reserve", http, mac(1), mac(2), 6, "--protocol=UDP", "--port=53", "--json"
    ).json
    assert "udp 53 6 78 - - single active w > " in " ".join(fatewise("reserve", http).out.split())
    refused = fatewise("reserve", http, mac(1), mac(2), 20, "--protection=none")
    assert refused.code == 1
    assert "20 Mbit/s does not fit: link" in refused.err
    assert fatewise("reserve", http, mac(1), "10.0.0.300", 1).code == 2
    assert fatewise("reserve", http, mac(1), mac(2)).code == 2
    assert fatewise("reserve", http, "--release", made["id"]).code == 0
    assert fatewise("reserve", http, "--release", made["id"]).code == 2


def test_whatif_takes_a_controller_s_reservations(fatewise, served):
    sim, http = served
    sim.announce().reserve(1, 2, 6)
    Path("held.json").write_text(fatewise("reserve", http, "--json").out)
    network = sim.spec.topology
    thinner = network.with_capacities(dict.fromkeys(network.links, 10) | {"b1-b2": 5})
    Path("net.json").write_text(json.dumps(to_data(thinner)))
    whatif = "whatif", "net.json", "--reservations=held.json", "--json"
    assert fatewise(*whatif, "--fail=c1").json["overloaded"] == []
    assert fatewise(*whatif, "--fail=a2-e").json["overloaded"] == [
        {"link": "b1-b2", "source": "b1", "load_mbps": 6, "capacity_mbps": 5}
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version: 2", "line 1, version: this release reads version 1"),
        (
            "paths: 2\nstrategi: ahw",
            'line 2, strategi: there is no such option. Did you mean "strat',
        ),
        ("paths: two", "line 1, paths: Input should be a valid integer"),
        ("stable_after: [1]", "stable_after: Input should be a valid number"),
        ("paths: 7", "fatewise.yaml: --paths must be from 1 to 6"),
        ("http: 0.0.0.0:8080", "fatewise.yaml: --http 0.0.0.0:8080: beyond loopback"),
        ("history: gone.csv", "etc/gone.csv: cannot read it"),
        (
            "reservations:\n- {source: 10.0.0.1, target: b, mbps: 1}",
            "line 2, reservations[0].target",
        ),
        ("reservations:\n- {source: '::1', target: '::2', mbps: 1, port: 5}", "needs a protocol"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_place(fatewise, text, message):
    Path("etc").mkdir()
    Path("etc/fatewise.yaml").write_text(text)
    result = fatewise("run", "--config=etc/fatewise.yaml")
    assert result.code == 2
    assert message in result.err


def test_without_a_controller_the_client_says_what_to_do(fatewise):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = fatewise("status", "--http", unused.getsockname()[1], "--json")
    assert (result.code, result.out) == (1, "")
    assert "Start one with `fatewise run`" in result.err


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--strategy=ahv", 'Did you mean "ahw"?'),
        ("--paths=5", "at most 4"),
        ("--max-stretch=nan", "1 or more"),
        ("--window=0", "more than 0 days"),
        ("--listen=localhost", "takes HOST:PORT"),
        ("--topology=none.yaml", "none.yaml: cannot read it"),
    ],
)
def test_a_bad_option_is_refused(fatewise, option, message):
    result = fatewise("run", option)
    assert result.code == 2
    assert message in result.err


def test_a_taken_port_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        options = f"--listen={taken.getsockname()[1]}", "--http=0", f"--state={tmp_path}"
        command = module_command("controller_app", "run", *options)
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert done.stderr.startswith("error: cannot listen on 127.0.0.1:")
