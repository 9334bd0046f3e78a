"""Zhang, Perrig and Zhang, section 6: a second path chosen by AHWs, and by disjointness.

In the paper's *strict* model two links have the very same outages, or none in common. So links fall
into classes, each class is a scenario, and a path set fails for the sum of those that hit it all.
Random pairs of links are made correlated until the share of such pairs is the *degree*.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from operator import mul
from random import Random
from statistics import fmean

import numpy as np

from controller_app.availability.ahw import Ahw, History, parallel, series
from controller_app.availability.scenarios import DAY_S, YEAR_S, Scenario
from controller_app.network.topology import Link, Topology
from controller_app.planning.inputs import PlanningInput
from controller_app.routing.exposure import Exposure
from controller_app.routing.path_sets import choose_paths
from controller_app.routing.paths import Path
from controller_app.routing.search import NO_ARC, Arcs, Batch, Floats, Graph, filled
from controller_app.routing.settings import Settings
from controller_app.routing.strategies import ahw_candidates
from controller_app.studies.bundles import Bundle, table_3
from controller_app.studies.outages import alternating
from controller_app.studies.study import Claim, Findings, Plot, Row, Setup, Sheet

DEGREES_PERCENT = 1, 5, 10, 20, 30, 50, 70, 90
LINK_FAILURE = 0.001, 0.03
OTHER_LINK_FAILURES = (0.001, 0.005), (0.02, 0.03)
ROUNDS, QUICK_ROUNDS = 100, 20
#: The integer program is solved, and a history is played out, in this share of the rounds.
SOME_ROUNDS = 0.1
PAST_S, OUTAGE_S = 30 * DAY_S, 4 * 3600.0

METHODS = "Single", "Disjoint", "Independent"


def run(setup: Setup) -> Findings:
    random, rounds = Random(setup.seed), QUICK_ROUNDS if setup.quick else ROUNDS
    bundles = table_3(random, setup.data)
    trials = {name: _Trials(bundle, rounds) for name, bundle in bundles.items()}
    degrees = (1, 20, 90) if setup.quick else DEGREES_PERCENT
    strict = Sheet(
        "failure",
        "Time without a path, in the paper's model",
        [
            {"network": name, "degree %": degree, **trials[name].play(degree, LINK_FAILURE, random)}
            for name, degree in setup.paced([*product(bundles, degrees)], 0.55)
        ],
        Plot("degree %", METHODS, "failure %", panels="network"),
    )
    by_link_failure = Sheet(
        "link-failure",
        "ISP-Wide at a degree of 20%",
        [
            {
                "link failure %": f"{100 * low:g} to {100 * high:g}",
                **trials["ISP-Wide"].play(20, (low, high), random),
            }
            for low, high in setup.paced(sorted([LINK_FAILURE, *OTHER_LINK_FAILURES]), 0.05)
        ],
    )
    unseen = Sheet(
        "unseen",
        "Time without a path in the next year, after 30 days of history",
        [
            {
                "network": name,
                "degree %": degree,
                **_unseen(bundles[name], degree, round(rounds * SOME_ROUNDS), random),
            }
            for name, degree in setup.paced(
                [*product(bundles, degrees[1:2] if setup.quick else (1, 10, 20))], 0.4
            )
        ],
        Plot(
            "degree %", (*METHODS, "ahw", "Independent, on its past"), "failure %", panels="network"
        ),
    )
    sizes = Sheet(
        "networks", "The networks", [{"network": n, **b.size} for n, b in bundles.items()]
    )
    claims = [*_claims(strict, list(bundles)), *_further_claims(strict, by_link_failure, unseen)]
    return Findings(claims, [sizes, strict, by_link_failure, unseen])


def _claims(sheet: Sheet, networks: list[str]) -> Iterator[Claim]:
    def at(degree: int, method: str) -> Floats:
        return np.array([row[method] for row in sheet.rows if row["degree %"] == degree])

    single, disjoint, independent = (np.array(sheet.column(method)) for method in METHODS)
    yield Claim(
        "Independent fails less than Disjoint, in every network and at every degree",
        "an advantage in any case",
        f"in {sum(independent < disjoint)} of {len(single)} settings",
        bool(all(independent < disjoint)),
        "It is never worse. But at a high degree one class can have a link of every path.",
    )
    left = at(1, "Disjoint") / at(1, "Single")
    yield Claim(
        "At a degree of 1%, Disjoint has at most half of Single's failure",
        "a good improvement",
        _span(left),
        bool(max(left) <= 0.5),
    )
    low, high = ((at(d, "Disjoint") - at(d, "Independent")) / at(d, "Single") for d in (1, 20))
    yield Claim(
        "Independent's lead, as a share of Single's failure, grows from a degree of 1% to 20%",
        "remarkable increasing benefits",
        f"from {_span(low)}, to {_span(high)}",
        bool(all(high > low)),
    )
    left = at(90, "Disjoint") / at(90, "Single")
    yield Claim(
        "At a degree of 90%, Disjoint has at least three quarters of Single's failure",
        "close to Single",
        _span(left),
        bool(min(left) >= 0.75),
    )
    fall = at(90, "Single") / at(1, "Single")
    yield Claim(
        f"Single fails less at a degree of 90% than at 1%, in all {len(networks)} networks",
        "it decreases (Trait 1)",
        f"{_span(fall)} as much",
        bool(max(fall) < 1),
        "Where there are many short paths, the best of them is very good at a low degree. At a "
        "high one, they all have the one large class's failure.",
    )


def _further_claims(strict: Sheet, by_link_failure: Sheet, unseen: Sheet) -> Iterator[Claim]:
    single, disjoint, independent = (np.array(by_link_failure.column(m)) for m in METHODS)
    lead = (disjoint - independent) / single
    yield Claim(
        "The links' own failure changes Independent's lead by at most 15 points",
        "a minor impact",
        _span(lead),
        bool(np.ptp(lead) <= 0.15),
        "With equally failing links the best path is simply the shortest, and shares more.",
    )
    behind = strict.column("greedy less optimum")
    yield Claim(
        "Greedy's availability is within 0.5 points of the integer program's, in every setting",
        "only Theorem 3's bound",
        f"{fmean(behind):.3f} points behind on average, and {max(behind):.3f} at most",
        max(behind) <= 0.5,
    )
    disjoint_, greedy, own = (fmean(unseen.column(m)) for m in ("Disjoint", "Independent", "ahw"))
    yield Claim(
        "On outages that it has not seen, Independent still fails less than Disjoint",
        "not measured",
        f"{greedy:.3f}% against {disjoint_:.3f}%; Fatewise's `ahw` has {own:.3f}%",
        greedy < disjoint_,
        "Greedy takes what has not failed yet as safe, and stops at one path if that never did.",
    )


def _span(shares: Floats) -> str:
    return f"{min(shares):.0%} to {max(shares):.0%}"


def _classes(
    links: Sequence[str], degree: int, failure: tuple[float, float], random: Random
) -> list[Scenario]:
    class_of = {link: frozenset([link]) for link in links}
    missing = degree / 100 * len(links) * (len(links) - 1) / 2
    for _ in range(20 * len(links)):
        one, other = (class_of[link] for link in random.sample(links, 2))
        if one is not other and len(one) * len(other) < 2 * missing:  # it brings the degree nearer
            missing -= len(one) * len(other)
            class_of |= dict.fromkeys(one | other, one | other)
        if missing <= 0:
            break
    return [
        Scenario(members, random.uniform(*failure)) for members in dict.fromkeys(class_of.values())
    ]


class _Trials:
    """Each round has its own copy of the network, so that all rounds are one batch."""

    def __init__(self, bundle: Bundle, rounds: int) -> None:
        links, (source, target) = bundle.topology.links.values(), bundle.pair
        copies = [
            [Link(f"{n} {k.id}", (f"{n} {k.ends[0]}", f"{n} {k.ends[1]}")) for k in links]
            for n in range(rounds)
        ]
        self._links = [[link.id for link in copy] for copy in copies]
        graph = Graph(Topology.of(link for copy in copies for link in copy))
        self._batch = Batch.of(graph, [(f"{n} {source}", f"{n} {target}") for n in range(rounds)])
        shift = 2 * len(links) * np.arange(rounds)[:, None]
        first = Graph(bundle.topology).to_arcs(bundle.paths)
        self._offered = [np.where(arcs == NO_ARC, NO_ARC, arcs + shift) for arcs in first]

    def play(self, degree: int, failure: tuple[float, float], random: Random) -> Row:
        batch, offered = self._batch, self._offered
        classes = [c for links in self._links for c in _classes(links, degree, failure, random)]
        exposure = Exposure(batch.graph, classes)

        def percent(paths: list[Arcs], of: Batch = batch) -> Floats:
            hit = reduce(mul, (exposure.hits(of, path).sign() for path in filled(paths)))
            return np.array(100 * hit @ exposure.weight)

        best, second = ahw_candidates.greedy(batch, exposure, offered, 2)
        used = batch.graph.incidence(best)
        shared = [(batch.graph.incidence(path) * used).sum(axis=1) for path in offered]
        disjoint = np.array(offered)[np.argmin(shared, axis=0), np.arange(len(batch))]
        found = percent([best]), percent([best, disjoint]), percent([best, second])
        some = np.arange(round(len(batch) * SOME_ROUNDS))
        exact = ahw_candidates.integer_program(
            batch[some], exposure, [path[some] for path in offered], 2
        )
        return {
            **{method: fmean(values) for method, values in zip(METHODS, found, strict=True)},
            "rounds won %": 100 * fmean(found[2] < found[1]),
            "greedy less optimum": fmean(found[2][some] - percent(exact, batch[some])),
        }


def _unseen(bundle: Bundle, degree: int, rounds: int, random: Random) -> Row:
    """Here the classes fail at random times, so that their outages can coincide too."""
    found: list[dict[str, float]] = []
    for _ in range(rounds):
        classes = _classes(list(bundle.topology.links), degree, LINK_FAILURE, random)
        past, future = (_history(classes, length_s, random) for length_s in (PAST_S, YEAR_S))
        model, graph = PlanningInput(bundle.topology, past).model, Graph(bundle.topology)
        batch, offered = Batch.of(graph, [bundle.pair]), [*graph.to_arcs(bundle.paths)[:, None]]
        chosen = ahw_candidates.greedy(batch, Exposure(graph, model.observed), offered, 2)
        greedy = [path for arcs in chosen for path in graph.to_paths(arcs) if path]
        disjoint = min(bundle.paths, key=lambda path: len({*path.links} & {*greedy[0].links}))
        settings = Settings(backup="none", max_stretch=np.inf)
        own = choose_paths(bundle.topology, model, [bundle.pair], settings)[bundle.pair].paths
        sets = dict(
            zip((*METHODS, "ahw"), (greedy[:1], [greedy[0], disjoint], greedy, own), strict=True)
        )
        found.append({method: _percent_down(paths, future) for method, paths in sets.items()})
        found[-1]["Independent, on its past"] = _percent_down(greedy, past)
    return {method: fmean(each[method] for each in found) for method in found[0]}


def _history(classes: list[Scenario], length_s: float, random: Random) -> History:
    history: dict[str, Ahw] = {}
    for links, share, _ in classes:
        ahw = Ahw.from_outages(alternating(share, OUTAGE_S, length_s, random), (0, length_s), 0)
        history |= dict.fromkeys(sorted(links), ahw)
    return history


def _percent_down(paths: Sequence[Path], history: History) -> float:
    together = parallel(series(history[link] for link in path.links) for path in paths)
    return 100 * (1 - (together.availability or 0))
