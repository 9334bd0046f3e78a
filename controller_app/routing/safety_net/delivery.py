"""Whether a pair's packets arrive with no controller: by a path that is whole, or by the net.

An ingress that has no path left hands a packet to a neighbour, where it enters the net. That is the
neighbour that last sent it back, or else the one at its first live port. With local repair
nothing is sent back: a packet enters the net at the switch where its path is broken.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, reduce
from itertools import islice, takewhile
from operator import and_, or_
from weakref import proxy

from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.safety_net.layers import Arc, Cases, Failures, way
from controller_app.routing.safety_net.net import SafetyNet


class Delivery(Failures):
    """What some failure sets do to pairs."""

    def __init__(self, net: SafetyNet, sets: Sequence[Collection[int]]) -> None:
        super().__init__(net.mesh, sets)
        self._net, self.local = net, net.reroute == "local"
        own = proxy(self)  # with a cycle of references, a large one would be freed late
        self._arrives = cache(lambda target: own.delivered(net.layers(target)))
        self._connected: Callable[[int], list[Cases]] = cache(lambda target: own.connected(target))
        self._by_port: Callable[[str], dict[str, Arc]] = cache(lambda at: own._arcs_by_port(at))

    def joined(self, pair: Pair) -> Cases:
        """The cases in which the map has any way between the two."""
        source, target = (self.mesh.switch_number[name] for name in pair)
        return self._connected(target)[source]

    def broken(self, paths: PathSet) -> Cases:
        """The cases in which no path is whole."""
        up, number = self.up, self.mesh.link_number
        whole = (reduce(and_, (up[number[link]] for link in path.links)) for path in paths.paths)
        return self.all ^ reduce(or_, whole, 0)

    def lost(self, pair: Pair, paths: PathSet, broken: Cases) -> Cases:
        """The cases in which the net drops some flow of the pair, either way. It takes `broken`."""
        saved = at_risk = self.all if self.local else broken
        for source, target in (pair, pair[::-1]) if at_risk else ():
            arrives = self._arrives(self.mesh.switch_number[target])
            for attempts in _attempts(paths):
                cases = 0
                for link, neighbour in reversed(self.entries(source, attempts)):
                    cases ^= (cases ^ arrives[neighbour]) & self.up[link]
                for path in reversed(attempts) if self.local else ():
                    (_, first), *rest = self._steps(source, path)
                    onward = self.all
                    for switch, link in reversed(rest):
                        onward = arrives[switch] ^ (arrives[switch] ^ onward) & self.up[link]
                    cases ^= (cases ^ onward) & self.up[first]
                saved &= cases
        return at_risk ^ saved

    def is_entered(self, pair: Pair, paths: PathSet, case: int = 0) -> bool:
        """With local repair: whether some flow of the pair enters the net."""
        flows = ((source, attempts) for source in pair for attempts in _attempts(paths))
        return any(self._on_path(*flow, case)[1] for flow in flows)

    def ways(self, pair: Pair, paths: PathSet, case: int = 0) -> tuple[Path, ...]:
        """There and back, for the first flow that enters the net. None if any flow is lost."""
        if not self.mesh.switch_number.keys() >= {*pair}:
            return ()
        if self.lost(pair, paths, 1 << case) >> case & 1:
            return ()
        return self._way(*pair, paths, case), self._way(*pair[::-1], paths, case)

    def _way(self, source: str, target: str, paths: PathSet, case: int) -> Path:
        mesh, flows = self.mesh, [self._on_path(source, each, case) for each in _attempts(paths)]
        arcs, enters = next((flow for flow in flows if flow[1]), flows[0])
        if enters:
            layers = self._net.layers(mesh.switch_number[target])
            arcs += way(layers, arcs[-1].neighbour, self.sets[case])
        links = tuple(mesh.links[arc.link] for arc in arcs)
        latency_ms = round(sum(self._net.topology.links[link].latency_ms for link in links), 6)
        return Path((source, *(mesh.switches[arc.neighbour] for arc in arcs)), links, latency_ms)

    def _on_path(self, source: str, attempts: list[Path], case: int) -> tuple[list[Arc], bool]:
        """A flow's arcs from its last start at the ingress, and whether it then enters the net."""
        failed, mesh = self.sets[case], self.mesh
        for path in attempts if self.local else ():
            links = [link for _, link in self._steps(source, path)]
            if passed := [*takewhile(lambda link: link not in failed, links)]:
                switches = path.switches if path.switches[0] == source else path.switches[::-1]
                reached = map(mesh.switch_number.__getitem__, switches[1:])
                return [*map(Arc, passed, reached)], passed != links
        live = (arc for arc in self.entries(source, attempts) if arc.link not in failed)
        return [*islice(live, 1)], True

    def _steps(self, source: str, path: Path) -> list[tuple[int, int]]:
        """From `source` on, each switch but the last, with the link by which it sends."""
        path, mesh = path if path.switches[0] == source else path.reversed(), self.mesh
        steps = zip(path.switches, path.links, strict=False)
        return [(mesh.switch_number[switch], mesh.link_number[link]) for switch, link in steps]

    def entries(self, source: str, attempts: Sequence[Path]) -> list[Arc]:
        """A flow that has no path left enters the net by the first live of these."""
        arcs = self._by_port(source)
        tried = [path.links[0 if path.switches[0] == source else -1] for path in attempts]
        return [arcs[link] for link in dict.fromkeys([*tried[::-1], *arcs]) if link in arcs]

    def _arcs_by_port(self, switch: str) -> dict[str, Arc]:
        """Links with no port numbers are taken in the file's order, as the lab numbers them."""
        mesh = self.mesh
        arcs = {mesh.links[arc.link]: arc for arc in mesh.arcs[mesh.switch_number[switch]]}
        links = [link for link in self._net.topology.links.values() if link.id in arcs]
        links.sort(key=lambda link: link.ports[link.ends.index(switch)] if link.ports else 0)
        links.sort(key=lambda link: arcs[link.id].link in self._net.drained)
        return {link.id: arcs[link.id] for link in links}


def _attempts(paths: PathSet) -> Iterator[list[Path]]:
    """For each working path that a flow may start on, all paths in the order that it tries them."""
    for first in range(len(paths.working) or 1):
        yield [*paths.working[first:], *paths.working[:first], *paths.backups]
