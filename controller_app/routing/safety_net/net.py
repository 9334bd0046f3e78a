"""A topology's safety net: how many layers it can afford, and those of each destination."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from statistics import fmean

from controller_app.network.topology import Topology
from controller_app.routing.safety_net.layers import Choices, Layer, Mesh, steps
from controller_app.routing.safety_net.samples import Sample, training_sample
from controller_app.routing.safety_net.training import hop_counts, train

#: A net may have this many rules in all switches together, or this share of the path sets' rules.
FREE_RULES, SHARE_OF_RULES = 75_000, 0.4
#: It never has more than this many.
MOST_RULES = 1_000_000
#: The least that the default path sets take for each direction of a pair, and for each hop of its
#: shortest path.
PAIR_RULES, HOP_RULES = 12, 4
#: What each switch needs for each destination, for a packet to enter the net.
ENTRY_RULES = 2
#: The rules of this many destinations stand for those of all.
TRIED_DESTINATIONS = 10


class SafetyNet:
    """A destination's layers are trained when they are first asked for."""

    def __init__(
        self,
        topology: Topology,
        most_layers: int,
        learned: Iterable[Collection[str]] = (),
        drained: Iterable[str] = (),
        destinations: Iterable[str] | None = None,
        reroute: str = "crankback",
    ) -> None:
        """`learned` has the links of each learned group. Any switch is a destination by default."""
        self.topology, self._most_layers = topology, most_layers
        self.reroute = reroute
        self.mesh = mesh = Mesh(topology)
        names = mesh.switches if destinations is None else sorted(destinations)
        self.destinations = [mesh.switch_number[name] for name in names]
        self._risks = sorted(map(mesh.numbers, (*topology.risk_groups.values(), *learned)))
        self.drained = frozenset(mesh.numbers(drained))
        self._layers: dict[int, list[Layer]] = {}

    def use(self, topology: Topology, reroute: str) -> None:
        """Change what the layers do not depend on: the links' latencies, and how packets enter."""
        self.topology, self.reroute = topology, reroute

    @cached_property
    def layer_count(self) -> int:
        """The most that a destination has. There is room for one in any case."""
        count, switches = len(self.destinations), len(self.mesh.switches)
        if self._most_layers < 2 or not count:
            return self._most_layers
        tried = self.destinations[:: -(-count // TRIED_DESTINATIONS)]
        distances = (hop_counts(self.mesh, destination) for destination in tried)
        hops = fmean(each.get(switch, 0) for each in distances for switch in self.destinations)
        of_path_sets = count * (count - 1) * (PAIR_RULES + HOP_RULES * hops)
        most = min(max(FREE_RULES, SHARE_OF_RULES * of_path_sets), MOST_RULES)
        room = most / count - ENTRY_RULES * switches
        if room <= 0:
            return 1
        trained = [train(self._sample, d, self._most_layers, self.drained) for d in tried]
        layers = 1 + bisect_right(
            range(2, self._most_layers + 1),
            room * len(tried),
            key=lambda layers: self._rule_count([each[:layers] for each in trained]),
        )
        if not self.drained:  # else their places depend on the count
            self._layers = {d: each[:layers] for d, each in zip(tried, trained, strict=True)}
        return layers

    def layers(self, destination: int) -> list[Layer]:
        if self.layer_count and destination not in self._layers:
            # The first layer is of shortest paths, and needs no sample. On a huge map it is all.
            sample = self._sample if self.layer_count > 1 else Sample(self.mesh, {})
            self._layers[destination] = train(sample, destination, self.layer_count, self.drained)
        return self._layers.get(destination, [])

    def forget_sample(self) -> None:
        """It is large, and of no use once all layers are trained."""
        vars(self).pop("_sample", None)

    @cached_property
    def _sample(self) -> Sample:
        return training_sample(self.mesh, self._risks)

    def _rule_count(self, destinations: list[list[Layer]]) -> int:
        """More destinations need fewer each, since they share groups."""
        flows = {
            (number, at.layer, at.switch, last.link == at.link, *_moves(choices, at.layer))
            for number, layers in enumerate(destinations)
            for at, choices in steps(self.mesh, layers).items()
            for last in [*choices][-1:]
        }
        groups = {flow[2:] for flow in flows if len(flow[4:]) > 1}
        return len(flows) + len(groups)


def _moves(choices: Choices, layer: int) -> Iterator[tuple[int, int | None]]:
    """Each link, with the new layer if the packet changes it."""
    return ((arc.link, None if then == layer else then) for arc, then in choices.items())
