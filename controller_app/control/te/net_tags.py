"""The VLAN ids of the safety net, which no path may have on any link."""

from collections.abc import Collection, Mapping

from controller_app.control.te.path_sets import PathSets
from controller_app.control.te.tag_pool import TagPool
from controller_app.pipeline.fabric import Egress
from controller_app.pipeline.tags import ENTRY_TAGS, net_ids


class NetTags:
    """Each egress's entry tag. The net comes first: a pair's path gives its tag up for it."""

    def __init__(
        self, remembered: Mapping[Egress, int], path_sets: PathSets, pool: TagPool
    ) -> None:
        self._path_sets, self._pool = path_sets, pool
        #: Those that are in the switches' rules, or may be put there.
        self.in_use = remembered
        self._claimed: Mapping[Egress, int] = {}
        self._claim(remembered)

    @property
    def waiting(self) -> bool:
        """Whether some are not yet planned for, or still to be given up by a path."""
        return self._claimed != self.in_use

    def inherit(self, found: Mapping[Egress, int]) -> None:
        """From a switch's rules, by a controller that has lost its state."""
        free = {e: tag for e, tag in found.items() if tag not in self._claimed.values()}
        self._claim({**free, **self._claimed})
        self.in_use = {**free, **self.in_use}

    def tick(self, egresses: Collection[Egress], now: float) -> None:
        if self._claimed.keys() != set(egresses):
            claimed = {egress: tag for egress, tag in self._claimed.items() if egress in egresses}
            self._claim(claimed | self._choose(sorted(set(egresses) - claimed.keys())))
        if self.waiting and (answered := self._path_sets.answered):
            self._path_sets.end_rests(now)
            held = self._path_sets.tags.anywhere()
            ready = {
                egress: tag
                for egress, tag in self._claimed.items()
                if egress in self.in_use
                or (egress.dpid in answered.edges and not held & net_ids([tag]))
            }
            self.in_use = ready if ready != self.in_use else self.in_use

    def _choose(self, egresses: list[Egress]) -> dict[Egress, int]:
        """From the top down. If none is free, the highest are those of backups."""
        barred = self._pool.tags.anywhere() | net_ids(self._claimed.values())
        held = self._path_sets.tags.anywhere()
        tags = [tag for tag in ENTRY_TAGS if not barred & net_ids([tag])]
        tags.sort(key=lambda tag: bool(held & net_ids([tag])))
        chosen = dict(zip(egresses, tags, strict=False))
        if held & net_ids(chosen.values()):
            self._path_sets.refresh()
        return chosen

    def _claim(self, tags: Mapping[Egress, int]) -> None:
        self._claimed, self._pool.tags.barred = tags, net_ids(tags.values())
