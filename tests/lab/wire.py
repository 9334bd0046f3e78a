"""Sending frames by hand, and watching where they go."""

import csv
import json
import os
import re
import select
import socket
import struct
import time
from collections import Counter
from contextlib import contextmanager

from mininet_topos.emulation.isolation import network_of, run
from mininet_topos.emulation.lab import announce
from mininet_topos.emulation.traffic import send_frames
from mininet_topos.emulation.waiting import wait_for

ETH_P_ALL, EXPERIMENTAL = 3, b"\x88\xb5"
QUIET_S = 0.05


def octets(mac):
    return bytes.fromhex(mac.replace(":", ""))


def marked_frame(source, destination, tag=b"", size=60):
    """A frame with a payload like no other's, and that payload."""
    mark = os.urandom(16)
    return (octets(destination) + octets(source) + tag + EXPERIMENTAL + mark).ljust(
        size, b"."
    ), mark


def send(host, frame):
    send_frames(host, [frame])


class Tap:
    """Sees every frame that a switch sends, to a host or to another switch."""

    def __enter__(self):
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
        self._socket.setsockopt(socket.SOL_SOCKET, 33, 64 << 20)  # SO_RCVBUFFORCE
        self.frames = []
        return self

    def __exit__(self, *_):
        self._socket.close()

    def sent(self, mark, until=lambda interfaces: True, quiet_s=QUIET_S):
        """How often each interface sent the mark: once `until` holds, and the links go quiet."""
        deadline, last_seen = time.monotonic() + 20, time.monotonic()
        seen = Counter(interface for interface, frame in self.frames if mark in frame)
        while not until(seen) or time.monotonic() - last_seen < quiet_s:
            assert time.monotonic() < deadline, f"a storm, or a frame that never came: {seen}"
            while select.select([self._socket], [], [], 0.005)[0] and time.monotonic() < deadline:
                frame, (interface, _, kind, *_) = self._socket.recvfrom(65536)
                if kind == socket.PACKET_OUTGOING and interface != "lo":
                    self.frames.append((interface, frame))
                    if mark in frame:
                        seen[interface] += 1
                        last_seen = time.monotonic()
        return seen


def edge_interface(host):
    return host.defaultIntf().link.intf2.name


def at_hosts(lab, interfaces):
    counts = Counter(interfaces)
    return +Counter({host.name: counts[edge_interface(host)] for host in lab.net.hosts})


def assert_tagged_frame_arrives(source, target, vid, size):
    control = 5 << 13 | vid
    frame, mark = marked_frame(
        source.MAC(), target.MAC(), struct.pack("!HH", 0x8100, control), size
    )
    with network_of(target.pid), socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0x0300) as raw:
        raw.setsockopt(263, 8, 1)  # PACKET_AUXDATA, in which Linux hands over the tag
        raw.settimeout(10)
        send(source, frame)
        data = b""
        while mark not in data:
            data, ((_, _, details),), *_ = raw.recvmsg(2000, 100)
    assert data == frame[:12] + frame[16:]
    assert struct.unpack("IIIHHHH", details)[5] == control


def settle(lab):
    """Wait until Open vSwitch has seen each port's state, and has dropped what it cached before."""

    def noticed():
        listing = run(
            "ovs-vsctl", "--format=json", "--columns=name,link_state", "list", "Interface"
        )
        kernel = {
            i["ifname"]: "LOWER_UP" in i["flags"] for i in json.loads(run("ip", "-j", "link"))
        }
        states = (row for row in json.loads(listing)["data"] if "-eth" in row[0])
        return all((state == "up") == kernel[name] for name, state in states)

    wait_for(noticed, "Open vSwitch to see the ports", every_s=0.005)
    for _ in range(2):
        run("ovs-appctl", "revalidator/wait")


def pings(host, address, *options):
    command = ["ping", "-c1", "-i0.2", "-w10", *options, address]
    return host.pexec(command)[2] == 0


def flowing(stream, packets=100):
    mark = stream.mark()
    wait_for(lambda: stream.arrived_since(mark) >= packets, "the traffic to flow", every_s=0.01)


@contextmanager
def without_loss(lab, *pairs):
    """Streams between these hosts must lose nothing in the block, and get nothing twice."""
    streams = [lab.stream(*pair, rate_pps=300, flows=8) for pair in pairs]
    marks = [stream.mark() for stream in streams]
    yield
    for stream, mark in zip(streams, marks, strict=True):
        flowing(stream, packets=10)
        loss = stream.loss(mark, late_s=5)
        stream.stop()
        assert (loss.lost, loss.duplicated) == (0, 0), f"{stream.source} to {stream.target}"


