"""What a lab is to build, and what each thing in it is called."""

from dataclasses import dataclass, replace
from inspect import signature
from pathlib import Path

from controller_app.errors import InputError, did_you_mean
from controller_app.formats.topology.detect import load_topology
from controller_app.network.topology import Link, Switch, Topology, numbered
from mininet_topos.custom import BUILT_IN, Layout, layout_of

MAX_SWITCHES = 500


@dataclass(frozen=True)
class LabSpec:
    """A layout for Mininet, and the same network as a topology for the controller."""

    layout: Layout
    #: With the dpids and ports that the lab uses.
    topology: Topology
    #: The risks that can be cut, but that the controller is not told about.
    hidden: frozenset[str] = frozenset()

    @classmethod
    def load(cls, source: str) -> "LabSpec":
        """A built-in topology such as "ring,6", a topohub name, or a file."""
        name, *sizes = source.split(",")
        if name not in BUILT_IN:
            if (
                "/" not in source
                and not Path(source).exists()
                and (hint := did_you_mean(name, BUILT_IN))
            ):
                raise InputError(f"{source}: no such file or built-in topology.{hint}")
            topology = load_topology(source)
            return cls._wired(layout_of(topology), topology)
        most = len(signature(BUILT_IN[name]).parameters)
        if len(sizes) > most or not all(size.isdecimal() and len(size) < 3 for size in sizes):
            raise InputError(
                f"{source}: use ring,SWITCHES, fattree,PORTS or multihomed,SITES,UPLINKS "
                "(each up to 99), conduit or domains."
            )
        try:
            layout = BUILT_IN[name](*map(int, sizes))
        except ValueError as error:
            raise InputError(f"{source}: {error}.") from None
        return cls.of(layout, source)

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
        return cls._wired(layout, topology).hiding_risks()

    @classmethod
    def _wired(cls, layout: Layout, topology: Topology) -> "LabSpec":
        if len(layout.switches) > MAX_SWITCHES:
            raise InputError(f"{topology.name}: the lab holds at most {MAX_SWITCHES} switches.")
        switches = {
            name: replace(topology.switches[name], dpid=number)
            for number, name in enumerate(layout.switches, start=1)
        }
        wiring = zip(topology.links.values(), layout.ports()[0], strict=True)
        links = {link.id: replace(link, ports=ports) for link, ports in wiring}
        return cls(layout, replace(topology, switches=switches, links=links))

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
        """The topology as a controller is given it. A domain's ends at its neighbours' borders."""
        topology, own = self.topology, set(self.switches_of(domain))
        links = {
            id_: replace(link, risks=tuple(r for r in link.risks if r not in self.hidden))
            for id_, link in topology.links.items()
            if not own.isdisjoint(link.ends)
        }
        seen = own.union(*(link.ends for link in links.values()))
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

    @property
    def hosts(self) -> dict[str, str]:
        """The switch of each host."""
        return {f"h{number}": switch for number, switch in enumerate(self.layout.hosts, start=1)}

    def bridge(self, switch: str) -> str:
        return f"s{self.topology.switches[switch].dpid}"

    def interfaces(self, link: str) -> dict[str, str]:
        """A link's interface at each of its two switches."""
        found = self.topology.links[link]
        ends = zip(found.ends, found.ports or (), strict=True)
        return {switch: f"{self.bridge(switch)}-eth{port}" for switch, port in ends}

    def host(self, name: str) -> str:
        """A host by its own name, or the first host of a switch."""
        on_switch = {switch: host for host, switch in reversed(self.hosts.items())}
        if name in self.hosts or name in on_switch:
            return name if name in self.hosts else on_switch[name]
        hint = did_you_mean(name, [*self.hosts, *on_switch])
        raise InputError(f'no host "{name}", and no switch of that name has one.{hint}')

    def part(self, name: str) -> str:
        """The topology's name for a link, risk or switch. Takes "s3", and ends in any order."""
        topology = self.topology
        aliases = {self.bridge(switch): switch for switch in topology.switches}
        for link in reversed(list(topology.links.values())):
            for ends in (link.ends, link.ends[::-1]):
                aliases["-".join(ends)] = aliases["-".join(map(self.bridge, ends))] = link.id
        if name not in {*topology.links, *topology.risks, *topology.switches}:
            name = aliases.get(name, name)
        topology.links_of(name)  # refuses an unknown name
        return name
