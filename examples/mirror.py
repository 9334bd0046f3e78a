"""Copies all that one host sends and is sent to a port of its switch, and follows it if it moves.

Run it with: MIRROR_MAC=00:00:00:00:00:01 MIRROR_PORT=2 fatewise run --app examples/mirror.py
"""

import os

import controller_app as fatewise

MAC, PORT = os.environ["MIRROR_MAC"].lower(), int(os.environ["MIRROR_PORT"])
#: At a priority from 2 to 99, these tables see each frame once. The next table lets it go on.
ENTERING, LEAVING, PRIORITY = 0, 7, 50


class Mirror(fatewise.RyuApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.datapaths, self.host_switch = {}, None

    @fatewise.set_ev_cls(fatewise.EventSwitchReady)
    def switch_ready(self, event):
        self.datapaths[event.switch] = event.datapath
        self.update(event.switch)

    @fatewise.set_ev_cls(fatewise.EventHostChanged)
    def host_changed(self, event):
        if event.mac == MAC:
            before, self.host_switch = self.host_switch, event.at and event.at[0]
            for switch in self.datapaths.keys() & {before, self.host_switch}:
                self.update(switch)

    def update(self, switch):
        datapath = self.datapaths[switch]
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        command = ofp.OFPFC_ADD if switch == self.host_switch else ofp.OFPFC_DELETE_STRICT
        copy = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(PORT)])
        for table, field in ((ENTERING, "eth_src"), (LEAVING, "eth_dst")):
            flow = {
                "table_id": table,
                "priority": PRIORITY,
                "match": parser.OFPMatch(**{field: MAC}),
            }
            flow |= {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, "command": command}
            then = [copy, parser.OFPInstructionGotoTable(table + 1)]
            datapath.send_msg(parser.OFPFlowMod(datapath, instructions=then, **flow))
