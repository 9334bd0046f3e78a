"""An OpenFlow 1.3 switch that takes its time over rules, and forwards by those that it has."""

import struct
from collections import deque
from math import inf

from controller_app.network.wiring import Port
from controller_app.openflow import decoder
from controller_app.openflow.dialect import DIALECTS
from controller_app.pipeline import rules
from controller_app.pipeline.crankback import outlet
from controller_app.pipeline.rules import CONTROLLER, IN_PORT, Foreign, Group, Meter, Table
from controller_app.pipeline.tracer import Frame, Tracer
from tests import emulation

DIALECT = DIALECTS[4]
OFP = DIALECT.ofp
RULES = FLOW_MOD, GROUP_MOD, METER_MOD = OFP.OFPT_FLOW_MOD, OFP.OFPT_GROUP_MOD, OFP.OFPT_METER_MOD
_HEADER = struct.Struct("!BBHI")
_VLAN = b"\x81\x00"


class RefusedError(Exception):
    """With the error's type and code."""


class Tables:
    """Rules as the tracer reads them, changed one message at a time."""

    def __init__(self):
        self.flows, self.groups, self.meters = {}, {}, {}
        self.by_table_and_port, self._lists = {}, {}
        self._frozen = None

    @property
    def _decoder(self):
        """A new one for each message, since an id may stand for another group by then."""
        made = decoder.Decoder(DIALECT, b"")
        made._groups = self.groups
        return made

    def frozen(self):
        self._frozen = self._frozen or rules.Tables(
            dict(self.flows), dict.fromkeys(self.groups.values()), dict(self.meters)
        )
        return self._frozen

    def change(self, kind, body, most_flows):
        """With `most_flows` at 0, no flow can be replaced either."""
        self._frozen = None
        if kind == FLOW_MOD:
            return self._change_flow(body, most_flows)
        command, id_ = body[1], int.from_bytes(body[4:8], "big")
        return (self._change_group if kind == GROUP_MOD else self._change_meter)(command, id_, body)

    def _change_flow(self, body, most_flows):
        key, effect = self._decoder._flow(emulation.flow_entry(body))
        if body[17] == OFP.OFPFC_DELETE_STRICT:
            return self._set_flow(key, None)
        if any(isinstance(action, Foreign) for action in effect.actions):
            raise RefusedError(OFP.OFPET_BAD_ACTION, OFP.OFPBAC_BAD_OUT_GROUP)
        if effect.meter and effect.meter not in self.meters:
            raise RefusedError(OFP.OFPET_METER_MOD_FAILED, OFP.OFPMMFC_UNKNOWN_METER)
        if not most_flows or (key not in self.flows and len(self.flows) >= most_flows):
            raise RefusedError(OFP.OFPET_FLOW_MOD_FAILED, OFP.OFPFMFC_TABLE_FULL)
        return self._set_flow(key, effect)

    def _set_flow(self, key, effect):
        listed = self._lists.setdefault(place := (key.table, key.match.in_port), {})
        self.by_table_and_port[place] = listed.items()
        for flows in (self.flows, listed):
            flows.update({key: effect}) if effect else flows.pop(key, None)

    def _change_group(self, command, id_, body):
        if command == OFP.OFPGC_DELETE:
            group = self.groups.get(id_)
            used = any(group in other.chain for other in self.groups.values())
            used = used or any(group in effect.actions for effect in self.flows.values())
            if used and [*self.groups.values()].count(group) == 1:
                raise RefusedError(OFP.OFPET_GROUP_MOD_FAILED, OFP.OFPGMFC_CHAINED_GROUP)
            self.groups.pop(id_, None)
            return
        if id_ in self.groups:
            raise RefusedError(OFP.OFPET_GROUP_MOD_FAILED, OFP.OFPGMFC_GROUP_EXISTS)
        kind, found, _ = decoder._split_group(DIALECT, body)
        buckets = tuple(map(self._decoder._bucket, found))
        if any(isinstance(action, Foreign) for bucket in buckets for action in bucket.actions):
            raise RefusedError(OFP.OFPET_BAD_ACTION, OFP.OFPBAC_BAD_OUT_GROUP)
        self.groups[id_] = Group(kind, buckets)

    def _change_meter(self, command, id_, body):
        if command == OFP.OFPMC_DELETE:
            if any(effect.meter == id_ for effect in self.flows.values()):
                raise RefusedError(OFP.OFPET_METER_MOD_FAILED, OFP.OFPMMFC_INVALID_METER)
            self.meters.pop(id_, None)
        elif (command == OFP.OFPMC_ADD) == (id_ in self.meters):
            raise RefusedError(OFP.OFPET_METER_MOD_FAILED, OFP.OFPMMFC_METER_EXISTS)
        else:
            self.meters[id_] = Meter(*struct.unpack_from("!II", body, 12), body[3] & 2 > 0)


