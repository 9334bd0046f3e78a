"""Blocks telnet, SSH into 10.0.0.2, and all IPv4 from 10.0.0.3 to 10.0.0.1.

Run it with: fatewise run --app examples/firewall.py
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
ENTERING, PRIORITY, SPARE = 0, 90, 91


class Firewall(fatewise.RyuApp):
    @fatewise.set_ev_cls(fatewise.EventSwitchReady)
    def switch_ready(self, event):
        """A spare copy blocks while the flows of an earlier list are removed, so it never opens."""
        self.replace(event.datapath, old=PRIORITY, new=SPARE)
        self.replace(event.datapath, old=SPARE, new=PRIORITY)
        self.logger.info("firewall: %s %s", event.switch, "is mended" if event.mended else "is set")

    def replace(self, datapath, old, new):
        """A flow's cookie is its priority. With no instructions, it drops what it matches."""
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        for fields in BLOCKED:
            flow = {"table_id": ENTERING, "priority": new, "match": parser.OFPMatch(**fields)}
            datapath.send_msg(parser.OFPFlowMod(datapath, cookie=new, **flow))
        datapath.send_barrier()
        flows = {"table_id": ENTERING, "cookie": old, "cookie_mask": 2**64 - 1}
        flows |= {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        datapath.send_msg(parser.OFPFlowMod(datapath, command=ofp.OFPFC_DELETE, **flows))
        datapath.send_barrier()
