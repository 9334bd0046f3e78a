import os
import signal
from contextlib import closing
from functools import partial

import pytest

from controller_app.daemon import planner_process
from controller_app.daemon.planner_process import PlannerProcess
from controller_app.errors import InputError, check_choice

SPIN = "while True: pass"


@pytest.fixture
def planner():
    with closing(PlannerProcess()) as planner:
        planner.call(os.getpid)
        yield planner


def test_one_that_is_stopped_is_replaced_though_the_job_does_not_fit_its_pipe(planner, monkeypatch):
    monkeypatch.setattr(planner_process, "NO_CPU_S", 1)
    os.kill(stopped := planner.call(os.getpid), signal.SIGSTOP)
    assert planner.call(partial(len, bytes(1_000_000))) == 1_000_000
    assert planner.call(os.getpid) != stopped
    assert planner.trouble is None


def test_a_call_that_computes_without_end_gets_twice_the_time_and_then_fails(planner):
    planner._call_s = 0.25
    assert planner.call(partial(exec, SPIN)) is None
    assert planner.trouble == "the planner was restarted, since it did not finish in 0.5 s."


def test_a_refusal_comes_back_as_it_was_raised(planner):
    with pytest.raises(InputError, match="--backup is one of none"):
        planner.call(partial(check_choice, "backup", "x", ("none",)))
