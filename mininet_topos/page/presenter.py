"""What a lab's page shows and can do."""

import secrets
import shlex
import threading
from contextlib import suppress
from itertools import product

from controller_app.errors import InputError
from controller_app.routing.reports import Json
from mininet_topos.console.actions import Action, Journal, checked_action
from mininet_topos.emulation.lab import RunningLab
from mininet_topos.emulation.traffic import Stream
from mininet_topos.page.cuts import measure_cut
from mininet_topos.page.rates import RATE_S, Rates
from mininet_topos.page.story import Story

#: The page's own traffic. With many flows it takes every path that has a share.
RATE_PPS, FLOWS = 250, 32
#: The last so many cuts are shown.
SHOWN_CUTS = 5
_COMMANDS = ("cut", "restore", "controller")


class Presenter:
    """Between a lab and its pages."""

    def __init__(self, lab: RunningLab) -> None:
        self.lab, self.journal = lab, Journal(lab, watcher=self._watch)
        self.story, self.rates = Story(), Rates(lab)
        #: By this a page knows when another lab has taken the port.
        self._id = secrets.token_hex(8)
        self._own: Stream | None = None
        self._cuts: list[Json] = []

    def perform(self, words: list[str]) -> None:
        verb, *rest = words or [""]
        if verb == "next":
            self.story.go_on()
        elif verb == "traffic" and len(rest) in (0, 2):
            self._replace_traffic(rest)
        elif verb in _COMMANDS:
            self.journal.perform(checked_action(words, self.lab.spec))
        else:
            raise InputError(f"the page can do only {', '.join(_COMMANDS)}, traffic and next.")

    def measure(self, what: str, stream: Stream, start: int) -> Json:
        """Measure the cut that was just made, and add it to those that the page shows."""
        dead = [domain for domain, each in self.lab.controllers.items() if not each.running]
        found = {"controller": not dead, **measure_cut(self.lab, stream, start)}
        if stream.running:
            self._cuts.append({"what": what, "dead": dead, **found})
        return found

    def network(self) -> Json:
        """The whole lab, in the API's form."""
        spec, topology = self.lab.spec, self.lab.spec.topology
        return {
            "id": self._id,
            "domains": spec.domains,
            "switches": [
                {"name": name, "position": s.position, "domain": s.domain if spec.domains else None}
                for name, s in topology.switches.items()
            ],
            "links": [
                {"id": k.id, "ends": k.ends, "risks": k.risks} for k in topology.links.values()
            ],
            "hosts": [{"name": spec.described(h), "switch": at} for h, at in spec.hosts.items()],
        }

    def state(self) -> Json:
        lab = self.lab
        return {
            "id": self._id,
            "running": [controller.running for controller in lab.controllers.values()],
            "faults": [{"link": k, **fault._asdict()} for k, fault in lab.failures.faults.items()],
            "cut": sorted(lab.failures.cut_parts),
            "cuts": [{"number": n, **cut} for n, cut in enumerate(self._cuts, 1)][-SHOWN_CUTS:],
            "traffic": self.rates.shown(),
            "streams": [self._stream(stream) for stream in lab.streams if stream.running],
            **self.story.shown(),
        }

    def _watch(self, action: Action, marks: dict[Stream, int]) -> None:
        """While a page is open, measure each cut under the latest stream, whoever made it."""
        verb, *names = shlex.split(action.text)
        streams = [stream for stream in marks if stream.running]
        if verb in ("cut", "silence") and streams and self.rates.is_watched:
            what = ", ".join(names) if verb == "cut" else f"{names[0]}, silent"

            def measure() -> None:
                with suppress(OSError):  # the lab has ended
                    self.measure(what, streams[-1], marks[streams[-1]])

            threading.Thread(target=measure, daemon=True).start()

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
        """Its loss is over a short time that ended a moment ago, and None until there is one."""
        end = max(0, stream.mark() - round(0.3 * stream.rate_pps))
        loss = stream.loss(max(0, end - round(RATE_S * stream.rate_pps) - 1), end, late_s=0)
        return {
            "source": self.lab.spec.hosts[stream.source],
            "target": self.lab.spec.hosts[stream.target],
            "rate_pps": stream.rate_pps,
            "loss": loss.lost / loss.sent if loss.sent else None,
            "own": stream is self._own,
        }
