"""Fatewise as a Ryu app: under each launcher, beside other apps, and with a user's strategy."""

import json
import os
import re
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from mininet_topos.emulation import etcd, ovs
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.isolation import run
from mininet_topos.emulation.waiting import wait_for
from tests.lab import certificates
from tests.lab.conftest import WHEEL_ENVIRONMENT
from tests.lab.pair import role, wait_until_following
from tests.lab.wire import (
    Tap,
    at_rest,
    busy_links,
    marked_frame,
    ofctl,
    outages,
    problems,
    send,
    without_loss,
)
from tests.simulation.maps import UNEQUAL

BIN = WHEEL_ENVIRONMENT / "bin"
OS_KEN_3 = WHEEL_ENVIRONMENT / "os-ken-3"
LAUNCHERS = {
    "ryu": [str(BIN / "ryu-manager")],
    "os-ken": ["env", f"PYTHONPATH={OS_KEN_3}", str(OS_KEN_3 / "bin/osken-manager")],
}
WATCH = str(Path(__file__).parents[2] / "examples/watch.py")
REST = "ryu.app.ofctl_rest"

pytestmark = pytest.mark.usefixtures("installed")


def under_launcher(controller, framework, *words, **options):
    """From now on the controller is started so. The arguments of `run` are ignored."""
    file = controller.log.with_name("fatewise.yaml")
    usual = {"state": str(controller.state), "http": str(controller.client.address)}
    file.write_text(json.dumps({**usual, "stable-after": 0.1, **options}))
    command = [f"FATEWISE_CONFIG={file}", *LAUNCHERS[framework], *words, "controller_app.app"]
    controller.command = ["bash", "-c", f'exec env "${{@:1:{len(command)}}}"', "-", *command]


def logged(lab, text):
    wait_for(lambda: text in lab.controller.log.read_text(), f'"{text}" in the log')


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as answer:
        return answer.read()


@pytest.mark.parametrize("framework", LAUNCHERS)
def test_a_launcher_runs_the_whole_controller_and_the_example_app(start, framework):
    lab = start("ring,4", controller=False)
    controller = lab.controller
    under_launcher(controller, framework, WATCH)
    controller.start()
    controller.wait_until_started()
    lab.connect()
    ovs.set_controllers(["s4"], ["tcp:127.0.0.1:6633"])  # the port of older Mininets
    lab.start_controller()
    logged(lab, f"0.0.0.0:6653 and 0.0.0.0:6633 ({framework})")
    assert lab.net.ping(timeout="5") == 0
    assert b"<title>Fatewise" in fetch("http://127.0.0.1:8080/")

    lab.failures.cut("s1-s2")
    logged(lab, "watch: s1-s2 is down")
    logged(lab, "watch: s1 to s2 takes s1 > s4 > s3 > s2\n")
    assert lab.net.ping(timeout="5") == 0
    days = (round(time.time()) - ago * 86400 for ago in (30, 20, 10))
    rows = [f"{link},{at},{at + 600}" for at in days for link in ("s1-s2", "s3-s4")]
    controller.client.request("POST", "history", "\n".join(["link,down,up", *rows]))
    logged(lab, "watch: s1-s2 and s3-s4 fail together")

    at_rest(lab, links_down=1)
    before = [(row["link"], row["down"]) for row in outages(lab)]
    with without_loss(lab, ("h1", "h2"), ("h3", "h1")):
        for ending, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 0), (signal.SIGINT, 0)):
            controller.process.send_signal(ending)
            assert controller.process.wait(timeout=60) == status
            controller.start()
            at_rest(lab, switches=4, hosts=4, links_down=1)
        controller.process.send_signal(signal.SIGHUP)
        logged(lab, "reloaded the configuration")
    assert [(row["link"], row["down"]) for row in outages(lab)][: len(before)] == before
    assert "Traceback" not in controller.log.read_text()
    assert problems(lab) == ""


