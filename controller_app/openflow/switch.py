"""The questions that the controller asks a switch, and its answers as plain values."""

from collections.abc import Callable, Mapping
from typing import Any

from controller_app.availability.timeline import Cause
from controller_app.control.audit.samples import Counters, Flows
from controller_app.control.discovery.frames import holds_probe
from controller_app.control.discovery.links import PortStatus
from controller_app.control.monitor.loss_estimate import Count
from controller_app.control.monitor.measurements import Counts
from controller_app.control.monitor.meters import MeterCount
from controller_app.control.state.installation import SwitchFacts
from controller_app.network.vlans import Host
from controller_app.openflow.channel import Answer, Channel
from controller_app.openflow.counters import (
    counts_by_meter,
    counts_by_port,
    group_count,
    received_by_port,
)
from controller_app.openflow.decoder import (
    Decoder,
    bytes_by_egress,
    bytes_by_flow,
    bytes_by_source,
    read_match,
)
from controller_app.openflow.dialect import ALL_BITS, ANY, COOKIE_OWNER, COOKIE_OWNER_MASK
from controller_app.pipeline.crankback import outlet
from controller_app.pipeline.rules import RESERVED_QUEUE, Table, Tables

#: A switch with an ASIC fetches its counters from it now and then. Open vSwitch is current.
HARDWARE_LAG_S = 2.0
_MATCH_AT = 24  # in a packet-in
_LIMIT = slice(60, 64)  # in a table's features
#: What a port can be set not to do, in the words of `ovs-ofctl mod-port`.
_BARRED = "receive", "forward", "packet-in"


