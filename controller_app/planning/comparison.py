"""Whether one plan was down less than another on the same outages, or that may be chance."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from controller_app.availability.outages import Outage, atomic_intervals

#: The chance below which a difference is believed, and how many random logs estimate it.
SIGNIFICANCE, DRAWS = 0.05, 4000

#: By the links that were down together, how many pairs that left without a path.
PairsDown = Mapping[frozenset[str], int]


class Comparison(NamedTuple):
    """Of our plan with theirs."""

    #: The mean pair's minutes down a year.
    ours: float
    theirs: float
    #: The incidents in which ours was down less, and those in which the two differed at all.
    won: int
    incidents: int
    #: The chance of a difference so large, if each incident were as likely to favour either.
    p_value: float


def compare(
    outages: Sequence[Outage], ours: PairsDown, theirs: PairsDown, minutes: tuple[float, float]
) -> Comparison:
    """A sign-flip test. An incident is one piece of evidence, however many pairs it hits."""
    gains = np.array([gain for gain in _gains(outages, ours, theirs) if gain])
    random, seen = np.random.default_rng(0), abs(gains.sum()) * (1 - 1e-9)
    by_chance = (abs(gains @ (2 * random.integers(2, size=len(gains)) - 1)) for _ in range(DRAWS))
    p_value = (1 + sum(bool(gain >= seen) for gain in by_chance)) / (1 + DRAWS)
    return Comparison(*minutes, int((gains > 0).sum()), len(gains), p_value)


def _gains(outages: Sequence[Outage], ours: PairsDown, theirs: PairsDown) -> Iterator[float]:
    """The pair-seconds that ours saved, in each unbroken stretch in which the two differed."""
    gain, before = 0.0, frozenset[Outage]()
    for under_way, seconds in atomic_intervals(outages):
        links = frozenset(outage.link for outage in under_way)
        saved = theirs.get(links, 0) - ours.get(links, 0)
        if not saved or under_way.isdisjoint(before):
            yield gain
            gain = 0.0
        gain, before = gain + saved * seconds, under_way
    yield gain
