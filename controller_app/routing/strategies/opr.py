"""OPR: the two paths of least joint failure probability (Cui, Stoica and Katz, section 4.1).

The paper minimises x'Py over a primary x and a backup y, and finds it by enumeration. Here the
product is linearised. A variable t_i stands for link i's part of the objective, x_i (Py)_i:

    t_i >= (Py)_i - U_i (1 - x_i)     U_i is the most that (Py)_i can be
    t_i >= g_i x_i                    g_i is the least, found by one shortest-path search

The second line is Gilmore and Lawler's bound, without which the relaxation is zero. The same bound
rules out most links before the solver starts, given a good pair to beat.
"""

import numpy as np
import scipy

from controller_app.routing.exposure import Exposure
from controller_app.routing.search import Arcs, Batch, Flags, Floats, Sparse, replaced
from controller_app.routing.strategies.solver import minimise

#: A pair of paths counts as optimal when none can be better by more than this share.
TOLERANCE = 1e-4


def opr(
    batch: Batch, exposure: Exposure, guess: list[Arcs], time_limit_s: float
) -> tuple[list[Arcs], Floats]:
    """Each pair's primary and backup, and by what share they may be worse than the optimum."""
    paths, gaps = list(guess), np.zeros(len(batch))
    for row in range(len(batch)):
        rows = np.array([row])
        joint = exposure.joint_probabilities(batch.sources[row], batch.targets[row])
        best, gaps[row] = _solve(batch[rows], joint, [path[rows] for path in guess], time_limit_s)
        best.sort(key=lambda path: batch.graph.latency_of(path)[0])  # equation 5
        paths = [replaced(old, rows, new) for old, new in zip(paths, best, strict=True)]
    return paths, gaps


def _solve(
    pair: Batch, joint: Floats, best: list[Arcs], time_limit_s: float
) -> tuple[list[Arcs], float]:
    def links(paths: Arcs) -> Floats:
        used: Floats = pair.graph.incidence(paths).toarray()
        return used

    def cost(paths: list[Arcs]) -> float:
        return float(links(paths[0])[0] @ joint @ links(paths[1])[0])

    for _ in range(2):  # the better the pair to beat, the more is ruled out
        best = min(best, [pair.cheapest(joint @ links(best[0]).T), best[0]], key=cost)
    to_beat = cost(best)
    if to_beat == 0:
        return best, 0.0
    # In units of the pair to beat. A term that is too much alone need be no larger than that.
    scaled = np.minimum(joint / to_beat, 1.0)
    copies = pair[np.zeros(len(joint), np.intp)]
    least = (links(copies.cheapest(scaled)) * scaled).sum(axis=1)
    through = pair.cost_through(least)
    usable = through < 1 - TOLERANCE
    if not usable.any():
        return best, 0.0

    arcs = np.flatnonzero(np.repeat(usable, 2))
    solution = minimise(*_program(pair, scaled, least, usable), time_limit_s)
    if solution.values is not None:
        found = []
        for flow in np.split(solution.values[: 2 * len(arcs)], 2):
            lengths = np.full((len(pair.graph.tail), 1), np.inf)
            lengths[arcs[flow > 0.5], 0] = pair.graph.length[arcs[flow > 0.5] >> 1]
            found.append(pair.search(lengths))  # leaves out any idle cycle
        best = min(best, found, key=cost)
    gap = 1 - max(solution.bound, through.min()) * to_beat / max(cost(best), 1e-300)
    return best, gap if gap > 2 * TOLERANCE else 0.0


def _program(
    pair: Batch, joint: Floats, least: Floats, usable: Flags
) -> tuple[Floats, int, list[tuple[Sparse, Floats, Floats]]]:
    """The variables are x and y, one for each arc of a usable link, and t, one for each link."""
    graph, count = pair.graph, int(usable.sum())
    joint, least = joint[np.ix_(usable, usable)], least[usable]
    arcs = np.flatnonzero(np.repeat(usable, 2))
    switches, at_arc = (
        scipy.sparse.eye_array(len(graph.switches), format="csc"),
        np.arange(2 * count),
    )
    balance = switches[:, graph.tail[arcs]] - switches[:, graph.head[arcs]]
    supply = (switches[:, pair.sources] - switches[:, pair.targets]).toarray().ravel()
    uses = scipy.sparse.csr_array((np.ones(2 * count), (at_arc >> 1, at_arc)))
    most, t = joint.sum(axis=1), scipy.sparse.eye_array(count)
    lower = scipy.sparse.csr_array(least[None, :] @ uses)
    everything = np.full(count, np.inf)
    rows = [
        ([balance, None, None], supply, supply),  # equation 3
        ([None, balance, None], supply, supply),  # equation 4
        (
            [-scipy.sparse.diags_array(most) @ uses, scipy.sparse.csr_array(-joint @ uses), t],
            -most,
            everything,
        ),
        ([-scipy.sparse.diags_array(least) @ uses, None, t], np.zeros(count), everything),
        ([lower, -lower, None], [0.0], [np.inf]),  # the two are interchangeable, so order them
        ([None, None, scipy.sparse.csr_array(np.ones((1, count)))], [0.0], [1 - TOLERANCE]),
    ]
    blocks, lows, highs = zip(*rows, strict=True)
    costs = np.concatenate([np.zeros(4 * count), np.ones(count)])
    return (
        costs,
        4 * count,
        [(scipy.sparse.block_array(blocks), np.concatenate(lows), np.concatenate(highs))],
    )
