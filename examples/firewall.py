"""Blocks telnet, SSH into 10.0.0.2, and all IPv4 from 10.0.0.3 to 10.0.0.1.

Run it with: fatewise run --app firewall.py
"""

import controller_app as fatewise

IPV4, TCP = 0x0800, 6
#: Each is an OpenFlow match.
BLOCKED = [
    {"eth_type": IPV4, "ip_proto": TCP, "tcp_dst": 23},
    {"eth_type": IPV4, "ip_proto": TCP, "tcp_dst": 22, "ipv4_dst": "10.0.0.2"},
    {"eth_type": IPV4, "ipv4_src": "10.0.0.3", "ipv4_dst": "10.0.0.1"},
]
#: At a priority from 2 to 99, this table sees each frame once, where it enters the network.
ENTERING, PRIORITY = 0, 90


class Firewall(fatewise.RyuApp):
    @fatewise.set_ev_cls(fatewise.EventSwitchReady)
    def switch_ready(self, event):
        """It comes again if the switch loses its rules. Adding a flow twice does no harm."""
        datapath, parser = event.datapath, event.datapath.ofproto_parser
        for fields in BLOCKED:
            drop = parser.OFPFlowMod(
                datapath,
                table_id=ENTERING,
                priority=PRIORITY,
                match=parser.OFPMatch(**fields),
                instructions=[],
            )
            datapath.send_msg(drop)
        self.logger.info("firewall: %s %s", event.switch, "is mended" if event.mended else "is set")
