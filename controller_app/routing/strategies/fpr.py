"""Backup paths (Cui, Stoica and Katz, section 4), for any number of working paths."""

import numpy as np

from controller_app.routing.exposure import Exposure
from controller_app.routing.search import Arcs, Batch, filled


def fpr(batch: Batch, exposure: Exposure, working: list[Arcs]) -> Arcs:
    """The shortest path by failure probability cost (section 4.2)."""
    hits = [exposure.hits(batch, path) for path in filled(working)]
    return batch.cheapest(exposure.link_costs(hits, each_link=True))


def ssr(batch: Batch, working: list[Arcs]) -> Arcs:
    """The shortest path that shares no link with the working paths, if any (section 4.3)."""
    used = sum(batch.graph.incidence(path).toarray() for path in working)
    return batch.search(np.where(np.transpose(used), np.inf, batch.graph.length[:, None]))
