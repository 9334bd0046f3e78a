"""What the benchmarks share. Each is a program: python -m tests.benchmarks.NAME"""

import os
import platform
import re
from pathlib import Path

from controller_app.cli.output import print_table
from controller_app.planning.wording import Table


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
    """Of the controller and its planner."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    texts = (Path(f"/proc/{each}/status").read_text() for each in (pid, *children))
    return sum(int(re.search(r"VmHWM:\s*(\d+)", text)[1]) for text in texts) / 1000
