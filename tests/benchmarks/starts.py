"""Starts of Debian's plain Mininet against the installed command, with both cores busy.

Arguments: the runs on Geant2012 (10), the runs of a full mesh of six whose switches connect up to
150 ms apart (50), and the command (that of the wheel which scripts/test installs).
"""

import sys
from random import Random
from statistics import median

from mininet_topos.emulation import isolation
from tests.benchmarks.measuring import ROOT, report
from tests.lab.starts import MESH, both_cores_busy, links_of, start_once

#: Longer than the slowest probes are apart.
WATCH_S = 6.0


def rows(name, starts):
    for fault in (fault for start in starts for fault in start.faults):
        print(f"{name}: {fault}")
    right, times_s = sum(not start.faults for start in starts), [s.converged_s for s in starts]
    if starts:
        yield f"{name}: right starts", str(right), str(len(starts)), right == len(starts)
        yield "converged: median, worst", f"{median(times_s):.1f}, {max(times_s):.1f} s", "", None


def main(maps="10", meshes="50", command=ROOT / ".venv-wheel" / "bin" / "fatewise"):
    isolation.enter()
    geant, random = links_of("topozoo/Geant2012"), Random()
    with both_cores_busy():
        large = [start_once(command, geant, watch_s=WATCH_S) for _ in range(int(maps))]
        late = [start_once(command, MESH, random) for _ in range(int(meshes))]
    report([*rows("Geant2012", large), *rows("mesh of six", late)])


if __name__ == "__main__":
    main(*sys.argv[1:])
