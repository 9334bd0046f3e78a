"""A link's loss, from counters that lag and packets that merge.

The sender's count is that of a group, which Open vSwitch brings up to date only about twice a
second. So the difference of two switches' counts swings by half a second of traffic, and one poll's
difference says nothing. What holds is a pair of bounds on all that was ever lost:

- The receiver is read *after* the sender, once the last packet has had time to cross. Whatever was
  counted as sent has then arrived or is lost, so the difference is at most the true loss.
- A reading of the receiver from well *before* the sender's gives at least the true loss.

Loss is the growth of the highest lower bound. Lag can delay that, and cannot cause it. The upper
bound takes out the frames that arrive without having been counted, such as BFD's.

Offloads merge and split packets, and what they conserve is the payload. So the bounds are also kept
on bytes less headers, for the shortest and the longest header, and the smaller loss counts. That
sees less than the count of packets does, which is used as long as frames do not grow on the way.
"""

from collections import deque
from math import inf, sqrt
from typing import NamedTuple

#: The mean time between two polls of a link's counters. Most waits for readings derive from it.
POLL_S = 1.0
#: Ethernet with a path's tag, and then UDP in IPv4, or TCP with timestamps in IPv6 and a VLAN.
HEADER_BYTES = 46, 94
#: Two switches may differ in whether they count a frame's tag and its checksum.
UNCOUNTED_BYTES = 8
#: What the lower bound may gain without any loss, in seconds of traffic. When rules change, Open
#: vSwitch books the packets that it has not yet counted on their new way.
DOUBT_S = 0.3
#: A reading reaches back until this much is lost, in seconds of traffic and in packets.
ENOUGH_S, ENOUGH_PACKETS = 2.0, 50
#: It reaches back no further than this. A loss is over once a third of that has shown no more.
WINDOW_S = 120 * POLL_S
QUIET_S = WINDOW_S / 3
#: It is also over when so much more should have been lost by now, and was not.
OVER_S, OVER_PACKETS = 0.4, 4
POLLS = 10


class Count(NamedTuple):
    """What a port has sent or received so far."""

    packets: int = 0
    octets: int = 0

    def plus(self, other: "Count") -> "Count":
        return Count(self.packets + other.packets, self.octets + other.octets)

    def minus(self, other: "Count") -> "Count":
        return Count(self.packets - other.packets, self.octets - other.octets)


class Loss(NamedTuple):
    """The share of a link's traffic that is lost."""

    share: float = 0.0
    #: By how much it may be wrong.
    error: float = 0.0
    #: When the last of it was seen.
    at: float = -inf


class Poll(NamedTuple):
    """The counts of one direction of a link, at one poll."""

    at: float
    traffic: Count
    probes: Count
    #: By the far port: after those were counted, just before, and well before.
    received: Count
    just_before: Count
    well_before: Count


class _Totals(NamedTuple):
    at: float
    packets: int
    sent: float
    lost: float


