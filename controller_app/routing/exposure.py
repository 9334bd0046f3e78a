"""How likely path sets are to fail, given independent scenarios. Works on a batch of pairs."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy

from controller_app.availability.scenarios import Scenario
from controller_app.routing.search import Arcs, Batch, Floats, Graph, Sparse

#: Pairs by scenarios: how many links of the pair's path each scenario takes down.
Hits: TypeAlias = Sparse


class Exposure:
    """Which failure scenarios hit which links, as sparse matrices."""

    def __init__(self, graph: Graph, scenarios: Sequence[Scenario]) -> None:
        cells = [
            (row, graph.link_number[link])
            for row, scenario in enumerate(scenarios)
            for link in sorted(scenario.links)
            if link in graph.link_number
        ]
        rows, links = np.array(cells, np.intp).reshape(-1, 2).T
        shape = len(scenarios), len(graph.links)
        self._graph = graph
        self._scenarios_of_link = scipy.sparse.csr_array(
            (np.ones(len(rows)), (links, rows)), shape[::-1]
        )
        self._switch = np.array([graph.switch_number.get(s.switch or "", -1) for s in scenarios])
        self.weight = np.array([scenario.weight for scenario in scenarios], float)
        # As hazards, the weights of independent scenarios add up exactly.
        self.hazard = -np.log1p(-np.minimum(self.weight, 0.999))
        # A path crosses a switch on two links, so each of them pays half.
        self._share = np.where(self._switch < 0, 1.0, 0.5)
        self._cost_of_link = (self._scenarios_of_link * (self.hazard * self._share)).tocsr()
        #: Each link's own unavailability.
        self.link_hazard: Floats = self._cost_of_link.sum(axis=1)

    def hits(self, batch: Batch, paths: Arcs) -> Hits:
        hits = self._graph.incidence(paths) @ self._scenarios_of_link
        pairs, switch = _row_of_entries(hits), self._switch[hits.indices]
        hits.data[switch >= 0] = 1.0
        hits.data[(switch == batch.sources[pairs]) | (switch == batch.targets[pairs])] = 0.0
        hits.eliminate_zeros()
        hits.sort_indices()
        return hits

    def failure(self, hits: Sequence[Hits]) -> Floats:
        """The probability that all of each pair's paths are down at once."""
        all_down: Floats = self._outcomes(_patterns(hits), len(hits))[-1]
        return all_down

    def link_costs(self, others: Sequence[Hits], each_link: bool = False) -> Floats:
        """Links by pairs: the probability that a link is down while all of `others` are.

        With `each_link`, a scenario counts once for each link that it takes from those paths.
        For one path that is the failure probability cost of Cui, Stoica and Katz, equation 6.
        """
        patterns = _patterns(others)
        outcomes = self._outcomes(patterns, len(others))
        masks = np.arange(len(outcomes))
        # rest_down[m]: the probability that every path outside the set m is down.
        rest_down = ((masks[:, None] | masks) == masks[-1]) @ outcomes
        pairs, hit = _row_of_entries(patterns), patterns.data.astype(np.intp)
        extra = rest_down[hit, pairs] - rest_down[0, pairs]
        weights = scipy.sparse.csr_array((extra, patterns.indices, patterns.indptr), patterns.shape)
        if each_link:
            for hits in others:
                weights = weights + weights * (hits - hits.sign())
        costs: Floats = self.spread(weights) + np.outer(self.link_hazard, rest_down[0])
        return costs

    def joint_probabilities(self, source: int, target: int) -> Floats:
        """Links by links: the probability that both are down (equations 13 and 14).

        Either one scenario takes both, or each is taken by one of its own.
        """
        avoidable = (self._switch != source) & (self._switch != target)
        takes = (self._scenarios_of_link * (self._share * avoidable)).tocsr()
        both = ((takes * self.weight) @ takes.T).toarray()
        alone = (takes @ self.weight)[:, None] - both
        joint: Floats = both + alone * alone.T
        return joint

    def spread(self, weights: Sparse) -> Floats:
        """Links by pairs: the hazard of each link's scenarios, weighted for each pair."""
        costs: Floats = (self._cost_of_link @ weights.T).toarray()
        return costs

    def _outcomes(self, patterns: Sparse, count: int) -> Floats:
        """Row m: the probability that exactly the paths in the bit set m are down."""
        sets, pairs = 1 << count, patterns.shape[0]
        cells = patterns.data.astype(np.intp) * pairs + _row_of_entries(patterns)
        hazards = np.bincount(cells, self.hazard[patterns.indices], sets * pairs)
        outcomes = np.zeros((sets, pairs))
        outcomes[0] = 1.0
        for pattern, strikes in enumerate(-np.expm1(-hazards.reshape(sets, pairs))):
            if strikes.any():
                for down in range(sets):
                    if down | pattern != down:
                        moved = outcomes[down] * strikes
                        outcomes[down] -= moved
                        outcomes[down | pattern] += moved
        return outcomes


def _patterns(hits: Sequence[Hits]) -> Sparse:
    """Pairs by scenarios: which of the paths each scenario hits, as a bit set."""
    patterns = hits[0].sign()
    for number, more in enumerate(hits[1:], start=1):
        patterns = patterns + more.sign() * (1 << number)
    return patterns


def _row_of_entries(matrix: Sparse) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
