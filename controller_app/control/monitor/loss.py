"""Links that lose too much for too long (the definition in Cui, Stoica and Katz, section 3).

Counters alone never fail a link, since a switch may count wrongly. Its probes must be missing too.
"""

from dataclasses import dataclass
from math import inf

from controller_app.control.monitor.measurements import Measurements
from controller_app.network.wiring import Hop

#: A *spell* of loss is over once the link has read well for this long.
RELIEF_S = 3.0
#: The share of the threshold that the probes must lose, and that a failed link must fall below.
CLEARLY = 0.5
#: It takes up to this long to see that a link which has just come into view is losing much.
FIRST_READING_S = 15.0


@dataclass
class _Spell:
    since: float
    from_the_start: bool  # of the watch, and so perhaps from long before
    probes: tuple[int, int]  # sent and heard, when it began
    bad_at: float
    failed: bool = False


class LossCheck:
    """Finds the directions of links that have lost too much for too long."""

    def __init__(self, measurements: Measurements, threshold: float, lasting_s: float) -> None:
        self.threshold, self.lasting_s = threshold, lasting_s
        self._measurements = measurements
        self._spells: dict[Hop, _Spell] = {}
        self._watched_since: dict[Hop, float] = {}

    def failed_since(self, hop: Hop) -> float | None:
        spell = self._spells.get(hop)
        if not (spell and spell.failed):
            return None
        return -inf if spell.from_the_start else spell.since

    def follow(self, now: float) -> None:
        hops = self._measurements.of
        self._spells = {hop: spell for hop, spell in self._spells.items() if hop in hops}
        self._watched_since = {hop: self._watched_since.get(hop, now) for hop in hops}

    def judge(self, now: float) -> None:
        for hop, measured in self._measurements.of.items():
            spell, loss = self._spells.get(hop), measured.loss(now)
            probes = self._measurements.probes[hop.leaves].packets, measured.probes_heard
            # A failed link must do clearly better to be well again, or it would come and go.
            limit = self.threshold * (CLEARLY if spell and spell.failed else 1)
            if loss and loss.share > limit:
                from_the_start = now - self._watched_since[hop] < FIRST_READING_S
                spell = self._spells.setdefault(hop, _Spell(now, from_the_start, probes, now))
                sent, heard = (new - old for new, old in zip(probes, spell.probes, strict=True))
                spell.bad_at = now
                spell.failed |= (
                    loss.at - spell.since >= self.lasting_s
                    and sent - heard - 1 > CLEARLY * self.threshold * sent  # one may be on its way
                )
            elif spell and now - spell.bad_at > (RELIEF_S if loss else FIRST_READING_S):
                del self._spells[hop]