class _Shortfall:
    """Estimates loss in one unit, packets or payload bytes, from what was sent and received."""

    def __init__(self) -> None:
        self.loss = Loss()
        #: The highest lower bound, and all that it has ever risen by.
        self._floor, self._lost = inf, 0.0
        self._ceilings: deque[float] = deque(maxlen=2 * POLLS)
        self._polls: deque[_Totals] = deque(maxlen=2 * POLLS)
        #: The polls at which the lower bound rose, each with the highest rate of that time.
        self._rises: deque[tuple[_Totals, float]] = deque()
        #: What should have been lost lately if the loss went on, and was not.
        self._missing = 0.0
        self._lost_when_read = 0.0

    def forget(self) -> None:
        self._rises.clear()
        self.loss, self._missing = Loss(), 0.0

    def note(self, at: float, packets: int, amounts: list[int]) -> None:
        sent, received, just_before, well_before = amounts
        # The tight upper bound holds only at a poll with little lag. It takes time to meet one.
        self._ceilings.append(sent - (just_before if len(self._ceilings) > 1 else well_before))
        if len(self._ceilings) > 1:
            self._floor = min(self._floor, max(self._ceilings))
        rise = max(0.0, sent - received - self._floor)
        self._floor, self._lost = self._floor + rise, self._lost + rise
        self._polls.append(now := _Totals(at, packets, sent, self._lost))
        if self._rises and self._is_over(rise):
            self.forget()
        if rise:
            self._rises.append((now, peak := max(self._rates(), default=0.0)))
            # The bound still rises after a loss has ended, as the sender's count catches up. So
            # a loss that has slowed down is read again only once it is more than that.
            if not self._missing or self._lost - self._lost_when_read > DOUBT_S * peak:
                self.loss, self._lost_when_read = self._estimate(), self._lost

    def _estimate(self) -> Loss:
        """The loss between two rises, without the earlier, which built up over an unknown time."""
        (last, peak), loss = self._rises[-1], Loss()
        while last.at - self._rises[0][0].at > WINDOW_S:
            self._rises.popleft()
        for first, rate in reversed(self._rises):
            _, packets, sent, lost = (new - old for new, old in zip(last, first, strict=True))
            if (peak := max(peak, rate)) > 0 and sent > 0 and packets > 0:
                share = min(1.0, lost / sent)
                error = DOUBT_S * peak / sent + sqrt(share * (1 - share) / packets)
                loss = Loss(share, error, last.at) if share > error else loss
                if lost >= ENOUGH_S * peak and share * packets >= ENOUGH_PACKETS:
                    break
        return loss

    def _is_over(self, rise: float) -> bool:
        """Whether the loss has ended, by Page's CUSUM test against half of its last reading."""
        before, now = self._polls[-2], self._polls[-1]
        sent, packets = now.sent - before.sent, now.packets - before.packets
        self._missing = max(0.0, self._missing + self.loss.share / 2 * sent - rise)
        enough = max(OVER_S * self._rates()[-1], OVER_PACKETS * sent / max(1, packets))
        return self._missing > enough > 0 or now.at - self._rises[-1][0].at > QUIET_S

    def _rates(self) -> list[float]:
        """The recent sending rates, each over three polls, which evens out most of the lag."""
        polls = [*self._polls]
        earlier = [polls[0]] * 2 + polls
        return [
            (new.sent - old.sent) / (new.at - old.at)
            for old, new in zip(earlier, polls[1:], strict=False)
        ]


class LossEstimate:
    """The loss of one direction of a link. Make a new one when a counter is reset."""

    def __init__(self) -> None:
        self._packets = _Shortfall()
        self._payloads = {header: _Shortfall() for header in HEADER_BYTES}
        self._polls: deque[Poll] = deque(maxlen=POLLS)

    @property
    def loss(self) -> Loss:
        return max(self._packets.loss, min(each.loss for each in self._payloads.values()))

    def note(self, poll: Poll) -> None:
        self._polls.append(poll)
        sent = poll.traffic.plus(poll.probes)
        counts = sent, poll.received, poll.just_before, poll.well_before
        self._packets.note(poll.at, sent.packets, [count.packets for count in counts])
        if self._frames_grow():
            self._packets.forget()
        for header, shortfall in self._payloads.items():
            payloads = [count.octets - header * count.packets for count in counts]
            payloads[0] -= UNCOUNTED_BYTES * sent.packets
            shortfall.note(poll.at, sent.packets, payloads)

    def _frames_grow(self) -> bool:
        """Whether an offload merges frames on the way, so that packets seem to be lost."""
        first, last = self._polls[0], self._polls[-1]
        sent = last.traffic.minus(first.traffic)
        received = last.received.minus(first.received).minus(last.probes.minus(first.probes))
        return min(sent.packets, received.packets) > 0 and (
            received.octets / received.packets > sent.octets / sent.packets + UNCOUNTED_BYTES
        )
