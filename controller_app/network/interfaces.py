"""Finding the link on a device's interface, however a log spells the two."""

import re
from collections import defaultdict
from typing import NamedTuple

from controller_app.errors import Ambiguous, some
from controller_app.network.topology import Topology


class Spelling(NamedTuple):
    """ "GigabitEthernet0/1" is the kind "gigabitethernet", and the rest ("0", "1")."""

    kind: str
    rest: tuple[str, ...]

    @classmethod
    def of(cls, interface: str) -> "Spelling":
        """Junos's logical unit 0 stands for its port."""
        name = interface.casefold()[:200].removesuffix(".0")
        kind = re.split(r"\d", name)[0]
        rest = re.findall(r"\d+|[a-z]+|\.", name[len(kind) :])
        return cls(re.sub(r"[\W_]", "", kind), tuple(rest))

    def resembles(self, other: "Spelling") -> bool:
        """As "Gi", "Gig" and "GigabitEthernet" do, or "TenGigE" and "TenGigabitEthernet"."""
        short, long = sorted((self.kind, other.kind), key=len)
        abridged = bool(short) and long.startswith(short.removesuffix("e") or short)
        return self.rest == other.rest and (short == long or abridged)


class Interfaces:
    """A topology's links, by the `interfaces` and the `ports` at their ends."""

    def __init__(self, topology: Topology) -> None:
        self._switches = {
            key: name
            for name, switch in topology.switches.items()
            if switch.dpid is not None
            for key in (str(switch.dpid), f"{switch.dpid:016x}", f"of:{switch.dpid:016x}")
        }
        short = defaultdict(list)
        for name in topology.switches:
            short[name.casefold().partition(".")[0]].append(name)
        self._switches |= {key: names[0] for key, names in short.items() if len(names) == 1}
        self._switches |= {name.casefold(): name for name in topology.switches}
        self._ends: dict[str, list[tuple[Spelling, str]]] = defaultdict(list)
        #: The switches that have a link with no interface's name.
        self.unnamed: set[str] = set()
        for link in topology.links.values():
            for at, end in enumerate(link.ends):
                named = link.interfaces[at] if link.interfaces else None
                names = (str(link.ports[at]), f"{end}-eth{link.ports[at]}") if link.ports else ()
                self._ends[end] += (
                    (Spelling.of(each), link.id) for each in (named, *names) if each
                )
                self.unnamed |= set() if named else {end}

    def switch(self, device: str) -> str | None:
        """By its name or dpid, or by the start of its domain name."""
        labels = device.casefold()[:300].split(".")
        starts = (".".join(labels[:count]) for count in range(len(labels), 0, -1))
        is_address = len(labels) == 4 and all(map(str.isdecimal, labels))
        keys = [device] if is_address else starts
        return next((self._switches[key] for key in keys if key in self._switches), None)

    def link(self, switch: str, interface: str) -> str | None:
        wanted, ends = Spelling.of(interface), self._ends[switch]
        links = {link for spelling, link in ends if spelling == wanted} or {
            link for spelling, link in ends if spelling.resembles(wanted)
        }
        if len(links) > 1:
            raise Ambiguous(f'"{interface}" of {switch} may be on any of {some(sorted(links))}.')
        return min(links, default=None)
