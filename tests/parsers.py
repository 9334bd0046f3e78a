"""Each parser written here, as a function of bytes. It may refuse its input, and nothing else."""

import tempfile
from contextlib import suppress
from pathlib import Path

from controller_app.control.discovery import frames
from controller_app.errors import InputError
from controller_app.formats.options import LogFormat
from controller_app.formats.outages.reader import read_log
from controller_app.formats.topology.detect import load_topology
from controller_app.network.wiring import Port

KEY = b"key"
_FOLDER = tempfile.TemporaryDirectory()
_FILE = Path(_FOLDER.name, "input")


def frame(data):
    frames.source_address(data)
    if frames.is_lldp(data) and (probe := frames.read_probe(data, KEY)):
        assert probe == PROBE  # nothing else can be signed without the key


def log(data):
    _FILE.write_bytes(data)
    for form in (LogFormat(), LogFormat(skip_bad_rows=True, timezone="CET", date_order="dmy")):
        with suppress(InputError):
            history = read_log(_FILE, None, form).history(stable_after_s=10)
            assert all(down < up for ahw in history.values() for down, up in ahw.failed)


def topology(data):
    _FILE.write_bytes(data)
    with suppress(InputError):
        found = load_topology(_FILE)
        assert all(set(link.ends) <= found.switches.keys() for link in found.links.values())
        assert all(link.latency_ms >= 0 for link in found.links.values())


PROBE = frames.Probe(Port(1, 2), 3.0)

#: For each parser, valid inputs to start from.
SAMPLES = {
    frame: [frames.write_probe(PROBE, "02:00:00:00:00:01", KEY), b"\xff" * 6 + b"\2" * 54],
    log: [
        b"link,down,up\na-b,2026-03-01T04:12:09.250+00:00,2026-03-01T05:40:00Z\nb-c,1772338329,\n",
        b'Title\n\nFrom;To;Start date;Start time;End\n"a";b;13/02/2026;04:12;14 Feb 2026 5:00 PM\n',
        b"time\tlink\tstate\n20260301041209\ta\tdown\n20260301051209\ta\tup\n",
        b'[{"link": "a-b", "down": "2026-03-01 04:12 UTC+2", "up": null}]',
        b'{"time": 1772338329, "host": "a", "ifName": "Gi1", "ifOperStatus": 2}\n{"time": 5}\n',
        b"Circuit,Opened,Duration (min)\na-b,2026-03-01,30\nb-a,2026-03-02,1h 5m\n",
        b"Time,Recovery time,Host,Problem\n2026-03-01,,a,Interface e1(x): Link down\n",
        b"Feb 29 04:12:09 a 1: %LINK-3-UPDOWN: Interface Gi0/1, changed state to down\n"
        b"2026-03-01T04:12:09Z b kernel: eth0: Link is Up\n",
        b"a#show log\n<187>3: a: 07: *Mar  1 00:00:41.310 PST: %LINK-3-UPDOWN: Interface Gi0/1.5, "
        b"changed state to up\n<28>1 2026-03-01T04:12:09+01:00 b mib2d 5 SNMP_TRAP_LINK_DOWN - "
        b"ifName xe-0/0/1\nDec 31 23:59:59 CST c craftd[1]: alarm set, ge-0/0/1: Link down\n"
        b"I 09/29/26 10:02:11 00077 ports: port 1 is now off-line\n",
        b'{"data": {"resultType": "matrix", "result": [{"metric": {"__name__": "ifOperStatus", '
        b'"ifOperStatus": "down", "ifName": "e"}, "values": [[60, "1"], [90, "1"], [600, "1"]]}]}}',
        b'{"data": {"resultType": "matrix", "result": [{"metric": {"instance": "a:1", '
        b'"ifName": "e"}, "values": [[1772338329, "2"], [1772338330, "1"]]}]}}',
    ],
    topology: [
        b"version: 1\nrisks: {duct: {probability: 0.1}}\n"
        b"switches:\n  a: &s {dpid: 0x1, position: [4.9, 52.4], host_ports: [9]}\n"
        b"links:\n- {id: x, ends: [a, b], ports: [2, 3], latency_ms: 3.6, risks: [duct]}\n",
        b'{"directed": true, "graph": {"risks": {}}, "nodes": [{"id": 0, "pos": [1, 2]}, '
        b'{"id": 1, "name": "b"}], "links": [{"source": 0, "target": 1, "delay": "5ms"}]}',
        b'graph [\nnode [ id 0 label "a" Latitude 1.5 Longitude 2 ]\nnode [ id 1 ]\n'
        b"edge [ source 0 target 1 dist 30 LinkSpeedRaw 1e9 ]\n]",
        b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="d" for="edge" '
        b'attr.name="latency" attr.type="double"/><graph edgedefault="undirected"><node id="a"/>'
        b'<node id="b"/><edge source="a" target="b"><data key="d">2</data></edge>'
        b"</graph></graphml>",
        b"# from to ms\nNew+York,+NY1 Chicago,+IL2 7\nb;c\n",
        b"2 1\na:1 b:2 3ms\nb:1 c:2\n",
        b"Title\nSide A,Port A,Side B,Port B,RTT (us),Speed,SRLG,ID\nx,e1,y,2,30,1G,d;e,7\n",
        b"h1 h1-eth0:s1-eth1\ns1 lo:  s1-eth1:h1-eth0 s1-eth2:s2-eth1\n",
        b"Label,Device A,Termination A,Device B,Termination B,Status,Length\nk,a,e,p,Front 1,,2 m\n"
        b"k,p,Rear,,C: Termination A,,\n,,C: Termination Z,b,e1,,\n,a,PS1,u,1,Planned,\n,c,e,p,2,,",
        b"topology:\n  groups: {g: {kind: linux, cmd: bond}}\n  nodes: {a: {group: g}, b: , c: }\n"
        b"  links: [{endpoints: [a:1, b:1]}, {endpoints: [a:2, c:1]}, {endpoint: b:2}]\n",
        b'<network><networkStructure><nodes coordinatesType="pixel"><node id="a"><x>1</x><y>2</y>'
        b'</node><node id="b"/></nodes><links><link id="k"><source>a</source><target>b</target>'
        b"</link></links></networkStructure></network>",
        b"NODES (\n a ( 1 2 )\n b ( 3 4 )\n)\nLINKS (\n L ( a b ) 10 0 0 0 ( 1 2 )\n)\n",
        b"topology:\n  nodes: {a: {kind: linux}, b: }\n  links:\n  - endpoints: [a:e1, b:e1]\n",
        b'{"application": {}, "hosts": [], "switches": [{"opts": {"hostname": "a"}}, '
        b'{"opts": {"hostname": "b"}}], "links": [{"src": "a", "dest": "b", "opts": {"bw": 1}}]}',
        b'[{"src": {"dpid": "01", "port_no": "01"}, "dst": {"dpid": "02", "port_no": "01"}}]',
        b'{"links": [{"src": {"device": "a", "port": "1"}, "dst": {"device": "b", "port": "1"}}]}',
    ],
}
