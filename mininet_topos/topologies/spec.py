"""What a lab is to build, and what each thing in it is called."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from controller_app.errors import InputError, did_you_mean
from controller_app.network.names import LinkNames, respelt
from controller_app.network.topology import Link, Switch, Topology, numbered
from controller_app.network.vlans import FLAT, UNTAGGED, PortVlans
from mininet_topos.custom import Layout

MAX_SWITCHES = 500
#: Where there are VLANs: the most hosts, and how many of a trunk's VLANs its host has anyway.
MOST_VLAN_HOSTS, TRUNK_VLANS = 254, 4

_FORWARDING = re.compile(r"forward(ing)?\s*=\s*\W?1|1\W*>\s*/proc/sys/net/\S*forward")


class Conditions(NamedTuple):
    """What a link does to frames, each way."""

    delay_ms: float | None = None
    rate_mbps: float | None = None
    #: The share that is dropped at random.
    loss: float = 0.0


class Attachment(NamedTuple):
    """Where a host is plugged in."""

    switch: str
    port: int
    conditions: Conditions = Conditions()


class End(NamedTuple):
    """One end of a host's link."""

    node: str
    port: int
    #: Only a host's has a name and an address of its own.
    interface: str | None = None
    mac: str | None = None


class HostLink(NamedTuple):
    """A link from a switch or a host to a host, in a user's Mininet file."""

    ends: tuple[End, End]
    conditions: Conditions


class Command(NamedTuple):
    """What a file has a host do, to set it up."""

    host: str
    text: str
    line: int
    #: False for those by which Mininet sets an address and the like.
    is_own: bool


