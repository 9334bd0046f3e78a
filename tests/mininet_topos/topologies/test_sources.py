from pathlib import Path

import pytest

from controller_app.errors import InputError
from controller_app.formats.topology.detect import load_topology
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import Conditions

CAMPUS = str(Path(__file__).parents[3] / "examples/campus.py")


def custom(folder, *lines, after="topos = {'mine': lambda: Mine()}"):
    body = "\n        ".join(["a, b = self.addSwitch('a1'), self.addSwitch('b2')", *lines])
    text = f"from mininet.topo import Topo\nclass Mine(Topo):\n    def build(self):\n        {body}"
    (folder / "mine.py").write_text(f"{text}\n{after}\n")
    return str(folder / "mine.py")


def test_a_custom_file_keeps_its_names_ports_and_addresses():
    spec = load_spec(f"{CAMPUS}:campus,3")
    assert spec.hosts == {f"pc{n}": f"edge{n}" for n in (1, 2, 3)}
    assert ("pc2", "ifconfig pc2-eth0 10.1.0.2/24 up") in [each[:2] for each in spec.commands]
    assert [switch.dpid for switch in spec.topology.switches.values()] == [0xC1, 0xC2, 1, 2, 3]
    assert spec.interfaces("edge2-core1") == {"edge2": "edge2-eth2", "core1": "core1-eth3"}
    link = spec.topology.links["edge2-core1"]
    assert (link.latency_ms, link.capacity_mbps, link.latency_given) == (2, 20, True)


@pytest.mark.parametrize(("delay", "ms"), [("5ms", 5), ("0.1s", 100), ("250us", 0.25), (800, 0.8)])
def test_a_delay_is_read_as_tc_reads_it(tmp_path, delay, ms):
    file = custom(tmp_path, f"self.addLink(self.addHost('h'), a, delay={delay!r}, bw=3, loss=2)")
    assert load_spec(file).attachments["h"].conditions == pytest.approx(Conditions(ms, 3, 0.02))


def test_switches_whose_names_give_no_dpid_of_their_own_get_a_free_one(tmp_path):
    file = custom(
        tmp_path, "for name in ('s0', 'c1', 'core', 'd3'): self.addSwitch(name)", after=""
    )
    dpids = {name: switch.dpid for name, switch in load_spec(file).topology.switches.items()}
    assert dpids == {"a1": 1, "b2": 2, "d3": 3, "c1": 4, "core": 5, "s0": 6}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 / 0", r"ZeroDivisionError.*\(line 5\)"),
        ("self.addLink(a, b, delay='soon')", 'link a1-b2 cannot have the delay "soon"'),
        ("self.addLink(a, b, loss=101)", 'cannot have the loss "101"'),
        ("self.addLink(a, a)", "joins a node to itself"),
        ("self.addLink(a, b, 1, 1); self.addLink(a, b, 1, 2)", "two links use a1-eth1"),
        ("self.addSwitch('distribution1')", "too long or too odd a name"),
        ("self.addSwitch('$(halt)')", "too long or too odd a name"),
        ("self.addSwitch('c', dpid='xyz')", 'has the dpid "xyz"'),
        ("print 'a'", r"written for Python 2.*line 5"),
        ("range(4 / 2)", r"written for Python 2.*\(line 5\)"),
        ("import mn_wifi", r"No module named 'mn_wifi' \(line 5\)"),
        ("self.addLink(self.addHost('h', ip='1; halt'), a)", 'host h cannot have the ip "1; halt"'),
    ],
)
def test_what_the_lab_cannot_build_is_named(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        load_spec(custom(tmp_path, line))


@pytest.mark.parametrize(
    ("after", "choice", "message"),
    [
        ("topos = {'one': Mine, 'two': Mine}", "", "has one, two. Choose one"),
        ("topos = {'one': Mine}", ":ome", 'Did you mean "one"'),
        ("topos = {'one': Mine}", ":one,3", "TypeError"),
        ("del Mine", "", "no dict `topos`"),
        ("def (", "", "SyntaxError"),
    ],
)
def test_a_file_that_gives_no_one_topology_is_refused(tmp_path, after, choice, message):
    with pytest.raises(InputError, match=message):
        load_spec(custom(tmp_path, after=after) + choice)


def test_an_option_that_is_ignored_is_named(tmp_path, caplog):
    load_spec(custom(tmp_path, "self.addLink(a, b, jitter='1ms', use_htb=True)"))
    assert caplog.messages == [f"{tmp_path}/mine.py: the lab ignores jitter."]


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("single,3", (1, 0, 3)),
        ("linear,4,2", (4, 3, 8)),
        ("tree,depth=2,fanout=3", (4, 3, 9)),
        ("torus,3,3", (9, 18, 9)),
        ("fattree,4", (20, 32, 16)),
    ],
)
def test_built_in_names_work_in_the_lab_and_the_planner(fatewise, name, sizes):
    spec = load_spec(name)
    assert (len(spec.bridges), len(spec.topology.links), len(spec.hosts)) == sizes
    assert len(fatewise("plan", name, "--json").json["pairs"]) == sizes[0] * (sizes[0] - 1) // 2


def test_a_huge_tree_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="at most 5,000"):
        load_spec("tree,20,20")


@pytest.mark.parametrize("file", ["net.yaml", "net.json"])
def test_the_planner_runs_no_custom_file_and_reads_its_export(fatewise, tmp_path, file):
    refused = fatewise("plan", custom(tmp_path, after="open('ran', 'w')"))
    assert refused.code == 2 and "--export" in refused.err
    assert not Path("ran").exists()
    assert fatewise("lab", CAMPUS, "--export", file).code == 0
    exported, built = load_topology(file), load_spec(CAMPUS).topology
    assert (exported.switches, exported.links) == (built.switches, built.links)
