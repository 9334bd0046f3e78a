"""Sharing out requests over a pair's paths by the refusals seen (Nelakuditi and Zhang).

`ebp` moves the proportions until all paths have the same blocking probability, and `ebr` until they
have the same blocking rate, which is that probability times the proportion.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import exp
from typing import Generic, TypeVar

PLACEMENT_NAMES = ("ebp", "ebr")

#: The proportions are adjusted after this many requests.
PERIOD = 10
#: The paper leaves the size of an adjustment open. Here a path's proportion is multiplied by
#: exp(STEP * x), where x is how far its blocking is below the mean, as a share of the highest.
STEP = 0.1
#: How much of the counts is left after each period.
MEMORY = 0.9
#: A path that got no requests could never show that it has room again.
LEAST_PROPORTION = 0.01

P = TypeVar("P", bound=Hashable)


@dataclass
class _Record:
    proportion: float
    credit: float = 0.0
    offered: float = 0.0
    blocked: float = 0.0


class Proportions(Generic[P]):
    """Each path's share of a pair's requests."""

    def __init__(self, method: str) -> None:
        self._method = method
        self._records: dict[P, _Record] = {}
        self._requests = 0

    @property
    def shares(self) -> dict[P, float]:
        return {path: record.proportion for path, record in self._records.items()}

    def next_of(self, paths: Sequence[P]) -> P:
        """Whose turn it is, by weighted round robin."""
        if list(paths) != list(self._records):
            self._records = {p: self._records.get(p) or _Record(1 / len(paths)) for p in paths}
            self._normalise()
        for record in self._records.values():
            record.credit += record.proportion
        path = max(self._records, key=lambda path: self._records[path].credit)
        self._records[path].credit -= 1
        return path

    def note(self, path: P, blocked: bool) -> None:
        self._records[path].offered += 1
        self._records[path].blocked += blocked
        self._requests += 1
        if self._requests % PERIOD == 0:
            self._adjust()

    def _adjust(self) -> None:
        records = [record for record in self._records.values() if record.offered]
        levels = [
            record.blocked / record.offered * (record.proportion if self._method == "ebr" else 1)
            for record in records
        ]
        mean = sum(record.proportion * level for record, level in zip(records, levels, strict=True))
        for record, level in zip(records, levels, strict=True):
            record.proportion *= exp(STEP * (mean - level) / (max(levels) or 1))
            record.offered *= MEMORY
            record.blocked *= MEMORY
        self._normalise()

    def _normalise(self) -> None:
        total = sum(max(record.proportion, LEAST_PROPORTION) for record in self._records.values())
        for record in self._records.values():
            record.proportion = max(record.proportion, LEAST_PROPORTION) / total
