"""Links that lose too much for too long (the definition in Cui, Stoica and Katz, section 3).

Counters alone never fail a link, since a switch may count wrongly. Its probes must be missing too.
"""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from controller_app.control.monitor.link_measurement import PROBE_SAMPLES, LinkMeasurement
from controller_app.control.monitor.loss_estimate import POLL_S
from controller_app.control.state.options import Options

#: A spell of loss is over once the link has read well for a few polls.
RELIEF_S = 3 * POLL_S
#: The share of the threshold that the probes must lose, and that a failed link must fall below.
CLEARLY = 0.5
#: It takes up to so many polls to see that a link which has just come into view is losing much.
FIRST_READING_S = 15 * POLL_S


class Probes(NamedTuple):
    """How many there have been so far."""

    sent: int
    heard: int


@dataclass
class _Spell:
    since: float
    probes: Probes  # when it began
    bad_at: float
    probes_when_bad: Probes
    #: When its queue was first seen empty. The delay lags by a few probes.
    probes_unqueued: Probes | None = None


class LossCheck:
    """Judges whether one direction of a link has lost too much for too long."""

    def __init__(self, now: float) -> None:
        #: None unless it has failed. Minus infinity if it was lossy when it came into view.
        self.failed_since: float | None = None
        #: When it last lost too much with no queue, for however short a time.
        self.faulty_at = -inf
        self._watched_since = now
        self._spell: _Spell | None = None

    def judge(self, measured: LinkMeasurement, sent: int, options: Options, now: float) -> None:
        """Call this at each poll, with how many probes have been `sent` so far."""
        loss, probes, spell = measured.loss(now), Probes(sent, measured.probes_heard), self._spell
        clearly = CLEARLY * options.loss_threshold
        # A failed link must do clearly better to be well again, or it would come and go.
        limit = options.loss_threshold if self.failed_since is None else clearly
        read = loss if loss and loss.share > limit else None
        if read and not spell:
            spell = self._spell = _Spell(now, probes, read.at, probes)
        if not spell:
            return
        # After the traffic has left a link, its reading is wrong for a while. Its probes are not.
        if read if measured.carries_traffic(now) else _lose(spell.probes_when_bad, probes, clearly):
            spell.bad_at, spell.probes_when_bad = now, probes
        elif read:
            spell.bad_at = max(spell.bad_at, read.at)
        if now - spell.bad_at > (RELIEF_S if loss else FIRST_READING_S):
            self._spell = self.failed_since = None
            return
        queues = measured.queueing.seconds > measured.queueing.doubt_s
        spell.probes_unqueued = since = None if queues else spell.probes_unqueued or probes
        if since and probes.heard - since.heard >= PROBE_SAMPLES and _lose(since, probes, clearly):
            self.faulty_at = spell.bad_at
        lasting = read and read.at - spell.since >= options.loss_for_s
        if lasting and _lose(spell.probes, probes, clearly):
            from_the_start = spell.since - self._watched_since < FIRST_READING_S
            self.failed_since = -inf if from_the_start else spell.since


def _lose(before: Probes, after: Probes, share: float) -> bool:
    sent, heard = (new - old for new, old in zip(after, before, strict=True))
    return sent - heard - 1 > share * sent  # one may be on its way
