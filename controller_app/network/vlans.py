"""Hosts in VLANs, and the VLANs that a host port carries."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import groupby, product
from typing import NamedTuple

from controller_app.network.wiring import Port

#: The ids that a port may be given, and the VLAN of a port that is given none.
VLAN_IDS, DEFAULT_VLAN = range(1, 4095), 1
#: The id of a tag that only carries priority bits.
PRIORITY_TAG = 0
#: In place of a tag's id: a frame has none. In a flat network it is also such frames' VLAN.
UNTAGGED = -2
#: In place of a host's VLAN: an earlier release knew it by its address alone.
ANY_VLAN = -3


class Host(NamedTuple):
    """A MAC address in a VLAN. A router has one address in many, and may have them on any ports."""

    mac: str
    vlan: int = UNTAGGED

    def __str__(self) -> str:
        """As it is stored. With `ANY_VLAN`, that is as earlier releases stored it."""
        vlan = "untagged" if self.vlan == UNTAGGED else self.vlan
        return self.mac if self.vlan == ANY_VLAN else f"{self.mac}/{vlan}"

    @property
    def vlan_id(self) -> int | None:
        return self.vlan if self.vlan >= 0 else None

    @property
    def in_words(self) -> str:
        return self.mac if self.vlan_id is None else f"{self.mac} in VLAN {self.vlan}"

    @classmethod
    def parse(cls, text: str) -> "Host":
        mac, _, vlan = text.partition("/")
        return cls(mac, {"": ANY_VLAN, "untagged": UNTAGGED}.get(vlan) or int(vlan))


class PortVlans(NamedTuple):
    """What a host port carries: one VLAN untagged, or none, and others with their tags."""

    native: int | None = DEFAULT_VLAN
    #: The native VLAN is not among them.
    tagged: frozenset[int] = frozenset()

    @property
    def all(self) -> frozenset[int]:
        return self.tagged if self.native is None else self.tagged | {self.native}

    def vlan_of(self, tag: int) -> int | None:
        """The VLAN of a frame that comes in with this tag. None if the port does not take it."""
        if tag in self.tagged:
            return tag
        return self.native if tag in (UNTAGGED, PRIORITY_TAG, ANY_VLAN) else None

    def tag_of(self, vlan: int) -> int | None:
        """The tag with which the VLAN's frames leave. None if the port does not carry it."""
        if vlan in self.tagged:
            return vlan
        return UNTAGGED if vlan in (self.native, ANY_VLAN) else None


#: Each port of a flat network.
FLAT = PortVlans(UNTAGGED, frozenset(range(4096)))
_DEFAULT = PortVlans()


def vlans_at(port: Port, given: Mapping[Port, PortVlans] | None) -> PortVlans:
    """A host port's VLANs, where some ports are `given` theirs. With None the network is flat."""
    return FLAT if given is None else given.get(port, _DEFAULT)


def inner_tag(vlan: int) -> int:
    """The tag that a VLAN's frames have between switches, under the path's, if ports have VLANs.

    The default VLAN has none, as in a flat network. So its ports lose nothing when others are given
    the first VLANs, and its frames need no larger MTU.
    """
    return UNTAGGED if vlan == DEFAULT_VLAN else vlan


def in_one_vlan(
    sources: Collection[Host], targets: Collection[Host], vlan: int | None = None
) -> Iterator[tuple[Host, Host]]:
    """The pairs of these hosts that share a VLAN: the given one, or else any."""
    for source, target in product(sources, targets):
        if len({source.vlan, target.vlan, ANY_VLAN if vlan is None else vlan} - {ANY_VLAN}) < 2:
            yield source, target


def as_ranges(vlans: Iterable[int]) -> list[int | str]:
    """As in a topology file: `[10, "20-29"]`."""
    runs = groupby(enumerate(sorted(vlans)), key=lambda entry: entry[1] - entry[0])
    listed = ([vlan for _, vlan in run] for _, run in runs)
    return [run[0] if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in listed]


def from_range(value: object) -> range:
    """The VLANs of an id, or of a range such as "20-29"."""
    found = re.fullmatch(r"\s*([0-9]{1,5})\s*(?:-\s*([0-9]{1,5})\s*)?", str(value))
    ids = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
    if not (ids and ids[0] in VLAN_IDS and ids[-1] in VLAN_IDS):
        raise ValueError(f'expected a VLAN id from 1 to {VLAN_IDS[-1]}, or a range such as "20-29"')
    return ids