@pytest.mark.parametrize("how", ["launcher", "run"])
@pytest.mark.parametrize("framework", LAUNCHERS)
def test_another_app_s_requests_replies_and_rules_are_left_alone(start, framework, how, tmp_path):
    source = Path(__file__).with_name("neighbour.py").read_text()
    if framework == "ryu":
        source = source.replace("os_ken", "ryu").replace("OSKen", "Ryu")
    (app := tmp_path / "neighbour.py").write_text(source)
    lab = start("ring,3", "--stable-after=0.1", controller=False)
    if how == "launcher":
        web = ["--wsapi-port=8081", REST] * (framework == "ryu")
        under_launcher(lab.controller, framework, *web, str(app))
    else:
        lab.controller.command = [str(BIN / "fatewise")]
        lab.controller.arguments.append(f"--app={app}")
        lab.controller.arguments += [f"--app={REST}", "--app-http=8081"] * (framework == "ryu")
    lab.start_controller()
    at_rest(lab)
    logged(lab, f"({framework})")
    logged(lab, "neighbour: own OFPErrorMsg")
    assert [switch["errors"] for switch in lab.controller.get("switches")["switches"]] == [0] * 3

    stranger, mark = marked_frame("02:00:00:00:00:99", "ff:ff:ff:ff:ff:ff")
    with Tap() as tap:
        send(lab.host("h1"), stranger)
        logged(lab, "neighbour: own OFPFlowStatsReply ['0', '4641544500000001']")
        assert lab.net.ping(timeout="5") == 0
        assert not tap.sent(mark)
    assert lab.controller.log.read_text().count(f"neighbour: frame {mark.hex()}") == 1
    assert lab.controller.get("status")["hosts"] == 3
    assert "foreign" not in lab.controller.log.read_text()
    if framework == "ryu":
        assert_ofctl_rest_lists_what_the_switch_has(lab)

    lab.failures.cut("s1-s2")
    logged(lab, "neighbour: asleep")
    at_rest(lab, links_down=1)
    assert lab.net.ping(timeout="5") == 0
    assert "priority=999" in ofctl("dump-flows", "s1")
    assert "Traceback" not in lab.controller.log.read_text()
    note = "s1 has flows of an app that take packets before ours: table=0,priority=999,"
    wait_for(lambda: note in str(lab.controller.get("status")["notes"]), "the note")
    assert problems(lab) == ""
    lab.controller.process.terminate()
    assert lab.controller.process.wait(timeout=60) == 0


def assert_ofctl_rest_lists_what_the_switch_has(lab):
    def listed(kind):
        return json.loads(fetch(f"http://127.0.0.1:8081/stats/{kind}/1"))["1"]

    flows = re.findall(r"table=(\d+).*priority=(\d+)", ofctl("dump-flows", "s1"))
    groups = re.findall(r"group_id=(\d+)(.*)", ofctl("dump-groups", "s1"))
    assert len(flows) > 30
    # ofctl_rest gives up after a second, which a busy machine can take.
    wait_for(
        lambda: (
            sorted((str(f["table_id"]), str(f["priority"])) for f in listed("flow"))
            == sorted(flows)
        ),
        "the flows",
    )
    wait_for(
        lambda: (
            {str(g["group_id"]): len(g["buckets"]) for g in listed("groupdesc")}
            == {id_: rest.count("bucket=") for id_, rest in groups}
        ),
        "the groups",
    )


def test_ryu_s_own_learning_switch_and_link_discovery_disturb_nothing(start):
    lab = start("ring,3", controller=False)
    others = "--observe-links", "ryu.topology.switches", "ryu.app.simple_switch_13"
    under_launcher(lab.controller, "ryu", *others)
    lab.start_controller()
    # The learning switch has the frames that come between its first rule and Fatewise's.
    flooded = lab.controller.log.read_text().count("packet in")
    assert lab.net.ping(timeout="5") == 0
    assert lab.controller.log.read_text().count("packet in") == flooded
    assert (outages(lab), problems(lab)) == ([], "")
    lab.controller.process.terminate()
    assert lab.controller.process.wait(timeout=60) == 0


def test_a_listing_of_groups_under_1_5_does_not_stop_the_process(start):
    lab = start("ring,3", controller=False, openflow="1.5")
    under_launcher(lab.controller, "ryu", "--wsapi-port=8081", REST)
    lab.start_controller()
    at_rest(lab)
    groups = ofctl("dump-groups", "s1").count("group_id=")
    listing = "http://127.0.0.1:8081/stats/groupdesc/1"
    wait_for(lambda: len(json.loads(fetch(listing))["1"]) == groups > 0, "the groups")


