"""Drills and the Python API, as a user runs them."""

import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from controller_app import InputError
from controller_app.cli.drill import run_cases
from controller_app.cli.drill_outputs import Outputs
from controller_app.routing.settings import Settings
from mininet_topos import Lab
from mininet_topos.drill.cases import Rules
from mininet_topos.drill.comparison import Comparison
from mininet_topos.drill.runner import Drill
from mininet_topos.drill.schedule import drawn
from mininet_topos.drill.soak import soak
from mininet_topos.drill.soak_results import soak_verdict
from mininet_topos.drill.verdict import drill_verdict
from mininet_topos.emulation.waiting import wait_for
from tests.lab.test_commands import FATEWISE, finished, traces
from tests.lab.wire import ofctl

EXAMPLES = Path(__file__).parents[2] / "examples"
BRIDGES = shlex.join([sys.executable, str(Path(__file__).with_name("learning_switch.py"))])
#: A triangle with a tail, and a switch without a host that no pair needs.
CUSTOM = """
from mininet.topo import Topo
class Kite(Topo):
    def build(self):
        for name in "left1 right2 top3 tail4 spare5".split():
            self.addSwitch(name)
        for name in "left1 right2 tail4".split():
            self.addLink(self.addHost(name[:-1]), name)
        for link in "left1-right2 left1-top3 top3-right2 right2-tail4 top3-spare5".split():
            self.addLink(*link.split("-"))
"""


def drill(folder, *arguments, command=FATEWISE):
    done = subprocess.run(
        [*command, "drill", *arguments, "--json"], cwd=folder, capture_output=True, timeout=400
    )
    assert done.stdout, done.stderr.decode()
    found = json.loads(done.stdout)
    assert done.returncode == (found["verdict"] == "failed")
    return found


def by_name(found):
    return {"+".join(case["parts"]): case for case in found["failures"]}


def test_links_and_switches_of_a_custom_file_pass_or_are_idle(installed, tmp_path):
    (tmp_path / "kite.py").write_text(CUSTOM)
    parts = "left1-right2", "right2-tail4", "top3-spare5", "left1", "left1-right2+left1-top3"
    options = *(f"--fail={part}" for part in parts), "--junit=out.xml", "--report=out.html"
    cases = by_name(drill(tmp_path, "kite.py", *options, command=[installed]))
    used, tail, spare, switch, both = map(cases.get, parts)
    assert [case["verdict"] for case in cases.values()] == [
        *("passed", "passed", "idle", "passed", "passed")
    ]
    assert used["crossing_packets"] > 100 and len(used["streams"]) == 4
    assert (used["disconnected"], spare["streams"]) == ([], [])
    assert tail["disconnected"] == [["left", "tail"], ["right", "tail"]]
    assert switch["disconnected"] == both["disconnected"] == [["left", "right"], ["left", "tail"]]
    junit = ElementTree.parse(tmp_path / "out.xml").findall(".//testcase")
    assert [[inner.tag for inner in case] for case in junit] == [[], [], ["skipped"], [], []]
    assert "Passed: of 5 cases, 4 passed, 1 idle." in (tmp_path / "out.html").read_text()


def test_a_silence_needs_the_controller_and_a_failed_case_can_be_repeated(tmp_path):
    options = "ring,3", "--by=silence", "--separate-switches"
    (alive,) = drill(tmp_path, *options, "--fail=s1-s2", "--max-loss-ms=5")["failures"]
    assert alive["lost_ms"] > 100
    assert (alive["stranded"], alive["verdict"]) == ([], "failed")
    assert alive["reason"].endswith("the limit is 5")

    again = shlex.split(alive["command"])[1:]
    at = again.index("drill")
    more = "--controller-dead", "--patience=1"
    (dead,) = drill(tmp_path, *again[at + 1 :], *more, command=again[:at])["failures"]
    assert (dead["parts"], dead["stranded"]) == (["s1-s2"], [["h1", "h2"]])
    assert (alive["timed"], dead["timed"], dead["median_lost_ms"]) == (True, False, None)


def test_another_controller_is_drilled_in_the_same_way(tmp_path):
    options = "--fail=s1-s2", "--by=flap", "--stable-after=0", "--controller-dead"
    (case,) = drill(tmp_path, "linear,3", f"--controller={BRIDGES}", *options)["failures"]
    assert (case["verdict"], case["crossing_pairs"]) == ("passed", 4)
    assert case["disconnected"] == [["h1", "h2"], ["h1", "h3"]]


def test_a_network_that_has_stopped_before_the_failure_fails_and_is_not_idle(start):
    lab = start("linear,2")
    runner = Drill(lab, Rules(controller_dead=True, patience_s=3))
    assert runner.run(("s1-s2",)).verdict == "passed"
    ofctl("del-flows", "s1")
    result = runner.run(("s1-s2",))
    assert (result.verdict, result.stranded) == ("failed", [("h1", "h2")])


def test_a_case_whose_streams_do_not_start_fails_and_is_not_idle(start, tmp_path, capsys):
    lab = start("linear,2", "--stable-after=0")
    # Classic BPF that drops the frames of 50 bytes. Those are the streams', and a probe has 54.
    dropper = "4,128 0 0 0,21 0 1 50,6 0 0 2,6 0 0 0"
    lab.host("h1").cmd("tc qdisc add dev h1-eth0 clsact")
    lab.host("h1").cmd(f"tc filter add dev h1-eth0 egress bpf direct-action bytecode '{dropper}'")
    outputs = Outputs(tmp_path / "out.html", tmp_path / "out.xml", as_json=True)
    comparison = Comparison.of(lab.spec, {("s1-s2",): None}, ["a"], 1, rules := Rules(patience_s=1))
    run_cases(lab, rules, comparison, *comparison.subjects)
    outputs.show_drill(lab.spec, comparison, drill_verdict(lab.spec, comparison, rules, ""))
    found = json.loads(capsys.readouterr().out)
    (case,) = found["failures"]
    assert (found["verdict"], case["verdict"], case["crossing_pairs"]) == ("failed", "failed", 2)
    assert case["reason"].endswith("streams failed: no steady traffic for h1 <> h2")
    assert ElementTree.parse(outputs.junit).find(".//failure").get("message") == case["reason"]
    assert "no steady traffic for h1" in outputs.report.read_text()


