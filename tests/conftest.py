import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from controller_app.cli.main import main
from controller_app.errors import FatewiseError
from mininet_topos.emulation import isolation

# The same examples on every run, so that a failure is a change in the code.
settings.register_profile(
    "repeatable", deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.register_profile("explore", deadline=None, max_examples=2000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "repeatable"))

#: Other people's data sets. docs/results.md says where to get them.
OUTSIDE_DATA = os.environ.get("FATEWISE_DATA")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name in ("lab", "kernel"):
            item.add_marker(pytest.mark.lab)


def pytest_collection_finish(session):
    """With a lab test selected, the whole run moves into namespaces. None is ever skipped."""
    if any(item.get_closest_marker("lab") for item in session.items):
        try:
            isolation.enter()
        except FatewiseError as error:
            pytest.exit(f"{error}\nTo leave out the lab tests: pytest -m 'not lab'", returncode=1)


@pytest.fixture(autouse=True)
def _simulations_are_closed():
    """Those of the test. A wider fixture's are made before this, and stay."""

    def still_open():
        return getattr(sys.modules.get("tests.simulation.scripted"), "OPEN", [])

    before = len(still_open())
    yield
    for simulation in still_open()[before:]:
        simulation.close()


@pytest.fixture
def real_data():
    if not OUTSIDE_DATA:
        pytest.skip("it needs other people's data sets. Set FATEWISE_DATA.")
    return Path(OUTSIDE_DATA).absolute()


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def fatewise(capsys, monkeypatch, tmp_path):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fatewise", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Result(stopped.value.code, *capsys.readouterr())

    return run