def loss_within(stream, seconds):
    mark = stream.mark()
    wait_for(lambda: stream.mark() >= mark + seconds * stream.rate_pps, "the packets to be sent")
    loss = stream.loss(mark, mark + seconds * stream.rate_pps)
    return loss.lost / loss.sent


def reserve(lab, source, target, mbps, **more):
    asked = {"source": lab.host(source).IP(), "target": lab.way_to(source, target)[1], "mbps": mbps}
    return lab.controller.client.request("POST", "reservations", asked | more)


def are_held(lab, *made):
    """Whether these are the reservations, as they were made, whatever their meters have counted."""
    counted = dict.fromkeys(("rate_mbps", "dropped_packets"))
    held = lab.controller.get("reservations")["reservations"]
    return [found | counted for found in held] == [found | counted for found in made]


def problems(lab):
    return "\n".join(lab.controller.get("status")["problems"])


def busy_links(lab, stream):
    """The links that the stream crosses."""
    spec = lab.spec

    def counts():
        listing = "ip", "-s", "-j", "link"
        sent = {
            i["ifname"]: i["stats64"]["tx"]["packets"]
            for line in (run(*listing) + run("ip", "-all", "netns", "exec", *listing)).splitlines()
            if line.startswith("[")
            for i in json.loads(line)
        }
        return {k: sum(sent[i] for i in spec.interfaces(k).values()) for k in spec.topology.links}

    before = counts()
    flowing(stream, 200)
    return [link for link, count in counts().items() if count - before[link] >= 100]


def rules(lab):
    """Every flow and group of every switch, with its ids.

    Left out are the flows that copy a host's ARP to the controller. They go when it sends one, and
    the lab may be ready before that, since its first IPv6 frame makes a host known too.
    """
    bridges = map(lab.spec.bridge, lab.spec.topology.switches)
    dumps = (["dump-flows", "--no-stats"], ["dump-groups"])
    return sorted(
        f"{bridge} {line.strip()}"
        for bridge in bridges
        for dump in dumps
        for line in ofctl(*dump, bridge).splitlines()
        if "actions=" in line and not re.search(r"table=1, .*,arp,.*dl_src=.*CONTROLLER", line)
    )


def ofctl(*arguments):
    return run("ovs-ofctl", "-O", "OpenFlow13,OpenFlow15", *arguments)


def links(lab):
    return {link["id"]: link for link in lab.controller.get("links")["links"]}


def direction(lab, link, source):
    return next(way for way in links(lab)[link]["directions"] if way["source"] == source)


def weights(lab, source, target):
    """By the first link of each path."""
    shares = Counter()
    for path in pair(lab, source, target)["paths"]:
        shares[path["links"][0]] += path["weight"]
    return dict(shares)


def assert_no_group_is_left_over(lab):
    for bridge in map(lab.spec.bridge, lab.spec.topology.switches):
        text = ofctl("dump-flows", bridge) + ofctl("dump-groups", bridge)
        assert set(re.findall(r"group_id=(\d+)", text)) == set(re.findall(r"group:(\d+)", text))


def at_rest(lab, **counts):
    """Wait until the controller has converged, and has swept up."""
    lab.controller.wait_until_converged(stale_rules=0, **counts)


def until_addresses_are_known(lab):
    """Until then a host has one more flow. Its first IPv6 frame may have made it known before."""

    def are_known():
        for host in lab.net.hosts:
            announce(host)
        known = {ip for host in lab.controller.get("hosts")["hosts"] for ip in host["addresses"]}
        return known >= {host.IP() for host in lab.net.hosts}

    wait_for(are_known, "the hosts' addresses", every_s=0.2)


def until_all_is_stable(lab):
    wait_for(lambda: all(link["stable"] for link in links(lab).values()), "stable links")
    at_rest(lab)


def outages(lab):
    return list(csv.DictReader(lab.controller.get("history").splitlines()))


def pair(lab, source, target):
    return lab.controller.get("paths", source=source, target=target)["pairs"][0]


def assert_no_complaints(lab):
    assert not re.search("ERROR|Traceback|Warning", lab.controller.log.read_text())
    assert not any("sending OFP" in log.read_text() for log in lab.folder.rglob("ovs-vswitchd.log"))
