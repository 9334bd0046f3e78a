"""Each link's one-way delay, from the time that probes take."""

from collections import defaultdict, deque
from collections.abc import Iterable

from controller_app.network.wiring import Hop

#: A delay is the least of this many samples. A busy controller only ever adds to one, and a queue
#: that stands for so many seconds is worth avoiding.
SAMPLES = 5
#: What a probe spends in the switches' and the controller's own software, which no echo shows.
RESOLUTION_S = 0.002


class Delays:
    def __init__(self) -> None:
        self._probes_s: dict[Hop, deque[float]] = defaultdict(lambda: deque(maxlen=SAMPLES))
        self._echoes_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=SAMPLES))
        self._delay_s: dict[Hop, float] = {}

    def note_echo(self, dpid: int, round_trip_s: float) -> None:
        self._echoes_s[dpid].append(round_trip_s)

    def note_probe(self, hop: Hop, took_s: float) -> None:
        """A probe goes down to one switch, over the link, and up from the other switch."""
        samples = self._probes_s[hop]
        samples.append(took_s)
        if len(samples) == SAMPLES:
            control_s = sum(min(self._echoes_s[port.dpid], default=0.0) for port in hop) / 2
            delay_s = min(samples) - control_s
            self._delay_s[hop] = delay_s if delay_s > RESOLUTION_S else 0.0

    def along_s(self, hops: Iterable[Hop]) -> float:
        return sum(self._delay_s.get(hop, 0.0) for hop in hops)
