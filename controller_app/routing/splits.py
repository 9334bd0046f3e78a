"""Splitting a pair's traffic over its working paths (Liu and Reddy, Multihoming Route Control)."""

from collections.abc import Sequence
from typing import NamedTuple

SPLIT_NAMES = ("mrc", "even")

STEP_SIZE = 0.1


class Delay(NamedTuple):
    seconds: float
    #: How much of it may be an error of measurement.
    doubt_s: float = 0.0


def even(count: int) -> tuple[float, ...]:
    return (1 / count,) * count


def mrc_step(
    shares: Sequence[float], delays: Sequence[Delay], step_size: float = STEP_SIZE
) -> tuple[float, ...]:
    """One round of Algorithm 1: each slower path gives some of its share to the quickest.

    A path must be slower beyond doubt, or the noise of an idle network would move traffic.
    """
    least_s = min(delays).seconds
    given = [
        min(share, step_size * (delay_s - least_s) / delay_s) if delay_s - doubt_s > least_s else 0
        for share, (delay_s, doubt_s) in zip(shares, delays, strict=True)
    ]
    new = [share - gift for share, gift in zip(shares, given, strict=True)]
    new[delays.index(min(delays))] += sum(given)
    return tuple(new)


def apportion(shares: Sequence[float], slots: int) -> tuple[int, ...]:
    """Whole numbers that add up to `slots`, as near to the shares as can be."""
    exact = [share * slots / sum(shares) for share in shares]
    whole = [int(amount) for amount in exact]
    by_remainder = sorted(range(len(exact)), key=lambda at: whole[at] - exact[at])
    for at in by_remainder[: slots - sum(whole)]:
        whole[at] += 1
    return tuple(whole)
