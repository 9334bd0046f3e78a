"""Switches that speak OpenFlow 1.3 over real sockets, and forward nothing but probes.

They are for scale, where Open vSwitch would take the whole machine. They keep the rules that they
are sent, as bytes, and give them back when asked.
"""

import asyncio
import struct
import time
from collections import Counter

from controller_app.network.wiring import Port
from controller_app.openflow.dialect import ALL_BITS, ANY, COOKIE
from tests.simulation.maps import broadcast_from, cables_of, host_ports_of, mac

LOCAL, LIVE, LINK_DOWN, ROUTE, PATH = 0xFFFFFFFE, 4, 1, 3, 4


def flow_entry(flow_mod, packets=0, octets=0):
    """The flow as it is listed."""
    fields = len(flow_mod) + 8, flow_mod[16], flow_mod[22:24], flow_mod[:8], packets, octets
    return struct.pack("!HB9x2s10x8sQQ", *fields) + flow_mod[40:]


class Network:
    def __init__(self, spec):
        self.cables = cables_of(spec)
        self.far_end = {a: b for cable in self.cables.values() for a, b in cable.hops}
        self.host_ports = list(host_ports_of(spec).values())
        self.down, self.received, self.received_bytes = set(), Counter(), Counter()
        #: Each ingress and egress between which the byte count keeps rising.
        self.traffic = set()
        ports = sorted([*self.far_end, *self.host_ports])
        self.switches = {
            switch.dpid: Switch(self, switch.dpid, [p for p in ports if p.dpid == switch.dpid])
            for switch in spec.topology.switches.values()
        }

    async def connect(self, port):
        loop = asyncio.get_running_loop()
        for switch in self.switches.values():
            await loop.create_connection(lambda switch=switch: switch, "127.0.0.1", port)

    def announce(self, known):
        """Each host that is not known yet sends a broadcast."""
        for number, port in enumerate(self.host_ports, start=1):
            if mac(number) not in known:
                self.switches[port.dpid].packet_in(port, broadcast_from(mac(number)))

    def cut(self, link):
        self.down.update(self.cables[link])
        for port in self.cables[link]:
            switch = self.switches[port.dpid]
            switch.send(12, b"\x02" + bytes(7) + switch.describe(port))


class Switch(asyncio.Protocol):
    def __init__(self, network, dpid, ports):
        self.network, self.dpid, self._ports = network, dpid, ports
        self.flows, self.groups, self.meters = {}, {}, {}
        self._transport = None

    def own_ports(self):
        return self._ports

    def connection_made(self, transport):
        self._transport, self._unread, self._bundle = transport, b"", []
        self.send(0, b"")

    def data_received(self, data):
        data, at = self._unread + data, 0
        while at + 8 <= len(data):
            _, kind, length, xid = struct.unpack_from("!BBHI", data, at)
            if at + length > len(data):
                break
            self._take(kind, xid, data[at + 8 : at + length])
            at += length
        self._unread = data[at:]

    def send(self, kind, body, xid=0):
        if self._transport and not self._transport.is_closing():
            self._transport.write(struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def packet_in(self, port, frame):
        head = struct.pack(
            "!IHBBQHHII4x2x", 2**32 - 1, len(frame), 1, 0, COOKIE, 1, 12, 0x80000004, port[1]
        )
        self.send(10, head + frame)

    def describe(self, port):
        address = struct.pack("!BxHH", 2, self.dpid, port.number & 0xFFFF)
        state = LINK_DOWN if port in self.network.down else LIVE
        fields = port.number, address, b"s%d" % self.dpid, 0, state, 10_000_000  # kbit/s
        return struct.pack("!I4x6s2x16sII16xI4x", *fields)

    def _take(self, kind, xid, body):
        if kind in (14, 15, 29):
            self._change(kind, body)
        elif kind in (2, 20, 24):  # an echo, a barrier or a role
            self.send(kind + 1, body, xid)
        elif kind == 5:
            self.send(6, struct.pack("!QIBB2xII", self.dpid, 0, 254, 0, 0, 0), xid)
        elif kind == 13:
            self._packet_out(Port(self.dpid, int.from_bytes(body[20:24], "big")), body[32:])
        elif kind == 18:
            self._list(body[1], body[8:], xid)
        elif kind == 4:
            self._bundle_message(xid, body)

    def _packet_out(self, port, frame):
        far = self.network.far_end.get(port)
        if far and port not in self.network.down:
            self.network.received[far] += 1
            self.network.received_bytes[far] += len(frame)
            if (switch := self.network.switches[far.dpid]).flows:
                switch.packet_in(far, frame)

    def _bundle_message(self, xid, body):
        if body[4:8] == (2301).to_bytes(4, "big"):
            self._bundle.append((body[17], body[24:]))
            return
        for change in self._bundle if body[13] == 4 else ():  # a commit
            self._change(*change)
        self._bundle = []
        self.send(4, body[:13] + bytes([body[13] + 1]) + body[14:], xid)

    def _change(self, kind, body):
        if kind == 14:
            end = 40 + (int.from_bytes(body[42:44], "big") + 7) // 8 * 8
            rules, key, deleted = (
                self.flows,
                body[16:17] + body[22:24] + body[40:end],
                body[17] == 4,
            )
        else:
            rules, key, deleted = (
                self.groups if kind == 15 else self.meters,
                body[4:8],
                body[1] == 2,
            )
        if deleted:
            rules.pop(key, None)
        else:
            rules[key] = body

    def _list(self, kind, request, xid):
        part = b""
        for entry in self._entries(kind, request):
            if len(part) + len(entry) > 60_000:
                self.send(19, struct.pack("!HH4x", kind, 1) + part, xid)
                part = b""
            part += entry
        self.send(19, struct.pack("!HH4x", kind, 0) + part, xid)

    def _sent(self, flow):
        if flow[16] == PATH:  # no traffic really crosses
            return ALL_BITS, ALL_BITS
        busy = (
            self.network
            and flow[16] == ROUTE
            and (self.dpid, int.from_bytes(flow[48:56], "big")) in self.network.traffic
        )
        return 0, int(1000 * time.monotonic()) if busy else 0

    def _counted(self, port):
        """The frames that have come in and gone out, and their bytes."""
        return self.network.received[port], 0, self.network.received_bytes[port], 0

    def _entries(self, kind, request):
        if kind == 1:
            wanted = (f for f in self.flows.values() if request[0] in (255, f[16]))
            if request[0] and len(match := request[32:]) > 8:  # those of table 0 are all given
                wanted = (flow for flow in wanted if flow.startswith(match, 40))
            return [flow_entry(flow, *self._sent(flow)) for flow in wanted]
        if kind in (7, 10):
            rules = self.groups if kind == 7 else self.meters
            return [len(body).to_bytes(2, "big") + body[2:] for body in rules.values()]
        asked = int.from_bytes(request[:4], "big")
        return {
            0: lambda: [b"Nicira".ljust(1056, b"\0")],
            2: lambda: [struct.pack("!16xI4x", len(self.flows))],
            4: lambda: [
                struct.pack("!I4xQQQQ72x", port.number, *self._counted(port))
                for port in self.own_ports()
                if asked in (ANY, port.number)
            ],
            5: list,
            6: lambda: [struct.pack("!H2x4s32x", 40, request[:4])],
            8: lambda: [struct.pack("!II32x", 0b1111, 0b1111)],
            9: list,
            11: lambda: [struct.pack("!III4x", 1 << 16, 0b10, 0b1111)],
            12: list,
            13: lambda: map(self.describe, [*self.own_ports(), Port(self.dpid, LOCAL)]),
        }[kind]()
