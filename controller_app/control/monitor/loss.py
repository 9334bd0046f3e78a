"""Links that lose too much for too long (the definition in Cui, Stoica and Katz, section 3).

Counters alone never fail a link, since a switch may count wrongly. Its probes must be missing too.
"""

from dataclasses import dataclass
from math import inf

from controller_app.control.monitor.loss_estimate import POLL_S, Loss
from controller_app.control.state.options import Options

#: A spell of loss is over once the link has read well for a few polls.
RELIEF_S = 3 * POLL_S
#: The share of the threshold that the probes must lose, and that a failed link must fall below.
CLEARLY = 0.5
#: It takes up to so many polls to see that a link which has just come into view is losing much.
FIRST_READING_S = 15 * POLL_S


@dataclass
class _Spell:
    since: float
    probes: tuple[int, int]  # sent and heard, when it began
    bad_at: float


class LossCheck:
    """Judges whether one direction of a link has lost too much for too long."""

    def __init__(self, now: float) -> None:
        #: None unless it has failed. Minus infinity if it was lossy when it came into view.
        self.failed_since: float | None = None
        self._watched_since = now
        self._spell: _Spell | None = None

    def judge(
        self, loss: Loss | None, probes: tuple[int, int], options: Options, now: float
    ) -> None:
        """Call this at each poll, with how many `probes` have been sent and heard so far."""
        # A failed link must do clearly better to be well again, or it would come and go.
        limit = options.loss_threshold * (1 if self.failed_since is None else CLEARLY)
        if loss and loss.share > limit:
            spell = self._spell = self._spell or _Spell(now, probes, now)
            spell.bad_at = now
            sent, heard = (new - old for new, old in zip(probes, spell.probes, strict=True))
            lost = sent - heard - 1  # one may be on its way
            lasting = loss.at - spell.since >= options.loss_for_s
            if lasting and lost > CLEARLY * options.loss_threshold * sent:
                from_the_start = spell.since - self._watched_since < FIRST_READING_S
                self.failed_since = -inf if from_the_start else spell.since
        elif self._spell and now - self._spell.bad_at > (RELIEF_S if loss else FIRST_READING_S):
            self._spell = self.failed_since = None
