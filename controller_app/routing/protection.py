"""What a pair's paths still share: the single failures that would cut them all."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from controller_app.availability.risks import RiskGroup
from controller_app.network.topology import Topology
from controller_app.routing.paths import Path
from controller_app.routing.search import Graph, Ints


@dataclass(frozen=True, slots=True)
class SharedRisk:
    """One thing whose failure takes down all of a pair's paths."""

    #: "link", "declared" (a risk in the topology), "hidden" (a learned group) or "switch".
    kind: str
    name: str
    links: tuple[str, ...]
    #: Whether it cuts the two switches apart, so that no choice of paths could help.
    unavoidable: bool


class _Risk(NamedTuple):
    kind: str
    name: str
    links: tuple[str, ...]


class KnownRisks:
    """Every link, declared risk and learned group of a network."""

    def __init__(self, topology: Topology, groups: Iterable[RiskGroup]) -> None:
        declared = topology.risk_groups.items()
        self._risks = [
            *(_Risk("link", link, (link,)) for link in topology.links),
            *(_Risk("declared", name, tuple(sorted(links))) for name, links in declared),
            *(_Risk(g.kind, g.switch or g.name, g.links) for g in groups if g.kind != "declared"),
        ]
        self._of_link: dict[str, set[int]] = defaultdict(set)
        for number, risk in enumerate(self._risks):
            for link in risk.links:
                self._of_link[link].add(number)
        self._graph = Graph(topology)
        self._islands: dict[tuple[str, ...], Ints] = {}

    def shared_by(self, paths: Sequence[Path]) -> tuple[SharedRisk, ...]:
        """The risks that hit every one of a pair's paths, but for the failure of its own ends."""
        if not paths:
            return ()
        hit = (set().union(*[self._of_link[link] for link in path.links]) for path in paths)
        ends = paths[0].switches[0], paths[0].switches[-1]
        return tuple(
            SharedRisk(*risk, unavoidable=self.parts(risk.links, ends))
            for risk in (self._risks[number] for number in sorted(set.intersection(*hit)))
            if risk.kind != "switch" or risk.name not in ends
        )

    def parting(self, ends: tuple[str, str]) -> tuple[SharedRisk, ...]:
        """The risks that leave no way between two switches, but for the failure of those."""
        return tuple(
            SharedRisk(*risk, unavoidable=True)
            for risk in self._cuts
            if self.parts(risk.links, ends) and (risk.kind != "switch" or risk.name not in ends)
        )

    @cached_property
    def _cuts(self) -> list[_Risk]:
        whole = len({*self._graph.island.tolist()})
        return [
            r for r in self._risks if len({*self._graph.islands_without(r.links).tolist()}) > whole
        ]

    def parts(self, links: tuple[str, ...], ends: tuple[str, str]) -> bool:
        """Whether no way is left between the two switches without these links."""
        if links not in self._islands:
            self._islands[links] = self._graph.islands_without(links)
        one, other = (self._islands[links][self._graph.switch_number[end]] for end in ends)
        return bool(one != other)