@dataclass(frozen=True)
class LabSpec:
    """A topology for the controller, and what Mininet needs besides to build it."""

    #: With the dpids and ports that the lab uses.
    topology: Topology
    #: The name of each switch in Mininet and Open vSwitch.
    bridges: Mapping[str, str]
    #: Each host's first link to a switch. A host behind a router has none.
    attachments: Mapping[str, Attachment]
    #: The share of frames that a link drops when it has not failed.
    losses: Mapping[str, float] = field(default_factory=dict)
    #: The risks that can be cut, but that the controller is not told about.
    hidden: frozenset[str] = frozenset()
    #: For a Mininet file: all its hosts' links, and what sets the hosts up, in order.
    host_links: Mapping[str, HostLink] = field(default_factory=dict)
    commands: Sequence[Command] = ()

    def __post_init__(self) -> None:
        if len(self.bridges) > MAX_SWITCHES:
            name = self.topology.name
            raise InputError(f"{name}: the lab holds at most {MAX_SWITCHES} switches.")
        if self.topology.has_vlans and len(self.attachments) > MOST_VLAN_HOSTS:
            name = self.topology.name
            raise InputError(f"{name}: with VLANs, the lab holds at most {MOST_VLAN_HOSTS} hosts.")

    @classmethod
    def of(cls, layout: Layout, name: str = "the lab") -> "LabSpec":
        ids = numbered("-".join(ends) for ends in layout.links)
        links = {
            id_: Link(
                id_,
                ends,
                capacity_mbps=layout.capacity_mbps,
                risks=("conduit",) * (at in layout.conduit),
            )
            for at, (id_, ends) in enumerate(zip(ids, layout.links, strict=True))
        }
        risks = dict.fromkeys(["conduit"] if layout.conduit else [])
        domain_of = dict(zip(layout.switches, layout.domains, strict=False))
        switches = {s: Switch(s, domain=domain_of.get(s)) for s in layout.switches}
        topology = Topology(switches, links, risks, name)
        return cls.wired(layout, topology).hiding_risks()

    @classmethod
    def wired(cls, layout: Layout, topology: Topology) -> "LabSpec":
        """Switches, ports and hosts are numbered in the layout's order, whatever a file said."""
        link_ports, host_ports = layout.ports()
        places = list(zip(layout.hosts, host_ports, strict=True))
        hosts = {f"h{number}": Attachment(*at) for number, at in enumerate(places, start=1)}
        switches = {}
        for number, name in enumerate(layout.switches, start=1):
            switch = topology.switches[name]
            own = [port for at, port in places if at == name]
            with_vlans = tuple(zip(own, (vlans for _, vlans in switch.ports), strict=False))
            others = switch.host_ports and tuple(own[len(with_vlans) :])
            switches[name] = replace(switch, dpid=number, host_ports=others, ports=with_vlans)
        wiring = zip(topology.links.values(), link_ports, strict=True)
        links = {link.id: replace(link, ports=ports) for link, ports in wiring}
        bridges = {name: f"s{switch.dpid}" for name, switch in switches.items()}
        return cls(replace(topology, switches=switches, links=links), bridges, hosts)

    def hiding_risks(self) -> "LabSpec":
        return replace(self, hidden=frozenset(self.topology.risks))

    def flat(self) -> "LabSpec":
        """The same network, for one controller."""
        switches = {name: replace(s, domain=None) for name, s in self.topology.switches.items()}
        return replace(
            self, topology=replace(self.topology, switches=switches, no_transit=frozenset())
        )

    @property
    def domains(self) -> list[str]:
        """None unless there are several, and every switch is in one."""
        topology = self.topology
        whole = all(switch.domain for switch in topology.switches.values())
        return topology.domains if whole and len(topology.domains) > 1 else []

    @property
    def controlled(self) -> tuple[str | None, ...]:
        """What each controller serves: a domain, or with None the whole network."""
        return tuple(self.domains) or (None,)

    def switches_of(self, domain: str | None) -> list[str]:
        return [name for name, s in self.topology.switches.items() if domain in (None, s.domain)]

    def declared(self, domain: str | None = None) -> Topology:
        """The topology as a controller is given it. A domain's ends at its neighbours' borders.

        All domains are told of all ports' VLANs, so that none takes the network for flat.
        """
        topology, own = self.topology, set(self.switches_of(domain))
        links = {
            id_: replace(link, risks=tuple(r for r in link.risks if r not in self.hidden))
            for id_, link in topology.links.items()
            if not own.isdisjoint(link.ends)
        }
        seen = own.union(*(link.ends for link in links.values()))
        seen.update(name for name, switch in topology.switches.items() if switch.ports)
        return Topology(
            {name: switch for name, switch in topology.switches.items() if name in seen},
            links,
            {name: p for name, p in topology.risks.items() if name not in self.hidden},
            no_transit=topology.no_transit & {domain},
        )

    def domain(self, name: str) -> str:
        if name not in self.domains:
            raise InputError(f'no domain "{name}" in the lab.{did_you_mean(name, self.domains)}')
        return name

    @cached_property
    def hosts(self) -> Mapping[str, str]:
        """The switch of each host, or for one that has none, the nearest."""
        found = {host: at.switch for host, at in self.attachments.items()}
        ends = [(one.node, other.node) for (one, other), _ in self.host_links.values()]
        ends = [both for both in ends if both[0] not in self.bridges]
        ends += [both[::-1] for both in ends]
        while more := {
            far: found[near] for near, far in ends if near in found and far not in found
        }:
            found |= more
        return found

    @cached_property
    def routers(self) -> frozenset[str]:
        """The hosts that their file has told to forward."""
        return frozenset(each.host for each in self.commands if _FORWARDING.search(each.text))

    @cached_property
    def spare_host_links(self) -> list[str]:
        """Those of routers, and of hosts that have several."""
        links = self.host_links.items()
        count = Counter(end.node for _, link in links for end in link.ends if end.interface)
        return [id_ for id_, link in links if any(count[end.node] > 1 for end in link.ends)]

    def port_vlans(self, host: str) -> PortVlans:
        at = self.attachments[host]
        given = dict(self.topology.switches[at.switch].ports)
        return given.get(at.port, PortVlans()) if self.topology.has_vlans else FLAT

    @cached_property
    def vlans(self) -> Mapping[str, list[int]]:
        """The VLANs in which each host has an interface, any native one first.

        A host on a trunk has those that are some port's native VLAN, and its lowest few.
        """
        if not self.topology.has_vlans:
            return {host: [UNTAGGED] for host in self.hosts}
        ports = {host: self.port_vlans(host) for host in self.hosts}
        natives, found = {vlans.native for vlans in ports.values()}, {}
        for host, (native, tagged) in ports.items():
            used = {*sorted(tagged)[:TRUNK_VLANS], *tagged.intersection(natives)}
            found[host] = [*filter(None, [native]), *sorted(used)]
        return found

    def described(self, host: str) -> str:
        """Its name, with any VLANs."""
        vlans = ", ".join(str(vlan) for vlan in self.vlans[host] if vlan != UNTAGGED)
        return f"{host} (VLAN {vlans})" if vlans else host

    def address(self, host: str, vlan: int) -> str:
        """Where there are VLANs, each is a /24: h3 in VLAN 20 is 10.0.20.3."""
        return f"10.{vlan // 256}.{vlan % 256}.{[*self.hosts].index(host) + 1}"

    def shared_vlan(self, one: str, other: str) -> int | None:
        return min({*self.vlans[one]} & {*self.vlans[other]}, default=None)

    def bridge(self, switch: str) -> str:
        return self.bridges[switch]

    def edge_interface(self, host: str) -> str:
        """The switch's end of a host's link."""
        at = self.attachments[host]
        return f"{self.bridge(at.switch)}-eth{at.port}"

    def edge_interfaces(self, switch: str) -> list[str]:
        own = (self.edge_interface(h) for h, at in self.attachments.items() if at.switch == switch)
        more = (self.interfaces(link)[switch] for link in self.host_links_at(switch))
        return [*dict.fromkeys([*own, *more])]

    def host_links_at(self, switch: str) -> list[str]:
        return [id_ for id_, link in self.host_links.items() if link.ends[0].node == switch]

    def interfaces(self, link: str) -> dict[str, str]:
        """A link's interface at each of its two nodes. A host's is written HOST/INTERFACE."""
        if link in self.host_links:
            return {
                node: f"{node}/{name}" if name else f"{node}-eth{port}"
                for node, port, name, _ in self.host_links[link].ends
            }
        found = self.topology.links[link]
        ends = zip(found.ends, found.ports or (), strict=True)
        return {switch: f"{self.bridge(switch)}-eth{port}" for switch, port in ends}

    def host(self, name: str) -> str:
        """A host by its own name, or the first host of a switch."""
        on_switch = {switch: host for host, switch in reversed([*self.hosts.items()])}
        if name in self.hosts or name in on_switch:
            return name if name in self.hosts else on_switch[name]
        hint = did_you_mean(name, [*self.hosts, *on_switch])
        raise InputError(f'no host "{name}", and no switch of that name has one.{hint}')

    def switch(self, name: str) -> str:
        """A switch by its own name, its bridge's, or that of one of its hosts."""
        aliases = {**{bridge: switch for switch, bridge in self.bridges.items()}, **self.hosts}
        return self.topology.switch(name if name in self.bridges else aliases.get(name, name)).name

    def is_switch(self, part: str) -> bool:
        topology = self.topology
        return part in topology.switches and not (part in topology.links or part in topology.risks)

    def links_of(self, *parts: str) -> frozenset[str]:
        """Their links between switches."""
        return frozenset().union(*map(self.topology.links_of, {*parts} - self.host_links.keys()))

    def all_links_of(self, *parts: str) -> frozenset[str]:
        return self.links_of(*parts) | (self.host_links.keys() & parts)

    @cached_property
    def _link_names(self) -> LinkNames:
        return LinkNames(self.topology, hints=0)

    def part(self, name: str) -> str:
        """The topology's name for a link, risk or switch. Takes "s3", and ends in any order."""
        topology = self.topology
        aliases = {self.bridge(switch): switch for switch in topology.switches}
        for link in reversed(list(topology.links.values())):
            for ends in (link.ends, link.ends[::-1]):
                aliases["-".join(ends)] = aliases["-".join(map(self.bridge, ends))] = link.id
        for id_, ((one, other), _) in reversed([*self.host_links.items()]):
            aliases[f"{one.node}-{other.node}"] = aliases[f"{other.node}-{one.node}"] = id_
        if name not in {*self.host_links, *topology.links, *topology.risks, *topology.switches}:
            name = aliases.get(name) or respelt(name, self.host_links)
            if name not in {*self.host_links, *aliases.values()} and self._link_names.knows(name):
                name = self._link_names.by_name(name)
        self.links_of(name)  # refuses an unknown name
        return name
