"""The best proportions that one could choose, knowing all offered loads (Nelakuditi and Zhang).

Flows are of one unit, arrive as Poisson processes, and hold their path for an exponential time.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from scipy.optimize import minimize

from controller_app.routing.search import Floats

#: For each pair: its offered load in erlangs, and its paths, each as the links that it takes.
Demands = Sequence[tuple[float, Sequence[Sequence[Hashable]]]]


def erlang_b(offered: Floats, capacities: Floats) -> Floats:
    """The share of its offered load that each link, with room for so many flows, turns away."""
    blocking = np.ones_like(offered)
    for flows in range(1, int(capacities.max()) + 1):
        overflow = offered * blocking
        blocking = np.where(flows <= capacities, overflow / (flows + overflow), blocking)
    return blocking


def optimum(demands: Demands, capacities: Mapping[Hashable, int]) -> tuple[list[Floats], float]:
    """Each pair's proportions, and the share of all flows that is then blocked."""
    paths = [(pair, path) for pair, (_, own) in enumerate(demands) for path in own]
    takes = np.array([[link in path for _, path in paths] for link in capacities], float)
    belongs = np.array([[pair == at for pair, _ in paths] for at in range(len(demands))], float)
    loads, sizes = (
        np.array([demands[pair][0] for pair, _ in paths]),
        np.array([*capacities.values()]),
    )

    def blocked(proportions: Floats) -> Floats:
        """For each row of proportions."""
        offered = proportions * loads
        lost: Floats = (offered * _path_blocking(takes, offered, sizes)).sum(axis=1)
        return lost / sum(load for load, _ in demands)

    start = belongs.T @ (1 / belongs.sum(axis=1))
    scale, nudges = blocked(start[None])[0] or 1.0, 1e-6 * np.eye(len(paths) + 1, len(paths), k=-1)

    def with_gradient(proportions: Floats) -> tuple[float, Floats]:
        here, *nearby = blocked(proportions + nudges) / scale
        return here, (np.array(nearby) - here) / 1e-6

    found = minimize(
        with_gradient,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(paths),
        constraints={"type": "eq", "fun": lambda x: belongs @ x - 1, "jac": lambda _: belongs},
    ).x
    return [found[row > 0] for row in belongs], float(blocked(found[None])[0])


def _path_blocking(takes: Floats, offered: Floats, capacities: Floats) -> Floats:
    """The reduced-load fixed point: a link is offered only what the path's other links let by."""
    blocking = np.zeros((len(offered), len(takes)))
    for _ in range(1000):
        passes: Floats = np.exp(np.log1p(-blocking) @ takes)
        reduced = (offered * passes) @ takes.T / (1 - blocking)
        new = np.minimum(erlang_b(reduced, capacities), 1 - 1e-9)
        if np.abs(new - blocking).max() < 1e-11:
            break
        blocking = (blocking + new) / 2
    return 1 - passes
