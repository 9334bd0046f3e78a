"""Fatewise beside Faucet, disjoint paths and static rules, on the same network in one lab.

Usage: python -m tests.benchmarks.side_by_side [RIVAL...]
"""

import sys
import time
from contextlib import suppress
from itertools import pairwise
from math import inf
from statistics import fmean

from controller_app.cli.output import print_table
from controller_app.errors import FatewiseError
from controller_app.planning.wording import Table
from mininet_topos import isolation, ovs
from mininet_topos.isolation import run
from mininet_topos.lab import Lab
from mininet_topos.spec import LabSpec
from mininet_topos.waiting import wait_for
from tests.benchmarks.measuring import peak_mb, report
from tests.benchmarks.rivals import Fatewise, Faucet, Floor, install_faucet
from tests.lab.wire import busy_links, ofctl, rules, settle
from tests.simulation import layout

#: Four ways from w to e. The three short ones leave w in one conduit.
WAYS = [["w", *inner.split(), "e"] for inner in ("a1 a2", "b1 b2", "c1 c2", "d1 d2 d3")]
LINKS = " ".join(f"{a}-{b}" for way in WAYS for a, b in pairwise(way))
NETWORK = layout(LINKS, hosts="w e")._replace(conduit=(0, 3, 6))
#: How long traffic may take to return: with a controller, and with none.
PATIENCE_S, PATIENCE_ALONE_S = 40, 5
SLOW_EVENTS = 3


class Trial:
    def __init__(self, lab, rival):
        self.lab, self.rival = lab, rival

    def figures(self):
        lab, rival, failures = self.lab, self.rival, self.lab.failures
        found = {"first ping s": f"{self._first_ping_s():.1f}"}
        self.stream, back = lab.stream("w", "e"), lab.stream("e", "w", rate_pps=20)
        rival.rest()
        ovs.widen_buffers(lab.switch_pid)
        found["rules"] = len(rules(lab))
        found["memory MB"] = f"{peak_mb(rival.process.pid):.0f}" if rival.process else ""
        if isinstance(rival, Fatewise):  # the others learn nothing from it
            self._ms(self._in_the_conduit, failures.cut, times=3)
        found["conduit cut"] = self._ms(self._in_the_conduit, failures.cut, SLOW_EVENTS)
        found["near cut"] = self._ms(lambda: self._in_use("w"), failures.cut, rival.cuts)
        found["far cut"] = self._ms(lambda: self._in_use("e"), failures.cut, rival.cuts)
        found["silent"] = self._ms(lambda: self._in_use("e"), failures.silence, SLOW_EVENTS)
        found["restart"] = (
            fmean(self._restart_ms() for _ in range(SLOW_EVENTS)) if rival.process else ""
        )
        rival.kill()
        self.rival = None
        found["far cut, dead"] = self._ms(lambda: self._in_use("e"), failures.cut, rival.cuts)
        for stream in (self.stream, back):
            stream.stop()
        return found

    def _first_ping_s(self):
        """From the controller's start, with empty switches that connect once it listens."""
        for bridge in self.lab.bridges:
            run("ovs-vsctl", "del-controller", bridge)
            for kind in ("flows", "groups", "meters"):
                ofctl(f"del-{kind}", bridge)
        for host in self.lab.net.hosts:
            host.cmd("ip neigh flush all nud all")
        started, (one, other) = time.monotonic(), self.lab.net.hosts
        self.rival.start()
        if self.rival.process:
            wait_for(lambda: ":6653 " in run("ss", "-ltn"), "the controller to listen")
            self.lab.connect()
        wait_for(lambda: one.pexec(["ping", "-c1", "-W0.2", other.IP()])[2] == 0, "a ping", 120)
        return time.monotonic() - started

    def _in_the_conduit(self):
        """A flow that is hashed onto the long way would have nothing to lose."""
        while self._in_use("w") not in self.lab.spec.topology.risk_groups["conduit"]:
            self.stream.stop()
            self.stream = self.lab.stream("w", "e")
        return "conduit"

    def _in_use(self, switch):
        return min(
            self.lab.spec.topology.links_at[switch].intersection(busy_links(self.lab, self.stream))
        )

    def _ms(self, choose, fail, times):
        """The mean loss, since a cut costs either about 1 ms or about 10.

        It is infinite if traffic does not return while the failure lasts.
        """
        losses = []
        while len(losses) < times and inf not in losses:
            part, mark = choose(), self.stream.mark()
            fail(part)
            losses.append(self.stream.loss(mark).lost_ms if self._returns() else inf)
            self.lab.failures.restore(part)
            settle(self.lab)
            if self.rival:
                self.rival.rest()
        return inf if inf in losses else fmean(losses)

    def _restart_ms(self):
        mark = self.stream.mark()
        self.rival.kill()
        self.rival.start()
        self.rival.rest()
        return self.stream.loss(mark).lost_ms if self._returns() else inf

    def _returns(self):
        """Whether half a second of traffic arrives."""
        stream, since = self.stream, self.stream.mark()

        def whole():
            start = stream.mark() - 550
            return start > since and not stream.loss(start, start + 500, late_s=0).lost

        with suppress(FatewiseError):
            return wait_for(
                whole,
                "traffic",
                PATIENCE_S if self.rival and self.rival.process else PATIENCE_ALONE_S,
            )
        return False


def _shown(figure):
    return f"{figure:,.1f}" if isinstance(figure, float) else figure


def main(*wanted):
    install_faucet()
    isolation.enter()
    with Lab(LabSpec.of(NETWORK), ["--stable-after=0.2", "--splits=even"]) as lab:
        rivals = {
            "floor": Floor(lab, *WAYS[:2]),
            "Fatewise": Fatewise(lab, "default"),
            "disjoint": Fatewise(lab, "disjoint", "--strategy=suurballe", "--backup=ssr"),
            "Faucet": Faucet(lab, tuned=False),
            "tuned": Faucet(lab, tuned=True),
        }
        found = {}
        for name in wanted or rivals:
            found[name] = Trial(lab, rivals[name]).figures()
            print(name, found[name], file=sys.stderr, flush=True)
        print(f"{lab.description}. Milliseconds lost, as means; inf is no recovery.")
    rows = [
        (what, *(_shown(each[what]) for each in found.values()))
        for what in next(iter(found.values()))
    ]
    print_table(Table(("", *(f">{name}" for name in found)), rows))
    if found.keys() >= {"Fatewise", "floor"}:
        ratio = found["Fatewise"]["far cut"] / found["floor"]["far cut"]
        report([("A far cut", f"{ratio:.2f} x the floor", "1.5", ratio <= 1.5)])


if __name__ == "__main__":
    main(*sys.argv[1:])
