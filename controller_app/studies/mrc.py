"""Liu and Reddy, sections 3 and 5: splits that follow delay, beside even ones and the optimum."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from math import inf
from statistics import fmean, median, pstdev

import numpy as np
from numpy.random import Generator

from controller_app.routing.mrc import greedy_step, mrc_step
from controller_app.routing.search import Floats
from controller_app.studies.matrices import read_matrices
from controller_app.studies.multihoming import BURSTS, SLICE_S, Shares, Sites, Step
from controller_app.studies.study import Claim, Findings, Plot, Row, Setup, Sheet

SIZES = (8, 2), (4, 2), (4, 3), (8, 3)
LOADS_PERCENT = 60, 95, 110, 125
#: Networks of 8x2, and of each other size.
CASES, OTHER_CASES = 35, 4
#: Networks of 8x3. Claims are about their median.
OSCILLATION_CASES, SCENARIO_CASES = 15, 7
STEP_SIZE, STEP_SIZES = 0.02, (0.005, 0.01, 0.02, 0.05)
#: The user optimum is where Algorithm 1 comes to rest, with ever smaller steps.
COOLING = (0.3, 30), (0.05, 30), (0.01, 40)
METHODS = "elb", "uopt", "gopt"
#: Table 1's objective for 8x2, by queue and method, at each load.
PUBLISHED = {
    "Poisson": (
        (0.170, 0.269, 0.704, 2.022),
        (0.158, 0.252, 0.482, 1.391),
        (0.158, 0.250, 0.475, 1.382),
    ),
    "Pareto": (
        (0.170, 0.269, 0.740, 2.084),
        (0.158, 0.252, 0.503, 1.446),
        (0.158, 0.250, 0.496, 1.437),
    ),
}
SECONDS = 300
#: The first is the paper's exact measurement.
MEASURED_OVER_S = SLICE_S, 1, 2
DISCONNECTED_S = 1000.0


def run(setup: Setup) -> Findings:
    random = np.random.default_rng(setup.seed)
    matrices = read_matrices(setup.data) if setup.data else None
    table_1, sizes = _equilibria(setup, random)
    oscillation, measuring = _oscillations(2 if setup.quick else OSCILLATION_CASES, random)
    overloaded = [
        Sites.at_random(8, 3, "Poisson", random).loaded(1.1)
        for _ in range(1 if setup.quick else SCENARIO_CASES)
    ]
    scenarios = [_scenarios(sites, random) for sites in overloaded]
    by_step = _by_step_size(overloaded[0], random)
    setup.progress(0.1)
    sheets = [table_1, sizes, oscillation, measuring, scenarios[0], by_step]
    claims = [*_on_optima(table_1, sizes), _on_greedy(measuring), *_on_dynamics(scenarios, by_step)]
    if matrices is not None:
        sheets.append(day := _real_day(matrices[:: 12 if setup.quick else 1], random))
        claims.append(_on_real_traffic(day))
    return Findings(claims, sheets)


def _on_optima(table_1: Sheet, sizes: Sheet) -> Iterator[Claim]:
    for size, where in (
        ("8x2", [r for r in sizes.rows if r["size"] == "8x2"]),
        ("the other sizes", [r for r in sizes.rows if r["size"] != "8x2"]),
    ):
        gap = max(float(row["uopt above gopt %"]) for row in where)
        yield Claim(
            f"For {size}, the user optimum is within 3% of the global one at every load",
            "within 1.5%" if size == "8x2" else "similar",
            f"within {gap:.1f}%",
            gap <= 3,
            "Users fill a link until its queue is as long as the way round. The optimum stops "
            "short of that, and how much it gains depends on the queue's curve just below full.",
        )
    cost = {method: table_1.column("cost", method=method) for method in METHODS}
    loads = table_1.column("load %", method="elb")
    left = [
        uopt / elb
        for uopt, elb, load in zip(cost["uopt"], cost["elb"], loads, strict=True)
        if load > 100
    ]
    yield Claim(
        "Under overload, the user optimum has at most 80% of an even split's cost",
        "68% to 69%",
        f"{min(left):.0%} to {max(left):.0%}",
        max(left) <= 0.8,
        "Where a site sends more than all its uplinks carry, no split helps.",
    )


def _on_greedy(measuring: Sheet) -> Claim:
    greedy, mrc = (measuring.column(f"{method} varies %") for method in ("greedy", "mrc"))
    return Claim(
        "In the median network, greedy's delay keeps varying by over 10%, and MRC's by under 2%",
        "greedy oscillates",
        f"{greedy[0]:.0f}% and {mrc[0]:.1f}%",
        greedy[0] > 10 and mrc[0] < 2,
        "With exact delays, greedy flows find a placement with no full link, and rest there. With "
        f"delays averaged over {MEASURED_OVER_S[-1]} s, the figures are {greedy[-1]:.0f}% and "
        f"{mrc[-1]:.1f}%.",
    )


def _on_dynamics(networks: list[Sheet], by_step: Sheet) -> Iterator[Claim]:
    def medians(seconds: Callable[[list[float]], float], column: str) -> list[float]:
        names = dict.fromkeys(str(row["scenario"]) for row in networks[0].rows)
        return [median(seconds(n.column(column, scenario=s)) for n in networks) for s in names]

    near = medians(_seconds_to_settle, "delay ms")
    yield Claim(
        "In each of the three scenarios, 90% of the gain comes within 30 s",
        "a few seconds",
        _listed(near),
        max(near) <= 30,
        f"A step moves at most {STEP_SIZE} of a flow, so emptying a path that has become slow "
        "takes a minute. Overload is cured by moving a little, and so is over in seconds.",
    )
    level = medians(_seconds_to_level, "spread ms")
    yield Claim(
        f"In each, the paths that a flow uses come within 5 ms of each other, in {SECONDS} s",
        "they converge",
        _listed(level),
        max(level) < inf,
    )
    times = [_seconds_to_settle(by_step.column(str(size))) for size in STEP_SIZES]
    yield Claim(
        f"Each larger step, from {STEP_SIZES[0]} to {STEP_SIZES[-1]}, converges sooner",
        "faster with larger steps",
        _listed(times),
        all(slow > quick for slow, quick in pairwise(times)),
    )


def _on_real_traffic(day: Sheet) -> Claim:
    even, mrc, best = (day.column(method) for method in METHODS)
    return Claim(
        "On real traffic, MRC has less mean delay than an even split",
        "not measured",
        f"{fmean(mrc):.1f} ms against {fmean(even):.1f} ms, and less in "
        f"{np.less(mrc, even).sum()} of {len(mrc)} matrices; the optimum has {fmean(best):.1f} ms",
        fmean(mrc) < fmean(even),
        "MRC gathers traffic on the quickest links. A sudden surge then overloads one, and small "
        "steps take a while to spread it again.",
    )


def _listed(times_s: list[float]) -> str:
    return ", ".join("never" if seconds == inf else f"{seconds:.0f} s" for seconds in times_s)


def _seconds_to_settle(delays: list[float]) -> float:
    final = fmean(delays[-20:])
    near = abs(delays[0] - final) / 10
    return next((at for at, delay in enumerate(delays) if abs(delay - final) <= near), inf)


def _seconds_to_level(spreads_ms: list[float]) -> float:
    return next((at for at, ms in enumerate(spreads_ms) if ms <= 5), inf)


def _mrc(step_size: float) -> Step:
    return partial(mrc_step, step_size=step_size)


def _user_optimum(sites: Sites, random: Generator) -> Shares:
    shares = sites.even
    for step_size, seconds in COOLING:
        *_, shares = sites.play(shares, _mrc(step_size), seconds, random)
    return shares


def _equilibria(setup: Setup, random: Generator) -> tuple[Sheet, Sheet]:
    counts = (2, 1) if setup.quick else (CASES, OTHER_CASES)
    cases = [size for size in SIZES for _ in range(counts[size != SIZES[0]])]
    found: dict[tuple[str, str, int, str], list[tuple[float, ...]]] = defaultdict(list)
    for size in setup.paced(cases, 0.9):
        seed = random.integers(2**32)
        for model, load in product(BURSTS, LOADS_PERCENT):
            sites = Sites.at_random(*size, model, np.random.default_rng(seed)).loaded(load / 100)
            selfish = _user_optimum(sites, random)
            for method, shares in zip(
                METHODS, (sites.even, selfish, sites.optimum(selfish)), strict=True
            ):
                loads = sites.loads(shares)[:-1]
                figures = (
                    sites.cost(shares) / 1e5,
                    100 * sites.loss(shares),
                    sites.mean_delay_ms(shares),
                    loads.max(),
                    loads.mean(),
                )
                found["{}x{}".format(*size), model, load, method].append(figures)
    mean = {key: np.mean(figures, axis=0).tolist() for key, figures in found.items()}
    columns = "cost", "loss %", "virtual delay ms", "max utilisation", "mean utilisation"
    table_1, gaps = list[Row](), list[Row]()
    for (name, model, load, method), means in mean.items():
        setting: Row = {"queue": model, "load %": load}
        if name == "8x2":
            published = PUBLISHED[model][METHODS.index(method)][LOADS_PERCENT.index(load)]
            measured = dict(zip(columns, means, strict=True))
            table_1.append({**setting, "method": method, "published cost": published, **measured})
        if method == "gopt":
            above = {m: 100 * (mean[name, model, load, m][0] / means[0] - 1) for m in METHODS[:2]}
            gaps.append({"size": name, **setting, **{f"{m} above gopt %": above[m] for m in above}})
    return (
        Sheet("table-1", "8x2 sites. Cost is in 100,000 Mbit/s times ms", table_1),
        Sheet("sizes", "Cost above the global optimum's", gaps),
    )


def _delays_ms(sites: Sites, start: Shares, step: Step, random: Generator) -> list[float]:
    return [*map(sites.mean_delay_ms, (start, *sites.play(start, step, SECONDS, random)))]


def _over_time(lines: dict[str, list[float]]) -> list[Row]:
    return [
        {"second": at, **{name: line[at] for name, line in lines.items()}} for at in range(SECONDS)
    ]


def _oscillations(count: int, random: Generator) -> tuple[Sheet, Sheet]:
    """The first network's delay over time, and how much the delays of all keep varying."""
    steps: dict[str, Step] = {"greedy": greedy_step, "mrc": _mrc(STEP_SIZE)}
    lines: dict[tuple[float, str], list[list[float]]] = defaultdict(list)
    for _ in range(count):
        sites = Sites.at_random(8, 3, "Poisson", random).loaded(0.95)
        start = np.eye(3)[random.integers(3, size=len(sites.rates))]
        for over_s, name in product(MEASURED_OVER_S, steps):
            measuring = replace(sites, measured_over_s=over_s)
            lines[over_s, name].append(_delays_ms(measuring, start, steps[name], random))
    first, varying = list[Row](), list[Row]()
    for over_s in MEASURED_OVER_S:
        panel: Row = {"measured": f"over {over_s} s"}
        first += (panel | row for row in _over_time({n: lines[over_s, n][0] for n in steps}))
        percents = {name: [*map(_variation_percent, lines[over_s, name])] for name in steps}
        varying.append(
            panel
            | {f"{name} varies %": median(percents[name]) for name in steps}
            | {"greedy over 10%": sum(percent > 10 for percent in percents["greedy"])}
        )
    plot = Plot("second", list(steps), "mean virtual delay, ms", "measured", log_y=True)
    return (
        Sheet("oscillation", "8x3 sites at 95% load, from random paths", first, plot),
        Sheet("measuring", f"The variation of delay: medians of {count} networks", varying),
    )


