"""Made-up outages."""

from collections.abc import Iterator
from random import Random

from controller_app.availability.intervals import Interval


def alternating(
    down_share: float, outage_s: float, length_s: float, random: Random
) -> Iterator[Interval]:
    """Up and down times are exponential (Cui, Stoica and Katz, section 6.1)."""
    now, up_s = 0.0, outage_s * (1 - down_share) / down_share
    while (start := now + random.expovariate(1 / up_s)) < length_s:
        now = start + random.expovariate(1 / outage_s)
        yield start, now
