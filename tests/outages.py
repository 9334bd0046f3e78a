"""Made-up outage logs from known causes: each link alone, and hidden groups of nearby links."""

from math import dist
from typing import NamedTuple

from controller_app.availability.scenarios import YEAR_S, Scenario
from controller_app.formats.outages.reader import OutageLog
from controller_app.formats.outages.writer import iso_time

START = 1_767_225_600.0  # 2026-01-01
MEAN_OUTAGE_S = 2 * 3600
#: The links of a group go down, and come back, up to this many seconds apart.
SKEW_S = 5
NEARBY_LINKS = 6


class Cause(NamedTuple):
    links: frozenset[str]
    per_year: float


def lone_causes(topology, random):
    return [Cause(frozenset([link]), random.uniform(1, 6)) for link in topology.links]


def hidden_groups(topology, random):
    """One for every three links: any link, and one or two of the six nearest to it."""
    middle = {
        link.id: [sum(axis) / 2 for axis in zip(*ends, strict=True)]
        for link in topology.links.values()
        if all(ends := [topology.switches[end].position for end in link.ends])
    }

    def nearest(link):
        if link not in middle:  # with no positions, nearby is at the same switch
            others = set().union(*(topology.links_at[end] for end in topology.links[link].ends))
            return sorted(others - {link})
        return sorted(middle.keys() - {link}, key=lambda k: (dist(middle[k], middle[link]), k))[
            :NEARBY_LINKS
        ]

    groups = []
    for link in random.sample(list(topology.links), len(topology.links) // 3):
        others = random.sample(near := nearest(link), min(len(near), random.choice([1, 2])))
        groups.append(Cause(frozenset([link, *others]), random.uniform(2, 12)))
    return groups


def true_scenarios(causes):
    return [Scenario(links, per_year * MEAN_OUTAGE_S / YEAR_S) for links, per_year in causes]


def strikes(causes, seconds, random):
    """(link, down, up), from Poisson failures with exponential repairs."""
    rows = []
    for links, per_year in causes:
        time = START
        while (time := time + random.expovariate(per_year / YEAR_S)) < START + seconds:
            up = time + SKEW_S + random.expovariate(1 / MEAN_OUTAGE_S)
            for link in sorted(links):
                rows.append((link, *(round(t + random.uniform(0, SKEW_S), 3) for t in (time, up))))
    return rows


def as_history(rows, seconds):
    outages = {}
    for link, *span in rows:
        outages.setdefault(link, []).append(tuple(span))
    return OutageLog("made up", outages, (START, START + seconds)).history(stable_after_s=10)


def as_csv(rows):
    return "link,down,up\n" + "".join(f'"{k}",{iso_time(d)},{iso_time(u)}\n' for k, d, u in rows)
