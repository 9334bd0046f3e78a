"""Cui, Stoica and Katz, section 6: backup paths and their bandwidth, on overlay networks.

An overlay link rides on a shortest path of a transit-stub network, and is down when any link of
that is. Flows are admitted on fixed paths until ten have been refused. A flow is *restored* if its
backup is whole and what is held there is enough. As in the paper, the accounts know of single and
double overlay failures only, and nothing is held for crankback.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product
from math import sqrt
from random import Random
from statistics import fmean

from controller_app.availability.incidents import examine
from controller_app.availability.outages import Outage, atomic_intervals
from controller_app.availability.scenarios import RiskModel, Scenario
from controller_app.network.topology import Topology
from controller_app.routing.bandwidth.accounts import BandwidthAccounts, Booking, Way, ways
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.paths import Pair, Path, PathSet
from controller_app.routing.settings import Settings
from controller_app.studies.networks import overlay, transit_stub
from controller_app.studies.outages import alternating
from controller_app.studies.study import Claim, Findings, Plot, Row, Setup, Sheet

OVERLAYS, PHYSICAL_NODES, NETWORKS = (10, 30, 50), (500, 2000, 10_000), 3
CAPACITY_MBPS, MOST_FLOW_KBPS, REFUSALS = 500, 10_000, 10
LINK_FAILURE = 1e-5, 1e-4
#: In mean outages. A physical link fails ten to a hundred times in this.
DURATION = 1e6
#: As in the paper, OPR is solved only for overlays of this size.
OPR_NODES = 10

ALLOCATIONS = {"FBA": "full", "DBA": "double", "SBA": "single"}
_SHORTEST = Settings(strategy="shortest", paths=1, backup="none")
ROUTINGS = {
    "OPR": replace(_SHORTEST, strategy="opr", paths=2),
    "FPR": replace(_SHORTEST, backup="fpr"),
    "SSR": replace(_SHORTEST, backup="ssr"),
}


def run(setup: Setup) -> Findings:
    random, rows = Random(setup.seed), list[Row]()
    sizes = [*product(OVERLAYS, PHYSICAL_NODES[:1] if setup.quick else PHYSICAL_NODES)]
    for nodes, physical in setup.paced(sizes, 1.0):
        trials = [
            _Trial(nodes, physical, random).scores() for _ in range(1 if setup.quick else NETWORKS)
        ]
        means = {key: 100 * fmean(trial[key] for trial in trials) for key in trials[0]}
        rows.append({"overlay": f"{nodes} nodes", "physical nodes": physical, **means})

    def sheet(name: str, title: str, columns: Sequence[str], prefix: str = "") -> Sheet:
        some: list[Row] = [
            {"overlay": row["overlay"], "physical nodes": row["physical nodes"]}
            | {column: row.get(prefix + column, "") for column in columns}
            for row in rows
        ]
        return Sheet(name, title, some, Plot("physical nodes", columns, "%", panels="overlay"))

    table_3 = [f"{routing}+{allocation}" for routing, allocation in product(ROUTINGS, ALLOCATIONS)]
    robustness = sheet(
        "robustness", "Less fatal failure than with no backup (NBR+ZBA), in %", table_3
    )
    efficiency = sheet(
        "efficiency", "Fewer flows admitted than with no backup, in %", table_3, "loss "
    )
    wrong = sheet(
        "wrong-probabilities",
        "Robustness in %, over all pairs",
        ["FPR", "noisy", "uncorrelated", "SSR", "1 - rho"],
    )
    claims = [*_on_routing(robustness, wrong), *_on_bandwidth(robustness, efficiency)]
    return Findings(claims, [robustness, efficiency, wrong])


def _on_routing(robustness: Sheet, wrong: Sheet) -> Iterator[Claim]:
    opr, fpr = (
        fmean(robustness.column(f"{r}+FBA", overlay=f"{OPR_NODES} nodes")) for r in ("OPR", "FPR")
    )
    yield Claim(
        "FPR's robustness is within 10 points of OPR's",
        "very close",
        f"{fpr:.0f}% against {opr:.0f}%",
        opr - fpr <= 10,
    )
    best = max(robustness.column("FPR+FBA"))
    yield Claim(
        "At its best FPR is 60% better than no backup, give or take 15 points",
        "up to 60%",
        f"up to {best:.0f}%",
        abs(best - 60) <= 15,
        "The figure is 1 - rho, and so is set by the maps. The paper does not give their details.",
    )
    lead = max(_less(robustness.column("FPR+FBA"), robustness.column("SSR+FBA")))
    yield Claim(
        "At its best FPR is 30 points better than SSR, give or take 15",
        "up to 30%",
        f"up to {lead:.0f} points",
        abs(lead - 30) <= 15,
    )
    blind, noisy, exact = (
        fmean(_less(wrong.column(c), wrong.column("SSR"))) for c in ("uncorrelated", "noisy", "FPR")
    )
    yield Claim(
        "FPR that ignores correlation is still better than SSR",
        "by 7%, and by 8% more with it",
        f"by {blind:.0f} points, and by {exact - blind:.0f} more with it",
        blind > 0,
    )
    yield Claim(
        "Noise in the probabilities costs FPR at most 5 points",
        "little",
        f"{exact - noisy:.1f} points",
        exact - noisy <= 5,
    )
    apart = max(map(abs, _less(wrong.column("FPR"), wrong.column("1 - rho"))))
    yield Claim(
        "Robustness is within 10 points of 1 - rho",
        "equation 20",
        f"within {apart:.1f} points",
        apart <= 10,
        "Equation 20 takes both paths to fail equally often, but a backup is the longer one.",
    )


def _on_bandwidth(robustness: Sheet, efficiency: Sheet) -> Iterator[Claim]:
    """The paper's figures are for 50 nodes."""
    largest = f"{OVERLAYS[-1]} nodes"
    robust, lost = (
        {a: s.column(f"FPR+{a}", overlay=largest) for a in ALLOCATIONS}
        for s in (robustness, efficiency)
    )
    single, double, full = (max(lost[allocation]) for allocation in ("SBA", "DBA", "FBA"))
    yield Claim(
        "SBA and DBA lose under 20% of the efficiency, with 5 points to spare",
        "under 20%",
        f"up to {single:.0f}% and {double:.0f}%",
        max(single, double) < 25,
        "With four links a node, two failures send much of a busy link's traffic one way round.",
    )
    yield Claim(
        "FBA loses up to 50%, give or take 15 points",
        "up to 50%",
        f"up to {full:.0f}%",
        abs(full - 50) <= 15,
    )
    gain, price = (fmean(_less(each["DBA"], each["SBA"])) for each in (robust, lost))
    gain *= 100 / fmean(robust["SBA"])
    yield Claim(
        "DBA is 25% more robust than SBA, give or take 15, "
        "for 10 points of efficiency, give or take 10",
        "25% for 10%",
        f"{gain:.0f}% for {price:.0f} points",
        abs(gain - 25) <= 15 and abs(price - 10) <= 10,
    )


