"""What a failure and its repair did to one stream."""

from statistics import median_low
from typing import NamedTuple

from mininet_topos.drill.hops import HopCounter
from mininet_topos.drill.results import StreamResult
from mininet_topos.drill.streams import Counts, TimedStream


class Marks(NamedTuple):
    """The numbers of a stream's next packet at those moments."""

    failed: int
    repaired: int
    end: int


def measure(
    stream: TimedStream, marks: Marks, earlier: Counts, counter: HopCounter, shortest_gap: int
) -> StreamResult:
    """A gap that begins before the repair counts for the failure up to the repair."""
    failed, repaired, end = marks
    whole, counts = stream.loss(failed, end), stream.counts
    before, during = (counter.hops(stream, n) for n in (range(failed), range(failed, repaired)))
    longest = max(during.values(), default=None)
    return StreamResult(
        stream.source,
        stream.target,
        stream.cost_ms(stream.gaps(failed, repaired, shortest_gap)),
        stream.cost_ms(stream.gaps(repaired, end, shortest_gap)),
        stream.gaps(failed, end, shortest_gap),
        whole.duplicated,
        whole.unsent,
        counts.reordered - earlier.reordered,
        counts.retransmitted and counts.retransmitted - (earlier.retransmitted or 0),
        median_low(before.values()) if before else None,
        longest,
        stream.delay_ms([*before]),
        stream.delay_ms([number for number, hops in during.items() if hops == longest]),
    )
