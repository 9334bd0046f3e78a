"""The rules of reserved traffic.

A *tunnel* is a one-way primary path and its backup, with tags of their own. Reservations with the
same paths share one. The primary cranks back like any other path. A tunnel's last path does not:
its frames enter the safety net where they are stuck, and are ordinary traffic from there on.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import (
    URGENT,
    Attempt,
    failover,
    first_of,
    on_path,
    onward,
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
from controller_app.pipeline.safety_net import NetEntry, or_into_net
from controller_app.pipeline.tags import TaggedPath

IPV4, IPV6 = 0x0800, 0x86DD
_TCP, UDP, _SCTP = 6, 17, 132
_PORT_FIELDS = {_TCP: "tcp_dst", UDP: "udp_dst", _SCTP: "sctp_dst"}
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


@cached
def entrance(
    reserved: Reserved, meter: int | None, net: NetEntry | None
) -> Mapping[FlowKey, Effect]:
    """A reservation for a port comes before one for its protocol, and that before one for all."""
    effect = Effect(meter=meter, goto=Table.DELIVER)
    if reserved.tunnel.primary.hops:
        attempts = or_into_net([*map(_start, reserved.tunnel.paths)], net)
        effect = Effect((PushVlan(), failover(attempts)), meter=meter)
    hosts = Match(eth_src=reserved.source, eth_dst=reserved.target)
    if reserved.protocol is None:
        return {FlowKey(Table.DESTINATION, URGENT, hosts): effect}
    port = [(_PORT_FIELDS[reserved.protocol], reserved.port)] if reserved.port else []
    fields = ((("eth_type", ip), ("ip_proto", reserved.protocol), *port) for ip in (IPV4, IPV6))
    priority = URGENT + 1 + len(port)
    return {FlowKey(Table.DESTINATION, priority, hosts._replace(other=f)): effect for f in fields}


@cached
def tunnel_flows(tunnel: Tunnel, dpid: int, net: NetEntry | None) -> Mapping[FlowKey, Effect]:
    return dict(flow for at, flow in _everywhere(tunnel, net) if at == dpid)


def _everywhere(tunnel: Tunnel, net: NetEntry | None) -> Iterator[tuple[int, Flow]]:
    for path in tunnel.paths:
        tag, hops = path
        for (_, entry), (exit_, _) in pairwise(hops):
            if path is tunnel.paths[-1]:
                ahead = or_into_net([((exit_.number, tag), 0)], net, entry.number)
                yield entry.dpid, (on_path(entry.number, tag), first_of(ahead, entry.number))
                continue
            for one, other in ((entry.number, exit_.number), (exit_.number, entry.number)):
                for flow in (onward(one, tag, other), *turn(one, other, 0)):
                    yield entry.dpid, flow
        end = hops[-1].enters
        yield end.dpid, (on_path(end.number, tag), Effect((PopVlan(),), goto=Table.DELIVER))
    if tunnel.backup:
        start = tunnel.primary.hops[0].leaves
        returned = on_path(start.number, tunnel.primary.tag)
        rest = or_into_net([_start(tunnel.backup)], net, start.number)
        yield start.dpid, (returned, first_of(rest, start.number))


def _start(path: TaggedPath) -> Attempt:
    return (path.hops[0].leaves.number, path.tag), 0
