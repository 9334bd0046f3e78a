"""Timed scripts: each line is the seconds since the start, and then a command."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from controller_app.errors import InputError
from controller_app.formats.text import read_text
from mininet_topos.console.actions import Action, Journal, number, parse_action
from mininet_topos.topologies.spec import LabSpec

MAX_SCRIPT_MB = 1
MAX_SCRIPT_S = 7 * 86400
#: How long a script with no `end` goes on after its last line.
AFTERMATH_S = 2.0


class Script(NamedTuple):
    """Actions, each with the second at which it is due."""

    steps: list[tuple[float, Action]]
    end_s: float


def read_script(path: Path, spec: LabSpec) -> Script:
    steps: list[tuple[float, Action]] = []
    end_s = None
    for line_number, line in enumerate(read_text(path, MAX_SCRIPT_MB).split("\n"), start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        when, command = [*line.split(maxsplit=1), ""][:2]
        try:
            if end_s is not None:
                raise InputError('nothing can follow "end".')
            at_s = number(when, 0, MAX_SCRIPT_S)
            if steps and at_s < steps[-1][0]:
                raise InputError(f"{when} s is before the line above. Times count from the start.")
            if command.partition("#")[0].strip() == "end":
                end_s = at_s
            else:
                steps.append((at_s, parse_action(command, spec)))
        except InputError as error:
            raise InputError(f"{path}, line {line_number}: {error}") from None
    if not steps:
        raise InputError(f"{path}: the script has no commands.")
    return Script(steps, steps[-1][0] + AFTERMATH_S if end_s is None else end_s)


def play(script: Script, journal: Journal, tell: Callable[[str], object]) -> None:
    """A command that takes time, such as `flap`, delays those that fall due meanwhile."""
    started = time.monotonic()
    for at_s, action in script.steps:
        time.sleep(max(0.0, started + at_s - time.monotonic()))
        tell(f"{time.monotonic() - started:6.1f} s  {action.text}")
        if said := journal.perform(action):
            tell(f"{'':10}{said}")
    time.sleep(max(0.0, started + script.end_s - time.monotonic()))
