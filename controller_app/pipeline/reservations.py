"""The rules of reserved traffic.

A *tunnel* is a one-way primary path and its backup, with tags of their own. Reservations with the
same paths share one. The primary cranks back like any other path. A tunnel's last path does not:
its frames have nowhere left to go, and on their way back they would take bandwidth that others
hold.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise

from controller_app.pipeline.crankback import (
    CACHED,
    URGENT,
    Attempt,
    failover,
    on_path,
    onward,
    outlet,
    send,
    turn,
)
from controller_app.pipeline.fabric import Reserved, Tunnel
from controller_app.pipeline.rules import (
    Effect,
    Flow,
    FlowKey,
    Match,
    Meter,
    PopVlan,
    PushVlan,
    Table,
)
from controller_app.pipeline.tags import TaggedPath

IPV4, IPV6 = 0x0800, 0x86DD
_TCP, _UDP, _SCTP = 6, 17, 132
_PORT_FIELDS = {_TCP: "tcp_dst", _UDP: "udp_dst", _SCTP: "sctp_dst"}
#: A meter lets this much time at its rate through at once, and two full frames more.
BURST_S, _FRAMES_KBIT = 0.1, 26
#: TCP that empties the bucket loses a whole window, and is silent until its timeout of over 0.2 s.
#: The bucket must save up all of that, and hold a packet that is not yet segmented.
TCP_BURST_S, _UNSEGMENTED_KBIT = 0.25, 525


def meter_of(reserved: Reserved) -> Meter:
    """A burst fills the queues that others share, so only what may be TCP gets the large one."""
    burst_kbit = reserved.kbps * BURST_S
    if reserved.protocol in (None, _TCP):
        burst_kbit = max(reserved.kbps * TCP_BURST_S, _UNSEGMENTED_KBIT)
    return Meter(reserved.kbps, round(burst_kbit) + _FRAMES_KBIT, of_packets=False)


@lru_cache(maxsize=CACHED)
def entrance(reserved: Reserved, meter: int | None) -> Mapping[FlowKey, Effect]:
    """A reservation for a port comes before one for its protocol, and that before one for all."""
    effect = Effect(meter=meter, goto=Table.DELIVER)
    if reserved.tunnel.primary.hops:
        effect = Effect((PushVlan(), failover([*map(_start, reserved.tunnel.paths)])), meter=meter)
    hosts = Match(eth_src=reserved.source, eth_dst=reserved.target)
    if reserved.protocol is None:
        return {FlowKey(Table.DESTINATION, URGENT, hosts): effect}
    port = [(_PORT_FIELDS[reserved.protocol], reserved.port)] if reserved.port else []
    fields = ((("eth_type", ip), ("ip_proto", reserved.protocol), *port) for ip in (IPV4, IPV6))
    priority = URGENT + 1 + len(port)
    return {FlowKey(Table.DESTINATION, priority, hosts._replace(other=f)): effect for f in fields}


@lru_cache(maxsize=CACHED)
def tunnel_flows(tunnel: Tunnel, dpid: int) -> Mapping[FlowKey, Effect]:
    return dict(flow for at, flow in _everywhere(tunnel) if at == dpid)


def _everywhere(tunnel: Tunnel) -> Iterator[tuple[int, Flow]]:
    for path in tunnel.paths:
        tag, hops = path
        for (_, entry), (exit_, _) in pairwise(hops):
            if path is tunnel.paths[-1]:
                yield entry.dpid, (on_path(entry.number, tag), Effect((outlet(exit_.number),)))
                continue
            for one, other in ((entry.number, exit_.number), (exit_.number, entry.number)):
                for flow in (onward(one, tag, other), *turn(one, other, 0)):
                    yield entry.dpid, flow
        end = hops[-1].enters
        yield end.dpid, (on_path(end.number, tag), Effect((PopVlan(),), goto=Table.DELIVER))
    if tunnel.backup:
        start = tunnel.primary.hops[0].leaves
        returned = on_path(start.number, tunnel.primary.tag)
        yield start.dpid, (returned, Effect(send(_start(tunnel.backup), start.number)))


def _start(path: TaggedPath) -> Attempt:
    return (path.hops[0].leaves.number, path.tag), 0
