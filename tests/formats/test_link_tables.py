"""One network, as people and other tools write it."""

import io
import json
import zipfile

import openpyxl
import pytest

from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.topology.detect import load_topology

#: Ends, ports, milliseconds and Mbit/s.
LINKS = [("Oslo", "Bergen", 1, 4, 2.5, 10_000), ("Bergen", "Bodø", 2, 7, 0.25, 400)]


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_topology(tmp_path / name, LogFormat(**options))

    return read


def table(head, row):
    def line(a, b, p, q, ms, mbps):
        return row.format(
            a=a, b=b, p=p, q=q, ms=ms, us=ms * 1000, km=ms * 200, mbps=mbps, gbps=mbps / 1000
        )

    return "\n".join([head, *(line(*link) for link in LINKS)]).lstrip()


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


SHEET = [["Backbone"], [], ["A End", "Z End", "Port A", "Port Z", "Delay (ms)", "Mbps"], *LINKS]
BOTH_WAYS = "{a},{p},{b},{q},{ms},{mbps}\n{b},{q},{a},{p},{ms},{mbps}"
FULL = {
    "units in headings": table("from,to,Latency (µs),speedGbps", "{a},{b},{us},{gbps}"),
    "units in cells": table("Node 1\tNode 2\tbw\tdelay", "{a}\t{b}\t{gbps}G\t{us} us"),
    "another order": table("Capacity|Notes|Dst|Src|Length km", "{mbps} Mbit/s|x|{b}|{a}|{km}"),
    "decimal commas": table("Site A;Site B;Latency;Gbit/s", "{a};{b};{ms};{gbps}").replace(
        ".", ","
    ),
    "spaces": table("# source target capacity latency", "{a}  {b} {mbps} {ms}  # leased"),
    "round trips": table("a,z,RTT,bw", "{a},{b},{ms}e0,{mbps}")
    .replace("2.5e", "5e")
    .replace("0.25e", "0.5e"),
    "neighbours": table("Device,Local Port,Neighbor,Remote Port,Delay,Speed", BOTH_WAYS),
    "the better column": table("Site A,Router A,Site B,Router B,ms,bw", "x,{a},y,{b},{ms},{mbps}"),
    "ports in the ends": table("a,b,latency,bw", "{a}:{p},{b}:{q},{ms},{mbps}"),
    "a workbook": workbook(About=[["Who to ask", "the NOC"]], Links=SHEET),
}


@pytest.mark.parametrize("form", FULL)
def test_each_table_gives_the_same_links(read, caplog, form):
    found = [(*k.ends, k.latency_ms, k.capacity_mbps) for k in read(FULL[form]).links.values()]
    assert found == [
        (a, b, pytest.approx(ms), pytest.approx(mbps)) for a, b, _, _, ms, mbps in LINKS
    ]
    assert not caplog.messages


def test_ports_and_interfaces_tell_two_cables_from_one_that_is_listed_twice(read):
    rows = "device_a,if_a,device_b,if_b,SRLG\nx,Et1,y,Et1,duct\ny,Et1,x,Et1,duct\n"
    rows += "y,Et2,x,Et2,a;b\nx,3,z,1,"
    assert [(k.interfaces, k.ports, k.risks) for k in read(rows).links.values()] == [
        (("Et1", "Et1"), None, ("duct",)),
        (("Et2", "Et2"), None, ("a", "b")),
        (None, (3, 1), ()),
    ]


@pytest.mark.parametrize(
    ("content", "links"),
    [
        ("switch1,switch2\nswitch3,switch4", ["switch1-switch2", "switch3-switch4"]),
        ("a b\nb c", ["a-b", "b-c"]),
        ("p,q\nb,z\nleft,right\nr1,r2", ["p-q", "b-z", "left-right", "r1-r2"]),
        ("a,b,2\nc,d,3", ["a-b", "c-d"]),
        ("Router A,Router B\nleft,right", ["left-right"]),
        ("Den Haag,Ede\nEde,De Bilt", ["Den Haag-Ede", "Ede-De Bilt"]),
        ('"Den Haag" Ede 2\nEde Urk 1,5 ms', ["Den Haag-Ede", "Ede-Urk"]),
        ("3\n7 8\n8 9", ["7-8", "8-9"]),
        ("of:1 of:2\nof:3 of:4", ["of:1-of:2", "of:3-of:4"]),
        ("r1-eth1 r2-eth1\nr2-eth2 r3-eth1", ["r1-r2", "r2-r3"]),
        ("1 2 1\n2 3 1\n3 1 1", ["1-2", "2-3", "3-1"]),
    ],
)
def test_a_list_s_first_line_and_its_names_are_taken_for_what_they_are(read, content, links):
    assert [*read(content, "net.txt").links] == links