def test_a_replay_measures_the_availability_and_says_which_group_was_learned(tmp_path):
    rows = [
        f"west-{way},{hour * 3600},{hour * 3600 + 900}" for hour in range(1, 6) for way in "abc"
    ]
    rows += ["d-e,0,1", "west-d,18000,18900", "d-e,21599,21600"]
    (tmp_path / "log.csv").write_text("\n".join(["link,down,up", *rows]))
    options = "--replay=log.csv", "--speed=1200", "--stable-after=0.3", "--min-availability=99.9"
    found = drill(tmp_path, "conduit", *options, "--report=soak.html")
    soak = found["soak"]
    assert soak["connected"] == pytest.approx(1 - 900 / 21600, abs=0.002)
    assert 0.6 < soak["measured"] < soak["connected"] + 0.02
    assert soak["connected"] < soak["forecast"] < 1
    assert [(g["links"], g["failures"], g["learned"]) for g in soak["groups"]] == [
        (["west-a", "west-b", "west-c"], 5, True)
    ]
    assert found["verdict"] == "failed"
    assert found["headline"].startswith("Failed, since the availability is below 99.9%.")
    assert {part["name"]: part["outages"] for part in soak["failed"]}["west-a"] == 5


def test_a_soak_under_spanning_tree_that_is_stopped_has_no_verdict(tmp_path):
    options = "--soak=600", "--mtbf=1", "--controller=rstp", "--json", "--junit=out.xml"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    command = [*FATEWISE, "drill", "linear,2", *options]
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        next(line for line in process.stderr if line.startswith("Soaking"))
        process.send_signal(signal.SIGINT)
        found = json.loads(process.communicate(timeout=400)[0])
    assert (process.returncode, found["verdict"], found["complete"]) == (130, "stopped", False)
    assert found["soak"]["outages"] and "There was no controller" in found["conditions"]
    skipped = ElementTree.parse(tmp_path / "out.xml").find(".//skipped")
    assert skipped.get("message") == found["headline"]


def test_a_soak_whose_controller_stops_keeps_its_figures_and_fails(start):
    lab = start("linear,2")
    schedule = drawn(lab.spec, 1, mtbf_s=0.3, mttr_s=0.1, groups=0, seed=1)
    found = soak(lab, schedule, Settings(), False, lambda _: lab.kill_controller())
    verdict = soak_verdict(schedule, found, 0, "")
    assert verdict.word == "failed" and "the controller has stopped" in verdict.headline
    assert found.complete and found.outages and found.measured > 0


def test_expectations_set_a_script_s_status_on_links_that_lose_as_their_file_says(tmp_path):
    lossy = CUSTOM.replace('*link.split("-")', '*link.split("-"), loss=10 * ("tail" in link)')
    lossy = lossy.replace(", name)", ', name, loss=10 * ("left" in name))')
    (tmp_path / "kite.py").write_text(lossy)
    (tmp_path / "script").write_text(
        "0 traffic right tail\n0 traffic left right\n0 restore right2-tail4\n"
        "2 expect loss right tail 20\n2 expect loss left right 20\n2 expect loss left right 2000\n"
        "2 cut tail4\n2 expect unreachable right tail\n2 expect learned left1\n2 end\n"
    )
    command = [*FATEWISE, "lab", "kite.py", "--script=script", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=400)
    found = json.loads(done.stdout)
    assert [each["met"] for each in found["expectations"]] == [False, False, True, True, False]
    assert done.returncode == 1
    shares = [r["lost"] / r["sent"] for r in found["losses"] if r["after"].startswith("restore")]
    assert len(shares) == 2 and all(0.05 < share < 0.3 for share in shares)


def test_the_example_test_passes_and_leaves_nothing(tmp_path):
    before = traces()
    example = "-pno:cacheprovider", "-c/dev/null", f"--rootdir={tmp_path}"
    finished(
        [sys.executable, "-m", "pytest", *example, EXAMPLES / "test_failover.py"], cwd=tmp_path
    )
    assert traces()[0] <= before[0] and traces()[1:] == before[1:]


def test_a_lab_ends_with_a_program_that_is_killed():
    before = traces()
    program = "import mininet_topos, os\nwith mininet_topos.Lab('single'): os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", program], timeout=400).returncode == -9
    wait_for(lambda: traces()[0] <= before[0], "the lab's processes to end")


def test_a_lab_in_python_names_what_is_wrong_and_goes_on():
    with pytest.raises(InputError, match="at least 2 switches"), Lab("ring,1"):
        pass
    with Lab("ring,3", "--safety-net=0") as lab:
        with pytest.raises(InputError, match='no link, risk or switch "s1-s9"'):
            lab.cut("s1-s9")
        lab.kill_controller()
        stream = lab.traffic("h1", "h2", per_second=200)
        lab.silence("s1-s2")
        assert not lab.reaches("h1", "h2", within_s=1)
        lab.restore("s1-s2")
        lab.start_controller()
        assert lab.reaches("h1", "h2", within_s=30)
        assert stream.stop().lost_ms > 900
        assert lab.get("status")["role"] == "leader"
