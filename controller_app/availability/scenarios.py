"""Failure scenarios: sets of links that are down together, each with its share of the time.

There are two tables. The *observed* one is the past exactly as it was: the AHW paper's atomic
intervals, merged where the same links are down. The *forecast* is what to expect. Its rows are
independent causes: each kind of incident that was seen, each declared risk, and a prior for what
has not failed yet.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from controller_app.availability.ahw import History, observed
from controller_app.availability.incidents import Evidence, Incident
from controller_app.availability.intervals import duration_s
from controller_app.availability.outages import Outage, atomic_intervals, outages_of
from controller_app.network.topology import Topology

DAY_S = 86400.0
YEAR_S = 365 * DAY_S

#: The prior is a made-up stretch of history, so it fades as the real one grows. In it each link
#: fails once, and each switch a quarter as often. A link's first real outage takes the place of its
#: made-up one. It then shows what the link fails with, and does not yet drive paths off the link,
#: onto longer ones that have only been lucky so far.
PRIOR_S = 90 * DAY_S
PRIOR_LINK_OUTAGES = 1.0
PRIOR_SWITCH_OUTAGES = 0.25
#: The length of an outage before any has been seen, and how many real ones that guess is worth.
PRIOR_OUTAGE_S = 3600.0
PRIOR_OUTAGE_COUNT = 2

#: Overlapping outages that start this close count as one incident, even the first time.
TOGETHER_S = 60.0
#: For a declared risk that gives no probability: about that of a link with no history.
DEFAULT_RISK_PROBABILITY = 0.0005


class Scenario(NamedTuple):
    """Links that are down together, and the share of the time for which they are."""

    links: frozenset[str]
    weight: float
    #: Set on the prior's row for a switch. No path can help the pairs that end at that switch.
    switch: str | None = None


@dataclass(frozen=True)
class RiskModel:
    """What paths are chosen against."""

    forecast: list[Scenario]
    evidence: Evidence

    @classmethod
    def of(cls, topology: Topology, evidence: Evidence) -> "RiskModel":
        return cls(forecast(topology, evidence), evidence)

    @cached_property
    def observed(self) -> list[Scenario]:
        return observed_scenarios(self.evidence.outages, self.evidence.observed_s)


def observed_scenarios(outages: Iterable[Outage], observed_s: float) -> list[Scenario]:
    down_s: dict[frozenset[str], float] = defaultdict(float)
    for under_way, seconds in atomic_intervals(outages):
        down_s[frozenset(outage.link for outage in under_way)] += seconds
    return [Scenario(links, seconds / observed_s) for links, seconds in down_s.items()]


def what_happened(history: History) -> list[Scenario]:
    """To score paths on. A blackout is down time like any other."""
    return observed_scenarios(outages_of(history), duration_s(observed(history)))


def forecast(topology: Topology, evidence: Evidence) -> list[Scenario]:
    incidents = evidence.incidents(TOGETHER_S)
    typical_s = _typical_outage_s([found for found in incidents if found[0].start_seen])
    down_s = dict.fromkeys((frozenset([link]) for link in topology.links), 0.0)
    prior_s = dict.fromkeys(topology.links, PRIOR_LINK_OUTAGES * typical_s)
    for together, seconds in _weighed(incidents, typical_s):
        links = frozenset(link for link in together if link in topology.links)
        down_s[links] = down_s.get(links, 0.0) + seconds
        for link in links:
            prior_s[link] -= seconds
    for link, left_s in prior_s.items():
        down_s[frozenset([link])] += max(0.0, left_s)

    period_s = evidence.observed_s + PRIOR_S
    weights = {links: seconds / period_s for links, seconds in down_s.items()}
    for risk, links in topology.risk_groups.items():
        declared = topology.risks[risk]
        declared = DEFAULT_RISK_PROBABILITY if declared is None else declared
        # What was seen of a declared risk is that same risk, not a second one.
        seen = min(weights.get(links, 0.0), declared) if len(links) > 1 else 0.0
        weights[links] = weights.get(links, 0.0) + declared - seen
    switch_weight = PRIOR_SWITCH_OUTAGES * typical_s / period_s
    return [
        *(Scenario(links, weight) for links, weight in weights.items() if links and weight),
        *(Scenario(links, switch_weight, name) for name, links in topology.links_at.items()),
    ]


def _weighed(incidents: list[Incident], typical_s: float) -> Iterator[tuple[frozenset[str], float]]:
    """The links that were down together in each part of each incident, and the time that counts.

    That a cause struck says more about the future than how long the repair took, so an outage
    counts as half its own length and half the typical one. One that was only found under way is no
    new strike. And one long repair is no habit: a link's longest outage counts as no longer than
    its second longest, or than a typical one.
    """
    lengths_s = defaultdict[str, list[float]](lambda: [typical_s] * 2)
    for start, end, link, *_ in (outage for incident in incidents for outage in incident):
        lengths_s[link] = sorted([*lengths_s[link], end - start])[1:]
    for incident in incidents:
        most_s = (min(lengths_s[outage.link][0] for outage in incident) + typical_s) / 2
        for outages, seconds in atomic_intervals(incident):
            longest_s = max(outage.end - outage.start for outage in outages)
            counts_s = min(most_s, (longest_s + typical_s * incident[0].start_seen) / 2)
            yield frozenset(outage.link for outage in outages), seconds / longest_s * counts_s


def _typical_outage_s(incidents: list[Incident]) -> float:
    """The mean length of an incident, but for the longest twentieth: dead links would swamp it."""
    lengths = sorted(max(o.end - o.start for o in incident) for incident in incidents)
    lengths = lengths[: len(lengths) * 19 // 20]
    return (sum(lengths) + PRIOR_OUTAGE_COUNT * PRIOR_OUTAGE_S) / (
        len(lengths) + PRIOR_OUTAGE_COUNT
    )