def test_columns_can_be_named_or_turned_off(read, caplog):
    columns = {"a": "Von", "b": "Nach", "latency": "Laufzeit"}
    assert read("Von;Nach;Laufzeit\nx;y;3", columns=columns).links["x-y"].latency_ms == 3
    weighed = "source,target,weight\nx,y,3"
    assert read(weighed, columns={"latency": ""}).links["x-y"].latency_ms == 1
    assert not caplog.messages
    assert read(weighed).links["x-y"].latency_ms == 3  # as in the first release
    assert '"weight" is taken for the latency' in caplog.text


def test_what_looks_like_a_figure_and_is_ignored_is_warned_of(read, caplog):
    read("from,to,Contracted bandwidth,Shares a duct with\nx,y,10,z")
    edge = {"source": 1, "target": 2, "capacity": 10**9, "max_delay": 4}
    found = read(json.dumps({"nodes": [{"id": 1}, {"id": 2}], "edges": [edge]}), "net.json")
    assert found.links["1-2"].capacity_mbps is None
    warned = [message.rpartition(" ")[2] for message in caplog.messages]
    assert warned == ["capacity.", "risks.", "latency.", "capacity."]


def ryu_end(dpid, port):
    return {"dpid": f"{dpid:016x}", "port_no": f"{port:08x}", "name": f"sw{dpid}-eth{port}"}


def onos_end(dpid, port):
    return {"device": f"of:{dpid:016x}", "port": f"[eth{port}]({port})"}


#: Two cables between switches 1 and 26, by their dpids and ports.
ARCS = [way for ends in (((1, 10), (26, 1)), ((1, 11), (26, 2))) for way in (ends, ends[::-1])]
TOOLS = {
    "ryu.json": json.dumps([{"src": ryu_end(*a), "dst": ryu_end(*b)} for a, b in ARCS]),
    "onos.json": json.dumps(
        {"links": [{"src": onos_end(*a), "dst": onos_end(*b)} for a, b in ARCS]}
    ),
    "links.txt": "pc-eth0<->sw1-eth1 (OK OK)\nsw1-eth10<->sw26-eth1 (OK OK)\nsw1-eth11<->sw26-eth2",
    "net.txt": "mininet> net\npc pc-eth0:sw1-eth1\n"
    "sw1 lo:  sw1-eth1:pc-eth0 sw1-eth10:sw26-eth1 sw1-eth11:sw26-eth2\n"
    "sw26 lo:  sw26-eth1:sw1-eth10 sw26-eth2:sw1-eth11\nc0",
}


@pytest.mark.parametrize("name", TOOLS)
def test_a_tool_s_list_gives_each_cable_once_with_its_ports(read, name):
    found = read(TOOLS[name], name)
    assert len(found.switches) == 2
    assert [link.ports for link in found.links.values()] == [(10, 1), (11, 2)]
    assert [s.dpid for s in found.switches.values()] == ([1, 26] if "json" in name else [None] * 2)


def test_containerlab_s_hosts_are_left_out(read):
    found = read(
        "name: x\ntopology:\n  defaults: {kind: linux}\n"
        "  nodes: {r1: {kind: ceos}, r2: {image: frrouting/frr}, pc: {image: alpine}}\n  links:\n"
        "  - endpoints: [r1:eth1, pc:eth1]\n  - endpoints: [r1:eth9, host:x]\n"
        "  - {type: veth, endpoints: [{node: r1, interface: eth2}, {node: r2, interface: eth1}]}",
        "x.clab.yml",
    )
    assert {k.ends: k.interfaces for k in found.links.values()} == {("r1", "r2"): ("eth2", "eth1")}


