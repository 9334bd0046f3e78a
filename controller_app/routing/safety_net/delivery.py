"""Whether a pair's packets arrive with no controller: by a path that is whole, or by the net.

An ingress that has no path left hands a packet to a neighbour, where it enters the net. That is the
neighbour that last sent it back, or else the one at its first live port.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache, reduce
from operator import and_, or_

from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.safety_net.layers import Arc, Cases, Failures, way
from controller_app.routing.safety_net.net import SafetyNet


class Delivery(Failures):
    """What some failure sets do to pairs."""

    def __init__(self, net: SafetyNet, sets: Sequence[Collection[int]]) -> None:
        super().__init__(net.mesh, sets)
        self._net = net
        self._arrives = cache(lambda target: self.delivered(net.layers(target)))
        self._connected, self._by_port = cache(self.connected), cache(self._arcs_by_port)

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
        """Those of the `broken` cases in which the net drops some flow of the pair, either way."""
        saved = broken
        for source, target in (pair, pair[::-1]) if broken else ():
            arrives = self._arrives(self.mesh.switch_number[target])
            for arcs in self._entries(source, paths):
                cases = 0
                for link, neighbour in reversed(arcs):
                    cases ^= (cases ^ arrives[neighbour]) & self.up[link]
                saved &= cases
        return broken ^ saved

    def ways(self, pair: Pair, paths: PathSet, case: int = 0) -> tuple[Path, ...]:
        """There and back, for a flow of the first working path. There are none if any is lost."""
        if not self.mesh.switch_number.keys() >= {*pair} or self.lost(pair, paths, 1 << case):
            return ()
        return self._way(*pair, paths, case), self._way(*pair[::-1], paths, case)

    def _way(self, source: str, target: str, paths: PathSet, case: int) -> Path:
        mesh, failed = self.mesh, self.sets[case]
        entry = next(arc for arc in next(self._entries(source, paths)) if arc.link not in failed)
        layers = self._net.layers(mesh.switch_number[target])
        arcs = [entry, *way(layers, entry.neighbour, failed)]
        links = tuple(mesh.links[arc.link] for arc in arcs)
        latency_ms = round(sum(self._net.topology.links[link].latency_ms for link in links), 6)
        return Path((source, *(mesh.switches[arc.neighbour] for arc in arcs)), links, latency_ms)

    def _entries(self, source: str, paths: PathSet) -> Iterator[list[Arc]]:
        """For each working path that a flow may start on: it enters by the first live of these."""
        arcs = self._by_port(source)
        working, backups = (
            [path.links[0 if path.switches[0] == source else -1] for path in part]
            for part in (paths.working, paths.backups)
        )
        for first in range(len(working) or 1):
            attempts = [*working[first:], *working[:first], *backups]
            yield [arcs[link] for link in dict.fromkeys([*attempts[::-1], *arcs]) if link in arcs]

    def _arcs_by_port(self, switch: str) -> dict[str, Arc]:
        """Links with no port numbers are taken in the file's order, as the lab numbers them."""
        mesh = self.mesh
        arcs = {mesh.links[arc.link]: arc for arc in mesh.arcs[mesh.switch_number[switch]]}
        links = [link for link in self._net.topology.links.values() if link.id in arcs]
        links.sort(key=lambda link: link.ports[link.ends.index(switch)] if link.ports else 0)
        links.sort(key=lambda link: arcs[link.id].link in self._net.drained)
        return {link.id: arcs[link.id] for link in links}
