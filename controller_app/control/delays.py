"""Each link's one-way delay, from the time that probes take."""

from collections import defaultdict, deque
from collections.abc import Iterable
from statistics import median

from controller_app.network.wiring import Hop
from controller_app.routing.splits import Delay

#: A delay is the least of this many probes. A busy controller only ever adds to one, and a queue
#: that stands for so many seconds is worth avoiding.
PROBE_SAMPLES = 5
ECHO_SAMPLES = 20
#: A probe spends a few times longer in a switch's software than an echo does. So a delay may be
#: too high by this much, plus so many times the usual lateness of echoes.
RESOLUTION_S = 0.005
JITTER_MARGIN = 4


class Delays:
    def __init__(self) -> None:
        self._probes_s: dict[Hop, deque[float]] = defaultdict(lambda: deque(maxlen=PROBE_SAMPLES))
        self._echoes_s: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=ECHO_SAMPLES))
        self._delays: dict[Hop, Delay] = {}

    def note_echo(self, dpid: int, round_trip_s: float) -> None:
        self._echoes_s[dpid].append(round_trip_s)

    def note_probe(self, hop: Hop, took_s: float) -> None:
        """A probe goes down to one switch, over the link, and up from the other switch."""
        probes_s, ends_s = self._probes_s[hop], [self._echoes_s[port.dpid] for port in hop]
        probes_s.append(took_s)
        if len(probes_s) == PROBE_SAMPLES and all(ends_s):
            delay_s = max(0.0, min(probes_s) - sum(map(min, ends_s)) / 2)
            jitter_s = max(median(echoes_s) - min(echoes_s) for echoes_s in ends_s)
            self._delays[hop] = Delay(
                delay_s, min(delay_s, RESOLUTION_S + JITTER_MARGIN * jitter_s)
            )

    def along(self, hops: Iterable[Hop]) -> Delay:
        known = [self._delays[hop] for hop in hops if hop in self._delays]
        return Delay(sum(d.seconds for d in known), sum(d.doubt_s for d in known))

    def all_noise(self) -> bool:
        return all(delay.seconds <= delay.doubt_s for delay in self._delays.values())
