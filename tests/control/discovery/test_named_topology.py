from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.network.topology import Link, Switch, Topology
from controller_app.network.wiring import Cable, Port

CABLES = [Cable(Port(1, 1), Port(2, 4)), Cable(Port(1, 2), Port(2, 3))]


def test_a_name_comes_from_the_file_else_the_bridge_else_the_dpid():
    file = Topology({"ams": Switch("ams", dpid=1)}, {})
    named = NamedTopology({1: "s1", 2: "s2", 3: "br0", 4: "br0", 5: ""}, [], file)
    assert list(named.name_of.values()) == ["ams", "s2", *(f"{dpid:016x}" for dpid in (3, 4, 5))]


def test_a_declared_link_matches_by_its_ports_either_way_round():
    file = Topology.of([Link("north", ("s2", "s1"), ports=(3, 2), latency_ms=7, risks=("duct",))])
    named = NamedTopology({1: "s1", 2: "s2"}, CABLES, file)
    assert [named.link_of[cable] for cable in CABLES] == ["s1-s2", "north"]
    assert named.topology.links["north"].latency_ms == 7
    assert named.topology.risk_groups == {"duct": {"north"}}