class Switch(emulation.Switch):
    """It has a connection to each of its controllers, and serves each in a thread."""

    def __init__(self, network, dpid, name, random):
        super().__init__(network, dpid, ())
        self.name, self.tables, self.connections, self.running = name, Tables(), [], True
        #: `rule_s` is the time that it takes over one rule.
        self.has_bundles, self.rule_s = True, 0
        self.vlan_limit = network.vlan_limit
        #: Whether it has ever been made to refuse a rule, after which others fail by themselves.
        self.has_refused = False
        self._random, self._scheduler, self._generation = random, network.scheduler, 0
        self._passes, self._tokens, self._asker = {}, {}, None

    @property
    def most_flows(self):
        network = self.network
        return 0 if self.dpid in network.refusing else network.most_flows.get(self.dpid, inf)

    def own_ports(self):
        return sorted(port for port in self.network.ports if port.dpid == self.dpid)

    def describe(self, port):
        network = self.network
        address = struct.pack("!BBHH", 2, network.builds % 256, port.dpid, port.number & 0xFFFF)
        name = self.name if port.number == emulation.LOCAL else network.port_names.get(port, "")
        state = emulation.LINK_DOWN if port in network.down else emulation.LIVE
        fields = port.number, address, name.encode(), state, 1000 * network.speed_mbps
        return struct.pack("!I4x6s2x16s4xI16xI4x", *fields)

    def clear(self):
        self.tables, self.flows, self.groups, self.meters = Tables(), {}, {}, {}
        self._passes, self._generation = {}, 0

    def set_vlan_limit(self, limit):
        self.vlan_limit, self._passes = limit, {}

    def port_changed(self, port, reason):
        self._passes = {}
        self._tell(OFP.OFPT_PORT_STATUS, bytes([reason]) + bytes(7) + self.describe(port))

    def look_up(self, number, frame):
        """Where the frame goes by the rules of this moment, and the meters that it passes."""
        if (found := self._passes.get((number, frame))) is None:
            dead = self.network.down, self.network.deleted
            trace = Tracer(
                {self.dpid: self.tables}, (), vlan_limit=lambda _: self.vlan_limit
            ).trace(frame, Port(self.dpid, number), dead)
            (visit,) = trace.visits
            sent = [
                (number if n == IN_PORT else n, copy)
                for n, copy in visit.sent
                if n != number or n == CONTROLLER
            ]
            meters = [*filter(None, (self.tables.flows[key].meter for key in visit.flows))]
            found = self._passes[number, frame] = sent, meters, visit.dead
        return found

    def receive(self, number, data, hops=0):
        frame, rest = parse(data)
        sent, meters, _ = self.look_up(number, frame)
        for out, copy in sent if all(map(self._meter_passes, meters)) else ():
            written = data if copy.tags == frame.tags else data[:12] + _tags(copy) + rest
            if out == CONTROLLER:
                self.packet_in(Port(self.dpid, number), written)
            else:
                self.network.carry(Port(self.dpid, out), written, hops)

    def send(self, kind, body, xid=0):
        if kind == OFP.OFPT_PACKET_IN:
            self._tell(kind, body)
        else:
            self._asker.answer(_HEADER.pack(4, kind, 8 + len(body), xid) + body)

    def serve(self, connection):
        """Rules wait for the next barrier, and are then applied in any order."""
        self.connections.append(connection)
        waiting, bundle = [], []
        for data in connection.orders():
            for kind, xid, body in _messages(data):
                if connection not in self.connections:
                    return
                self._asker = connection
                if kind == OFP.OFPT_BARRIER_REQUEST:
                    self._apply_in_any_order(connection, waiting)
                    self._asker, waiting = connection, []
                try:
                    self._obey(connection, (kind, xid, body), waiting, bundle)
                except RefusedError as error:
                    self._refuse(kind, xid, body, error)
        if connection in self.connections:
            self._apply_in_any_order(connection, waiting)
            connection.drop()

    def _obey(self, connection, message, waiting, bundle):
        kind, xid, body = message
        if kind == OFP.OFPT_EXPERIMENTER and not self.has_bundles:
            raise RefusedError(OFP.OFPET_BAD_REQUEST, OFP.OFPBRC_BAD_EXPERIMENTER)
        if connection.role == OFP.OFPCR_ROLE_SLAVE and kind in (*RULES, OFP.OFPT_PACKET_OUT, 4):
            raise RefusedError(OFP.OFPET_BAD_REQUEST, OFP.OFPBRC_IS_SLAVE)
        if kind in RULES:
            waiting.append(message)
        elif kind == OFP.OFPT_PACKET_OUT:
            self._send_out(*struct.unpack_from("!4xI12xI", body), body[32:])
        elif kind == OFP.OFPT_ROLE_REQUEST:
            self._take_role(connection, *struct.unpack("!I4xQ", body))
            self.send(kind + 1, body, xid)
        elif kind == OFP.OFPT_EXPERIMENTER:
            self._take_bundle(xid, body, bundle)
        else:
            self._take(kind, xid, body)

    def _send_out(self, in_port, out, frame):
        network = self.network
        if out == OFP.OFPP_TABLE:
            network.released.append((Port(self.dpid, in_port), frame))
            self.receive(in_port, frame)
        elif (port := Port(self.dpid, out)) in network.ports:
            network.sent.append((port, frame))
            network.carry(port, frame)
        else:
            raise RefusedError(OFP.OFPET_BAD_ACTION, OFP.OFPBAC_BAD_OUT_PORT)

    def _take_role(self, connection, role, generation):
        if generation < self._generation:
            raise RefusedError(OFP.OFPET_ROLE_REQUEST_FAILED, OFP.OFPRRFC_STALE)
        for other in self.connections:
            if role == other.role == OFP.OFPCR_ROLE_MASTER:
                other.role = OFP.OFPCR_ROLE_SLAVE
        connection.role, self._generation = role, generation

    def _take_bundle(self, xid, body, bundle):
        if body[4:8] == OFP.ONF_ET_BUNDLE_ADD_MESSAGE.to_bytes(4, "big"):
            bundle += _messages(body[16:])
            return
        changes, bundle[:] = [*bundle], ()
        if body[13] == OFP.ONF_BCT_COMMIT_REQUEST:
            added = sum(change[17] == OFP.OFPFC_ADD for _, _, change in changes)
            if added and len(self.flows) + added > self.most_flows:
                self.has_refused = True
                raise RefusedError(OFP.OFPET_FLOW_MOD_FAILED, OFP.OFPFMFC_TABLE_FULL)
            self.apply(changes)
        self.send(4, body[:13] + bytes([body[13] + 1]) + body[14:], xid)

    def _apply_in_any_order(self, connection, changes):
        self._random.shuffle(changes)
        half = self._random.randint(0, len(changes))
        for some in filter(None, (changes[:half], changes[half:])):
            if self.rule_s:
                self._scheduler.sleep(self.rule_s * len(some))
            if connection in self.connections:
                self._asker = connection
                self.apply(some)

    def apply(self, changes):
        for kind, xid, body in changes:
            try:
                if self._asker.role == OFP.OFPCR_ROLE_SLAVE:
                    raise RefusedError(OFP.OFPET_BAD_REQUEST, OFP.OFPBRC_IS_SLAVE)
                self.tables.change(kind, body, self.most_flows)
            except RefusedError as error:
                self._refuse(kind, xid, body, error)
                fenced = error.args == (OFP.OFPET_BAD_REQUEST, OFP.OFPBRC_IS_SLAVE)
                self.has_refused |= fenced or error.args[0] == OFP.OFPET_FLOW_MOD_FAILED
                if not self.has_refused:
                    self.network.fault(f"{self.name} must refuse a rule: {_name_of(*error.args)}")
            else:
                self._change(kind, body)
        self._passes = {}
        self.network.rules_changed(self)

    def _refuse(self, kind, xid, body, error):
        refused = _HEADER.pack(4, kind, 8 + len(body), xid) + body[:56]
        self.send(OFP.OFPT_ERROR, struct.pack("!HH", *error.args) + refused, xid)

    def _tell(self, kind, body):
        for connection in self.connections:
            if connection.role != OFP.OFPCR_ROLE_SLAVE or kind == OFP.OFPT_PORT_STATUS:
                connection.answer(_HEADER.pack(4, kind, 8 + len(body), 0) + body)

    def _meter_passes(self, id_):
        meter, now = self.tables.meters[id_], self._scheduler.now
        tokens, at = self._tokens.get(id_, (inf, now))
        tokens = min(meter.burst, tokens + (now - at) * meter.rate)
        self._tokens[id_] = tokens - (tokens >= 1), now
        return tokens >= 1 or not meter.of_packets

    def _sent(self, flow):
        if flow[16] not in (Table.PORT, Table.SOURCE, Table.ROUTE, Table.PATH):
            return 0, 0
        network, match = self.network, decoder.read_match(DIALECT, decoder._first(flow[40:])[0])
        if flow[16] == Table.ROUTE:
            return network.wires.routed(self.dpid, match.metadata)
        if flow[16] == Table.PORT:
            is_link = match == rules.Match(match.in_port, vlan_vid=rules.ANY_TAG)
            return network.wires.received(Port(self.dpid, match.in_port)) if is_link else (0, 0)
        if flow[16] == Table.PATH:
            return network.wires.on_path(Port(self.dpid, match.in_port), match.vlan_vid)
        return 0, 0 if match.eth_src in network.quiet_hosts else int(self._scheduler.now * 10)

    def _counted(self, port):
        received, left = self.network.wires.received(port), self.network.wires.left(port)
        return received.packets, left.packets, received.octets, left.octets

    def _entries(self, kind, request):
        if kind == OFP.OFPMP_QUEUE:
            ports = (port for port in self.network.queued if port.dpid == self.dpid)
            return [struct.pack("!II32x", port.number, rules.RESERVED_QUEUE) for port in ports]
        if kind == OFP.OFPMP_GROUP:
            group = self.tables.groups.get(int.from_bytes(request[:4], "big"))
            port = group and Port(self.dpid, getattr(group.buckets[0].actions[-1], "port", 0))
            if port and group == outlet(port.number):
                return [
                    struct.pack("!H2x4s8xQQ8x", 40, request[:4], *self.network.wires.sent(port))
                ]
        if kind == OFP.OFPMP_METER_FEATURES:  # one band, as in Open vSwitch's kernel datapath
            return [struct.pack("!IIIB3x", 1 << 16, 0b10, 0b1111, 1)]
        return super()._entries(kind, request)


