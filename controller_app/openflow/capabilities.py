"""What a switch can do, and whether that is enough."""

import struct
from typing import Any

from controller_app.openflow.channel import Channel
from controller_app.openflow.dialect import HASH_ALL_PORTS
from controller_app.openflow.framework import OPENFLOW_1_5
from controller_app.pipeline.rules import METER_IDS, GroupType, Table

#: How long a switch's old connection has to show that it is alive, when a new one comes.
RIVAL_S = 1.0
ANSWER_S = 30.0


def examine(channel: Channel, tables: int) -> str | None:
    """Note on the channel what the switch has. Returns the reason to refuse it, if any."""
    dialect = channel.dialect
    opened, _ = (
        channel.ask(dialect.bundle_step(channel.datapath, step)) for step in ("OPEN", "DISCARD")
    )
    answers = [
        channel.ask(channel.request(f"{kind}Stats"))
        for kind in ("GroupFeatures", "MeterFeatures", "Desc")
    ]
    if not channel.ask(channel.request("Barrier")).done.wait(ANSWER_S):
        return "it does not answer"
    groups, meters, description = (a.body[0] if a.body else None for a in answers)

    channel.has_bundles = not opened.error
    most_meters, abilities = struct.unpack_from("!I4xI", (meters or b"").ljust(12, b"\0"))
    channel.has_meters = most_meters >= METER_IDS[-1] and bool(abilities & dialect.ofp.OFPMF_PKTPS)
    if dialect.version == OPENFLOW_1_5 and description and _is_open_vswitch(description):
        channel.encoder.selection = HASH_ALL_PORTS

    missing = [kind for kind in GroupType if not (groups and groups.types & 1 << kind.value)]
    if missing:
        return f"it has no {' or '.join(k.name.lower().replace('_', '-') for k in missing)} groups"
    if tables < len(Table):
        return f"it has {tables} flow tables, and needs {len(Table)}"
    return None


def is_alive(channel: Channel) -> bool:
    return bool(channel.ask(channel.request("Echo")).done.wait(RIVAL_S)) and channel.open


def _is_open_vswitch(description: Any) -> bool:
    return b"Nicira" in description.mfr_desc or b"Open vSwitch" in description.hw_desc
