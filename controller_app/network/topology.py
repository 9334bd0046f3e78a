"""A network's map: named switches, the links between them, and the risks that links share."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from controller_app.errors import InputError, did_you_mean
from controller_app.network.vlans import PortVlans

DEFAULT_LATENCY_MS = 1.0


@dataclass(frozen=True)
class Switch:
    """A switch on the map. Its dpid, if it is given, matches it to a live one."""

    name: str
    dpid: int | None = None
    position: tuple[float, float] | None = None  # longitude, latitude
    domain: str | None = None
    #: Ports that lead to hosts, and so never become links.
    host_ports: tuple[int, ...] = ()
    #: Further host ports, each by its number or its name, with their VLANs.
    ports: tuple[tuple[int | str, PortVlans], ...] = ()


@dataclass(frozen=True)
class Link:
    """A link on the map. It carries traffic both ways."""

    id: str
    ends: tuple[str, str]
    ports: tuple[int, int] | None = None
    latency_ms: float = DEFAULT_LATENCY_MS
    capacity_mbps: float | None = None
    risks: tuple[str, ...] = ()
    alias: str | None = None  # a serial number from a graph file, such as "e12"
    #: Whether the latency is a file's, or follows from its positions. If not, it may be measured.
    latency_given: bool = False
    #: As each end's own logs call its interface.
    interfaces: tuple[str | None, str | None] | None = None


@dataclass(frozen=True)
class Topology:
    """Switches by name and links by id."""

    switches: Mapping[str, Switch]
    links: Mapping[str, Link]
    #: Each declared risk's probability, or None where the file gives none.
    risks: Mapping[str, float | None] = field(default_factory=dict)
    name: str = "the topology"
    #: The domains that carry no traffic between others.
    no_transit: frozenset[str] = frozenset()

    @classmethod
    def of(cls, links: Iterable[Link]) -> "Topology":
        """The topology of these links and nothing else."""
        by_id = {link.id: link for link in links}
        switches = {end: Switch(end) for link in by_id.values() for end in link.ends}
        risks = {risk: None for link in by_id.values() for risk in link.risks}
        return cls(switches, by_id, risks)

    @cached_property
    def links_at(self) -> Mapping[str, frozenset[str]]:
        """The links of each switch."""
        found: dict[str, set[str]] = {name: set() for name in self.switches}
        for link in self.links.values():
            for end in link.ends:
                found[end].add(link.id)
        return {name: frozenset(links) for name, links in found.items()}

    @cached_property
    def risk_groups(self) -> Mapping[str, frozenset[str]]:
        """The links of each declared risk."""
        found: dict[str, set[str]] = {risk: set() for risk in self.risks}
        for link in self.links.values():
            for risk in link.risks:
                found[risk].add(link.id)
        return {risk: frozenset(links) for risk, links in found.items()}

    @cached_property
    def domains(self) -> list[str]:
        return sorted({switch.domain for switch in self.switches.values() if switch.domain})

    @cached_property
    def has_vlans(self) -> bool:
        """If not, the network is flat: tags are carried, and isolate nothing."""
        return any(switch.ports for switch in self.switches.values())

    def domains_of(self, link: Link) -> set[str | None]:
        return {self.switches[end].domain for end in link.ends}

    def keeping(self, links: Collection[str]) -> "Topology":
        """The same switches with only the given links."""
        return replace(self, links={id_: link for id_, link in self.links.items() if id_ in links})

    def with_capacities(self, mbps: Mapping[str, float | None]) -> "Topology":
        links = {id_: replace(link, capacity_mbps=mbps[id_]) for id_, link in self.links.items()}
        return replace(self, links=links)

    def switch(self, name: str) -> Switch:
        """The switch that a user named."""
        if name not in self.switches:
            hint = did_you_mean(name, self.switches)
            raise InputError(f'no switch "{name}" in {self.name}.{hint}')
        return self.switches[name]

    def links_of(self, name: str) -> frozenset[str]:
        """The links that go down with the link, risk or switch that a user named."""
        if name in self.links:
            return frozenset([name])
        for groups in (self.risk_groups, self.links_at):
            if name in groups:
                return groups[name]
        hint = did_you_mean(name, [*self.links, *self.risks, *self.switches])
        raise InputError(f'no link, risk or switch "{name}" in {self.name}.{hint}')


def numbered(names: Iterable[str], taken: Collection[str] = ()) -> list[str]:
    """The names made unique: the second "a-b" becomes "a-b.2"."""
    names = list(names)
    reserved = {*names, *taken}
    used = set(taken)
    count: Counter[str] = Counter()
    result = []
    for name in names:
        unique = name
        while unique in used or (unique != name and unique in reserved):
            count[name] += 1
            unique = f"{name}.{count[name] + 1}"
        used.add(unique)
        result.append(unique)
    return result