class Inbox:
    """What has arrived for a thread that reads it."""

    def __init__(self, scheduler):
        self._messages, self._arrived = deque(), scheduler.Event()

    def put(self, messages):
        self._messages += messages
        self._arrived.set()

    def __iter__(self):
        return iter(self._next, None)

    def _next(self):
        while not self._messages:
            self._arrived.clear()
            self._arrived.wait()
        return self._messages.popleft()


def parse(data):
    """The frame's header as the tracer takes it, and what follows its tags."""
    at, tags = 12, []
    while data[at : at + 2] == _VLAN:
        field = int.from_bytes(data[at + 2 : at + 4], "big")
        tags.append((field & 0xFFF, field >> 13))
        at += 4
    fields = frozenset([("eth_type", 0x86DD)] * (data[at : at + 2] == b"\x86\xdd"))
    return Frame(data[6:12].hex(":"), data[:6].hex(":"), tuple(tags), fields=fields), data[at:]


def _tags(frame):
    return b"".join(_VLAN + (pcp << 13 | vid).to_bytes(2, "big") for vid, pcp in frame.tags)


def _messages(data):
    at = 0
    while at < len(data):
        _, kind, length, xid = _HEADER.unpack_from(data, at)
        yield kind, xid, bytes(data[at + 8 : at + length])
        at += length


def _name_of(kind, code):
    return OFP.ofp_error_code_to_str(kind, code)
