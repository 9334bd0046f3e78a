"""Somebody else's app, written for os-ken. The tests also turn it into one for Ryu.

It has a rule of its own, sends one that is refused, asks for listings, and logs all that it hears.
"""

import time

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls

from controller_app import EventLinkState

REPLIES = [
    getattr(ofp_event, f"EventOFP{kind}")
    for kind in ("FlowStatsReply", "PortStatsReply", "BarrierReply", "ErrorMsg")
]


class Neighbour(OSKenApp):
    def __init__(self, *arguments, **contexts):
        super().__init__(*arguments, **contexts)
        self.asked = set()

    def send(self, message):
        message.datapath.send_msg(message)
        self.asked.add((message.datapath.id, message.xid))

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        switch, ofp, parser = event.datapath, event.datapath.ofproto, event.datapath.ofproto_parser
        match = parser.OFPMatch(eth_type=0x88B5)
        for action in (parser.OFPActionOutput(ofp.OFPP_CONTROLLER), parser.OFPActionGroup(404)):
            steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [action])]
            self.send(parser.OFPFlowMod(switch, priority=999, match=match, instructions=steps))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def frame(self, event):
        if event.msg.cookie:
            self.logger.info("neighbour: foreign frame")
        else:
            self.logger.info("neighbour: frame %s", event.msg.data[14:30].hex())
            switch = event.msg.datapath
            self.send(switch.ofproto_parser.OFPFlowStatsRequest(switch))

    @set_ev_cls(REPLIES, MAIN_DISPATCHER)
    def reply(self, event):
        message = event.msg
        whose = "own" if (message.datapath.id, message.xid) in self.asked else "foreign"
        cookies = sorted({f"{flow.cookie:x}" for flow in getattr(message, "body", ())})
        self.logger.info("neighbour: %s %s %s", whose, type(message).__name__, cookies)

    @set_ev_cls(EventLinkState)
    def link_changed(self, event):
        if event.state == "down":
            self.logger.info("neighbour: asleep")
            time.sleep(3600)
