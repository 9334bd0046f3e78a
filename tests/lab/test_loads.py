"""`whatif --traffic`, against the ports' counters."""

import json
import re
from pathlib import Path

import pytest

from controller_app.launch import module_command
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab.wire import at_rest, settle

EXAMPLE = Path(__file__).parents[2] / "examples/net.yaml"
#: Few enough paths that some failures need the safety net, and none that depends on a hash.
PATHS = "--strategy=shortest", "--paths=1", "--backup=ssr"
#: In packets a second, which stand for Mbit/s.
DEMANDS = {("ams", "vie"): 300, ("vie", "lon"): 200, ("par", "ham"): 100}


def test_loads_are_those_of_the_ports_by_paths_by_crankback_and_by_the_net(start, tmp_path):
    (matrix := tmp_path / "matrix.csv").write_text(
        "".join(f"{source},{target},{pps}\n" for (source, target), pps in DEMANDS.items())
    )
    (net := tmp_path / "net.yaml").write_text(re.sub(r"domain: \w+, ", "", EXAMPLE.read_text()))
    lab = start(str(net), *PATHS)
    at_rest(lab)
    lab.controller.kill()
    streams = [lab.stream(*pair, rate_pps=pps) for pair, pps in DEMANDS.items()]
    for failed in (["fra-vie"], ["fra-vie", "zrh-vie", "ams-ham"], ["ams-fra", "ams-ham"]):
        asked = "whatif", str(net), f"--traffic={matrix}", *PATHS, *(f"--fail={k}" for k in failed)
        found = json.loads(run(*module_command("controller_app"), *asked, "--json"))
        expected = {lab.spec.interfaces(k["link"])[k["from"]]: k["mbps"] for k in found["loads"]}
        lab.failures.cut(*failed)
        settle(lab)
        before, first = lab.frames_sent(), streams[0].mark()
        wait_for(lambda first=first: streams[0].mark() > first + 600, "the packets to be sent")
        after, seconds = lab.frames_sent(), (streams[0].mark() - first) / streams[0].rate_pps
        for end in (
            end for k in lab.spec.topology.links for end in lab.spec.interfaces(k).values()
        ):
            pps = (after[end] - before[end]) / seconds
            assert pps == pytest.approx(expected.get(end, 0), rel=0.15, abs=30), (failed, end)
        assert found["lost_mbps"] == 0
        lab.failures.restore(*failed)
