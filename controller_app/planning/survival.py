"""What the safety net adds to the path sets: failures survived, and downtime saved."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from random import Random

import numpy as np

from controller_app.availability.scenarios import Scenario
from controller_app.routing.downtime import YEAR_MIN
from controller_app.routing.paths import Pair, PathSet
from controller_app.routing.safety_net.delivery import Delivery
from controller_app.routing.safety_net.layers import Cases
from controller_app.routing.safety_net.net import SafetyNet
from controller_app.routing.safety_net.samples import link_sets

MOST_FAILURE_SETS = 20_000
#: With more scenarios than this, the net is given no credit for two that strike at once.
MOST_COMBINED = 320
#: Each scenario takes a bit for each link, so those of a huge map are followed in parts.
MOST_AT_ONCE = 4096


@dataclass(frozen=True, slots=True)
class Survival:
    """How the switches alone fare in some failure sets. A pair that is cut off does not count."""

    failure_sets: int
    #: The share of the sets in which no pair is stranded.
    survived_by_paths: float
    survived: float
    #: The share of the connected pairs that are stranded, over all sets.
    stranded_by_paths: float
    stranded: float


def failures_of_size(net: SafetyNet, links: int) -> list[Collection[int]]:
    """All sets of so many links, or a sample that is not the one that the net was trained on."""
    return link_sets(len(net.mesh.links), links, MOST_FAILURE_SETS, Random(f"survival {links}"))


def is_sampled(net: SafetyNet, links: int) -> bool:
    return comb(len(net.mesh.links), links) > MOST_FAILURE_SETS


def survival_of(
    net: SafetyNet, path_sets: Mapping[Pair, PathSet], sets: Sequence[Collection[int]]
) -> Survival:
    delivery = Delivery(net, sets)
    connected = by_paths = with_net = any_by_paths = any_with_net = 0
    for pair, paths in path_sets.items():
        joined = delivery.joined(pair)
        broken = delivery.broken(paths) & joined
        lost = delivery.lost(pair, paths, broken) & joined
        connected += joined.bit_count()
        by_paths, any_by_paths = by_paths + broken.bit_count(), any_by_paths | broken
        with_net, any_with_net = with_net + lost.bit_count(), any_with_net | lost
    count, connected = len(sets), connected or 1
    return Survival(
        count,
        survived_by_paths=1 - any_by_paths.bit_count() / count,
        survived=1 - any_with_net.bit_count() / count,
        stranded_by_paths=by_paths / connected,
        stranded=with_net / connected,
    )


class ObservedFailures(Delivery):
    """Scenarios that are separate stretches of time."""

    def __init__(self, net: SafetyNet, observed: Sequence[Scenario]) -> None:
        super().__init__(net, [net.mesh.numbers(scenario.links) for scenario in observed])
        self._minutes = np.array([scenario.weight * YEAR_MIN for scenario in observed])

    def downtime_min(self, pair: Pair, paths: PathSet) -> float:
        return float(self._minutes[numbers_in(self.lost(pair, paths, self.broken(paths)))].sum())


def expected_with_net_min(
    net: SafetyNet,
    forecast: Sequence[Scenario],
    path_sets: Mapping[Pair, PathSet],
    without_min: Mapping[Pair, float],
) -> dict[Pair, float]:
    """The scenarios are independent causes. The net gets credit for one or two at a time."""
    before, after = (dict.fromkeys(path_sets, 0.0) for _ in range(2))
    for start in range(0, len(forecast), MOST_AT_ONCE):
        strikes = _Strikes(
            net, forecast[start : start + MOST_AT_ONCE], len(forecast) <= MOST_COMBINED
        )
        for pair, paths in path_sets.items():
            broken = strikes.broken(paths)
            if paths.working and ((share := strikes.share(pair, broken)) or strikes.local):
                lost = strikes.share(pair, strikes.lost(pair, paths, broken))
                before[pair] += (1 - before[pair]) * share
                after[pair] += (1 - after[pair]) * lost

    def with_net(pair: Pair) -> float:
        without, old, new = without_min[pair], before[pair] * YEAR_MIN, after[pair] * YEAR_MIN
        bound = min if new < old else max  # local repair may lose what a whole path would carry
        return without if new == old else bound(without, new + max(0.0, without - old))

    return {pair: with_net(pair) for pair in path_sets}


class _Strikes(Delivery):
    """Independent scenarios, each alone and perhaps each two at once."""

    def __init__(self, net: SafetyNet, scenarios: Sequence[Scenario], in_twos: bool) -> None:
        singles = [net.mesh.numbers(scenario.links) for scenario in scenarios]
        doubles = [*combinations(range(len(singles)), 2)] if in_twos else []
        super().__init__(net, [*singles, *(singles[a] + singles[b] for a, b in doubles)])
        self._one, self._other = np.array(doubles, np.intp).reshape(-1, 2).T
        self._weight = np.array([scenario.weight for scenario in scenarios])
        self._of_switch = {scenario.switch: at for at, scenario in enumerate(scenarios)}

    def share(self, pair: Pair, cases: Cases) -> float:
        """Of the time, in which any of these cases holds."""
        found, weights = numbers_in(cases), self._weight.copy()
        ends = [self._of_switch[end] for end in pair if end in self._of_switch]
        weights[ends] = 0.0  # no way can help there
        alone, together = found[found < len(weights)], found[found >= len(weights)] - len(weights)
        share = 1 - np.prod(1 - weights[alone])
        weights[alone] = 0.0
        return float(share + weights[self._one[together]] @ weights[self._other[together]])


def numbers_in(cases: Cases) -> np.ndarray:
    octets = np.frombuffer(cases.to_bytes((cases.bit_length() + 7) // 8, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(octets, bitorder="little").view(bool))
