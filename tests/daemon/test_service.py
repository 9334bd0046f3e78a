import asyncio
import subprocess
import sys

from tests.benchmarks.scale import measure


def test_emulated_switches_are_served_through_a_failure_and_a_restart(tmp_path):
    found = asyncio.run(measure(15, tmp_path, idle_s=1))
    assert (found["outages"], found["problems"]) == (3, 0)
    assert "mending" not in (tmp_path / "controller.log").read_text()


def test_the_controller_itself_loads_no_graph_library():
    loaded = "import sys, controller_app.cli.run, controller_app.app; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", loaded], text=True).split()
    assert {"scipy.sparse", "scipy.special", "networkx", "matplotlib"}.isdisjoint(modules)
