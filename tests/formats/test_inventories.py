"""Invented files of NetBox, containerlab, SNDlib and Mininet, and the links that each must give."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_app.errors import InputError
from controller_app.formats import notes
from controller_app.formats.topology.detect import load_topology

EXPORT = "Device A,Termination A,Device B,Termination B,Status,Type,Length"
IMPORT = "side_a_device,side_a_name,side_a_type,side_b_device,side_b_name,side_b_type"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("inventories") / "net"

    def read(*lines):
        file.write_text("\n".join(lines))
        return load_topology(file)

    return read


def cables(topology):
    ends = (zip(k.ends, k.interfaces or k.ports, strict=True) for k in topology.links.values())
    return sorted(" ".join(sorted(f"{at}:{port}" for at, port in each)) for each in ends)


@pytest.mark.parametrize(
    ("front", "rear"),
    [
        ("Front {}", "Rear {}"),
        ("Port {:02}", "Rear Port {}"),
        ("FP{}", "RP{}"),
        ("{}F", "{}R"),
        ("{} (front)", "{} (back)"),
        ("{}", "{}"),
    ],
)
@settings(max_examples=25)
@given(data=st.data())
def test_links_through_panels_are_found_in_any_order(read, front, rear, data):
    rows, right = [], []
    for n in range(1, 4):
        end = f"a,e{n}"
        for hop in range(data.draw(st.integers(0, 2))):
            rows += [(end, f"x{hop},{front.format(n)}")]
            rows += [(f"x{hop},{rear.format(n)}", f"y{hop},{rear.format(n + 9)}")]
            end = f"y{hop},{front.format(n + 9)}"
        rows.append((end, f"b{n},e0"))
        right.append(f"a:e{n} b{n}:e0")
    lines = [",".join(data.draw(st.permutations(row))) for row in data.draw(st.permutations(rows))]
    with notes.accounting("") as account:
        assert cables(read(EXPORT, *lines)) == right
    assert (account.used, account.ignored) == (len(rows), {})


def test_a_trunk_keeps_each_link_s_position_and_is_their_shared_risk(read, caplog):
    ends = ("a,e1", "x,1"), ("a,e2", "x,2"), ("b,e1", "y,2"), ("c,e1", "y,1"), ("d,e1", "x,3")
    rows = [f"{one},dcim.interface,{other},dcim.frontport" for one, other in ends]
    found = read(IMPORT, *rows, "x,MPO,dcim.rearport,y,MPO,dcim.rearport")
    assert cables(found) == ["a:e1 c:e1", "a:e2 b:e1"]
    assert [link.risks for link in found.links.values()] == [("x:MPO-y:MPO",)] * 2
    assert "no way on was found. Such as row 6: d e1 to x 3" in caplog.text


def test_a_path_adds_up_its_lengths_but_a_circuit_s_is_unknown(read):
    found = read(
        EXPORT,
        *('a,e1 (uplink),x,"Front 2,Front 1",,,3280.84 Feet', "x,Rear 1,b,e1,,,39 km"),
        *("a,e2,,W-1: Termination A,,,2 m", ",W-1: Termination Z,x,Front 3,,,2 m"),
        *("x,Rear 3,c,e1,,,2 m", "c,e2,,ISP-9: Termination A,,,2 m"),
    )
    assert cables(found) == ["a:e1 b:e1", "a:e2 c:e1"]
    latencies = {link.id: link.latency_ms for link in found.links.values()}
    assert latencies == {"a-b": pytest.approx(0.2), "W-1": 1}


@pytest.mark.parametrize(
    ("rows", "reason", "doubtful"),
    [
        (["a,e2,c,e1,decommissioning"], '"Decommissioning"', False),
        (["a,e2,x,Front 1", "x,Rear 1,c,e1,Planned"], '"Planned"', False),
        (["a,PS1,c,7"], "power", False),
        ([",Feed A,c,Input"], "power", False),
        (["a,0,c,7,Connected,Power"], "power", False),
        (["a,con0,x,Front 1", "x,Rear 1,c,Port 3"], "console", False),
        (["a,e2,,"], "no device", True),
        (["a,e2,,Termination A: Oslo"], "no circuit's name", True),
        (['a,e2,"c,d","e1,e1"'], "several devices", True),
        (["a,e2,x,Front 1"], "patch panel", True),
        (["x,Rear 1,y,Rear 1", "x,Front 1,y,Front 1"], "no device's cable", False),
    ],
)
def test_what_is_no_link_is_counted(read, rows, reason, doubtful):
    with notes.accounting("") as account:
        assert cables(read(EXPORT, "a,Serial0/0,b,dc1", *rows)) == ["a:Serial0/0 b:dc1"]
    (ignored,) = account.ignored.values()
    assert reason in ignored.reason
    assert (account.used, ignored.count, ignored.doubtful) == (1, len(rows), doubtful)


@pytest.mark.parametrize(
    ("row", "warning"),
    [("a,e1,b,e1,Staging", "status"), ("a,mgmt0,b,e1", "management"), ("a,e1,pp-1,3", "panels")],
)
def test_what_may_be_no_link_is_kept_with_a_warning(read, caplog, row, warning):
    assert len(read(EXPORT, row).links) == 1
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Termination A,Termination B,Site A,Site B", "e1,e1,Oslo,Bergen"], "All Data"),
        (["Side A,Termination A,Side B,Termination B", "e1,e1,e2,e2"], "All Data"),
        (
            ["termination_a_type,termination_a_id,termination_b_id", "dcim.interface,1,2"],
            "All Data",
        ),
        (["a,b,length,length_unit", "x,y,3,"], "row 2: the length 3 has no unit"),
        (["a,a port,b,b port", "x,1,y,1", "x,1,z,1"], 'port 1 of "x" is used twice'),
        ([EXPORT, "a,PSU1,b,1"], r"none of its rows is a link.\s+ignored 1 row: a power cable"),
        (["NODES (", "a", ")", "LINKS (", "k ( a a ) 0"], "ends before"),
        (["topology:", " nodes: {a: }", " links: [{endpoints: [a:e1]}]"], "line 3.*two ends"),
    ],
)
def test_what_cannot_be_read_is_refused(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


@pytest.mark.parametrize(
    "lines",
    [
        ("Device,Port,Device,Port,Type,Link type", "a,e1,b,e2,x,y"),
        ("Remote Device,Interface,Local Device,Interface", "b,e2,a,e1"),
        ("Termination A,Termination B", "a:e1,b:e2", "c:e1,c2:e1"),
        (
            "from|from port|to|to port|from type|to type",
            "-- | -- | -- | --",
            "a|e1|b|e2|PowerSwitch|x",
        ),
    ],
)
def test_each_port_goes_to_its_own_end(read, lines):
    assert cables(read(*lines))[0] == "a:e1 b:e2"


@pytest.mark.parametrize(
    ("node", "is_switch", "is_guess"),
    [
        ("{group: routers}", True, False),
        ("{group: routers, image: alpine, exec: [ip link add bond0 type bond]}", False, False),
        ("{<<: [*plain, {image: frr}], sysctls: {net.ipv4.ip_forward: 1}}", True, False),
        ("{kind: '${KIND:=linux}', binds: ['d:/etc/frr/daemons']}", True, False),
        ("{kind: keysight_ixia-c-one}", False, False),
        ("{kind: bridge}", True, False),
        ("{kind: linux}", False, True),
        ("{kind: generic_vm, group: spine}", True, True),
    ],
)
def test_a_lab_s_node_with_two_links(read, caplog, node, is_switch, is_guess):
    found = read(
        "topology:",
        "  defaults: {kind: ceos}",
        "  kinds: {linux: &plain {kind: linux, image: alpine}}",
        "  groups: {routers: {kind: linux, image: frrouting/frr}}",
        f"  nodes: {{a: , b: , n: {node}}}",
        "  links: [{endpoints: [a:e1, n:e1]}, {endpoints: [n:e2, b:e1]}]",
    )
    assert ("n" in found.switches, bool(caplog.messages)) == (is_switch, is_guess)


def test_a_line_card_is_its_chassis_and_a_lone_end_is_counted(read):
    with notes.accounting("") as account:
        found = read(
            "topology:\n  nodes: {a: , a-1: {network-mode: 'container:a'}, b: }\n  links:",
            "  - endpoints: [a-1:e1, b:e1]\n  - endpoints: [b:e2, macvlan:eth0]",
            "  - {type: vxlan, endpoint: {node: b, interface: e3}}",
        )
    assert (cables(found), [*found.switches]) == (["a:e1 b:e1"], ["a", "b"])
    assert [each.count for each in account.ignored.values()] == [1, 1]


def test_sndlib_keeps_opposite_links_unless_all_have_one_and_pixels_give_no_latency(read, caplog):
    links = ["k ( a b ) 0", "l ( b a ) 0", "m ( b c ) 0"]
    found = read("NODES (", "a ( 1 2 )", "b ( 30 40 )", "c ( 500 9 )", ")", "LINKS (", *links, ")")
    assert [link.latency_ms for link in found.links.values()] == [1, 1, 1]
    assert "a-b is listed both ways" in caplog.text


def test_mininet_s_nodes_may_name_their_interfaces_freely(read, caplog):
    found = read(
        "*** Adding links: (h1, s1) (s1, s2)",
        *("web eth0:s1-eth1", "r0 r0-eth1:s1-eth2 r0-eth2:s2-eth1"),
        *("s1 lo:  s1-eth1:eth0 s1-eth2:r0-eth1 east:west", "s2 lo:  s2-eth1:r0-eth2 west:east"),
        *("east<->west (OK OK)", "north<->south (OK OK)"),
    )
    assert cables(found) == ["s1:east s2:west"]
    assert "no switches: r0" in caplog.text and "line 7: north to south" in caplog.text


def test_what_spreadsheets_do_to_cells(read, caplog):
    found = read(
        "From,From port,To,To port,Length (m),Comments,Tags",
        'a,1.0,b,2.0,8\xa0000,"one, two, three\nand four",',
        "A,2,b,3,1,,",
    )
    assert (found.links["a-b"].ports, found.links["a-b"].latency_ms) == ((1, 2), 0.04)
    assert '"a" and "A" look alike' in caplog.text
    with pytest.raises(InputError, match=r"row 2: is the point in 8\.000 m"):
        read("From;To;Length (m)", "a;b;8.000")
    with pytest.raises(InputError, match="row 2: a quotation mark is not closed"):
        read("From,To,Note,Tag", 'a,b,"x,', 'b,c,y",')
