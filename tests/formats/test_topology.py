import json

import networkx as nx
import pytest

from controller_app.errors import InputError
from controller_app.formats.topology.detect import load_topology
from controller_app.formats.topology.native import to_data
from controller_app.network.vlans import PortVlans
from controller_app.network.wiring import LOCAL
from controller_app.planning.summary import topology_lines, topology_summary

NATIVE = """\
version: 1
risks:
  rhine-duct: {probability: 4e-4}
switches:
  ams: {dpid: 0x1f, domain: west, position: [4.9, 52.4]}
  NO: {position: [10.75, 59.91]}
links:
  - {id: ams-fra, ends: [ams, fra], ports: [2, 3], latency_ms: 3.6, risks: [rhine-duct]}
  - ends: [ams, NO]
  - ends: [fra, 7]
  - ends: [fra, 7]
"""


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_topology(tmp_path / name)

    return read


def test_the_native_form(read):
    topology = read(NATIVE)
    assert list(topology.switches) == ["ams", "NO", "fra", "7"]
    assert topology.switches["ams"].dpid == 31
    assert topology.risks == {"rhine-duct": 0.0004}
    latencies = {link.id: link.latency_ms for link in topology.links.values()}
    assert latencies == pytest.approx(
        {"ams-fra": 3.6, "ams-NO": 910 / 200, "fra-7": 1, "fra-7.2": 1}, rel=0.01
    )
    assert to_data(read(json.dumps(to_data(topology)), "net.json")) == to_data(topology)


