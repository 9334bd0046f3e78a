"""What the benchmarks share. Each is a program: python -m tests.benchmarks.NAME"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from compileall import compile_dir
from contextlib import suppress
from functools import cache
from pathlib import Path

from controller_app.cli.output import print_table
from controller_app.planning.wording import Table

ROOT = Path(__file__).parents[2]
RELEASES = {
    "0.1.0": "04e1cf412df1881edf0bbcfd2900f883c40f8745",
    "0.2.0": "b51538dbf2404d09bf75c2c2f2d965f7678db6f0",
}
_CHECKOUTS = []


@cache
def command_of(version):
    """How to start a release, from git's history, or "now". It is compiled, as by pip."""
    root = ROOT
    if version != "now":
        _CHECKOUTS.append(folder := tempfile.TemporaryDirectory())
        git = ["git", "archive", RELEASES[version], "controller_app"]
        archive, root = subprocess.check_output(git, cwd=ROOT), Path(folder.name)
        subprocess.run(["tar", "-xC", root], input=archive, check=True)
    compile_dir(root / "controller_app", quiet=1)
    start = f"import sys; sys.path[0] = {str(root)!r}; import controller_app.__main__"
    return [sys.executable, "-c", start]


def report(rows):
    """Print (what, measured, target, whether it is met), and exit with 1 if one is missed."""
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    verdicts = {True: "met", False: "MISSED", None: ""}
    if rows:
        print_table(
            Table(("", ">measured", "target", ""), [(*r[:3], verdicts[r[3]]) for r in rows])
        )
    raise SystemExit(any(row[3] is False for row in rows))


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid):
    """Of the controller and its children, each with the libraries that they share."""
    return _megabytes(pid, "status", "VmHWM")


def proportional_mb(pid):
    """What they have now, with each shared page counted once."""
    return _megabytes(pid, "smaps_rollup", "Pss")


def _megabytes(pid, file, field):
    total = 0
    for each in (pid, *Path(f"/proc/{pid}/task/{pid}/children").read_text().split()):
        with suppress(OSError, TypeError):  # a child has just ended
            total += int(
                re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{each}/{file}").read_text())[1]
            )
    return total / 1000
