"""VLAN ids for a plan's paths, and other paths where links have run out of ids."""

from collections.abc import Callable, Mapping, Sequence, Set

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.tags import TAGS_PER_LINK, TaggedPath, Tags
from controller_app.routing.paths import Pair, Path, PathSet

#: Chooses these pairs' paths again, without these links.
Chooser = Callable[[Sequence[Pair], Set[str]], Mapping[Pair, PathSet]]


class Tagging:
    """Tags the `wanted` paths. One that is in place keeps its tag.

    Every pair's first path goes first. Long paths go before short ones, which fit into gaps.
    """

    def __init__(
        self,
        wanted: Mapping[Pair, PathSet],
        named: NamedTopology,
        tags: Tags,
        in_place: Mapping[DpidPair, TaggedPathSet],
    ) -> None:
        self._wanted, self._named, self._tags = wanted, named, tags
        self._in_place = {p.hops: p for path_set in in_place.values() for p in path_set.paths}
        #: For each path that got no tag, the link that has the fewest left.
        self._full: set[str] = set()
        ranked = [(rank > 0, p) for paths in wanted.values() for rank, p in enumerate(paths.paths)]
        ranked.sort(key=lambda entry: (entry[0], -len(entry[1].links)))
        found = {path: self._tag(path) for _, path in ranked}
        self._tagged = {
            pair: {path: tagged for path in paths.paths if (tagged := found[path])}
            for pair, paths in wanted.items()
        }

    def fill_up(self, old: Mapping[Pair, PathSet], choose: Chooser) -> None:
        """A pair that lacks paths gets its `old` ones, or else some that avoid the full links."""
        self._add({pair: old[pair] for pair in self._short() if pair in old})
        avoided: set[str] = set()
        while (short := self._short()) and avoided != self._full:
            avoided = {*self._full}
            self._add(choose(short, avoided))

    def path_set(self, pair: Pair) -> PathSet:
        paths, count = tuple(self._tagged[pair]), len(self._wanted[pair].working)
        return PathSet(paths[:count], paths[count:])

    def tagged_set(self, pair: Pair) -> TaggedPathSet | None:
        paths, count = tuple(self._tagged[pair].values()), len(self._wanted[pair].working)
        return TaggedPathSet(paths[:count], paths[count:]) if paths else None

    def problems(self) -> list[str]:
        if not (short := self._short()):
            return []
        problem = (
            f"{sum(map(self._lacking, short))} paths were not installed, since a link carries at "
            f"most {TAGS_PER_LINK} (one VLAN id each). Use fewer --paths, --backup none, or a "
            "lower --max-pairs."
        )
        if self._tags.barred and (without := sum(not self._tagged[pair] for pair in short)):
            problem += f" {without} pairs have no path at all, and use the safety net."
        return [problem]

    def _lacking(self, pair: Pair) -> int:
        return len(self._wanted[pair].paths) - len(self._tagged[pair])

    def _short(self) -> list[Pair]:
        return [*filter(self._lacking, self._wanted)]

    def _add(self, candidates: Mapping[Pair, PathSet]) -> None:
        """Of each pair's candidates, those that share the fewest links with the paths it has."""
        for pair, paths in candidates.items():
            has = self._tagged[pair]
            used = {link for path in has for link in path.links}
            for path in sorted(paths.paths, key=lambda path: len(used.intersection(path.links))):
                if self._lacking(pair) and path not in has and (tagged := self._tag(path)):
                    has[path] = tagged

    def _tag(self, path: Path) -> TaggedPath | None:
        kept = self._in_place.get(hops := self._named.hops(path))
        if kept and not self._tags.barred >> kept.tag & 1:
            return kept
        if not (tagged := self._tags.assign(hops)):
            self._full.add(self._named.link_of[self._tags.fullest(hops).cable])
        return tagged