def test_miniedit_and_both_of_sndlib_s_forms(read):
    def nodes(*names):
        return [{"opts": {"hostname": name}} for name in names]

    links = [{"src": "x", "dest": "y", "opts": {"bw": 40}}, {"src": "h", "dest": "x", "opts": {}}]
    drawn = {"application": {}, "hosts": nodes("h"), "switches": nodes("x", "y"), "links": links}
    native = "NODES (\n x ( 0 0 )\n y ( 0 1.8 )\n)\nLINKS (\n L ( x y ) 40.0 0 0 0 ( 1 2 )\n)"
    xml = (
        '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes><node id="x"/>'
        '<node id="y"/></nodes><links><link id="L"><source>x</source><target>y</target>'
        "<preInstalledModule><capacity>40</capacity></preInstalledModule></link></links>"
        "</networkStructure></network>"
    )
    for content in (json.dumps(drawn), native, xml):
        (link,) = read(content, "net").links.values()
        assert (link.ends, link.capacity_mbps) == (("x", "y"), 40)
        assert link.latency_ms == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(("more", "count"), [({}, 1), ({"multigraph": True}, 2)])
def test_a_graph_that_lists_every_link_both_ways_has_each_once(read, more, count):
    edges = [{"source": a, "target": b, "srlg": 7, "bandwidth_gbps": 2} for a, b in ("xy", "yx")]
    found = read(
        json.dumps({"nodes": [{"id": "x"}, {"id": "y"}], "links": edges, **more}), "n.json"
    )
    assert [(k.risks, k.capacity_mbps) for k in found.links.values()] == [(("7",), 2000)] * count


def inflated():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 41_000_000)
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,latency\nx,y,soon", 'row 2: the latency "soon" is not a number'),
        ('a,b,capacity\nx,y,"10,000"', "row 2: .* decimal comma or a thousands one"),
        ("a;b;capacity\nx;y;1.000", "row 2: is the point in the capacity"),
        (",x,2\n,y,3", "line 1: expected"),
        ("a,b,capacity\nx,y,5 MB/s", "row 2: .* known unit"),
        ("a,b,speed\nx,y,1000000000", "row 2: is the capacity .* unit in the heading"),
        ("from,to,Delay,Latency\nx,y,1,2", "could be the latency column. Choose, as in: --column"),
        ("from,to\nx,y\nz,", "row 3: a link needs both of its ends"),
        (",p,q,r\np,0,1,1\nq,1,0,0\nr,1,0,0", "adjacency matrix"),
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0", "adjacency matrix"),
        ("graph net {\n a -- b\n}", "a Graphviz file"),
        ("vlans: {}\ndps:\n  s1: {}", "a Faucet configuration"),
        ("link,down,up\na-b,1,2", "this is an outage log"),
        ('[{"src": {"dpid": "1"}}]', "looks like Ryu's links, but is not: it lacks 'dst'"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "an old Excel"),
        (b"\x1f\x8b\x08\x00", "gzip"),
        (FULL["a workbook"][:900], "damaged workbook"),
        (
            workbook(North=SHEET, South=SHEET),
            '"North", "South" could be meant. Choose with --sheet',
        ),
        (inflated(), "unpacks to more than the limit of 40 MB"),
        ("graph [\n" + "edge [\n" * 100_001, "more than the limit of 100,000 links"),
    ],
    ids=lambda value: str(value)[:25] if isinstance(value, str) else "bytes",
)
def test_what_cannot_safely_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match=f"net.csv.*{message}"):
        read(content)


def test_check_says_what_it_used_and_ignored(fatewise, tmp_path):
    (tmp_path / "net.xlsx").write_bytes(workbook(North=SHEET, South=SHEET[:4]))
    (tmp_path / "net.csv").write_text("Link,From,To,Delay us,Owner\nL,x,y,30,me")
    assert fatewise("check", "net.xlsx", "--sheet=south", "--json").json["links"] == 1
    assert fatewise("check", "net.csv", "--json").json["notes"] == [
        *("read as a table of links", 'a: "From"', 'b: "To"', 'id: "Link"'),
        *('latency: "Delay us", in us unless a cell says', 'ignored: "Owner"'),
    ]