class ConnectedSwitch(Channel):
    """A connected switch. Each `then` is called if and when its answer has come."""

    #: Some switches never set the bit. On those that do, it is what fast failover goes by.
    _reports_liveness = False

    @property
    def facts(self) -> SwitchFacts:
        able = self.spreads_udp, self.has_bundles, self.has_meters
        ovs_host = self.datapath.address[0] if self.is_open_vswitch else None
        return SwitchFacts(self.dialect.name, *able, self.error_count, ovs_host)

    @property
    def counter_lag_s(self) -> float:
        """How far behind its ports' counters may be."""
        return 0.0 if self.is_open_vswitch else HARDWARE_LAG_S

    def is_our_packet_in(self, message: bytes) -> bool:
        """By the cookie of the rule that sent it. Another app's rule for LLDP takes probes too."""
        if message[1] != self.dialect.ofp.OFPT_PACKET_IN:
            return False
        cookie = int.from_bytes(message[16:24], "big")
        ours = cookie & COOKIE_OWNER_MASK == COOKIE_OWNER
        return ours or cookie == ALL_BITS or holds_probe(message)

    def packet_in(self, message: bytes) -> tuple[int, bytes] | None:
        """The in-port and the frame, if it is one. The framework is slow to parse its match."""
        if message[1] != self.dialect.ofp.OFPT_PACKET_IN:
            return None
        end = (
            _MATCH_AT + (int.from_bytes(message[_MATCH_AT + 2 : _MATCH_AT + 4], "big") + 7) // 8 * 8
        )
        return read_match(self.dialect, message[_MATCH_AT:end]).in_port or 0, message[end + 2 :]

    def echo(self, then: Callable[[], object]) -> None:
        self.ask(self.request("Echo"), lambda _: then())

    def list_ports(self, then: Callable[[str, Mapping[int, PortStatus]], object]) -> None:
        """`then` gets the bridge's name, and its ports by number."""
        ofp = self.dialect.ofp

        def listed(answer: Answer) -> None:
            self._reports_liveness |= any(port.state & ofp.OFPPS_LIVE for port in answer.body)
            ports = {p.port_no: self.status(p) for p in answer.body}
            local = b"".join(port.name for port in answer.body if port.port_no == ofp.OFPP_LOCAL)
            then(_printable(local), ports)

        self.ask(self.request("PortDescStats"), listed)

    def status(self, port: Any) -> PortStatus:
        ofp = self.dialect.ofp
        live = port.state & ofp.OFPPS_LIVE
        self._reports_liveness |= bool(live)
        fault = None if live or not self._reports_liveness else Cause.LIVENESS
        # `ip link set down` arrives as an administrative down, and is a failure like any other.
        if port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN:
            fault = Cause.PORT
        places = port, *getattr(port, "properties", ())  # as in OpenFlow 1.3, and as in 1.5
        speed_kbps = max(getattr(place, "curr_speed", 0) for place in places)
        # So it describes an internal port that has been moved to another network namespace.
        hidden = self.is_open_vswitch and port.hw_addr == "00:00:00:00:00:00"
        bits = ofp.OFPPC_NO_RECV, ofp.OFPPC_NO_FWD, ofp.OFPPC_NO_PACKET_IN
        barred = next((w for w, bit in zip(_BARRED, bits, strict=True) if port.config & bit), "")
        name = _printable(port.name)
        return PortStatus(port.hw_addr, fault, speed_kbps / 1000, hidden, name, barred)

    def count_sent(self, ports: list[int], then: Callable[[Counts], object]) -> None:
        """The traffic that was handed to these links. One that no path takes has no group."""
        ids = self.encoder.ids
        answers = {
            port: self.ask(self.request("GroupStats", group_id=ids[outlet(port)]))
            for port in ports
            if outlet(port) in ids
        }

        def answered(_: object) -> None:
            counts = {port: Count() for port in ports if port not in answers}
            found = ((port, group_count(a.body[0])) for port, a in answers.items() if a.body)
            then(counts | {port: count for port, count in found if count})

        self.ask(self.request("Barrier"), answered)

    def count_received(self, then: Callable[[Counts], object], port: int = ANY) -> None:
        request = self.request("PortStats", 0, port)
        self.ask(request, lambda answer: then(received_by_port(self.dialect, answer.body)))

    def list_queued_ports(self, then: Callable[[set[int]], object]) -> None:
        """Those that have the queue for reserved traffic."""

        def listed(answer: Answer) -> None:
            then({found.port_no for found in answer.body if found.queue_id == RESERVED_QUEUE})

        if self.heeds_queues:
            self.ask(self.request("QueueStats", 0, ANY, self.dialect.ofp.OFPQ_ALL), listed)
        else:
            then(set())

    def count_meters(self, then: Callable[[Mapping[int, MeterCount]], object]) -> None:
        if self.encoder.meters_count:
            request = self.request("MeterStats", 0, self.dialect.ofp.OFPM_ALL)
            self.ask(request, lambda answer: then(counts_by_meter(answer.body)))

    def survey(self, then: Callable[[Mapping[int, int]], object]) -> None:
        """The bytes that this ingress has sent to each egress."""
        request = self.dialect.flows_request(Table.ROUTE)
        self.ask(request, lambda answer: then(bytes_by_egress(self.dialect, answer.body)))

    def count_hosts(self, then: Callable[[Mapping[tuple[int, Host], int]], object]) -> None:
        """The bytes that each of its hosts has sent."""
        request = self.dialect.flows_request(Table.SOURCE)
        self.ask(request, lambda answer: then(bytes_by_source(self.dialect, answer.body)))

    def sample(self, flows: list[Flows], then: Callable[[Counters], object]) -> None:
        """The counts of all its ports, and of these flows."""
        dialect, ports = self.dialect, self.ask(self.request("PortStats", 0, ANY))
        listings = [self.ask(dialect.flows_request(*some)) for some in flows]

        def answered(_: object) -> None:
            entries = (entry for listing in listings for entry in listing.body)
            then(Counters(counts_by_port(dialect, ports.body), bytes_by_flow(dialect, entries)))

        self.ask(self.request("Barrier"), answered)

    def count_flows(self, then: Callable[[int, int], object]) -> None:
        """`then` gets how many are ours, and how many are not."""
        count, ours = self.dialect.flow_count, self.ask(self.dialect.count_request(only_ours=True))

        def answered(every: Answer) -> None:
            if ours.body and every.body:
                then(own := count(ours.body[0]), count(every.body[0]) - own)

        self.ask(self.dialect.count_request(only_ours=False), answered)

    def list_table_limits(self, then: Callable[[dict[int, int]], object]) -> Answer:
        """The most flows that each table takes, where the switch says."""

        def listed(answer: Answer) -> None:
            limits = ((entry[2], int.from_bytes(entry[_LIMIT], "big")) for entry in answer.body)
            then({table: limit for table, limit in limits if limit})

        return self.ask(self.request("TableFeaturesStats", 0), listed)

    def list_rules(self) -> list[Answer]:
        """Of the flows, the groups and any meters."""
        requests = [self.dialect.all_flows_request(), self.request("GroupDescStats")]
        requests += [self.dialect.meters_request()] * self.has_meters
        return [*map(self.ask, requests)]

    def rules_unless(self, believed: Tables | None, *listings: list[Any]) -> Tables | None:
        """Our rules in the listings, unless they are as believed. Their groups keep their ids."""
        flows, groups, meters = [*listings, []][:3]
        decoder = Decoder(self.dialect, self.encoder.selection)
        found = decoder.tables(flows, groups, meters)
        if found == believed and decoder.ids == self.encoder.ids:
            return None
        self.encoder.adopt(decoder.ids)
        return found


def _printable(name: bytes) -> str:
    return "".join(filter(str.isprintable, name.decode(errors="replace")))
