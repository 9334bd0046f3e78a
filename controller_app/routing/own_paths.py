"""Paths that a user gives as lists of switches."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from controller_app.errors import InputError, did_you_mean
from controller_app.network.topology import Link, Topology
from controller_app.routing.paths import Pair, Path


def paths_through(topology: Topology, pair: Pair, ways: Iterable[Sequence[str]]) -> list[Path]:
    """Of parallel links, each takes the quickest that those before it have left free."""
    paths: list[Path] = []
    for way in ways:
        paths.append(_path(topology, pair, way, {link for path in paths for link in path.links}))
    return paths


def _path(topology: Topology, pair: Pair, way: Sequence[str], used: set[str]) -> Path:
    def fault(cause: str) -> InputError:
        return InputError(f"{way!r:.200} is not a path: {cause}")

    for name in way:
        if not isinstance(name, str):
            raise fault(f"there is no switch {name!r:.80}, and their names are strings.")
        if name not in topology.switches:
            raise fault(f"there is no switch {name!r:.80}.{did_you_mean(name, topology.switches)}")
    if (*way[:1], *way[-1:]) != pair:
        raise fault(f"it must start at {pair[0]} and end at {pair[1]}.")
    if len(set(way)) < len(way):
        raise fault(f"it passes {max(way, key=way.count)} twice.")
    links: list[Link] = []
    for one, other in pairwise(way):
        if not (ids := topology.links_at[one] & topology.links_at[other]):
            raise fault(f"no usable link joins {one} and {other}.")
        between = (topology.links[id_] for id_ in sorted(ids))
        links.append(min(between, key=lambda link: (link.id in used, link.latency_ms)))
    latency_ms = round(sum(link.latency_ms for link in links), 6)
    return Path(tuple(way), tuple(link.id for link in links), latency_ms)
