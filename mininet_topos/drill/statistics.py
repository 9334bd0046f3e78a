"""The spread of repeated runs, and whether two subjects differ by more than it.

Times to recover are skewed, and differ by factors. So intervals and tests are Student's and
Welch's, on the logarithms. A time is known only to its resolution, which is added to it first.
"""

from collections.abc import Sequence
from math import exp, log, sqrt
from statistics import fmean, median, variance
from typing import NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95

Interval = tuple[float, float]


class Spread(NamedTuple):
    """Of one case's runs."""

    median: float
    range: Interval
    #: Of the typical value. None for a single run.
    interval: Interval | None


class Ratio(NamedTuple):
    """How many times as much one subject loses as another."""

    times: float
    #: Both are None with a single run of either.
    interval: Interval | None
    within_noise: bool | None


def spread(runs_ms: Sequence[float], resolution_ms: float) -> Spread:
    interval = None
    if len(runs_ms) > 1:
        mean, error = _mean_and_error([[ms] for ms in runs_ms], resolution_ms)
        half = _quantile(len(runs_ms) - 1) * sqrt(error)
        low, high = (max(0.0, exp(mean + by) - resolution_ms) for by in (-half, half))
        interval = round(low, 2), round(high, 2)
    return Spread(median(runs_ms), (min(runs_ms), max(runs_ms)), interval)


def ratio(
    runs_ms: Sequence[Sequence[float]], base_ms: Sequence[Sequence[float]], resolution_ms: float
) -> Ratio:
    """Each run has a time for each of the same cases."""
    (mean, error), (base, base_error) = (
        _mean_and_error(runs, resolution_ms) for runs in (runs_ms, base_ms)
    )
    if min(len(runs_ms), len(base_ms)) < 2:
        return Ratio(exp(mean - base), None, None)
    parts = error**2 / (len(runs_ms) - 1) + base_error**2 / (len(base_ms) - 1)
    half = _quantile((error + base_error) ** 2 / parts) * sqrt(error + base_error)
    too_small = abs(exp(mean) - exp(base)) <= resolution_ms * 1.001
    interval = exp(mean - base - half), exp(mean - base + half)
    return Ratio(exp(mean - base), interval, too_small or abs(mean - base) <= half)


def _mean_and_error(runs_ms: Sequence[Sequence[float]], resolution_ms: float) -> Interval:
    """The mean logarithm, and the variance of that. Equal readings still differ by rounding."""
    logs = [fmean(log(ms + resolution_ms) for ms in run) for run in runs_ms]
    rounding = (resolution_ms / exp(fmean(logs))) ** 2 / 12 / len(runs_ms[0])
    return fmean(logs), max(variance(logs) if len(logs) > 1 else 0, rounding) / len(logs)


def _quantile(freedom: float) -> float:
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
