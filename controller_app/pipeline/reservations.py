"""The rules of reserved traffic.

A *tunnel* is a one-way primary path and its backup, with tags of their own. Reservations with the
same paths share one. The primary cranks back like any other path. A tunnel's last path does not:
its frames enter the safety net where they are stuck, and are ordinary traffic from there on. Until
then they take the queue for reserved traffic at each port that has it.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from controller_app.pipeline.caches import cached
from controller_app.pipeline.crankback import URGENT, failover, on_path, outlet
from controller_app.pipeline.fabric import Reserved, Tunnel
from controller_app.pipeline.fields import NONE_TRIED, returning
from controller_app.pipeline.meters import through_meter
from controller_app.pipeline.rules import (
    IN_PORT,
    RESERVED_QUEUE,
    Action,
    Bucket,
    Effect,
    Flow,
    FlowKey,
    Group,
    GroupType,
    Match,
    Meter,
    Output,
    PushVlan,
    SetPcp,
    SetQueue,
    SetVid,
    Table,
)
from controller_app.pipeline.safety_net import NetEntry, or_into_net
from controller_app.pipeline.tags import TaggedPath

IPV4, IPV6 = 0x0800, 0x86DD
_TCP, UDP, _SCTP = 6, 17, 132
_PORT_FIELDS = {_TCP: "tcp_dst", UDP: "udp_dst", _SCTP: "sctp_dst"}


class Queued(NamedTuple):
    """A switch's ports that have the queue for reserved traffic, and whether a host's is one."""

    ports: frozenset[int]
    to_hosts: bool

    def out(self, port: int, in_port: int | None, *changes: Action) -> Bucket:
        queue = (SetQueue(RESERVED_QUEUE),) * (port in self.ports)
        leaving = Output(IN_PORT) if port == in_port else outlet(port)
        return Bucket((*changes, *queue, leaving), watch_port=port)

    def delivery(self, *changes: Action) -> Effect:
        return Effect((*changes, *(SetQueue(RESERVED_QUEUE),) * self.to_hosts), goto=Table.EGRESS)


def meter_of(reserved: Reserved) -> Meter:
    return Meter(reserved.kbps, reserved.burst_kbit, of_packets=False)


@cached
def entrance(
    reserved: Reserved, meter: int | None, net: NetEntry | None, queued: Queued
) -> Mapping[FlowKey, Effect]:
    """A reservation for a port comes before one for its protocol, and that before one for all."""
    effect = queued.delivery()
    if reserved.tunnel.primary.hops:
        starts = [_start(path, None, queued) for path in reserved.tunnel.paths]
        effect = Effect((PushVlan(), *_first_live(starts, None, net).actions))
    effect = through_meter(meter, effect)
    hosts = Match(eth_src=reserved.source, eth_dst=reserved.target, vlan_vid=reserved.vlan)
    if reserved.protocol is None:
        return {FlowKey(Table.DESTINATION, URGENT, hosts): effect}
    port = [(_PORT_FIELDS[reserved.protocol], reserved.port)] if reserved.port else []
    fields = ((("eth_type", ip), ("ip_proto", reserved.protocol), *port) for ip in (IPV4, IPV6))
    priority = URGENT + 1 + len(port)
    return {FlowKey(Table.DESTINATION, priority, hosts._replace(other=f)): effect for f in fields}


@cached
def tunnel_flows(
    tunnel: Tunnel,
    dpid: int,
    net: NetEntry | None,
    queued: Queued,
    leaving_path: tuple[Action, ...],
) -> Mapping[FlowKey, Effect]:
    flows = dict(flow for path in tunnel.paths for flow in _along(tunnel, path, dpid, net, queued))
    for tag, hops in tunnel.paths:
        if (end := hops[-1].enters).dpid == dpid:
            flows[on_path(end.number, tag)] = queued.delivery(*leaving_path)
    return flows


def _along(
    tunnel: Tunnel, path: TaggedPath, dpid: int, net: NetEntry | None, queued: Queued
) -> Iterator[Flow]:
    tag, hops = path
    backup = tunnel.backup if path is tunnel.primary else None
    for (_, (at, entry)), ((_, exit_), _) in pairwise(hops):
        if at == dpid and backup:
            back = queued.out(entry, entry, SetPcp(returning(NONE_TRIED)))
            yield on_path(entry, tag), _first_live([queued.out(exit_, entry), back], entry, None)
            yield on_path(exit_, tag), Effect(queued.out(entry, exit_).actions)
        elif at == dpid:
            yield on_path(entry, tag), _first_live([queued.out(exit_, entry)], entry, net)
    if (start := hops[0].leaves).dpid == dpid and backup:
        second = _start(backup, start.number, queued)
        yield on_path(start.number, tag), _first_live([second], start.number, net)


def _start(path: TaggedPath, in_port: int | None, queued: Queued) -> Bucket:
    return queued.out(path.hops[0].leaves.number, in_port, SetVid(path.tag), SetPcp(NONE_TRIED))


def _first_live(buckets: list[Bucket], in_port: int | None, net: NetEntry | None) -> Effect:
    taken = {bucket.watch_port for bucket in buckets}
    if last := [a for a in or_into_net([], net, in_port) if a[0][0] not in taken]:
        buckets = [*buckets, *failover(last, in_port).buckets]
    if len(buckets) < 2:
        return Effect(buckets[0].actions)
    return Effect((Group(GroupType.FAST_FAILOVER, tuple(buckets)),))
