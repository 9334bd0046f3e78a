"""Backup paths (Cui, Stoica and Katz, section 4), for any number of working paths."""

import numpy as np

from controller_app.routing.exposure import Exposure
from controller_app.routing.search import NO_ARC, Arcs, Batch, Floats, filled, pack, replaced
from controller_app.routing.strategies.shortest import k_shortest

#: A backup that saves some share of the safest one's latency may add this times as much risk.
LATENCY_PRICE = 0.25


def fpr_costs(batch: Batch, exposure: Exposure, working: list[Arcs]) -> Floats:
    """Links by pairs: the failure probability cost, given the working paths."""
    hits = [exposure.hits(batch, path) for path in filled(working)]
    return exposure.link_costs(hits, each_link=True)


def fpr(batch: Batch, exposure: Exposure, working: list[Arcs], latency_price: float = 0.0) -> Arcs:
    """The shortest path by failure probability cost (section 4.2) that is not a working path."""
    costs = fpr_costs(batch, exposure, working)
    backups = batch.cheapest(costs)
    links = batch.graph.incidence
    if latency_price:
        risk = links(backups).multiply(costs.T).sum(axis=1)
        per_ms = latency_price * risk / np.maximum(batch.graph.latency_of(backups), 1e-9)
        costs += np.outer(batch.graph.latency_ms, per_ms)
        backups = batch.cheapest(costs)
    repeats = [abs(links(backups) - links(path)).sum(axis=1) == 0 for path in working]
    rows = np.flatnonzero(np.any(repeats, axis=0) & (backups[:, 0] != NO_ARC))
    if not len(rows):
        return backups
    taken, found = [path[rows].tolist() for path in working], list[list[int]]()
    offered = k_shortest(batch[rows], len(working) + 1, batch.tie_broken(costs)[:, rows])
    for row, ranked in enumerate(zip(*(paths.tolist() for paths in offered), strict=True)):
        used = [{*paths[row], NO_ARC} for paths in taken]
        found.append(next((path for path in ranked if {*path, NO_ARC} not in used), []))
    return replaced(backups, rows, pack(found))


def ssr(batch: Batch, working: list[Arcs]) -> Arcs:
    """The shortest path that shares no link with the working paths, if any (section 4.3)."""
    used = sum(batch.graph.incidence(path).toarray() for path in working)
    return batch.search(np.where(np.transpose(used), np.inf, batch.graph.length[:, None]))
