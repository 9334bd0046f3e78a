"""What a switch can do, and whether that is enough."""

import random
import struct
from collections.abc import Iterator
from typing import Any

from controller_app.openflow.channel import Channel
from controller_app.openflow.dialect import GROUP_IDS, HASH_ALL_PORTS
from controller_app.openflow.encoder import Encoder
from controller_app.openflow.framework import OPENFLOW_1_5
from controller_app.pipeline.difference import AddGroup, DeleteGroup
from controller_app.pipeline.rules import METER_IDS, Bucket, Group, GroupType, Output, Table

#: How long a switch's old connection has to show that it is alive, when a new one comes.
RIVAL_S = 1.0
ANSWER_S = 30.0

_SILENT = "it does not answer"
_GROUP_TYPES = sum(1 << kind for kind in GroupType)
#: A switch that has our rules already may refuse a further group so, whatever its kind.
_NO_ROOM = "OFPGMFC_GROUP_EXISTS", "OFPGMFC_OUT_OF_GROUPS", "OFPGMFC_OUT_OF_BUCKETS"


def examine(channel: Channel, tables: int) -> str | None:
    """Note on the channel what the switch has. Returns the reason to refuse it, if any."""
    dialect, ofp = channel.dialect, channel.dialect.ofp
    opened, _ = (channel.ask(dialect.bundle_step(step)) for step in ("OPEN", "DISCARD"))
    answers = [
        channel.ask(channel.request(f"{kind}Stats"))
        for kind in ("GroupFeatures", "MeterFeatures", "Desc")
    ]
    if not channel.ask(channel.request("Barrier")).done.wait(ANSWER_S):
        return _SILENT
    groups, meters, description = (a.body[0] if a.body else None for a in answers)

    channel.has_bundles = not opened.error
    most_meters, abilities, bands = struct.unpack_from("!I4xIB", (meters or b"").ljust(13, b"\0"))
    channel.has_meters = most_meters >= METER_IDS[-1] and bool(abilities & ofp.OFPMF_PKTPS)
    channel.encoder.meters_count = channel.has_meters and bool(abilities & ofp.OFPMF_STATS)
    if description and _is_open_vswitch(description):
        channel.is_open_vswitch = True
        if dialect.version == OPENFLOW_1_5:
            channel.encoder.selection = HASH_ALL_PORTS
        # The kernel's datapath always hashes UDP ports. It shows by its meters, which have one
        # band where those of the userspace datapath have eight.
        channel.spreads_udp = dialect.version == OPENFLOW_1_5 or bands == 1
        channel.heeds_queues = bands <= 1

    if tables < len(Table):
        return f"it has {tables} flow tables, and needs {len(Table)}"
    if groups and groups.capabilities & ofp.OFPGFC_CHAINING and not _GROUP_TYPES & ~groups.types:
        return None
    return _try_groups(channel)


def is_alive(channel: Channel) -> bool:
    return bool(channel.ask(channel.request("Echo")).done.wait(RIVAL_S)) and channel.open


def _try_groups(channel: Channel) -> str | None:
    """Some switches have more than they advertise. What is added is removed again."""
    ports = channel.ask(channel.request("PortDescStats"))
    if not ports.done.wait(ANSWER_S):
        return _SILENT
    trials = [*_trials(min((port.port_no for port in ports.body), default=1))]
    # The switch may have our groups, and a standby may be trying it at the same time.
    ids = GROUP_IDS[random.randrange(len(GROUP_IDS) - len(trials)) :]
    usual, channel.encoder = channel.encoder, Encoder(channel.dialect, ids)
    added, reason = [], None
    for group, lack in trials:
        if not channel.apply([AddGroup(group)]).done.wait(ANSWER_S):
            return _SILENT
        if channel.errors:
            if not channel.errors[0].startswith(_NO_ROOM):
                reason = f"{lack} ({channel.errors[0]})"
            break
        added.append(group)
    if added and not channel.apply([*map(DeleteGroup, added[::-1])]).done.wait(ANSWER_S):
        return _SILENT
    channel.encoder, channel.errors, channel.error_count = usual, [], 0
    return reason


def _trials(port: int) -> Iterator[tuple[Group, str]]:
    """Each kind alone, then chained as in the pipeline; and what a refusal of each means."""

    def group(kind: GroupType, action: Output | Group) -> Group:
        watched = port if kind is GroupType.FAST_FAILOVER else None
        return Group(kind, (Bucket((action,), int(kind is GroupType.SELECT), watched),))

    for kind in GroupType:
        yield group(kind, Output(port)), f"it has no {kind.name.lower().replace('_', '-')} groups"
    failover = group(GroupType.FAST_FAILOVER, group(GroupType.INDIRECT, Output(port)))
    yield failover, "it cannot chain groups"
    for kind in (GroupType.SELECT, GroupType.ALL):
        yield group(kind, failover), "it cannot chain groups three deep"


def _is_open_vswitch(description: Any) -> bool:
    return b"Nicira" in description.mfr_desc or b"Open vSwitch" in description.hw_desc
