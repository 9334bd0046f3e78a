"""The Ryu app: a thin shell that turns OpenFlow events into calls."""

from typing import Any
from weakref import WeakKeyDictionary

from controller_app.daemon.switches import Switches
from controller_app.network.wiring import Port
from controller_app.openflow import clock
from controller_app.openflow.framework import PROTOCOLS, App, events, handler

GREETED, CONNECTED = handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER
GONE = handler.DEAD_DISPATCHER

_LISTINGS = "Desc PortDesc Port Flow FlowDesc Aggregate Group GroupDesc GroupFeatures"
_REPLIES = [
    *(events.EventOFPEchoReply, events.EventOFPBarrierReply, events.EventOFPRoleReply),
    *(events.EventOFPBundleCtrlMsg, events.EventONFBundleCtrlMsg),
    *(
        getattr(events, f"EventOFP{listing}StatsReply")
        for listing in (*_LISTINGS.split(), "MeterConfig", "MeterDesc", "MeterFeatures")
    ),
]


class Fatewise(App):
    OFP_VERSIONS = tuple(PROTOCOLS)

    def __init__(self, switches: Switches) -> None:
        super().__init__()
        self.switches = switches
        self._tables: WeakKeyDictionary[Any, int] = WeakKeyDictionary()

    @handler.set_ev_cls(events.EventOFPSwitchFeatures, GREETED)
    def features_received(self, event: Any) -> None:
        self._tables[event.msg.datapath] = event.msg.n_tables

    @handler.set_ev_cls(events.EventOFPStateChange, CONNECTED)
    def switch_connected(self, event: Any) -> None:
        self.switches.arrive(event.datapath, self._tables[event.datapath])

    @handler.set_ev_cls(events.EventOFPStateChange, GONE)
    def switch_left(self, event: Any) -> None:
        self.switches.leave(event.datapath)

    @handler.set_ev_cls(events.EventOFPPortStatus, CONNECTED)
    def port_changed(self, event: Any) -> None:
        message = event.msg
        removed = message.reason == message.datapath.ofproto.OFPPR_DELETE
        self.switches.port_changed(message.datapath, message.desc, removed)

    @handler.set_ev_cls(events.EventOFPPacketIn, CONNECTED)
    def frame_received(self, event: Any) -> None:
        message = event.msg
        if controller := self.switches.controller_of(message.datapath):
            port = Port(message.datapath.id, message.match["in_port"])
            controller.frame_received(port, bytes(message.data), clock.now())

    @handler.set_ev_cls(_REPLIES, CONNECTED)
    def reply_received(self, event: Any) -> None:
        if channel := self.switches.switch(event.msg.datapath):
            channel.take_reply(event.msg)

    @handler.set_ev_cls(events.EventOFPErrorMsg, CONNECTED)
    def error_received(self, event: Any) -> None:
        self.switches.error_received(event.msg)
