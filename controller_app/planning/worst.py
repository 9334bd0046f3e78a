"""The links whose failing together hurts most, while the switches are on their own.

A set is worse if it strands more pairs that the map still connects. Of sets that strand as many,
the one that adds more hops is. Where there are too many sets to try, the worst are grown a link at
a time, from the worst of one link fewer.
"""

from collections.abc import Iterable, Mapping, Sequence
from heapq import nlargest
from itertools import combinations
from math import comb
from typing import NamedTuple

from controller_app.planning.survival import failures_of_size, numbers_in
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.safety_net.delivery import Delivery
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.safety_net.routes import Routes

#: All sets are tried while their number, times that of the pairs, is no more than this.
MOST_TRIALS = 2_000_000
#: Else so many of each size are grown further.
BEAM = 12

_Links = tuple[int, ...]


class Harm(NamedTuple):
    """What the failure of some links does. The greater is the worse."""

    stranded_pairs: int
    #: Over both directions of all pairs that are still delivered, for the flows on the first path.
    added_hops: int
    links: tuple[str, ...]


def tries_all(net: SafetyNet, pairs: int, size: int) -> bool:
    return comb(len(net.mesh.links), size) * max(pairs, 10) <= MOST_TRIALS


def worst_sets(net: SafetyNet, paths: Mapping[Pair, PathSet], size: int, count: int) -> list[Harm]:
    """Of so many links each, the worst first."""
    every = range(len(net.mesh.links))
    if tries_all(net, len(paths), size):
        return nlargest(count, _harms(net, paths, [*combinations(every, size)]).values())
    grown: Iterable[_Links] = [()]
    for _ in range(size):
        sets = {
            tuple(sorted({*some, link})) for some in grown for link in every if link not in some
        }
        harms = _harms(net, paths, sorted(sets))
        grown = nlargest(BEAM, harms, key=harms.__getitem__)
    # Stranding takes all of a set's links, so no smaller set leads the way to it.
    sample = [tuple(sorted(links)) for links in failures_of_size(net, size)]
    delivery, stranding = Delivery(net, sample), 0
    for pair, own in paths.items():
        stranding |= delivery.lost(pair, own, delivery.broken(own)) & delivery.joined(pair)
    found = [sample[case] for case in numbers_in(stranding)[: MOST_TRIALS // len(paths) // 10]]
    return nlargest(count, (harms | _harms(net, paths, found)).values())


def _harms(
    net: SafetyNet, paths: Mapping[Pair, PathSet], sets: Sequence[_Links]
) -> dict[_Links, Harm]:
    delivery, stranded, added = Delivery(net, sets), [0] * len(sets), [0] * len(sets)
    names = [tuple(net.mesh.links[link] for link in links) for links in sets]
    routes = [Routes(net, frozenset(links)) for links in names]
    for pair, own in paths.items() if sets else ():
        joined, first, back = delivery.joined(pair), PathSet(own.working[:1]), own.reversed()
        lost = delivery.lost(pair, own, delivery.broken(own)) & joined
        for case in numbers_in(lost):
            stranded[case] += 1
        for case in numbers_in(delivery.broken(first) & joined & ~lost):
            hops = sum(len(routes[case].of(each.paths).ways) for each in (own, back))
            added[case] += hops - 2 * len(own.working[0].links)
    return dict(zip(sets, map(Harm, stranded, added, names), strict=True))
