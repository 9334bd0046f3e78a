"""Groups of links that have failed together more often than chance allows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from itertools import combinations
from math import prod
from typing import NamedTuple

from controller_app.availability.incidents import Evidence, Incident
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
    #: When they first and last went down together.
    first_seen: datetime | None = None
    last_seen: datetime | None = None
    #: The smaller groups that are part of this one, and that also fail without the rest of it.
    includes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return "switch" if self.switch else "declared" if self.declared else "hidden"


def learn_groups(evidence: Evidence, topology: Topology | None = None) -> list[RiskGroup]:
    """The groups, the longest down first. A topology tells switches and declared risks apart."""
    events = [peak for incident in evidence.incidents() for peak in _peaks(incident)]
    events_of = defaultdict(set)
    for number, event in enumerate(events):
        for link in event.links:
            events_of[link].add(number)

    def events_with(links: Iterable[str]) -> set[int]:
        return set.intersection(*(events_of[link] for link in links))

    # A group may never fail alone, so also try what all of a coupled pair's events have in common.
    candidates = {event.links for event in events}
    for shared in filter(None, {frozenset(events_with(pair)) for pair in evidence.couplings}):
        candidates.add(frozenset.intersection(*(events[number].links for number in shared)))

    kept: dict[frozenset[str], set[int]] = {}
    for links in sorted(candidates, key=lambda links: (-len(links), sorted(links))):
        own = events_with(links)
        explained = (theirs for larger, theirs in kept.items() if links < larger)
        if len(own.difference(*explained)) >= MIN_TIMES:
            kept[links] = own
    groups = (
        _describe(links, sorted(events[number].at for number in own), evidence, topology)
        for links, own in kept.items()
    )
    ranked = sorted(filter(None, groups), key=lambda group: (-group.together_s, group.links))
    names = {frozenset(group.links): f"group-{rank}" for rank, group in enumerate(ranked, start=1)}
    return [
        replace(group, name=names[links], includes=_largest_within(links, names))
        for group, links in zip(ranked, names, strict=True)
    ]


class _Peak(NamedTuple):
    links: frozenset[str]
    at: float


def _peaks(incident: Incident) -> Iterator[_Peak]:
    """The sets of links down at once, each time that an incident stops growing."""
    down: set[str] = set()
    grew_at = None
    ends = ((outage.end, False, outage.link) for outage in incident)
    for time, fails, link in sorted([*ends, *((o.start, True, o.link) for o in incident)]):
        if not fails and grew_at is not None and len(down) > 1:
            yield _Peak(frozenset(down), grew_at)
        grew_at = time if fails else None
        down ^= {link}


def _largest_within(links: frozenset[str], names: Mapping[frozenset[str], str]) -> tuple[str, ...]:
    within = [part for part in names if part < links]
    return tuple(names[part] for part in within if not any(part < other for other in within))


def _describe(
    links: frozenset[str], times: list[float], evidence: Evidence, topology: Topology | None
) -> RiskGroup | None:
    names = tuple(sorted(links))
    few = len(links) ** 2 < len(evidence.couplings)
    pairs = combinations(names, 2) if few else filter(links.issuperset, evidence.couplings)
    if not (couplings := [*filter(None, map(evidence.couplings.get, pairs))]):
        return None
    failed = [evidence.history[link].failed for link in names]
    at_switches = topology.links_at.items() if topology else ()
    declared = topology.risk_groups.items() if topology else ()
    return RiskGroup(
        name="",
        links=names,
        times=len(times),
        together_s=duration_s(intersection(*failed)),
        by_chance_s=evidence.observed_s * prod(duration_s(f) / evidence.observed_s for f in failed),
        p_value=max(coupling.p_value for coupling in couplings),
        switch=next((name for name, own in at_switches if own - evidence.chronic == links), None),
        declared=next((name for name, own in declared if links <= own), None),
        first_seen=datetime.fromtimestamp(times[0], timezone.utc),
        last_seen=datetime.fromtimestamp(times[-1], timezone.utc),
    )
