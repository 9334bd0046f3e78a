import asyncio

from tests.benchmarks.scale import measure


def test_emulated_switches_are_served_through_a_failure_and_a_restart(tmp_path):
    found = asyncio.run(measure("gabriel/15/0", tmp_path, idle_s=0.01))
    assert (found["outages"], found["problems"]) == (1, 0)
    assert "mending" not in (tmp_path / "controller.log").read_text()
