"""The real command, under a system clock that is set."""

import shutil
import sys
import time
from contextlib import closing

import pytest

from controller_app.availability.scenarios import DAY_S
from controller_app.store.sqlite import Store
from tests.release import offered
from tests.release.offered import FIRST_RELEASE

#: Runs `fatewise` with a clock that is ahead by what a file says.
SKEWED = """#!{python}
import pathlib, time
real, file = time.time, pathlib.Path({file!r})
time.time = lambda: real() + float(file.read_text() or 0)
import controller_app.__main__
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Starts on the first release's state, with the clock so far ahead of its last run."""
    shutil.unpack_archive(FIRST_RELEASE / "state.tar.xz", tmp_path / "state", filter="data")
    (command := tmp_path / "fatewise").write_text(
        SKEWED.format(python=sys.executable, file=str(tmp_path / "skew"))
    )
    command.chmod(0o755)
    monkeypatch.setattr(offered, "FATEWISE", str(command))
    with closing(Store(tmp_path / "state")) as store:
        ago_s = time.time() - store.remembered.alive_at

    def set_clock(ahead_s):
        (tmp_path / "new").write_text(str(ahead_s - ago_s))
        (tmp_path / "new").replace(tmp_path / "skew")

    def run(ahead_s):
        set_clock(ahead_s)
        return offered.controller(f"--state={tmp_path}/state", "--window=365")

    run.set_clock = set_clock
    return run


def problems(api):
    return " ".join(api.get("status")["problems"])


def drained_since(api):
    """A drained link starts a new span in each run."""
    (link,) = (
        k for k in api.get("history?format=json")["links"] if k["spans"][-1]["until"] is None
    )
    return [span["since"] for span in link["spans"] if span["state"] == "drained"]


def test_a_jump_ahead_between_runs_is_said_deletes_nothing_and_is_undone_with_the_clock(run):
    with run(ahead_s=100) as (api, _):
        before, problem = api.get("history"), problems(api)
    assert (before.count("\n") > 30, problem) == (True, "")
    with run(ahead_s=400 * DAY_S) as (api, _):
        assert "the clock says that 400 d have passed" in problems(api)
        assert api.get("history") == before
    with run(ahead_s=400 * DAY_S + 100) as (api, _):
        assert api.get("history") == before
    with run(ahead_s=1000) as (api, _):
        assert (api.get("history"), problems(api)) == (before, "")
        offered.wait(lambda: len(drained_since(api)) == 6)  # two of the release, and four runs
        assert {since[:7] for since in drained_since(api)} == {"2026-12"}


def test_a_clock_that_is_set_back_is_said_and_the_history_goes_on_in_order(run):
    with run(ahead_s=-3600) as (api, _):
        offered.wait(lambda: "behind the history's" in problems(api))
        since = drained_since(api)
        assert len(since) == 3
        assert sorted(since) == since
        assert api.get("history").count("\n") > 30


@pytest.mark.parametrize(("jump_s", "said"), [(-3600, "behind"), (400 * DAY_S, "400 d ahead of")])
def test_a_jump_while_it_runs_is_said_for_as_long_as_it_lasts(run, jump_s, said):
    with run(ahead_s=100) as (api, _):
        before = api.get("history")
        run.set_clock(100 + jump_s)
        offered.wait(lambda: said in problems(api))
        assert api.get("history") == before
        run.set_clock(100)
        offered.wait(lambda: not problems(api))
