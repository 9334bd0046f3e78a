"""The failure sets that a net is trained on."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, islice
from math import comb
from random import Random

from controller_app.routing.safety_net.layers import Cases, Failures, Mesh

#: Of each kind.
SAMPLE, MOST_DOUBLES = 1500, 5000
CLUSTER_SIZES, REGION_SIZES = range(3, 10), range(1, 6)
#: What it costs to leave one case of each kind undelivered.
KNOWN, DOUBLE, TRIPLE, WORSE = 10_000, 200, 4, 1

Links = Collection[int]


class Sample(Failures):
    """Failure sets, each with what it costs to leave it undelivered."""

    def __init__(self, mesh: Mesh, by_cost: Mapping[int, Sequence[Links]]) -> None:
        super().__init__(mesh, [links for sets in by_cost.values() for links in sets])
        #: The cases of each cost, the dearest first.
        self.kinds: dict[int, Cases] = {}
        start = 0
        for cost, sets in by_cost.items():
            self.kinds[cost] = (1 << len(sets)) - 1 << start
            start += len(sets)

    def cost(self, cases: Cases) -> int:
        return sum(cost * (cases & kind).bit_count() for cost, kind in self.kinds.items())


def training_sample(mesh: Mesh, risks: Sequence[Links]) -> Sample:
    """Known risks and single links, double and triple failures, and regional disasters."""
    random, count = Random(0), len(mesh.links)
    groups = [*risks, *([arc.link for arc in arcs] for arcs in mesh.arcs)]
    with_one_more, some = range(len(groups) * count), min(SAMPLE, count**2)
    by_cost: dict[int, list[Links]] = {
        KNOWN: [*groups, *combinations(range(count), 1)],
        DOUBLE: link_sets(count, 2, MOST_DOUBLES, random),
        TRIPLE: link_sets(count, 3, 2 * SAMPLE, random),
        WORSE: [
            *(
                (*groups[number // count], number % count)
                for number in random.sample(with_one_more, min(SAMPLE, len(with_one_more)))
            ),
            *link_sets(count, 5, SAMPLE, random),
            *dict.fromkeys(islice(_clusters(mesh, random), some)),
            *dict.fromkeys(islice(_regions(mesh, random), some)),
        ],
    }
    return Sample(mesh, by_cost)


def link_sets(links: int, size: int, most: int, random: Random) -> list[Links]:
    """All sets of this size, or `most` at random where there are more."""
    if comb(links, size) <= most:
        return [*combinations(range(links), size)]
    return [random.sample(range(links), size) for _ in range(most)]


def _clusters(mesh: Mesh, random: Random) -> Iterator[Links]:
    """Some of the links of a switch and of its neighbours."""
    regions = [
        sorted({arc.link for near in arcs for arc in mesh.arcs[near.neighbour]})
        for arcs in mesh.arcs
    ]
    while True:
        region = random.choice(regions)
        yield frozenset(random.sample(region, min(random.choice(CLUSTER_SIZES), len(region))))


def _regions(mesh: Mesh, random: Random) -> Iterator[Links]:
    """A few switches that are near each other, and some of the links that pass by them."""
    joined = [switch for switch, arcs in enumerate(mesh.arcs) if arcs]
    while True:
        struck = [random.choice(joined)]
        for _ in range(random.choice(REGION_SIZES) - 1):
            struck.append(random.choice(mesh.arcs[random.choice(struck)]).neighbour)
        own = [arc for switch in struck for arc in mesh.arcs[switch]]
        passing = (
            random.choice(mesh.arcs[random.choice(own).neighbour])
            for _ in range(random.choice(REGION_SIZES))
        )
        yield frozenset(arc.link for arc in (*own, *passing))