def test_under_a_launcher_a_standby_takes_over_and_switches_use_tls(start, tmp_path):
    for name, authority in (("ca", None), ("controller", "ca"), ("switch", "ca")):
        certificates.certify(tmp_path, name, authority)
    files = {"ca-certs": "ca.pem", "ctl-cert": "controller.pem", "ctl-privkey": "controller.key"}
    tls = [f"--{option}={tmp_path / file}" for option, file in files.items()]
    lab = start("ring,3", controller=False)
    (folder := lab.folder / "standby").mkdir()
    leader, standby = lab.controller, ControllerProcess(folder, [], number=1)
    with ExitStack() as stack:
        stack.callback(etcd.EtcdProcess(lab.folder).kill)
        stack.callback(standby.kill)
        for each in (leader, standby):
            port = f"--ofp-ssl-listen-port={each.listen.port}"
            under_launcher(each, "ryu", *tls, port, etcd=etcd.ADDRESS)
            each.start()
            wait_for(lambda: role(leader) == "leader", "a leader")
        standby.wait_until_started()
        own = (f"{tmp_path}/{file}" for file in ("switch.key", "switch.pem", "ca.pem"))
        run("ovs-vsctl", "set-ssl", *own)
        lab.connect(["ssl:127.0.0.1:6653", "ssl:127.0.0.1:6654"])
        lab.start_controller()
        wait_until_following(lab, standby)
        with without_loss(lab, ("h1", "h2")):
            leader.kill()
            standby.wait_until_converged(switches=3, hosts=3)
        assert role(standby) == "leader"


@pytest.mark.parametrize("framework", LAUNCHERS)
def test_traffic_takes_a_user_s_paths_and_keeps_them_when_the_strategy_breaks(
    start, framework, tmp_path
):
    (file := tmp_path / "mine.py").write_text(
        "import os, networkx as nx\n"
        "def longest(graph, source, target, count):\n"
        "    os.write(1, b'a solver that prints')\n"
        "    return [max(nx.all_simple_paths(graph, source, target), key=len)]\n"
    )
    options = f"--strategy={file}:longest", f"--framework={framework}"
    lab = start(UNEQUAL, *options, controller=False)
    lab.controller.command = [str(BIN / "fatewise")]
    lab.start_controller()
    stream = lab.stream("w", "e")
    assert busy_links(lab, stream)[0] == "w-c1"
    lab.failures.cut("c1-c2")
    at_rest(lab, links_down=1)
    assert busy_links(lab, stream)[0] == "w-b1"

    file.write_text("def longest(*_):\n    raise ValueError('no luck')\n")
    with without_loss(lab, ("w", "e")):
        lab.controller.process.send_signal(signal.SIGHUP)
        wait_for(lambda: problems(lab), "the fault")
        at_rest(lab)
    assert "from w to e: it raised ValueError: no luck (line 2)" in problems(lab)
    assert busy_links(lab, stream)[0] == "w-b1"


RUN = [str(BIN / "fatewise"), "run"]
MANAGER = [*LAUNCHERS["ryu"], "controller_app.app"]
BROKEN = "import controller_app\nclass A(controller_app.RyuApp):\n  def __init__(*_): 1 / 0"


@pytest.mark.parametrize(
    ("command", "text", "status", "message"),
    [
        ([*MANAGER, REST], "", 2, f"want port 8080: .* of {REST}. Change --wsapi-port or `http`"),
        ([*RUN, f"--app={REST}"], "", 2, "two web servers want port 8080.*--app-http or --http"),
        ([*RUN, f"--app={REST}", "--app-http=7000"], "", 1, "in use. Change --app-http"),
        ([*MANAGER, "--ofp-tcp-listen-port=7000"], "", 1, "in use. Change --ofp-tcp-listen-port"),
        (
            MANAGER,
            "htp: 80",
            2,
            'file.py, line 1, htp: there is no such option. Did you mean "http"',
        ),
        ([*MANAGER, "ryu.app.simple_switch"], "", 2, "simple_switch speaks OpenFlow 1.0"),
        ([*RUN, "--app=nothing.py"], "", 2, "--app nothing.py: no such file or module"),
        (
            [*RUN, f"--app={WATCH}", "--app=file.py"],
            Path(WATCH).read_text(),
            2,
            "two apps .* Watch",
        ),
        ([*RUN, "--app=file.py"], "x = 1", 2, "it defines no subclass of OSKenApp"),
        ([*RUN, "--app=file.py"], "def (", 2, "--app file.py: SyntaxError"),
        ([*RUN, "--app=file.py"], BROKEN, 2, r"--app file.py: ZeroDivisionError.*\(line 3\)"),
    ],
)
def test_what_cannot_work_is_said_with_the_option_to_change(
    command, text, status, message, tmp_path
):
    (tmp_path / "file.py").write_text(text)
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    environment |= {"FATEWISE_CONFIG": "file.py"} if text else {}
    with socket.create_server(("0.0.0.0", 7000)):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
    assert done.returncode == status, done.stderr
    assert re.search(f"^error: .*{message}", done.stderr, re.MULTILINE), done.stderr
    assert "Traceback" not in done.stderr
