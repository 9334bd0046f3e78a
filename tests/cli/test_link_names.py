"""A link's ends may come in either order wherever it is named, and answers have one spelling."""

from pathlib import Path

import pytest

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.errors import Ambiguous
from controller_app.network.names import LinkNames, respelt
from controller_app.network.topology import Link, Topology
from mininet_topos.drill.cases import choose_cases
from mininet_topos.emulation.queues import sending_interfaces
from mininet_topos.topologies.sources import load_spec
from mininet_topos.topologies.spec import LabSpec
from tests.cli.test_listings import ask, sim  # noqa: F401
from tests.simulation.maps import cables_of, layout

FOURWAYS = str(Path(__file__).parents[2] / "examples/fourways.py")
MIXED = """
from mininet.topo import Topo
class Mixed(Topo):
    def build(self):
        s1, s2, s3 = map(self.addSwitch, ("s1", "s2", "s3"))
        h1 = self.addHost("h1")
        for ends in (s2, s1), (s1, s2), (s3, s2), (s3, s2), (h1, s1), (h1, s1):
            self.addLink(*ends)
"""

# ruff: noqa: F811


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("s2-s1", "s1-s2"), ("s2-s1.2", "s1-s2.2"), ("s3-s2", "s2-s3"), ("s4-s3", "s3-s4")],
)
def test_a_controller_answers_both_orders_alike(sim, ask, typed, meant):
    sim.outage(meant, down_s=1, then_s=11)
    if meant == "s3-s4":  # which is gone then
        sim.delete_ports(*sim.cables[meant])
        sim.run(60)
    assert f"link {meant} is down" in ask("events", typed).out
    questions = [("history", "--link"), ("events", "--link")]
    if meant != "s3-s4":
        questions += [("links",), ("trace", "s1", "s4", "--fail")]
        assert sim.get("whatif", fail=typed) == sim.get("whatif", fail=meant)
    for words in questions:
        answer = ask(*words, typed)
        assert (answer.code, answer.out) == (0, ask(*words, meant).out)
        assert meant in answer.out or words[0] == "trace"


def test_changes_are_answered_and_logged_in_the_link_s_own_spelling(sim, ask):
    sim.outage("s1-s2.2", down_s=1, then_s=11)
    down = sim.outages()[0]["down"]
    assert ask("history", "--maintenance=s2-s1.2", f"--since={down}").code == 0
    assert ask("drain", "s2-s1.2").out.startswith("s1-s2.2 is drained")
    assert ask("drain", "s2-s1.2", "--undo").out == "s1-s2.2 is in use again.\n"
    assert "s1-s2.2 is not drained" in ask("drain", "s2-s1.2", "--undo").err
    assert "work on s3-s4 would cut off" in ask("drain", "s4-s3").err
    events = ask("events").out
    assert "of s1-s2.2 marked as maintenance" in events and "s2-s1.2" not in events


def test_a_link_that_is_gone_can_be_undrained_and_forgotten_by_either_order(sim, ask):
    assert ask("drain", "s2-s3").code == 0
    sim.delete_ports(*sim.cables["s2-s3"])
    sim.run(60)
    assert "s2-s3" not in sim.controller.naming.named.cable_of
    assert ask("drain", "s3-s2", "--undo").out == "s2-s3 is in use again.\n"
    assert ask("forget", "s3-s2", "--json").json["forgotten"][0]["name"] == "s2-s3"


def test_the_planner_takes_both_orders_of_parallel_links(fatewise):
    Path("net.yaml").write_text("links: [{ends: [a, b]}, {ends: [a, b]}]")
    Path("log.csv").write_text("link,down,up\nb-a.2,1,2\nb-a,5,6")
    found = fatewise("whatif", "net.yaml", "--history=log.csv", "--fail=b-a.2", "--json").json
    assert found["failed_links"] == ["a-b.2"]


def test_only_a_name_that_is_made_of_its_ends_can_be_reversed():
    ends = {"b-a": ("b", "a"), "a-b": ("a", "b"), "c-d": ("x", "y"), "two": ("x", "y")}
    names = LinkNames(Topology.of(Link(*link) for link in ends.items()))
    assert [names.by_name(name) for name in ("a-b", "b-a")] == ["a-b", "b-a"]
    assert not names.knows("d-c")
    with pytest.raises(Ambiguous):
        names.by_name("y-x")
    assert respelt("sw-2-sw-1.2", ["sw-1-sw-2", "sw-1-sw-2.2"]) == "sw-1-sw-2.2"
    assert respelt("10.0.0.2-10.0.0.1", ["10.0.0.1-10.0.0.2"]) == "10.0.0.1-10.0.0.2"


@pytest.mark.parametrize("topology", [FOURWAYS, "linear,3", "torus,3,3"])
def test_a_lab_names_mininet_s_links_as_a_controller_with_no_topology_does(topology):
    spec = load_spec(topology)
    bridges = {switch.dpid: name for name, switch in spec.topology.switches.items()}
    cables = cables_of(spec)
    assert NamedTopology(bridges, [*cables.values()], None).cable_of == cables


def test_a_lab_takes_what_a_controller_takes():
    spec = load_spec(FOURWAYS)
    typed = "north-east", "east-north", "North-East", "north east", "north <-> east"
    assert {*map(spec.part, typed)} == {"east-north"}
    odd = LabSpec.of(layout("a+1-b b-c b-c", hosts="b c"))
    assert [*choose_cases(odd, ["b-a+1+c-b.2"], 1, 1)] == [("a+1-b", "b-c.2")]


def test_parallel_links_of_a_mininet_file_keep_the_meaning_of_their_names(tmp_path):
    (tmp_path / "mixed.py").write_text(MIXED)
    spec = load_spec(str(tmp_path / "mixed.py"))
    typed = "s2-s1", "s1-s2", "s3-s2", "s3-s2.2"
    assert [spec.interfaces(spec.part(name))["s2"] for name in typed] == [
        f"s2-eth{port}" for port in (1, 2, 3, 4)
    ]
    assert sending_interfaces(spec, "s1-h1.2", "h1") == {"h1/h1-eth1"}
