import subprocess
import sys

import pytest


@pytest.mark.parametrize("command", [[], ["status"], ["lab"], ["run"]])
def test_a_flag_is_not_shown_with_a_value(fatewise, command):
    shown = fatewise(*command, "--help").out
    assert "--help" in shown and "bool" not in shown.lower()


def test_an_older_python_is_told_which_is_needed():
    older = "import sys; sys.hexversion, sys.version = 0x030912F0, '3.9.18'; import controller_app"
    done = subprocess.run([sys.executable, "-c", older], capture_output=True, text=True)
    assert done.stderr == "Fatewise needs Python 3.10 or later, and this is 3.9.18.\n"
