"""The packets a second on each way of each link, by the ports' counters."""

import threading
import time
from collections import Counter, deque
from itertools import pairwise
from math import inf
from statistics import median
from typing import NamedTuple

from controller_app.routing.reports import Json
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.topologies.spec import LabSpec

#: The counters are read this often, while a page is open, and kept for so long.
SAMPLE_S, KEPT_S, WATCHED_S = 0.1, 3.0, 5.0
#: A rate is the median over this long, which leaves out broadcasts. A lower one is only probes.
RATE_S, LEAST_PPS = 0.7, 15


class _Sample(NamedTuple):
    at: float
    #: An interface that is gone counts 0.
    frames: Counter[str]


def least_pps(spec: LabSpec, link: str) -> int:
    """The lowest rate that is more than probes. Between domains, two controllers send those."""
    topology = spec.topology
    domains = {topology.switches[end].domain for end in topology.links[link].ends}
    return LEAST_PPS * (len(domains) if spec.domains else 1)


class Rates:
    """Reads the counters only while a page asks for the rates."""

    def __init__(self, lab: RunningLab) -> None:
        self._lab = lab
        self._samples: deque[_Sample] = deque(maxlen=round(KEPT_S / SAMPLE_S))
        self._watched = threading.Event()
        self._asked_at = 0.0
        threading.Thread(target=self._sample, daemon=True).start()

    @property
    def is_watched(self) -> bool:
        return self._watched.is_set()

    def shown(self) -> list[Json]:
        """Each way of a link that carries traffic, or did a moment ago, as in a short crankback."""
        self._asked_at = time.monotonic()
        self._watched.set()
        samples, spec = [*self._samples], self._lab.spec
        span = round(RATE_S / SAMPLE_S)
        half_a_stream = min((s.rate_pps / 2 for s in self._lab.streams if s.running), default=inf)
        found = []
        for link in spec.topology.links if len(samples) > span else ():
            for switch, interface in spec.interfaces(link).items():
                rates = [
                    (new.frames[interface] - old.frames[interface]) / (new.at - old.at)
                    for old, new in pairwise(samples)
                ]
                pps = round(now) if (now := median(rates[-span:])) >= least_pps(spec, link) else 0
                if pps or max(map(min, pairwise(rates))) >= max(half_a_stream, 4 * LEAST_PPS):
                    found.append({"link": link, "source": switch, "pps": pps})
        return found

    def _sample(self) -> None:
        while self._watched.wait():
            try:
                self._samples.append(_Sample(time.monotonic(), Counter(self._lab.frames_sent())))
            except OSError:  # the lab has ended
                return
            if time.monotonic() - self._asked_at > WATCHED_S:
                self._watched.clear()
                self._samples.clear()
            time.sleep(SAMPLE_S)
