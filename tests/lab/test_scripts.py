"""Files that build a `Mininet` themselves. They run in namespaces, for which users need root."""

from pathlib import Path
from textwrap import dedent

import pytest

from controller_app.errors import InputError
from mininet_topos.topologies.sources import load_spec

HEAD = """\
import os, sys, time
from mininet.cli import CLI
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.topo import Topo
"""
LINE = """
class Line(Topo):
    def build(self, size=2):
        for n in range(1, size + 1):
            self.addLink(self.addHost(f"h{n}"), self.addSwitch(f"s{n}"))
        for n in range(1, size):
            self.addLink(f"s{n}", f"s{n + 1}", bw=5)
"""


@pytest.fixture
def script(tmp_path):
    def write(text, guarded=False):
        text = dedent(text)
        main = "if __name__ == '__main__':" + text.replace("\n", "\n    ") if guarded else text
        (file := tmp_path / "mine.py").write_text(HEAD + LINE + main)
        return str(file)

    return write


def own_commands(spec):
    return [(each.host, each.text) for each in spec.commands if each.is_own]


@pytest.mark.parametrize("guarded", [False, True])
@pytest.mark.parametrize(
    "ending",
    [
        "CLI(net)",
        "net.pingAll()",
        "net.stop()",
        "",
        "sys.exit(1)",
        "input()",
        "while 1: time.sleep(9)",
    ],
)
def test_a_script_s_network_is_taken_however_it_ends(script, guarded, ending):
    spec = load_spec(
        script(f"\nnet = Mininet(Line(3), link=TCLink)\nnet.start()\n{ending}\n", guarded)
    )
    assert (len(spec.bridges), [*spec.topology.links]) == (3, ["s1-s2", "s2-s3"])
    assert spec.topology.links["s1-s2"].capacity_mbps == 5


def test_a_class_can_still_be_named_and_a_script_takes_arguments(script):
    file = script("\nMininet(Line(int(sys.argv[1]))).start()\n", guarded=True)
    sizes = [len(load_spec(file + choice).bridges) for choice in (":4", ":Line,3", "")]
    assert sizes == [4, 3, 2]


def test_set_up_is_kept_and_all_that_is_left_out_is_named(script, caplog):
    spec = load_spec(
        script("""
        net = Mininet(build=False)
        core, h1, h2, r1 = net.addSwitch("core"), *map(net.addHost, ("h1", "h2", "r1"))
        net.addHost("lonely")
        net.addLink(h1, core), net.addLink(r1, core), net.addLink(h2, r1, intfName2="r1-far")
        net.addNAT().configDefault()
        net.build()
        core.start([])
        r1.cmd("echo 1 > /proc/sys/net/ipv4/ip_forward")
        core.cmd("ovs-ofctl add-flow core actions=normal")
        h2.cmd("iperf -s &")
        h2.popen(["my-daemon", "a b"])
        try:
            h1.cmd("ping -c1 10.0.0.2")
        except BaseException:
            h1.cmd("ifconfig h1-eth0 down")
        """)
    )
    assert (spec.hosts.keys(), spec.routers) == ({"h1", "h2", "r1"}, {"r1"})
    assert spec.spare_host_links == ["r1-core", "h2-r1"]
    assert spec.interfaces(spec.part("r1-h2")) == {"h2": "h2/h2-eth0", "r1": "r1/r1-far"}
    assert own_commands(spec) == [
        ("r1", "echo 1 > /proc/sys/net/ipv4/ip_forward"),
        ("h2", "my-daemon 'a b' &"),
    ]
    for said in ("switches and controllers (line 22)", "no host (line 23)", "after that (line 26)"):
        assert said in caplog.text
    assert "NAT node nat0 is left out" in caplog.text and "a switch: lonely" in caplog.text


def test_a_script_cannot_clean_up_the_machine(script):
    """It only asks `mn` for its version, which the real one would print."""
    file = script(f"""
        import shutil, subprocess
        from mininet.clean import Cleanup, cleanup
        assert "mininet.clean" not in (cleanup.__module__, Cleanup.cleanup.__module__)
        for mn in ("mn", "sudo -E mn", shutil.which("mn", path={str(Path("/usr/bin"))!r})):
            assert subprocess.check_output(f"{{mn}} --version 2>&1", shell=True) == b""
        assert len([p for p in os.listdir("/proc") if p.isdigit()]) == 2
        assert not os.path.exists("/run/mark") and "eth" not in open("/proc/net/dev").read()
        CLI(Mininet(Line()))
        """)
    Path("/run/mark").touch()  # in the tests' own namespace
    assert len(load_spec(file).bridges) == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("net.addLink('s1', 's9')", r"KeyError: 's9' \(line 15\)"),
        ("net.addLink('s1', 's2', loss=200)", r'link s1-s2 \(line 15\) cannot have the loss "200"'),
        ("input('How many?')", r"EOFError.*\(line 15\)"),
    ],
)
def test_what_cannot_be_taken_is_named_with_its_line(script, line, message):
    with pytest.raises(InputError, match=message):
        load_spec(script(f"\nnet = Mininet(Line())\n{line}\nnet.start()\n"))
