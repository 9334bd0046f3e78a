import socket
import subprocess
import threading

import pytest
from werkzeug.serving import make_server

from controller_app.launch import module_command
from tests.simulation import LADDER, Simulation


@pytest.fixture
def served():
    sim = Simulation(LADDER)
    server = make_server("127.0.0.1", 0, sim.api.application)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield sim, f"--http=127.0.0.1:{server.port}"
    server.shutdown()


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
