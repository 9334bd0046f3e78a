"""Groups of links that have failed together more often than chance allows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

from controller_app.availability.incidents import Evidence, Incident, atomic_intervals
from controller_app.availability.intervals import duration_s, intersection
from controller_app.network.topology import Topology

MIN_TIMES = 2  # once is no pattern


@dataclass(frozen=True)
class RiskGroup:
    """Links that fail together, with the evidence."""

    #: "group-1" is the one that was down the longest.
    name: str
    links: tuple[str, ...]
    #: The incidents in which all of them were down at once.
    times: int
    together_s: float
    #: How long independent links, each down as much as these, would be down together.
    by_chance_s: float
    #: The chance of starts this close, for the least convincing pair in the group.
    p_value: float
    #: The switch whose links these are, if so. Then it is the switch that fails.
    switch: str | None = None
    #: The declared risk that covers these links, if any.
    declared: str | None = None

    @property
    def kind(self) -> str:
        return "switch" if self.switch else "declared" if self.declared else "hidden"


def learn_groups(evidence: Evidence, topology: Topology | None = None) -> list[RiskGroup]:
    """The groups, the longest down first. A topology tells switches and declared risks apart."""
    events = [links for incident in evidence.incidents() for links in _peaks(incident)]
    events_of = defaultdict(set)
    for number, links in enumerate(events):
        for link in links:
            events_of[link].add(number)

    def events_with(links: Iterable[str]) -> set[int]:
        return set.intersection(*(events_of[link] for link in links))

    # A group may never fail alone, so also try what all of a coupled pair's events have in common.
    candidates = set(events)
    for pair in evidence.couplings:
        if shared := events_with(pair):
            candidates.add(frozenset.intersection(*(events[number] for number in shared)))

    kept: dict[frozenset[str], set[int]] = {}
    for links in sorted(candidates, key=lambda links: (-len(links), sorted(links))):
        own = events_with(links)
        explained = (theirs for larger, theirs in kept.items() if links < larger)
        if len(own.difference(*explained)) >= MIN_TIMES:
            kept[links] = own
    groups = (_describe(links, len(own), evidence, topology) for links, own in kept.items())
    ranked = sorted(filter(None, groups), key=lambda group: (-group.together_s, group.links))
    return [replace(group, name=f"group-{rank}") for rank, group in enumerate(ranked, start=1)]


def _peaks(incident: Incident) -> Iterator[frozenset[str]]:
    """The sets of links down at once, each time that an incident stops growing."""
    if len(incident) < 2:
        return
    stages = [frozenset(), *(down for down, _ in atomic_intervals(incident)), frozenset()]
    for before, down, after in zip(stages, stages[1:], stages[2:], strict=False):
        if len(down) > 1 and not down < before and not down < after:
            yield frozenset(outage.link for outage in down)


def _describe(
    links: frozenset[str], times: int, evidence: Evidence, topology: Topology | None
) -> RiskGroup | None:
    names = tuple(sorted(links))
    couplings = [evidence.couplings.get(pair) for pair in combinations(names, 2)]
    if not any(couplings):
        return None
    failed = [evidence.history[link].failed for link in names]
    at_switches = topology.links_at.items() if topology else ()
    declared = topology.risk_groups.items() if topology else ()
    return RiskGroup(
        name="",
        links=names,
        times=times,
        together_s=duration_s(intersection(*failed)),
        by_chance_s=evidence.observed_s * prod(duration_s(f) / evidence.observed_s for f in failed),
        p_value=max(coupling.p_value for coupling in couplings if coupling),
        switch=next((name for name, own in at_switches if own - evidence.chronic == links), None),
        declared=next((name for name, own in declared if links <= own), None),
    )
