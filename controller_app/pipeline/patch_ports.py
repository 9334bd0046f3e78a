"""Where a fabric asks more of Open vSwitch's patch ports than they can do.

Open vSwitch works out a frame's whole way over patch ports in one go, by recursion. Each group and
each patch port on the way is a level, each table is a look-up, and it has a limit on both. Past
either it drops the frame, and tells the controller nothing. Any other link starts the count anew.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Set
from itertools import takewhile
from typing import NamedTuple

from controller_app.network.wiring import Port
from controller_app.pipeline.caches import cached
from controller_app.pipeline.fabric import DpidPair, Fabric
from controller_app.pipeline.tags import TaggedPath

MAX_DEPTH, MAX_LOOKUPS = 64, 4096
#: The groups that a frame passes in a switch: select, fast-failover and indirect, or fewer.
_SPLIT, _PROTECTED, _PLAIN = 3, 2, 1
#: The longest row of patch links that a pair's path can have.
MAX_PATCH_HOPS = (MAX_DEPTH - 1 - _SPLIT + _PROTECTED) // (_PROTECTED + 1)
#: A broadcast's look-ups: at the ingress, for each hop of each copy, and to deliver a copy.
_INGRESS_LOOKUPS, _HOP_LOOKUPS, _DELIVERY_LOOKUPS = 4, 3, 2

#: For each hop of a path, whether it is over a patch link.
Patched = tuple[bool, ...]
#: A hop: whether it is over a patch link, and how many groups lead to it.
Step = tuple[bool, int]


class Overruns(NamedTuple):
    """What Open vSwitch would drop."""

    #: Pairs with a working path, or a reservation's primary, that delivers nothing.
    paths: set[DpidPair]
    #: Other pairs, where a failure could leave a frame no way to the end of the next path.
    failovers: set[DpidPair]
    #: The dpids whose broadcasts have too many copies and hops.
    broadcasts: set[int]


class _Direction(NamedTuple):
    """The paths of a pair or a tunnel, from their ingress."""

    pair: DpidPair
    working: list[Patched]
    backups: list[Patched]
    #: How many groups lead to a working path's first hop, and to each later hop of the last path.
    first: int
    last: int


def find_overruns(fabric: Fabric, patch_ports: Set[Port]) -> Overruns:
    found, lookups = Overruns(set(), set(), set()), Counter[int]()
    if not patch_ports:
        return found
    of_pairs = [*_of_pairs(fabric, patch_ports)]
    for pair, working, backups, first, last in (*of_pairs, *_of_tunnels(fabric, patch_ports)):
        for at, path in enumerate(working):
            others = working[at + 1 :] + working[:at] + backups
            if _too_deep(_along(path, first, _PROTECTED if others else last)):
                found.paths.add((min(pair), max(pair)))
            elif others and _too_deep_after_a_failure(path, others[0], first, last):
                found.failovers.add((min(pair), max(pair)))
    found.failovers.difference_update(found.paths)

    for (ingress, _), working, *_ in of_pairs:
        for path in working[:1]:
            row = len([*takewhile(bool, path)])
            lookups[ingress] += _HOP_LOOKUPS * row + _DELIVERY_LOOKUPS * all(path)
    found.broadcasts.update(at for at, n in lookups.items() if _INGRESS_LOOKUPS + n > MAX_LOOKUPS)
    return found


def _of_pairs(fabric: Fabric, patch_ports: Set[Port]) -> Iterator[_Direction]:
    for pair, paths in fabric.path_sets.items():
        forth = [_patched(path, patch_ports) for path in paths.paths]
        back, count = [path[::-1] for path in forth], len(paths.working)
        for ends, ways in ((pair, forth), (pair[::-1], back)):
            yield _Direction(ends, ways[:count], ways[count:], _SPLIT, _PROTECTED)


def _of_tunnels(fabric: Fabric, patch_ports: Set[Port]) -> Iterator[_Direction]:
    for tunnel in {reserved.tunnel for reserved in fabric.reserved.values()}:
        if hops := tunnel.primary.hops:
            ends = hops[0].leaves.dpid, hops[-1].enters.dpid
            ways = [_patched(path, patch_ports) for path in tunnel.paths]
            last = _PROTECTED if fabric.net_tags else _PLAIN
            yield _Direction(ends, ways[:1], ways[1:], _PROTECTED, last)


def _patched(path: TaggedPath, patch_ports: Set[Port]) -> Patched:
    return tuple(hop.leaves in patch_ports for hop in path.hops)


@cached
def _too_deep_after_a_failure(path: Patched, other: Patched, first: int, later: int) -> bool:
    """Whether any one link's failure does it: out to there, back, and along the other path."""

    def cranked_back(hops: Patched) -> Iterator[Step]:
        yield from _along(hops, first, _PROTECTED)
        yield from _along(hops[::-1], _PLAIN, _PLAIN)
        yield from _along(other, _PLAIN if hops else first, later)

    return any(_too_deep(cranked_back(path[:broken])) for broken in range(len(path)))


def _along(path: Patched, first: int, later: int) -> Iterator[Step]:
    return ((patch, later if at else first) for at, patch in enumerate(path))


def _too_deep(steps: Iterable[Step]) -> bool:
    depth = 0
    for patch, groups in steps:
        depth += groups
        if depth + 2 * patch > MAX_DEPTH:  # the port is a level, and the tables beyond need one
            return True
        depth = depth + 1 if patch else 0
    return False
