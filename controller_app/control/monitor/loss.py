"""Links that lose too much for too long (the definition in Cui, Stoica and Katz, section 3).

A second's loss is noisy, above all when only a few probes measure it. So a *spell* of loss is not
ended by one good sample, but by evidence: a running sum of how far the samples fall short of the
threshold, which is Page's CUSUM test.
"""

from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from controller_app.control.monitor.measurements import Sample
from controller_app.network.wiring import Hop

#: A sample counts as at most this many packets, so that no single one can end a spell.
MOST_WEIGHT = 10
#: The evidence that does: about two seconds of clean traffic, or four of clean probes.
ENOUGH_WEIGHT = 20


@dataclass
class _Spell:
    since: float
    from_the_start: bool  # of the watch, and so perhaps from long before
    excess: float = 0.0  # the loss beyond the threshold, over the whole spell
    relief: float = 0.0
    failed: bool = False


class LossCheck:
    """Finds the directions of links that have lost too much for too long."""

    def __init__(self, threshold: float, lasting_s: float) -> None:
        self.threshold, self.lasting_s = threshold, lasting_s
        self._spells: dict[Hop, _Spell] = {}
        self._once_well: set[Hop] = set()

    def follow(self, hops: Collection[Hop]) -> None:
        self._spells = {hop: spell for hop, spell in self._spells.items() if hop in hops}
        self._once_well.intersection_update(hops)

    def failed_since(self, hop: Hop) -> float | None:
        spell = self._spells.get(hop)
        if not (spell and spell.failed):
            return None
        return -inf if spell.from_the_start else spell.since

    def note(self, sample: Sample, now: float) -> None:
        bad = sample.loss > self.threshold
        if bad and sample.hop not in self._spells:
            # The loss may have begun at the very end of this sample, so its time does not count.
            self._spells[sample.hop] = _Spell(now, sample.hop not in self._once_well)
        if not (spell := self._spells.get(sample.hop)):
            self._once_well.add(sample.hop)
            return
        # A failed link must do clearly better to be well again, or it would come and go.
        limit = self.threshold / 2 if spell.failed else self.threshold
        weight = min(sample.packets, MOST_WEIGHT)
        spell.excess += weight * (max(-1.0, sample.loss) - limit)
        spell.relief = max(0.0, spell.relief + weight * min(1.0, 1 - sample.loss / limit))
        if spell.relief >= ENOUGH_WEIGHT:
            del self._spells[sample.hop]
        elif bad and spell.excess > 0 and sample.since - spell.since >= self.lasting_s:
            spell.failed = True
