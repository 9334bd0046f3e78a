"""Every border's table, from a topology that has all the domains. It is as their controllers do."""

from collections.abc import Iterator

from controller_app.availability.ahw import History
from controller_app.errors import InputError
from controller_app.network.topology import Topology
from controller_app.routing.domains.aggregate import aggregate, federated, paths_across, virtual_id
from controller_app.routing.domains.border_tables import TableKey, plan_tables
from controller_app.routing.path_sets import Progress
from controller_app.routing.paths import Path
from controller_app.routing.reports import Json, tables_json
from controller_app.routing.settings import Settings


def check_domains(topology: Topology) -> None:
    if not topology.domains:
        raise InputError(f"{topology.name}: no switch has a domain. Give each one a `domain`.")
    for name, switch in topology.switches.items():
        if not switch.domain:
            raise InputError(f'{topology.name}: switch "{name}" has no `domain`, and others have.')


class AllDomains:
    """Plans for every domain at once, as each one's controller would for its own."""

    def __init__(self, topology: Topology, history: History) -> None:
        check_domains(topology)
        self.topology = topology
        across = {domain: paths_across(topology, domain) for domain in topology.domains}
        parts = {d: aggregate(topology, history, d, paths) for d, paths in across.items()}
        self.world = federated(parts)
        self._inner = {virtual_id(*k): p for paths in across.values() for k, p in paths.items()}

    @property
    def keys(self) -> list[TableKey]:
        borders = [
            s for name, s in self.topology.switches.items() if name in self.world.topology.switches
        ]
        return [(b.name, d) for b in borders for d in self.topology.domains if d != b.domain]

    def tables(self, settings: Settings, progress: Progress = lambda _: None) -> Json:
        entries = plan_tables(self.world, self.keys, settings, progress)
        return tables_json(
            (*key, [self._described(route, key[1]) for route in routes], shared)
            for key, (routes, shared) in entries.items()
        )

    def physical_links(self, route: Path) -> Iterator[str]:
        for link, start in zip(route.links, route.switches, strict=False):
            if inner := self._inner.get(link):
                yield from inner.links if inner.switches[0] == start else inner.links[::-1]
            else:
                yield link

    def _described(self, route: Path, domain: str) -> Json:
        hops, links = [*route.switches[1:-1], domain], [*self.physical_links(route)]
        return {"hops": hops, "links": links, "cost": route.latency_ms}
