"""Availability history windows (Zhang, Perrig and Zhang, section 3).

The paper's AHW is stable or failed at each instant. A controller is not always watching, so here
there is a third value, unknown: the time that is in neither set. Series and parallel combination
are AND and OR in that three-valued logic.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from math import inf

from controller_app.availability.intervals import (
    Interval,
    Intervals,
    complement,
    duration_s,
    intersection,
    merge,
    overlaps,
    union,
)
from controller_app.errors import InputError

DEFAULT_STABLE_AFTER_S = 10.0


@dataclass(frozen=True)
class Ahw:
    """The times at which a link or path was stable, and those at which it had failed."""

    stable: Intervals = ()
    failed: Intervals = ()

    @classmethod
    def from_outages(
        cls, outages: Iterable[Interval], window: Interval, stable_after_s: float
    ) -> "Ahw":
        """A link watched throughout `window`. Up time of L or less between outages is failure."""
        failed = intersection(merge(outages, bridging_s=stable_after_s), (window,))
        return cls(complement(failed, window), failed)

    def during(self, window: Interval) -> "Ahw":
        return Ahw(intersection(self.stable, (window,)), intersection(self.failed, (window,)))

    @property
    def mam_s(self) -> float:
        """The multi-path availability metric: the duration of all stable intervals."""
        return duration_s(self.stable)

    @property
    def availability(self) -> float | None:
        """The stable share of the known time, or None when nothing is known."""
        known_s = self.mam_s + duration_s(self.failed)
        return self.mam_s / known_s if known_s else None


#: One AHW a link. A link that is absent was never seen to fail.
History = Mapping[str, Ahw]


def check_threshold(stable_after_s: float) -> None:
    if not stable_after_s >= 0:
        raise InputError(f"--stable-after must be 0 or more, not {stable_after_s}.")


def series(ahws: Iterable[Ahw]) -> Ahw:
    """A path: stable while all of its links are."""
    ahws = list(ahws)
    return Ahw(intersection(*(a.stable for a in ahws)), union(*(a.failed for a in ahws)))


def parallel(ahws: Iterable[Ahw]) -> Ahw:
    """A path set: stable while any of its paths is."""
    ahws = list(ahws)
    return Ahw(union(*(a.stable for a in ahws)), intersection(*(a.failed for a in ahws)))


def without_joint_outages(history: History, links: Collection[str], before: float) -> History:
    """The outages in which all of these links were down together become unknown time."""
    ahws = {link: history.get(link, Ahw()) for link in links}
    joint = intersection(((-inf, before),), *(ahw.failed for ahw in ahws.values()))
    return {**history} | {
        link: Ahw(ahw.stable, tuple(o for o in ahw.failed if not overlaps(joint, o)))
        for link, ahw in ahws.items()
    }


def observed(history: History) -> Intervals:
    """The time in which anything is known."""
    return union(*(part for ahw in history.values() for part in (ahw.stable, ahw.failed)))
