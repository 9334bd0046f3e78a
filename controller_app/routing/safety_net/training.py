"""Choosing a destination's layers, each to deliver the most of what those before it have not."""

from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from heapq import heappop, heappush
from math import inf
from operator import and_, or_
from random import Random

from controller_app.routing.safety_net.layers import Arc, Cases, Layer, Mesh
from controller_app.routing.safety_net.samples import Sample

#: How many candidates of each kind a layer is chosen from, besides the last order reversed:
#: depth-first orders, and distance orders round the links that are down in most of the cases left,
#: or round a few of those cases.
DEPTH_FIRST, BY_BLAME, AVOIDING = 3, 3, 6
#: The length of a link that an order avoids. Others have about 1.
AVOIDED = 1000.0

Order = Sequence[int]


def train(
    sample: Sample, destination: int, most: int, drained: Collection[int] = ()
) -> list[Layer]:
    """There are fewer than `most` layers if those deliver the whole sample.

    A drained link that can be spared comes last: in the last quarter of the layers, or as soon as
    nothing more can be delivered without it.
    """
    freely = _Candidates(sample, destination, drained)
    sparingly = _Candidates(sample, destination, drained, sparing=True) if drained else freely
    layers = [sparingly.shortest()]
    packets = sample.stuck(layers[0], freely.deliverable)
    for candidates, count in ((sparingly, most - max(1, most // 4)), (freely, most)):
        while len(layers) < count and candidates.left(packets):
            layer, packets = candidates.best(packets, layers[-1])
            layers.append(layer)
    return layers


class _Candidates:
    """Makes layers for one destination, the same ones on every run."""

    def __init__(
        self, sample: Sample, destination: int, drained: Collection[int], sparing: bool = False
    ) -> None:
        self._sample, self._destination, self._drained = sample, destination, drained
        self._mesh = mesh = sample.mesh
        self._links, self._random = range(len(mesh.links)), Random(mesh.switches[destination])
        #: By switch, the fewest drained links between it and the destination.
        self._tier = tier = (
            _distances(mesh, destination, [k in drained for k in self._links]) if sparing else {}
        )
        #: The drained links that no switch needs while all others are up.
        self._spared = {
            link
            for switch in tier
            for link, neighbour in mesh.arcs[switch]
            if link in drained and tier[neighbour] == tier[switch]
        }
        self.deliverable = sample.connected(destination, self._spared)

    def left(self, packets: Sequence[Cases]) -> Cases:
        """The cases in which one of these packets could still be delivered."""
        return reduce(or_, map(and_, packets, self.deliverable) if self._spared else packets)

    def shortest(self) -> Layer:
        return self._layer(
            self._by_distance([1 + AVOIDED * (k in self._drained) for k in self._links])
        )

    def best(self, packets: Sequence[Cases], last: Layer) -> tuple[Layer, list[Cases]]:
        """The next layer for these packets, and where it leaves them."""
        sample, layers = self._sample, map(self._layer, self._orders(self.left(packets), last))
        outcomes = ((layer, sample.stuck(layer, packets)) for layer in layers)
        return min(outcomes, key=lambda outcome: sample.cost(self.left(outcome[1])))

    def _orders(self, left: Cases, last: Layer) -> Iterator[Order]:
        sample, random = self._sample, self._random
        yield [self._destination, *last.order[:0:-1]]
        for _ in range(DEPTH_FIRST):
            yield self._depth_first()
        blame = [sample.cost(left & ~up) for up in sample.up]
        for _ in range(BY_BLAME):
            yield self._by_distance([(1 + cost) ** 2 * random.uniform(0.2, 1) for cost in blame])
        dearest = next(left & kind for kind in sample.kinds.values() if left & kind)
        for count in range(1, AVOIDING + 1):
            lengths = [random.uniform(0.5, 1.5) for _ in self._links]
            for _ in range(count):
                for link in sample.sets[_any_of(dearest, random)]:
                    lengths[link] += AVOIDED
            yield self._by_distance(lengths)

    def _layer(self, order: Order) -> Layer:
        """A switch tries its lowest neighbour first."""
        order = sorted(order, key=self._tier.__getitem__) if self._tier else order
        down: list[list[Arc]] = [[] for _ in self._mesh.switches]
        lower = set()
        for switch in order:
            lower.add(switch)
            for link, neighbour in self._mesh.arcs[switch]:
                if neighbour not in lower and link not in self._spared:
                    down[neighbour].append(self._mesh.arc_to[switch][link])
        if self._drained:
            down = [sorted(arcs, key=lambda arc: arc.link in self._drained) for arcs in down]
        return Layer(order, down)

    def _by_distance(self, lengths: Sequence[float]) -> Order:
        lengths = [inf if link in self._spared else length for link, length in enumerate(lengths)]
        return [*_distances(self._mesh, self._destination, lengths)]

    def _depth_first(self) -> Order:
        found: dict[int, None] = {}
        stack = [self._destination]
        while stack:
            if (switch := stack.pop()) not in found:
                found[switch] = None
                onward = [to for link, to in self._mesh.arcs[switch] if link not in self._spared]
                self._random.shuffle(onward)
                stack += onward
        return [*found]


def _any_of(cases: Cases, random: Random) -> int:
    """The first after a random place."""
    skipped = random.randrange(cases.bit_length())
    rest = cases >> skipped
    return skipped + (rest & -rest).bit_length() - 1


def hop_counts(mesh: Mesh, destination: int) -> dict[int, float]:
    return _distances(mesh, destination, [1.0] * len(mesh.links))


def _distances(mesh: Mesh, destination: int, lengths: Sequence[float]) -> dict[int, float]:
    """The nearest switch comes first."""
    found: dict[int, float] = {}
    queue = [(0.0, destination)]
    while queue:
        distance, switch = heappop(queue)
        if switch not in found:
            found[switch] = distance
            for link, neighbour in mesh.arcs[switch]:
                if neighbour not in found:
                    heappush(queue, (distance + lengths[link], neighbour))
    return found
