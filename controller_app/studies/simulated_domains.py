"""Several domains' controllers at work, with no switches, no etcd and no clock.

They plan, publish and signal with the product's own code. Their rules go to the packet tracer.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from controller_app.availability.ahw import History
from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.control.domains.adverts import Directory
from controller_app.control.domains.domain import Domain, DomainInput
from controller_app.control.monitor.link_state import LinkStates
from controller_app.control.state.options import Options
from controller_app.control.state.snapshot import Snapshot
from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.replan import replan
from controller_app.control.te.tag_allocator import TagAllocator
from controller_app.network.topology import Topology
from controller_app.network.vlans import Host
from controller_app.network.wiring import Cable, Port
from controller_app.pipeline.compiler import compile_tables
from controller_app.pipeline.domains.intent import InterDomainIntent, Neighbour
from controller_app.pipeline.fabric import Fabric
from controller_app.pipeline.rules import Tables
from controller_app.pipeline.switch_intent import switch_intents
from controller_app.pipeline.tracer import Frame, Trace, Tracer

ROUND_S = 1.0


class SimulatedDomains:
    """A network of domains, stepped until all their controllers are at rest."""

    def __init__(
        self,
        topology: Topology,
        host_switches: Sequence[str],
        options: Options,
        history: History | None = None,
    ) -> None:
        """Each of the `host_switches` is a switch, and gets a host."""
        dpids, ports = {name: n for n, name in enumerate(topology.switches, 1)}, Counter[str]()

        def new_port(switch: str) -> Port:
            ports[switch] += 1
            return Port(dpids[switch], ports[switch])

        self.cables = {
            id_: Cable.between(*map(new_port, k.ends)) for id_, k in topology.links.items()
        }
        #: By switch: its host's MAC address and port.
        self.hosts = {
            name: (dpids[name].to_bytes(6, "big").hex(":"), new_port(name))
            for name in host_switches
        }
        self.link_of = {cable: id_ for id_, cable in self.cables.items()}
        wired = replace(
            topology,
            switches={name: replace(s, dpid=dpids[name]) for name, s in topology.switches.items()},
        )
        options = replace(options, topology=wired, history=history or {})
        self.domains = {
            name: _Domain(name, wired, options, self.cables.values(), dict(self.hosts.values()))
            for name in topology.domains
        }
        self.now = 0.0
        self.settle()

    def settle(
        self, down: Collection[str] = (), dead: Collection[str] = (), drained: Collection[str] = ()
    ) -> None:
        """Let the controllers that are not `dead` learn what is `down`, and do all that follows."""
        alive = [domain for name, domain in self.domains.items() if name not in dead]
        led = frozenset(domain.member.name for domain in alive)
        while True:
            before = self._state()
            for domain in alive:
                adverts = {
                    name: d.member.advert for name, d in self.domains.items() if d.member.advert
                }
                domain.step(Directory(adverts, led), set(down), set(drained), self.now)
            self.now += ROUND_S
            resting = all(domain.at_rest for domain in alive)
            if resting and self._state() == before:
                break
        self._tracer: Tracer | None = None

    def tables(self) -> dict[int, Tables]:
        return {
            dpid: compile_tables(intent)
            for domain in self.domains.values()
            for dpid, intent in switch_intents(domain.fabric).items()
            if dpid not in domain.named.foreign
        }

    def trace(self, source: str, target: str | None, failed: Collection[str] = ()) -> Trace:
        """From one switch's host to another's, or with None to all."""
        self._tracer = self._tracer or Tracer(self.tables(), self.cables.values())
        mac, port = self.hosts[source]
        frame = Frame(mac, self.hosts[target][0] if target else "ff:ff:ff:ff:ff:ff")
        return self._tracer.trace(frame, port, [self.cables[link] for link in failed])

    def _state(self) -> object:
        return [(domain.member.advert, domain.fabric) for domain in self.domains.values()]


class _Domain:
    def __init__(
        self,
        name: str,
        whole: Topology,
        options: Options,
        cables: Collection[Cable],
        hosts: Mapping[str, Port],
    ) -> None:
        switches = {s.dpid or 0: s for s in whole.switches.values()}
        own = {dpid: s.name for dpid, s in switches.items() if s.domain == name}
        neighbours = {
            near: Neighbour(
                far, "02:00:00:00:00:01", switches[far.dpid].domain or "", switches[far.dpid].name
            )
            for cable in cables
            for near, far in cable.hops
            if near.dpid in own and far.dpid not in own
        }
        seen = frozenset(cable for cable in cables if any(port.dpid in own for port in cable))
        self.options = options
        self.named = NamedTopology(own, seen, whole, name, neighbours)
        self.hosts = {Host(mac): port for mac, port in hosts.items() if port.dpid in own}
        allocator = TagAllocator(Fabric())
        self.path_sets = PathSets(options.settings, Snapshot(), allocator)
        self.member = Domain(name, InterDomainIntent(name), allocator, now=0)
        self.fabric = Fabric(seen, frozenset(self.hosts.values()), self.hosts)

    @property
    def at_rest(self) -> bool:
        border_routes = self.member.border_routes
        return self.member.up_to_date and not (border_routes.waiting or border_routes.lingering)

    def step(self, directory: Directory, down: set[str], drained: set[str], now: float) -> None:
        links, history = self.named.cable_of.keys(), self.options.history
        edges = frozenset(port.dpid for port in (*self.hosts.values(), *self.named.neighbours))
        states = LinkStates(
            self.named,
            edges,
            links - down - drained,
            links & drained,
            links & down,
            links & drained,
            set(),
            set(),
        )
        known = {link: ahw for link, ahw in history.items() if link in links}
        if not self.path_sets.up_to_date(states.inside()):
            job = self.path_sets.ask(states.inside(), known, now)
            self.path_sets.adopt(replan(job), states.inside(), now)
        self.member.hear(directory)
        hosts = self.hosts
        given = DomainInput(
            self.options,
            states,
            self.path_sets.plan,
            lambda: known,
            hosts,
            frozenset(port.dpid for port in hosts.values()),
            frozenset(),
            self.fabric,
        )
        for work in self.member.tick(given, now):
            work.done(work.do(), now)
        self.fabric = replace(
            self.fabric,
            hosts=hosts,
            path_sets=self.path_sets.by_pair,
            inter_domain=self.member.inter_domain,
        )
