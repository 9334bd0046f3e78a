"""The lab's commands, as a user runs them."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from controller_app.launch import module_command
from mininet_topos import custom
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for

FATEWISE = module_command("controller_app")


def finished(command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_demo_works_from_a_wheel_outside_the_checkout(installed, tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([installed, "demo", "--json", "--keep"], cwd=tmp_path, **pipes) as demo:
        try:
            address = re.search(r"http://\S+", next(x for x in demo.stderr if "stays up" in x))[0]
            get = build_opener(ProxyHandler({})).open
            assert b"<title>Fatewise" in get(address).read()
            assert b"drawMap" in get(f"{address}dashboard/map.js").read()
            assert "/api/v1/drains" in json.load(get(f"{address}api/v1/openapi.json"))["paths"]
        finally:
            demo.send_signal(signal.SIGINT)
        result = json.load(demo.stdout)
    assert demo.returncode == 0
    first, *_, last = result["cuts"]
    assert not (first["controller"] or last["controller"])
    assert all(cut["survived"] for cut in result["cuts"])
    assert first["hops"] > last["hops"] > 0
    assert first["hops"] > result["hops_by_local_repair"] > 0
    assert [group["links"] for group in result["learned"]] == [result["conduit"]]
    assert any(set(path["links"]).isdisjoint(result["conduit"]) for path in result["paths_after"])
    assert not list(tmp_path.iterdir())


def test_the_demo_fails_when_the_last_cut_is_not_survived():
    blind = (
        "demo.CONTROLLER_ARGUMENTS += ('--strategy=suurballe', '--backup=ssr', '--safety-net=0')"
    )
    program = f"from mininet_topos import demo; {blind}; import controller_app.__main__"
    done = subprocess.run(
        [sys.executable, "-c", program, "demo", "conduit"],
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 1
    assert done.stdout.endswith("The traffic stopped.\n")


@pytest.mark.parametrize("framework", ["os-ken", "ryu"])
def test_traffic_passes_and_fails_over_on_both_frameworks(installed, start, framework):
    lab = start("ring,4", f"--framework={framework}", controller=False)
    lab.controller.command = [installed]
    lab.start_controller()
    assert f"({framework})" in lab.controller.log.read_text()
    assert lab.net.ping(timeout="5") == 0
    lab.failures.cut("s1-s2")
    lab.controller.wait_until_converged(links_down=1)
    assert lab.net.ping(timeout="5") == 0
    lab.controller.process.terminate()
    assert lab.controller.process.wait(timeout=30) == 0
    lab.controller.start()
    lab.controller.wait_until_converged(switches=4, links_down=1, hosts=4)
    assert "Traceback" not in lab.controller.log.read_text()


def test_a_script_injects_each_kind_of_failure_and_measures_the_loss(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "links:\n- {ends: [New York, b], risks: [duct]}\n- {ends: [b, c], id: $(halt)}\n"
    )
    (tmp_path / "script").write_text(
        "0 traffic 'New York' c 200\n"
        "1 cut duct\n2 restore duct\n"
        "3 silence $(halt) c  # the other way\n4 silence $(halt)\n5 restore $(halt)\n"
        "6 flap s1-s2 2 0.4\n"
        "8 controller kill\n9 cut b\n10 end\n"
    )
    done = finished([*FATEWISE, "lab", "net.yaml", "--script=script", "--json"], cwd=tmp_path)
    lost = {row["after"]: row["lost"] / row["sent"] for row in json.loads(done.stdout)["losses"]}
    assert min(lost["cut duct"], lost["silence '$(halt)'"], lost["cut b"]) > 0.5
    assert max(lost["restore duct"], lost["silence '$(halt)' c"], lost["controller kill"]) < 0.5
    assert 0 < lost["flap s1-s2 2 0.4"] < 1


def test_the_prompt_has_mininet_s_commands_and_the_lab_s():
    typed = (
        "traffic h1 h2\ncut conduit\ncut nothing\nnames\nh1 ping -c1 -w10 h2\nloss\nstatus\nexit\n"
    )
    done = finished([*FATEWISE, "lab", "conduit"], input=typed)
    for expected in ("risk conduit: west-a", 'no link, risk or switch "nothing"', "7 switches"):
        assert expected in done.stdout
    assert "cut conduit " in done.stdout
    assert "1 received" in done.stdout + done.stderr


def test_mininet_s_own_commands_work_at_the_prompt(tmp_path):
    (tmp_path / "net.yaml").write_text(
        "switches: {a: {host_ports: [1]}, b: {}}\nlinks: [{ends: [a, b], capacity_mbps: 10}]"
    )
    answered = "h1 ping -c1 -w60 -i0.2 h2 >/dev/null; echo {}=$?"
    typed = [
        *("dpctl dump-groups", "sh ovs-ofctl dump-flows s1", "paths h1 h2", "iperf h1 h2"),
        *("link s1 s2 down", "restore a-b", answered.format("restored")),
        *("cut a-b", "link s2 s1 up", answered.format("raised")),
        *("switch s1 stop", "link s1 s2 up", "switch s1 start", answered.format("started")),
    ]
    command = [*FATEWISE, "lab", "net.yaml", "--openflow=1.3", "--stable-after=0.1"]
    done = finished(command, cwd=tmp_path, input="\n".join([*typed, "exit\n"]))
    said = done.stdout + done.stderr
    for expected in ("group_id=", "table=0", "a to b: ", "a-b stays down until a is restored"):
        assert expected in said
    assert re.search(r"Results: [\d.]+ [KM]bits/sec", said)
    assert re.findall(r"\w+ed=(\d)\s", said) == ["0"] * 3
    assert "version negotiation failed" not in said


def traces():
    """All that a lab could leave behind."""
    processes = set()
    for status in Path("/proc").glob("[0-9]*/status"):
        try:
            if "State:\tZ" not in status.read_text():
                processes.add(status.parent.name)
        except OSError:
            pass
    return (
        processes,
        run("ip", "-o", "link"),
        Path("/proc/mounts").read_text(),
        set(Path("/run").iterdir()),
    )


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=str)
def test_a_lab_leaves_nothing_behind_and_leaves_other_bridges_alone(start, tmp_path, ending):
    other = start("ring,2")  # its bridges have the same names
    before = traces()
    (tmp_path / "script").write_text("0 cut s1-s2\n600 end")
    command = [*FATEWISE, "lab", "ring,3", "--script=script"]
    environment = {**os.environ, "TMPDIR": str(tmp_path), "HOME": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE) as lab:
        ready = next(line for line in lab.stderr if line.startswith(b"Ready"))
        status = finished([*FATEWISE, "status", "--json", "--http", ready.split()[-1]])
        assert json.loads(status.stdout)["switches"] == 3
        lab.send_signal(ending)
        assert b"Traceback" not in lab.stderr.read()
    assert lab.returncode != 0
    wait_for(lambda: traces()[0] <= before[0], "the lab's processes to end")
    assert traces()[1:] == before[1:]
    assert [file.name for file in tmp_path.iterdir()] == ["script"]
    assert other.net.ping(timeout="5") == 0


MN = """
import subprocess, sys, pathlib
from mininet_topos.emulation import isolation, ovs, controller
isolation.enter()
with ovs.private_open_vswitch(pathlib.Path("/run")):
    controller.ControllerProcess(pathlib.Path("/run"), []).start()
    sys.exit(subprocess.run(sys.argv[1:]).returncode)
"""

#: Keeps `mn` from its clean-up by process name, and from changing the machine's sysctls.
TAME = "import mininet.net\nmininet.net.Mininet.inited = True\ndef cleanup(): raise SystemExit(1)\n"


@pytest.mark.parametrize(
    ("mn", "topo"),
    [
        ("/usr/bin/mn", "ring,4"),
        ("/usr/bin/mn", "fattree,2"),
        ("/usr/bin/mn", "conduit"),
        (str(Path(sys.executable).with_name("mn")), "file,topozoo/Netrail"),
    ],
)
def test_the_topologies_work_with_an_unmodified_mininet(tmp_path, mn, topo):
    (tmp_path / "tame.py").write_text(TAME)
    options = "--switch=ovs,datapath=user", "--controller=remote,ip=127.0.0.1,port=6653"
    files = f"--custom={custom.__file__},{tmp_path}/tame.py"
    done = finished(
        [sys.executable, "-c", MN, mn, files, f"--topo={topo}", *options],
        input="h1 until ping -c1 -W1 -s1472 -Mdo h2 ; do sleep 0.1; done\npingall 5\nexit\n",
        env={**os.environ, "HOME": str(tmp_path)},
    )
    assert "Results: 0% dropped" in done.stdout + done.stderr