def _less(these: list[float], those: list[float]) -> list[float]:
    return [one - other for one, other in zip(these, those, strict=True)]


class _Trial:
    def __init__(self, nodes: int, physical: int, random: Random) -> None:
        topology, riders = overlay(transit_stub(physical, random), nodes, random)
        self._topology = topology.with_capacities(dict.fromkeys(topology.links, CAPACITY_MBPS))
        self._risks = [Scenario(links, random.uniform(*LINK_FAILURE)) for links in riders]
        self._failures, self._random = _played_out(self._risks, random), random
        self._pairs = list(combinations(topology.switches, 2))
        self._alone = self._paths(_SHORTEST, self._risks)

    def scores(self) -> dict[str, float]:
        risks, random, topology = self._risks, self._random, self._topology
        small = len(topology.switches) <= OPR_NODES
        routed = {n: self._paths(s, risks) for n, s in ROUTINGS.items() if small or n != "OPR"}
        seed, found = random.random(), {}
        without_backups = len(_admitted(topology, self._alone, "none", Random(seed))[0])
        for routing, allocation in product(routed, ALLOCATIONS):
            flows, accounts = _admitted(
                topology, routed[routing], ALLOCATIONS[allocation], Random(seed)
            )
            unprotected = sum(self._down(self._alone[_pair(flow.primary)].paths) for flow in flows)
            found[f"{routing}+{allocation}"] = (
                1 - _fatal(flows, accounts, self._failures) / unprotected
            )
            found[f"loss {routing}+{allocation}"] = 1 - len(flows) / without_backups

        noisy = [risk._replace(weight=risk.weight * random.uniform(0, 2)) for risk in risks]
        blind = [
            Scenario(frozenset([link]), risk.weight)
            for risk in risks
            for link in sorted(risk.links)
        ]
        routed |= {
            n: self._paths(ROUTINGS["FPR"], r)
            for n, r in (("noisy", noisy), ("uncorrelated", blind))
        }
        down = {n: sum(self._down(s.paths) for s in sets.values()) for n, sets in routed.items()}
        unprotected = sum(self._down(paths.paths) for paths in self._alone.values())
        found |= {name: 1 - time / unprotected for name, time in down.items()}
        return found | {"1 - rho": 1 - fmean(self._rho(s.paths) for s in routed["FPR"].values())}

    def _paths(self, settings: Settings, believed: list[Scenario]) -> dict[Pair, PathSet]:
        sets = choose_paths(self._topology, RiskModel(believed, examine({})), self._pairs, settings)
        return sets | {(b, a): paths.reversed() for (a, b), paths in sets.items()}

    def _down(self, paths: Sequence[Path]) -> float:
        return _share_down(paths, self._failures)

    def _rho(self, paths: Sequence[Path]) -> float:
        """Equation 1, from the true probabilities."""
        one, other, both = (
            _share_down(some, self._risks) for some in (paths[:1], paths[-1:], paths)
        )
        return (both - one * other) / sqrt(one * (1 - one) * other * (1 - other))