def test_a_bridge_s_own_port_can_be_a_host_port(read):
    topology = read("switches: {a: {host_ports: [1, LOCAL]}, b: {host_ports: [local]}}\nlinks: []")
    again = read(json.dumps(to_data(topology)), "net.json")
    assert [s.host_ports for s in again.switches.values()] == [(1, 0xFFFFFFFE), (0xFFFFFFFE,)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_windows_encodings_and_line_ends(read, encoding):
    assert read(NATIVE.replace("\n", "\r\n").encode(encoding)) == read(NATIVE)


WRITERS = {
    "net.graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "net.gml": lambda graph: "\n".join(nx.generate_gml(graph)).replace("multigraph 1", ""),
    "net.json": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "net.txt": lambda graph: "\n".join(nx.generate_edgelist(graph, data=["latency_ms"])),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("directed", [False, True])
def test_graph_files_keep_parallel_links_and_drop_self_loops(read, caplog, name, directed):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([("a", "b", 2.0), ("a", "b", 3.0), ("b", "c", 4.0)], "latency_ms")
    graph.add_edge("c", "c", latency_ms=1.0)
    topology = read(WRITERS[name](graph.to_directed() if directed else graph), name)
    assert {k.id: k.latency_ms for k in topology.links.values()} == {"a-b": 2, "a-b.2": 3, "b-c": 4}
    assert 'dropped a link from "c" to itself' in caplog.text


def test_repeated_labels_stay_separate_switches(read):
    nodes = 'node [id 0 label "X"] node [id 1 label "X"] node [id 2 label "X.2"]'
    assert list(read(f"graph [ {nodes} ]", "net.gml").switches) == ["X", "X.3", "X.2"]


def test_a_topohub_name():
    topology = load_topology("topozoo/Geant2012")
    assert (len(topology.switches), len(topology.links)) == (37, 58)
    assert topology.links["NL-BE"].latency_ms == pytest.approx(173.53 / 200)
    with pytest.raises(InputError, match='Did you mean "topozoo/Geant2012"'):
        load_topology("topozoo/geant2012x")


def test_the_zoo_and_rocketfuel(real_data):
    for file in (real_data / "topology-zoo").glob("*.gml"):
        gml, graphml, text = (
            *map(load_topology, (file, file.with_suffix(".graphml"))),
            file.read_text(),
        )
        assert (gml.switches, gml.links) == (graphml.switches, graphml.links)
        assert len(gml.switches) == text.count("node [")
        assert len(gml.links) == text.count("edge [") - 2 * (file.stem == "Interoute")
    sprint = load_topology(real_data / "rocketfuel" / "1239-latencies.intra")
    assert (len(sprint.switches), len(sprint.links)) == (315, 972)


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("n.yaml", "", "n.yaml: the file is empty"),
        ("n.yaml", "links:\n - ends: [a]", r"line 2, links\[0\].ends\[1\]: this is required"),
        ("n.yaml", "links:\n - end: [a, b]", r"line 2, links\[0\].end: there is no such key"),
        ("n.yaml", "links: [{ends: [a, b], latency_ms: -1}]", "latency_ms: .* or equal to 0"),
        ("n.yaml", "links: [{ends: [a, b], latency_ms: nan}]", "latency_ms: .* finite"),
        ("n.yaml", "links: [{ends: [a, b], id: x}, {ends: [a, b], id: x}]", '"x" is used twice'),
        ("n.yaml", "risks: {duct: }\nlinks: [{ends: [a, b], risks: [duc]}]", 'mean "duct"'),
        ("n.yaml", "switches: {a: {dpid: 1}, b: {dpid: 1}}\nlinks: []", "dpid 1 is used twice"),
        ("n.yaml", "switches: {a: {host_ports: [eth0]}}\nlinks: []", "number, or LOCAL"),
        ("n.yaml", "links: [{ends: [a, b], ports: [LOCAL, 1]}]", r"ports\[0\]"),
        ("n.yaml", "links: []\nlinks: []", 'line 2: the key "links" appears twice'),
        ("n.yaml", "version: 2\nwires: []", "this release reads version 1"),
        ("n.yaml", 'links: [{ends: ["a\\e", b]}]', "control characters"),
        ("n.yaml", "links: [\n", "line 2: bad YAML"),
        ("n.yaml", "links: " + "[" * 60 + "]" * 60, "nested more than 50 deep"),
        ("n.yaml", BOMB, "more than the limit of 2,000,000 values"),
        ("n.yaml", b"links:\n- ends: [K\xf6ln, b]", "line 2: byte 0xf6 is not UTF-8"),
        ("n.json", "[" * 100_000, "nested more than 50 deep"),
        ("n.json", '{"links": [}', "line 1: bad JSON"),
        (
            "n.json",
            '{"nodes": [], "edges": [{"source": 1, "target": 2}]}',
            'no node has the id "1"',
        ),
        ("n.gml", "graph [\n node [ [ ] ]", "bad GML: .* on line 2"),
        ("n.gml", "graph [ " + "a [ " * 5000, "nested more than"),
        ("n.graphml", "<graphml><graph>", "bad GraphML: .* line 1"),
        ("n.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entity declarations"),
        ("n.txt", "a b 1\nb c fast", 'line 2: expected "FROM TO"'),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_names_the_place_and_the_cause(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(content, name)


def with_ports(ports, more=""):
    return f"switches:\n  s1:\n    ports: {{{ports}}}\n{more}"


def test_ports_have_vlans_by_number_or_name_and_need_no_links(read):
    ports = "1: {native_vlan: 10}, local: {tagged_vlans: 7}, "
    topology = read(with_ports(ports + 'eth3: {native_vlan: 21, tagged_vlans: [5, "20-22"]}'))
    assert topology.switches["s1"].ports == (
        (1, PortVlans(10)),
        (LOCAL, PortVlans(None, frozenset({7}))),
        ("eth3", PortVlans(21, frozenset({5, 20, 22}))),
    )
    assert read(json.dumps(to_data(topology)), "net.json").switches == topology.switches
    assert topology_lines(topology_summary(topology))[1:] == [
        "VLANs: 5, 7, 10, 20-22",
        "VLANs with only one port: 5, 7, 10, 20-22",
    ]


@pytest.mark.parametrize(
    ("ports", "more", "message"),
    [
        (
            "1: {native_vlan: 4095}",
            "",
            "line 3, switches.s1.ports.1.native_vlan: expected one VLAN",
        ),
        ("1: {native_vlan: 0}", "", "from 1 to 4094; found '0'"),
        ("1: {native_vlan: 10-20}", "", "expected one VLAN id"),
        ("1: {native_vlan: office}", "", "expected one VLAN id"),
        ("1: {tagged_vlans: [29-20]}", "", "or a range such as"),
        ("1: {tagged_vlans: [[10]]}", "", "or a range such as"),
        ("1: {tagged_vlans: []}", "", "a port needs native_vlan, tagged_vlans or both"),
        ("1: {vlan: 10}", "", "ports.1.vlan: there is no such key"),
        ("1: 10", "", "expected keys and values"),
        ("0: {native_vlan: 10}", "", "a port's number is from 1"),
        ("1-4: {native_vlan: 10}", "", "ports have no ranges"),
        ("a-name-of-16-byt: {native_vlan: 10}", "", "up to 15 letters"),
        ("1: {native_vlan: 10}, 01: {native_vlan: 20}", "", 'port 1 of "s1" is used twice'),
        ("1: {native_vlan: 10}", "links: [{ends: [s1, s2], ports: [1, 1]}]", "used twice"),
        ("e0: {native_vlan: 10}", "links: [{ends: [s1, s2], interfaces: [e0, e0]}]", "used twice"),
    ],
)
def test_a_bad_port_or_vlan_is_refused_with_its_place(read, ports, more, message):
    with pytest.raises(InputError, match=message):
        read(with_ports(ports, more))
