"""A destination's layers, and what becomes of packets in them.

A layer is an order of the switches, with the destination lowest. A switch sends a packet to its
first live neighbour that is lower in the packet's layer. If there is none, the packet moves on to
the next layer, and after the last it is dropped. Within a layer a packet only descends, and its
layer only grows. So it cannot loop, whatever fails.

Thousands of failure sets are followed at once: a `Cases` has one bit for each.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from controller_app.network.topology import Topology

Cases = int


class Arc(NamedTuple):
    """A link as one of its switches sees it. Both go by number."""

    link: int
    neighbour: int


class Layer(NamedTuple):
    """An order of the switches that can reach the destination."""

    #: From the destination up.
    order: Sequence[int]
    #: By switch, its arcs to lower ones, in the order in which they are tried.
    down: Sequence[Sequence[Arc]]


class Arrival(NamedTuple):
    """A packet at a switch: its layer, and the link that it came by, if the mesh has that."""

    switch: int
    layer: int
    link: int | None


#: Arcs in the order in which they are tried, each with the layer that a packet has on it.
Choices = dict[Arc, int]


class Mesh:
    """A topology with its switches and links numbered, alike in whatever order they were found."""

    def __init__(self, topology: Topology) -> None:
        self.switches, self.links = sorted(topology.switches), sorted(topology.links)
        self.switch_number = {name: at for at, name in enumerate(self.switches)}
        self.link_number = {name: at for at, name in enumerate(self.links)}
        #: By switch.
        self.arcs: list[list[Arc]] = [[] for _ in self.switches]
        for link, name in enumerate(self.links):
            one, other = (self.switch_number[end] for end in topology.links[name].ends)
            if one != other:
                self.arcs[one].append(Arc(link, other))
                self.arcs[other].append(Arc(link, one))
        #: By switch and link, the arc that leads to it. All layers share these.
        self.arc_to = [{k: Arc(k, at) for k, _ in arcs} for at, arcs in enumerate(self.arcs)]

    def numbers(self, links: Iterable[str]) -> list[int]:
        return sorted(self.link_number[link] for link in links if link in self.link_number)


class Failures:
    """Sets of links that are down together. Set n is bit n of a `Cases`."""

    def __init__(self, mesh: Mesh, sets: Sequence[Collection[int]]) -> None:
        self.mesh, self.sets = mesh, sets
        self.all: Cases = (1 << len(sets)) - 1
        down = [bytearray(len(sets) // 8 + 1) for _ in mesh.links]
        for at, links in enumerate(sets):
            for link in links:
                down[link][at >> 3] |= 1 << (at & 7)
        #: By link, the cases in which it is up.
        self.up = [self.all ^ int.from_bytes(bits, "little") for bits in down]

    def connected(self, destination: int, without: Collection[int] = ()) -> list[Cases]:
        """By switch, the cases in which any way to the destination is left."""
        up = [0 if link in without else cases for link, cases in enumerate(self.up)]
        found = [0] * len(self.mesh.switches)
        found[destination], news = self.all, {destination: None}
        while news:
            del news[switch := next(iter(news))]
            for link, neighbour in self.mesh.arcs[switch]:
                more = found[neighbour] | found[switch] & up[link]
                if more != found[neighbour]:
                    found[neighbour], news[neighbour] = more, None
        return found

    def stuck(self, layer: Layer, packets: Sequence[Cases]) -> list[Cases]:
        """By switch: where these packets are when they can descend no further, if not delivered."""
        at, up = list(packets), self.up
        for switch in reversed(layer.order):
            here = at[switch]
            for link, neighbour in layer.down[switch]:
                if not here:
                    break
                leaving = here & up[link]
                at[neighbour] |= leaving
                here ^= leaving
            at[switch] = here
        at[layer.order[0]] = 0
        return at

    def delivered(self, layers: Sequence[Layer]) -> list[Cases]:
        """By switch, the cases in which a packet that enters the first layer there arrives."""
        arrives = [0] * len(self.mesh.switches)
        for order, down in reversed(layers):
            arrives[order[0]] = self.all
            for switch in order[1:]:
                cases = arrives[switch]  # by the next layer, where no arc of this one is up
                for link, neighbour in reversed(down[switch]):
                    cases ^= (cases ^ arrives[neighbour]) & self.up[link]
                arrives[switch] = cases
        return arrives


def steps(mesh: Mesh, layers: Sequence[Layer], rim: Collection[int] = ()) -> dict[Arrival, Choices]:
    """What a switch tries, for each way in which a packet can come to it short of the destination.

    The link that it came by is up, so nothing is tried after that one. The switches of the `rim`
    also get packets by links that are not in the mesh.
    """
    destination, *others = layers[0].order
    due = [Arrival(switch, 0, arc.link) for switch in others for arc in mesh.arcs[switch]]
    due += (Arrival(switch, 0, None) for switch in others if switch in rim)
    found: dict[Arrival, Choices] = {}
    while due:
        if (arrival := due.pop()) not in found and arrival.switch != destination:
            found[arrival] = choices = dict(_choices(layers, arrival))
            due += (Arrival(arc.neighbour, layer, arc.link) for arc, layer in choices.items())
    return found


def _choices(layers: Sequence[Layer], arrival: Arrival) -> Iterator[tuple[Arc, int]]:
    tried = set()
    for number in range(arrival.layer, len(layers)):
        for arc in layers[number].down[arrival.switch]:
            if arc not in tried:
                tried.add(arc)
                yield arc, number
            if arc.link == arrival.link:
                return


def way(layers: Sequence[Layer], switch: int, failed: Collection[int]) -> Iterator[Arc]:
    """The arcs that one packet takes, until it arrives or is dropped."""
    for _, down in layers:
        while arc := next((arc for arc in down[switch] if arc.link not in failed), None):
            yield arc
            switch = arc.neighbour