def _pair(path: Path) -> Pair:
    return path.switches[0], path.switches[-1]


def _share_down(paths: Sequence[Path], scenarios: list[Scenario]) -> float:
    hit = scenarios
    for path in paths:
        hit = [scenario for scenario in hit if not scenario.links.isdisjoint(path.links)]
    return sum(scenario.weight for scenario in hit)


def _played_out(risks: list[Scenario], random: Random) -> list[Scenario]:
    """The sets of overlay links that were down in one long run, and for what share of it."""
    outages = (
        Outage(*span, str(number))
        for number, risk in enumerate(risks)
        for span in alternating(risk.weight, 1, DURATION, random)
    )
    down: dict[frozenset[str], float] = defaultdict(float)
    for under_way, length in atomic_intervals(outages):
        down[frozenset[str]().union(*(risks[int(o.link)].links for o in under_way))] += length
    return [Scenario(links, length / DURATION) for links, length in down.items()]


def _admitted(
    topology: Topology, sets: Mapping[Pair, PathSet], protection: str, random: Random
) -> tuple[list[Booking], BandwidthAccounts]:
    accounts, flows, refused, pairs = BandwidthAccounts(topology), [], 0, sorted(sets)
    while refused < REFUSALS:
        paths = sets[random.choice(pairs)].paths
        flow = Booking(random.randint(1, MOST_FLOW_KBPS), protection, *paths)
        accounts.add(flow)
        held = (
            accounts.primary_kbps(w) + accounts.backup_kbps(w) for path in paths for w in ways(path)
        )
        if max(held) <= 1000 * CAPACITY_MBPS:
            flows.append(flow)
        else:
            accounts.remove(flow)
            refused += 1
    return flows, accounts


def _fatal(flows: list[Booking], accounts: BandwidthAccounts, failures: list[Scenario]) -> float:
    """The time that flows are down, summed. The older flows are restored first."""
    total = 0.0
    for links, share, _ in failures:
        taken = Counter[Way]()
        for kbps, _, _, backup in (f for f in flows if not links.isdisjoint(f.primary.links)):
            needed = list(ways(backup)) if backup and links.isdisjoint(backup.links) else []
            if needed and all(taken[way] + kbps <= accounts.backup_kbps(way) for way in needed):
                taken.update(dict.fromkeys(needed, kbps))
            else:
                total += share
    return total
