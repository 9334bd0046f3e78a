"""VLAN ids for a plan's paths, and other paths where a link has run out of ids."""

from collections.abc import Callable, Mapping, Sequence, Set

from controller_app.control.discovery.named_topology import NamedTopology
from controller_app.pipeline.fabric import DpidPair, TaggedPathSet
from controller_app.pipeline.tags import TAGS_PER_LINK, TaggedPath, Tags
from controller_app.routing.paths import Pair, PathSet

#: Chooses these pairs' paths again, without these links.
Chooser = Callable[[Sequence[Pair], Set[str]], Mapping[Pair, PathSet]]


class Tagging:
    """A path in place keeps its tag. If tags run out, every pair's first path comes first."""

    def __init__(
        self, named: NamedTopology, tags: Tags, in_place: Mapping[DpidPair, TaggedPathSet]
    ) -> None:
        self._named, self._tags = named, tags
        self._known = {
            path.hops: path
            for path_set in in_place.values()
            for path in path_set.paths
            if not tags.barred >> path.tag & 1
        }
        #: For each path that got no tag, the link that has the fewest left.
        self._full: set[str] = set()
        self.chosen: dict[Pair, PathSet] = {}
        self.tagged: dict[Pair, TaggedPathSet] = {}

    def fit(
        self, sets: Mapping[Pair, PathSet], old: Mapping[Pair, PathSet], choose: Chooser
    ) -> None:
        """A pair whose paths do not all fit keeps its `old` ones, or goes round the full links."""
        self.chosen, self.tagged = dict(sets), self._tag(sets)
        self._take_if_more({pair: old[pair] for pair in self._short() if pair in old})
        avoided: set[str] = set()
        while (short := self._short()) and avoided != self._full:
            avoided = {*self._full}
            self._take_if_more(choose(short, avoided))

    def problems(self) -> list[str]:
        if not (short := self._short()):
            return []
        refused = sum(len(self.chosen[p].paths) - len(self.tagged[p].paths) for p in short)
        problem = (
            f"{refused} paths were not installed, since a link carries at most {TAGS_PER_LINK} "
            "(one VLAN id each). Use fewer --paths, --backup none, or a lower --max-pairs."
        )
        if self._tags.barred and (without := sum(not self.tagged[pair].paths for pair in short)):
            problem += f" {without} pairs have no path at all, and use the safety net."
        return [problem]

    def _short(self) -> list[Pair]:
        return [p for p, s in self.chosen.items() if len(self.tagged[p].paths) < len(s.paths)]

    def _take_if_more(self, sets: Mapping[Pair, PathSet]) -> None:
        longer = {p: s for p, s in sets.items() if len(s.paths) > len(self.tagged[p].paths)}
        for pair, found in self._tag(longer).items():
            if len(found.paths) > len(self.tagged[pair].paths):
                self.chosen[pair], self.tagged[pair] = sets[pair], found

    def _tag(self, sets: Mapping[Pair, PathSet]) -> dict[Pair, TaggedPathSet]:
        tagged: dict[Pair, list[TaggedPath]] = {pair: [] for pair in sets}
        wanted = [(rank, pair, p) for pair, s in sets.items() for rank, p in enumerate(s.paths)]
        for _, pair, path in sorted(wanted, key=lambda entry: entry[0]):
            hops = self._named.hops(path)
            if found := self._known.get(hops) or self._tags.assign(hops):
                self._known[hops] = found
                tagged[pair].append(found)
            else:
                self._full.add(self._named.link_of[self._tags.fullest(hops).cable])
        return {
            pair: TaggedPathSet(tuple(paths[:count]), tuple(paths[count:]))
            for pair, paths in tagged.items()
            for count in [len(sets[pair].working)]
        }
