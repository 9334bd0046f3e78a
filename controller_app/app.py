"""The Ryu app: a thin shell that turns OpenFlow events into calls, and orders into messages."""

from typing import Any

from controller_app.control.controller import Controller, Orders
from controller_app.control.discovery import PortStatus
from controller_app.network.wiring import Port
from controller_app.openflow import clock
from controller_app.openflow.channel import Channel
from controller_app.openflow.framework import OPENFLOW_1_3, App, events, handler

CONNECTED, GONE = handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER


class Fatewise(App):
    OFP_VERSIONS = (OPENFLOW_1_3,)

    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self.controller = controller
        self.channels: dict[int, Channel] = {}

    def carry_out(self, orders: Orders) -> None:
        for port in orders.probes:
            frame = self.controller.probe(port, clock.now())
            self.channels[port.dpid].send_frame(port.number, frame)
        for dpid in {port.dpid for port in orders.probes}:
            self.channels[dpid].send_echo(clock.now())
        for port, frame in orders.frames:
            if port.dpid in self.channels:
                self.channels[port.dpid].resubmit(port.number, frame)

    @handler.set_ev_cls(events.EventOFPStateChange, CONNECTED)
    def switch_connected(self, event: Any) -> None:
        datapath = event.datapath
        if old := self.channels.get(datapath.id):
            old.close()  # the switch came back before its old connection timed out
        self.channels[datapath.id] = Channel(datapath)
        ofp = datapath.ofproto
        ports = {n: _status(ofp, port) for n, port in datapath.ports.items() if n <= ofp.OFPP_MAX}
        local = datapath.ports.get(ofp.OFPP_LOCAL)
        name = (
            "".join(filter(str.isprintable, local.name.decode(errors="replace"))) if local else ""
        )
        self.controller.switch_connected(datapath.id, name, ports, clock.now())

    @handler.set_ev_cls(events.EventOFPStateChange, GONE)
    def switch_left(self, event: Any) -> None:
        if channel := self._channel(event.datapath):
            self.channels.pop(channel.dpid).close()
            self.controller.switch_left(channel.dpid, clock.now())

    @handler.set_ev_cls(events.EventOFPPortStatus, CONNECTED)
    def port_changed(self, event: Any) -> None:
        message, ofp = event.msg, event.msg.datapath.ofproto
        if (channel := self._channel(message.datapath)) and message.desc.port_no <= ofp.OFPP_MAX:
            status = None if message.reason == ofp.OFPPR_DELETE else _status(ofp, message.desc)
            port = Port(channel.dpid, message.desc.port_no)
            self.controller.port_changed(port, status, clock.now())

    @handler.set_ev_cls(events.EventOFPPacketIn, CONNECTED)
    def frame_received(self, event: Any) -> None:
        message = event.msg
        if channel := self._channel(message.datapath):
            port = Port(channel.dpid, message.match["in_port"])
            self.controller.frame_received(port, bytes(message.data), clock.now())

    @handler.set_ev_cls(events.EventOFPEchoReply, CONNECTED)
    def echo_answered(self, event: Any) -> None:
        channel = self._channel(event.msg.datapath)
        if channel and (sent_at := channel.echo_time(event.msg)):
            self.controller.echo_answered(channel.dpid, sent_at, clock.now())

    @handler.set_ev_cls(
        [
            events.EventOFPBarrierReply,
            events.EventOFPFlowStatsReply,
            events.EventOFPGroupDescStatsReply,
        ],
        CONNECTED,
    )
    def reply_received(self, event: Any) -> None:
        if channel := self._channel(event.msg.datapath):
            channel.take_reply(event.msg)

    @handler.set_ev_cls(events.EventOFPErrorMsg, CONNECTED)
    def error_received(self, event: Any) -> None:
        if channel := self._channel(event.msg.datapath):
            channel.take_error(event.msg)

    def _channel(self, datapath: Any) -> Channel | None:
        """None for an event that is left over from an earlier connection."""
        channel = self.channels.get(datapath.id)
        return channel if channel and channel.datapath is datapath else None


def _status(ofp: Any, port: Any) -> PortStatus:
    # `ip link set down` arrives as an administrative down, and is a failure like any other.
    down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
    return PortStatus(port.hw_addr, not down)
