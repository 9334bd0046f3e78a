"""Asking a switch what has crossed its links."""

from collections.abc import Callable, Mapping

from controller_app.control.monitor.measurements import Counters
from controller_app.openflow.channel import Answer, Channel
from controller_app.openflow.decoder import bytes_by_egress, packets_by_port
from controller_app.openflow.dialect import ANY, TAGGED
from controller_app.pipeline.crankback import outlet
from controller_app.pipeline.rules import Table


def poll(
    channel: Channel, ports: list[int], then: Callable[[Mapping[int, Counters]], object]
) -> None:
    """A request for each link and two more, however many paths there are."""
    dialect, ids = channel.dialect, channel.encoder.ids
    outlets = {
        port: channel.ask(channel.request("GroupStats", group_id=ids[outlet(port)]))
        for port in ports
        if outlet(port) in ids
    }
    tagged = dialect.parser.OFPMatch(vlan_vid=(TAGGED, TAGGED))
    flows = channel.ask(dialect.flows_request(channel.datapath, table_id=Table.PORT, match=tagged))

    def answered(last: Answer) -> None:
        if any(a.error or not a.done.is_set() for a in (*outlets.values(), flows, last)):
            return
        offered = {port: a.body[0].packet_count for port, a in outlets.items() if a.body}
        arrived = packets_by_port(dialect, flows.body)
        then(
            {
                n: Counters(offered.get(n, 0), arrived[n], found.rx_packets, found.rx_bytes)
                for found in last.body
                if (n := found.port_no) in arrived
            }
        )

    channel.ask(channel.request("PortStats", 0, ANY), answered)


def survey(channel: Channel, then: Callable[[Mapping[int, int]], object]) -> None:
    """The bytes that this ingress has sent to each egress."""
    request = channel.dialect.flows_request(channel.datapath, table_id=Table.ROUTE)
    channel.ask(request, lambda answer: then(bytes_by_egress(channel.dialect, answer.body)))


def count_frames(channel: Channel, port: int, then: Callable[[int], object]) -> None:
    request = channel.request("PortStats", 0, port)
    channel.ask(request, lambda answer: answer.body and then(answer.body[0].rx_packets))
