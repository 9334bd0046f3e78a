"""The pairs that need a new plan, in the order of their urgency."""

from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_

from controller_app.control.monitor.link_state import LinkStates
from controller_app.network.wiring import Hop
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet

#: A job for exposed pairs takes so many other hit pairs along. If there are more, they all wait.
MOST_WITH_EXPOSED = 50


@dataclass(frozen=True)
class DirtyPairs:
    """Pairs to plan, at three priorities. Each includes those above it."""

    #: They have no path on stable links, or those left share a link or risk that the set did not.
    exposed: frozenset[DpidPair] = frozenset()
    #: They have lost a path, lack one, or are to have none.
    hit: frozenset[DpidPair] = frozenset()
    #: Whether any pair may have better paths, as after a new link or new history.
    improvable: bool = False

    def __bool__(self) -> bool:
        return bool(self.hit) or self.improvable

    def __or__(self, other: "DirtyPairs") -> "DirtyPairs":
        improvable = self.improvable or other.improvable
        return DirtyPairs(self.exposed | other.exposed, self.hit | other.hit, improvable)

    def most_urgent(self) -> tuple["DirtyPairs", "DirtyPairs"]:
        """Those for the next job, and the rest."""
        if not self.hit:
            return self, DirtyPairs()
        many = len(self.hit) - len(self.exposed) > MOST_WITH_EXPOSED
        first = self.exposed if self.exposed and many else self.hit
        rest = DirtyPairs(hit=self.hit - first, improvable=self.improvable)
        return DirtyPairs(self.exposed, first), rest


ALL_PAIRS = DirtyPairs(improvable=True)


def stable_hops(states: LinkStates) -> set[Hop]:
    return {hop for link in states.stable for hop in states.named.cable_of[link].hops}


def crosses(path_set: TaggedPathSet, hops: Set[Hop]) -> bool:
    return not all(hops.isdisjoint(path.hops) for path in path_set.paths)


def whole_pairs(path_sets: Mapping[DpidPair, TaggedPathSet], states: LinkStates) -> set[DpidPair]:
    """Those whose paths are all on stable links."""
    stable = stable_hops(states)
    return {
        pair
        for pair, (working, backups) in path_sets.items()
        if all(stable.issuperset(hops) for _, hops in working + backups)
    }


def exposed_pairs(
    path_sets: Mapping[DpidPair, TaggedPathSet],
    states: LinkStates,
    learned: Iterable[Collection[str]],
) -> frozenset[DpidPair]:
    """`learned` has the links of each learned risk."""
    named = states.named
    risks = dict.fromkeys(named.cable_of, 0)  # by link, a bit for each that takes it down
    groups = *([link] for link in risks), *named.topology.risk_groups.values(), *learned
    for number, links in enumerate(groups):
        for link in risks.keys() & links:
            risks[link] |= 1 << number
    of_hop = {hop: bits for link, bits in risks.items() for hop in named.cable_of[link].hops}
    stable = stable_hops(states)

    def is_exposed(path_set: TaggedPathSet) -> bool:
        hit = {hops: reduce(or_, [of_hop.get(h, 0) for h in hops]) for _, hops in path_set.paths}
        whole = [bits for hops, bits in hit.items() if stable.issuperset(hops)]
        return not whole or reduce(and_, whole) != reduce(and_, hit.values())

    return frozenset(pair for pair, path_set in path_sets.items() if is_exposed(path_set))
