import subprocess
import sys

import pytest

from controller_app.openflow import channel
from tests.races.runs import Setup, Timeline, run, shrink

pytestmark = pytest.mark.slow


def races(*arguments):
    command = [sys.executable, "-m", "tests.benchmarks.races", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_no_promise_is_broken_under_these_seeds():
    done = races("--seed", 1, "--runs", 80)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_seed_gives_the_same_run_each_time():
    one, other = (races("--seed", 7, "--runs", 1, "--log").stdout.splitlines()[:-1] for _ in "12")
    assert (one == other, len(one) > 20) == (True, True)


def test_a_fault_is_found_and_shrunk_to_a_timeline_that_can_be_run_again(monkeypatch):
    note = channel.Channel._note_error
    monkeypatch.setattr(channel.Channel, "_note_error", lambda *a, of_rule: note(*a, of_rule=True))
    needed = [(2, "lag", 1, 0.3, 0, 3), (3, "spare_port", 1, 0.2)]
    timeline = Timeline(0, Setup(4, 1, 2, 0), [(1, "cut", 0, 1), *needed, (2.5, "drain", 3)])
    shrunk, verdict = shrink(timeline, run(timeline))
    assert "no rule was refused" in verdict.fault
    assert eval(str(shrunk)) == timeline._replace(events=needed)
