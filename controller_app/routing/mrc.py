"""Splitting a pair's traffic over its working paths (Liu and Reddy, Multihoming Route Control)."""

from collections.abc import Sequence
from typing import NamedTuple

SPLIT_NAMES = ("mrc", "greedy", "even")

DEFAULT_STEP_SIZE = 0.05
SYN_TIMEOUT_S = 3.0
MAX_LOSS = 0.499
NEARLY_EQUAL = 1.1

#: The greedy scheme leaves a path that is this many times slower than the best, and this slow.
GREEDY_RATIO = 1.2
GREEDY_FLOOR_S = 0.04


class Delay(NamedTuple):
    """A measured delay, with its uncertainty."""

    seconds: float
    #: How much of it may be an error of measurement.
    doubt_s: float = 0.0


def virtual_delay_s(delay_s: float, loss: float) -> float:
    """Half the expected TCP handshake time (section 4.1)."""
    loss = min(loss, MAX_LOSS)  # the formula has a pole at one half
    return delay_s + SYN_TIMEOUT_S * loss / (1 - 2 * loss)


def even(count: int) -> tuple[float, ...]:
    return (1 / count,) * count


def levelled(latencies_s: Sequence[float]) -> tuple[float, ...]:
    """Those that are nearly the least count as the least."""
    least_s = min(latencies_s)
    return tuple(least_s if each <= least_s * NEARLY_EQUAL else each for each in latencies_s)


def on_quickest(latencies_s: Sequence[float]) -> tuple[float, ...]:
    """MRC's fixed point while nothing queues."""
    least_s = min(latencies_s)
    return tuple((each == least_s) / latencies_s.count(least_s) for each in latencies_s)


def resting_shares(splits: str, latencies: Sequence[float]) -> tuple[float, ...]:
    """Of the working paths, while nothing queues."""
    if not latencies:
        return ()
    if splits == "greedy":
        return all_on(latencies.index(min(latencies)), len(latencies))
    return even(len(latencies)) if splits == "even" else on_quickest(levelled(latencies))


def mrc_step(
    shares: Sequence[float], delays: Sequence[Delay], step_size: float, gain: float = 1.0
) -> tuple[float, ...]:
    """One round of Algorithm 1: each slower path gives some of its share to the quickest.

    A path must be slower beyond doubt, or the noise of a quiet network would move traffic. With a
    `gain`, a smaller difference is enough for a whole step.
    """
    least_s = min(delays).seconds
    given = [
        min(share, step_size * min(1, gain * (delay.seconds - least_s) / delay.seconds))
        if is_slower(delay, delays)
        else 0
        for share, delay in zip(shares, delays, strict=True)
    ]
    new = [share - gift for share, gift in zip(shares, given, strict=True)]
    new[delays.index(min(delays))] += sum(given)
    return tuple(new)


def greedy_step(shares: Sequence[float], delays: Sequence[Delay]) -> tuple[float, ...]:
    """The baseline of section 3: all traffic takes one path, and moves to the best all at once."""
    used, best = shares.index(max(shares)), delays.index(min(delays))
    bad = delays[used].seconds > max(GREEDY_RATIO * delays[best].seconds, GREEDY_FLOOR_S)
    return all_on(best if bad else used, len(shares))


def all_on(path: int, count: int) -> tuple[float, ...]:
    return tuple(float(at == path) for at in range(count))


def is_slower(delay: Delay, others: Sequence[Delay]) -> bool:
    return delay.seconds - delay.doubt_s > min(others).seconds
