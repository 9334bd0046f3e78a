"""Which pairs a failure has hit, and which of those cannot wait."""

from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from operator import and_, or_

from controller_app.control.monitor.link_state import LinkStates
from controller_app.network.wiring import Hop
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet


def whole_pairs(path_sets: Mapping[DpidPair, TaggedPathSet], states: LinkStates) -> set[DpidPair]:
    """Those whose paths are all on stable links."""
    stable = _stable_hops(states)
    return {
        pair
        for pair, (working, backups) in path_sets.items()
        if all(stable.issuperset(hops) for _, hops in working + backups)
    }


def exposed_pairs(
    path_sets: Mapping[DpidPair, TaggedPathSet],
    states: LinkStates,
    learned: Iterable[Collection[str]],
) -> set[DpidPair]:
    """Those with no whole path, or whose whole paths share a link or risk that the set did not."""
    named = states.named
    risks = dict.fromkeys(named.cable_of, 0)  # by link, a bit for each that takes it down
    groups = *([link] for link in risks), *named.topology.risk_groups.values(), *learned
    for number, links in enumerate(groups):
        for link in risks.keys() & links:
            risks[link] |= 1 << number
    of_hop = {hop: bits for link, bits in risks.items() for hop in named.cable_of[link].hops}
    stable = _stable_hops(states)

    def is_exposed(path_set: TaggedPathSet) -> bool:
        hit = {hops: reduce(or_, [of_hop.get(h, 0) for h in hops]) for _, hops in path_set.paths}
        whole = [bits for hops, bits in hit.items() if stable.issuperset(hops)]
        return not whole or reduce(and_, whole) != reduce(and_, hit.values())

    return {pair for pair, path_set in path_sets.items() if is_exposed(path_set)}


def _stable_hops(states: LinkStates) -> set[Hop]:
    return {hop for link in states.stable for hop in states.named.cable_of[link].hops}
