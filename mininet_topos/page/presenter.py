"""What a lab's page shows and can do: measured traffic, the cuts, and the demo's captions."""

import threading
import time
from collections import Counter, deque
from itertools import pairwise, product
from math import inf
from statistics import median
from typing import NamedTuple

from controller_app.address import Address
from controller_app.errors import InputError
from controller_app.routing.reports import Json
from mininet_topos.console.actions import Journal, checked_action
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import Stream

#: The counters are read this often, while a page is open, and kept for so long.
SAMPLE_S, KEPT_S, WATCHED_S = 0.1, 3.0, 5.0
#: A rate is the median over this long, which leaves out broadcasts. A lower one is only probes.
RATE_S, LEAST_PPS = 0.7, 15
#: The page's own traffic. With many flows it takes every path that has a share.
RATE_PPS, FLOWS = 250, 32
_COMMANDS = ("cut", "restore", "controller")


class _Sample(NamedTuple):
    at: float
    #: An interface that is gone counts 0.
    frames: Counter[str]


class Presenter:
    """Between a lab and its pages. The demo sets the caption, and can wait for the next step."""

    def __init__(self, lab: RunningLab) -> None:
        self.lab, self.journal = lab, Journal(lab)
        self.caption = ""
        #: Links that the audience is told share a duct, before the controller knows it.
        self.conduit: tuple[str, ...] = ()
        self._waiting, self._go_on = False, threading.Event()
        self._own: Stream | None = None
        self._samples: deque[_Sample] = deque(maxlen=round(KEPT_S / SAMPLE_S))
        self._watched = threading.Event()
        self._asked_at = 0.0
        threading.Thread(target=self._sample, daemon=True).start()

    def wait_for_next(self) -> None:
        self._go_on.clear()
        self._waiting = True
        self._go_on.wait()

    def go_on(self) -> None:
        self._waiting = False
        self._go_on.set()

    def perform(self, words: list[str]) -> None:
        verb, *rest = words or [""]
        if verb == "next":
            self.go_on()
        elif verb == "traffic" and len(rest) in (0, 2):
            self._replace_traffic(rest)
        elif verb in _COMMANDS:
            self.journal.perform(checked_action(words, self.lab.spec))
        else:
            raise InputError(f"the page can do only {', '.join(_COMMANDS)}, traffic and next.")

    def network(self) -> Json:
        """In the API's form, for a page that is opened while the controller is dead."""
        spec, topology = self.lab.spec, self.lab.spec.topology
        return {
            "switches": [{"name": n, "position": s.position} for n, s in topology.switches.items()],
            "links": [
                {"id": k.id, "ends": k.ends, "risks": k.risks} for k in topology.links.values()
            ],
            "hosts": [{"name": spec.described(h), "switch": at} for h, at in spec.hosts.items()],
        }

    def state(self, api: Address) -> Json:
        """For the page of the controller whose API that is."""
        lab, self._asked_at = self.lab, time.monotonic()
        self._watched.set()
        cut = sorted(lab.failures.cut_parts)
        return {
            "controller": any(
                c.running for c in lab.controllers.values() if c.client.address == api
            ),
            "cut": cut,
            "links_down": sorted(lab.spec.links_of(*cut)),
            "traffic": self._traffic(),
            "streams": [self._stream(stream) for stream in lab.streams if stream.running],
            "caption": self.caption,
            "conduit": self.conduit,
            "waiting": self._waiting,
        }

    def _replace_traffic(self, ends: list[str]) -> None:
        """With no ends, it only stops."""
        hosts = [*map(self.lab.spec.host, ends)]
        spec = self.lab.spec
        if ends and not spec.shared_vlan(*hosts):  # a switch stands for any of its hosts
            at_ends = ([h for h, at in spec.hosts.items() if end in (h, at)] for end in ends)
            hosts = next(([*p] for p in product(*at_ends) if spec.shared_vlan(*p)), hosts)
        if len({*hosts}) == 1:
            raise InputError("traffic from a host to itself never reaches a switch.")
        with self.journal.lock:
            if self._own:
                self._own.stop()
            self._own = self.lab.stream(hosts[0], hosts[1], RATE_PPS, FLOWS) if hosts else None

    def _stream(self, stream: Stream) -> Json:
        """Its loss is over a short time that ended a moment ago."""
        end = max(0, stream.mark() - round(0.3 * stream.rate_pps))
        loss = stream.loss(max(0, end - round(RATE_S * stream.rate_pps) - 1), end, late_s=0)
        return {
            "source": self.lab.spec.hosts[stream.source],
            "target": self.lab.spec.hosts[stream.target],
            "rate_pps": stream.rate_pps,
            "loss": loss.lost / max(1, loss.sent),
            "own": stream is self._own,
        }

    def _traffic(self) -> list[Json]:
        """Each way of a link that carries traffic, or did a moment ago, as in a short crankback."""
        samples, spec = [*self._samples], self.lab.spec
        span = round(RATE_S / SAMPLE_S)
        half_a_stream = min((s.rate_pps / 2 for s in self.lab.streams if s.running), default=inf)
        found = []
        for link in spec.topology.links if len(samples) > span else ():
            for switch, interface in spec.interfaces(link).items():
                rates = [
                    (new.frames[interface] - old.frames[interface]) / (new.at - old.at)
                    for old, new in pairwise(samples)
                ]
                pps = round(now) if (now := median(rates[-span:])) >= LEAST_PPS else 0
                if pps or max(map(min, pairwise(rates))) >= max(half_a_stream, 4 * LEAST_PPS):
                    found.append({"link": link, "source": switch, "pps": pps})
        return found

    def _sample(self) -> None:
        while self._watched.wait():
            try:
                self._samples.append(_Sample(time.monotonic(), Counter(self.lab.frames_sent())))
            except OSError:  # the lab has ended
                return
            if time.monotonic() - self._asked_at > WATCHED_S:
                self._watched.clear()
                self._samples.clear()
            time.sleep(SAMPLE_S)
