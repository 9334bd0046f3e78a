"""Flows in our tables that are not ours, and flows in the words of `ovs-ofctl`."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import Any, NamedTuple

from controller_app.network.vlans import UNTAGGED
from controller_app.pipeline.crankback import FALLBACK, NORMAL
from controller_app.pipeline.rules import ANY_TAG, FlowKey, Match, Table

#: The name of a field that the framework cannot read starts so.
UNKNOWN_FIELD = "field_"
#: Where Open vSwitch has other names than OpenFlow and the framework.
_OFCTL_NAMES = {
    "eth_src": "dl_src",
    "eth_dst": "dl_dst",
    "eth_type": "dl_type",
    "vlan_pcp": "dl_vlan_pcp",
    "ipv4_src": "nw_src",
    "ipv4_dst": "nw_dst",
    "icmpv4_type": "icmp_type",
    "icmpv4_code": "icmp_code",
    "ipv6_flabel": "ipv6_label",
    "ipv6_nd_target": "nd_target",
    "ipv6_nd_sll": "nd_sll",
    "ipv6_nd_tll": "nd_tll",
    "tun_ipv4_src": "tun_src",
    "tun_ipv4_dst": "tun_dst",
    "ip_frag": "nw_frag",
}
#: At these priorities of these tables, a flow sees each frame of a host once: as it enters the
#: network, and before it is delivered. It lets the frame go on by leading to the next table.
HOOK_TABLES, HOOK_PRIORITIES = (Table.PORT, Table.EGRESS), range(FALLBACK + 1, NORMAL)
_IN_HEX = "eth_type", "metadata"


class ForeignFlow(NamedTuple):
    """A flow that is not ours."""

    key: FlowKey
    cookie: int
    #: Whether an app beside this controller has added flows of its table and priority.
    by_an_app: bool = False
    #: The table that it leads to.
    goto: int | None = None

    @property
    def means_to_go_on(self) -> bool:
        return self.key.table in HOOK_TABLES and self.goto == self.key.table + 1

    @property
    def takes_packets(self) -> bool:
        """Whether it keeps packets from our flows, which take all from priority 1 on."""
        table, priority, _ = self.key
        goes_on = self.means_to_go_on and priority in HOOK_PRIORITIES
        return priority > 0 and table < len(Table) and not goes_on

    def __str__(self) -> str:
        table, *fields = as_for_ofctl(self.key)
        return ",".join([table, f"priority={self.key.priority}", *fields])

    @property
    def removal(self) -> tuple[str, ...]:
        """What `ovs-ofctl` needs after `del-flows BRIDGE`, to remove it and none of ours."""
        if any(name.startswith(UNKNOWN_FIELD) for name, _ in self.key.match.other):
            return (",".join([f"cookie={self.cookie:#x}/-1", *as_for_ofctl(self.key)]),)
        return "--strict", str(self)

    def may_take(self, known: Mapping[str, Collection[object]]) -> bool:
        """Whether it may match a packet. `known` has the values that some fields can have."""
        return all(
            any(_fits(value, wanted) for value in known[name])
            for name, wanted in _fields(self.key.match)
            if known.get(name)
        )


def as_for_ofctl(key: FlowKey) -> Iterator[str]:
    """What `ovs-ofctl dump-flows BRIDGE` takes to list that flow."""
    yield f"table={int(key.table)}"
    for name, value in _fields(key.match):
        if name == "vlan_vid" and value == ANY_TAG:
            yield from ["vlan_tci=0x1000/0x1000"] * (key.match.vlan_pcp is None)
        elif name == "vlan_vid" and isinstance(value, int):
            yield "vlan_tci=0/0x1fff" if value == UNTAGGED else f"dl_vlan={value}"
        elif not name.startswith(UNKNOWN_FIELD):
            parts = value if isinstance(value, tuple) else (value,)
            text = "/".join(f"{part:#x}" if name in _IN_HEX else str(part) for part in parts)
            plain = name.removesuffix("_nxm")
            yield f"{_OFCTL_NAMES.get(plain, plain)}={text}"


def _fields(match: Match) -> list[tuple[str, Any]]:
    """In an order in which a field comes after those that it depends on."""
    named = [(name, value) for name, value in match._asdict().items() if name != "other"]
    other = sorted(match.other, key=lambda field: field[0] not in ("eth_type", "ip_proto"))
    return [(name, value) for name, value in (*named, *other) if value is not None]


def _fits(value: object, wanted: object) -> bool:
    bits, mask = wanted if isinstance(wanted, tuple) else (wanted, -1)
    return (_number(value) ^ _number(bits)) & _number(mask) == 0


def _number(value: Any) -> int:
    """Of a number, an IP address or a MAC address."""
    if isinstance(value, int):
        return value
    with suppress(ValueError):
        return int(ip_address(value))
    return int(value.replace(":", ""), 16)