def _variation_percent(delays: list[float]) -> float:
    late = delays[SECONDS // 2 :]
    return 100 * pstdev(late) / fmean(late)


def _by_step_size(sites: Sites, random: Generator) -> Sheet:
    lines = {str(size): _delays_ms(sites, sites.even, _mrc(size), random) for size in STEP_SIZES}
    plot = Plot("second", list(lines), "mean virtual delay, ms")
    return Sheet(
        "step-sizes", "8x3 sites at 110% load, from an even split", _over_time(lines), plot
    )


def _scenarios(sites: Sites, random: Generator) -> Sheet:
    """A flow's share on a path that is lost goes to its others at once. None loses all."""
    rest = _user_optimum(sites, random)
    hit = (random.random(sites.out.shape) < 0.3) & (sites.into < sites.into.max())
    lost = hit & ~hit.all(axis=1, keepdims=True)
    left = (rest + 1e-9) * ~lost
    rows: list[Row] = []
    for name, extra_s, start in (
        ("from an even split", 0 * hit, sites.even),
        ("30% of paths 50 ms slower", 0.05 * hit, rest),
        ("30% of paths lost", DISCONNECTED_S * lost, left / left.sum(axis=1, keepdims=True)),
    ):
        changed = replace(sites, propagation_s=sites.propagation_s + extra_s)
        for second, shares in enumerate(
            (start, *changed.play(start, _mrc(STEP_SIZE), SECONDS, random))
        ):
            delays_s = changed.delays_s(shares)
            spread_s = np.max(np.where(shares > 0, delays_s, 0).max(axis=1) - delays_s.min(axis=1))
            figures = {"delay ms": changed.mean_delay_ms(shares), "spread ms": 1000 * spread_s}
            rows.append({"scenario": name, "second": second, **figures})
    plot = Plot(
        "second",
        ["delay ms", "spread ms"],
        "mean, and most between a flow's paths",
        "scenario",
        log_y=True,
    )
    return Sheet("scenarios", f"8x3 sites at 110% load, with steps of {STEP_SIZE}", rows, plot)


def _real_day(matrices: Floats, random: Generator) -> Sheet:
    """Each node is a site with two uplinks. At the peak, an even split loads one to 110%."""
    size = matrices.shape[1]
    sites = Sites.at_random(size, 2, "Poisson", random).scaled(0)
    inhouse = matrices[:, ~np.eye(size, dtype=bool)]
    day = [
        replace(sites, rates=np.pad(rates, (0, len(sites.rates) - len(rates)))) for rates in inhouse
    ]
    scale, shares, rows = (
        1.1 / max(now.loads(now.even).max() for now in day),
        sites.even,
        list[Row](),
    )
    for number, now in enumerate(now.scaled(scale) for now in day):
        played = list(now.play(shares, _mrc(STEP_SIZE), 60, random))
        shares, mrc = played[-1], fmean(map(now.mean_delay_ms, played))
        even, best = (now.mean_delay_ms(s) for s in (now.even, now.optimum(shares, steps=300)))
        rows.append({"matrix": number, "elb": even, "uopt": mrc, "gopt": best})
    return Sheet(
        "real-traffic",
        "A minute of each real matrix",
        rows,
        Plot("matrix", METHODS, "mean virtual delay, ms"),
    )
