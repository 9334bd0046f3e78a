"""Which of a topology file's links each discovered cable is."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from controller_app.network.topology import Link, Topology, numbered
from controller_app.network.wiring import Cable, Port


class Matching:
    """Matches cables to a file's links: by their ports, their first ports, or else port order."""

    def __init__(
        self,
        cables: Iterable[Cable],
        first_ports: Mapping[Cable, Cable],
        names: Mapping[int, str],
        file: Topology,
        first_dpids: Mapping[int, int],
    ) -> None:
        self.links: dict[Cable, Link] = {}
        #: The cables that may be any of several of the file's links.
        self.in_doubt: set[Cable] = set()
        #: For the status: where the file is in doubt, and where it is only out of date.
        self.problems: list[str] = []
        self.notes: list[str] = []
        self._first_ports, self._names, self._first_dpids = first_ports, names, first_dpids
        found, declared = defaultdict(list), defaultdict(list)
        for cable in sorted(
            cables, key=lambda cable: self._as_at_first(first_ports.get(cable, cable))
        ):
            found[cable.dpids].append(cable)
        for link in file.links.values():
            declared[frozenset(link.ends)].append(link)
        for (low, high), parallel in found.items():
            ends = names[low], names[high]
            matched = self._match(parallel, declared[frozenset(ends)])
            for cable in parallel:
                ports = cable.low.number, cable.high.number
                link = matched.get(cable, Link("", ends))
                self.links[cable] = replace(link, ends=ends, ports=ports)
        nameless = [cable for cable, link in self.links.items() if not link.id]
        ids = numbered(map(self._default_name, nameless), file.links)
        self.links |= {c: replace(self.links[c], id=k) for c, k in zip(nameless, ids, strict=True)}

    def _as_at_first(self, ports: Iterable[Port]) -> list[tuple[int, int, int]]:
        """In the order that they had before any switch was replaced, so that no name changes."""
        return sorted((self._first_dpids.get(dpid, dpid), dpid, number) for dpid, number in ports)

    def _default_name(self, cable: Cable) -> str:
        return "-".join(self._names[dpid] for _, dpid, _ in self._as_at_first(cable))

    def _match(self, cables: list[Cable], declared: list[Link]) -> dict[Cable, Link]:
        by_ports = {frozenset(zip(k.ends, k.ports, strict=True)): k for k in declared if k.ports}
        portless = [link for link in declared if not link.ports]
        matched = {}
        for as_first in (False, True):
            for cable in cables:
                ends = self._first_ports.get(cable, cable) if as_first else cable
                if cable not in matched and (link := by_ports.pop(self._ports(ends), None)):
                    matched[cable] = link
        rest = [cable for cable in cables if cable not in matched]
        matched |= zip(rest, portless, strict=False)
        left = rest[len(portless) :]
        if len(left) == len(by_ports) == 1:
            matched[left.pop()] = by_ports.popitem()[1]
        alike = len({(link.capacity_mbps, link.risks) for link in portless}) == 1
        if left and by_ports:
            self._doubt(left, "it has other ports for them")
        elif rest and len(rest) < len(portless) and not alike:
            self._doubt(rest, f"it has {len(portless)} without ports, and {len(rest)} can be seen")
        for cable, link in matched.items():
            if link.ports and self._ports(cable) != {*zip(link.ends, link.ports, strict=True)}:
                now = " and ".join(f"{n} of {switch}" for switch, n in sorted(self._ports(cable)))
                self.notes.append(f"link {link.id} is now on ports {now}. Update --topology")
        return matched

    def _ports(self, cable: Cable) -> frozenset[tuple[str, int]]:
        return frozenset((self._names[port.dpid], port.number) for port in cable)

    def _doubt(self, cables: list[Cable], why: str) -> None:
        self.in_doubt.update(cables)
        one, other = (self._names[dpid] for dpid in cables[0].dpids)
        self.problems.append(
            f"--topology no longer matches the links between {one} and {other}: {why}. "
            "Nothing is reserved on them until it does"
        )
