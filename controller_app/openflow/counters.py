"""Counters of ports, groups and meters, from the bytes of their listings.

The frameworks cannot read a port's statistics under OpenFlow 1.5 if they have a property whose
length is no multiple of eight, as those of AF_XDP and DPDK ports do.
"""

import struct
from collections.abc import Iterable

from controller_app.control.audit.samples import PortCounts
from controller_app.control.monitor.loss_estimate import Count
from controller_app.control.monitor.meters import MeterCount
from controller_app.openflow.dialect import ALL_BITS, ANY, OpenFlow13
from controller_app.openflow.framework import OPENFLOW_1_3

_GROUP = struct.Struct("!16xQQ")
#: A meter's id and the bytes that have come to it, and the packets and bytes of its first band.
_METER = struct.Struct("!I20xQ8xQQ")
#: Under 1.3 a port's entry has no length of its own.
PORT_BYTES_1_3 = 112
_PORT_1_3, _PORT_1_5 = struct.Struct("!I4xQ8xQ"), struct.Struct("!4xI8xQ8xQ")
#: A port's number, eight counts and its age, and the same with its age first.
_WHOLE_1_3, _WHOLE_1_5 = struct.Struct("!I4x8Q32xII"), struct.Struct("!4xIII8Q")


def received_by_port(dialect: OpenFlow13, entries: Iterable[bytes]) -> dict[int, Count]:
    layout = _PORT_1_3 if dialect.version == OPENFLOW_1_3 else _PORT_1_5
    rows = (layout.unpack_from(entry) for entry in entries if len(entry) >= layout.size)
    return {port: count for port, *values in rows if (count := _available(*values))}


def counts_by_port(dialect: OpenFlow13, entries: Iterable[bytes]) -> dict[int, PortCounts]:
    layout, found = _WHOLE_1_3 if dialect.version == OPENFLOW_1_3 else _WHOLE_1_5, {}
    for port, *row in (layout.unpack_from(entry) for entry in entries if len(entry) >= layout.size):
        seconds, nanoseconds, *counts = row if layout is _WHOLE_1_5 else row[-2:] + row[:-2]
        received, sent, octets_in, octets_out, _, dropped, _, errors = counts
        if ALL_BITS not in counts[:4]:
            sent += sum(failed for failed in (dropped, errors) if failed != ALL_BITS)
            age_s = 0.0 if seconds == ANY else seconds + nanoseconds / 1e9
            found[port] = PortCounts(received, sent, octets_in, octets_out, age_s)
    return found


def counts_by_meter(entries: Iterable[bytes]) -> dict[int, MeterCount]:
    rows = (_METER.unpack_from(entry) for entry in entries if len(entry) >= _METER.size)
    return {
        meter: MeterCount(octets, octets - dropped_octets, dropped)
        for meter, octets, dropped, dropped_octets in rows
        if ALL_BITS not in (octets, dropped, dropped_octets)
    }


def group_count(entry: bytes) -> Count | None:
    return _available(*_GROUP.unpack_from(entry)) if len(entry) >= _GROUP.size else None


def _available(packets: int, octets: int) -> Count | None:
    """A switch sets all bits of a counter that it does not have."""
    return None if ALL_BITS in (packets, octets) else Count(packets, octets)
