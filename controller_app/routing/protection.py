"""What a pair's paths still share: the single failures that would cut them all."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from controller_app.availability.risks import RiskGroup
from controller_app.network.topology import Topology
from controller_app.routing.paths import Path


@dataclass(frozen=True)
class SharedRisk:
    """One thing whose failure takes down all of a pair's paths."""

    #: "link", "declared" (a risk in the topology), "hidden" (a learned group) or "switch".
    kind: str
    name: str
    links: tuple[str, ...]


class KnownRisks:
    """Every link, declared risk and learned group of a network."""

    def __init__(self, topology: Topology, groups: Iterable[RiskGroup]) -> None:
        declared = topology.risk_groups.items()
        self._risks = [
            *(SharedRisk("link", link, (link,)) for link in topology.links),
            *(SharedRisk("declared", name, tuple(sorted(links))) for name, links in declared),
            *(
                SharedRisk(group.kind, group.switch or " + ".join(group.links), group.links)
                for group in groups
                if group.kind != "declared"
            ),
        ]
        self._of_link: dict[str, set[int]] = defaultdict(set)
        for number, risk in enumerate(self._risks):
            for link in risk.links:
                self._of_link[link].add(number)

    def shared_by(self, paths: Sequence[Path]) -> tuple[SharedRisk, ...]:
        """The risks that hit every one of a pair's paths, but for the failure of its own ends."""
        if not paths:
            return ()
        hit = (set().union(*[self._of_link[link] for link in path.links]) for path in paths)
        ends = paths[0].switches[0], paths[0].switches[-1]
        shared = (self._risks[number] for number in sorted(set.intersection(*hit)))
        return tuple(risk for risk in shared if risk.kind != "switch" or risk.name not in ends)
